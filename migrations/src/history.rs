//! What the database remembers of its migrations.
//!
//! `seaql_migrations` is sea-orm's, unchanged, and alone says what is applied. `holdfast_migrations` has
//! notes on it. A note that the first table contradicts is ignored, since sea-orm's runner may have been
//! at work in between.

mod claim;
mod home;
pub(crate) mod name;
mod renames;
mod tables;

use std::collections::BTreeMap;

pub(crate) use claim::{Claim, Standing};
use name::{REPEATABLE, Version, is_repeatable};
pub(crate) use renames::Rename;
use sea_orm_migration::MigrationName;
use sea_orm_migration::sea_orm::DbBackend;
use sha2::{Digest, Sha256};
pub(crate) use tables::{Record, Tables};

use crate::set::Migration;
use crate::{MigrationStatus, State};

#[derive(Default)]
pub(crate) struct History {
    /// Each with its time, in seconds since 1970.
    applied: BTreeMap<String, i64>,
    notes: BTreeMap<String, Note>,
}

#[derive(Default)]
struct Note {
    /// Ties the checksum to one application.
    applied_at: Option<i64>,
    /// With no time, it is that of the claims which the migration is pending in spite of.
    checksum: Option<String>,
    unfinished: Option<String>,
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn digest(text: &str) -> String {
    hex(&Sha256::digest(text))
}

impl History {
    /// The known migrations in their order, and then the others.
    pub fn statuses(&self, known: &[Migration], backend: DbBackend) -> Vec<MigrationStatus> {
        let mut others = Vec::new();
        for name in self.strangers(known) {
            let status = self.status(name);
            let state = if status.state == State::Applied { State::Unknown } else { status.state };
            others.push(MigrationStatus { state, is_known: false, ..status });
        }
        // An older instance that starts during a deploy must not put its own views back.
        let latest = known.iter().filter_map(|migration| Version::of(migration.name())).max();
        let is_behind = latest.is_some() && others.iter().any(|other| Version::of(&other.name) > latest);

        let mut statuses = Vec::new();
        for migration in known {
            let mut status = self.status(migration.name());
            if status.state == State::Applied && self.is_edited(migration, backend) {
                if !is_repeatable(migration) {
                    status.state = State::Edited;
                } else if !is_behind {
                    status.state = State::Pending;
                }
            }
            statuses.push(status);
        }
        statuses.extend(others);
        statuses
    }

    /// The checksum that it was applied with, if this runner applied it.
    pub fn checksum(&self, name: &str) -> Option<&str> {
        let at = self.applied.get(name)?;
        self.notes.get(name).filter(|note| note.applied_at == Some(*at))?.checksum.as_deref()
    }

    /// Whether the migration was reverted, or declared pending, while just these claims were made on it.
    pub fn overrules(&self, name: &str, claims: &[Claim], known: &[Migration]) -> bool {
        let mark = Claim::mark(claims);
        // Its file may have had another name then.
        let is_its_own = |noted: &str| noted == name || known.iter().all(|other| other.name() != noted);
        mark.is_some() && self.overrulings().any(|(noted, note)| note.checksum == mark && is_its_own(noted))
    }

    pub fn has_overrulings(&self) -> bool {
        self.overrulings().next().is_some()
    }

    fn overrulings(&self) -> impl Iterator<Item = (&String, &Note)> {
        self.notes.iter().filter(|(_, note)| note.applied_at.is_none() && note.checksum.is_some())
    }

    /// Those that have been begun or applied, and that are none of `known` by any of its names.
    fn strangers(&self, known: &[Migration]) -> Vec<&str> {
        let mut names = Vec::from_iter(self.applied.keys().chain(self.notes.keys()).map(String::as_str));
        names.sort_unstable();
        names.dedup();
        names.retain(|name| {
            self.status(name).state != State::Pending && known.iter().all(|it| it.name() != *name)
        });
        if !names.is_empty() {
            let applied = known.iter().map(Migration::name).filter(|name| self.applied.contains_key(*name));
            let identities = Vec::from_iter(applied.map(|name| self.identity(name)));
            names.retain(|name| {
                self.status(name).state != State::Applied || !identities.contains(&self.identity(name))
            });
        }
        names
    }

    fn is_edited(&self, migration: &Migration, backend: DbBackend) -> bool {
        let both = self.checksum(migration.name()).zip(migration.checksum(backend));
        both.is_some_and(|(applied, present)| applied != present)
    }

    fn status(&self, name: &str) -> MigrationStatus {
        let applied_at = self.applied.get(name).copied();
        let state = match (applied_at, self.notes.get(name).and_then(|note| note.unfinished.as_deref())) {
            (None, Some("up")) => State::HalfApplied,
            (Some(_), Some("down")) => State::HalfReverted,
            (None, _) => State::Pending,
            (Some(_), _) => State::Applied,
        };
        MigrationStatus { name: name.into(), state, applied_at, is_known: true, held_back: None }
    }
}

impl MigrationStatus {
    /// A repeatable file that has left the folder has nothing to revert.
    pub(crate) fn is_removed_repeatable(&self) -> bool {
        self.state == State::Unknown && self.name.starts_with(REPEATABLE)
    }
}

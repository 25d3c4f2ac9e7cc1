//! Migrations that were applied under another name.
//!
//! The row of the old name stays, or an older binary would apply its file again. A note links the two.

use sea_orm_migration::MigrationName;
use sea_orm_migration::sea_orm::DbBackend;

use super::name::{REPEATABLE, Version, description, is_repeatable};
use super::{Claim, History, Note, Standing, digest};
use crate::State;
use crate::set::Migration;

#[derive(Clone)]
pub(crate) struct Rename {
    pub from: String,
    pub to: String,
    pub applied_at: i64,
    /// What all the names of one migration share.
    pub identity: String,
}

/// The key of the note that links `name` to an earlier one. A name may fill its column, so this is no prefix.
pub(super) fn link_of(name: &str) -> String {
    format!("renamed/{}", digest(name))
}

impl History {
    /// Counts as applied, in memory, each file that has the contents of a row with no file, and its version
    /// or its description too.
    pub fn follow_renames(&mut self, known: &[Migration], backend: DbBackend) -> Vec<Rename> {
        let kinships: [fn(&str, &str) -> bool; 3] = [same_version, same_description, both_repeatable];
        let mut renames = Vec::new();
        for is_akin in kinships {
            let orphans = self.orphans(known);
            if orphans.is_empty() {
                break;
            }
            let mut pairs = Vec::new();
            for new in known.iter().filter(|it| self.status(it.name()).state == State::Pending) {
                let Some(checksum) = new.checksum(backend) else { continue };
                for old in &orphans {
                    if self.checksum(old) == Some(&checksum) && is_akin(old, new.name()) {
                        pairs.push((old, new.name(), checksum.clone()));
                    }
                }
            }
            // All the names that a migration has had count as one.
            pairs.sort_by_cached_key(|(old, new, _)| (self.identity(old), *new));
            pairs.dedup_by_key(|(old, new, _)| (self.identity(old), *new));
            let identities = Vec::from_iter(pairs.iter().map(|(old, ..)| self.identity(old)));
            for ((old, new, checksum), identity) in pairs.iter().zip(&identities) {
                let rivals =
                    pairs.iter().zip(&identities).filter(|(pair, it)| *it == identity || pair.1 == *new);
                if rivals.count() > 1 {
                    continue;
                }
                let Some(rename) = self.rename(old, new) else { continue };
                let note = |checksum: &String| Note {
                    applied_at: Some(rename.applied_at),
                    checksum: Some(checksum.clone()),
                    unfinished: None,
                };
                self.applied.insert(rename.to.clone(), rename.applied_at);
                self.notes.insert(rename.to.clone(), note(checksum));
                self.notes.insert(link_of(new), note(&rename.identity));
                renames.push(rename);
            }
        }
        renames
    }

    /// The applied migrations that have no file.
    pub fn orphans(&self, known: &[Migration]) -> Vec<String> {
        let strangers = self.strangers(known).into_iter();
        strangers.filter(|name| self.status(name).state == State::Applied).map(Into::into).collect()
    }

    /// A claim from each of `orphans` that has the contents or the version of a pending one, or its description
    /// where contents cannot be compared. Descriptions such as `add_index` return after old files are deleted.
    pub fn lookalikes(
        &self,
        migration: &Migration,
        orphans: &[String],
        known: &[Migration],
        backend: DbBackend,
    ) -> Vec<Claim> {
        if orphans.is_empty() || is_repeatable(migration) {
            return Vec::new();
        }
        let (name, checksum) = (migration.name(), migration.checksum(backend));
        // What it shares with an applied file too, such as a day for a version, says nothing.
        let applied = known.iter().map(Migration::name).filter(|other| self.applied.contains_key(*other));
        let is_telling = |is_akin: fn(&str, &str) -> bool| !applied.clone().any(|other| is_akin(other, name));
        let (by_version, by_description) = (is_telling(same_version), is_telling(same_description));
        let is_alike = |old: &&String| {
            let has_its_contents = match (self.checksum(old), &checksum) {
                (Some(theirs), Some(ours)) => theirs == ours,
                _ => by_description && same_description(old, name),
            };
            has_its_contents || by_version && same_version(old, name)
        };
        let mut alike = Vec::from_iter(orphans.iter().filter(is_alike));
        alike.sort_by_cached_key(|old| self.identity(old));
        alike.dedup_by_key(|old| self.identity(old));
        let claim = |old: &String| Claim {
            source: "the history".into(),
            standing: Standing::Resembles(old.clone()),
            stamp: format!("{old} {name}"),
            applied_at: self.applied.get(old).copied(),
        };
        alike.into_iter().map(claim).collect()
    }

    pub fn rename(&self, from: &str, to: &str) -> Option<Rename> {
        let applied_at = *self.applied.get(from)?;
        Some(Rename { from: from.into(), to: to.into(), applied_at, identity: self.identity(from) })
    }

    /// The other names that a migration is recorded under, and that none of `known` has.
    pub fn aliases(&self, name: &str, known: &[Migration]) -> Vec<String> {
        let identity = self.identity(name);
        let others = self.applied.keys().filter(|other| known.iter().all(|it| it.name() != *other));
        others.filter(|other| *other != name && self.identity(other) == identity).cloned().collect()
    }

    /// The checksum of the first name that it was applied under.
    pub(super) fn identity(&self, name: &str) -> String {
        let link = self.notes.get(&link_of(name));
        let link = link.filter(|link| link.applied_at == self.applied.get(name).copied());
        link.and_then(|link| link.checksum.clone()).unwrap_or_else(|| digest(name))
    }
}

/// Two that have none, as repeatable files do, are not the same.
fn same_version(one: &str, other: &str) -> bool {
    Version::of(one).is_some_and(|version| Some(version) == Version::of(other))
}

fn same_description(one: &str, other: &str) -> bool {
    !description(one).is_empty() && description(one).eq_ignore_ascii_case(description(other))
}

fn both_repeatable(one: &str, other: &str) -> bool {
    one.starts_with(REPEATABLE) && other.starts_with(REPEATABLE)
}

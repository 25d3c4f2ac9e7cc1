//! The history, held against the migrations, and what follows from that.

use std::collections::BTreeMap;

use holdfast_application::Result;
use sea_orm_migration::MigrationName;
use sea_orm_migration::sea_orm::{ConnectionTrait, DbBackend};

use crate::admin::Admin;
use crate::adopt::{self, Foreign};
use crate::history::name::{Version, is_holdfasts, is_repeatable};
use crate::history::{Claim, History, Record, Rename, Tables};
use crate::set::{Migration, Work};
use crate::{Direction, MigrationStatus, State, failed, refusal};

/// How far a run goes.
#[derive(Clone, Copy)]
pub(super) enum Target<'a> {
    Steps(usize),
    /// A name or a version. Either way, that migration ends up applied.
    Named(&'a str),
}

impl Target<'_> {
    pub const ALL: Self = Self::Steps(usize::MAX);
}

pub(super) type Plan = Vec<(Migration, Work)>;

pub(super) struct Survey {
    pub history: History,
    pub known: Vec<Migration>,
    /// Those of the known migrations in their order, and then the others.
    pub statuses: Vec<MigrationStatus>,
    /// Those that `history` has followed and its tables do not have yet.
    pub renames: Vec<Rename>,
    pub foreign: Vec<Foreign>,
    claims: BTreeMap<String, Vec<Claim>>,
    pub backend: DbBackend,
}

impl Survey {
    /// Of the runner's own history alone.
    pub async fn take(
        known: Vec<Migration>,
        admin: &dyn Admin,
        connection: &impl ConnectionTrait,
        tables: &Tables,
    ) -> Result<Self> {
        let backend = connection.get_database_backend();
        let mut history =
            tables.read(admin, connection).await.map_err(failed("reading the migration history"))?;
        let renames = history.follow_renames(&known, backend);
        let statuses = history.statuses(&known, backend);
        Ok(Self { history, known, statuses, renames, foreign: Vec::new(), claims: BTreeMap::new(), backend })
    }

    /// Adds the other tools' histories, and holds back each pending migration that may have run.
    pub async fn widen(
        mut self,
        admin: &dyn Admin,
        connection: &impl ConnectionTrait,
        tables: &Tables,
    ) -> Result<Self> {
        if self.known.iter().any(|migration| matches!(migration, Migration::Sql(_))) {
            self.foreign = adopt::histories(admin, connection, tables).await?;
        }
        let said = Vec::from_iter(self.foreign.iter().map(|it| it.claims(&self.known, self.backend)));
        let orphans = self.history.orphans(&self.known);
        for (index, (migration, status)) in self.known.iter().zip(&mut self.statuses).enumerate() {
            let mut claims = Vec::new();
            // A repeatable one that has changed since this runner recorded it is due, whatever others say.
            let is_new = status.state == State::Pending && status.applied_at.is_none();
            if is_new {
                claims = self.history.lookalikes(migration, &orphans, &self.known, self.backend);
            }
            claims.extend(said.iter().filter_map(|claims| claims[index].clone()));
            if is_new && !self.history.overrules(&status.name, &claims, &self.known) {
                status.held_back = claims.first().map(|claim| claim.refusal(&status.name));
            }
            self.claims.insert(status.name.clone(), claims);
        }
        Ok(self)
    }

    pub fn claims(&self, name: &str) -> &[Claim] {
        self.claims.get(name).map_or(&[], Vec::as_slice)
    }

    pub fn unknown(&self) -> Vec<String> {
        self.statuses.iter().filter(|status| !status.is_known).map(|status| status.name.clone()).collect()
    }

    /// Applied files that another runner applied, each with the record that has its checksum.
    pub fn lacking_checksums(&self) -> Vec<(String, Record)> {
        let applied = self.statuses.iter().filter(|status| status.state == State::Applied);
        let lacking = applied.filter(|status| self.history.checksum(&status.name).is_none());
        let record = |status: &MigrationStatus| {
            let checksum = Some(self.checksum(&status.name)?);
            Some((status.name.clone(), Record::Applied { at: status.applied_at?, checksum }))
        };
        lacking.filter_map(record).collect()
    }

    /// Whether the notes say all that is known.
    pub fn is_noted(&self) -> bool {
        self.renames.is_empty() && self.lacking_checksums().is_empty()
    }

    /// What makes a migration pending again: under each of its names, and whatever other histories say.
    pub fn forgetting(&self, name: &str) -> Vec<(String, Record)> {
        let aliases = self.history.aliases(name, &self.known).into_iter();
        let own = (name.into(), Record::Pending { overruled: Claim::mark(self.claims(name)) });
        aliases.map(|alias| (alias, Record::Pending { overruled: None })).chain([own]).collect()
    }

    pub fn checksum(&self, name: &str) -> Option<String> {
        self.known.iter().find(|migration| migration.name() == name)?.checksum(self.backend)
    }

    /// The place in `statuses` of the migration with this name, or of the only one with this version.
    pub fn find(&self, given: &str) -> Result<usize> {
        if let Some(index) = self.statuses.iter().position(|status| status.name == given) {
            return Ok(index);
        }
        let version = Version::alone(given);
        let has_it = |index: &usize| version.is_some() && Version::of(&self.statuses[*index].name) == version;
        match Vec::from_iter((0..self.statuses.len()).filter(has_it))[..] {
            [] => Err(refusal(format!("no migration is called `{given}`; `status` lists them"))),
            [index] => Ok(index),
            [one, other, ..] => Err(refusal(format!(
                "`{given}` is the version of both `{}` and `{}`; give the whole name",
                self.statuses[one].name, self.statuses[other].name,
            ))),
        }
    }

    /// The same, for one that this binary has.
    pub fn find_known(&self, given: &str) -> Result<usize> {
        let index = self.find(given)?;
        if index < self.known.len() {
            return Ok(index);
        }
        Err(refusal(format!("the database has `{}`, but this binary does not", self.statuses[index].name)))
    }

    /// Whether all is applied that a run up to `target` would apply.
    pub fn has_reached(&self, target: Target<'_>) -> Result<bool> {
        let is_current = MigrationStatus::are_current(&self.statuses);
        let Target::Named(name) = target else { return Ok(is_current) };
        let (reach, rest) = self.statuses.split_at(self.find_known(name)? + 1);
        Ok(is_current
            || (MigrationStatus::are_current(reach) && rest.iter().all(|it| it.obstacle().is_none())))
    }

    /// The last applied migration that sorts after this pending one.
    pub fn overtaker(&self, name: &str) -> Option<&str> {
        let index = self.known.iter().position(|migration| migration.name() == name)?;
        if is_holdfasts(name) || is_repeatable(&self.known[index]) {
            return None;
        }
        let mut later = self.known.iter().zip(&self.statuses).skip(index + 1);
        let found =
            later.rfind(|(migration, status)| status.applied_at.is_some() && !is_repeatable(migration));
        Some(&found?.1.name)
    }

    /// What to run, in order. Every file is read before the first is run.
    pub fn plan(&self, direction: Direction, target: Target<'_>) -> Result<Plan> {
        let mut due = match direction {
            Direction::Up => self.to_apply(target)?,
            Direction::Down => self.to_revert(target)?,
        };
        if let Target::Steps(steps) = target {
            due.truncate(steps);
        }
        let planned =
            |migration: &Migration| Ok((migration.clone(), migration.work(direction, self.backend)?));
        due.into_iter().map(|index| planned(&self.known[index])).collect()
    }

    /// Fails if a migration is half applied, may have run already, or on the way up was edited.
    pub fn require_clear_way(&self, direction: Direction) -> Result<()> {
        // Reverting is one way to deal with an edited file.
        let counts = |status: &&MigrationStatus| direction == Direction::Up || status.state != State::Edited;
        let obstacle = self.statuses.iter().filter(counts).find_map(MigrationStatus::obstacle);
        match obstacle.or_else(|| self.statuses.iter().find_map(|status| status.held_back.clone())) {
            Some(obstacle) => Err(refusal(obstacle)),
            None => Ok(()),
        }
    }

    fn to_apply(&self, target: Target<'_>) -> Result<Vec<usize>> {
        let end = match target {
            Target::Steps(_) => self.known.len(),
            Target::Named(name) => self.find_known(name)? + 1,
        };
        if MigrationStatus::are_current(&self.statuses) {
            return Ok(Vec::new());
        }
        self.require_clear_way(Direction::Up)?;
        let mut due = Vec::from_iter((0..end).filter(|index| self.statuses[*index].state == State::Pending));
        due.sort_by_key(|index| is_repeatable(&self.known[*index]));
        Ok(due)
    }

    fn to_revert(&self, target: Target<'_>) -> Result<Vec<usize>> {
        self.require_clear_way(Direction::Down)?;
        if let Some(unknown) = self.statuses.iter().rfind(|it| !it.is_known && !it.is_removed_repeatable()) {
            return Err(refusal(format!(
                "the database has `{}`, which this binary does not; revert it with one that does",
                unknown.name
            )));
        }
        let mut start = 0;
        if let Target::Named(name) = target {
            let index = self.find_known(name)?;
            let kept = &self.statuses[index];
            if kept.applied_at.is_none() {
                return Err(refusal(format!("`{}` is pending, so there is no going down to it", kept.name)));
            }
            start = index + 1;
        }
        let is_due = |index: &usize| {
            let migration = &self.known[*index];
            let has_no_undo =
                is_repeatable(migration) && migration.work(Direction::Down, self.backend).is_err();
            self.statuses[*index].applied_at.is_some() && !has_no_undo
        };
        let mut due = Vec::from_iter((start..self.known.len()).filter(is_due));
        // One that was merged in late was applied after others that sort behind it.
        due.sort_by_key(|index| self.statuses[*index].applied_at);
        due.reverse();
        Ok(due)
    }
}

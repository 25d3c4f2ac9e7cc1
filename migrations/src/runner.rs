//! The commands, as library calls.

mod dry_run;
mod locked;

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use holdfast_application::{Error, Fault, Result};
use holdfast_infrastructure::SqlStore;
use locked::Locked;
use sea_orm_migration::MigrationName;
use sea_orm_migration::sea_orm::{ConnectionTrait, DbBackend};

use crate::admin::{self, Admin};
use crate::history::{History, Tables};
use crate::set::{Migration, Work};
use crate::{
    Direction, DryRun, GeneratedMigration, MigrationStatus, Migrations, Progress, Run, State, failed,
    generate, refusal,
};

/// Applies and reverts migrations on a store's database. Any number of runners may start together: they
/// take turns, and each migration is applied once.
///
/// A run opens one connection of its own, which holds the lock, so it needs a direct connection and not a
/// pooler in transaction mode. Afterwards the store knows the new schema.
///
/// # Errors
/// Every call fails with [`Error::Migration`] if the migrations or their history are at fault, and one
/// that writes with [`Error::Contention`] if the wait for the lock runs out.
#[derive(Clone)]
#[must_use]
pub struct Runner {
    pub(crate) store: SqlStore,
    pub(crate) migrations: Migrations,
    lock_timeout: Duration,
    observer: Arc<dyn Fn(Progress<'_>) + Send + Sync>,
}

/// What a half-applied or edited migration is, once someone has seen to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resolution {
    /// All of its changes are in the database.
    Applied,
    /// None is, and the next run applies it.
    Pending,
}

/// The history, held against the migrations.
struct Survey {
    history: History,
    known: Vec<Migration>,
    /// Those of the known migrations in their order, and then the others.
    statuses: Vec<MigrationStatus>,
    backend: DbBackend,
}

impl Runner {
    /// A runner of these migrations on that store's database.
    pub fn new(store: &SqlStore, migrations: Migrations) -> Self {
        Self {
            store: store.clone(),
            migrations,
            lock_timeout: Duration::from_secs(300),
            observer: Arc::new(|_| {}),
        }
    }

    /// How long to wait for another runner: five minutes unless set.
    pub fn lock_timeout(mut self, timeout: Duration) -> Self {
        self.lock_timeout = timeout;
        self
    }

    /// Calls `observer` as a run goes on, after any that were added before.
    pub fn on_progress(mut self, observer: impl Fn(Progress<'_>) + Send + Sync + 'static) -> Self {
        let earlier = self.observer;
        self.observer = Arc::new(move |progress| {
            earlier(progress);
            observer(progress);
        });
        self
    }

    /// Each migration with where it stands. It writes nothing and takes no lock.
    pub async fn status(&self) -> Result<Vec<MigrationStatus>> {
        Ok(self.survey_unlocked().await?.statuses)
    }

    /// Applies every pending migration. With none, it neither writes nor waits for the lock, except once, to
    /// note the checksums of files that another runner applied.
    /// Migrations that only the database knows are logged as a warning and listed in the result.
    pub async fn up(&self) -> Result<Run> {
        self.up_by(usize::MAX).await
    }

    /// Applies the next pending migrations, `steps` at the most.
    pub async fn up_by(&self, steps: usize) -> Result<Run> {
        let survey = self.survey_unlocked().await?;
        let is_current = MigrationStatus::are_current(&survey.statuses);
        let run = if is_current && survey.lacking_checksums().is_empty() {
            // Another process may have just applied them.
            self.store.catch_up().await?;
            Run { steps: Vec::new(), unknown: survey.unknown() }
        } else {
            self.under_lock(async |locked| locked.up(steps).await).await?
        };
        if !run.unknown.is_empty() {
            tracing::warn!(migrations = ?run.unknown, "the database has migrations that this binary does not");
        }
        Ok(run)
    }

    /// The SQL of the pending migrations. It writes nothing and takes no lock, though a migration's own
    /// code runs, against a connection that only takes notes.
    pub async fn dry_run(&self) -> Result<Vec<DryRun>> {
        self.require_own_session()?;
        let mut previews = Vec::new();
        for (migration, work) in self.survey_unlocked().await?.plan(Direction::Up, usize::MAX)? {
            previews.push(dry_run::preview(migration.name(), &work, self.store.connection()).await?);
        }
        Ok(previews)
    }

    /// Reverts the migration that was applied last.
    pub async fn down(&self) -> Result<Run> {
        self.down_by(1).await
    }

    /// Reverts the migrations that were applied last, `steps` at the most. It refuses while the database has
    /// migrations that this binary does not.
    pub async fn down_by(&self, steps: usize) -> Result<Run> {
        self.under_lock(async |locked| locked.down(steps).await).await
    }

    /// Reverts every migration, and drops the history.
    pub async fn reset(&self) -> Result<Run> {
        self.under_lock(async |locked| {
            locked.down(usize::MAX).await?;
            locked.drop_history().await
        })
        .await
    }

    /// Reverts every migration and applies them all again.
    pub async fn refresh(&self) -> Result<Run> {
        self.require_runnable()?;
        self.under_lock(async |locked| {
            locked.down(usize::MAX).await?;
            locked.up(usize::MAX).await
        })
        .await
    }

    /// Drops every table, view, type and routine of the schema, whoever made it, and applies all
    /// migrations.
    pub async fn fresh(&self) -> Result<Run> {
        self.require_runnable()?;
        self.under_lock(async |locked| {
            locked.clear().await?;
            locked.up(usize::MAX).await
        })
        .await
    }

    /// Records what became of a migration that is half applied, half reverted or edited. It runs none of
    /// the migration's statements.
    pub async fn resolve(&self, name: &str, resolution: Resolution) -> Result<()> {
        self.under_lock(async |locked| locked.resolve(name, resolution).await).await.map(drop)
    }

    /// Writes into `folder` the SQL files of a migration from the live schema to the store's mappings, for
    /// this engine. They are called `name`. If the folder has a migration of that name for other engines,
    /// after its time, they join it.
    ///
    /// # Errors
    /// [`Error::Migration`] while other migrations are pending, or if a file cannot be written.
    pub async fn generate(&self, name: &str, folder: impl AsRef<Path>) -> Result<GeneratedMigration> {
        self.generate_at(name, folder.as_ref(), chrono::Utc::now().naive_utc()).await
    }

    pub(crate) async fn generate_at(
        &self,
        name: &str,
        folder: &Path,
        now: chrono::NaiveDateTime,
    ) -> Result<GeneratedMigration> {
        self.require_own_session()?;
        let (admin, tables) = (self.admin()?, self.tables());
        let statuses = self.status().await?;
        let target = generate::Target::choose(name, folder, now, self.backend(), &statuses)?;
        let mut draft = self.store.draft_migration().await?;
        let live =
            admin::tables(admin, self.store.connection()).await.map_err(failed("listing the tables"))?;
        let is_known = |table: &&String| {
            table.starts_with("holdfast_")
                || **table == tables.applied
                || draft.tables.iter().any(|mapped| mapped.eq_ignore_ascii_case(table))
        };
        let unmapped: Vec<_> = live
            .iter()
            .filter(|table| !is_known(table))
            .map(|table| format!("{table}: no mapping has this table; drop it if nothing else needs it"))
            .collect();
        draft.notes.extend(unmapped);
        target.write(admin, draft)
    }

    async fn under_lock(&self, work: impl AsyncFnOnce(&mut Locked<'_>) -> Result<()>) -> Result<Run> {
        self.require_own_session()?;
        let mut locked = Locked::acquire(self).await?;
        let outcome = work(&mut locked).await;
        // Still under the lock, so that it reads a schema that no one is changing.
        let reloaded = self.store.reload_schema().await;
        let run = locked.release().await;
        outcome?;
        match reloaded {
            Ok(()) | Err(Error::Schema(_)) => Ok(run),
            Err(error) => Err(error),
        }
    }

    /// Fails now, rather than after everything has been dropped.
    fn require_runnable(&self) -> Result<()> {
        for migration in self.migrations.in_order()? {
            migration.work(Direction::Up, self.backend())?;
        }
        Ok(())
    }

    /// The lock, and what a migration sets, would stay behind in a session that the pooler lends to others.
    fn require_own_session(&self) -> Result<()> {
        if !self.store.shares_sessions() {
            return Ok(());
        }
        Err(Error::Configuration(Fault::new(
            "migrations cannot run through a pooler in transaction mode; give the runner the server's own URL, \
             or that of a pool whose `pool_mode` is session",
        )))
    }

    async fn survey_unlocked(&self) -> Result<Survey> {
        if !self.store.shares_sessions() {
            return self.survey(self.store.connection()).await;
        }
        let transaction = self.store.begin().await?;
        let survey = self.survey(&transaction).await?;
        transaction.commit().await.map(|()| survey)
    }

    async fn survey(&self, connection: &impl ConnectionTrait) -> Result<Survey> {
        let (known, backend) = (self.migrations.in_order()?, self.backend());
        let history = self
            .tables()
            .read(self.admin()?, connection)
            .await
            .map_err(failed("reading the migration history"))?;
        Ok(Survey { statuses: history.statuses(&known, backend), history, known, backend })
    }

    fn backend(&self) -> DbBackend {
        self.store.connection().get_database_backend()
    }

    fn admin(&self) -> Result<&'static dyn Admin> {
        admin::of(self.backend())
    }

    fn tables(&self) -> Tables {
        Tables::new(self.migrations.history_name())
    }
}

impl Survey {
    fn unknown(&self) -> Vec<String> {
        self.statuses.iter().filter(|status| !status.is_known).map(|status| status.name.clone()).collect()
    }

    /// Applied files that another runner applied, each with its time and its checksum.
    fn lacking_checksums(&self) -> Vec<(&str, i64, String)> {
        let applied = self.statuses.iter().filter(|status| status.state == State::Applied);
        let lacking = applied.filter(|status| self.history.checksum(&status.name).is_none());
        lacking
            .filter_map(|status| Some((&*status.name, status.applied_at?, self.checksum(&status.name)?)))
            .collect()
    }

    fn migration(&self, name: &str) -> Option<&Migration> {
        self.known.iter().find(|migration| migration.name() == name)
    }

    fn checksum(&self, name: &str) -> Option<String> {
        self.migration(name)?.checksum(self.backend)
    }

    /// What to run, in order. Every file is read before the first is run.
    fn plan(&self, direction: Direction, steps: usize) -> Result<Vec<(Migration, Work)>> {
        if direction == Direction::Up && MigrationStatus::are_current(&self.statuses) {
            return Ok(Vec::new());
        }
        // Reverting is one way to deal with an edited file.
        let in_the_way =
            |status: &&MigrationStatus| direction == Direction::Up || status.state != State::Edited;
        if let Some(obstacle) = self.statuses.iter().filter(in_the_way).find_map(MigrationStatus::obstacle) {
            return Err(refusal(obstacle));
        }
        let is_due =
            |status: &&MigrationStatus| (status.state == State::Pending) == (direction == Direction::Up);
        let mut due: Vec<_> = self.statuses.iter().filter(is_due).collect();
        if direction == Direction::Down {
            if let Some(unknown) = self.unknown().last() {
                return Err(refusal(format!(
                    "the database has `{unknown}`, which this binary does not; revert it with one that does"
                )));
            }
            // One that was merged in late was applied after others that sort behind it.
            due.sort_by_key(|status| status.applied_at);
            due.reverse();
        }
        due.into_iter()
            .filter_map(|status| self.migration(&status.name))
            .take(steps)
            .map(|migration| Ok((migration.clone(), migration.work(direction, self.backend)?)))
            .collect()
    }
}

impl fmt::Debug for Runner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runner").field("migrations", &self.migrations).finish_non_exhaustive()
    }
}

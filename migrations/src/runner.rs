//! The commands, as library calls.

mod dry_run;
mod fresh;
mod keys;
mod locked;
mod recording;
mod survey;

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use holdfast_application::{Error, Fault, Result};
use holdfast_infrastructure::SqlStore;
use locked::Locked;
use sea_orm_migration::MigrationName;
use sea_orm_migration::sea_orm::{ConnectionTrait, DbBackend};
use survey::{Survey, Target};

use crate::admin::{self, Admin};
use crate::history::Tables;
use crate::{
    Adoption, Direction, DryRun, GeneratedMigration, MigrationStatus, Migrations, Progress, Run, adopt,
    failed, generate,
};

/// Applies and reverts migrations on a store's database. Any number of runners may start together: they
/// take turns, and each migration is applied once.
///
/// A run opens one connection of its own, which holds the lock, so it needs a direct connection and not a
/// pooler in transaction mode. Afterwards the store knows the new schema.
///
/// Where a call takes a migration's name, its version will do if no other has the same.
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

/// What a half-applied, edited or held-back migration is, once someone has seen to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resolution {
    /// All of its changes are in the database.
    Applied,
    /// None is, and the next run applies it.
    Pending,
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
        Ok(self.survey().await?.statuses)
    }

    /// Applies every pending migration. With none, it neither writes nor waits for the lock, except once, to
    /// note the checksums of files that another runner applied, or the new name of one.
    /// Migrations that only the database knows are logged as a warning and listed in the result.
    /// It refuses while a pending migration is [held back](MigrationStatus::held_back).
    pub async fn up(&self) -> Result<Run> {
        self.up_by(usize::MAX).await
    }

    /// Applies the next pending migrations, `steps` at the most.
    pub async fn up_by(&self, steps: usize) -> Result<Run> {
        self.apply(Target::Steps(steps)).await
    }

    /// Applies the pending migrations up to the one that is named, and that one.
    pub async fn up_to(&self, name: &str) -> Result<Run> {
        self.apply(Target::Named(name)).await
    }

    /// The SQL of the pending migrations. It writes nothing and takes no lock, though a migration's own
    /// code runs, against a connection that only takes notes.
    pub async fn dry_run(&self) -> Result<Vec<DryRun>> {
        self.preview(Direction::Up, Target::ALL).await
    }

    /// The same for [`up_to`](Self::up_to).
    pub async fn dry_run_to(&self, name: &str) -> Result<Vec<DryRun>> {
        self.preview(Direction::Up, Target::Named(name)).await
    }

    /// The same for [`down_by`](Self::down_by).
    pub async fn dry_run_down(&self, steps: usize) -> Result<Vec<DryRun>> {
        self.preview(Direction::Down, Target::Steps(steps)).await
    }

    /// The same for [`down_to`](Self::down_to).
    pub async fn dry_run_down_to(&self, name: &str) -> Result<Vec<DryRun>> {
        self.preview(Direction::Down, Target::Named(name)).await
    }

    /// The migrations that [`down_to`](Self::down_to) would revert, in that order, or its refusal. It writes
    /// nothing, takes no lock, and runs no migration's code.
    pub async fn applied_after(&self, name: &str) -> Result<Vec<String>> {
        let plan = self.survey().await?.plan(Direction::Down, Target::Named(name))?;
        Ok(plan.iter().map(|(migration, _)| migration.name().into()).collect())
    }

    /// Reverts the migration that was applied last.
    pub async fn down(&self) -> Result<Run> {
        self.down_by(1).await
    }

    /// Reverts the migrations that were applied last, `steps` at the most. It refuses while the database has
    /// migrations that this binary does not. It passes over repeatable files.
    pub async fn down_by(&self, steps: usize) -> Result<Run> {
        Ok(self.under_lock(async |locked| locked.down(Target::Steps(steps)).await).await?.0)
    }

    /// Reverts the migrations that sort after the one that is named, which must be applied and stays so.
    pub async fn down_to(&self, name: &str) -> Result<Run> {
        Ok(self.under_lock(async |locked| locked.down(Target::Named(name)).await).await?.0)
    }

    /// Reverts every migration, and drops the history.
    pub async fn reset(&self) -> Result<Run> {
        let reset = self.under_lock(async |locked| {
            locked.revert_all().await?;
            locked.drop_history().await
        });
        Ok(reset.await?.0)
    }

    /// Reverts every migration and applies them all again.
    pub async fn refresh(&self) -> Result<Run> {
        self.require_runnable()?;
        let refresh = self.under_lock(async |locked| {
            locked.revert_all().await?;
            locked.up(Target::ALL).await
        });
        Ok(refresh.await?.0)
    }

    /// Drops every table, view, type and routine of the schema, whoever made it, and applies all
    /// migrations. On PostgreSQL it also drops the schemas, extensions and other objects that they created
    /// outside it, which it learns from a [dry run](Self::dry_run) of each. On MySQL it refuses while
    /// another database, or a table in one, is in a migration's way.
    pub async fn fresh(&self) -> Result<Run> {
        self.require_runnable()?;
        Ok(self.under_lock(async |locked| locked.fresh().await).await?.0)
    }

    /// Records what became of a migration that is half applied, half reverted, edited or
    /// [held back](MigrationStatus::held_back), or that a pending one was applied by hand. It runs none of the
    /// migration's statements.
    pub async fn resolve(&self, name: &str, resolution: Resolution) -> Result<()> {
        self.under_lock(async |locked| locked.resolve(name, resolution).await).await.map(drop)
    }

    /// Records as applied the files that the history of sqlx, golang-migrate, Diesel, Prisma, goose, dbmate,
    /// sql-migrate or Flyway has. It runs no migration, and leaves that history as it is. Call it again if
    /// the other tool has gone on since.
    ///
    /// # Errors
    /// [`Error::Migration`], with nothing recorded, if there is no such history, if it has a failed migration
    /// or only others than these, or if it is not clear which file a row is of.
    pub async fn adopt(&self) -> Result<Adoption> {
        Ok(self.under_lock(async |locked| locked.adopt().await).await?.1)
    }

    /// Records as applied the migrations up to the one that is named, and that one, for a database that has
    /// their changes and no history. Those of Holdfast's own tables stay pending.
    ///
    /// # Errors
    /// [`Error::Migration`], with nothing recorded, if another tool's history has a failed migration, or has
    /// some of these and lacks one.
    pub async fn adopt_to(&self, name: &str) -> Result<Adoption> {
        Ok(self.under_lock(async |locked| locked.adopt_to(name).await).await?.1)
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
                || **table == tables.applied.name
                || adopt::is_history(table)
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

    async fn apply(&self, target: Target<'_>) -> Result<Run> {
        let survey = self.survey().await?;
        // Behind a pooler the notes wait for a runner that can write them.
        let run = if survey.has_reached(target)? && (survey.is_noted() || self.store.shares_sessions()) {
            // Another process may have just applied them.
            self.store.catch_up().await?;
            Run { unknown: survey.unknown(), ..Run::default() }
        } else {
            self.under_lock(async |locked| locked.up(target).await).await?.0
        };
        if !run.unknown.is_empty() {
            tracing::warn!(migrations = ?run.unknown, "the database has migrations that this binary does not");
        }
        Ok(run)
    }

    async fn preview(&self, direction: Direction, target: Target<'_>) -> Result<Vec<DryRun>> {
        self.require_own_session()?;
        let mut previews = Vec::new();
        for (migration, work) in self.survey().await?.plan(direction, target)? {
            previews
                .push(dry_run::preview(migration.name(), &work, direction, self.store.connection()).await?);
        }
        Ok(previews)
    }

    async fn under_lock<T>(&self, work: impl AsyncFnOnce(&mut Locked<'_>) -> Result<T>) -> Result<(Run, T)> {
        self.require_own_session()?;
        let mut locked = Locked::acquire(self).await?;
        let outcome = work(&mut locked).await;
        // Still under the lock, so that it reads a schema that no one is changing.
        let reloaded = self.store.reload_schema().await;
        let run = locked.release().await;
        let outcome = outcome?;
        match reloaded {
            Ok(()) | Err(Error::Schema(_)) => Ok((run, outcome)),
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

    /// Without the lock.
    async fn survey(&self) -> Result<Survey> {
        if !self.store.shares_sessions() {
            return self.survey_on(self.store.connection()).await;
        }
        let transaction = self.store.begin().await?;
        let survey = self.survey_on(&transaction).await?;
        transaction.commit().await.map(|()| survey)
    }

    async fn survey_on(&self, connection: &impl ConnectionTrait) -> Result<Survey> {
        let (known, admin) = (self.migrations.in_order()?, self.admin()?);
        let tables = self.tables().locate(admin, connection, &known).await?;
        let survey = Survey::take(known, admin, connection, &tables).await?;
        if MigrationStatus::are_current(&survey.statuses) {
            return Ok(survey);
        }
        survey.widen(admin, connection, &tables).await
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

impl fmt::Debug for Runner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runner").field("migrations", &self.migrations).finish_non_exhaustive()
    }
}

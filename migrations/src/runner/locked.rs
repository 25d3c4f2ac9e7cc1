//! What a runner does while it holds the lock.
//!
//! The migrations run on the connection that holds it. So if a runner is killed while the server is still
//! at one of its statements, the next does not start before that statement has ended.

use std::any::Any;
use std::sync::Arc;
use std::time::{Duration, Instant};

use holdfast_application::{Error, Fault, Result};
use sea_orm_migration::sea_orm::{
    ConnectionTrait, DatabaseConnection, DatabaseExecutor, DatabaseTransaction, SqliteTransactionMode,
    TransactionOptions, TransactionTrait,
};
use sea_orm_migration::{DbErr, MigrationName, SchemaManager};

use super::Runner;
use super::keys::{self, Sequel};
use super::survey::{Plan, Survey, Target};
use crate::admin::{Admin, Attempt};
use crate::history::name::is_repeatable;
use crate::history::{Record, Rename, Tables};
use crate::report::advised;
use crate::set::{Migration, Work};
use crate::{Direction, Progress, Run, State, Step, failed};

const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub(super) struct Locked<'a> {
    runner: &'a Runner,
    pub admin: &'static dyn Admin,
    pub known: Vec<Migration>,
    pub tables: Tables,
    pub connection: DatabaseConnection,
    pub settings: Vec<String>,
    run: Run,
    _lock: Box<dyn Any + Send + Sync>,
}

impl<'a> Locked<'a> {
    pub async fn acquire(runner: &'a Runner) -> Result<Self> {
        let (admin, mut connection) = (runner.admin()?, runner.store.dedicated_connection());
        let known = runner.migrations.in_order()?;
        let tables = runner.tables().locate(admin, &connection, &known).await?;
        let (started, mut is_first_try) = (Instant::now(), true);
        let lock = loop {
            let holder = match admin
                .try_lock(&connection, tables.schema())
                .await
                .map_err(failed("taking the migration lock"))?
            {
                Attempt::Locked(lock) => break lock,
                Attempt::HeldBy(holder) => holder,
            };
            if started.elapsed() >= runner.lock_timeout {
                let waited = runner.lock_timeout;
                let message = format!(
                    "waited {waited:?} for the migration lock, which is held by {holder}; let that run finish, or wait longer"
                );
                return Err(Error::Contention(Fault::new(message)));
            }
            if std::mem::take(&mut is_first_try) {
                tracing::info!(holder, "waiting for the migration lock");
                (runner.observer)(Progress::Waiting { holder: &holder });
            }
            tokio::time::sleep(POLL_INTERVAL).await;
        };
        let settings =
            admin.settings(&connection).await.map_err(failed("reading the connection's settings"))?;
        let observer = Arc::clone(&runner.observer);
        connection
            .set_metric_callback(move |sent| observer(Progress::Statement { sql: &sent.statement.sql }));
        Ok(Self { runner, admin, known, tables, connection, settings, run: Run::default(), _lock: lock })
    }

    pub async fn release(self) -> Run {
        // If it does not close properly, the server ends it, and the lock with it.
        let _ = self.connection.close().await;
        self.run
    }

    pub async fn survey(&self) -> Result<Survey> {
        let survey = Survey::take(self.known.clone(), self.admin, &self.connection, &self.tables).await?;
        survey.widen(self.admin, &self.connection, &self.tables).await
    }

    pub async fn up(&mut self, target: Target<'_>) -> Result<()> {
        let survey = self.survey().await?;
        self.apply_pending(survey, target).await
    }

    pub async fn apply_pending(&mut self, survey: Survey, target: Target<'_>) -> Result<()> {
        let plan = survey.plan(Direction::Up, target)?;
        self.run.unknown = survey.unknown();
        self.update_notes(&survey).await?;
        self.run_all(&survey, plan, Direction::Up).await
    }

    pub async fn down(&mut self, target: Target<'_>) -> Result<()> {
        let survey = self.survey().await?;
        let plan = survey.plan(Direction::Down, target)?;
        if !plan.is_empty() {
            self.update_notes(&survey).await?;
        }
        self.run_all(&survey, plan, Direction::Down).await
    }

    /// Reverts all, after which the repeatable files are pending too.
    pub async fn revert_all(&mut self) -> Result<()> {
        self.down(Target::ALL).await?;
        let (survey, mut records) = (self.survey().await?, Vec::new());
        for status in survey.statuses.iter().filter(|status| status.applied_at.is_some()) {
            records.extend(survey.forgetting(&status.name));
        }
        if records.is_empty() {
            return Ok(());
        }
        self.update_notes(&survey).await?;
        self.record(records).await.map_err(failed("recording the repeatable files as pending"))
    }

    /// Creates the tables, and writes down what the survey has worked out.
    pub async fn update_notes(&self, survey: &Survey) -> Result<()> {
        let created = self.tables.create(self.admin, &self.connection).await;
        created.map_err(advised).map_err(failed("creating the migration history"))?;
        for rename in &survey.renames {
            let recorded = self.record_rename(rename, survey.checksum(&rename.to)).await;
            recorded.map_err(failed("recording a new name"))?;
        }
        let lacking = survey.lacking_checksums();
        if lacking.is_empty() {
            return Ok(());
        }
        self.record(lacking).await.map_err(failed("recording a checksum"))
    }

    pub async fn drop_history(&self) -> Result<()> {
        let dropping = async {
            let history = self.tables.read(self.admin, &self.connection).await?;
            self.tables.drop(&self.connection, &history).await
        };
        dropping.await.map_err(advised).map_err(failed("dropping the migration history"))
    }

    async fn run_all(&mut self, survey: &Survey, plan: Plan, direction: Direction) -> Result<()> {
        let pending = survey.known.iter().zip(&survey.statuses).filter(|(_, it)| it.state == State::Pending);
        let mut pending = Vec::from_iter(pending.map(|(migration, _)| migration.clone()));
        for (migration, work) in plan {
            let (name, started) = (migration.name(), Instant::now());
            pending.retain(|other| other.name() != name);
            let overtaker = survey.overtaker(name).filter(|_| direction == Direction::Up);
            if let Some(after) = overtaker {
                tracing::warn!(migration = name, after, "a migration is applied out of order");
                (self.runner.observer)(Progress::OutOfOrder { name, after });
                self.run.out_of_order.push(name.into());
            }
            (self.runner.observer)(Progress::Started { name, direction });
            let sequel = match direction {
                Direction::Up => Sequel::Pending(&pending, survey.backend),
                Direction::Down => Sequel::Reverting,
            };
            if let Err(cause) = self.run_one(survey, &migration, &work, direction, &sequel).await {
                let outcome = if self.is_atomic(&work) {
                    "was rolled back".into()
                } else {
                    format!(
                        "may have left changes behind; complete or undo them, then run `resolve {name} --applied` or `--pending`"
                    )
                };
                let fault = Fault::new(format!("`{name}` failed on its way {direction}, and {outcome}"));
                return Err(Error::Migration(fault.caused_by(advised(cause))));
            }
            let step = Step { name: name.into(), direction, elapsed: started.elapsed() };
            tracing::info!(migration = name, %direction, elapsed = ?step.elapsed, "a migration has run");
            (self.runner.observer)(Progress::Finished(&step));
            self.run.steps.push(step);
        }
        Ok(())
    }

    fn in_transaction(&self, work: &Work) -> bool {
        work.wants_transaction().unwrap_or(self.admin.rolls_back_ddl())
    }

    fn is_atomic(&self, work: &Work) -> bool {
        self.in_transaction(work) && self.admin.rolls_back_ddl()
    }

    async fn run_one(
        &self,
        survey: &Survey,
        migration: &Migration,
        work: &Work,
        direction: Direction,
        sequel: &Sequel<'_>,
    ) -> Result<(), DbErr> {
        let (name, plain) = (migration.name(), DatabaseExecutor::Connection(&self.connection));
        apply(&plain, &self.settings).await?;
        self.require_lock(&plain).await?;
        // Keys that cannot even be checked are for a migration to repair.
        let broken_before = self.admin.broken_keys(&plain).await.ok();
        if !self.is_atomic(work) {
            let transaction = self.begin().await?;
            self.tables.mark_unfinished(&transaction, name, direction).await?;
            transaction.commit().await?;
        }
        let transaction = if self.in_transaction(work) { Some(self.begin().await?) } else { None };
        let manager =
            transaction.as_ref().map_or_else(|| SchemaManager::new(&self.connection), SchemaManager::new);
        let connection = manager.get_connection();

        work.run(direction, &manager, &|sql| (self.runner.observer)(Progress::Statement { sql })).await?;
        apply(connection, &self.settings).await?;
        self.require_lock(connection).await?;
        if let Some(before) = broken_before {
            let after = self.admin.broken_keys(connection).await?;
            if let Some(objection) = keys::objection(&before, &after, sequel) {
                return Err(DbErr::Migration(objection));
            }
        }

        let records = match direction {
            Direction::Up => {
                let checksum = migration.checksum(survey.backend);
                // The names that a repeatable file had are of its earlier contents.
                let mut records = if is_repeatable(migration) { survey.forgetting(name) } else { Vec::new() };
                records.push((name.into(), Record::Applied { at: now(), checksum }));
                records
            }
            Direction::Down => survey.forgetting(name),
        };
        drop(manager);
        match transaction {
            Some(transaction) => self.commit(transaction, records).await,
            None => self.record(records).await,
        }
    }

    /// Writes all of them, or none.
    pub async fn record(&self, records: Vec<(String, Record)>) -> Result<(), DbErr> {
        self.commit(self.begin().await?, records).await
    }

    async fn commit(
        &self,
        transaction: DatabaseTransaction,
        records: Vec<(String, Record)>,
    ) -> Result<(), DbErr> {
        for (name, record) in records {
            self.tables.record(&transaction, &name, record).await?;
        }
        transaction.commit().await
    }

    pub async fn record_rename(&self, rename: &Rename, checksum: Option<String>) -> Result<(), DbErr> {
        let transaction = self.begin().await?;
        self.tables.record_rename(&transaction, rename, checksum).await?;
        transaction.commit().await?;
        let (from, to) = (rename.from.as_str(), rename.to.as_str());
        tracing::warn!(from, to, "a migration was applied under another name");
        (self.runner.observer)(Progress::Renamed { from, to });
        Ok(())
    }

    async fn require_lock(&self, connection: &DatabaseExecutor<'_>) -> Result<(), DbErr> {
        if self.admin.holds_lock(connection).await? {
            return Ok(());
        }
        Err(DbErr::Migration("the connection lost the migration lock; it broke, or a pooler moved it".into()))
    }

    pub async fn begin(&self) -> Result<DatabaseTransaction, DbErr> {
        let options = TransactionOptions {
            sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate),
            ..TransactionOptions::default()
        };
        self.connection.begin_with_options(options).await
    }
}

pub(super) async fn apply(connection: &impl ConnectionTrait, statements: &[String]) -> Result<(), DbErr> {
    for statement in statements {
        connection.execute_unprepared(statement).await?;
    }
    Ok(())
}

pub(super) fn now() -> i64 {
    chrono::Utc::now().timestamp()
}

//! The migrations that a binary knows, in their order.

mod order;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use holdfast_application::Result;
use sea_orm_migration::sea_orm::DbBackend;
use sea_orm_migration::{DbErr, MigrationName, MigrationTrait, SchemaManager, async_trait};

use crate::sql::{Script, SqlMigration};
use crate::{Direction, SqlFiles, refusal};

/// What the history's `version` column holds.
const LONGEST_NAME: usize = 255;

/// The migrations of an application and of the crates that it is made of.
///
/// Each list or folder keeps its own order. Between them the versions in the names decide, so the result
/// does not depend on which was added first: start names with the time, as in
/// `m20260131_120000_add_orders`.
#[derive(Clone, Default)]
#[must_use]
pub struct Migrations {
    sources: Vec<Source>,
    history_table: Option<String>,
}

#[derive(Clone)]
enum Source {
    Rust(Vec<Arc<dyn MigrationTrait>>),
    Sql(SqlFiles),
}

#[derive(Clone)]
pub(crate) enum Migration {
    Rust(Arc<dyn MigrationTrait>),
    Sql(Arc<SqlMigration>),
}

/// One direction of a migration, on one engine.
pub(crate) enum Work {
    Rust(Arc<dyn MigrationTrait>),
    Sql(Script),
}

impl Migrations {
    /// None.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds sea-orm migrations, such as `Migrator::migrations()`.
    pub fn rust(mut self, migrations: Vec<Box<dyn MigrationTrait>>) -> Self {
        self.sources.push(Source::Rust(migrations.into_iter().map(Arc::from).collect()));
        self
    }

    /// Adds SQL files, such as [`sql_files!("migrations")`](crate::sql_files).
    pub fn sql(mut self, files: SqlFiles) -> Self {
        self.sources.push(Source::Sql(files));
        self
    }

    /// Adds another crate's.
    pub fn and(mut self, other: Self) -> Self {
        self.sources.extend(other.sources);
        Self { sources: self.sources, history_table: other.history_table.or(self.history_table) }
    }

    /// Keeps the history in this table, for a migrator that overrides `migration_table_name`.
    pub fn history_table(mut self, name: impl Into<String>) -> Self {
        self.history_table = Some(name.into());
        self
    }

    /// All of them in order, for a sea-orm `Migrator`.
    ///
    /// # Errors
    /// [`Error::Migration`](holdfast_application::Error::Migration) for a name that is used twice, or a
    /// file that is misnamed or is not text.
    pub fn to_sea_orm(&self) -> Result<Vec<Box<dyn MigrationTrait>>> {
        Ok(self.in_order()?.into_iter().map(|migration| Box::new(migration) as _).collect())
    }

    pub(crate) fn history_name(&self) -> Option<&str> {
        self.history_table.as_deref()
    }

    pub(crate) fn in_order(&self) -> Result<Vec<Migration>> {
        let queue = |source: &Source| -> Result<Vec<_>> {
            Ok(match source {
                Source::Rust(list) => list.iter().cloned().map(Migration::Rust).collect(),
                Source::Sql(files) => {
                    files.migrations()?.into_iter().map(|files| Migration::Sql(files.into())).collect()
                }
            })
        };
        let ordered = order::merge(self.sources.iter().map(queue).collect::<Result<_>>()?);
        let mut names = HashMap::new();
        for next in &ordered {
            let name = next.name();
            if name.trim().is_empty() || name.chars().count() > LONGEST_NAME {
                return Err(refusal(format!(
                    "a migration's name has 1 to {LONGEST_NAME} characters, and `{name}` does not"
                )));
            }
            // The history holds only names, and on MySQL compares them without case.
            if let Some(twin) = names.insert(name.to_lowercase(), name.to_owned()) {
                return Err(refusal(format!("two migrations are called `{twin}`; rename one")));
            }
        }
        Ok(ordered)
    }
}

impl Migration {
    pub fn work(&self, direction: Direction, backend: DbBackend) -> Result<Work> {
        match self {
            Self::Rust(migration) => Ok(Work::Rust(Arc::clone(migration))),
            Self::Sql(files) => files.script(direction, backend).map(Work::Sql),
        }
    }

    pub fn checksum(&self, backend: DbBackend) -> Option<String> {
        if let Self::Sql(files) = self { files.checksum(backend) } else { None }
    }
}

impl Work {
    /// `None` leaves it to the runner.
    pub fn wants_transaction(&self) -> Option<bool> {
        match self {
            Self::Rust(migration) => migration.use_transaction(),
            Self::Sql(script) => script.opts_out.then_some(false),
        }
    }

    /// `announce` is given each statement of a file before it is sent.
    pub async fn run(
        &self,
        direction: Direction,
        manager: &SchemaManager<'_>,
        announce: &(dyn Fn(&str) + Sync),
    ) -> Result<(), DbErr> {
        match (self, direction) {
            (Self::Rust(migration), Direction::Up) => migration.up(manager).await,
            (Self::Rust(migration), Direction::Down) => migration.down(manager).await,
            (Self::Sql(script), _) => script.run(manager, announce).await,
        }
    }
}

impl MigrationName for Migration {
    fn name(&self) -> &str {
        match self {
            Self::Rust(migration) => migration.name(),
            Self::Sql(files) => &files.name,
        }
    }
}

impl Migration {
    async fn run_for_sea_orm(&self, direction: Direction, manager: &SchemaManager<'_>) -> Result<(), DbErr> {
        let work = self.work(direction, manager.get_database_backend());
        work.map_err(|error| DbErr::Migration(error.to_string()))?.run(direction, manager, &|_| {}).await
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        self.run_for_sea_orm(Direction::Up, manager).await
    }

    async fn down(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        self.run_for_sea_orm(Direction::Down, manager).await
    }

    fn use_transaction(&self) -> Option<bool> {
        match self {
            Self::Rust(migration) => migration.use_transaction(),
            Self::Sql(files) => files.any_opts_out().then_some(false),
        }
    }
}

impl fmt::Debug for Migrations {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Migrations").field("sources", &self.sources.len()).finish_non_exhaustive()
    }
}

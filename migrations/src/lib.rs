//! Runs ordinary sea-orm-migration migrations, with their history in `seaql_migrations`.
//!
//! The runner takes no lock, so run it from one process at a time.

mod own;

#[cfg(feature = "outbox")]
pub use own::outbox;
use std::collections::HashSet;

use holdfast_application::{Error, Fault, Result};
use holdfast_infrastructure::SqlStore;
pub use sea_orm_migration;
use sea_orm_migration::migrator::MigratorTraitSelf;
use sea_orm_migration::{DbErr, MigrationTrait};

type Source = fn() -> Vec<Box<dyn MigrationTrait>>;

/// Applies and reverts migrations on a store's database, and keeps the store's knowledge of the
/// schema current.
#[derive(Clone, Debug)]
pub struct Runner {
    store: SqlStore,
    sources: Sources,
}

#[derive(Clone, Debug, Default)]
struct Sources(Vec<Source>);

impl MigratorTraitSelf for Sources {
    fn migrations(&self) -> Vec<Box<dyn MigrationTrait>> {
        self.0.iter().flat_map(|source| source()).collect()
    }
}

impl Runner {
    /// A runner with no migrations yet.
    pub fn new(store: &SqlStore) -> Self {
        Self { store: store.clone(), sources: Sources::default() }
    }

    /// Adds one crate's migrations, such as `Migrator::migrations`, after those added before.
    #[must_use]
    pub fn with(mut self, migrations: fn() -> Vec<Box<dyn MigrationTrait>>) -> Self {
        self.sources.0.push(migrations);
        self
    }

    /// The names of the migrations that have not been applied, in order. It writes nothing.
    ///
    /// # Errors
    /// [`Error::Database`] if the history cannot be read.
    pub async fn pending(&self) -> Result<Vec<String>> {
        let pending = self.checked()?.get_pending_migrations_read_only(self.store.connection()).await;
        Ok(pending
            .map_err(failed("reading the migration history"))?
            .iter()
            .map(|next| next.name().to_owned())
            .collect())
    }

    /// Applies every pending migration.
    ///
    /// # Errors
    /// [`Error::Configuration`] if two have one name, [`Error::Database`] if one fails, and
    /// [`Error::Schema`] if a mapped table or column is still missing afterwards.
    pub async fn up(&self) -> Result<()> {
        self.checked()?.up(self.store.connection(), None).await.map_err(failed("applying a migration"))?;
        self.store.reload_schema().await
    }

    /// Reverts the last `steps` migrations.
    ///
    /// # Errors
    /// [`Error::Database`] if one fails.
    pub async fn down(&self, steps: u32) -> Result<()> {
        self.checked()?
            .down(self.store.connection(), Some(steps))
            .await
            .map_err(failed("reverting a migration"))?;
        match self.store.reload_schema().await {
            Err(Error::Schema(_)) => Ok(()),
            reloaded => reloaded,
        }
    }

    /// The history holds only names, so a second migration of one name would count as applied.
    fn checked(&self) -> Result<&Sources> {
        let mut names = HashSet::new();
        match self.sources.migrations().iter().find(|migration| !names.insert(migration.name().to_owned())) {
            Some(twin) => Err(Error::Configuration(Fault::new(format!(
                "two migrations are called `{}`; rename one",
                twin.name()
            )))),
            None => Ok(&self.sources),
        }
    }
}

fn failed(step: &'static str) -> impl FnOnce(DbErr) -> Error {
    move |error| Error::Database(Fault::new(format!("{step} failed")).caused_by(error))
}

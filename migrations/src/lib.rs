//! Runs ordinary sea-orm-migration migrations, with their history in `seaql_migrations`.
//!
//! The runner takes no lock, so run it from one process at a time.

use std::marker::PhantomData;

use holdfast_application::{Error, Fault, Result};
use holdfast_infrastructure::SqlStore;
pub use sea_orm_migration;
use sea_orm_migration::{DbErr, MigratorTrait};

/// Applies and reverts the migrations of `M` on a store's database, and keeps the store's knowledge
/// of the schema current.
#[derive(Debug)]
pub struct Runner<'a, M> {
    store: &'a SqlStore,
    migrator: PhantomData<fn() -> M>,
}

impl<'a, M: MigratorTrait> Runner<'a, M> {
    /// A runner on this store's connection.
    pub fn new(store: &'a SqlStore) -> Self {
        Self { store, migrator: PhantomData }
    }

    /// The names of the migrations that have not been applied, in order. It writes nothing.
    ///
    /// # Errors
    /// [`Error::Database`] if the history cannot be read.
    pub async fn pending(&self) -> Result<Vec<String>> {
        let pending = M::get_pending_migrations_read_only(self.store.connection()).await;
        Ok(pending
            .map_err(failed("reading the migration history"))?
            .iter()
            .map(|next| next.name().to_owned())
            .collect())
    }

    /// Applies every pending migration.
    ///
    /// # Errors
    /// [`Error::Database`] if one fails, and [`Error::Schema`] if a mapped table or column is still
    /// missing afterwards.
    pub async fn up(&self) -> Result<()> {
        M::up(self.store.connection(), None).await.map_err(failed("applying a migration"))?;
        self.store.reload_schema().await
    }

    /// Reverts the last `steps` migrations.
    ///
    /// # Errors
    /// [`Error::Database`] if one fails.
    pub async fn down(&self, steps: u32) -> Result<()> {
        M::down(self.store.connection(), Some(steps)).await.map_err(failed("reverting a migration"))?;
        match self.store.reload_schema().await {
            Err(Error::Schema(_)) => Ok(()),
            reloaded => reloaded,
        }
    }
}

fn failed(step: &'static str) -> impl FnOnce(DbErr) -> Error {
    move |error| Error::Database(Fault::new(format!("{step} failed")).caused_by(error))
}

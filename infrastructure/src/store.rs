//! The front door: the builder, `SqlStore`, transactions and the schema check.
//!
//! It may use every other layer, and none uses it.

mod backend;
mod builder;
mod inspect;
#[doc(hidden)]
pub mod own_tables;
mod read_models;
mod transaction;

use std::any::Any;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

pub(crate) use backend::{Database, Features};
pub use builder::SqlStoreBuilder;
use holdfast_application::{Result, Store};
pub use inspect::{Draft, Finding, FindingKind, SchemaReport};
pub use read_models::Grouping;
use sea_orm::{DatabaseConnection, DatabaseTransaction};
pub use transaction::{SaveConnection, SaveSql, SqlTransaction};

use crate::driver::{Open, Opener, Purpose};
use crate::idempotency;

/// Keeps aggregates in SQLite, PostgreSQL or MySQL. Build one at start-up and clone it freely.
///
/// It dereferences to [`Store`], which has `repository` and `unit_of_work` and is all that an
/// application layer needs to know.
///
/// ```
#[doc = include_str!("store/example.txt")]
/// let store = SqlStore::builder().map(NoteMapping).connect("sqlite::memory:").await?;
/// store.create_tables().await?;
///
/// let notes = store.repository::<Note>();
/// let note = notes.add(Note::new("Ada", "Buy tea")).await?;
/// assert_eq!(notes.get(note.id()).await?.text(), "Buy tea");
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct SqlStore {
    store: Store,
    database: Arc<Database>,
}

impl SqlStore {
    /// Starts a store with no mappings.
    pub fn builder() -> SqlStoreBuilder {
        SqlStoreBuilder::default()
    }

    /// As [`Store::with`], for a store that can also run read models and open transactions.
    #[must_use]
    pub fn with(&self, value: impl Any + Send + Sync) -> Self {
        self.viewing(self.store.with(value))
    }

    /// As [`Store::unscoped`].
    #[must_use]
    pub fn unscoped(&self) -> Self {
        self.viewing(self.store.unscoped())
    }

    /// As [`Store::including_deleted`].
    #[must_use]
    pub fn including_deleted(&self) -> Self {
        self.viewing(self.store.including_deleted())
    }

    fn viewing(&self, store: Store) -> Self {
        Self { store, database: Arc::clone(&self.database) }
    }

    /// The sea-orm connection underneath, for your own queries.
    pub fn connection(&self) -> &DatabaseConnection {
        &self.database.pool.connection
    }

    /// The events in this store's database. Any store can relay them, with or without mappings.
    #[cfg(feature = "outbox")]
    pub fn outbox(&self) -> crate::outbox::Outbox {
        crate::outbox::Outbox::new(Arc::clone(&self.database.pool))
    }

    /// Creates each table that the store needs and lacks, with its indexes and foreign keys, and leaves
    /// the others as they are. This is for tests and a quick start; deploy with migrations.
    ///
    /// # Errors
    /// [`Error::Schema`](holdfast_application::Error::Schema) if a table that was there lacks a column.
    pub async fn create_tables(&self) -> Result<()> {
        let session = self.database.pool.session().transaction(Purpose::Write).await?;
        session.conclude(inspect::create_tables(&session, &self.database).await).await?;
        self.reload_schema().await
    }

    /// Reads the types, limits and keys of the mapped tables again.
    ///
    /// A store reads them when it is built, or on first use if a table was missing then. Call this
    /// after a migration that ran later, or at start-up to fail early on a missing table.
    ///
    /// # Errors
    /// [`Error::Schema`](holdfast_application::Error::Schema) for the first missing table or column.
    pub async fn reload_schema(&self) -> Result<()> {
        let missing = self.database.mappings.reread_all(&self.database.pool.session()).await?;
        missing.into_iter().next().map_or(Ok(()), Err)
    }

    /// Deletes the idempotency keys that are at least this old, and says how many. A request that is repeated
    /// after that is saved again.
    ///
    /// # Errors
    /// [`Error::Schema`](holdfast_application::Error::Schema) if their table is missing.
    pub async fn purge_idempotency_keys(&self, older_than: std::time::Duration) -> Result<u64> {
        idempotency::purge(&self.database.pool.session(), older_than).await
    }

    /// Compares the mappings with the live tables. It writes nothing. To fail at start-up or in a test,
    /// follow it with [`SchemaReport::into_result`].
    ///
    /// ```
    #[doc = include_str!("store/example.txt")]
    /// let store = SqlStore::builder().map(NoteMapping).connect("sqlite::memory:").await?;
    /// assert!(store.check_schema().await?.into_result().is_err());
    ///
    /// store.create_tables().await?;
    /// store.check_schema().await?.into_result()?;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// Only if the database cannot be read. What does not fit is in the report.
    pub async fn check_schema(&self) -> Result<SchemaReport> {
        inspect::check(&self.database).await
    }

    #[doc(hidden)]
    pub async fn draft_migration(&self) -> Result<inspect::Draft> {
        inspect::draft(&self.database).await
    }

    #[doc(hidden)]
    pub fn dedicated_connection(&self) -> DatabaseConnection {
        self.database.pool.driver.dedicated(&self.database.pool.connection)
    }

    /// Opens a transaction for loads, saves and your own SQL to share. On the servers it is
    /// `READ COMMITTED`.
    ///
    /// # Errors
    /// If the database cannot be reached, or a SQLite database stays busy.
    pub async fn begin(&self) -> Result<SqlTransaction> {
        let open = self.database.pool.session().begin(Purpose::Interactive).await?;
        Ok(SqlTransaction::new(self, &self.database, open, Opener::Holdfast))
    }

    /// Takes over a transaction that you opened on this store's database, and that you then end
    /// through the result. Owning it is what lets Holdfast refuse to commit half of a cancelled save.
    ///
    /// ```
    #[doc = include_str!("store/example.txt")]
    /// # let store = SqlStore::builder().map(NoteMapping).connect("sqlite::memory:").await?;
    /// # store.create_tables().await?;
    /// use sea_orm::TransactionTrait;
    ///
    /// let transaction = store.join(store.connection().begin().await?);
    /// transaction.repository().add(Note::new("Ada", "Buy tea")).await?;
    /// transaction.rollback().await?;
    /// assert!(store.repository::<Note>().all().await?.is_empty());
    /// # Ok(()) }
    /// ```
    pub fn join(&self, transaction: DatabaseTransaction) -> SqlTransaction {
        SqlTransaction::new(self, &self.database, Open::share(transaction, None), Opener::User)
    }
}

impl Deref for SqlStore {
    type Target = Store;

    fn deref(&self) -> &Store {
        &self.store
    }
}

impl From<SqlStore> for Store {
    fn from(store: SqlStore) -> Self {
        store.store
    }
}

impl fmt::Debug for SqlStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SqlStore")
            .field("engine", &self.database.pool.syntax.can().backend)
            .finish_non_exhaustive()
    }
}

//! The front door: the builder, `SqlStore`, transactions and the schema check.
//!
//! It may use every other layer, and none uses it.

mod backend;
mod builder;
mod inspect;
#[doc(hidden)]
pub mod own_tables;
mod read_models;
mod replicas;
#[doc(hidden)]
pub mod survey;
mod transaction;

use std::any::Any;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

pub(crate) use backend::{Database, Features};
pub use builder::SqlStoreBuilder;
use holdfast_application::{Result, Store};
use holdfast_domain::{Aggregate, Id, Version};
pub use inspect::{Draft, DraftStep, Finding, FindingKind, SchemaReport, Stop};
pub use read_models::Grouping;
use sea_orm::{DatabaseConnection, DatabaseTransaction};
pub use transaction::{SaveConnection, SaveSql, SqlTransaction};

use crate::driver::{Purpose, Route};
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

    /// As [`Store::with`], for a store that can also run read models and open transactions. The value can be
    /// [`RequestSettings`](crate::RequestSettings).
    #[must_use]
    pub fn with(&self, value: impl Any + Send + Sync) -> Self {
        let database = self.database.under(&value).unwrap_or_else(|| Arc::clone(&self.database));
        Self { store: self.store.with(value), database }
    }

    /// As [`Store::on_replica`]. Its read models go there too.
    #[must_use]
    pub fn on_replica(&self) -> Self {
        self.viewing(self.store.on_replica())
    }

    /// As [`Store::on_replica_with`].
    #[must_use]
    pub fn on_replica_with<A: Aggregate>(&self, id: Id<A>, version: Version) -> Self {
        self.viewing(self.store.on_replica_with(id, version))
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

    /// The sea-orm connection underneath, for your own queries. It leads to the primary.
    ///
    /// Behind a pooler in transaction mode, the driver's statements are safe only inside a transaction. Use
    /// [`begin`](Self::begin) there, and for [`RequestSettings`](crate::RequestSettings) to apply.
    pub fn connection(&self) -> &DatabaseConnection {
        &self.database.pool.link.connection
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
        let session = self.database.session().transaction(Purpose::Write).await?;
        session.conclude(inspect::create_tables(&session, &self.database).await).await?;
        self.reload_schema().await
    }

    /// Reads the types, limits and keys of the mapped tables again.
    ///
    /// A store reads them when it is built, or on first use if a table was missing then, and
    /// [follows later changes](SqlStoreBuilder::watch_schema) by itself. Call this to have it do so at once, or at
    /// start-up to fail early on a missing table.
    ///
    /// # Errors
    /// [`Error::Schema`](holdfast_application::Error::Schema) for the first missing table or column.
    pub async fn reload_schema(&self) -> Result<()> {
        let missing = self.database.mappings.reread_all(&self.database.session()).await?;
        missing.into_iter().next().map_or(Ok(()), Err)
    }

    /// Deletes the idempotency keys that are at least this old, and says how many. A request that is repeated
    /// after that is saved again.
    ///
    /// # Errors
    /// [`Error::Schema`](holdfast_application::Error::Schema) if their table is missing.
    pub async fn purge_idempotency_keys(&self, older_than: std::time::Duration) -> Result<u64> {
        idempotency::purge(&self.database.session(), older_than).await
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
        self.catch_up().await?;
        inspect::check(&self.database).await
    }

    #[doc(hidden)]
    pub async fn draft_migration(&self) -> Result<inspect::Draft> {
        inspect::draft(&self.database).await
    }

    /// Reads again what has changed of the tables that it knows.
    #[doc(hidden)]
    pub async fn catch_up(&self) -> Result<()> {
        let roots = Vec::from_iter(self.database.mappings.layouts.iter().map(|layout| layout.root));
        self.database.mappings.look_again(&self.database.session(), &roots).await
    }

    /// Whether its connections lead through a pooler in transaction mode.
    #[doc(hidden)]
    pub fn shares_sessions(&self) -> bool {
        self.database.pool.link.is_shared()
    }

    #[doc(hidden)]
    pub fn dedicated_connection(&self) -> DatabaseConnection {
        self.database.pool.driver.dedicated(&self.database.pool.link.connection)
    }

    /// Opens a transaction for loads, saves and your own SQL to share. On the servers it is
    /// `READ COMMITTED`.
    ///
    /// # Errors
    /// If the database cannot be reached, or a SQLite database stays busy.
    pub async fn begin(&self) -> Result<SqlTransaction> {
        let route = self.database.session().transaction(Purpose::Interactive).await?.route().clone();
        Ok(SqlTransaction::new(self, &self.database, route))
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
        SqlTransaction::new(self, &self.database, Route::joining(&self.database.pool.link, transaction))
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

//! Talks to the database: connecting, sending, decoding, diagnosing, locking and reading the catalog.
//! Each engine has a module.
//!
//! It uses `value`, `mapping`, `catalog`, `plan` and `sql`. All I/O passes through here.

mod connect;
mod failure;
mod finish;
mod lease;
mod link;
#[cfg(feature = "mysql")]
mod mysql;
mod open;
mod pool;
#[cfg(feature = "postgres")]
mod postgres;
mod request;
mod route;
mod session;
#[cfg(feature = "sqlite")]
mod sqlite;

use std::time::Duration;

use async_trait::async_trait;
pub(crate) use connect::{Address, Mode, PoolSettings, adopt, connect};
pub(crate) use failure::{
    Diagnosis, UniqueKeyName, classify, explain_missing, explain_query, own_table_is_missing,
};
use futures_util::future::BoxFuture;
use holdfast_application::backend::{LockSlot, Wait};
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::BoxError;
pub(crate) use lease::{Lease, Opening};
pub(crate) use link::{Beacon, Link, Sessions};
pub(crate) use open::{Open, Opener};
pub use pool::SqlStatement;
pub(crate) use pool::{Observer, Pool};
pub use request::RequestSettings;
pub(crate) use route::Route;
use sea_orm::{DatabaseConnection, DbBackend, DbErr, QueryResult, Statement, TransactionOptions};
pub(crate) use session::{Sent, Session, ended};
use sqlx::error::DatabaseError;

use crate::catalog::{Capabilities, IndexFacts, Listed, Table, TableFacts, TableId};
use crate::mapping::TableName;
use crate::sql::{Pack, Sql, Syntax};
use crate::value::{Cell, Kind};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Several selects that must see one state.
    Snapshot,
    Write,
    /// A write that locks roots and then reads their aggregates as they are by then.
    LockAndCompare,
    /// Users' code reads in it before the write, and each read sees the latest commits.
    Interactive,
    /// The same, and it begins with a load that locks.
    Locking,
    /// The same, but it will not wait for that lock.
    TryingLock,
    /// One statement that could have gone alone, but for a pooler or a request's settings.
    Statement,
}

/// Why a pack did not write all that it holds. Each number is a place among its commands.
pub(crate) enum Halt {
    Short(usize),
    Failed(Option<usize>, DbErr),
    /// It was stopped, perhaps after its commit.
    Doubtful(DbErr),
}

#[async_trait]
pub(crate) trait Driver: Send + Sync {
    async fn connect(&self, address: &Address<'_>, settings: &PoolSettings) -> Result<Link>;

    /// For a pool from elsewhere.
    async fn adopt(&self, connection: DatabaseConnection, settings: &PoolSettings) -> Result<Link>;

    /// Closes as many of the pool's connections as it has now, one by one.
    fn drain(&self, _connection: &DatabaseConnection) -> BoxFuture<'static, ()> {
        Box::pin(async {})
    }

    /// Whether the pool's server takes a new connection.
    async fn answers(&self, _connection: &DatabaseConnection) -> bool {
        true
    }

    /// A pool of one connection with the settings of `shared`, which is never replaced while it works.
    fn dedicated(&self, shared: &DatabaseConnection) -> DatabaseConnection;

    /// That of the server behind the connection.
    async fn syntax(&self, connection: &DatabaseConnection) -> Result<Box<dyn Syntax>, DbErr>;

    fn transaction(&self, purpose: Purpose) -> TransactionOptions;

    /// The same for a save on a [`Lease`].
    fn opening(&self, can: &Capabilities, purpose: Purpose) -> Opening;

    fn lease<'a>(&self, connection: &'a DatabaseConnection) -> BoxFuture<'a, Result<Lease, DbErr>>;

    /// If not, the commands of a pack go one by one.
    fn can_send_packs(&self) -> bool {
        true
    }

    /// Sends the statement that the syntax made of this pack, and returns what it was to read.
    async fn send_pack(
        &self,
        route: &Route,
        statement: Statement,
        pack: &Pack<'_>,
    ) -> Result<Vec<QueryResult>, Halt>;

    /// The cell as the engine returned it, of whatever kind.
    fn decode(&self, row: &QueryResult, index: usize) -> Result<Cell, BoxError>;

    /// A quick way for the commonest kinds. `None` unless it is NULL or needs no coercion, or is a UUID as 16 bytes.
    fn decode_plain(&self, row: &QueryResult, index: usize, kind: Kind) -> Option<Cell>;

    fn diagnose(&self, error: &dyn DatabaseError) -> Diagnosis;

    /// The live table, or `None` if there is none.
    async fn describe(&self, session: &Session<'_>, name: TableName<'_>) -> Result<Option<TableFacts>>;

    /// The tables and views that need no schema in front, by name.
    async fn list(&self, session: &Session<'_>) -> Result<Vec<Listed>>;

    /// Each column of the table that has a comment, with that.
    async fn comments(&self, _session: &Session<'_>, _table: TableName<'_>) -> Result<Vec<(String, String)>> {
        Ok(Vec::new())
    }

    /// For each table, a text that changes whenever its description does. It costs far less, and locks nothing.
    async fn stamps(&self, session: &Session<'_>, tables: &[TableName<'_>]) -> Result<Vec<String>>;

    /// The statement that sets these until the transaction ends. One with no value goes back to its default.
    fn set_locally(&self, _settings: &[(&str, Option<&str>)]) -> Result<Sql> {
        let message =
            "only PostgreSQL has row security, so this engine takes no `RequestSettings`; use a scope";
        Err(Error::Configuration(Fault::new(message)))
    }

    /// Where there are no locks of rows, makes sure that the transaction has the one lock.
    async fn lock_database(&self, _session: &Session<'_>, _table: &Table, _wait: Wait) -> Result<()> {
        Ok(())
    }

    /// Whether a foreign key that [`describe`](Self::describe) does not report leads to the table.
    async fn has_distant_referrers(&self, _session: &Session<'_>, _table: &TableId) -> Result<bool> {
        Ok(false)
    }

    /// The primary key and each index that covers every row. `None` for a view.
    async fn indexes(&self, session: &Session<'_>, table: TableName<'_>) -> Result<Option<Vec<IndexFacts>>>;

    /// The statement that would create the table, where changing a column means repeating its part of that.
    async fn definition(&self, _session: &Session<'_>, _table: TableName<'_>) -> Result<String> {
        Ok(String::new())
    }

    /// Whether an enum type of this name exists.
    async fn has_type(&self, _session: &Session<'_>, _name: &str) -> Result<bool> {
        Ok(true)
    }

    /// Takes each lock in turn, and holds it until the transaction ends.
    async fn lock_slots(&self, session: &Session<'_>, slots: &[LockSlot]) -> Result<()>;

    /// Fails if, in the caller's transaction, a read after a lock can be older than the lock.
    async fn require_fresh_reads(&self, _session: &Session<'_>) -> Result<()> {
        Ok(())
    }

    /// Each setting of the pool's connections under which data would be corrupted, with what it should be.
    async fn harmful_settings(&self, session: &Session<'_>) -> Result<Vec<&'static str>>;

    /// If the pool's connections would wait for a lock without end, the statement that sets this limit until
    /// a transaction ends.
    async fn limit_waits(&self, _session: &Session<'_>, _limit: Duration) -> Result<Option<String>> {
        Ok(None)
    }
}

/// The advice of each rule whose condition, an expression in SQL, does not hold.
async fn unmet(session: &Session<'_>, rules: &[(&str, &'static str)]) -> Result<Vec<&'static str>> {
    let mut sql = Sql::new("SELECT ");
    sql.list(", ", rules, |sql, (condition, _)| {
        _ = sql.push_all(["CASE WHEN ", condition, " THEN 1 ELSE 0 END"])
    });
    // The limit overrides any that the session has.
    sql.push(" LIMIT 1");
    let rows = session.query(sql, None).await?;
    let holds = |place| {
        rows.first().is_some_and(|row| session.driver().decode(row, place).is_ok_and(|it| it.to_count() == 1))
    };
    Ok(rules.iter().enumerate().filter(|(place, _)| !holds(*place)).map(|(_, (_, advice))| *advice).collect())
}

/// The driver of an engine, or an error that names the feature to turn on.
fn of(backend: DbBackend) -> Result<&'static dyn Driver> {
    match backend {
        #[cfg(feature = "sqlite")]
        DbBackend::Sqlite => Ok(&sqlite::SqliteDriver),
        #[cfg(feature = "postgres")]
        DbBackend::Postgres => Ok(&postgres::PostgresDriver),
        #[cfg(feature = "mysql")]
        DbBackend::MySql => Ok(&mysql::MySqlDriver),
        #[allow(unreachable_patterns, reason = "reachable when a driver is left out")]
        other => {
            let feature = format!("{other:?}").to_lowercase();
            Err(Error::Configuration(Fault::new(format!(
                "this build has no {other:?} driver; turn on the `{feature}` feature of holdfast"
            ))))
        }
    }
}

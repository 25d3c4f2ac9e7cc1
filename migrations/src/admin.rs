//! What a runner does differently on each engine.

mod mysql;
mod outliers;
mod postgres;
mod sqlite;
mod table;

use std::any::Any;

use holdfast_application::Result;
pub(crate) use outliers::Outlier;
pub(crate) use postgres::{SearchPath, putting_first};
use sea_orm_migration::sea_orm::{
    ConnectionTrait, DatabaseConnection, DatabaseExecutor, DbBackend, Statement, TryGetableMany,
};
use sea_orm_migration::{DbErr, async_trait};

pub(crate) use self::table::Table;
use crate::refusal;

pub(crate) fn of(backend: DbBackend) -> Result<&'static dyn Admin> {
    match backend {
        DbBackend::Sqlite => Ok(&sqlite::Sqlite),
        DbBackend::Postgres => Ok(&postgres::Postgres),
        DbBackend::MySql => Ok(&mysql::MySql),
        other => Err(refusal(format!("migrations do not run on {other:?}"))),
    }
}

/// The engine whose lexical rules apply.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Syntax {
    Sqlite,
    Postgres,
    MySql,
}

pub(crate) enum Attempt {
    /// The lock lasts as long as both the connection and this value, which a killed process loses.
    Locked(Box<dyn Any + Send + Sync>),
    /// Completes "the lock is held by ...".
    HeldBy(String),
}

/// A foreign key that was not enforced and does not hold.
pub(crate) struct BrokenKey {
    pub child: String,
    pub parent: String,
    pub flaw: Flaw,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Flaw {
    /// So many rows have no parent.
    Rows(i64),
    NoTable,
    /// The parent lacks the columns or their unique index, so no key of the child's can be checked.
    Unchecked {
        has_rows: bool,
    },
}

/// Locks, lists and clears a database in one engine's way. Each connection here is the runner's own.
#[async_trait::async_trait]
pub(crate) trait Admin: Send + Sync {
    /// As in a file's name.
    fn name(&self) -> &'static str;

    fn syntax(&self) -> Syntax;

    fn rolls_back_ddl(&self) -> bool {
        true
    }

    /// It does not wait: a waiting statement would hold a snapshot, for which `CREATE INDEX
    /// CONCURRENTLY` waits in turn. Each `schema` has a lock of its own.
    async fn try_lock(&self, connection: &DatabaseConnection, schema: Option<&str>)
    -> Result<Attempt, DbErr>;

    /// False if the connection has been replaced since it took the lock.
    async fn holds_lock(&self, connection: &DatabaseExecutor<'_>) -> Result<bool, DbErr>;

    /// The statements that put the connection as each migration finds it, whatever the last one set.
    async fn settings(&self, connection: &DatabaseConnection) -> Result<Vec<String>, DbErr>;

    /// The query that lists the tables of a schema, or else of the connection's.
    fn listing(&self, schema: Option<&str>) -> Statement;

    /// The query that lists a table's columns.
    fn columns(&self, table: &Table) -> Statement;

    /// What `CAST` calls text.
    fn text_type(&self) -> &'static str {
        "text"
    }

    /// The statements that drop all there is in a schema, or else in the connection's.
    async fn clearing(
        &self,
        connection: &DatabaseConnection,
        schema: Option<&str>,
    ) -> Result<Vec<String>, DbErr>;

    /// Each schema that a migration could create, with whether it is the connection's.
    async fn schemas(&self, _connection: &DatabaseConnection) -> Result<Vec<(String, bool)>, DbErr> {
        Ok(Vec::new())
    }

    /// The statements that drop what a migration created outside its schema. None on MySQL, where that is
    /// in another database: perhaps the very one that this is a copy of, history and all.
    fn dropping(&self, _outlier: &Outlier) -> Vec<String> {
        Vec::new()
    }

    async fn broken_keys(&self, _connection: &DatabaseExecutor<'_>) -> Result<Vec<BrokenKey>, DbErr> {
        Ok(Vec::new())
    }
}

/// Those of the connection's schema.
pub(crate) async fn tables(
    admin: &dyn Admin,
    connection: &impl ConnectionTrait,
) -> Result<Vec<String>, DbErr> {
    tables_in(admin, connection, None).await
}

pub(crate) async fn tables_in(
    admin: &dyn Admin,
    connection: &impl ConnectionTrait,
    schema: Option<&str>,
) -> Result<Vec<String>, DbErr> {
    names(connection, admin.listing(schema)).await
}

pub(crate) async fn columns(
    admin: &dyn Admin,
    connection: &impl ConnectionTrait,
    table: &Table,
) -> Result<Vec<String>, DbErr> {
    names(connection, admin.columns(table)).await
}

async fn names(connection: &impl ConnectionTrait, query: Statement) -> Result<Vec<String>, DbErr> {
    Ok(bound_rows::<(String,)>(connection, query).await?.into_iter().map(|(name,)| name).collect())
}

async fn rows<T: TryGetableMany>(connection: &impl ConnectionTrait, query: &str) -> Result<Vec<T>, DbErr> {
    bound_rows(connection, Statement::from_string(connection.get_database_backend(), query)).await
}

async fn bound_rows<T: TryGetableMany>(
    connection: &impl ConnectionTrait,
    query: Statement,
) -> Result<Vec<T>, DbErr> {
    connection.query_all_raw(query).await?.iter().map(|row| row.try_get_many_by_index()).collect()
}

/// The rows of a query that has one column of text, without its NULLs.
async fn texts(connection: &impl ConnectionTrait, query: &str) -> Result<Vec<String>, DbErr> {
    Ok(rows::<(Option<String>,)>(connection, query).await?.into_iter().filter_map(|(text,)| text).collect())
}

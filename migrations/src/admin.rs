//! What a runner does differently on each engine.

mod mysql;
mod postgres;
mod sqlite;

use std::any::Any;

use holdfast_application::Result;
use sea_orm_migration::sea_orm::{
    ConnectionTrait, DatabaseConnection, DatabaseExecutor, DbBackend, Statement, TryGetableMany,
};
use sea_orm_migration::{DbErr, async_trait};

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
    /// CONCURRENTLY` waits in turn.
    async fn try_lock(&self, connection: &DatabaseConnection) -> Result<Attempt, DbErr>;

    /// False if the connection has been replaced since it took the lock.
    async fn holds_lock(&self, connection: &DatabaseExecutor<'_>) -> Result<bool, DbErr>;

    /// The statements that put the connection as each migration finds it, whatever the last one set.
    async fn settings(&self, connection: &DatabaseConnection) -> Result<Vec<String>, DbErr>;

    /// The query that lists the tables of the connection's schema.
    fn listing(&self) -> String;

    /// The statements that drop all there is in the connection's schema.
    async fn clearing(&self, connection: &DatabaseConnection) -> Result<Vec<String>, DbErr>;

    /// Each foreign key that was not enforced and no longer holds, with how many rows break it.
    async fn broken_keys(&self, _connection: &DatabaseExecutor<'_>) -> Result<Vec<(String, i64)>, DbErr> {
        Ok(Vec::new())
    }
}

/// Those of the connection's schema.
pub(crate) async fn tables(
    admin: &dyn Admin,
    connection: &impl ConnectionTrait,
) -> Result<Vec<String>, DbErr> {
    texts(connection, &admin.listing()).await
}

async fn rows<T: TryGetableMany>(connection: &impl ConnectionTrait, query: &str) -> Result<Vec<T>, DbErr> {
    let rows =
        connection.query_all_raw(Statement::from_string(connection.get_database_backend(), query)).await?;
    rows.iter().map(|row| row.try_get_many_by_index()).collect()
}

/// The rows of a query that has one column of text, without its NULLs.
async fn texts(connection: &impl ConnectionTrait, query: &str) -> Result<Vec<String>, DbErr> {
    Ok(rows::<(Option<String>,)>(connection, query).await?.into_iter().filter_map(|(text,)| text).collect())
}

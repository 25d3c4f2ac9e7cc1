//! The driver of SQLite.

mod catalog;
mod definition;
mod listing;

use std::collections::BTreeMap;
use std::str::FromStr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use holdfast_application::Result;
use holdfast_application::backend::{LockSlot, Wait};
use holdfast_application::telemetry::Server;
use holdfast_domain::BoxError;
use sea_orm::{DatabaseConnection, DbErr, QueryResult, SqliteTransactionMode, Statement, TransactionOptions};
use sqlx::error::DatabaseError;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode};
use sqlx::{Decode, Row, TypeInfo, ValueRef};
use tracing::level_filters::LevelFilter;
use uuid::Uuid;

use super::connect::dedicated;
use super::failure::status_code;
use crate::catalog::{Capabilities, IndexFacts, Listed, Table, TableFacts};
use crate::driver::{
    Address, Beacon, Diagnosis, Driver, Halt, Lease, Link, Mode, Opener, Opening, PoolSettings, Purpose,
    Route, Session, UniqueKeyName,
};
use crate::mapping::TableName;
use crate::sql::{Pack, Sql, Sqlite, Syntax};
use crate::value::{Cell, Kind};

/// What a pool from elsewhere must keep to.
const NEEDED: [(&str, &str); 4] = [
    ("(SELECT * FROM pragma_foreign_keys)", "`foreign_keys` to be on"),
    (
        "(SELECT * FROM pragma_journal_mode) <> 'off'",
        "a `journal_mode` other than OFF, which cannot roll back",
    ),
    ("NOT (SELECT * FROM pragma_read_uncommitted)", "`read_uncommitted` to be off"),
    ("NOT (SELECT * FROM pragma_ignore_check_constraints)", "`ignore_check_constraints` to be off"),
];

pub(super) struct SqliteDriver;

#[async_trait]
impl Driver for SqliteDriver {
    async fn connect(&self, address: &Address<'_>, settings: &PoolSettings) -> Result<Link> {
        let url = address.url();
        let mut options = SqliteConnectOptions::from_str(url).map_err(|error| address.malformed(error))?;
        options = options.foreign_keys(true).busy_timeout(settings.lock_timeout);
        let mut pool = settings.pool::<sqlx::Sqlite>();
        let file = options.get_filename();
        // A file that is yet to be created is an empty database.
        let is_to_come = !file.exists()
            && file.parent().is_some_and(|folder| folder.as_os_str().is_empty() || folder.is_dir());
        if settings.mode == Mode::Inspecting && is_to_come {
            options = options.in_memory(true);
            pool = pool.min_connections(0).max_connections(1);
        } else if url.contains(":memory:") || url.contains("mode=memory") {
            // The database lives only as long as its connection.
            pool = pool.min_connections(0).max_connections(1).idle_timeout(None).max_lifetime(None);
        } else if settings.mode == Mode::Working && !url.contains("mode=ro") && !url.contains("immutable=") {
            options = options.create_if_missing(!url.contains("mode=rw") || url.contains("mode=rwc"));
            options = options.journal_mode(SqliteJournalMode::Wal);
        }
        let beacon = Arc::new(Beacon::fixed(server()));
        // Switching to WAL ignores the busy timeout, and several processes may try it at once.
        let started = Instant::now();
        loop {
            match pool.clone().connect_with(options.clone()).await {
                Err(sqlx::Error::Database(error))
                    if matches!(self.diagnose(&*error), Diagnosis::Contention)
                        && started.elapsed() < settings.lock_timeout =>
                {
                    tokio::time::sleep(Duration::from_millis(fastrand::u64(1..20))).await;
                }
                opened => {
                    let advice =
                        "check that its folder exists and is writable, and that the file is a database";
                    let opened = opened.map_err(|error| address.unreachable(advice, error))?;
                    return Ok(Link::opened(opened.into(), &Self, beacon));
                }
            }
        }
    }

    async fn adopt(&self, connection: DatabaseConnection, _: &PoolSettings) -> Result<Link> {
        Ok(Link::adopted(connection, &Self, server()))
    }

    fn dedicated(&self, shared: &DatabaseConnection) -> DatabaseConnection {
        dedicated(shared.get_sqlite_connection_pool()).into()
    }

    async fn list(&self, session: &Session<'_>) -> Result<Vec<Listed>> {
        listing::list(session).await
    }

    async fn describe(&self, session: &Session<'_>, name: TableName<'_>) -> Result<Option<TableFacts>> {
        catalog::describe(session, name).await
    }

    /// Each database has one count of changes for all its tables.
    async fn stamps(&self, session: &Session<'_>, tables: &[TableName<'_>]) -> Result<Vec<String>> {
        let mut counts = BTreeMap::from_iter(tables.iter().map(|table| (table.schema, String::new())));
        for (schema, count) in &mut counts {
            let pragma =
                Sql::new(format!("PRAGMA {}.schema_version", session.can().quote(schema.unwrap_or("main"))));
            *count = session.read::<(i64,)>(pragma).await?.pop().unwrap_or_default().0.to_string();
        }
        Ok(tables.iter().map(|table| counts[&table.schema].clone()).collect())
    }

    /// A write takes it, also one of no row. A transaction that has read does not wait for it.
    async fn lock_database(&self, session: &Session<'_>, table: &Table, wait: Wait) -> Result<()> {
        if wait == Wait::Skip {
            session.query(Sql::statement(["SELECT 1 FROM ", &table.quoted, " LIMIT 1"]), Some(table)).await?;
        }
        if wait == Wait::Skip || session.route().opener() == Opener::User {
            session.execute(Sql::statement(["DELETE FROM ", &table.quoted, " WHERE 0"]), Some(table)).await?;
        }
        Ok(())
    }

    fn diagnose(&self, error: &dyn DatabaseError) -> Diagnosis {
        let code = error.code().and_then(|code| code.parse::<u32>().ok()).unwrap_or_default();
        let message = error.message();
        match code {
            1555 | 2067 => Diagnosis::Unique(match message.split_once(": ") {
                Some((_, index)) if index.starts_with("index '") => {
                    UniqueKeyName::Index(index.trim_start_matches("index ").trim_matches('\'').to_owned())
                }
                listed => UniqueKeyName::Columns(
                    (listed.map_or("", |(_, columns)| columns).split(", "))
                        .filter_map(|column| Some(column.split_once('.')?.1.to_owned()))
                        .collect(),
                ),
            }),
            // `ON DELETE RESTRICT` is reported as a trigger.
            787 | 1811 if message.contains("FOREIGN KEY") => Diagnosis::ForeignKey(None),
            // A check that has no name is reported by its expression.
            275 => Diagnosis::Check(
                (message.split_once("failed: ").map(|(_, name)| name.to_owned()))
                    .filter(|name| name.chars().all(|letter| letter.is_alphanumeric() || letter == '_')),
            ),
            1299 => Diagnosis::Check(None),
            _ if matches!(code & 0xff, 5 | 6) => Diagnosis::Contention,
            _ if code & 0xff == 8 => Diagnosis::ReadOnly,
            _ if matches!(code & 0xff, 3 | 23) => Diagnosis::Denied,
            9 => Diagnosis::Stopped,
            _ if message.starts_with("no such ") || message.contains("has no column named") => {
                Diagnosis::Missing
            }
            _ => Diagnosis::Other,
        }
    }

    async fn harmful_settings(&self, session: &Session<'_>) -> Result<Vec<&'static str>> {
        super::unmet(session, &NEEDED).await
    }

    fn transaction(&self, purpose: Purpose) -> TransactionOptions {
        // A deferred transaction fails at once, without waiting, when another writer overtakes it.
        let waits = !matches!(purpose, Purpose::Snapshot | Purpose::TryingLock);
        let mode = waits.then_some(SqliteTransactionMode::Immediate);
        TransactionOptions { sqlite_transaction_mode: mode, ..TransactionOptions::default() }
    }

    fn opening(&self, _: &Capabilities, _: Purpose) -> Opening {
        Opening { alone: "BEGIN IMMEDIATE", around: Some(["BEGIN IMMEDIATE; ", ""]) }
    }

    fn lease<'a>(&self, connection: &'a DatabaseConnection) -> BoxFuture<'a, Result<Lease, DbErr>> {
        Lease::from(connection.get_sqlite_connection_pool())
    }

    /// The transaction already holds the database's one write lock, or fails if it is overtaken.
    async fn lock_slots(&self, _: &Session<'_>, _: &[LockSlot]) -> Result<()> {
        Ok(())
    }

    fn decode(&self, row: &QueryResult, index: usize) -> Result<Cell, BoxError> {
        let row = row.try_as_sqlite_row().ok_or("not a SQLite row")?;
        let value = row.try_get_raw(index)?;
        if value.is_null() {
            return Ok(Cell::Null);
        }
        Ok(match value.type_info().name() {
            "INTEGER" => Cell::Int(row.try_get_unchecked::<i64, _>(index)?.into()),
            "REAL" => Cell::Float(row.try_get_unchecked(index)?),
            "TEXT" => Cell::Text(row.try_get_unchecked(index)?),
            _ => Cell::Bytes(row.try_get_unchecked(index)?),
        })
    }

    fn decode_plain(&self, row: &QueryResult, index: usize, kind: Kind) -> Option<Cell> {
        let value = row.try_as_sqlite_row()?.try_get_raw(index).ok()?;
        if value.is_null() {
            return (kind != Kind::Other).then_some(Cell::Null);
        }
        let stored = value.type_info().into_owned();
        Some(match (kind, stored.name()) {
            (Kind::Int, "INTEGER") => Cell::Int(<i64 as Decode<sqlx::Sqlite>>::decode(value).ok()?.into()),
            (Kind::Text, "TEXT") => Cell::Text(Decode::<sqlx::Sqlite>::decode(value).ok()?),
            (Kind::Uuid, "BLOB") => {
                Cell::Uuid(Uuid::from_slice(<&[u8] as Decode<sqlx::Sqlite>>::decode(value).ok()?).ok()?)
            }
            _ => return None,
        })
    }

    async fn indexes(&self, session: &Session<'_>, table: TableName<'_>) -> Result<Option<Vec<IndexFacts>>> {
        catalog::indexes(session, table).await
    }

    async fn syntax(&self, _: &DatabaseConnection) -> Result<Box<dyn Syntax>, DbErr> {
        Ok(Box::new(Sqlite(Capabilities::SQLITE)))
    }

    /// A pack is read as a stream, for which sea-orm traces the statement with its values.
    fn can_send_packs(&self) -> bool {
        LevelFilter::current() < LevelFilter::TRACE && log::max_level() < log::LevelFilter::Trace
    }

    async fn send_pack(
        &self,
        route: &Route,
        statement: Statement,
        Pack { commands, .. }: &Pack<'_>,
    ) -> Result<Vec<QueryResult>, Halt> {
        let counts = route.query_until_error(statement).await.map_err(|error| Halt::Failed(None, error))?;
        for (place, (count, command)) in counts.into_iter().zip(commands).enumerate() {
            let count = count.and_then(|row| row.try_get_by_index::<i64>(0));
            let count = count.map_err(|error| Halt::Failed(Some(place), error))?;
            if command.is_counted && count < command.rows as i64 {
                return Err(Halt::Short(place));
            }
        }
        Ok(Vec::new())
    }
}

fn server() -> Server {
    Server { system: Capabilities::SQLITE.system, namespace: Some("main".into()), address: None, status_code }
}

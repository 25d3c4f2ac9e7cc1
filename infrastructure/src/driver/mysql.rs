//! The driver of MySQL and MariaDB.

mod catalog;
mod connect;
mod constraints;
mod listing;
mod settings;
mod stamps;
mod types;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use holdfast_application::backend::LockSlot;
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::BoxError;
use sea_orm::{
    AccessMode, ConnectionTrait, DatabaseConnection, DbBackend, DbErr, IsolationLevel, QueryResult,
    Statement, TransactionOptions,
};
use sqlx::error::DatabaseError;
use sqlx::mysql::MySqlDatabaseError;
use sqlx::{Decode, Row, Type, TypeInfo, ValueRef};
use uuid::Uuid;

use super::connect::{answers, dedicated, drain};
use super::failure::{answer, unmarked};
use crate::catalog::{Capabilities, IndexFacts, Listed, Packing, TableFacts, TableId};
use crate::driver::{
    Address, Diagnosis, Driver, Halt, Lease, Link, Opener, Opening, PoolSettings, Purpose, Route, Session,
    UniqueKeyName,
};
use crate::mapping::TableName;
use crate::sql::{MySql, Pack, Sql, Syntax};
use crate::value::{Cell, Kind};

pub(super) struct MySqlDriver;

#[async_trait]
impl Driver for MySqlDriver {
    async fn connect(&self, address: &Address<'_>, settings: &PoolSettings) -> Result<Link> {
        connect::open(address, settings).await
    }

    async fn adopt(&self, connection: DatabaseConnection, _: &PoolSettings) -> Result<Link> {
        let server = connect::server(&connection.get_mysql_connection_pool().connect_options());
        Ok(Link::adopted(connection, &Self, server))
    }

    fn drain(&self, connection: &DatabaseConnection) -> BoxFuture<'static, ()> {
        drain(connection.get_mysql_connection_pool())
    }

    async fn answers(&self, connection: &DatabaseConnection) -> bool {
        answers(connection.get_mysql_connection_pool()).await
    }

    fn dedicated(&self, shared: &DatabaseConnection) -> DatabaseConnection {
        dedicated(shared.get_mysql_connection_pool()).into()
    }

    async fn list(&self, session: &Session<'_>) -> Result<Vec<Listed>> {
        listing::list(session).await
    }

    async fn comments(&self, session: &Session<'_>, table: TableName<'_>) -> Result<Vec<(String, String)>> {
        listing::comments(session, table).await
    }

    async fn describe(&self, session: &Session<'_>, name: TableName<'_>) -> Result<Option<TableFacts>> {
        catalog::describe(session, name).await
    }

    async fn stamps(&self, session: &Session<'_>, tables: &[TableName<'_>]) -> Result<Vec<String>> {
        stamps::read(session, tables).await
    }

    fn diagnose(&self, error: &dyn DatabaseError) -> Diagnosis {
        match error.try_downcast_ref::<MySqlDatabaseError>().map_or(0, MySqlDatabaseError::number) {
            1062 | 1586 => {
                // "Duplicate entry '..' for key 'name'", where MySQL puts the table before the name.
                let key = unmarked(error.message())
                    .1
                    .rsplit_once(" for key '")
                    .map_or("", |(_, key)| key.trim_end_matches('\''));
                Diagnosis::Unique(UniqueKeyName::Index(
                    key.split_once('.').map_or(key, |(_, key)| key).to_owned(),
                ))
            }
            // A cascade led to a duplicate in another table.
            1761 | 1762 => Diagnosis::Unique(UniqueKeyName::Index(String::new())),
            1216 | 1217 | 1451 | 1452 => Diagnosis::ForeignKey(constraint_name(error.message())),
            1048 | 1364 => Diagnosis::Check(None),
            3819 | 4025 => Diagnosis::Check(constraint_name(error.message())),
            1210 | 1267 | 1270 | 1271 | 1292 | 1300 | 1525 | 3854 | 3988 | 4078 | 4079 => Diagnosis::Mistyped,
            1020 | 1205 | 1213 | 1412 | 1615 | 3058 | 3101 | 3572 => Diagnosis::Contention,
            // 1290 is for any option of the server's that is in the way.
            1290 if error.message().replace('_', "-").contains("read-only") => Diagnosis::Demoted,
            1792 | 1836 => Diagnosis::Demoted,
            1044 | 1142 | 1143 | 1227 | 1370 => Diagnosis::Denied,
            1317 | 1969 | 3024 => Diagnosis::Stopped,
            1054 | 1146 => Diagnosis::Missing,
            1053 | 1927 | 4031 => Diagnosis::Disconnected,
            _ => Diagnosis::Other,
        }
    }

    async fn harmful_settings(&self, session: &Session<'_>) -> Result<Vec<&'static str>> {
        super::unmet(session, &settings::NEEDED).await
    }

    /// A write keeps the server's isolation. Its snapshot is fixed by its first plain read, and a
    /// save makes none before it holds every lock.
    fn transaction(&self, purpose: Purpose) -> TransactionOptions {
        let (isolation_level, access_mode) = match purpose {
            Purpose::Snapshot => (Some(IsolationLevel::RepeatableRead), Some(AccessMode::ReadOnly)),
            Purpose::Interactive | Purpose::Locking | Purpose::TryingLock => {
                (Some(IsolationLevel::ReadCommitted), None)
            }
            Purpose::Write | Purpose::LockAndCompare | Purpose::Statement => (None, None),
        };
        TransactionOptions { isolation_level, access_mode, ..TransactionOptions::default() }
    }

    fn opening(&self, can: &Capabilities, purpose: Purpose) -> Opening {
        if purpose == Purpose::Locking {
            return Opening { alone: "SET TRANSACTION ISOLATION LEVEL READ COMMITTED; BEGIN", around: None };
        }
        let around =
            (can.packing == Packing::Sequence).then_some(["BEGIN NOT ATOMIC START TRANSACTION; ", "; END"]);
        Opening { alone: "BEGIN", around }
    }

    fn lease<'a>(&self, connection: &'a DatabaseConnection) -> BoxFuture<'a, Result<Lease, DbErr>> {
        Lease::from(connection.get_mysql_connection_pool())
    }

    /// Named locks span the server and belong to the connection, so they are freed after the commit.
    async fn lock_slots(&self, session: &Session<'_>, slots: &[LockSlot]) -> Result<()> {
        if session.route().opener() == Opener::User {
            return Err(Error::Usage(Fault::new(
                "on MySQL a rule's lock cannot be tied to a transaction that was joined; open it with `store.begin()`",
            )));
        }
        session.route().on_open(|open| open.unlock = Some("DO RELEASE_ALL_LOCKS()")).await;
        let seconds = session.pool().lock_timeout.as_secs_f64().ceil();
        // `AND` stops at the first wait that runs out.
        let mut sql = Sql::new("SELECT CASE WHEN ");
        sql.list(" AND ", slots, |sql, slot| {
            sql.push("GET_LOCK(CONCAT('holdfast.', CRC32(DATABASE()), '.', ")
                .bind(slot.number())
                .push("), ")
                .bind(seconds)
                .push(") = 1");
        });
        sql.push(" THEN 'held' END");
        match session.read::<(Option<String>,)>(sql).await?.pop() {
            Some((Some(_),)) => Ok(()),
            _ => Err(Error::Contention(Fault::new(
                "another save held a rule's lock too long; nothing was saved, so try again",
            ))),
        }
    }

    fn decode(&self, row: &QueryResult, index: usize) -> Result<Cell, BoxError> {
        let row = row.try_as_mysql_row().ok_or("not a MySQL row")?;
        let value = row.try_get_raw(index)?;
        if value.is_null() {
            return Ok(Cell::Null);
        }
        Ok(match value.type_info().name() {
            // The driver calls any `tinyint(1)` so, with or without a sign.
            "BOOLEAN" if <u8 as Type<sqlx::MySql>>::compatible(&value.type_info()) => {
                Cell::Int(row.try_get_unchecked::<u64, _>(index)?.into())
            }
            "BOOLEAN" | "TINYINT" | "SMALLINT" | "MEDIUMINT" | "INT" | "BIGINT" => {
                Cell::Int(row.try_get_unchecked::<i64, _>(index)?.into())
            }
            name if name.ends_with("UNSIGNED") || name == "BIT" || name == "YEAR" => {
                Cell::Int(row.try_get_unchecked::<u64, _>(index)?.into())
            }
            "FLOAT" => Cell::Float(row.try_get_unchecked::<f32, _>(index)?.into()),
            "DOUBLE" => Cell::Float(row.try_get_unchecked(index)?),
            "DATE" => Cell::Date(row.try_get_unchecked(index)?),
            "TIME" => Cell::Time(row.try_get_unchecked(index)?),
            "DATETIME" | "TIMESTAMP" => Cell::DateTime(row.try_get_unchecked(index)?),
            _ => Cell::Bytes(row.try_get_unchecked(index)?),
        })
    }

    fn decode_plain(&self, row: &QueryResult, index: usize, kind: Kind) -> Option<Cell> {
        let value = row.try_as_mysql_row()?.try_get_raw(index).ok()?;
        if value.is_null() {
            return (kind != Kind::Other).then_some(Cell::Null);
        }
        let bytes = |value| <&[u8] as Decode<sqlx::MySql>>::decode(value).ok();
        let stored = value.type_info().into_owned();
        Some(match (kind, stored.name()) {
            (Kind::Int, "INT" | "BIGINT") => {
                Cell::Int(<i64 as Decode<sqlx::MySql>>::decode(value).ok()?.into())
            }
            (Kind::Text, "VARCHAR" | "TEXT") => Cell::Text(str::from_utf8(bytes(value)?).ok()?.into()),
            (Kind::Uuid, "BINARY" | "VARBINARY") => Cell::Uuid(Uuid::from_slice(bytes(value)?).ok()?),
            _ => return None,
        })
    }

    async fn indexes(&self, session: &Session<'_>, table: TableName<'_>) -> Result<Option<Vec<IndexFacts>>> {
        catalog::indexes(session, table).await
    }

    async fn has_distant_referrers(&self, session: &Session<'_>, table: &TableId) -> Result<bool> {
        constraints::has_distant_referrers(session, table).await
    }

    async fn definition(&self, session: &Session<'_>, table: TableName<'_>) -> Result<String> {
        let show = Sql::new(format!("SHOW CREATE TABLE {}", session.can().quote_table(table)));
        Ok(session.read::<(String, String)>(show).await?.pop().unwrap_or_default().1)
    }

    async fn syntax(&self, connection: &DatabaseConnection) -> Result<Box<dyn Syntax>, DbErr> {
        let ask = Statement::from_string(DbBackend::MySql, "SELECT CAST(VERSION() AS CHAR)");
        let version =
            connection.query_one_raw(ask).await?.map(|row| row.try_get_by_index::<String>(0)).transpose()?;
        let is_mariadb = version.is_some_and(|version| version.contains("MariaDB"));
        Ok(Box::new(MySql(if is_mariadb { Capabilities::MARIADB } else { Capabilities::MYSQL })))
    }

    async fn send_pack(
        &self,
        route: &Route,
        statement: Statement,
        pack: &Pack<'_>,
    ) -> Result<Vec<QueryResult>, Halt> {
        let Err(error) = route.query_all(statement).await else { return Ok(Vec::new()) };
        let is_stopped = answer(&error).is_some_and(|it| matches!(self.diagnose(it), Diagnosis::Stopped));
        if pack.commits && is_stopped && !is_in_transaction(route).await {
            return Err(Halt::Doubtful(error));
        }
        let place = answer(&error).and_then(|answer| unmarked(answer.message()).0);
        let is_short =
            answer(&error).is_some_and(|answer| answer.code().as_deref() == Some(MySql::ROW_IS_GONE));
        Err(if is_short { Halt::Short(place.unwrap_or(0)) } else { Halt::Failed(place, error) })
    }
}

/// `false` also if it cannot tell.
async fn is_in_transaction(route: &Route) -> bool {
    let ask = Statement::from_string(DbBackend::MySql, "SELECT 1 FROM DUAL WHERE @@in_transaction");
    route.query_one(ask).await.is_ok_and(|row| row.is_some())
}

/// The messages have it as "CONSTRAINT `name` FOREIGN KEY", "CONSTRAINT `name` failed" or "constraint 'name' is violated".
fn constraint_name(message: &str) -> Option<String> {
    [
        ("CONSTRAINT `", "` F"),
        ("CONSTRAINT \"", "\" F"),
        ("CONSTRAINT `", "` failed"),
        ("constraint '", "' is violated"),
    ]
    .into_iter()
    .find_map(|(before, after)| Some(message.split_once(before)?.1.split_once(after)?.0.replace("``", "`")))
}

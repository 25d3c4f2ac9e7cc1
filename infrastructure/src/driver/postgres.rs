//! The driver of PostgreSQL.

mod catalog;
mod connect;
mod hosts;
mod listing;
mod pooler;
mod settings;
mod stamps;
mod target;
mod types;

use std::time::Duration;

use async_trait::async_trait;
use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use futures_util::future::BoxFuture;
use holdfast_application::backend::LockSlot;
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::BoxError;
use sea_orm::sea_query::ArrayType;
use sea_orm::{
    AccessMode, DatabaseConnection, DbErr, IsolationLevel, QueryResult, Statement, TransactionOptions, Value,
};
use sqlx::error::DatabaseError;
use sqlx::postgres::{PgDatabaseError, PgSeverity, PgValueFormat};
use sqlx::{Row, TypeInfo, ValueRef};
use uuid::Uuid;

use super::connect::{answers, dedicated, drain};
use super::failure::{answer, unmarked};
use crate::catalog::{Capabilities, IndexFacts, Listed, TableFacts};
use crate::driver::{
    Address, Diagnosis, Driver, Halt, Lease, Link, Opener, Opening, PoolSettings, Purpose, Route, Session,
    UniqueKeyName,
};
use crate::mapping::TableName;
use crate::sql::{Command, PLACE_MARK, Pack, Postgres, Sql, Syntax, Verb};
use crate::value::{Cell, Kind};

/// The numbers of built-in types, which never change.
mod oid {
    pub const INT8: u32 = 20;
    pub const INT4: u32 = 23;
    pub const TEXT: u32 = 25;
    pub const VARCHAR: u32 = 1043;
    pub const UUID: u32 = 2950;
}

pub(super) struct PostgresDriver;

#[async_trait]
impl Driver for PostgresDriver {
    async fn connect(&self, address: &Address<'_>, settings: &PoolSettings) -> Result<Link> {
        connect::open(address, settings).await
    }

    async fn adopt(&self, connection: DatabaseConnection, settings: &PoolSettings) -> Result<Link> {
        connect::adopt(connection, settings).await
    }

    fn drain(&self, connection: &DatabaseConnection) -> BoxFuture<'static, ()> {
        drain(connection.get_postgres_connection_pool())
    }

    async fn answers(&self, connection: &DatabaseConnection) -> bool {
        answers(connection.get_postgres_connection_pool()).await
    }

    fn dedicated(&self, shared: &DatabaseConnection) -> DatabaseConnection {
        dedicated(shared.get_postgres_connection_pool()).into()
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

    fn set_locally(&self, settings: &[(&str, Option<&str>)]) -> Result<Sql> {
        settings::for_request(settings)
    }

    fn diagnose(&self, error: &dyn DatabaseError) -> Diagnosis {
        // These end the session, perhaps after its commit has reached the log.
        let answer = error.try_downcast_ref::<PgDatabaseError>();
        if matches!(answer.map(PgDatabaseError::severity), Some(PgSeverity::Fatal | PgSeverity::Panic)) {
            return Diagnosis::Disconnected;
        }
        match error.code().as_deref().unwrap_or_default() {
            "23505" => {
                Diagnosis::Unique(UniqueKeyName::Index(error.constraint().unwrap_or_default().to_owned()))
            }
            "23503" | "23001" => Diagnosis::ForeignKey(error.constraint().map(str::to_owned)),
            "23502" | "23514" | "23P01" => Diagnosis::Check(error.constraint().map(str::to_owned)),
            "40001" | "40P01" | "55P03" => Diagnosis::Contention,
            "0A000" if answer.and_then(PgDatabaseError::routine) == Some("RevalidateCachedQuery") => {
                Diagnosis::Altered
            }
            "26000" if answer.and_then(PgDatabaseError::routine) == Some("exec_bind_message") => {
                Diagnosis::Unprepared
            }
            "25006" => Diagnosis::Demoted,
            "42501" => Diagnosis::Denied,
            "57014" => Diagnosis::Stopped,
            // A value of the type `regclass` names no table.
            "42P01" if answer.and_then(PgDatabaseError::routine) == Some("RangeVarGetRelidExtended") => {
                Diagnosis::Mistyped
            }
            // A value is not in the syntax of its type, such as `ltree`. A fault in a statement has a position.
            "42601" if answer.is_some_and(|answer| answer.position().is_none()) => Diagnosis::Mistyped,
            "42P01" | "42703" => Diagnosis::Missing,
            code if code.starts_with("08") || code.starts_with("57P") => Diagnosis::Disconnected,
            "42725" | "42804" | "42846" | "42883" => Diagnosis::Mistyped,
            code if code.starts_with("22") => Diagnosis::Mistyped,
            _ => Diagnosis::Other,
        }
    }

    fn transaction(&self, purpose: Purpose) -> TransactionOptions {
        let (isolation_level, access_mode) = match purpose {
            Purpose::Snapshot => (Some(IsolationLevel::RepeatableRead), Some(AccessMode::ReadOnly)),
            Purpose::LockAndCompare | Purpose::Interactive | Purpose::Locking | Purpose::TryingLock => {
                (Some(IsolationLevel::ReadCommitted), None)
            }
            Purpose::Write | Purpose::Statement => (None, None),
        };
        TransactionOptions { isolation_level, access_mode, ..TransactionOptions::default() }
    }

    fn opening(&self, _: &Capabilities, purpose: Purpose) -> Opening {
        let reads = purpose != Purpose::Write;
        Opening { alone: if reads { "BEGIN ISOLATION LEVEL READ COMMITTED" } else { "BEGIN" }, around: None }
    }

    fn lease<'a>(&self, connection: &'a DatabaseConnection) -> BoxFuture<'a, Result<Lease, DbErr>> {
        Lease::from(connection.get_postgres_connection_pool())
    }

    async fn harmful_settings(&self, session: &Session<'_>) -> Result<Vec<&'static str>> {
        super::unmet(session, &settings::NEEDED).await
    }

    async fn limit_waits(&self, session: &Session<'_>, limit: Duration) -> Result<Option<String>> {
        let unlimited =
            session.read::<(bool,)>(Sql::new("SELECT current_setting('lock_timeout') = '0'")).await?;
        Ok((unlimited == [(true,)]).then(|| format!("SET LOCAL lock_timeout = {}", limit.as_millis())))
    }

    async fn require_fresh_reads(&self, session: &Session<'_>) -> Result<()> {
        let level =
            session.read::<(String,)>(Sql::new("SELECT current_setting('transaction_isolation')")).await?;
        if level.iter().all(|(level,)| level.starts_with("read ")) {
            return Ok(());
        }
        Err(Error::Usage(Fault::new(
            "this transaction's snapshot would hide other writers' changes, which a rule's lock or an aggregate \
             with no version column has to see; use READ COMMITTED",
        )))
    }

    /// Advisory locks span the database, so the schema is part of the key.
    async fn lock_slots(&self, session: &Session<'_>, slots: &[LockSlot]) -> Result<()> {
        if session.route().opener() == Opener::User {
            self.require_fresh_reads(session).await?;
        }
        let slots = slots.iter().map(|slot| i32::from(slot.number()).into()).collect();
        let mut sql = Sql::new(
            "SELECT count(pg_advisory_xact_lock(hashtext(concat('holdfast.', current_schema())), slot)) FROM unnest(",
        );
        sql.bind(Value::Array(ArrayType::Int, Some(Box::new(slots)))).push(") AS slot");
        session.query(sql, None).await.map(drop)
    }

    fn decode(&self, row: &QueryResult, index: usize) -> Result<Cell, BoxError> {
        let row = row.try_as_pg_row().ok_or("not a PostgreSQL row")?;
        let value = row.try_get_raw(index)?;
        if value.is_null() {
            return Ok(Cell::Null);
        }
        // The driver's own date decoding panics on `infinity`.
        let since_2000 = |elapsed: TimeDelta| -> Result<NaiveDateTime, BoxError> {
            let epoch = NaiveDate::from_ymd_opt(2000, 1, 1).map(NaiveDateTime::from);
            Ok(epoch
                .and_then(|epoch| epoch.checked_add_signed(elapsed))
                .ok_or("the date is infinite or too distant")?)
        };
        Ok(match value.type_info().name() {
            "BOOL" => Cell::Bool(row.try_get_unchecked(index)?),
            "INT2" | "INT4" | "INT8" => Cell::Int(row.try_get_unchecked::<i64, _>(index)?.into()),
            "FLOAT4" => Cell::Float(row.try_get_unchecked::<f32, _>(index)?.into()),
            "FLOAT8" => Cell::Float(row.try_get_unchecked(index)?),
            "UUID" => Cell::Uuid(row.try_get_unchecked(index)?),
            "BYTEA" => Cell::Bytes(row.try_get_unchecked(index)?),
            "DATE" => Cell::Date(
                since_2000(TimeDelta::days(row.try_get_unchecked::<i32, _>(index)?.into()))?.date(),
            ),
            "TIME" => match NaiveTime::MIN
                .overflowing_add_signed(TimeDelta::microseconds(row.try_get_unchecked(index)?))
            {
                (time, 0) => Cell::Time(time),
                _ => return Err("24:00:00 is not a time of day".into()),
            },
            "TIMESTAMP" | "TIMESTAMPTZ" => {
                Cell::DateTime(since_2000(TimeDelta::microseconds(row.try_get_unchecked(index)?))?)
            }
            _ => Cell::Text(row.try_get_unchecked(index)?),
        })
    }

    fn decode_plain(&self, row: &QueryResult, index: usize, kind: Kind) -> Option<Cell> {
        let value = row.try_as_pg_row()?.try_get_raw(index).ok()?;
        if value.is_null() {
            return (kind != Kind::Other).then_some(Cell::Null);
        }
        let bytes = value.as_bytes().ok().filter(|_| value.format() == PgValueFormat::Binary)?;
        Some(match (kind, value.type_info().oid()?.0) {
            (Kind::Int, oid::INT4) => Cell::Int(i32::from_be_bytes(bytes.try_into().ok()?).into()),
            (Kind::Int, oid::INT8) => Cell::Int(i64::from_be_bytes(bytes.try_into().ok()?).into()),
            (Kind::Text, oid::TEXT | oid::VARCHAR) => Cell::Text(str::from_utf8(bytes).ok()?.into()),
            (Kind::Uuid, oid::UUID) => Cell::Uuid(Uuid::from_bytes(bytes.try_into().ok()?)),
            _ => return None,
        })
    }

    async fn has_type(&self, session: &Session<'_>, name: &str) -> Result<bool> {
        let mut sql = Sql::new("SELECT to_regtype(");
        sql.bind(Capabilities::POSTGRES.quote(name)).push(") IS NOT NULL");
        Ok(session.read::<(bool,)>(sql).await? == [(true,)])
    }

    async fn indexes(&self, session: &Session<'_>, table: TableName<'_>) -> Result<Option<Vec<IndexFacts>>> {
        catalog::indexes(session, table).await
    }

    async fn syntax(&self, _: &DatabaseConnection) -> Result<Box<dyn Syntax>, DbErr> {
        Ok(Box::new(Postgres(Capabilities::POSTGRES)))
    }

    async fn send_pack(
        &self,
        route: &Route,
        statement: Statement,
        Pack { commands, .. }: &Pack<'_>,
    ) -> Result<Vec<QueryResult>, Halt> {
        // A save that was cancelled while it waited for a connection must not be committed later. The driver
        // recovers from a dropped query.
        match route.query_unless_dropped(statement).await {
            Ok(rows) if rows.is_empty() => Err(Halt::Short(0)),
            Ok(rows) => Ok(rows),
            Err(error) => Err(match answer(&error) {
                Some(answer)
                    if answer.code().as_deref() == Some("22P02") && answer.message().contains(PLACE_MARK) =>
                {
                    Halt::Short(unmarked(answer.message()).0.unwrap_or(0))
                }
                answer => Halt::Failed(answer.and_then(|answer| culprit(answer, commands)), error),
            }),
        }
    }
}

/// The place of the command that an error is about. A foreign key's error comes with the table that refers,
/// whichever was written, but its message names the written one first.
fn culprit(error: &dyn DatabaseError, commands: &[Command]) -> Option<usize> {
    let table = error.table().filter(|_| !matches!(error.code().as_deref(), Some("23503" | "23001")));
    let mention = |command: &Command| match table {
        Some(table) => (table == command.table_name).then_some(0),
        None => error.message().find(&format!("\"{}\"", command.table_name)),
    };
    let writes = commands.iter().enumerate().filter(|(_, command)| command.verb != Verb::Lock);
    let mentioned = writes.filter_map(|(place, command)| Some((mention(command)?, place)));
    let is_about_one = commands.iter().all(|command| command.table_name == commands[0].table_name);
    mentioned.min().map(|(_, place)| place).or(is_about_one.then_some(0))
}

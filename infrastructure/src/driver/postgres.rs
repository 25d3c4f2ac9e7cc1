//! The driver of PostgreSQL.

mod catalog;
mod types;

use std::time::Duration;

use async_trait::async_trait;
use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use holdfast_application::backend::LockSlot;
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::BoxError;
use sea_orm::sea_query::ArrayType;
use sea_orm::{
    AccessMode, ConnectionTrait, DatabaseConnection, DbErr, IsolationLevel, QueryResult, Statement,
    TransactionOptions, Value,
};
use sqlx::error::DatabaseError;
use sqlx::postgres::{PgDatabaseError, PgSeverity};
use sqlx::{Row, TypeInfo, ValueRef};

use super::connect::dedicated;
use super::failure::{answer, unmarked};
use crate::catalog::{Capabilities, IndexFacts, TableFacts};
use crate::driver::{
    Address, Diagnosis, Driver, Halt, Opener, PoolSettings, Purpose, Route, Session, UniqueKeyName,
};
use crate::mapping::TableName;
use crate::sql::{Command, PLACE_MARK, Postgres, Sql, Syntax};
use crate::value::Cell;

/// The driver itself fixes the time zone, the style of dates, the encoding and the digits of floats.
const SETTINGS: &str = "\
    SET standard_conforming_strings = on; SET IntervalStyle = postgres; SET bytea_output = hex; \
    SET quote_all_identifiers = off; SET transform_null_equals = off; SET array_nulls = on";

/// What a pool from elsewhere must keep to.
const NEEDED: [(&str, &str); 6] = [
    ("current_setting('client_encoding') = 'UTF8'", "`client_encoding` to be UTF8"),
    ("current_setting('DateStyle') LIKE 'ISO%'", "`DateStyle` to be ISO"),
    ("current_setting('extra_float_digits')::int > 0", "`extra_float_digits` to be above 0"),
    ("current_setting('standard_conforming_strings')::bool", "`standard_conforming_strings` to be on"),
    (
        "timestamp '2024-01-01' = timestamptz '2024-01-01Z' AND timestamp '2024-07-01' = timestamptz '2024-07-01Z'",
        "`TimeZone` to be UTC",
    ),
    (
        "current_setting('session_replication_role') <> 'replica'",
        "a `session_replication_role` other than replica, which skips foreign keys",
    ),
];

pub(super) struct PostgresDriver;

#[async_trait]
impl Driver for PostgresDriver {
    async fn connect(&self, address: &Address<'_>, settings: &PoolSettings) -> Result<DatabaseConnection> {
        let path = settings.search_path.as_ref().map(|path| {
            let quoted = path.split(',').map(str::trim).map(|name| {
                if name.starts_with('"') { name.into() } else { Capabilities::POSTGRES.quote(name) }
            });
            ("search_path", Vec::from_iter(quoted).join(","))
        });
        let adjust = |options: sqlx::postgres::PgConnectOptions| {
            path.iter().cloned().fold(options, |options, path| options.options([path]))
        };
        address
            .open_server::<sqlx::Postgres>(
                settings,
                format!("SET lock_timeout = {}; {SETTINGS}", settings.lock_timeout.as_millis()),
                adjust,
            )
            .await
            .map(Into::into)
    }

    fn dedicated(&self, shared: &DatabaseConnection) -> DatabaseConnection {
        dedicated(shared.get_postgres_connection_pool()).into()
    }

    async fn describe(&self, session: &Session<'_>, name: TableName<'_>) -> Result<Option<TableFacts>> {
        catalog::describe(session, name).await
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
            Purpose::LockAndCompare | Purpose::Interactive => (Some(IsolationLevel::ReadCommitted), None),
            Purpose::Write => (None, None),
        };
        TransactionOptions { isolation_level, access_mode, ..TransactionOptions::default() }
    }

    async fn harmful_settings(&self, session: &Session<'_>) -> Result<Vec<&'static str>> {
        super::unmet(session, &NEEDED).await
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
    async fn lock_slots(&self, session: &Session<'_>, slots: &[LockSlot], opener: Opener) -> Result<()> {
        if opener == Opener::User {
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

    async fn send_pack(&self, route: &Route, pack: Statement, commands: &[Command<'_>]) -> Result<(), Halt> {
        let rows = match route {
            // It is not finished when dropped, or a save that was cancelled while it waited for a connection
            // would be committed later. The driver recovers from a dropped query.
            Route::Pool(connection) => connection.query_all_raw(pack).await,
            Route::Transaction(_) => route.query_all(pack).await,
        };
        match rows {
            Ok(rows) if rows.first().is_some_and(|row| row.try_get_by_index::<i32>(0) == Ok(-1)) => Ok(()),
            Ok(_) => Err(Halt::Short(0)),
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
    let mentioned =
        commands.iter().enumerate().filter_map(|(place, command)| Some((mention(command)?, place)));
    let is_about_one = commands.iter().all(|command| command.table_name == commands[0].table_name);
    mentioned.min().map(|(_, place)| place).or(is_about_one.then_some(0))
}

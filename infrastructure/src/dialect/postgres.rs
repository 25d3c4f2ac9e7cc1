mod catalog;
mod inspecting;
mod querying;

use async_trait::async_trait;
use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::BoxError;
use rust_decimal::Decimal;
use sea_orm::sea_query::{ArrayType, ColumnDef};
use sea_orm::{
    AccessMode, ColumnType, DatabaseConnection, DbBackend, IsolationLevel, QueryResult, TransactionOptions,
    Value,
};
use sqlx::error::DatabaseError;
use sqlx::postgres::{PgDatabaseError, PgSeverity};
use sqlx::{Row, TypeInfo, ValueRef};

use super::Vocabulary;
use super::{
    Capacity, Dialect, KeyRetrieval, Operand, Purpose, Querying, Relation, filler, kind_of, parameter,
    relation_column, tuples,
};
use crate::cell::{Cell, Kind};
use crate::connect::{PoolSettings, Target, dedicated};
use crate::failure::{Diagnosis, UniqueKeyName};
use crate::layout::{ColumnLayout, TableName};
use crate::schema::{Column, ColumnFacts, Table, TableFacts};
use crate::session::Session;
use crate::sql::Sql;
use crate::transaction::Opener;
use holdfast_application::backend::LockSlot;

/// The types that `decode` reads in binary. Any other is selected as text, which also keeps every
/// digit of a `numeric` in sight.
const DECODED: [&str; 14] = [
    "boolean",
    "smallint",
    "integer",
    "bigint",
    "real",
    "double precision",
    "text",
    "character varying",
    "bytea",
    "uuid",
    "date",
    "time without time zone",
    "timestamp without time zone",
    "timestamp with time zone",
];

/// The length that a reusable plan takes an array to have. A shorter one makes a plan of its own look
/// cheaper, so the server would plan each time, unless a subquery hides the length.
const ASSUMED_LENGTH: usize = 10;

pub(super) struct Postgres;

#[async_trait]
impl Dialect for Postgres {
    fn backend(&self) -> DbBackend {
        DbBackend::Postgres
    }

    async fn connect(&self, target: &Target<'_>, settings: &PoolSettings) -> Result<DatabaseConnection> {
        let path = settings.search_path.as_ref().map(|path| {
            let quoted = path
                .split(',')
                .map(str::trim)
                .map(|name| if name.starts_with('"') { name.into() } else { self.quote(name) });
            ("search_path", Vec::from_iter(quoted).join(","))
        });
        let adjust = |options: sqlx::postgres::PgConnectOptions| {
            path.iter().cloned().fold(options, |options, path| options.options([path]))
        };
        target
            .open_server::<sqlx::Postgres>(
                settings,
                format!("SET lock_timeout = {}", settings.lock_timeout.as_millis()),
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
        let severity = error.try_downcast_ref::<PgDatabaseError>().map(PgDatabaseError::severity);
        if matches!(severity, Some(PgSeverity::Fatal | PgSeverity::Panic)) {
            return Diagnosis::Disconnected;
        }
        match error.code().as_deref().unwrap_or_default() {
            "23505" => {
                Diagnosis::Unique(UniqueKeyName::Index(error.constraint().unwrap_or_default().to_owned()))
            }
            "23503" | "23001" => Diagnosis::ForeignKey,
            "23502" | "23514" | "23P01" => Diagnosis::Check,
            "40001" | "40P01" | "55P03" => Diagnosis::Contention,
            "42P01" | "42703" => Diagnosis::Missing,
            code if code.starts_with("08") || code.starts_with("57P") => Diagnosis::Disconnected,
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

    fn system(&self) -> &'static str {
        "postgresql"
    }

    fn chains_writes(&self) -> bool {
        true
    }

    fn limit_waits_inline(&self, limit: std::time::Duration) -> Sql {
        Sql::new(format!("(SELECT set_config('lock_timeout', '{}', true)) IS NOT NULL", limit.as_millis()))
    }

    async fn waits_forever(&self, session: &Session<'_>) -> Result<bool> {
        Ok(session.read::<(bool,)>(Sql::new("SELECT current_setting('lock_timeout') = '0'")).await?
            == [(true,)])
    }

    fn limit_waits(&self, limit: std::time::Duration) -> Option<String> {
        Some(format!("SET LOCAL lock_timeout = {}", limit.as_millis()))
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

    fn vocabulary(&self) -> &'static Vocabulary {
        &Vocabulary {
            serial: "bigint GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY",
            text: "text",
            now: "CAST(extract(epoch FROM now()) * 1000000 AS bigint)",
            inline_indexes: None,
        }
    }

    fn capacity(&self, columns: &[Option<&Column>]) -> Capacity {
        let parameters = if fits_arrays(columns) { usize::MAX } else { self.max_parameters() };
        Capacity { parameters, rows: usize::MAX, bytes: 64 << 20, select_columns: 1_664 }
    }

    fn placeholder(&self, text: &mut String, number: usize) {
        let _ = std::fmt::Write::write_fmt(text, format_args!("${number}"));
    }

    fn select(&self, expression: String, layout: &ColumnLayout, facts: &ColumnFacts, plain: bool) -> String {
        let decoded = matches!(layout.kind, Kind::Other | Kind::Bytes)
            || (plain && DECODED.contains(&&*facts.declared));
        if decoded { expression } else { format!("CAST({expression} AS text)") }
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

    /// One array for each column, so two texts serve any number of rows.
    fn relation(&self, sql: &mut Sql, relation: &Relation) {
        let names = |sql: &mut Sql| {
            _ = sql.list(", ", 0..relation.columns.len(), |sql, index| _ = sql.push(&format!("c{index}")))
        };
        if !fits_arrays(relation.columns) {
            tuples(sql.push("(VALUES "), relation, bind);
            names(sql.push(") AS v("));
            sql.push(")");
            return;
        }
        let cells = |index: usize| relation.rows.iter().map(move |row| unparked(&row[index]));
        // An array parameter cannot hold a NULL, so a second array says where they are.
        let masked: Vec<_> =
            (0..relation.columns.len()).filter(|&index| cells(index).any(Cell::is_null)).collect();
        if !masked.is_empty() {
            sql.push("(SELECT ").list(", ", 0..relation.columns.len(), |sql, index| {
                if masked.contains(&index) {
                    sql.push(&format!("CASE WHEN NOT n{index} THEN c{index} END AS "));
                }
                sql.push(&format!("c{index}"));
            });
            sql.push(" FROM ");
        }
        let (open, close) = if relation.rows.len() < ASSUMED_LENGTH { ("(SELECT ", ")") } else { ("", "") };
        sql.push("unnest(").list(", ", relation.columns.iter().enumerate(), |sql, (index, &column)| {
            let filler = encode(&filler(kind_of(column)), column);
            let values =
                cells(index).map(|cell| if cell.is_null() { filler.clone() } else { encode(cell, column) });
            sql.push(open)
                .bind(Value::Array(filler.array_type(), Some(Box::new(values.collect()))))
                .push(close);
        });
        for &index in &masked {
            let nulls = cells(index).map(|cell| cell.is_null().into()).collect();
            sql.push_all([", ", open]).bind(Value::Array(ArrayType::Bool, Some(Box::new(nulls)))).push(close);
        }
        names(sql.push(") AS v("));
        masked.iter().for_each(|index| _ = sql.push(&format!(", n{index}")));
        sql.push(if masked.is_empty() { ")" } else { ")) AS v" });
    }

    fn value(&self, sql: &mut Sql, column: &Column, operand: Operand) {
        let plain = |sql: &mut Sql| match operand {
            Operand::Cell(cell) => bind(sql, Some(column), cell),
            Operand::Relation(index) => relation_column(sql, index),
        };
        if column.has_save_as() || is_sent_as_stored(column) {
            return column.saving(sql, plain);
        }
        // The type has no length or scale here, so the cast cuts nothing off.
        plain(sql.push("CAST("));
        sql.push_all([" AS ", &column.facts.declared, ")"]);
    }

    fn matches(&self, sql: &mut Sql, column: &Column, name: &str, operand: Operand) {
        self.value(sql.push_all([name, " = "]), column, operand);
        if column.needs_exact_match() {
            self.value(
                sql.push_all([" AND CAST(", name, " AS text) COLLATE \"C\" = CAST("]),
                column,
                operand,
            );
            sql.push(" AS text)");
        }
    }

    fn ordered_join(&self) -> &'static str {
        " JOIN "
    }

    fn types_unions_by_first_branch(&self) -> bool {
        true
    }

    /// Unlike `FOR UPDATE`, this lets others insert rows that refer to the root.
    fn lock_clause(&self) -> &'static str {
        " FOR NO KEY UPDATE OF t"
    }

    fn key_retrieval(&self, _: &Table, _: &Column) -> KeyRetrieval {
        KeyRetrieval::ReturningInOrder
    }

    fn delete_joined(&self, sql: &mut Sql, relation: &Relation, condition: &Sql) {
        self.relation(sql.push_all(["DELETE FROM ", &relation.table.quoted, " AS t USING "]), relation);
        sql.filter(condition);
    }

    fn exact_type(&self, column: &ColumnDef) -> Option<ColumnType> {
        let widened = matches!(column.get_column_type()?, ColumnType::BigUnsigned)
            && !column.get_column_spec().auto_increment;
        widened.then_some(ColumnType::Decimal(Some((20, 0))))
    }

    async fn has_type(&self, session: &Session<'_>, name: &str) -> Result<bool> {
        let mut sql = Sql::new("SELECT to_regtype(");
        sql.bind(self.quote(name)).push(") IS NOT NULL");
        Ok(session.read::<(bool,)>(sql).await? == [(true,)])
    }
}

fn fits_arrays(columns: &[Option<&Column>]) -> bool {
    columns.iter().all(|column| kind_of(*column) != Kind::Other)
}

fn is_sent_as_stored(column: &Column) -> bool {
    matches!(
        (column.kind, column.facts.declared.as_str()),
        (Kind::Text, "text" | "character varying")
            | (Kind::Uuid, "uuid")
            | (Kind::Bool, "boolean")
            | (Kind::Decimal, "numeric")
            | (Kind::Instant, "timestamp with time zone")
            | (Kind::DateTime, "timestamp without time zone")
    ) || (column.kind == Kind::Int
        && column.ty != ArrayType::BigUnsigned
        && column.facts.limits.integers.is_some())
}

fn unparked(cell: &Cell) -> &Cell {
    if let Cell::Parked(spare) = cell { spare } else { cell }
}

fn bind(sql: &mut Sql, column: Option<&Column>, cell: &Cell) {
    if unparked(cell).is_null() && kind_of(column) == Kind::Other {
        sql.push("NULL");
    } else {
        sql.bind(encode(cell, column));
    }
}

/// A `u64` travels as a `numeric`, since the driver panics on one past `i64::MAX`.
fn encode(cell: &Cell, column: Option<&Column>) -> Value {
    match unparked(cell) {
        cell if column
            .is_none_or(|column| column.ty != ArrayType::BigUnsigned || column.kind != Kind::Int) =>
        {
            parameter(cell, kind_of(column))
        }
        Cell::Int(value) => Decimal::try_from_i128_with_scale(*value, 0).ok().into(),
        _ => Value::Decimal(None),
    }
}

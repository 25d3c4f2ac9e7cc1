mod catalog;
mod inspecting;
mod querying;

use std::str::FromStr;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use holdfast_application::Result;
use holdfast_domain::BoxError;
use rust_decimal::prelude::ToPrimitive;
use sea_orm::{DatabaseConnection, DbBackend, QueryResult, SqliteTransactionMode, TransactionOptions, Value};
use sqlx::error::DatabaseError;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode};
use sqlx::{Row, TypeInfo, ValueRef};

use super::Vocabulary;
use super::{
    Capacity, Dialect, KeyRetrieval, Operand, Purpose, Querying, Relation, kind_of, listed_values, parameter,
    relation_column, select_from, tuples,
};
use crate::cell::{Cell, Kind};
use crate::connect::{Mode, PoolSettings, Target, dedicated};
use crate::failure::{Diagnosis, UniqueKeyName};
use crate::layout::TableName;
use crate::schema::{Column, Schema, Table, TableFacts, UuidForm};
use crate::session::Session;
use crate::sql::Sql;
use crate::transaction::Opener;
use holdfast_application::backend::LockSlot;

const UUID_FORMS: [UuidForm; 5] = [
    UuidForm::Native,
    UuidForm::Hyphenated,
    UuidForm::UpperHyphenated,
    UuidForm::Simple,
    UuidForm::UpperSimple,
];

pub(super) struct Sqlite;

#[async_trait]
impl Dialect for Sqlite {
    fn backend(&self) -> DbBackend {
        DbBackend::Sqlite
    }

    async fn connect(&self, target: &Target<'_>, settings: &PoolSettings) -> Result<DatabaseConnection> {
        let url = target.url();
        let mut options = SqliteConnectOptions::from_str(url).map_err(|error| target.malformed(error))?;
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
                    return opened.map(Into::into).map_err(|error| target.unreachable(advice, error));
                }
            }
        }
    }

    fn dedicated(&self, shared: &DatabaseConnection) -> DatabaseConnection {
        dedicated(shared.get_sqlite_connection_pool()).into()
    }

    async fn describe(&self, session: &Session<'_>, name: TableName<'_>) -> Result<Option<TableFacts>> {
        catalog::describe(session, name).await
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
            787 | 1811 if message.contains("FOREIGN KEY") => Diagnosis::ForeignKey,
            275 | 1299 => Diagnosis::Check,
            _ if matches!(code & 0xff, 5 | 6) => Diagnosis::Contention,
            _ if message.starts_with("no such ") || message.contains("has no column named") => {
                Diagnosis::Missing
            }
            _ => Diagnosis::Other,
        }
    }

    fn transaction(&self, purpose: Purpose) -> TransactionOptions {
        // A deferred transaction fails at once, without waiting, when another writer overtakes it.
        let mode = (purpose != Purpose::Snapshot).then_some(SqliteTransactionMode::Immediate);
        TransactionOptions { sqlite_transaction_mode: mode, ..TransactionOptions::default() }
    }

    /// The transaction already holds the database's one write lock, or fails if it is overtaken.
    async fn lock_slots(&self, _: &Session<'_>, _: &[LockSlot], _: Opener) -> Result<()> {
        Ok(())
    }

    fn vocabulary(&self) -> &'static Vocabulary {
        &Vocabulary {
            serial: "integer PRIMARY KEY AUTOINCREMENT",
            text: "text",
            now: "CAST(unixepoch('subsec') * 1000000 AS integer)",
            inline_indexes: None,
        }
    }

    fn system(&self) -> &'static str {
        "sqlite"
    }

    /// Its one count of rows proves nothing where a key could match in two forms.
    fn runs_scripts(&self, schema: &Schema) -> bool {
        schema.spells_as_usual
    }

    fn mixes_uuid_forms(&self) -> bool {
        true
    }

    /// Each value has its own type.
    fn shares_union_column(&self, one: &Column, other: &Column) -> bool {
        one.kind != Kind::Other && other.kind != Kind::Other
    }

    fn has_one_writer(&self) -> bool {
        true
    }

    fn capacity(&self, _: &[Option<&Column>]) -> Capacity {
        Capacity {
            parameters: self.max_parameters(),
            rows: usize::MAX,
            bytes: 64 << 20,
            select_columns: 2_000,
        }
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

    /// SQLite does not enforce what a column declares, so anything that can be sent may be there.
    fn could_be_stored(&self, cell: &Cell, _: &Column) -> bool {
        !matches!(cell, Cell::Int(value) if i64::try_from(*value).is_err())
    }

    fn relation(&self, sql: &mut Sql, relation: &Relation) {
        sql.push("(SELECT ").list(", ", 0..relation.columns.len(), |sql, index| {
            sql.push(&format!("column{} AS c{index}", index + 1));
        });
        tuples(sql.push(" FROM (VALUES "), relation, |sql, column, cell| _ = sql.bind(encode(cell, column)));
        sql.push(")) AS v");
    }

    fn insert_rows(&self, sql: &mut Sql, relation: &Relation) {
        let is_looked_up = |column: &&Column| column.kind == Kind::Uuid && !column.has_one_uuid_form;
        if relation.columns.iter().flatten().any(is_looked_up) {
            return select_from(self, sql, relation);
        }
        listed_values(self, sql, relation);
    }

    fn value(&self, sql: &mut Sql, column: &Column, operand: Operand) {
        column.saving(sql, |sql| match (&column.target, column.kind) {
            _ if column.has_one_uuid_form => plain(sql, column, operand),
            // A foreign key must repeat the bytes of the key it refers to, in whichever form that is.
            (Some((table, key)), Kind::Uuid) => {
                sql.push_all(["COALESCE((SELECT k.", key, " FROM ", table, " AS k WHERE k.", key]);
                any_uuid_form(sql, operand);
                uuid_as(sql.push("), "), column.facts.uuid, operand);
                sql.push(")");
            }
            (None, Kind::Uuid) => uuid_as(sql, column.facts.uuid, operand),
            _ => plain(sql, column, operand),
        });
    }

    fn matches(&self, sql: &mut Sql, column: &Column, name: &str, operand: Operand) {
        if column.kind == Kind::Uuid && !column.has_one_uuid_form {
            return any_uuid_form(sql.push(name), operand);
        }
        self.value(sql.push_all([name, " = "]), column, operand);
        if column.needs_exact_match() {
            self.value(sql.push_all([" AND ", name, " COLLATE BINARY = "]), column, operand);
        }
    }

    /// A list of forms makes SQLite build a temporary index, which costs more than a small load. So the usual
    /// form is tried first.
    fn matches_id(&self, sql: &mut Sql, table: &Table, column: &Column, name: &str, id: &Cell) {
        if column.kind != Kind::Uuid || column.has_one_uuid_form {
            return self.matches(sql, column, name, Operand::Cell(id));
        }
        let find = ["(SELECT k.", &column.quoted, " FROM ", &table.quoted, " AS k WHERE k.", &column.quoted];
        uuid_as(
            sql.push_all([name, " = COALESCE("]).push_all(find).push(" = "),
            column.facts.uuid,
            Operand::Cell(id),
        );
        any_uuid_form(sql.push("), ").push_all(find), Operand::Cell(id));
        sql.push("))");
    }

    fn ordered_join(&self) -> &'static str {
        " CROSS JOIN "
    }

    /// The transaction already holds the database's one write lock.
    fn lock_clause(&self) -> &'static str {
        ""
    }

    fn key_retrieval(&self, _: &Table, key: &Column) -> KeyRetrieval {
        if key.facts.counts_up { KeyRetrieval::ReturningRising } else { KeyRetrieval::ReturningSingly }
    }

    fn delete_joined(&self, sql: &mut Sql, relation: &Relation, condition: &Sql) {
        let key = |sql: &mut Sql, prefix: &str| {
            sql.list(", ", relation.columns.iter().flatten(), |sql, column| {
                sql.push_all([prefix, &column.quoted]);
            });
        };
        let table = &relation.table.quoted;
        sql.push_all(["DELETE FROM ", table, " WHERE ("]);
        if relation.columns.iter().flatten().any(|column| column.needs_exact_match())
            && relation.table.has_rowid
        {
            // Comparing the keys again would use the column's collation, and take their look-alikes too.
            sql.push("rowid) IN (SELECT t.rowid");
        } else {
            key(sql, "");
            key(sql.push(") IN (SELECT "), "t.");
        }
        self.relation(sql.push(" FROM "), relation);
        sql.push_all([" CROSS JOIN ", table, " AS t ON "]).append(condition).push(")");
    }

    fn adds_foreign_keys_later(&self) -> bool {
        false
    }
}

/// In a relation a UUID travels as hyphenated text, from which SQL can make every other form.
fn encode(cell: &Cell, column: Option<&Column>) -> Value {
    match cell {
        Cell::Parked(spare) => encode(spare, column),
        Cell::Uuid(uuid) => column
            .filter(|column| column.has_one_uuid_form)
            .map_or(UuidForm::Hyphenated, |column| column.facts.uuid)
            .spell(*uuid),
        // A column whose digits are limited turns text into a float, and not always the nearest one.
        Cell::Decimal(decimal) if column.is_some_and(|column| column.facts.limits.significant.is_some()) => {
            let whole = decimal.is_integer().then(|| decimal.to_i64()).flatten();
            whole.map_or_else(|| decimal.to_string().parse::<f64>().ok().into(), Value::from)
        }
        Cell::Decimal(decimal) => decimal.to_string().into(),
        _ => parameter(cell, kind_of(column)),
    }
}

fn plain(sql: &mut Sql, column: &Column, operand: Operand) {
    match operand {
        Operand::Cell(cell) => _ = sql.bind(encode(cell, Some(column))),
        Operand::Relation(index) => relation_column(sql, index),
    }
}

fn uuid_as(sql: &mut Sql, form: UuidForm, operand: Operand) {
    match operand {
        Operand::Cell(Cell::Parked(spare)) => uuid_as(sql, form, Operand::Cell(spare)),
        Operand::Cell(Cell::Uuid(uuid)) => _ = sql.bind(form.spell(*uuid)),
        Operand::Cell(_) => _ = sql.bind(None::<String>),
        Operand::Relation(index) => {
            let (before, after) = match form {
                UuidForm::Native => ("unhex(", ", '-')"),
                UuidForm::Hyphenated => ("", ""),
                UuidForm::UpperHyphenated => ("upper(", ")"),
                UuidForm::Simple => ("replace(", ", '-', '')"),
                UuidForm::UpperSimple => ("upper(replace(", ", '-', ''))"),
            };
            relation_column(sql.push(before), index);
            sql.push(after);
        }
    }
}

/// Nothing makes a column keep to one form, and each form is one probe of the index.
fn any_uuid_form(sql: &mut Sql, operand: Operand) {
    sql.push(" IN (").list(", ", UUID_FORMS, |sql, form| uuid_as(sql, form, operand)).push(")");
}

//! Everything that differs between the engines.
//!
//! A statement about many rows joins its table, `t`, to a relation `v` made of parameters, whose
//! columns are `c0`, `c1` and so on. So its cost grows with the rows and its shape does not.

mod inspecting;
#[cfg(feature = "mysql")]
mod mysql;
#[cfg(feature = "postgres")]
mod postgres;
mod querying;
#[cfg(feature = "sqlite")]
mod sqlite;
mod vocabulary;

use async_trait::async_trait;
use holdfast_application::backend::LockSlot;
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::BoxError;
pub(crate) use inspecting::{Family, IndexFacts, Inspecting, Loosening};
pub(crate) use querying::{Named, Querying};
use sea_orm::sea_query::ColumnDef;
use sea_orm::{ColumnType, DatabaseConnection, DbBackend, QueryResult, TransactionOptions, Value};
use sqlx::error::DatabaseError;
pub(crate) use vocabulary::Vocabulary;

use crate::cell::{Cell, Kind};
use crate::connect::{PoolSettings, Target};
use crate::failure::Diagnosis;
use crate::layout::{ColumnLayout, TableName};
use crate::plan::Action;
use crate::schema::{Column, ColumnFacts, Schema, Table, TableFacts};
use crate::session::Session;
use crate::sql::Sql;
use crate::transaction::Opener;

/// The dialect of an engine, or an error that names the feature to turn on.
pub(crate) fn of(backend: DbBackend) -> Result<&'static dyn Dialect> {
    match backend {
        #[cfg(feature = "sqlite")]
        DbBackend::Sqlite => Ok(&sqlite::Sqlite),
        #[cfg(feature = "postgres")]
        DbBackend::Postgres => Ok(&postgres::Postgres),
        #[cfg(feature = "mysql")]
        DbBackend::MySql => Ok(&mysql::MySql),
        #[allow(unreachable_patterns, reason = "reachable when a driver is left out")]
        other => {
            let feature = format!("{other:?}").to_lowercase();
            Err(Error::Configuration(Fault::new(format!(
                "this build has no {other:?} driver; turn on the `{feature}` feature of holdfast"
            ))))
        }
    }
}

/// What one statement can hold.
#[derive(Clone, Copy)]
pub(crate) struct Capacity {
    pub parameters: usize,
    pub rows: usize,
    pub bytes: usize,
    pub select_columns: usize,
}

/// A value in a statement.
#[derive(Clone, Copy)]
pub(crate) enum Operand<'a> {
    Cell(&'a Cell),
    /// A column of `v`.
    Relation(usize),
}

/// The rows of `v`. A column with no [`Column`] holds a flag.
pub(crate) struct Relation<'a> {
    pub table: &'a Table,
    pub columns: &'a [Option<&'a Column>],
    pub rows: Vec<&'a [Cell]>,
}

impl<'a> Relation<'a> {
    pub fn new(table: &'a Table, columns: &'a [Option<&'a Column>], rows: &'a [impl AsRef<[Cell]>]) -> Self {
        Self { table, columns, rows: rows.iter().map(AsRef::as_ref).collect() }
    }
}

/// A statement in a script, and how many rows it has to write.
pub(crate) struct Step {
    pub sql: Sql,
    pub action: Action,
    pub rows: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Several selects that must see one state.
    Snapshot,
    Write,
    /// A write that locks roots and then reads their aggregates as they are by then.
    LockAndCompare,
    /// Users' code reads in it before the write, and each read sees the latest commits.
    Interactive,
}

/// How to learn the keys that an insert generated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum KeyRetrieval {
    ReturningInOrder,
    /// The keys rise with the rows, but come back in any order.
    ReturningRising,
    /// Nothing ties several keys to their rows, so each row has its own statement.
    ReturningSingly,
    LastInsertId,
}

#[async_trait]
pub(crate) trait Dialect: Querying + Inspecting + Send + Sync {
    fn backend(&self) -> DbBackend;

    async fn connect(&self, target: &Target<'_>, settings: &PoolSettings) -> Result<DatabaseConnection>;

    /// A pool of one connection with the settings of `shared`, which is never replaced while it works.
    fn dedicated(&self, shared: &DatabaseConnection) -> DatabaseConnection;

    /// The live table, or `None` if there is none.
    async fn describe(&self, session: &Session<'_>, name: TableName<'_>) -> Result<Option<TableFacts>>;

    fn diagnose(&self, error: &dyn DatabaseError) -> Diagnosis;

    fn transaction(&self, purpose: Purpose) -> TransactionOptions;

    /// As OpenTelemetry's `db.system.name`.
    fn system(&self) -> &'static str;

    /// Whether `WITH` clauses can write.
    fn chains_writes(&self) -> bool {
        false
    }

    /// Whether the writes of such an aggregate can be sent as one [`script`](Self::script).
    fn runs_scripts(&self, _schema: &Schema) -> bool {
        false
    }

    /// One text for all the steps, and the count of rows that it must report. With no count, it fails if
    /// a step falls short.
    fn script(&self, steps: Vec<Step>) -> (Sql, Option<usize>) {
        let (mut sql, rows) = (Sql::default(), steps.iter().map(|step| step.rows).sum());
        sql.list("; ", steps, |sql, step| _ = sql.absorb(step.sql));
        (sql, Some(rows))
    }

    /// An update of a few rows that is faster than a join. The relation has the table's identity, and then
    /// the columns that change, each with a flag unless it does so in every row.
    fn update_listed(&self, _relation: &Relation) -> Option<Sql> {
        None
    }

    /// Whether one column can hold UUIDs in several forms.
    fn mixes_uuid_forms(&self) -> bool {
        false
    }

    /// Whether two branches of a `UNION` can return these in one column, each unchanged.
    fn shares_union_column(&self, one: &Column, other: &Column) -> bool {
        let (ours, theirs) = (&one.facts, &other.facts);
        let is_plain = |column: &Column| column.kind != Kind::Other && !column.is_cast();
        is_plain(one)
            && is_plain(other)
            && one.kind == other.kind
            && (&ours.sized, &ours.collation) == (&theirs.sized, &theirs.collation)
    }

    /// The same as [`limit_waits`](Self::limit_waits), as a condition that is true.
    fn limit_waits_inline(&self, _limit: std::time::Duration) -> Sql {
        Sql::default()
    }

    fn has_one_writer(&self) -> bool {
        false
    }

    /// Whether the pool's connections have no limit on their wait for a lock.
    async fn waits_forever(&self, _session: &Session<'_>) -> Result<bool> {
        Ok(false)
    }

    /// Sets such a limit until the transaction ends.
    fn limit_waits(&self, _limit: std::time::Duration) -> Option<String> {
        None
    }

    /// Fails if, in the caller's transaction, a read after a lock can be older than the lock.
    async fn require_fresh_reads(&self, _session: &Session<'_>) -> Result<()> {
        Ok(())
    }

    /// Takes each lock in turn, and holds it until the transaction ends.
    async fn lock_slots(&self, session: &Session<'_>, slots: &[LockSlot], opener: Opener) -> Result<()>;

    fn vocabulary(&self) -> &'static Vocabulary;

    /// For a statement whose relation has these columns.
    fn capacity(&self, columns: &[Option<&Column>]) -> Capacity;

    fn quote(&self, name: &str) -> String {
        format!("\"{}\"", name.replace('"', "\"\""))
    }

    fn quote_table(&self, name: TableName) -> String {
        name.schema.map(|schema| self.quote(schema) + ".").unwrap_or_default() + &self.quote(name.table)
    }

    fn placeholder(&self, text: &mut String, _number: usize) {
        text.push('?');
    }

    /// The expression that selects a column, given the one that the model asks for.
    fn select(
        &self,
        expression: String,
        _layout: &ColumnLayout,
        _facts: &ColumnFacts,
        _plain: bool,
    ) -> String {
        expression
    }

    /// The cell as the engine returned it, of whatever kind.
    fn decode(&self, row: &QueryResult, index: usize) -> Result<Cell, BoxError>;

    /// Whether a stored value can equal this one. If not, the engine may refuse to compare them.
    fn could_be_stored(&self, cell: &Cell, column: &Column) -> bool {
        column.facts.limits.check(cell).is_ok()
    }

    /// Writes `v`, with its alias.
    fn relation(&self, sql: &mut Sql, relation: &Relation);

    /// Writes the value to store in `column`.
    fn value(&self, sql: &mut Sql, column: &Column, operand: Operand);

    /// Writes the condition that `column`, which the statement calls `name`, holds the value. Text
    /// must match exactly, except in a parent's key, where the engine's own comparison decides.
    fn matches(&self, sql: &mut Sql, column: &Column, name: &str, operand: Operand);

    /// The same for a column that is the whole of its table's id, so that one row is enough.
    fn matches_id(&self, sql: &mut Sql, _table: &Table, column: &Column, name: &str, id: &Cell) {
        self.matches(sql, column, name, Operand::Cell(id));
    }

    /// A join that reads its left side first.
    fn ordered_join(&self) -> &'static str;

    /// Whether a `UNION` needs a first branch that gives every column its type.
    fn types_unions_by_first_branch(&self) -> bool {
        false
    }

    /// Ends a select that locks the rows of `t`.
    fn lock_clause(&self) -> &'static str;

    /// Ends a select that must see the latest commits in a transaction that has read before.
    fn fresh_read_clause(&self) -> Option<&'static str> {
        None
    }

    /// Writes what follows `INSERT INTO table (columns)`, for several rows.
    fn insert_rows(&self, sql: &mut Sql, relation: &Relation) {
        select_from(self, sql, relation);
    }

    /// What follows `INSERT INTO table` for a row with no values.
    fn default_row(&self) -> &'static str {
        "DEFAULT VALUES"
    }

    fn key_retrieval(&self, table: &Table, key: &Column) -> KeyRetrieval;

    /// `assignments` come as `column = value`, with the column bare.
    fn update_joined(&self, sql: &mut Sql, relation: &Relation, assignments: &[Sql], condition: &Sql) {
        sql.push_all(["UPDATE ", &relation.table.quoted, " AS t SET "]);
        sql.list(", ", assignments, |sql, assignment| _ = sql.append(assignment));
        self.relation(sql.push(" FROM "), relation);
        sql.filter(condition);
    }

    /// The relation's columns are the table's identity.
    fn delete_joined(&self, sql: &mut Sql, relation: &Relation, condition: &Sql);

    /// The type to create a column with, where sea-orm's would not hold its values exactly.
    fn exact_type(&self, _column: &ColumnDef) -> Option<ColumnType> {
        None
    }

    /// Whether a foreign key can be added to a table that exists.
    fn adds_foreign_keys_later(&self) -> bool {
        true
    }

    /// Whether an enum type of this name exists.
    async fn has_type(&self, _session: &Session<'_>, _name: &str) -> Result<bool> {
        Ok(true)
    }
}

fn relation_column(sql: &mut Sql, index: usize) {
    sql.push("v.c").number(index);
}

/// The rows of an insert, as a select from `v`.
fn select_from(dialect: &(impl Dialect + ?Sized), sql: &mut Sql, relation: &Relation) {
    sql.push("SELECT ").list(", ", relation.columns.iter().flatten().enumerate(), |sql, (index, column)| {
        dialect.value(sql, column, Operand::Relation(index));
    });
    dialect.relation(sql.push(" FROM "), relation);
}

/// The rows of an insert, as `VALUES`.
fn listed_values(dialect: &impl Dialect, sql: &mut Sql, relation: &Relation) {
    tuples(sql.push("VALUES "), relation, |sql, column, cell| {
        column.into_iter().for_each(|column| dialect.value(sql, column, Operand::Cell(cell)));
    });
}

/// Writes `(a, b), (c, d)`.
fn tuples(sql: &mut Sql, relation: &Relation, mut write: impl FnMut(&mut Sql, Option<&Column>, &Cell)) {
    sql.reserve(relation.rows.len() * relation.columns.len()).list(", ", &relation.rows, |sql, &row| {
        sql.push("(")
            .list(", ", relation.columns.iter().zip(row), |sql, (column, cell)| write(sql, *column, cell));
        sql.push(")");
    });
}

/// The parameter for a cell, where the dialect has no other way to send it. Each kind has one
/// parameter type, NULL included, since a prepared statement keeps the types it first saw.
fn parameter(cell: &Cell, kind: Kind) -> Value {
    match cell {
        Cell::Parked(spare) => parameter(spare, kind),
        // The planner orders writes so that no pending key is left by the time its row is sent.
        Cell::Null | Cell::Pending(_) => parameter(&filler(kind), kind).as_null(),
        Cell::Bool(value) => (*value).into(),
        Cell::Int(value) => {
            i64::try_from(*value).map_or_else(|_| u64::try_from(*value).ok().into(), Value::from)
        }
        Cell::Float(value) => (*value).into(),
        Cell::Decimal(value) => (*value).into(),
        Cell::Text(value) => value.as_str().into(),
        Cell::Bytes(value) => value.clone().into(),
        Cell::Uuid(value) => (*value).into(),
        Cell::Date(value) => (*value).into(),
        Cell::Time(value) => (*value).into(),
        Cell::DateTime(value) if kind == Kind::Instant => value.and_utc().into(),
        Cell::DateTime(value) => (*value).into(),
        Cell::Json(value) => value.to_string().into(),
        Cell::Other(value) => Value::clone(value),
    }
}

/// Some cell that is sent as a `kind` is.
fn filler(kind: Kind) -> Cell {
    match kind {
        Kind::Bool => Cell::Bool(false),
        Kind::Int => Cell::Int(0),
        Kind::Float => Cell::Float(0.0),
        Kind::Decimal => Cell::Decimal(Default::default()),
        Kind::Text | Kind::Json | Kind::Other => Cell::Text(String::new()),
        Kind::Bytes => Cell::Bytes(Vec::new()),
        Kind::Uuid => Cell::Uuid(Default::default()),
        Kind::Date => Cell::Date(Default::default()),
        Kind::Time => Cell::Time(Default::default()),
        Kind::DateTime | Kind::Instant => Cell::DateTime(Default::default()),
    }
}

fn kind_of(column: Option<&Column>) -> Kind {
    column.map_or(Kind::Bool, |column| column.kind)
}

/// The numbers in a type such as `numeric(10,2)`.
fn type_arguments(declared: &str) -> (Option<i64>, Option<i64>) {
    let inside =
        declared.split_once('(').and_then(|(_, rest)| rest.split_once(')')).map_or("", |(inside, _)| inside);
    let mut numbers = inside.split(',').map(|number| number.trim().parse().ok());
    (numbers.next().flatten(), numbers.next().flatten())
}

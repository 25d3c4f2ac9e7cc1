//! What each engine writes in its own way.

use std::time::Duration;

use sea_orm::Value;

use crate::catalog::{Capabilities, Capacity, Column, ColumnFacts, Table};
use crate::sql::{Defining, Pack, Querying, Sql};
use crate::value::{Cell, Kind};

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

    /// The condition that `t` is the row whose identity is in the first columns. A part of that may be NULL.
    pub fn finds_rows(&self, syntax: &dyn Syntax) -> Sql {
        let mut sql = Sql::default();
        for (index, column) in self.table.pick(&self.table.identity).into_iter().flatten().enumerate() {
            let (name, has_nulls) =
                (format!("t.{}", column.quoted), column.facts.nullable && self.has_null(index));
            syntax.matches(
                sql.and().push(if has_nulls { "(" } else { "" }),
                column,
                &name,
                Operand::Relation(index),
            );
            if has_nulls {
                relation_column(sql.push_all([" OR ", &name, " IS NULL AND "]), index);
                sql.push(" IS NULL)");
            }
        }
        sql
    }

    pub fn has_null(&self, column: usize) -> bool {
        self.rows.iter().any(|row| row[column].is_null())
    }
}

pub(crate) trait Syntax: Querying + Defining + Send + Sync {
    fn can(&self) -> &Capabilities;

    /// One text for all that the pack holds, which it takes from there. Where it is a transaction of its own, it
    /// can be given a limit on its wait for locks.
    fn pack(&self, pack: &mut Pack, lock_limit: Option<Duration>) -> Sql;

    /// An update of a few rows that is faster than a join. The relation has the table's identity, and then
    /// the columns that change, each with a flag unless it does so in every row.
    fn update_listed(&self, _relation: &Relation) -> Option<Sql> {
        None
    }

    /// For a statement whose relation has these columns.
    fn capacity(&self, _columns: &[Option<&Column>]) -> Capacity {
        self.can().statement
    }

    /// The expression that selects a column, given one of its type or, if it is not `plain`, the model's cast.
    fn select(&self, expression: String, _column: &Column, _plain: bool) -> String {
        expression
    }

    /// Writes the expression that loads the column of the row called `alias`, which may be empty.
    fn selecting(&self, sql: &mut Sql, column: &Column, alias: &str) {
        sql.push(&self.select(
            column.select.0.join(&column.expression(alias)),
            column,
            column.select.is_plain(),
        ));
    }

    /// Whether a stored value can equal this one. If not, the engine may refuse to compare them.
    fn could_be_stored(&self, cell: &Cell, column: &Column) -> bool {
        column.facts.limits.check(cell).is_ok()
    }

    /// Selects a value as the column's type would spell it with no length or precision. `None` if the column has
    /// none that could have taken something away unnoticed.
    fn respelling(&self, _column: &Column, _sent: &Cell) -> Option<Sql> {
        None
    }

    /// Writes `v`, with its alias.
    fn relation(&self, sql: &mut Sql, relation: &Relation);

    /// Writes the value to store in `column`.
    fn value(&self, sql: &mut Sql, column: &Column, operand: Operand);

    /// Writes a value with the type and the collation that it would have in `column` of `t`.
    fn as_stored(&self, sql: &mut Sql, column: &Column, operand: Operand) {
        self.value(sql, column, operand);
    }

    /// What an update assigns to put a column back to its default.
    fn default_value<'c>(&self, _column: &'c ColumnFacts) -> &'c str {
        "DEFAULT"
    }

    /// Writes the condition that `column`, which the statement calls `name`, holds the value. Text
    /// must match exactly, except in a parent's key, where the engine's own comparison decides.
    fn matches(&self, sql: &mut Sql, column: &Column, name: &str, operand: Operand);

    /// The same for a column that is the whole of its table's id, so that one row is enough.
    fn matches_id(&self, sql: &mut Sql, _table: &Table, column: &Column, name: &str, id: &Cell) {
        self.matches(sql, column, name, Operand::Cell(id));
    }

    /// Sees to it that the engine plans a condition on one key once, and not for each value.
    fn plan_once(&self, _condition: &mut Sql) {}

    /// A join that reads its left side first.
    fn ordered_join(&self) -> &'static str;

    /// Ends a select that locks the rows of `t`.
    fn lock_clause(&self) -> &'static str;

    /// Ends a select that must see the latest commits in a transaction that has read before.
    fn fresh_read_clause(&self) -> Option<&'static str> {
        None
    }

    /// Writes what follows `INSERT INTO table (columns)`.
    fn insert_rows(&self, sql: &mut Sql, relation: &Relation) {
        listed_values(self, sql, relation);
    }

    /// What follows `INSERT INTO table` for a row with no values and this generated key.
    fn default_row(&self, _key: &Column) -> String {
        "DEFAULT VALUES".into()
    }

    /// `assignments` come as `column = value`, with the column bare.
    fn update_joined(&self, sql: &mut Sql, relation: &Relation, assignments: &[Sql], condition: &Sql) {
        sql.push_all(["UPDATE ", &relation.table.quoted, " AS t SET "]);
        sql.list(", ", assignments, |sql, assignment| _ = sql.append(assignment));
        self.relation(sql.push(" FROM "), relation);
        sql.filter(condition);
    }

    /// The relation's columns are the table's identity.
    fn delete_joined(&self, sql: &mut Sql, relation: &Relation, condition: &Sql);
}

pub(super) fn relation_column(sql: &mut Sql, index: usize) {
    sql.push("v.c").number(index);
}

/// The rows of an insert, as a select from `v`.
pub(super) fn select_from(syntax: &(impl Syntax + ?Sized), sql: &mut Sql, relation: &Relation) {
    sql.push("SELECT ").list(", ", relation.columns.iter().flatten().enumerate(), |sql, (index, column)| {
        syntax.value(sql, column, Operand::Relation(index));
    });
    syntax.relation(sql.push(" FROM "), relation);
}

/// The rows of an insert, as `VALUES`.
pub(super) fn listed_values(syntax: &(impl Syntax + ?Sized), sql: &mut Sql, relation: &Relation) {
    tuples(sql.push("VALUES "), relation, |sql, column, cell| {
        if let Some(column) = column {
            syntax.value(sql, column, Operand::Cell(cell));
        }
    });
}

/// Writes `(a, b), (c, d)`.
pub(super) fn tuples(
    sql: &mut Sql,
    relation: &Relation,
    mut write: impl FnMut(&mut Sql, Option<&Column>, &Cell),
) {
    sql.reserve(relation.rows.len() * relation.columns.len()).list(", ", &relation.rows, |sql, &row| {
        sql.push("(")
            .list(", ", relation.columns.iter().zip(row), |sql, (column, cell)| write(sql, *column, cell));
        sql.push(")");
    });
}

/// The parameter for a cell, where the syntax has no other way to send it. Each kind has one
/// parameter type, NULL included, since a prepared statement keeps the types it first saw.
pub(super) fn parameter(cell: &Cell, kind: Kind) -> Value {
    match cell {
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
pub(super) fn filler(kind: Kind) -> Cell {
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

pub(super) fn kind_of(column: Option<&Column>) -> Kind {
    column.map_or(Kind::Bool, |column| column.kind)
}

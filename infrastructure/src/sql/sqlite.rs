//! The syntax of SQLite.

mod defining;
mod querying;

use std::time::Duration;

use rust_decimal::prelude::ToPrimitive;
use sea_orm::Value;

use super::syntax::{kind_of, listed_values, parameter, relation_column, select_from, tuples};
use crate::catalog::{Capabilities, Column, ColumnFacts, Table};
use crate::sql::{Operand, Pack, Relation, Sql, Syntax, Verb};
use crate::value::{Cell, Kind, UuidForm};

const UUID_FORMS: [UuidForm; 5] = [
    UuidForm::Native,
    UuidForm::Hyphenated,
    UuidForm::UpperHyphenated,
    UuidForm::Simple,
    UuidForm::UpperSimple,
];

pub(crate) struct Sqlite(pub Capabilities);

impl Syntax for Sqlite {
    fn can(&self) -> &Capabilities {
        &self.0
    }

    /// Each command returns a row with its count, so the rows also say how far the pack got.
    fn pack(&self, pack: &mut Pack, _: Option<Duration>) -> Sql {
        let mut sql = Sql::default();
        sql.list("; ", &mut pack.commands, |sql, command| {
            sql.absorb(std::mem::take(&mut command.sql));
            sql.push(if command.verb == Verb::Lock { "" } else { "; SELECT changes()" });
        });
        sql
    }

    /// SQLite does not enforce what a column declares, so anything that can be sent may be there.
    fn could_be_stored(&self, cell: &Cell, _: &Column) -> bool {
        !matches!(cell, Cell::Int(value) if i64::try_from(*value).is_err()) && cell.elements().is_none()
    }

    /// The column may have made a number of the text.
    fn select(&self, expression: String, column: &Column, plain: bool) -> String {
        let may_be_number = plain && column.kind == Kind::Text && column.facts.limits.converts_numerals;
        if may_be_number { format!("CAST({expression} AS TEXT)") } else { expression }
    }

    fn relation(&self, sql: &mut Sql, relation: &Relation) {
        sql.push("(SELECT ").list(", ", 0..relation.columns.len(), |sql, index| {
            sql.push("column").number(index + 1).push(" AS c").number(index);
        });
        tuples(sql.push(" FROM (VALUES "), relation, |sql, column, cell| _ = sql.bind(encode(cell, column)));
        sql.push(")) AS v");
    }

    fn insert_rows(&self, sql: &mut Sql, relation: &Relation) {
        let is_looked_up = |column: &&Column| column.kind == Kind::Uuid && !column.has_one_uuid_form;
        if relation.rows.len() > 1 && relation.columns.iter().flatten().any(is_looked_up) {
            return select_from(self, sql, relation);
        }
        listed_values(self, sql, relation);
    }

    fn value(&self, sql: &mut Sql, column: &Column, operand: Operand) {
        sql.around(&column.save, |sql| match (&column.target, column.kind) {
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

    /// Once a table is analysed, a statement that compares an indexed column with a bare parameter is compiled each time.
    fn plan_once(&self, condition: &mut Sql) {
        condition.wrap_parameters("+", "");
    }

    fn default_value<'c>(&self, column: &'c ColumnFacts) -> &'c str {
        column.default.as_deref().unwrap_or("NULL")
    }

    fn ordered_join(&self) -> &'static str {
        " CROSS JOIN "
    }

    /// The transaction already holds the database's one write lock.
    fn lock_clause(&self) -> &'static str {
        ""
    }

    fn delete_joined(&self, sql: &mut Sql, relation: &Relation, condition: &Sql) {
        let key = |sql: &mut Sql, prefix: &str| {
            sql.list(", ", relation.columns.iter().flatten(), |sql, column| {
                sql.push_all([prefix, &column.quoted]);
            });
        };
        let table = &relation.table.quoted;
        sql.push_all(["DELETE FROM ", table, " WHERE ("]);
        let is_loose = relation.columns.iter().flatten().any(|column| column.needs_exact_match());
        let has_nulls = (0..relation.columns.len()).any(|column| relation.has_null(column));
        if (is_loose || has_nulls) && relation.table.facts.has_rowid {
            // Comparing the keys again would miss a NULL, and by a column's collation take look-alikes too.
            sql.push("rowid) IN (SELECT t.rowid");
        } else {
            key(sql, "");
            key(sql.push(") IN (SELECT "), "t.");
        }
        self.relation(sql.push(" FROM "), relation);
        sql.push_all([" CROSS JOIN ", table, " AS t ON "]).append(condition).push(")");
    }
}

/// In a relation a UUID travels as hyphenated text, from which SQL can make every other form.
fn encode(cell: &Cell, column: Option<&Column>) -> Value {
    match cell {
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

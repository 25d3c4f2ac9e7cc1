//! The syntax of MySQL and MariaDB.

mod defining;
mod querying;

use std::time::Duration;

use sea_orm::Value;
use sea_orm::sea_query::ArrayType;

use super::syntax::{kind_of, parameter, relation_column};
use crate::catalog::{Capabilities, Column, Family};
use crate::sql::{Operand, PLACE_MARK, Pack, Relation, Sql, Syntax, Verb};
use crate::value::{Cell, Kind, UuidForm};

/// A `CASE` tries its branches in turn, so with more rows than this a join is faster.
const MOST_LISTED: usize = 200;

pub(crate) struct MySql(pub Capabilities);

impl MySql {
    /// The state that a pack signals when a statement finds too few rows.
    pub const ROW_IS_GONE: &str = "45H01";

    fn join(&self, sql: &mut Sql, relation: &Relation, condition: &Sql) {
        self.relation(sql, relation);
        sql.push_all([self.ordered_join(), &relation.table.quoted, " AS t ON "]).append(condition);
    }

    /// Writes a parameter that shares a `UNION` or a `CASE` with others, some of which may be NULL.
    fn typed(&self, sql: &mut Sql, cell: &Cell, column: Option<&Column>) {
        match cast_for(column).filter(|_| self.0.takes_null_for_text) {
            Some(ty) => sql.push("CAST(").bind(encode(cell, column)).push_all([" AS ", ty, ")"]),
            None => match narrow_charset(column).filter(|_| self.0.takes_null_for_text) {
                // MySQL 8.4 refuses a union of such a column and a parameter.
                Some((charset, collation)) => sql.push("CONVERT(").bind(encode(cell, column)).push_all([
                    " USING ",
                    charset,
                    ") COLLATE ",
                    collation,
                ]),
                None => sql.bind(encode(cell, column)),
            },
        };
    }
}

/// The character set and collation of a column that holds less than Unicode.
fn narrow_charset(column: Option<&Column>) -> Option<&(String, String)> {
    let collation = column.filter(|column| holds_what_is_sent(column))?.facts.collation.as_ref();
    collation.filter(|(charset, _)| !charset.starts_with("utf"))
}

impl Syntax for MySql {
    fn can(&self) -> &Capabilities {
        &self.0
    }

    /// A compound statement, which only MariaDB runs outside a stored program. Its handler marks any error
    /// with the place that it had reached.
    fn pack(&self, pack: &mut Pack, _: Option<Duration>) -> Sql {
        let mut sql = Sql::new(format!(
            "BEGIN NOT ATOMIC DECLARE holdfast_place, holdfast_count int; DECLARE EXIT HANDLER FOR SQLEXCEPTION BEGIN \
             DECLARE holdfast_text varchar(512) CHARACTER SET utf8mb4; GET DIAGNOSTICS CONDITION 1 holdfast_text = MESSAGE_TEXT; \
             SET holdfast_text = CONCAT(LEFT(holdfast_text, 400), '{PLACE_MARK}', holdfast_place, ')'); \
             RESIGNAL SET MESSAGE_TEXT = holdfast_text; END; "
        ));
        for (place, command) in pack.commands.iter_mut().enumerate() {
            sql.push("SET holdfast_place = ").number(place).push("; ");
            let (before, after, count) = match command.verb {
                Verb::Lock => ("SET holdfast_count = (", "); ", "holdfast_count"),
                _ => ("", "; ", "ROW_COUNT()"),
            };
            sql.push(before).absorb(std::mem::take(&mut command.sql)).push(after);
            if command.is_counted {
                sql.push_all(["IF ", count, " < "]).number(command.rows);
                sql.push_all([" THEN SIGNAL SQLSTATE '", Self::ROW_IS_GONE, "'; END IF; "]);
            }
        }
        if pack.commits {
            sql.push("SET holdfast_place = ").number(pack.commands.len()).push("; COMMIT; ");
        }
        sql.push("END");
        sql
    }

    /// The driver would read these as what they are, and not as text.
    fn select(&self, expression: String, column: &Column, plain: bool) -> String {
        match (column.kind, column.facts.family) {
            (Kind::Text, Family::Float | Family::Date | Family::Time | Family::Timestamp) if plain => {
                format!("CAST({expression} AS CHAR)")
            }
            _ if column.has_bits_for_bytes() && plain => format!("CAST({expression} AS BINARY)"),
            _ => expression,
        }
    }

    /// The first branch is empty. It gives each column the type and collation of the one it will meet.
    fn relation(&self, sql: &mut Sql, relation: &Relation) {
        sql.push("(SELECT ").list(", ", relation.columns.iter().enumerate(), |sql, (index, column)| {
            let typed = column.filter(|column| holds_what_is_sent(column));
            sql.push_all([typed.map_or("NULL", |column| &column.quoted), " AS c"]).number(index);
        });
        sql.push_all([" FROM ", &relation.table.quoted, " WHERE 1 = 0"]);
        for &row in &relation.rows {
            sql.push(" UNION ALL SELECT ");
            sql.list(", ", relation.columns.iter().zip(row), |sql, (column, cell)| {
                self.typed(sql, cell, *column)
            });
        }
        sql.push(") AS v");
    }

    fn value(&self, sql: &mut Sql, column: &Column, operand: Operand) {
        sql.around(&column.save, |sql| match operand {
            Operand::Cell(Cell::Null) if column.has_zero_for_null() => _ = sql.push("'0000-00-00'"),
            Operand::Relation(index) if column.has_zero_for_null() => {
                relation_column(sql.push("COALESCE("), index);
                sql.push(", '0000-00-00')");
            }
            Operand::Cell(cell) => _ = sql.bind(encode(cell, Some(column))),
            Operand::Relation(index) => relation_column(sql, index),
        });
    }

    /// The first comparison uses the index, and the second drops what only the collation finds equal.
    fn matches(&self, sql: &mut Sql, column: &Column, name: &str, operand: Operand) {
        self.value(sql.push_all([name, " = "]), column, operand);
        if column.needs_exact_match() {
            sql.push_all([" AND CAST(CONVERT(", name, " USING utf8mb4) AS BINARY) = CAST(CONVERT("]);
            self.value(sql, column, operand);
            sql.push(" USING utf8mb4) AS BINARY)");
        }
    }

    /// Left to itself the optimizer may scan a small table, and so lock all of its rows.
    fn ordered_join(&self) -> &'static str {
        " STRAIGHT_JOIN "
    }

    fn lock_clause(&self) -> &'static str {
        " FOR UPDATE"
    }

    fn fresh_read_clause(&self) -> Option<&'static str> {
        Some(" LOCK IN SHARE MODE")
    }

    /// MariaDB takes no empty list for a view, and the default of an `AUTO_INCREMENT` is a 0 that would be kept.
    fn default_row(&self, key: &Column) -> String {
        format!(
            "({}) VALUES ({})",
            key.quoted,
            if key.facts.has_computed_default() { "DEFAULT" } else { "NULL" }
        )
    }

    fn update_joined(&self, sql: &mut Sql, relation: &Relation, assignments: &[Sql], condition: &Sql) {
        self.join(sql.push("UPDATE "), relation, condition);
        sql.push(" SET ").list(", ", assignments, |sql, assignment| _ = sql.push("t.").append(assignment));
    }

    fn update_listed(&self, Relation { table, columns, rows }: &Relation) -> Option<Sql> {
        let (index, (key, changed)) = (table.unique_identity.as_ref()?, columns.split_first()?);
        let key = key.filter(|key| matches!(key.kind, Kind::Int | Kind::Uuid) && holds_what_is_sent(key))?;
        let passes_unchanged = |column: &Column| {
            matches!(column.kind, Kind::Bool | Kind::Int | Kind::Decimal | Kind::Text)
                && holds_what_is_sent(column)
        };
        let parameters = rows.len() * (1 + 2 * changed.len());
        if table.identity.len() > 1
            || rows.len() > MOST_LISTED
            || changed.iter().flatten().any(|column| column.name == key.name)
            || parameters > self.can().statement.parameters
            || !changed.iter().all(|column| column.is_some_and(passes_unchanged))
        {
            return None;
        }
        // A scan would lock every row of a small table.
        let mut sql = Sql::new(format!("UPDATE {} FORCE INDEX ({}) SET ", table.quoted, self.0.quote(index)));
        sql.list(", ", changed.iter().flatten().zip(1..), |sql, (column, place)| {
            sql.push_all([&column.quoted, " = CASE ", &key.quoted]);
            for row in rows {
                sql.push(" WHEN ").bind(encode(&row[0], Some(key)));
                self.typed(sql.push(" THEN "), &row[place], Some(column));
            }
            sql.push(" END");
        });
        sql.push_all([" WHERE ", &key.quoted, " IN ("]);
        sql.list(", ", rows, |sql, row| _ = sql.bind(encode(&row[0], Some(key)))).push(")");
        Some(sql)
    }

    fn delete_joined(&self, sql: &mut Sql, relation: &Relation, condition: &Sql) {
        self.join(sql.push("DELETE t FROM "), relation, condition);
    }
}

/// Whether a parameter for this column has the column's own type, with no conversion on the way.
fn holds_what_is_sent(column: &Column) -> bool {
    !column.has_save_as() && column.facts.declared != "bit"
}

/// A type that holds each value that such a column is sent. `None` where text does.
fn cast_for(column: Option<&Column>) -> Option<&'static str> {
    let Some(column) = column else { return Some("SIGNED") };
    let is_text = matches!(column.facts.family, Family::Text | Family::Special | Family::Json);
    Some(match column.kind {
        Kind::Bool => "SIGNED",
        Kind::Bytes => "BINARY",
        Kind::Uuid if column.facts.uuid == UuidForm::Native => "BINARY",
        _ if is_text => return None,
        Kind::Int if matches!(column.ty, ArrayType::BigUnsigned) => "UNSIGNED",
        Kind::Int => "SIGNED",
        Kind::Float => "DOUBLE",
        Kind::Decimal => "DECIMAL(57, 28)",
        Kind::Date => "DATE",
        Kind::Time => "TIME(6)",
        Kind::DateTime | Kind::Instant => "DATETIME(6)",
        Kind::Text | Kind::Uuid | Kind::Json | Kind::Other => return None,
    })
}

fn encode(cell: &Cell, column: Option<&Column>) -> Value {
    match (cell, column) {
        (Cell::Uuid(uuid), Some(column)) => column.facts.uuid.spell(*uuid),
        // The driver keeps every connection in UTC.
        (Cell::DateTime(_), _) => parameter(cell, Kind::DateTime),
        _ => parameter(cell, kind_of(column)),
    }
}

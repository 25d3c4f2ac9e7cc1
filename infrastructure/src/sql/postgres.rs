//! The syntax of PostgreSQL.

mod defining;
mod pack;
mod querying;

use std::time::Duration;

use rust_decimal::Decimal;
use sea_orm::Value;
use sea_orm::sea_query::ArrayType;
use uuid::Uuid;

use super::syntax::{filler, kind_of, parameter, relation_column, select_from, tuples};
use crate::catalog::{Capabilities, Capacity, Column, ColumnFacts, Family};
use crate::sql::{Operand, Pack, Relation, Sql, Syntax};
use crate::value::{Cell, Kind, Respelling};

/// The types that the driver reads in binary. Any other is selected as text, which also keeps every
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

pub(crate) struct Postgres(pub Capabilities);

impl Syntax for Postgres {
    fn can(&self) -> &Capabilities {
        &self.0
    }

    fn pack(&self, pack: &mut Pack, lock_limit: Option<Duration>) -> Sql {
        pack::clauses(&mut pack.commands, pack.reading.take(), lock_limit)
    }

    /// Always a select, which a pack can put on a condition.
    fn insert_rows(&self, sql: &mut Sql, relation: &Relation) {
        let [row] = relation.rows[..] else { return select_from(self, sql, relation) };
        sql.push("SELECT ").list(", ", relation.columns.iter().flatten().zip(row), |sql, (column, cell)| {
            self.value(sql, column, Operand::Cell(cell));
        });
    }

    fn capacity(&self, columns: &[Option<&Column>]) -> Capacity {
        let parameters = if fits_arrays(columns) { usize::MAX } else { self.can().statement.parameters };
        Capacity { parameters, ..self.0.statement }
    }

    fn select(&self, expression: String, column: &Column, plain: bool) -> String {
        let expression = if plain { in_models_terms(expression, column) } else { expression };
        let decoded = match column.kind {
            Kind::Other | Kind::Bytes => true,
            Kind::Text if !matches!(column.facts.family, Family::Text | Family::Bytes | Family::Uuid) => {
                false
            }
            _ => plain && DECODED.contains(&&*column.facts.declared),
        };
        if decoded { expression } else { format!("CAST({expression} AS text)") }
    }

    /// A key that is no UUID would fail the statement.
    fn could_be_stored(&self, cell: &Cell, column: &Column) -> bool {
        let is_malformed = |text: &str| column.facts.family == Family::Uuid && text.parse::<Uuid>().is_err();
        column.facts.limits.check(cell).is_ok() && !matches!(cell, Cell::Text(text) if is_malformed(text))
    }

    fn respelling(&self, column: &Column, sent: &Cell) -> Option<Sql> {
        let ColumnFacts { declared, sized, limits, .. } = &column.facts;
        if declared == sized
            || column.kind != Kind::Text
            || !(limits.holds_arrays || matches!(limits.respelling, Respelling::Interval | Respelling::Own))
        {
            return None;
        }
        let mut sql = Sql::new("SELECT CAST(");
        self.value(&mut sql, column, Operand::Cell(sent));
        sql.push(" AS text)");
        Some(sql)
    }

    /// One array for each column, so two texts serve any number of rows.
    fn relation(&self, sql: &mut Sql, relation: &Relation) {
        let names = |sql: &mut Sql| {
            _ = sql.list(", ", 0..relation.columns.len(), |sql, index| _ = sql.push("c").number(index))
        };
        if !fits_arrays(relation.columns) {
            tuples(sql.push("(VALUES "), relation, bind);
            names(sql.push(") AS v("));
            sql.push(")");
            return;
        }
        let cells = |index: usize| relation.rows.iter().map(move |row| &row[index]);
        // An array parameter cannot hold a NULL, so a second array says where they are.
        let masked: Vec<_> =
            (0..relation.columns.len()).filter(|&index| cells(index).any(Cell::is_null)).collect();
        if !masked.is_empty() {
            sql.push("(SELECT ").list(", ", 0..relation.columns.len(), |sql, index| {
                if masked.contains(&index) {
                    sql.push(&format!("CASE WHEN NOT n{index} THEN c{index} END AS "));
                }
                sql.push("c").number(index);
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
        for &index in &masked {
            sql.push(", n").number(index);
        }
        sql.push(if masked.is_empty() { ")" } else { ")) AS v" });
    }

    fn value(&self, sql: &mut Sql, column: &Column, operand: Operand) {
        let plain = |sql: &mut Sql| match operand {
            Operand::Cell(cell) => bind(sql, Some(column), cell),
            Operand::Relation(index) => relation_column(sql, index),
        };
        if column.has_save_as() || is_sent_as_stored(column) {
            return sql.around(&column.save, plain);
        }
        if column.has_bits_for_bytes() {
            // This cast cuts or pads, which the save finds when it reads the value back.
            plain(sql.push("CAST(CAST('x' || encode("));
            sql.push_all([", 'hex') AS varbit) AS ", &column.facts.sized, ")"]);
            return;
        }
        let (before, after) = match (column.kind, column.facts.family) {
            (Kind::Bool, _) if column.facts.holds_bits() => ("CAST(CAST(", " AS integer) AS text)"),
            (Kind::Bool, Family::Integer | Family::Decimal | Family::Float) => ("CAST(", " AS integer)"),
            (Kind::Float, _) if column.facts.declared == "money" => ("CAST(", " AS numeric)"),
            (Kind::Uuid, Family::Bytes) => ("uuid_send(", ")"),
            (Kind::Text, Family::Bytes) => ("convert_to(", ", 'UTF8')"),
            _ => ("", ""),
        };
        // The type has no length or scale here, so the cast cuts nothing off.
        plain(sql.push_all(["CAST(", before]));
        sql.push_all([after, " AS ", &column.facts.declared, ")"]);
    }

    fn as_stored(&self, sql: &mut Sql, column: &Column, operand: Operand) {
        self.value(sql.push_all(["CASE WHEN false THEN t.", &column.quoted, " ELSE CAST("]), column, operand);
        sql.push_all([" AS ", &column.facts.sized, ") END"]);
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

    /// A plan for one key looks cheaper than the reusable one wherever the statistics list the common keys.
    fn plan_once(&self, condition: &mut Sql) {
        condition.wrap_parameters("(SELECT ", ")");
    }

    fn ordered_join(&self) -> &'static str {
        " JOIN "
    }

    /// Unlike `FOR UPDATE`, this lets others insert rows that refer to the root.
    fn lock_clause(&self) -> &'static str {
        " FOR NO KEY UPDATE OF t"
    }

    fn delete_joined(&self, sql: &mut Sql, relation: &Relation, condition: &Sql) {
        self.relation(sql.push_all(["DELETE FROM ", &relation.table.quoted, " AS t USING "]), relation);
        sql.filter(condition);
    }
}

/// The column as a value that its model can read, where its own type or text is not one.
fn in_models_terms(expression: String, column: &Column) -> String {
    let (element, ours) = (column.facts.element.as_deref(), column.element_type());
    let is_integer = |name: &str| ["smallint", "integer", "bigint"].contains(&name);
    match (column.kind, column.facts.declared.as_str()) {
        (Kind::Int | Kind::Float | Kind::Decimal, "money") => format!("CAST({expression} AS numeric)"),
        (Kind::Time, "time with time zone") => format!("CAST({expression} AT TIME ZONE 'UTC' AS time)"),
        (Kind::Text, _) if column.is_bare_address => format!("abbrev({expression})"),
        // The number of bits comes first.
        _ if column.has_bits_for_bytes() => format!("substr(varbit_send({expression}), 5)"),
        // Only a cast that loses nothing will do.
        (Kind::Other, declared) if column.is_array => match element.zip(ours) {
            Some((element, ours))
                if declared.strip_suffix("[]") != Some(ours)
                    && (ours == "text"
                        || element == ours
                        || (is_integer(element) && (is_integer(ours) || ours == "numeric"))
                        || (element, ours) == ("real", "double precision")) =>
            {
                format!("CAST({expression} AS {ours}[])")
            }
            _ => expression,
        },
        _ => expression,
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
        && column.facts.family == Family::Integer)
}

fn bind(sql: &mut Sql, column: Option<&Column>, cell: &Cell) {
    if cell.is_null() && kind_of(column) == Kind::Other {
        sql.push("NULL");
    } else {
        sql.bind(encode(cell, column));
    }
}

/// A `u64` travels as a `numeric`, since the driver panics on one past `i64::MAX`.
fn encode(cell: &Cell, column: Option<&Column>) -> Value {
    match cell {
        cell if column
            .is_none_or(|column| column.ty != ArrayType::BigUnsigned || column.kind != Kind::Int) =>
        {
            parameter(cell, kind_of(column))
        }
        Cell::Int(value) => Decimal::try_from_i128_with_scale(*value, 0).ok().into(),
        Cell::Float(_) => parameter(cell, Kind::Float),
        _ => Value::Decimal(None),
    }
}

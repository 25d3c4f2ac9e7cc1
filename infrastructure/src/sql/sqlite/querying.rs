use chrono::NaiveDate;
use holdfast_domain::reflect::{AbsentAt, Direction};
use rust_decimal::Decimal;
use sea_orm::sea_query::{SelectStatement, SqliteQueryBuilder};

use super::{Sqlite, UUID_FORMS, encode, uuid_as};
use crate::sql::querying::{hexadecimal, nulls_clause, packed};

use crate::catalog::{Column, Family, Table};
use crate::sql::{Named, Operand, Querying, Sql, Syntax};
use crate::value::{Cell, Kind, Row};

/// The most digits that a decimal has on one side of its point.
const PADDED: usize = 29;

impl Querying for Sqlite {
    /// SQLite compares each constant with all before it, which takes seconds for thousands. It does not
    /// count a subquery as a constant.
    fn ease_planning(&self, condition: &mut Sql) {
        if condition.parameters() > 500 {
            condition.wrap_parameters("(SELECT ", ")");
        }
    }

    fn render(&self, select: &SelectStatement, sql: &mut Sql) {
        select.build_collect_into(SqliteQueryBuilder, sql);
    }

    fn comparable(&self, (column, name): Named) -> String {
        match column.kind {
            Kind::Text if column.facts.limits.converts_numerals => {
                format!("CAST({name} AS TEXT) COLLATE BINARY")
            }
            Kind::Text if column.facts.loose => format!("{name} COLLATE BINARY"),
            Kind::DateTime | Kind::Instant => microseconds(name),
            Kind::Time => microseconds(&format!("('1970-01-01 ' || {name})")),
            Kind::Bool => format!("(lower({name}) IN ('1', '1.0', 'true'))"),
            Kind::Date => format!("substr({name}, 1, 10)"),
            Kind::Decimal if is_written_out(column) => decimal_key(name),
            Kind::Int if holds_text(column) => format!("CAST({name} AS INTEGER)"),
            Kind::Float if holds_text(column) => {
                format!("CAST(replace({name}, 'Inf', '9e999') AS REAL)")
            }
            _ => name.to_owned(),
        }
    }

    fn sortable_id(&self, named @ (column, name): Named) -> String {
        let is_uuid = column.kind == Kind::Text && column.facts.family == Family::Uuid && !column.facts.loose;
        if is_uuid { name.to_owned() } else { self.comparable(named) }
    }

    fn comparand(&self, sql: &mut Sql, column: &Column, cell: &Cell) {
        match cell {
            Cell::Uuid(uuid) => sql.bind(column.facts.uuid.spell(*uuid)),
            Cell::Decimal(value) if is_written_out(column) => sql.bind(key_of(*value)),
            _ => sql.bind(encode(&as_compared(cell), Some(column))),
        };
    }

    fn equals(&self, sql: &mut Sql, (column, name): Named, cell: &Cell) {
        if column.kind == Kind::Text && !column.is_sure_of(cell) {
            return self.comparand(
                sql.push_all(["CAST(", name, " AS TEXT) COLLATE BINARY = "]),
                column,
                cell,
            );
        }
        if matches!(column.kind, Kind::Text | Kind::Uuid | Kind::Int) {
            return self.matches(sql, column, name, Operand::Cell(cell));
        }
        self.comparand(sql.push_all([&self.comparable((column, name)), " = "]), column, cell);
    }

    fn is_in(&self, sql: &mut Sql, _: &Table, columns: &[Named], rows: &[Row]) {
        sql.push("(")
            .list(", ", columns, |sql, &named| _ = sql.push(&self.comparable(named)))
            .push(") IN (SELECT ");
        sql.list(", ", columns.iter().enumerate(), |sql, (index, (column, _))| match column.kind {
            Kind::Uuid => {
                sql.push(&format!("CASE form{index}.key"));
                for (number, form) in UUID_FORMS.into_iter().enumerate() {
                    uuid_as(sql.push(&format!(" WHEN {number} THEN ")), form, Operand::Relation(index));
                }
                sql.push(" END");
            }
            Kind::Text => _ = sql.push(&format!("CAST(unhex(v.c{index}) AS TEXT)")),
            Kind::Bytes => _ = sql.push(&format!("unhex(v.c{index})")),
            _ => _ = sql.push(&format!("v.c{index}")),
        });
        sql.push(" FROM (SELECT ").list(", ", 0..columns.len(), |sql, index| {
            _ = sql.push(&format!("value ->> {index} AS c{index}"))
        });
        sql.push(" FROM json_each(").bind(packed(rows, |_, cell| json(&as_compared(cell)))).push(")) AS v");
        for index in (0..columns.len()).filter(|&index| columns[index].0.kind == Kind::Uuid) {
            sql.push(", json_each('[0, 0, 0, 0, 0]') AS form").number(index);
        }
        sql.push(")");
    }

    /// Any row of either column may have any form of UUID.
    fn same_key(&self, left: Named, right: Named) -> String {
        if left.0.kind != Kind::Uuid {
            return self.same_key_by_declared_form(left, right);
        }
        let digits = format!("lower(iif(typeof({0}) = 'blob', hex({0}), replace({0}, '-', '')))", right.1);
        let groups = [(1, 8), (9, 4), (13, 4), (17, 4), (21, 12)]
            .map(|(start, length)| format!("substr({digits}, {start}, {length})"));
        let hyphenated = groups.join(" || '-' || ");
        format!(
            "{} IN (unhex({digits}), {digits}, upper({digits}), {hyphenated}, upper({hyphenated}))",
            left.1
        )
    }

    fn bytes(&self, text: &Sql) -> Sql {
        let mut sql = Sql::new("CAST(");
        sql.append(text).push(" AS BLOB)");
        sql
    }

    fn contains<'s>(&self, sql: &'s mut Sql, bytes: &Sql, needle: Vec<u8>) -> &'s mut Sql {
        sql.push("instr(").append(bytes).push(", ").bind(needle).push(") > 0")
    }

    fn nulls(&self, direction: Direction, absent: AbsentAt) -> Option<&'static str> {
        Some(if absent == direction.usual_absent() { "" } else { nulls_clause(absent) })
    }

    /// It is compared in the form that it was read in, whichever that is.
    fn sort_value(&self, cell: Cell, column: &Column) -> Option<Cell> {
        match cell {
            // A cursor may come from a release that sorts these as floats.
            Cell::Float(_) if is_written_out(column) => cell.coerce(Kind::Decimal).ok(),
            _ => self.could_be_stored(&cell, column).then_some(cell),
        }
    }
}

fn holds_text(column: &Column) -> bool {
    matches!(column.facts.family, Family::Text | Family::Uuid) && !column.facts.limits.converts_numerals
}

/// Whether it keeps a decimal as its digits, of which a float would lose some.
fn is_written_out(column: &Column) -> bool {
    column.kind == Kind::Decimal && column.facts.limits.significant.is_none()
}

/// A text that sorts as the decimal does: its sign, and then its digits padded on both sides of the point. Those of a
/// negative one become letters, in reverse.
fn decimal_key(name: &str) -> String {
    let digits =
        format!("(ltrim(iif(typeof({name}) = 'real', printf('%.28f', {name}), {name}), '+-') || '.')");
    let (point, zeros) = (format!("instr({digits}, '.')"), "0".repeat(PADDED));
    let whole = format!("substr('{zeros}' || substr({digits}, 1, {point} - 1), -{PADDED})");
    let padded =
        format!("{whole} || substr(rtrim(substr({digits}, {point} + 1), '.') || '{zeros}', 1, {PADDED})");
    let reversed = ('0'..='9')
        .fold(padded.clone(), |inner, digit| format!("replace({inner}, '{digit}', '{}')", reversed(digit)));
    format!("iif(CAST({name} AS REAL) < 0, '-' || {reversed}, '=' || {padded})")
}

/// What [`decimal_key`] gives for this value.
fn key_of(value: Decimal) -> String {
    let digits = value.abs().to_string();
    let (whole, fraction) = digits.split_once('.').unwrap_or((&digits, ""));
    let padded = format!("{whole:0>PADDED$}{fraction:0<PADDED$}");
    if value < Decimal::ZERO {
        format!("-{}", String::from_iter(padded.chars().map(reversed)))
    } else {
        format!("={padded}")
    }
}

fn reversed(digit: char) -> char {
    char::from(b'j' - (digit as u8 - b'0'))
}

/// Stored timestamps come in many spellings, which do not sort as text. This reads each that a load does.
fn microseconds(text: &str) -> String {
    let tail = format!("ltrim(substr({text}, 17), ':.0123456789')");
    let zone = format!("replace(trim({tail}), ':', '')");
    let local = format!("unixepoch(upper(substr({text}, 1, min(19, length({text}) - length({tail})))))");
    let offset =
        format!("(substr({zone}, 2, 2) * 3600 + substr({zone}, 4, 2) * 60) * iif({zone} LIKE '-%', -1, 1)");
    let fraction = format!(
        "iif(substr({text}, 20, 1) = '.', CAST(CAST(substr({text}, 20) AS REAL) * 1e6 + 1e-4 AS INTEGER), 0)"
    );
    format!("(({local} - {offset}) * 1000000 + {fraction})")
}

fn as_compared(cell: &Cell) -> Cell {
    match cell {
        Cell::DateTime(moment) => Cell::Int(moment.and_utc().timestamp_micros().into()),
        Cell::Time(time) => as_compared(&Cell::DateTime(NaiveDate::default().and_time(*time))),
        Cell::Decimal(value) => match i64::try_from(*value) {
            Ok(whole) if value.is_integer() => Cell::Int(whole.into()),
            _ => value.to_string().parse().map_or(Cell::Null, Cell::Float),
        },
        other => other.clone(),
    }
}

fn json(cell: &Cell) -> String {
    match cell {
        Cell::Text(text) => hexadecimal(text.as_bytes()),
        Cell::Bytes(bytes) => hexadecimal(bytes),
        Cell::Float(value) if value.is_infinite() => format!("{}e999", value.signum()),
        Cell::Float(value) => format!("{value:e}"),
        Cell::Bool(_) | Cell::Int(_) => cell.to_string(),
        other => format!("\"{other}\""),
    }
}

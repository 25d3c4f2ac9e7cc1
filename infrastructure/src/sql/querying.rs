//! What it takes for each engine to compare and order values as Rust does.

use holdfast_domain::reflect::{AbsentAt, Direction};
use sea_orm::sea_query::SelectStatement;

use crate::catalog::{Column, Table};
use crate::sql::Sql;
use crate::value::{Cell, Kind, Row, UuidForm};

/// A column, and how the statement refers to it.
pub(crate) type Named<'a> = (&'a Column, &'a str);

pub(crate) trait Querying {
    /// Rewrites a finished condition, if the engine would be slow to plan it.
    fn ease_planning(&self, _condition: &mut Sql) {}

    /// Writes a statement from sea-query.
    fn render(&self, select: &SelectStatement, sql: &mut Sql);

    /// An expression of the column that is equal and ordered as its Rust values are. It is the column
    /// itself where that will do, so that an index can serve.
    fn comparable(&self, column: Named) -> String;

    /// The same to sort by, and to compare a cursor with.
    fn sortable(&self, column: Named) -> String {
        self.comparable(column)
    }

    /// The same for a column of the id. Every page is sorted by it, so an index has to serve, even at the price of
    /// another order.
    fn sortable_id(&self, column: Named) -> String {
        self.comparable(column)
    }

    /// The condition that the column does not load as NULL.
    fn is_present(&self, (_, name): Named) -> String {
        format!("{name} IS NOT NULL")
    }

    /// Selects what a sortable expression of the column gave.
    fn noted(&self, expression: String, _column: &Column) -> String {
        expression
    }

    /// Writes a value to compare [`comparable`](Self::comparable) with.
    fn comparand(&self, sql: &mut Sql, column: &Column, cell: &Cell);

    /// Writes the condition that the column, which is not NULL, holds exactly this value.
    fn equals(&self, sql: &mut Sql, column: Named, cell: &Cell);

    /// Writes the condition that the columns hold one of the rows, in a fixed number of parameters.
    /// No cell on either side is NULL.
    fn is_in(&self, sql: &mut Sql, table: &Table, columns: &[Named], rows: &[Row]);

    /// The condition that two columns of one kind hold exactly the same key.
    fn same_key(&self, left: Named, right: Named) -> String {
        self.same_key_by_declared_form(left, right)
    }

    fn same_key_by_declared_form(&self, left: Named, right: Named) -> String {
        let digits = |(column, name): Named| match column.facts.uuid {
            UuidForm::Native => format!("lower(hex({name}))"),
            _ => format!("lower(replace({name}, '-', ''))"),
        };
        match left.0.kind {
            Kind::Uuid if left.0.facts.uuid != right.0.facts.uuid => {
                format!("{} = {}", digits(left), digits(right))
            }
            Kind::Text if left.0.facts.loose || right.0.facts.loose => {
                format!("{} = {} AND {} = {}", left.1, right.1, self.comparable(left), self.comparable(right))
            }
            _ => format!("{} = {}", left.1, right.1),
        }
    }

    /// The UTF-8 bytes of a comparable text.
    fn bytes(&self, text: &Sql) -> Sql;

    fn contains<'s>(&self, sql: &'s mut Sql, bytes: &Sql, needle: Vec<u8>) -> &'s mut Sql {
        sql.push("position(").bind(needle).push(" IN ").append(bytes).push(") > 0")
    }

    /// What follows a term of `ORDER BY` to put NULL at that end. `None` if the engine has no words for it.
    fn nulls(&self, direction: Direction, absent: AbsentAt) -> Option<&'static str>;

    /// Makes what a comparable expression returned into a comparand.
    fn sort_value(&self, cell: Cell, column: &Column) -> Option<Cell> {
        coerced(cell, column)
    }
}

pub(super) fn nulls_clause(absent: AbsentAt) -> &'static str {
    match absent {
        AbsentAt::First => " NULLS FIRST",
        AbsentAt::Last => " NULLS LAST",
    }
}

/// A column of floats is compared with floats, whatever its field holds.
pub(super) fn coerced(cell: Cell, column: &Column) -> Option<Cell> {
    let is_number = matches!(column.kind, Kind::Int | Kind::Decimal);
    cell.coerce(if is_number && column.facts.limits.floats { Kind::Float } else { column.kind }).ok()
}

/// Rows as a JSON array of arrays. `encode` returns one value as JSON.
pub(super) fn packed(rows: &[Row], encode: impl Fn(usize, &Cell) -> String) -> String {
    let row = |row: &Row| {
        row.iter().enumerate().map(|(index, cell)| encode(index, cell)).collect::<Vec<_>>().join(",")
    };
    format!("[[{}]]", rows.iter().map(row).collect::<Vec<_>>().join("],["))
}

/// A JSON string of hexadecimal digits, which no engine's JSON parser can misread.
pub(super) fn hexadecimal(bytes: &[u8]) -> String {
    let digit = |nibble: u8| char::from_digit(nibble.into(), 16);
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]).filter_map(digit);
    ['"'].into_iter().chain(digits).chain(['"']).collect()
}

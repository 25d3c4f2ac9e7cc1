//! Finds values for the columns that a recorded row lacks, so that its entity can be built at all.

use chrono::{NaiveDate, NaiveDateTime, NaiveTime};
use sea_orm::sea_query::ArrayType;

use crate::catalog::{Column, Table};
use crate::mapping::Shape;
use crate::value::{Cell, Kind, Row};

/// Fills the missing columns of a value with the plainest cells that it loads from. Says whether there are any.
pub(super) fn make_up(table: &Table, shape: &Shape, missing: &[usize], row: &mut Row) -> bool {
    let plain = |index: usize| {
        let column = &table.columns[index];
        let variant = shape.tags_in(index).first().map(|&tag| tag.clone());
        variant
            .or_else(|| column.facts.labels.first().cloned().map(Cell::Text))
            .unwrap_or_else(|| zero(column))
    };
    let usual = |index: usize| default(&table.columns[index]).unwrap_or_else(|| plain(index));
    let choices: [&dyn Fn(usize) -> Cell; 4] = [
        &|_| Cell::Null,
        &|index| if table.columns[index].nullable { Cell::Null } else { usual(index) },
        &usual,
        &plain,
    ];
    choices.into_iter().any(|choose| {
        missing.iter().for_each(|&column| row[column] = choose(column));
        shape.try_decode(row, table.column_layouts()).is_some()
    })
}

/// The column's default, if it is a constant. MySQL shows text without its quotes, and PostgreSQL with a cast.
fn default(column: &Column) -> Option<Cell> {
    let sql = column.facts.default.as_deref()?;
    let quoted = sql.strip_prefix('\'').and_then(|rest| rest.rsplit_once('\''));
    let text = match quoted {
        Some((text, _)) => text.replace("''", "'"),
        None if sql.contains('(') => return None,
        None => sql.to_owned(),
    };
    Cell::Text(text).coerce(column.kind).ok()
}

fn zero(column: &Column) -> Cell {
    match column.kind {
        Kind::Bool => Cell::Bool(false),
        Kind::Int => Cell::Int(0),
        Kind::Float => Cell::Float(0.0),
        Kind::Decimal => Cell::Decimal(0.into()),
        Kind::Text => Cell::Text(if column.ty == ArrayType::Char { " " } else { "" }.into()),
        Kind::Bytes => Cell::Bytes(Vec::new()),
        Kind::Uuid => Cell::Uuid(uuid::Uuid::nil()),
        Kind::Date => Cell::Date(NaiveDate::default()),
        Kind::Time => Cell::Time(NaiveTime::default()),
        Kind::DateTime | Kind::Instant => Cell::DateTime(NaiveDateTime::default()),
        Kind::Json => Cell::Json(Box::default()),
        #[cfg(feature = "postgres")]
        Kind::Other if column.is_array => {
            sea_orm::Value::Array(column.ty.clone(), Some(Box::default())).into()
        }
        Kind::Other => Cell::Null,
    }
}

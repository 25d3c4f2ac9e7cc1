//! Cells, their kinds, and what a column can hold. A cell is one column's value, in a form that is the
//! same for every engine and every width of Rust type.
//!
//! It uses no other layer and does no I/O.

mod certainty;
mod coerce;
mod limits;
mod mark;
mod model;
mod rounding;
mod spelling;
#[cfg(test)]
mod tests;
mod uuid_form;

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

use chrono::{NaiveDate, NaiveDateTime, NaiveTime};
use holdfast_domain::reflect::Ticket;
pub(crate) use limits::{Fraction, Limits, Repertoire, type_arguments};
pub(crate) use mark::{mark, pieces};
pub(crate) use model::integers_of;
use rust_decimal::Decimal;
use sea_orm::Value;
pub(crate) use spelling::{Respelling, variations};
use uuid::Uuid;
pub(crate) use uuid_form::UuidForm;

/// A table's cells, in the order of its layout's columns.
pub(crate) type Row = Vec<Cell>;

#[derive(Clone, Debug, Default)]
pub enum Cell {
    #[default]
    Null,
    Bool(bool),
    Int(i128),
    Float(f64),
    Decimal(Decimal),
    Text(String),
    Bytes(Vec<u8>),
    Uuid(Uuid),
    Date(NaiveDate),
    Time(NaiveTime),
    /// In UTC, if its Rust type has a time zone.
    DateTime(NaiveDateTime),
    Json(Box<serde_json::Value>),
    /// A type that only sea-orm knows, such as an array. It passes through as it is.
    Other(Box<Value>),
    /// A key that the database has yet to assign.
    Pending(Ticket),
}

/// Which cell a model's field holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Bool,
    Int,
    Float,
    Decimal,
    Text,
    Bytes,
    Uuid,
    Date,
    Time,
    DateTime,
    /// A `DateTime` whose Rust type has a time zone.
    Instant,
    Json,
    Other,
}

impl Kind {
    pub const NUMBERS: &[Self] = &[Self::Int, Self::Float, Self::Decimal];
    pub const NUMBERS_AND_FLAGS: &[Self] = &[Self::Bool, Self::Int, Self::Float, Self::Decimal];
    pub const MOMENTS: &[Self] = &[Self::Date, Self::DateTime, Self::Instant];
    /// Those that every engine writes into a text column with nothing left out.
    pub const TEXTS: &[Self] = &[Self::Text, Self::Json, Self::Uuid, Self::Int, Self::Decimal];
}

impl Cell {
    /// The elements of an array.
    pub(crate) fn elements(&self) -> Option<impl ExactSizeIterator<Item = Self>> {
        let Self::Other(value) = self else { return None };
        let elements: Option<&[Value]> = match &**value {
            // sea-orm has arrays only with that driver.
            #[cfg(feature = "postgres")]
            Value::Array(_, Some(elements)) => Some(elements),
            _ => None,
        };
        Some(elements?.iter().cloned().map(Self::from))
    }

    pub(crate) fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub(crate) fn ticket(&self) -> Option<Ticket> {
        if let Self::Pending(ticket) = self { Some(*ticket) } else { None }
    }

    /// As Holdfast's own tables keep a key: text as it is, a placeholder as its [`mark`], and anything else as it displays.
    pub(crate) fn to_text(&self) -> String {
        match self {
            Self::Text(text) => text.clone(),
            Self::Pending(ticket) => mark(*ticket),
            _ => self.to_string(),
        }
    }

    /// A count that the database made, in whichever type it returned it.
    pub(crate) fn to_count(&self) -> u64 {
        let Ok(Self::Int(count)) = self.clone().coerce(Kind::Int) else { return 0 };
        count.try_into().unwrap_or_default()
    }

    /// About how many bytes it adds to a statement.
    pub(crate) fn size(&self) -> usize {
        32 + match self {
            Self::Text(text) => text.len(),
            Self::Bytes(bytes) => bytes.len(),
            Self::Json(json) => json.to_string().len(),
            _ => 0,
        }
    }

    /// How Rust orders two cells of one kind.
    pub(crate) fn order(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Bool(a), Self::Bool(b)) => a.partial_cmp(b),
            (Self::Int(a), Self::Int(b)) => a.partial_cmp(b),
            (Self::Float(a), Self::Float(b)) => a.partial_cmp(b),
            (Self::Decimal(a), Self::Decimal(b)) => a.partial_cmp(b),
            (Self::Text(a), Self::Text(b)) => a.partial_cmp(b),
            (Self::Bytes(a), Self::Bytes(b)) => a.partial_cmp(b),
            (Self::Uuid(a), Self::Uuid(b)) => a.partial_cmp(b),
            (Self::Date(a), Self::Date(b)) => a.partial_cmp(b),
            (Self::Time(a), Self::Time(b)) => a.partial_cmp(b),
            (Self::DateTime(a), Self::DateTime(b)) => a.partial_cmp(b),
            _ => None,
        }
    }

    /// An order for the keys of one column, the same in every process.
    pub(crate) fn key_order(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Int(a), Self::Int(b)) => a.cmp(b),
            (Self::Uuid(a), Self::Uuid(b)) => a.cmp(b),
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            _ => self.to_string().cmp(&other.to_string()),
        }
    }
}

impl PartialEq for Cell {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Null, Self::Null) => true,
            (Self::Bool(a), Self::Bool(b)) => a == b,
            (Self::Int(a), Self::Int(b)) => a == b,
            // A NaN that was loaded is not a change.
            (Self::Float(a), Self::Float(b)) => a == b || (a.is_nan() && b.is_nan()),
            (Self::Decimal(a), Self::Decimal(b)) => a == b,
            (Self::Text(a), Self::Text(b)) => a == b,
            (Self::Bytes(a), Self::Bytes(b)) => a == b,
            (Self::Uuid(a), Self::Uuid(b)) => a == b,
            (Self::Date(a), Self::Date(b)) => a == b,
            (Self::Time(a), Self::Time(b)) => a == b,
            (Self::DateTime(a), Self::DateTime(b)) => a == b,
            (Self::Json(a), Self::Json(b)) => a == b,
            (Self::Other(a), Self::Other(b)) => a == b,
            (Self::Pending(a), Self::Pending(b)) => a == b,
            _ => false,
        }
    }
}

impl Eq for Cell {}

impl Hash for Cell {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::mem::discriminant(self).hash(state);
        match self {
            Self::Null => {}
            Self::Bool(value) => value.hash(state),
            Self::Int(value) => value.hash(state),
            Self::Float(value) if value.is_nan() || *value == 0.0 => {}
            Self::Float(value) => value.to_bits().hash(state),
            Self::Decimal(value) => value.hash(state),
            Self::Text(value) => value.hash(state),
            Self::Bytes(value) => value.hash(state),
            Self::Uuid(value) => value.hash(state),
            Self::Date(value) => value.hash(state),
            Self::Time(value) => value.hash(state),
            Self::DateTime(value) => value.hash(state),
            Self::Json(value) => value.hash(state),
            Self::Other(value) => value.hash(state),
            Self::Pending(value) => value.hash(state),
        }
    }
}

/// For naming a row by its key. Other cells stay out of messages.
impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("NULL"),
            Self::Bool(value) => value.fmt(f),
            Self::Int(value) => value.fmt(f),
            Self::Float(value) => value.fmt(f),
            Self::Decimal(value) => value.fmt(f),
            Self::Text(value) => write!(f, "{value:?}"),
            Self::Bytes(value) => value.iter().try_for_each(|byte| write!(f, "{byte:02x}")),
            Self::Uuid(value) => value.fmt(f),
            Self::Date(value) => value.fmt(f),
            Self::Time(value) => value.fmt(f),
            Self::DateTime(value) => value.fmt(f),
            Self::Json(value) => value.fmt(f),
            Self::Other(value) => value.fmt(f),
            Self::Pending(_) => f.write_str("(new)"),
        }
    }
}

/// The cells of `row` in `columns`.
pub(crate) fn pick(row: &[Cell], columns: &[usize]) -> Row {
    columns.iter().map(|&column| row[column].clone()).collect()
}

/// A row of NULLs, without the clones that `vec!` would make.
pub(crate) fn nulls(width: usize) -> Row {
    std::iter::repeat_with(Cell::default).take(width).collect()
}

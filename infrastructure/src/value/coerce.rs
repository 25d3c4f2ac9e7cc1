//! Reads a value in whatever form it was stored, as long as nothing has to be guessed or rounded.

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime};
use holdfast_domain::BoxError;
use rust_decimal::Decimal;
use uuid::Uuid;

use super::{Cell, Kind};

impl Cell {
    /// The decimal that a column of floats loads this one as. Widening an `f32` adds digits that were never stored.
    pub(crate) fn decimal_of(float: f64, is_single: bool) -> Result<Self, BoxError> {
        if is_single {
            parse(&(float as f32).to_string(), Kind::Decimal)
        } else {
            Self::Float(float).coerce(Kind::Decimal)
        }
    }

    /// Turns what the engine returned into the cell that a field of `kind` holds.
    pub(crate) fn coerce(self, kind: Kind) -> Result<Self, BoxError> {
        Ok(match (self, kind) {
            (cell @ Self::Null, _)
            | (cell @ Self::Bool(_), Kind::Bool)
            | (cell @ Self::Int(_), Kind::Int)
            | (cell @ Self::Float(_), Kind::Float)
            | (cell @ Self::Decimal(_), Kind::Decimal)
            | (cell @ Self::Text(_), Kind::Text)
            | (cell @ Self::Bytes(_), Kind::Bytes)
            | (cell @ Self::Uuid(_), Kind::Uuid)
            | (cell @ Self::Date(_), Kind::Date)
            | (cell @ Self::Time(_), Kind::Time)
            | (cell @ Self::DateTime(_), Kind::DateTime | Kind::Instant) => cell,

            (Self::Text(text), Kind::Bytes) => Self::Bytes(text.into()),
            (Self::Text(text), _) => parse(&text, kind)?,
            (Self::Bytes(bytes), Kind::Uuid) if bytes.len() == 16 => Self::Uuid(Uuid::from_slice(&bytes)?),
            (Self::Bytes(bytes), _) => {
                Self::Text(String::from_utf8(bytes).map_err(|_| "the bytes are not UTF-8 text")?)
                    .coerce(kind)?
            }

            (Self::Bool(value), Kind::Int) => Self::Int(value.into()),
            (Self::Int(value @ (0 | 1)), Kind::Bool) => Self::Bool(value == 1),
            (Self::Float(value @ (0.0 | 1.0)), Kind::Bool) => Self::Bool(value == 1.0),
            (Self::Int(value), Kind::Float) if value as f64 as i128 == value => Self::Float(value as f64),
            (Self::Int(value), Kind::Decimal | Kind::Json | Kind::Text) => {
                Self::Text(value.to_string()).coerce(kind)?
            }
            (Self::Float(value), Kind::Int) if value.fract() == 0.0 => Self::Int(value as i128),
            (Self::Float(value), Kind::Json) => parse(&format!("{value:?}"), kind)?,
            // A double holds 15 decimal digits. What lies beyond them is noise, as in 0.1 + 0.2.
            (Self::Float(value), Kind::Decimal) => {
                parse(&format!("{value:.14e}").parse::<f64>()?.to_string(), kind)?
            }

            (Self::Uuid(value), Kind::Text) => Self::Text(value.to_string()),
            (Self::Date(date), Kind::DateTime | Kind::Instant) => Self::DateTime(date.into()),
            (Self::DateTime(moment), Kind::Date) if moment.time() == NaiveTime::MIN => {
                Self::Date(moment.date())
            }
            _ => return Err(mismatch(kind)),
        })
    }
}

fn mismatch(kind: Kind) -> BoxError {
    let expected = match kind {
        Kind::Bool => "true, false, 0 or 1",
        Kind::Int => "a whole number",
        Kind::Float => "a number that a float holds exactly",
        Kind::Decimal => "a decimal number of at most 28 digits",
        Kind::Text => "text",
        Kind::Bytes => "bytes",
        Kind::Uuid => "a UUID",
        Kind::Date => "a date, as in 2024-01-31",
        Kind::Time => "a time of day, as in 13:45:00",
        Kind::DateTime | Kind::Instant => "a timestamp, as in 2024-01-31 13:45:00",
        Kind::Json => "JSON",
        Kind::Other => "of the model's type",
    };
    format!("the stored value is not {expected}").into()
}

fn parse(text: &str, kind: Kind) -> Result<Cell, BoxError> {
    let cell = match kind {
        Kind::Bool => match text.to_ascii_lowercase().as_str() {
            "true" | "1" => Some(Cell::Bool(true)),
            "false" | "0" => Some(Cell::Bool(false)),
            _ => None,
        },
        Kind::Int => without_trailing_zeros(text).parse().ok().map(Cell::Int),
        Kind::Float => text.parse().ok().map(Cell::Float),
        Kind::Decimal => decimal(text).map(Cell::Decimal),
        Kind::Uuid => text.parse().ok().map(Cell::Uuid),
        Kind::Date => moment(text).filter(|at| at.time() == NaiveTime::MIN).map(|at| Cell::Date(at.date())),
        Kind::Time => text.parse().ok().filter(|_| is_padded_time(text)).map(Cell::Time),
        Kind::DateTime | Kind::Instant => moment(text).map(Cell::DateTime),
        Kind::Json => Some(Cell::Json(serde_json::from_str(text)?)),
        Kind::Text | Kind::Bytes | Kind::Other => None,
    };
    cell.ok_or_else(|| mismatch(kind))
}

fn decimal(text: &str) -> Option<Decimal> {
    // A column that is as wide as `Decimal` itself says nothing about how to show a value.
    let padded =
        text.split_once('.').is_some_and(|(_, fraction)| fraction.len() >= Decimal::MAX_SCALE as usize);
    let as_written = if padded { None } else { Decimal::from_str_exact(text).ok() };
    as_written.or_else(|| Decimal::from_str_exact(without_trailing_zeros(text)).ok())
}

fn without_trailing_zeros(text: &str) -> &str {
    if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text }
}

/// A date, then perhaps a time after a space or a `T`, then perhaps an offset. No offset means UTC.
fn moment(text: &str) -> Option<NaiveDateTime> {
    // chrono would also take `2024-1-5 9:05`, which SQLite then cannot compare or sort.
    if !starts_like(text, "0000-00-00") {
        return None;
    }
    let (date, rest) = NaiveDate::parse_and_remainder(text, "%Y-%m-%d").ok()?;
    if rest.is_empty() {
        return Some(date.into());
    }
    let rest = rest.strip_prefix([' ', 'T', 't']).filter(|time| is_padded_time(time))?;
    let (time, zone) = NaiveTime::parse_and_remainder(rest, "%H:%M:%S%.f")
        .or_else(|_| NaiveTime::parse_and_remainder(rest, "%H:%M"))
        .ok()?;
    let local = date.and_time(time);
    match zone.trim_start() {
        "" | "UTC" => Some(local),
        zone => {
            let offset =
                *DateTime::parse_from_str(&format!("2000-01-01 00:00 {zone}"), "%F %R %#z").ok()?.offset();
            local.checked_sub_offset(offset)
        }
    }
}

fn is_padded_time(text: &str) -> bool {
    starts_like(text, "00:00:00") || (starts_like(text, "00:00") && !text[5..].starts_with(':'))
}

/// In `pattern`, `0` stands for any digit.
fn starts_like(text: &str, pattern: &str) -> bool {
    let fits = |(byte, wanted): (u8, u8)| if wanted == b'0' { byte.is_ascii_digit() } else { byte == wanted };
    text.len() >= pattern.len() && text.bytes().zip(pattern.bytes()).all(fits)
}

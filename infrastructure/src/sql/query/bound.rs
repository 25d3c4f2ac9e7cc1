//! Places a value among those that a column can hold. `Utc::now()` has nanoseconds that no column
//! has, and comparing with it must neither fail nor round the wrong way.

use std::cmp::Ordering;

use chrono::{Datelike, NaiveTime, Timelike};
use sea_orm::sea_query::ArrayType;

use crate::catalog::Column;
use crate::sql::Syntax;
use crate::value::Cell;

/// The least number with more digits than a double is sure to hold.
const LONG: i64 = 1_000_000_000_000_000;

/// No more doubles than this agree in their first 15 digits.
const FARTHEST: usize = 128;

pub(super) enum Bound {
    At(Cell),
    /// No value that the engine can hold lies between this one and it.
    JustAbove(Cell),
    JustBelow(Cell),
    /// These two floats, and all between them, load as the value.
    Between(f64, f64),
    BelowAll,
    AboveAll,
    Unordered,
}

impl Bound {
    pub fn of(syntax: &dyn Syntax, cell: &Cell, column: &Column) -> Self {
        let limits = &column.facts.limits;
        let outside = |is_above: bool| if is_above { Self::AboveAll } else { Self::BelowAll };
        match cell {
            Cell::Pending(_) => Self::AboveAll,
            Cell::Null => Self::Unordered,
            Cell::Float(value) if value.is_nan() => Self::Unordered,
            Cell::Float(value) if value.is_infinite() && limits.finite => outside(*value > 0.0),
            // MySQL 8.4 cuts such a bound to the column's scale, and then takes 0 to be less than that -0.
            Cell::Float(value) if is_just_below_zero(*value, column) => Self::JustBelow(Cell::Float(0.0)),
            Cell::Decimal(value)
                if f64::try_from(*value).is_ok_and(|value| is_just_below_zero(value, column)) =>
            {
                Self::JustBelow(Cell::Decimal(0.into()))
            }
            Cell::Float(value) if column.ty == ArrayType::Float && !limits.single_precision => {
                // An `f32` loads from the double that it is, and from the one that is written as it is.
                let written = (*value as f32).to_string().parse().unwrap_or(*value);
                Self::Between(value.min(written), value.max(written))
            }
            Cell::Int(value) if limits.floats => {
                Self::among_floats(*value as f64, limits.single_precision, |float| (float as i128).cmp(value))
            }
            // SQLite keeps a whole number of any length as it is.
            Cell::Decimal(value)
                if limits.significant.is_some() && (limits.floats || value.abs() < LONG.into()) =>
            {
                let near = value.to_string().parse().unwrap_or_default();
                Self::among_floats(near, limits.single_precision, |float| {
                    let loaded = Cell::decimal_of(float, limits.single_precision).ok();
                    loaded.and_then(|loaded| loaded.order(cell)).unwrap_or_else(|| float.total_cmp(&near))
                })
            }
            Cell::Int(value)
                if limits.integers.is_some()
                    && i64::try_from(*value).is_err()
                    && !syntax.could_be_stored(cell, column) =>
            {
                outside(*value > 0)
            }
            Cell::Text(text) if limits.refuses_nul => match text.split_once('\0') {
                Some((before, _)) => Self::JustAbove(Cell::Text(before.to_owned())),
                None => Self::At(cell.clone()),
            },
            Cell::Date(date) if !(1..=9999).contains(&date.year()) => outside(date.year() > 0),
            Cell::DateTime(moment) if !(1..=9999).contains(&moment.year()) => outside(moment.year() > 0),
            Cell::DateTime(moment) => {
                Self::cut(moment.time(), |time| Cell::DateTime(moment.date().and_time(time)))
            }
            Cell::Time(time) => Self::cut(*time, Cell::Time),
            _ => Self::At(cell.clone()),
        }
    }

    /// `loads` says how what a float loads as compares with the value, which is `near` such a float.
    fn among_floats(near: f64, is_single: bool, loads: impl Fn(f64) -> Ordering) -> Self {
        let up = |float: f64| if is_single { (float as f32).next_up().into() } else { float.next_up() };
        let down = |float: f64| if is_single { (float as f32).next_down().into() } else { float.next_down() };
        let last = |from: f64, step: &dyn Fn(f64) -> f64, holds: fn(Ordering) -> bool| {
            let floats = std::iter::successors(Some(from), |&float| Some(step(float))).take(FARTHEST);
            floats.take_while(|&float| holds(loads(float))).last()
        };
        let near = if is_single { (near as f32).into() } else { near };
        if near == 0.0 {
            return Self::Between(0.0, 0.0);
        }
        let below = last(near, &down, Ordering::is_gt).map_or(near, down);
        let high = last(below, &up, Ordering::is_le).unwrap_or(below);
        last(high, &down, Ordering::is_eq)
            .map_or(Self::JustAbove(Cell::Float(high)), |low| Self::Between(low, high))
    }

    fn cut(time: NaiveTime, cell: impl Fn(NaiveTime) -> Cell) -> Self {
        let micros = (time.nanosecond() / 1_000).min(999_999);
        match time.with_nanosecond(micros * 1_000) {
            Some(cut) if cut != time => Self::JustAbove(cell(cut)),
            _ => Self::At(cell(time)),
        }
    }
}

/// Whether it lies between 0 and the greatest negative number that a column with a scale holds. It stays clear of
/// that number, which an `f32` only comes near.
fn is_just_below_zero(value: f64, column: &Column) -> bool {
    let limits = &column.facts.limits;
    let digits = limits.digits.filter(|_| !limits.floats && limits.significant.is_none());
    value < 0.0 && digits.is_some_and(|(_, scale)| -value < 0.999 * 10_f64.powf(-scale as f64))
}

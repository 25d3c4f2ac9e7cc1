//! Whether a live column holds the values of a model's field.

use sea_orm::ColumnType;
use sea_orm::sea_query::{ArrayType, StringLen};

use crate::catalog::{ColumnFacts, Family};
use crate::mapping::ColumnLayout;
use crate::value::{Cell, Fraction, Kind, Limits, Repertoire, integers_of};

pub(super) enum Fit {
    Whole,
    /// What the column keeps to.
    Narrow(String),
    /// What the field holds.
    Never(&'static str),
}

/// What a field of this kind holds, in words, and the columns that take it. `None` if only sea-orm knows.
pub(crate) fn families(kind: Kind) -> Option<(&'static str, &'static [Family])> {
    use Family as F;
    Some(match kind {
        Kind::Bool => ("a flag", &[F::Bool, F::Integer]),
        Kind::Int => ("a whole number", &[F::Integer, F::Decimal, F::Float]),
        Kind::Float => ("a float", &[F::Float, F::Decimal]),
        Kind::Decimal => ("a decimal", &[F::Decimal, F::Float, F::Integer, F::Text]),
        Kind::Text => ("text", &[F::Text, F::Special, F::Uuid, F::Json, F::Bytes]),
        Kind::Bytes => ("bytes", &[F::Bytes]),
        Kind::Uuid => ("a UUID", &[F::Uuid, F::Text, F::Bytes]),
        Kind::Date => ("a date", &[F::Date, F::Timestamp, F::Text]),
        Kind::Time => ("a time of day", &[F::Time, F::Text]),
        Kind::DateTime | Kind::Instant => ("a timestamp", &[F::Timestamp, F::Date, F::Text]),
        Kind::Json => ("JSON", &[F::Json, F::Text]),
        Kind::Other => return None,
    })
}

pub(super) fn fit(column: &ColumnLayout, declared: Option<&ColumnType>, live: &ColumnFacts) -> Fit {
    let (family, limits) = (live.family, &live.limits);
    let Some((expected, families)) = families(column.kind) else { return Fit::Whole };
    // With a cast of its own, the model knows better.
    if family == Family::Any || (column.is_cast() && !matches!(column.ty, ArrayType::Enum(_))) {
        return Fit::Whole;
    }
    // These are how sea-orm-cli writes a string of bits, and a type that it does not know.
    let is_bits = live.holds_bits() && matches!(column.kind, Kind::Bool | Kind::Bytes);
    if is_bits || (column.unlisted.is_some() && column.kind == Kind::Text) {
        return Fit::Whole;
    }
    let too_short = limits.characters.is_some_and(|most| most < 32)
        || limits.exact_bytes.is_some_and(|exact| exact != 16);
    if !families.contains(&family) || (column.kind == Kind::Uuid && too_short) {
        return Fit::Never(expected);
    }
    let limit = match column.kind {
        Kind::Int => integers(column, limits),
        Kind::Float if limits.digits.is_some() || limits.float_digits.is_some() => {
            Some("does not keep every digit of a float".into())
        }
        Kind::Float => {
            (limits.single_precision && column.ty == ArrayType::Double).then(|| "keeps only an f32".into())
        }
        Kind::Decimal => decimals(family, declared, limits),
        Kind::Text | Kind::Json => text(declared, limits),
        Kind::Time | Kind::DateTime | Kind::Instant => times(limits),
        _ => None,
    };
    limit.map_or(Fit::Whole, Fit::Narrow)
}

fn integers(column: &ColumnLayout, limits: &Limits) -> Option<String> {
    let wanted = integers_of(&column.ty)?;
    [wanted.end(), wanted.start()].into_iter().find_map(|end| limits.check(&Cell::Int(*end)).err())
}

fn decimals(family: Family, declared: Option<&ColumnType>, limits: &Limits) -> Option<String> {
    let wanted = match declared {
        Some(ColumnType::Decimal(Some((precision, scale))) | ColumnType::Money(Some((precision, scale)))) => {
            Some((i64::from(*precision), i64::from(*scale)))
        }
        _ => None,
    };
    let digits = if family == Family::Integer { Some((18, 0)) } else { limits.digits };
    if let Some((precision, scale)) = digits {
        let (whole, places) = wanted.map_or((0, 1), |(precision, scale)| (precision - scale, scale));
        if precision - scale < whole || scale < places {
            return Some(format!("keeps {} digits before the point and {scale} after it", precision - scale));
        }
    }
    let most = limits.significant?;
    wanted
        .or(digits)
        .is_none_or(|(precision, _)| precision > most)
        .then(|| format!("keeps only {most} significant digits"))
}

fn text(declared: Option<&ColumnType>, limits: &Limits) -> Option<String> {
    let wanted = match declared {
        Some(ColumnType::String(StringLen::N(length)) | ColumnType::Char(Some(length))) => u64::from(*length),
        Some(ColumnType::Text | ColumnType::String(StringLen::Max)) => u64::MAX,
        _ => 0,
    };
    match limits.characters {
        Some(most) if most < wanted => Some(format!("holds only {most} characters")),
        _ => (!matches!(limits.repertoire, Repertoire::Unicode))
            .then(|| "has a character set that lacks some of Unicode".into()),
    }
}

fn times(limits: &Limits) -> Option<String> {
    match (limits.fraction, &limits.moments) {
        (Fraction::WholeDays, _) => Some("keeps only whole days".into()),
        (Fraction::Digits(digits @ ..6), _) => Some(format!("keeps only {digits} digits of a second")),
        (_, range) => range.as_ref().map(|range| format!("holds nothing after {}", range.end())),
    }
}

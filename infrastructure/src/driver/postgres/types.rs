//! What PostgreSQL's types hold.

use crate::catalog::Family;
use crate::value::{Fraction, Kind, Limits, Respelling, type_arguments};

/// Those of a type that is not listed, whose values are read back.
pub(super) fn unknown() -> Limits {
    Limits { refuses_nul: true, bytes: Some(1_000_000_000), respelling: Respelling::Own, ..Limits::default() }
}

/// `name` is the type's in `pg_type`.
pub(super) fn limits(name: &str, sized: &str, base: Limits) -> Limits {
    let (first, second) = type_arguments(sized);
    let characters = first.and_then(|length| length.try_into().ok());
    let fraction = Fraction::digits(first.unwrap_or(6));
    let known = |exact, respelling| Limits { exact, respelling, ..base.clone() };
    let text = known(Kind::TEXTS, Respelling::Never);
    match name {
        "bool" => known(&[Kind::Bool], Respelling::Own),
        "int2" => base.integer(16, true),
        "int4" => base.integer(32, true),
        "int8" => base.integer(64, true),
        "numeric" => Limits {
            digits: first.map(|precision| (precision, second.unwrap_or(0))),
            float_digits: Some(15),
            ..known(Kind::NUMBERS, Respelling::Number)
        },
        "float4" => base.float(32),
        "float8" => base.float(64),
        // The places of `money` follow `lc_monetary`, so the server is asked for them.
        "money" | "oid" | "xid" | "xid8" | "cid" => known(&[], Respelling::Number),
        "text" | "citext" => text,
        "varchar" => Limits { characters, ..text },
        "bpchar" => Limits { characters, strips_spaces: true, ..text },
        "name" | "char" => known(&[], Respelling::Never),
        "bytea" => known(&[Kind::Bytes, Kind::Uuid, Kind::Text], Respelling::Never),
        "uuid" => known(&[Kind::Uuid], Respelling::Uuid),
        "date" => Limits { fraction: Fraction::WholeDays, ..known(Kind::MOMENTS, Respelling::Moment) },
        "timestamp" | "timestamptz" => Limits { fraction, ..known(Kind::MOMENTS, Respelling::Moment) },
        "time" => Limits { fraction, ..known(&[Kind::Time], Respelling::Time) },
        "timetz" => Limits { fraction, ..known(&[], Respelling::Interval) },
        "interval" => known(&[], Respelling::Interval),
        "tsvector" | "tsquery" => known(&[], Respelling::Words),
        "json" => known(&[Kind::Json, Kind::Text], Respelling::Never),
        "jsonb" => Limits { rewrites_json_numbers: true, ..known(&[Kind::Json], Respelling::Json) },
        _ if base.any_text => known(&[], Respelling::Never),
        _ => base,
    }
}

pub(super) fn family(declared: &str, limits: &Limits) -> Family {
    match declared {
        _ if limits.holds_arrays => Family::Array,
        "boolean" => Family::Bool,
        "smallint" | "integer" | "bigint" => Family::Integer,
        "real" | "double precision" => Family::Float,
        "numeric" | "money" => Family::Decimal,
        "bytea" => Family::Bytes,
        "uuid" => Family::Uuid,
        "date" => Family::Date,
        "json" | "jsonb" => Family::Json,
        name if name.starts_with("timestamp with") => Family::Timestamp,
        name if name.starts_with("time with") => Family::Time,
        _ if limits.any_text => Family::Text,
        _ => Family::Special,
    }
}

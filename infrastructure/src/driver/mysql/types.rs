//! What the types of MySQL and MariaDB hold.

use chrono::DateTime;

use crate::catalog::Family;
use crate::value::{Fraction, Kind, Limits, Repertoire, Respelling, type_arguments};

/// The values of a type or a character set that is not listed are read back.
pub(super) fn limits(name: &str, sized: &str, charset: Option<&str>) -> Limits {
    let (first, second) = type_arguments(sized);
    let length = first.and_then(|length| length.try_into().ok());
    let signed = !sized.contains("unsigned");
    let (repertoire, texts) = match charset {
        Some("utf8mb4") => (Repertoire::Unicode, Kind::TEXTS),
        Some("utf8mb3" | "utf8") => (Repertoire::BasicPlane, Kind::TEXTS),
        Some("latin1") => (Repertoire::Windows1252, Kind::TEXTS),
        Some("ascii") => (Repertoire::Ascii, Kind::TEXTS),
        Some("ucs2") => (Repertoire::BasicPlane, &[][..]),
        _ => (Repertoire::Unicode, &[][..]),
    };
    let any_text = name.ends_with("char") || name.ends_with("text");
    let base = Limits { finite: true, repertoire, any_text, ..Limits::default() };
    let known = |exact, respelling| Limits { exact, respelling, ..base.clone() };
    let (text, bytes) =
        (known(texts, Respelling::Never), known(&[Kind::Bytes, Kind::Uuid, Kind::Text], Respelling::Never));
    let fraction = Fraction::digits(first.unwrap_or(0));
    let moment = Limits { fraction, zero_dates: true, ..known(Kind::MOMENTS, Respelling::Moment) };
    // Without strict mode, an unsigned column of fractions would turn a negative number into 0.
    let numbers = if signed { Kind::NUMBERS } else { &[] };
    let floats = if first.is_some() { &[] } else { numbers };
    match name {
        "tinyint" => base.integer(8, signed),
        "smallint" => base.integer(16, signed),
        "mediumint" => base.integer(24, signed),
        "int" => base.integer(32, signed),
        "bigint" => base.integer(64, signed),
        "bit" => {
            let bits = first.unwrap_or(1).clamp(1, 64) as u32;
            Limits {
                exact: &[Kind::Bool, Kind::Int],
                respelling: Respelling::Never,
                ..base.integer(bits, false)
            }
        }
        "year" => Limits { sure_integers: Some(1901..=2155), ..known(&[Kind::Int], Respelling::Number) },
        "decimal" => Limits { digits: first.zip(second), ..known(numbers, Respelling::Number) },
        "float" => Limits { digits: first.zip(second), exact: floats, ..base.float(32) },
        "double" => Limits { digits: first.zip(second), exact: floats, ..base.float(64) },
        "varchar" => Limits { characters: length, ..text },
        "char" => Limits { characters: length, strips_spaces: true, ..text },
        "binary" => Limits { exact_bytes: length, ..bytes },
        "enum" => Limits { choices: Some(labels(sized)), ..known(&[Kind::Text], Respelling::Never) },
        "set" => known(&[], Respelling::Members),
        "date" => Limits { fraction: Fraction::WholeDays, ..moment },
        "datetime" => moment,
        "timestamp" => {
            let at = |seconds| DateTime::from_timestamp(seconds, 0).unwrap_or_default().naive_utc();
            Limits { moments: Some(at(1)..=at(i32::MAX.into())), ..moment }
        }
        "time" => Limits { fraction, ..known(&[Kind::Time], Respelling::Time) },
        "json" => Limits { equates_json_numbers: true, ..known(&[Kind::Json], Respelling::Json) },
        "uuid" => known(&[Kind::Uuid], Respelling::Uuid),
        "inet4" | "inet6" => known(&[], Respelling::Address),
        _ if any_text => text,
        _ if name == "varbinary" || name.ends_with("blob") => bytes,
        _ => base,
    }
}

/// Those of a type such as `enum('it''s','two\nlines')`.
fn labels(sized: &str) -> Vec<String> {
    let (mut labels, mut letters) = (Vec::new(), sized.chars().peekable());
    while letters.any(|letter| letter == '\'') {
        let mut label = String::new();
        while let Some(letter) = letters.next() {
            label.push(match letter {
                '\'' if letters.next_if_eq(&'\'').is_none() => break,
                '\\' => match letters.next() {
                    Some('n') => '\n',
                    Some('r') => '\r',
                    Some('0') => '\0',
                    other => other.unwrap_or(letter),
                },
                _ => letter,
            });
        }
        labels.push(label);
    }
    labels
}

pub(super) fn family(declared: &str, limits: &Limits) -> Family {
    match declared {
        "tinyint" | "smallint" | "mediumint" | "int" | "bigint" | "bit" | "year" => Family::Integer,
        "float" | "double" => Family::Float,
        "decimal" => Family::Decimal,
        "uuid" => Family::Uuid,
        "date" => Family::Date,
        "time" => Family::Time,
        "datetime" | "timestamp" => Family::Timestamp,
        "json" => Family::Json,
        name if name.ends_with("binary") || name.ends_with("blob") => Family::Bytes,
        _ if limits.any_text => Family::Text,
        _ => Family::Special,
    }
}

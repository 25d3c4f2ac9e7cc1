//! The values of each field type: an ordinary one, those at the edges, and random ones.

use std::fmt::Debug;
use std::str::FromStr;

use chrono::{DateTime, NaiveDate, Utc};
use fastrand::Rng;
use rust_decimal::Decimal;
use serde_json::json;
use uuid::Uuid;

use super::column::Column;
use super::fields::{Field, Value};
use super::texts::NONSENSE;

/// What must become of a value. All but the first may be refused.
#[derive(Clone, PartialEq)]
pub enum Demand {
    /// It is accepted, comes back as it is, and `eq` answers for it.
    Kept,
    /// It comes back as it is.
    Exact,
    /// It comes back as it is, or as this text.
    SpellingOf(&'static str),
    /// Each text in it comes back as it is, or as another spelling of its number.
    Numerals,
    /// It comes back as what the save left in memory.
    Consistent,
}

#[derive(Clone)]
pub struct Sample {
    pub value: Option<Value>,
    pub demand: Demand,
}

/// The samples of one pair. The first comes twice and `None` last, so that a sort has ties of both kinds.
pub fn of(column: &Column, field: Field, rng: &mut Rng, rounds: u64) -> Vec<Sample> {
    let mut samples: Vec<Sample> = Vec::new();
    let mut add = |value, demand| {
        let value = Some(value);
        if samples.iter().all(|sample| sample.value != value) {
            samples.push(Sample { value, demand });
        }
    };
    for value in column.natural.iter().filter(|value| value.field() == field) {
        add(value.clone(), Demand::Kept);
    }
    let mut of_random = Demand::Exact;
    if let (Field::String, Some(texts)) = (field, &column.texts) {
        for text in texts.canonical.iter().chain(texts.losses) {
            add(Value::String(text.to_string()), Demand::Exact);
        }
        for text in texts.spellings {
            add(Value::String(text.to_string()), Demand::SpellingOf(texts.canonical[0]));
        }
        for text in texts.oddities.iter().chain(NONSENSE) {
            add(Value::String(text.to_string()), Demand::Consistent);
        }
        of_random = Demand::Consistent;
    } else {
        if field == Field::Strings
            && ["int", "numeric", "real", "price"].iter().any(|it| column.declared.contains(it))
        {
            of_random = Demand::Numerals;
        }
        for value in [ordinary(field)].into_iter().chain(edges(field)) {
            add(value, of_random.clone());
        }
    }
    for _ in 0..rounds {
        add(random(field, rng), of_random.clone());
    }
    let first = samples[0].clone();
    let demand = if first.demand == Demand::Kept { Demand::Kept } else { Demand::Exact };
    samples.extend([first, Sample { value: None, demand }]);
    samples
}

fn parse<T: FromStr<Err: Debug>>(text: &str) -> T {
    text.parse().expect(text)
}

fn list<T: FromStr<Err: Debug>>(texts: &str) -> Vec<T> {
    texts.split_whitespace().map(parse).collect()
}

fn each<T>(wrap: fn(T) -> Value, values: impl IntoIterator<Item = T>) -> Vec<Value> {
    values.into_iter().map(wrap).collect()
}

/// One that fits the smallest of the columns that are made for its type.
pub fn ordinary(field: Field) -> Value {
    match field {
        Field::Bool => Value::Bool(true),
        Field::I16 => Value::I16(12),
        Field::I32 => Value::I32(12),
        Field::I64 => Value::I64(12),
        Field::U8 => Value::U8(12),
        Field::U32 => Value::U32(12),
        Field::U64 => Value::U64(12),
        Field::F32 => Value::F32(12.5),
        Field::F64 => Value::F64(12.5),
        Field::Decimal => Value::Decimal(parse("12.25")),
        Field::String => Value::String("ab".into()),
        Field::Bytes => Value::Bytes(vec![0, 159, 255]),
        Field::Uuid => Value::Uuid(parse("0190a1b2-c3d4-7e5f-8a6b-7c8d9e0f1a2b")),
        Field::Date => Value::Date(parse("2024-02-29")),
        Field::Time => Value::Time(parse("10:20:30")),
        Field::Local => Value::Local(parse("2024-02-29T10:20:30")),
        Field::Instant => Value::Instant(parse("2024-02-29T10:20:30Z")),
        Field::Json => Value::Json(json!({"b": [1, true], "a": "x"})),
        Field::I32s => Value::I32s(vec![1, 2]),
        Field::Strings => Value::Strings(list("ab c")),
        Field::Decimals => Value::Decimals(list("12.25 1")),
        Field::F64s => Value::F64s(vec![12.5, 1.0]),
        Field::Instants => Value::Instants(list("2024-02-29T10:20:30Z")),
    }
}

fn edges(field: Field) -> Vec<Value> {
    let moments = [
        "2024-02-29T00:00:00",
        "2024-02-29T10:20:30.5",
        "1969-12-31T23:59:59.999999",
        "2030-01-01T00:00:00.123456789",
        "2016-12-31T23:59:60",
        "0001-01-01T00:00:00",
        "9999-12-31T23:59:59.999999999",
        "+10000-01-01T00:00:00",
    ];
    match field {
        Field::Bool => each(Value::Bool, [false]),
        Field::I16 => each(Value::I16, [0, -1, 2024, i16::MIN]),
        Field::I32 => each(Value::I32, [0, 1, -129, (1 << 24) + 1, i32::MAX]),
        Field::I64 => each(Value::I64, [0, 100, (1 << 53) + 1, i64::MIN, i64::MAX]),
        Field::U8 => each(Value::U8, [0, u8::MAX]),
        Field::U32 => each(Value::U32, [1, u32::MAX]),
        Field::U64 => each(Value::U64, [0, i64::MAX as u64, 1 << 63, u64::MAX]),
        Field::F32 => each(Value::F32, [3.0, -0.1, 1.234_567_9, 16_777_215.0, f32::MAX, 1e-45, f32::NAN]),
        Field::F64 => {
            each(Value::F64, list("3 -0.0 0.1 0.30000000000000004 9223372036854775808 -1e300 5e-324 inf NaN"))
        }
        Field::Decimal => each(
            Value::Decimal,
            list(
                "3.00 0.1 -999.99 999.995 16777217 1234567890.1234567891 0.0000000000000000000000000001
                 79228162514264337593543950335",
            ),
        ),
        Field::String => {
            let short =
                ["", "AB", "ab ", "ab\t", " a", "abcd", "abc  ", "é", "ł", "\u{81}", "～", "😀", "a\0b"];
            let special = ["'\"\\", "?%_", "007", "1.10", "0123456789abcdef"];
            let long = ["é".repeat(200), "y".repeat(70_000)];
            each(Value::String, short.into_iter().chain(special).map(str::to_owned).chain(long))
        }
        Field::Bytes => {
            let short: [&[u8]; 7] = [b"", b"ab", b"AB", b"ab ", b"ab\0", b"\xc3\xa9", b"0123456789abcdef"];
            each(Value::Bytes, short.map(<[u8]>::to_vec).into_iter().chain([(0..=255).collect()]))
        }
        Field::Uuid => each(
            Value::Uuid,
            list(
                "00000000-0000-0000-0000-000000000000 ffffffff-ffff-ffff-ffff-ffffffffffff
                 10000000-0000-1000-8000-000000000002 20000000-0000-1000-8000-000000000001
                 12345678-1234-8234-1234-123456789012",
            ),
        ),
        Field::Date => {
            let days = list("1969-12-31 0001-01-01 0000-01-01 -0001-12-31 9999-12-31 +10000-01-01");
            each(Value::Date, days.into_iter().chain([NaiveDate::MIN]))
        }
        Field::Time => {
            each(Value::Time, list("00:00:00 10:20:30.5 23:59:59.999999 12:00:00.0000019 23:59:60"))
        }
        Field::Local => each(Value::Local, moments.map(parse)),
        Field::Instant => each(Value::Instant, moments.map(|moment| parse(&format!("{moment}Z")))),
        Field::Json => each(
            Value::Json,
            [
                json!(null),
                json!(12),
                json!(12.0),
                json!("12"),
                json!("é😀\"\\"),
                json!({"nul": "\0"}),
                json!([0.1 + 0.2, u64::MAX, 1e300]),
                json!(u64::MAX),
                json!([1e17]),
            ],
        ),
        Field::I32s => {
            each(Value::I32s, [vec![], vec![2, 1], vec![1], vec![40_000], vec![i32::MIN, i32::MAX]])
        }
        Field::Strings => {
            let lists: [&[&str]; 9] = [
                &[],
                &["", "NULL"],
                &["a,\"", "{\\}"],
                &["abcd"],
                &["abc  "],
                &["a\0b"],
                &["1", "2"],
                &["10.0.0.0/8"],
                &["0190a1b2-c3d4-7e5f-8a6b-7c8d9e0f1a2b"],
            ];
            each(Value::Strings, lists.map(|texts| texts.iter().copied().map(str::to_owned).collect()))
        }
        Field::Decimals => {
            each(Value::Decimals, ["", "3.00", "0.1 0.005", "1000", "1234567890.1234567891"].map(list))
        }
        Field::F64s => {
            each(Value::F64s, ["", "3", "0.1", "0.30000000000000004", "1e300", "inf", "NaN"].map(list))
        }
        Field::Instants => {
            let single = moments.map(|moment| vec![parse(&format!("{moment}Z"))]);
            each(Value::Instants, single.into_iter().chain([vec![]]))
        }
    }
}

/// Small numbers are as likely as large ones.
fn integer(rng: &mut Rng, bits: u32) -> i64 {
    rng.i64(..) >> rng.u32(64 - bits..64)
}

fn float(rng: &mut Rng) -> f64 {
    integer(rng, 53) as f64 / 10_f64.powi(rng.i32(0..12))
}

fn decimal(rng: &mut Rng) -> Decimal {
    Decimal::new(integer(rng, 64), rng.u32(0..8))
}

fn text(rng: &mut Rng) -> String {
    let alphabet = if rng.bool() { "0123456789.-: e" } else { "aAbB 1,'\"\\(){}éßł€😀" };
    let alphabet = Vec::from_iter(alphabet.chars());
    (0..rng.usize(1..7)).map(|_| alphabet[rng.usize(..alphabet.len())]).collect()
}

fn instant(rng: &mut Rng) -> DateTime<Utc> {
    let unit = [1, 1_000, 1_000_000, 1_000_000_000][rng.usize(..4)];
    DateTime::from_timestamp_nanos(rng.i64(-1 << 60..1 << 62) / unit * unit)
}

fn several<T>(rng: &mut Rng, draw: fn(&mut Rng) -> T) -> Vec<T> {
    (0..rng.usize(1..4)).map(|_| draw(rng)).collect()
}

pub fn random(field: Field, rng: &mut Rng) -> Value {
    match field {
        Field::Bool => Value::Bool(rng.bool()),
        Field::I16 => Value::I16(integer(rng, 16) as i16),
        Field::I32 => Value::I32(integer(rng, 32) as i32),
        Field::I64 => Value::I64(integer(rng, 64)),
        Field::U8 => Value::U8(rng.u8(..)),
        Field::U32 => Value::U32(rng.u32(..) >> rng.u32(..32)),
        Field::U64 => Value::U64(rng.u64(..) >> rng.u32(..64)),
        Field::F32 => Value::F32(float(rng) as f32),
        Field::F64 => Value::F64(float(rng)),
        Field::Decimal => Value::Decimal(decimal(rng)),
        Field::String => Value::String(text(rng)),
        Field::Bytes => Value::Bytes(several(rng, |rng| rng.u8(..))),
        Field::Uuid => Value::Uuid(Uuid::from_u128(rng.u128(..))),
        Field::Date => Value::Date(instant(rng).date_naive()),
        Field::Time => Value::Time(instant(rng).time()),
        Field::Local => Value::Local(instant(rng).naive_utc()),
        Field::Instant => Value::Instant(instant(rng)),
        Field::Json => Value::Json(json!({ text(rng): [float(rng), integer(rng, 64), text(rng)] })),
        Field::I32s => Value::I32s(several(rng, |rng| integer(rng, 32) as i32)),
        Field::Strings => Value::Strings(several(rng, text)),
        Field::Decimals => Value::Decimals(several(rng, decimal)),
        Field::F64s => Value::F64s(several(rng, float)),
        Field::Instants => Value::Instants(several(rng, instant)),
    }
}

//! A value comes back exactly as it was saved, or the save is refused with the field's path.

use anyhow::Result;
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use holdfast::prelude::*;
use holdfast::{Error, StoreRepository};
use holdfast_tests::{Db, Engine, model, on_every_engine};
use rust_decimal::Decimal;
use serde_json::{Value as Json, json};

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Holder {
    id: Id<Holder>,
    samples: Children<Sample>,
}

#[derive(Clone, Debug, Default, PartialEq, ValueObject)]
struct Values {
    flag: Option<bool>,
    tiny: Option<u8>,
    signed: Option<i64>,
    unsigned: Option<u64>,
    single: Option<f32>,
    wide: Option<f64>,
    money: Option<Decimal>,
    precise: Option<Decimal>,
    short: Option<String>,
    padded: Option<String>,
    text: Option<String>,
    bytes: Option<Vec<u8>>,
    day: Option<NaiveDate>,
    clock: Option<NaiveTime>,
    local: Option<NaiveDateTime>,
    instant: Option<DateTime<Utc>>,
    offset: Option<time::OffsetDateTime>,
    json: Option<Json>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Sample {
    id: Id<Sample>,
    values: Values,
}

model!(holder in "holder" { #[sea_orm(primary_key)] pub id: Uuid });
model!(sample in "sample" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub holder_id: Uuid,
    pub flag: Option<bool>,
    pub tiny: Option<u8>,
    pub signed: Option<i64>,
    pub unsigned: Option<u64>,
    pub single: Option<f32>,
    pub wide: Option<f64>,
    #[sea_orm(column_type = "Decimal(Some((10, 2)))")] pub money: Option<Decimal>,
    pub precise: Option<Decimal>,
    #[sea_orm(column_type = "String(StringLen::N(5))")] pub short: Option<String>,
    #[sea_orm(column_type = "Char(Some(5))")] pub padded: Option<String>,
    #[sea_orm(column_type = "Text")] pub text: Option<String>,
    #[sea_orm(column_type = "Blob")] pub bytes: Option<Vec<u8>>,
    pub day: Option<Date>,
    pub clock: Option<Time>,
    pub local: Option<DateTime>,
    pub instant: Option<DateTimeUtc>,
    pub offset: Option<TimeDateTimeWithTimeZone>,
    #[sea_orm(column_type = "JsonBinary")] pub json: Option<Json>,
});

mapping! {
    struct HolderMapping;
    Holder => holder::Model { id, samples: children(Sample by holder_id) }
    Sample => sample::Model {
        id,
        values: Values {
            flag, tiny, signed, unsigned, single, wide, money, precise, short, padded, text, bytes, day, clock, local,
            instant, offset, json,
        },
    }
}

/// Whether SQLite, PostgreSQL and MySQL keep a value.
type Kept = [bool; 3];
const ALL: Kept = [true; 3];
const NONE: Kept = [false; 3];

macro_rules! cases {
    ($($field:ident: $($value:expr => $kept:expr),+;)+) => {
        vec![$($((stringify!($field), Values { $field: Some($value), ..Values::default() }, $kept)),+),+]
    };
}

fn cases(is_mariadb: bool) -> Result<Vec<(&'static str, Values, Kept)>> {
    let nested = |depth| (0..depth).fold(json!(1), |inner, _| json!([inner]));
    Ok(cases! {
        flag: true => ALL, false => ALL;
        tiny: 255 => ALL;
        signed: i64::MIN => ALL, i64::MAX => ALL;
        unsigned: 0 => ALL, i64::MAX as u64 => ALL, u64::MAX => [false, true, true];
        single: 0.1 => ALL, 16_777_215.0 => ALL, f32::NAN => NONE;
        wide: 0.1 + 0.2 => ALL, f64::MAX => ALL, f64::MIN_POSITIVE => ALL, 3.0 => ALL, f64::NAN => NONE,
            f64::INFINITY => [true, true, false];
        money: "99.00".parse()? => ALL, "-99999999.99".parse()? => ALL, "1.500".parse()? => ALL, Decimal::ZERO => ALL,
            "0.001".parse()? => NONE, "100000000".parse()? => NONE;
        precise: "123456789.012345".parse()? => ALL, "0.0000000000000000000000000001".parse()? => ALL,
            "100000000000000000000".parse()? => ALL,
            "1234567890.1234567".parse()? => [false, true, true], Decimal::MAX => [false, true, true];
        short: "😀😀😀😀😀".into() => ALL, String::new() => ALL, "007".into() => ALL, "a   ".into() => ALL,
            "123456".into() => NONE, "12345 ".into() => NONE;
        padded: "ab".into() => ALL, "ab ".into() => [true, false, false];
        text: "'; DROP TABLE sample; -- \" \\ ? $1 %".into() => ALL, "x".repeat(100_000) => ALL,
            "a\0b".into() => [true, false, true];
        bytes: vec![] => ALL, (0..=255).collect() => ALL, vec![0; 100_000] => ALL;
        day: "0001-01-01".parse()? => ALL, "9999-12-31".parse()? => ALL, NaiveDate::MAX => NONE;
        clock: "23:59:59.999999".parse()? => ALL, "12:00:00.0000001".parse()? => ALL;
        local: "1969-12-31T23:59:59.000001".parse()? => ALL, "2016-12-31T23:59:60".parse()? => NONE;
        instant: "2100-02-28T01:02:03.123456Z".parse()? => ALL, "2030-01-01T00:00:00.123456789Z".parse()? => ALL,
            DateTime::<Utc>::MIN_UTC => NONE;
        offset: time::OffsetDateTime::from_unix_timestamp(1_900_000_000)?.to_offset(time::UtcOffset::from_hms(5, 30, 0)?) => ALL;
        json: json!({"b": [1, 1.0, 0.30000000000000004, u64::MAX, 1e300], "a": "é\n"}) => ALL, json!(null) => ALL,
            json!("12") => ALL, json!(12) => ALL, nested(31) => ALL, nested(32) => [true, true, !is_mariadb],
            nested(100) => [true, true, !is_mariadb], nested(101) => [true, true, false], nested(128) => NONE,
            json!({"nul": "\0"}) => [true, false, true], json!([1e17]) => [true, false, true];
    })
}

/// Saves, and says what went wrong unless the outcome is the expected one of the two that are allowed.
async fn check(
    holders: &StoreRepository<Holder>,
    holder: &mut Tracked<Holder>,
    field: &str,
    kept: bool,
) -> Result<Option<String>> {
    let case = format!("{:.500}", format!("{field} of {:?}", holder.samples.iter().next()));
    match holders.save(holder).await {
        Ok(saved) if kept => {
            let loaded = holders.get(saved.id).await?.snapshot();
            Ok((loaded != saved).then(|| format!("changed: {case}")))
        }
        Err(Error::Invalid(violations)) if !kept => {
            let sample = holder.samples.iter().next().unwrap().id;
            assert_eq!(violations[0].path(), format!("samples[{sample}].values.{field}"));
            Ok(None)
        }
        outcome => Ok(Some(format!("{case}: {:?}", outcome.map(drop)))),
    }
}

async fn each_value_is_kept_exactly_or_refused(db: Db) -> Result<()> {
    let holders = db.store(SqlStore::builder().map(HolderMapping)).await?.repository();
    let holder = |count, values: &Values| Holder {
        id: Id::new(),
        samples: (0..count).map(|_| Sample { id: Id::new(), values: values.clone() }).collect(),
    };
    let mut faults = Vec::new();
    for (field, values, [sqlite, postgres, mysql]) in cases(db.is_mariadb().await?)? {
        let kept = db.engine().pick(sqlite, postgres, mysql);
        // One row and several rows take different statements, as do inserts and updates.
        for count in [1, 3] {
            faults.extend(check(&holders, &mut Tracked::new(holder(count, &values)), field, kept).await?);
            let mut updated = holders.add(holder(count, &Values::default())).await?;
            for (index, sample) in updated.samples.iter_mut().enumerate() {
                sample.values =
                    if index < 2 { values.clone() } else { Values { tiny: Some(7), ..Values::default() } };
            }
            faults.extend(check(&holders, &mut updated, field, kept).await?);
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    Ok(())
}

/// A batch has no value for the columns that one of its rows leaves alone, and MySQL takes a NULL for text.
async fn children_that_change_different_fields_keep_every_digit(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(HolderMapping)).await?;
    if db.engine() == Engine::MySql {
        db.sql("ALTER TABLE sample MODIFY tiny bit(8)").await?;
        store.reload_schema().await?;
    }
    let holders = store.repository();
    let before =
        Values { single: Some(48.858_37), wide: Some(0.1 + 0.2), tiny: Some(1), ..Values::default() };
    let instant: DateTime<Utc> = "2040-07-08T09:10:11.654321Z".parse()?;
    let renamed = Values { short: Some("new".into()), ..before.clone() };
    let measured = Values {
        tiny: Some(6),
        signed: Some(i64::MAX),
        single: Some(1.234_567_9),
        wide: Some(-9.876_543_210_987_654e-123),
        money: Some("12345678.91".parse()?),
        bytes: Some(vec![0, 159, 255]),
        day: Some(instant.date_naive()),
        clock: Some(instant.time()),
        local: Some(instant.naive_utc()),
        instant: Some(instant),
        ..Values::default()
    };
    // The first run of a statement settles the types of its parameters, so the NULLs come first.
    for after in [[&renamed, &measured], [&measured, &renamed]] {
        let samples = (0..2).map(|_| Sample { id: Id::new(), values: before.clone() }).collect();
        let mut holder = holders.add(Holder { id: Id::new(), samples }).await?;
        for (sample, values) in holder.samples.iter_mut().zip(after) {
            sample.values = values.clone();
        }
        holders.save(&mut holder).await?;
        let loaded = holders.get(holder.id).await?;
        assert_eq!(Vec::from_iter(loaded.samples.iter().map(|sample| &sample.values)), after);
    }
    let exact = "SELECT count(*) FROM sample WHERE tiny = 6 AND clock = '09:10:11.654321' AND signed = 9223372036854775807";
    assert_eq!(db.rows(exact).await?, ["2"]);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i64)]
struct Legacy {
    id: Id<Legacy>,
    seen: NaiveDateTime,
    count: i64,
    ratio: f64,
    price: Decimal,
    name: String,
    note: Option<String>,
}

model!(legacy in "legacy" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i64,
    pub seen: DateTime,
    pub count: i64,
    pub ratio: f64,
    pub price: Decimal,
    pub name: String,
    pub note: Option<String>,
});

mapping! {
    struct LegacyMapping;
    Legacy => legacy::Model { id, seen, count, ratio, price, name, note }
}

async fn the_limits_are_those_of_the_database_and_not_of_the_model(db: Db) -> Result<()> {
    let (seen, ratio, name) = db.engine().pick(
        ("datetime", "real", "nvarchar(3)"),
        ("timestamp(0)", "real", "varchar(3)"),
        ("timestamp", "float", "nvarchar(3)"),
    );
    db.sql(&format!(
        "CREATE TABLE legacy (id int PRIMARY KEY, seen {seen} NOT NULL, \"count\" smallint NOT NULL, ratio {ratio} NOT NULL,
             price numeric(4, 1) NOT NULL, name {name} NOT NULL, note text NOT NULL)"
    ))
    .await?;
    let rows = db.store(SqlStore::builder().map(LegacyMapping)).await?.repository();
    let (seen, note) = ("2030-01-01T10:00:00".parse()?, Some(String::new()));
    let good = Legacy {
        id: Id::from_key(1),
        seen,
        count: 32_767,
        ratio: 0.5,
        price: "999.9".parse()?,
        name: "æøå".into(),
        note,
    };
    let bad = Legacy {
        id: Id::from_key(i64::MAX),
        seen: "2030-01-01T10:00:00.5".parse()?,
        count: 32_768,
        ratio: 0.1,
        price: "0.25".parse()?,
        name: "😀".into(),
        note: None,
    };
    let Err(Error::Invalid(violations)) = rows.add(bad).await else { panic!("it was not refused") };
    let paths: Vec<_> = violations.iter().map(Violation::path).collect();
    let expected: &[&str] = db.engine().pick(
        &["price", "note"],
        &["id", "seen", "count", "ratio", "price", "note"],
        &["id", "seen", "count", "ratio", "price", "name", "note"],
    );
    assert_eq!(paths, expected);
    assert!(violations.to_string().contains("price: column `price` of `legacy` keeps only 1 decimal places"));
    assert!(rows.find(Id::from_key(i64::MAX)).await?.is_none());

    rows.add(good.clone()).await?;
    assert_eq!(*rows.get(good.id).await?, good);
    Ok(())
}

async fn floats_and_decimals_in_each_others_columns_are_exact_or_refused(db: Db) -> Result<()> {
    let single = db.engine().pick("real", "real", "float");
    db.sql(&format!(
        "CREATE TABLE legacy (id int PRIMARY KEY, seen {{moment}}, \"count\" int, ratio numeric(30, 20), price {single},
             name text, note text)"
    ))
    .await?;
    let rows = db.store(SqlStore::builder().map(LegacyMapping)).await?.repository();
    for (id, ratio, kept) in [(1, 0.25, true), (2, 0.1 + 0.2, db.engine().pick(true, false, true))] {
        let (seen, price, name) = (NaiveDateTime::default(), "0.1".parse()?, String::new());
        let row = Legacy { id: Id::from_key(id), seen, count: 0, ratio, price, name, note: None };
        match rows.add(row.clone()).await {
            Ok(_) if kept => assert_eq!(*rows.get(row.id).await?, row),
            Err(Error::Invalid(violations)) if !kept => assert_eq!(violations[0].path(), "ratio"),
            outcome => panic!("{ratio}: {outcome:?}"),
        }
    }
    Ok(())
}

on_every_engine!(
    floats_and_decimals_in_each_others_columns_are_exact_or_refused,
    each_value_is_kept_exactly_or_refused,
    children_that_change_different_fields_keep_every_digit,
    the_limits_are_those_of_the_database_and_not_of_the_model
);

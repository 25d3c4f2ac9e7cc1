//! A query through a conversion answers as memory does, or is refused.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashSet};

use anyhow::Result;
use chrono::{DateTime, FixedOffset, Utc};
use holdfast::StoreRepository;
use holdfast::mapping::{Json, Text};
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine};
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

use super::changes::Name;
use super::{keys, refused};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Ware {
    id: Id<Ware>,
    price: Decimal,
    made: DateTime<FixedOffset>,
    sizes: HashSet<i32>,
    colours: BTreeSet<String>,
    offer: Offer,
    name: Name,
    host: std::net::IpAddr,
    labels: Option<Vec<String>>,
    grams: f64,
    deleted_at: Option<DateTime<Utc>>,
    urgency: Urgency,
    grade: Grade,
    rank: Rank,
    release: Release,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Offer {
    #[serde(with = "as_text")]
    rebate: Decimal,
}

mod as_text {
    use serde::Deserialize;

    pub fn serialize<S: serde::Serializer>(value: &super::Decimal, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(value)
    }

    pub fn deserialize<'de, D: serde::Deserializer<'de>>(from: D) -> Result<super::Decimal, D::Error> {
        String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
    }
}

/// A type with `From` in both directions.
macro_rules! converted {
    ($name:ident as $column:ty, $store:expr, $load:expr) => {
        impl From<$name> for $column {
            fn from(value: $name) -> Self {
                let store: fn($name) -> Self = $store;
                store(value)
            }
        }

        impl TryFrom<$column> for $name {
            type Error = &'static str;

            fn try_from(cell: $column) -> Result<Self, Self::Error> {
                let load: fn($column) -> Option<Self> = $load;
                load(cell).ok_or("unknown")
            }
        }
    };
}

/// Its names are not in its order.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Urgency {
    Low,
    High,
}
converted!(Urgency as String, |it| format!("{it:?}"), |text| {
    [Urgency::Low, Urgency::High].into_iter().find(|it| format!("{it:?}") == text)
});

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Grade {
    A,
    B,
}
converted!(Grade as String, |it| format!("{it:?}"), |text| {
    [Grade::A, Grade::B].into_iter().find(|it| format!("{it:?}") == text)
});

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
struct Rank(Reverse<i32>);
converted!(Rank as i32, |it| it.0.0, |number| Some(Rank(Reverse(number))));

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
struct Release(u32, u32);
converted!(Release as String, |it| format!("{}.{}", it.0, it.1), |text| {
    let (major, minor) = text.split_once('.')?;
    Some(Release(major.parse().ok()?, minor.parse().ok()?))
});

fn to_micros(at: &Option<DateTime<Utc>>) -> Result<i64> {
    Ok(at.map_or(0, |at| at.timestamp_micros()))
}

fn from_micros(micros: i64) -> Result<Option<DateTime<Utc>>> {
    Ok(DateTime::from_timestamp_micros(micros).filter(|_| micros != 0))
}

fn to_whole(grams: &f64) -> Result<i32> {
    Ok(*grams as i32)
}

fn from_whole(grams: i32) -> Result<f64> {
    Ok(grams.into())
}

model!(ware in "ware" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub price: String, pub made: String, pub sizes: String, pub colours: String, pub offer: String, pub name: String,
    pub host: String, pub labels: String, pub grams: i32, pub deleted_at: i64, pub urgency: String, pub grade: String,
    pub rank: i32, pub release: String,
});

mapping! {
    struct WareMapping;
    Ware => ware::Model {
        id, price via Text, made via Text, sizes via Json, colours via Json, offer via Json, name, host via Text,
        labels via Json, grams via (to_whole, from_whole), deleted_at via (to_micros, from_micros),
        urgency, grade, rank, release,
    }
}

fn ware(id: i32) -> Ware {
    let is_first = id == 1;
    Ware {
        id: Id::from_key(id),
        price: Decimal::new(250, 2),
        made: "2031-06-01T12:00:00+02:00".parse().unwrap(),
        sizes: [1, 2].into(),
        colours: ["red".into(), format!("tone {id}")].into(),
        offer: Offer { rebate: Decimal::ONE },
        name: Name("Salt".into()),
        host: [192, 0, 2, id as u8].into(),
        labels: is_first.then(Vec::new),
        grams: id.into(),
        deleted_at: None,
        urgency: if is_first { Urgency::High } else { Urgency::Low },
        grade: if is_first { Grade::B } else { Grade::A },
        rank: Rank(Reverse(id)),
        release: Release(1, id as u32),
    }
}

async fn wares(db: &Db) -> Result<StoreRepository<Ware>> {
    let rules = Rules::new().soft_delete::<Ware>(|ware| ware.deleted_at);
    let wares = db.store(SqlStore::builder().map(WareMapping).rules(rules)).await?.repository();
    wares.add(ware(1)).await?;
    wares.add(ware(2)).await?;
    Ok(wares)
}

async fn equality_is_refused_where_equal_values_have_several_forms(db: Db) -> Result<()> {
    let (wares, field, one) = (wares(&db).await?, Ware::fields(), ware(1));
    for spec in [
        field.price.eq(Decimal::new(25, 1)),
        field.made.eq(one.made),
        field.sizes.eq(one.sizes),
        field.offer.eq(one.offer),
        field.name.ne(Name("SALT".into())),
    ] {
        assert!(
            expect_error!(wares.count(spec).await, Query).to_string().contains("stored in different forms")
        );
    }
    assert_eq!(keys(&wares, field.colours.eq(one.colours) & field.host.eq(one.host)).await?, [1]);
    assert_eq!(keys(&wares, field.release.eq(Release(1, 2)) & field.urgency.eq(Urgency::Low)).await?, [2]);
    Ok(())
}

async fn an_option_that_a_converter_stores_whole_is_none_as_in_memory(db: Db) -> Result<()> {
    let (wares, field) = (wares(&db).await?, Ware::fields());
    assert_eq!(keys(&wares, field.labels.is_none()).await?, [2]);
    assert_eq!(keys(&wares, field.labels.is_some()).await?, [1]);
    wares.remove(&wares.get(Id::from_key(1)).await?).await?;
    assert_eq!(keys(&wares, Spec::always()).await?, [2]);
    Ok(())
}

async fn a_value_that_a_converter_would_change_is_refused_and_is_in_no_row(db: Db) -> Result<()> {
    let wares = wares(&db).await?;
    assert_eq!(refused(wares.add(Ware { grams: 1.5, ..ware(3) }).await), ["grams"]);
    assert_eq!(
        refused(wares.add(Ware { deleted_at: Some(DateTime::UNIX_EPOCH), ..ware(3) }).await),
        ["deleted_at"]
    );
    assert_eq!(keys(&wares, Ware::spec(|ware| ware.grams.is_in([1.5, 2.0]))).await?, [2]);
    Ok(())
}

async fn ordering_is_refused_where_the_column_has_another_order(db: Db) -> Result<()> {
    let (wares, field) = (wares(&db).await?, Ware::fields());
    for query in [
        field.urgency.gt(Urgency::Low).into(),
        field.rank.lt(Rank(Reverse(1))).into(),
        field.release.lt(Release(1, 10)).into(),
        Query::all().sort_by(|_| field.urgency.asc()),
        Query::all().sort_by(|_| field.rank.asc()),
        Query::all().sort_by(|_| field.release.asc()),
    ] {
        assert!(expect_error!(wares.first(query).await, Query).to_string().contains("in another order"));
    }
    assert_eq!(keys(&wares, Query::all().sort_by(|_| field.grade.asc())).await?, [2, 1]);
    assert_eq!(keys(&wares, field.grade.gt(Grade::A)).await?, [1]);
    Ok(())
}

on_every_engine!(
    equality_is_refused_where_equal_values_have_several_forms,
    an_option_that_a_converter_stores_whole_is_none_as_in_memory,
    a_value_that_a_converter_would_change_is_refused_and_is_in_no_row,
    ordering_is_refused_where_the_column_has_another_order,
);

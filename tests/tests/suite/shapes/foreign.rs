//! Types of other crates, whose fields are out of reach, over several columns.

use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;

use anyhow::Result;
use chrono::{DateTime, Utc};
use holdfast::BoxError;
use holdfast::mapping::{Convert, Text, Tuple};
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine, on_every_store};

use super::{add, found, refused, save};
use money::Money;

/// As another crate would have it.
mod money {
    #[derive(Clone, Debug, PartialEq, Eq, Hash)]
    pub struct Money {
        cents: i64,
        currency: [u8; 3],
    }

    impl TryFrom<(i64, String)> for Money {
        type Error = &'static str;

        fn try_from((cents, currency): (i64, String)) -> Result<Self, Self::Error> {
            Ok(Self { cents, currency: currency.as_bytes().try_into().map_err(|_| "is no currency")? })
        }
    }

    impl From<Money> for (i64, String) {
        fn from(money: Money) -> Self {
            (money.cents, String::from_utf8_lossy(&money.currency).into())
        }
    }
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Lease {
    id: Id<Lease>,
    rent: Money,
    deposit: Option<Money>,
    term: RangeInclusive<DateTime<Utc>>,
    meter: SocketAddr,
    fees: Vec<Money>,
}

struct Ends;

impl<T: Copy> Convert<RangeInclusive<T>, (T, T)> for Ends {
    fn to_column(&self, range: &RangeInclusive<T>) -> Result<(T, T), BoxError> {
        Ok((*range.start(), *range.end()))
    }

    fn to_field(&self, (start, end): (T, T)) -> Result<RangeInclusive<T>, BoxError> {
        Ok(start..=end)
    }
}

/// It loses the scope of an IPv6 address.
fn split(address: &SocketAddr) -> Result<(IpAddr, u16), Infallible> {
    Ok((address.ip(), address.port()))
}

fn join(parts: (IpAddr, u16)) -> Result<SocketAddr, Infallible> {
    Ok(parts.into())
}

model!(lease in "lease" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub rent: i64,
    pub deposit: Option<i64>,
    pub currency: String,
    pub starts: DateTimeUtc,
    pub ends: DateTimeUtc,
    pub host: String,
    pub port: i32,
});
model!(fee in "fee" { #[sea_orm(primary_key)] pub id: i32, pub lease_id: i32, pub place: i32, pub cents: i64, pub currency: String });

mapping! {
    struct LeaseMapping;
    Lease => lease::Model {
        id,
        rent: (rent, currency) via Tuple,
        deposit: optional((deposit, currency) via Tuple),
        term: (starts, ends) via Ends,
        meter: (host via Text, port) via (split, join),
        fees: rows(fee::Model by lease_id ordered by place => (cents, currency) via Tuple, ignore(id)),
    }
}

fn money(cents: i64, currency: &str) -> Money {
    (cents, currency.to_owned()).try_into().unwrap()
}

fn at(seconds: i64, nanoseconds: u32) -> DateTime<Utc> {
    DateTime::from_timestamp(1_900_000_000 + seconds, nanoseconds).unwrap()
}

fn lease(id: i32) -> Lease {
    Lease {
        id: Id::from_key(id),
        rent: money(900, "NOK"),
        deposit: None,
        term: at(0, 0)..=at(60, 0),
        meter: "[fe80::1]:502".parse().unwrap(),
        fees: vec![money(5, "EUR")],
    }
}

async fn leases(db: &Db) -> Result<Store> {
    db.any_store(SqlStore::builder().map(LeaseMapping), Rules::new()).await
}

async fn it_lies_in_columns_through_a_tuple_or_a_converter(db: Db) -> Result<()> {
    let store = leases(&db).await?;
    let mut lease = add(&store, lease(1)).await?;
    let stored = "SELECT rent, deposit, currency, host, port FROM lease";
    assert_eq!(db.rows(stored).await?, ["900|NULL|NOK|fe80::1|502"]);
    assert_eq!(db.rows("SELECT cents, currency FROM fee").await?, ["5|EUR"]);

    lease.deposit = Some(money(2_700, "NOK"));
    lease.term = at(0, 1_234)..=at(90, 0);
    save(&store, &mut lease).await?;
    assert_eq!(db.rows(stored).await?, ["900|2700|NOK|fe80::1|502"]);
    assert_eq!(lease.term, at(0, 1_000)..=at(90, 0));

    db.sql("UPDATE lease SET currency = 'kroner'").await?;
    let row = expect_error!(store.repository().get(lease.id).await, Undecodable);
    assert_eq!((row.table(), row.key(), row.column()), ("lease", "1", "rent, currency"));
    Ok(())
}

async fn what_would_not_come_back_equal_is_refused(db: Db) -> Result<()> {
    let store = leases(&db).await?;
    let scoped = Lease { meter: "[fe80::1%3]:502".parse()?, ..lease(1) };
    assert_eq!(
        refused(store.repository().add(scoped).await),
        ["meter: would not load as the same value; give it as it loads, or map the field as `rounded(..)`"]
    );
    assert_eq!(
        refused(store.repository().add(Lease { deposit: Some(money(1, "EUR")), ..lease(1) }).await),
        ["deposit: shares column `currency` of `lease` with a field that gives it another value"]
    );
    assert_eq!(db.rows("SELECT count(*) FROM lease").await?, ["0"]);
    Ok(())
}

async fn a_query_finds_just_the_equal_values(db: Db) -> Result<()> {
    let store = leases(&db).await?;
    add(&store, lease(1)).await?;
    add(
        &store,
        Lease { rent: money(900, "SEK"), deposit: Some(money(1, "SEK")), fees: Vec::new(), ..lease(2) },
    )
    .await?;
    let it = Lease::fields();
    for (spec, expected) in [
        (it.rent.eq(money(900, "NOK")), &[1][..]),
        (it.rent.eq(money(900, "nok")), &[]),
        (it.rent.is_in((0..1_000).map(|cents| money(cents, "SEK"))), &[2]),
        (it.deposit.ne(money(1, "SEK")), &[1]),
        (it.deposit.is_some(), &[2]),
        (it.term.eq(at(0, 0)..=at(60, 0)), &[1, 2]),
        (it.meter.eq("[fe80::1]:502".parse::<SocketAddr>()?), &[1, 2]),
        (it.meter.eq("[fe80::1%3]:502".parse::<SocketAddr>()?), &[]),
        (it.fees.each().eq(money(5, "EUR")), &[1]),
    ] {
        assert_eq!(found(&store, spec.clone()).await?, expected, "{spec:?}");
    }
    Ok(())
}

on_every_store!(a_query_finds_just_the_equal_values);
on_every_engine!(
    it_lies_in_columns_through_a_tuple_or_a_converter,
    what_would_not_come_back_equal_is_refused
);

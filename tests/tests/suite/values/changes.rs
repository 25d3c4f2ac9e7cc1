//! A change that alters what is stored is written, though `==` does not see it.

use std::collections::HashSet;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;
use chrono::{DateTime, FixedOffset};
use holdfast::mapping::Text;
use holdfast::prelude::*;
use holdfast_tests::{Db, model, on_every_engine, on_every_store};
use rust_decimal::Decimal;

/// Its case does not count.
#[derive(Clone, Debug)]
pub struct Name(pub String);

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

impl From<String> for Name {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl From<Name> for String {
    fn from(name: Name) -> Self {
        name.0
    }
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Flight {
    id: Id<Flight>,
    leaves: DateTime<FixedOffset>,
    fare: Decimal,
    tax: Decimal,
    secret: String,
    gates: HashSet<i32>,
    stops: Vec<Name>,
    crew: Children<Member>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Member {
    id: Id<Member>,
    name: Name,
}

impl Validate for Member {
    fn validate(&self, violations: &mut Violations) {
        if self.name.0.starts_with(char::is_lowercase) {
            violations.push(Violation::new("a name starts with a capital"));
        }
    }
}

/// Like encryption, it never gives the same text twice.
fn seal(secret: &String) -> Result<String> {
    static NONCE: AtomicU64 = AtomicU64::new(0);
    Ok(format!("{}:{secret}", NONCE.fetch_add(1, Ordering::Relaxed)))
}

fn unseal(sealed: String) -> Result<String, &'static str> {
    Ok(sealed.split_once(':').ok_or("it is not sealed")?.1.into())
}

model!(flight in "flight" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub leaves: String,
    pub fare: String,
    #[sea_orm(column_type = "Decimal(Some((8, 2)))")] pub tax: Decimal,
    pub secret: String,
    pub version: i32,
});
model!(gate in "gate" { #[sea_orm(primary_key)] pub id: i32, pub flight_id: i32, pub number: i32 });
model!(stop in "stop" { #[sea_orm(primary_key)] pub id: i32, pub flight_id: i32, pub place: i32, pub name: String });
model!(member in "crew" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub flight_id: i32, pub name: String });

mapping! {
    struct FlightMapping;
    Flight => flight::Model {
        id, leaves via Text, fare via Text, tax, secret via (seal, unseal), version(version),
        gates: rows(gate::Model by flight_id => number, ignore(id)),
        stops: rows(stop::Model by flight_id ordered by place => name, ignore(id)),
        crew: children(Member by flight_id),
    }
    Member => member::Model { id, name }
}

async fn added(db: &Db) -> Result<(holdfast::StoreRepository<Flight>, Tracked<Flight>)> {
    let flights = db.any_store(SqlStore::builder().map(FlightMapping), Rules::new()).await?.repository();
    let flight = Flight {
        id: Id::from_key(1),
        leaves: "2031-06-01T12:00:00+02:00".parse()?,
        fare: "1.5".parse()?,
        tax: "0.50".parse()?,
        secret: "s".into(),
        gates: (1..20).collect(),
        stops: vec![Name("Oslo".into())],
        crew: [Member { id: Id::from_key(1), name: Name("Ada".into()) }].into_iter().collect(),
    };
    flights.add(flight).await?;
    let flight = flights.get(Id::from_key(1)).await?;
    Ok((flights, flight))
}

async fn an_equal_value_that_is_stored_differently_is_written(db: Db) -> Result<()> {
    let (flights, mut flight) = added(&db).await?;
    let edits: [fn(&mut Flight); 4] = [
        |flight| flight.leaves = "2031-06-01T06:00:00-04:00".parse().unwrap(),
        |flight| flight.fare = "1.500".parse().unwrap(),
        |flight| flight.stops[0].0 = "OSLO".into(),
        |flight| flight.crew.require_mut(Id::from_key(1)).unwrap().name.0 = "ADA".into(),
    ];
    for (edit, version) in edits.into_iter().zip(2..) {
        edit(&mut flight);
        assert!(flight.has_changes());
        assert_eq!(flights.save(&mut flight).await?.version().map(|it| it.get()), Some(version));
    }
    let loaded = flights.get(flight.id).await?;
    let name = &loaded.crew.require(Id::from_key(1))?.name.0;
    assert_eq!(
        format!("{} {} {} {name}", loaded.leaves.to_rfc3339(), loaded.fare, loaded.stops[0].0),
        "2031-06-01T06:00:00-04:00 1.500 OSLO ADA"
    );

    flight.crew.require_mut(Id::from_key(1))?.name.0 = "ada".into();
    assert_eq!(super::refused(flights.save(&mut flight).await), ["crew[1]"]);
    Ok(())
}

async fn an_equal_set_in_another_order_is_no_change(db: Db) -> Result<()> {
    let (flights, mut flight) = added(&db).await?;
    flight.gates = (1..20).rev().collect();
    assert!(!flight.has_changes());
    assert_eq!(flights.save(&mut flight).await?.version().map(|it| it.get()), Some(1));
    Ok(())
}

async fn an_equal_value_that_is_stored_alike_is_no_change(db: Db) -> Result<()> {
    let (flights, mut flight) = added(&db).await?;
    db.sent();
    (flight.tax, flight.secret) = ("0.5".parse()?, "s".into());
    flights.save(&mut flight).await?;
    assert_eq!(db.sent(), [""; 0]);
    Ok(())
}

async fn a_column_that_keeps_a_decimals_scale_gets_the_new_one(db: Db) -> Result<()> {
    db.sql(&format!(
        "CREATE TABLE flight (id int PRIMARY KEY, leaves text, fare text, tax {}, secret text, version int)",
        db.engine().pick("text", "numeric", "varchar(30)")
    ))
    .await?;
    let (flights, mut flight) = added(&db).await?;
    flight.tax = "0.5000".parse()?;
    flights.save(&mut flight).await?;
    assert_eq!(db.rows("SELECT concat(tax, '') FROM flight").await?, ["0.5000"]);
    Ok(())
}

on_every_store!(
    an_equal_value_that_is_stored_differently_is_written,
    an_equal_set_in_another_order_is_no_change
);
on_every_engine!(
    an_equal_value_that_is_stored_alike_is_no_change,
    a_column_that_keeps_a_decimals_scale_gets_the_new_one,
);

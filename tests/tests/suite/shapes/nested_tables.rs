//! Collections inside values where they meet placeholders, rounding, shared columns and columns that alter values.

use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;

use anyhow::Result;
use chrono::{DateTime, Utc};
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_engines, on_every_engine};

use super::{add, refused, save};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
struct Relay {
    id: Id<Relay>,
    unit: String,
    race: Option<Race>,
    queue: VecDeque<String>,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Race {
    unit: String,
    laps: Vec<Lap>,
    splits: BTreeMap<DateTime<Utc>, f64>,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Lap {
    against: Option<Id<Relay>>,
    started: DateTime<Utc>,
}

model!(relay in "relay" { #[sea_orm(primary_key)] pub id: i32, pub unit: String });
model!(lap in "lap" {
    #[sea_orm(primary_key)] pub id: i32,
    pub relay_id: i32,
    pub place: i32,
    pub against: Option<i32>,
    pub started: DateTimeUtc,
});
model!(split in "split" {
    #[sea_orm(primary_key)] pub id: i32,
    pub relay_id: i32,
    pub taken: DateTimeUtc,
    #[sea_orm(column_type = "Decimal(Some((6, 2)))")] pub speed: f64,
});
model!(runner in "runner" { #[sea_orm(primary_key)] pub id: i32, pub relay_id: i32, pub place: i32, pub name: String });

fn to_list(queue: &VecDeque<String>) -> Result<Vec<String>, Infallible> {
    Ok(queue.clone().into())
}

fn to_queue(list: Vec<String>) -> Result<VecDeque<String>, Infallible> {
    Ok(list.into())
}

mapping! {
    struct RelayMapping;
    Relay => relay::Model {
        id,
        unit,
        race: optional(Race {
            unit,
            laps: rows(lap::Model by relay_id ordered by place => Lap { against, started }, ignore(id)),
            splits: rounded(rows(split::Model by relay_id => (taken, speed), ignore(id))),
        }),
        queue: rows(runner::Model by relay_id ordered by place => name, ignore(id)) via (to_list, to_queue),
    }
}

fn at(nanoseconds: u32) -> DateTime<Utc> {
    DateTime::from_timestamp(1_900_000_000, nanoseconds).unwrap()
}

fn relay(laps: Vec<Lap>, splits: &[(DateTime<Utc>, f64)]) -> Relay {
    let race = Race { unit: "km".into(), laps, splits: splits.iter().copied().collect() };
    Relay { id: Id::new(), unit: "km".into(), race: Some(race), queue: ["Ada".into(), "Bo".into()].into() }
}

async fn relays(db: &Db) -> Result<Store> {
    Ok(db.store(SqlStore::builder().map(RelayMapping)).await?.into())
}

async fn placeholders_and_times_are_settled_inside_the_rows(db: Db) -> Result<()> {
    let store = relays(&db).await?;
    let mut new = relay(Vec::new(), &[(at(2_345), 0.1 + 0.2)]);
    let laps = [Some(new.id), None].map(|against| Lap { against, started: at(1_234) });
    new.race.as_mut().unwrap().laps.extend(laps);
    let stored = add(&store, new).await?;
    let race = stored.race().unwrap();
    assert_eq!(race.laps, [Some(stored.id), None].map(|against| Lap { against, started: at(1_000) }));
    assert_eq!(race.splits, [(at(2_000), 0.3)].into());
    assert_eq!(db.rows("SELECT relay_id, against FROM lap ORDER BY place").await?, ["1|1", "1|NULL"]);
    assert_eq!(db.rows("SELECT name FROM runner ORDER BY place").await?, ["Ada", "Bo"]);
    Ok(())
}

async fn keys_that_would_be_cut_to_one_are_refused(db: Db) -> Result<()> {
    let store = relays(&db).await?;
    let outcome = store.repository().add(relay(Vec::new(), &[(at(1_001), 1.0), (at(1_002), 2.0)])).await;
    assert_eq!(expect_error!(outcome, Invalid)[0].path(), "race.splits");
    assert_eq!(db.rows("SELECT count(*) FROM split").await?, ["0"]);
    Ok(())
}

async fn a_shared_column_does_not_say_that_the_value_is_there(db: Db) -> Result<()> {
    let store = relays(&db).await?;
    let mut stored = add(&store, Relay { race: None, ..relay(Vec::new(), &[]) }).await?;
    stored.race = relay(Vec::new(), &[(at(0), 1.0)]).race;
    save(&store, &mut stored).await?;
    stored.race = relay(Vec::new(), &[]).race;
    assert_eq!(
        refused(store.repository().save(&mut stored).await),
        ["race: every part of the value is empty, so it would load as absent"]
    );
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Shift {
    id: Id<Shift>,
    rota: Rota,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Rota {
    breaks: BTreeMap<String, String>,
}

model!(shift in "shift" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32 });
model!(pause in "pause" { #[sea_orm(primary_key)] pub id: i32, pub shift_id: i32, pub name: String, pub term: String });

mapping! {
    struct ShiftMapping;
    Shift => shift::Model { id, rota: Rota { breaks: rows(pause::Model by shift_id => (name, term), ignore(id)) } }
}

async fn what_a_column_may_alter_is_read_back(db: Db) -> Result<()> {
    db.sql("CREATE TABLE pause (id {serial}, shift_id int NOT NULL, name text NOT NULL, term interval(0) NOT NULL)").await?;
    let store = db.store(SqlStore::builder().map(ShiftMapping)).await?.into();
    let rota = |term: &str| Rota { breaks: [("lunch".into(), term.into())].into() };
    let mut shift = add(&store, Shift { id: Id::from_key(1), rota: rota("90 minutes") }).await?;
    assert_eq!(shift.rota, rota("01:30:00"));
    shift.rota = rota("1500 milliseconds");
    assert_eq!(expect_error!(store.repository().save(&mut shift).await, Invalid)[0].path(), "rota.breaks");
    assert_eq!(db.rows("SELECT concat(term, '') FROM pause").await?, ["01:30:00"]);
    Ok(())
}

#[tokio::test]
async fn two_collections_in_one_table_need_telling_apart() {
    #[derive(Clone, Debug, PartialEq, Aggregate)]
    #[holdfast(key = i32)]
    struct Week {
        id: Id<Week>,
        day: Rota,
        night: Rota,
    }
    mapping! { struct Breaks = Rota { breaks: rows(pause::Model by shift_id => (name, term), ignore(id)) }; }
    mapping! { struct WeekMapping; Week => shift::Model { id, day: use Breaks, night: use Breaks } }
    assert_eq!(
        expect_error!(SqlStore::builder().map(WeekMapping).connect("not a URL").await, Mapping).to_string(),
        "the mapping of Week is wrong: `day.breaks` and `night.breaks` would load the same rows; \
         tell them apart with `where`"
    );
}

on_every_engine!(
    placeholders_and_times_are_settled_inside_the_rows,
    keys_that_would_be_cut_to_one_are_refused,
    a_shared_column_does_not_say_that_the_value_is_there,
);
on_engines!(what_a_column_may_alter_is_read_back: [postgres]);

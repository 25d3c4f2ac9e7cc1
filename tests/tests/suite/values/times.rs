//! Nanoseconds, coarse columns, and times that are kept as counts.

use anyhow::Result;
use chrono::{DateTime, NaiveTime, TimeDelta, Utc};
use holdfast::mapping::{Text, UnixMicros, UnixMillis, UnixSeconds};
use holdfast::prelude::*;
use holdfast_tests::{Db, model, on_every_engine, on_every_store, on_servers};
use rust_decimal::Decimal;

use super::{keys, refused};

fn at(fraction: &str) -> DateTime<Utc> {
    format!("2031-04-05T06:07:08{fraction}Z").parse().unwrap()
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Trip {
    id: Id<Trip>,
    booked: DateTime<Utc>,
    slot: Option<Slot>,
    paid: time::OffsetDateTime,
    seen: DateTime<Utc>,
    alarms: Vec<NaiveTime>,
    pings: Children<Ping>,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Slot {
    starts: DateTime<Utc>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = DateTime<Utc>)]
struct Ping {
    id: Id<Ping>,
}

impl Validate for Trip {
    fn validate(&self, violations: &mut Violations) {
        if !self.booked.timestamp_subsec_nanos().is_multiple_of(1_000) {
            violations.push(Violation::new("a rule saw digits that are not stored"));
        }
    }
}

model!(trip in "trip" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub booked: DateTimeUtc,
    pub starts: Option<DateTimeUtc>,
    pub paid: TimeDateTimeWithTimeZone,
    pub seen: i64,
    pub version: i32,
});
model!(alarm in "alarm" { #[sea_orm(primary_key)] pub id: i32, pub trip_id: i32, pub place: i32, pub rings: Time });
model!(ping in "ping" { #[sea_orm(primary_key, auto_increment = false)] pub id: DateTimeUtc, pub trip_id: i32 });

mapping! {
    struct TripMapping;
    Trip => trip::Model {
        id, booked, paid, seen via UnixMicros, version(version),
        slot: optional(Slot { starts }),
        alarms: rows(alarm::Model by trip_id ordered by place => rings, ignore(id)),
        pings: children(Ping by trip_id),
    }
    Ping => ping::Model { id }
}

fn trip(now: DateTime<Utc>) -> Trip {
    let nanoseconds = now.timestamp_nanos_opt().unwrap().into();
    Trip {
        id: Id::from_key(1),
        booked: now,
        slot: Some(Slot { starts: now }),
        paid: time::OffsetDateTime::from_unix_timestamp_nanos(nanoseconds).unwrap(),
        seen: now,
        alarms: vec![now.time()],
        pings: [Ping { id: Id::from_key(now) }].into_iter().collect(),
    }
}

async fn digits_below_a_microsecond_are_dropped_wherever_a_time_sits(db: Db) -> Result<()> {
    let trips = db.any_store(SqlStore::builder().map(TripMapping), Rules::new()).await?.repository();
    let mut saved = trips.add(trip(at(".123456789"))).await?;
    assert_eq!(*saved, trip(at(".123456")));
    assert_eq!(*trips.get(saved.id).await?, *saved);

    // The same reading of the clock is no change.
    saved.booked = at(".123456789");
    trips.save(&mut saved).await?;
    assert_eq!((saved.booked, saved.version().map(|it| it.get())), (at(".123456"), Some(1)));

    saved.booked = Utc::now();
    saved.pings.insert(Ping { id: Id::from_key(at(".999999999")) });
    trips.save(&mut saved).await?;
    assert!(saved.pings.get(Id::from_key(at(".999999"))).is_some());
    assert_eq!(*trips.get(saved.id).await?, *saved);

    saved.pings.insert(Ping { id: Id::from_key(at(".999999001")) });
    assert_eq!(refused(trips.save(&mut saved).await), ["pings"]);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Memo {
    id: Id<Memo>,
    due: DateTime<Utc>,
    price: Decimal,
    updated_at: DateTime<Utc>,
    deleted_at: Option<DateTime<Utc>>,
}

fn memo(id: i32, due: DateTime<Utc>) -> Memo {
    Memo { id: Id::from_key(id), due, price: Decimal::ONE, updated_at: Utc::now(), deleted_at: None }
}

fn stamps() -> Rules {
    let rules = Rules::new().clock(at(".987654321")).updated_at(Memo::fields().updated_at);
    rules.soft_delete::<Memo>(|memo| memo.deleted_at)
}

model!(memo in "memo" {
    #[sea_orm(primary_key)] pub id: i32,
    pub due: DateTimeUtc,
    pub price: Decimal,
    pub updated_at: DateTimeUtc,
    pub deleted_at: Option<DateTimeUtc>,
});

async fn coarse_table(db: &Db) -> Result<()> {
    let time = db.engine().pick("datetime", "timestamp", "datetime");
    db.sql(&format!(
        "CREATE TABLE memo (id int PRIMARY KEY, due {time}(0), price numeric(5, 2), updated_at {time}(0), deleted_at {time}(3))"
    ))
    .await
}

async fn stamps_fit_a_coarse_column_and_other_times_are_refused(db: Db) -> Result<()> {
    mapping! {
        struct Strict;
        Memo => memo::Model { id, due, price, updated_at, deleted_at }
    }
    coarse_table(&db).await?;
    let store = db.store(SqlStore::builder().map(Strict).rules(stamps())).await?;
    let memos = store.repository();
    assert_eq!(refused(memos.add(memo(1, at(".5"))).await), ["due"]);
    let saved = memos.add(memo(1, at(""))).await?;
    assert_eq!(saved.updated_at, at(""));
    assert_eq!(*memos.get(saved.id).await?, *saved);
    memos.remove(&saved).await?;
    assert_eq!(store.including_deleted().repository().get(saved.id).await?.deleted_at, Some(at(".987")));
    Ok(())
}

async fn a_mapping_can_ask_for_rounding(db: Db) -> Result<()> {
    mapping! {
        struct Lenient;
        Memo => memo::Model { id, due: rounded(due), price: rounded(price), updated_at: rounded(updated_at), deleted_at }
    }
    let is_coarse = db.engine().pick(false, true, true);
    coarse_table(&db).await?;
    let memos = db.store(SqlStore::builder().map(Lenient)).await?.repository();
    let saved = memos.add(Memo { price: "-2.345".parse()?, ..memo(1, at(".9")) }).await?;
    assert_eq!((saved.due, saved.price), (at(if is_coarse { "" } else { ".9" }), "-2.35".parse()?));
    assert_eq!(*memos.get(saved.id).await?, *saved);
    assert_eq!(refused(memos.add(Memo { price: "999.995".parse()?, ..memo(2, at("")) }).await), ["price"]);
    Ok(())
}

model!(counted in "counted" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub due: i64,
    pub price: String,
    pub updated_at: i32,
    pub deleted_at: Option<i64>,
});

async fn a_time_kept_as_a_count_is_compared_sorted_and_stamped(db: Db) -> Result<()> {
    mapping! {
        struct Counted;
        Memo => counted::Model {
            id, due via UnixMillis, price via Text, updated_at via UnixSeconds,
            deleted_at: optional(deleted_at via UnixMillis),
        }
    }
    let store = db.store(SqlStore::builder().map(Counted).rules(stamps())).await?;
    let memos = store.repository();
    let long_ago = DateTime::UNIX_EPOCH - TimeDelta::milliseconds(1);
    for (id, due) in [(1, at(".002")), (2, long_ago), (3, at(".001")), (4, at(""))] {
        assert_eq!(memos.add(memo(id, due)).await?.updated_at, at(""));
    }
    assert_eq!(refused(memos.add(memo(5, at(".0015"))).await), ["due"]);
    memos.remove(&memos.get(Id::from_key(4)).await?).await?;
    let stored = db.rows("SELECT due, updated_at, deleted_at FROM counted WHERE id = 4").await?;
    assert_eq!(stored, ["1933135628000|1933135628|1933135628987"]);

    let due = Memo::fields().due;
    assert_eq!(keys(&memos, Query::all().sort_by(|_| due.desc())).await?, [1, 3, 2]);
    assert_eq!(keys(&memos, due.ge(at(".001"))).await?, [1, 3]);
    assert_eq!(keys(&memos, due.ge(at(".0010001"))).await?, [1]);
    assert_eq!(keys(&memos, due.lt(at(".0010001"))).await?, [2, 3]);
    assert_eq!(keys(&memos, due.eq(at(".0010001"))).await?, [0; 0]);
    assert_eq!(keys(&memos, due.gt(long_ago - TimeDelta::microseconds(1))).await?, [1, 2, 3]);
    Ok(())
}

async fn a_converter_keeps_nanoseconds_if_it_can_and_rounds_only_if_asked(db: Db) -> Result<()> {
    fn to_nanos(time: &DateTime<Utc>) -> Result<i64, &'static str> {
        time.timestamp_nanos_opt().ok_or("too distant")
    }
    fn from_nanos(count: i64) -> Result<DateTime<Utc>, &'static str> {
        Ok(DateTime::from_timestamp_nanos(count))
    }
    mapping! {
        struct Counted;
        Memo => counted::Model {
            id, due via (to_nanos, from_nanos), price via Text, updated_at: rounded(updated_at via UnixSeconds),
            deleted_at: optional(deleted_at via UnixMillis),
        }
    }
    let memos = db.store(SqlStore::builder().map(Counted)).await?.repository();
    let saved = memos.add(Memo { updated_at: at(".9"), ..memo(1, at(".123456789")) }).await?;
    assert_eq!((saved.due, saved.updated_at), (at(".123456789"), at("")));
    assert_eq!(*memos.get(saved.id).await?, *saved);
    Ok(())
}

on_every_store!(digits_below_a_microsecond_are_dropped_wherever_a_time_sits);
on_servers!(stamps_fit_a_coarse_column_and_other_times_are_refused);
on_every_engine!(
    a_mapping_can_ask_for_rounding,
    a_time_kept_as_a_count_is_compared_sorted_and_stamped,
    a_converter_keeps_nanoseconds_if_it_can_and_rounds_only_if_asked,
);

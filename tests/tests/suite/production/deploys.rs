//! Another process migrates while a store serves.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::time::Duration;

use anyhow::Result;
use futures_util::future::try_join_all;
use holdfast::migrations::{Migrations, Runner};
use holdfast::prelude::*;
use holdfast::{Error, SqlStoreBuilder};
use holdfast_tests::{Db, Engine, expect_error, model, on_every_engine, on_servers};
use rust_decimal::Decimal;
use sea_orm::PaginatorTrait;

use super::eventually;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = String)]
struct Bus {
    id: Id<Bus>,
    name: String,
    metres: i64,
    fare: Decimal,
    riders: Children<Rider>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Rider {
    id: Id<Rider>,
    seat: i32,
}

model!(bus in "bus" { #[sea_orm(primary_key)] pub id: String, pub name: String, pub metres: i64, pub fare: Decimal, pub version: i32 });
model!(rider in "rider" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub bus_id: String, pub seat: i32 });
mapping! {
    struct BusMapping;
    Bus => bus::Model { id, name, metres, fare, version(version), riders: children(Rider by bus_id) }
    Rider => rider::Model { id, seat }
}

const ONE_TO_A_SEAT: &str = "CREATE UNIQUE INDEX one_to_a_seat ON rider (bus_id, seat)";

fn bus(id: &str, first_rider: i32) -> Bus {
    let riders = [1, 2].map(|seat| Rider { id: Id::from_key(first_rider + seat), seat }).into();
    Bus { id: Id::from_key(id), name: "a".into(), metres: 0, fare: Decimal::ONE, riders }
}

impl Bus {
    fn swap_seats(&mut self) {
        self.riders.iter_mut().for_each(|rider| rider.seat = 3 - rider.seat);
    }
}

/// One that looks at its tables only when it has a reason to.
fn unwatchful() -> SqlStoreBuilder {
    SqlStore::builder().map(BusMapping).watch_schema(None)
}

async fn create(db: &Db, builder: SqlStoreBuilder) -> Result<SqlStore> {
    db.sql(
        "CREATE TABLE bus (id varchar(5) PRIMARY KEY, name varchar(10) NOT NULL, metres integer NOT NULL,
             fare decimal(12, 4) NOT NULL, version integer NOT NULL);
         CREATE TABLE rider (id integer PRIMARY KEY, bus_id varchar(50) NOT NULL, seat integer NOT NULL)",
    )
    .await?;
    let store = db.store(builder).await?;
    store.repository().add(bus("b", 0)).await?;
    Ok(store)
}

async fn retype(db: &Db, column: &str, to: &str) -> Result<()> {
    let change = db.engine().pick(
        String::new(),
        format!("ALTER {column} TYPE {to}"),
        format!("MODIFY {column} {to} NOT NULL"),
    );
    db.sql(&format!("ALTER TABLE bus {change}")).await
}

async fn edit(store: &Store, id: &str, change: impl Fn(&mut Bus)) -> holdfast::Result<()> {
    let mut bus = store.repository::<Bus>().get(Id::from_key(id)).await?;
    change(&mut bus);
    store.repository().save(&mut bus).await.map(drop)
}

async fn it_looks_again_before_it_refuses_for_a_limit(db: Db) -> Result<()> {
    let store = create(&db, unwatchful()).await?;
    let lengthen = |bus: &mut Bus| bus.name = "longer than ten".into();
    expect_error!(edit(&store, "b", lengthen).await, Invalid);
    retype(&db, "name", "varchar(50)").await?;
    edit(&store, "b", lengthen).await?;

    retype(&db, "metres", "bigint").await?;
    retry(|| async {
        let transaction = store.begin().await?;
        edit(&transaction, "b", |bus| bus.metres = 5_000_000_000).await?;
        transaction.commit().await
    })
    .await?;
    assert_eq!(db.rows("SELECT name, metres FROM bus").await?, ["longer than ten|5000000000"]);
    Ok(())
}

async fn it_looks_again_before_it_says_that_no_row_can_match(db: Db) -> Result<()> {
    let by_id = create(&db, unwatchful()).await?.repository::<Bus>();
    let [by_name, by_select] = [db.store(unwatchful()).await?, db.store(unwatchful()).await?];
    retype(&db, "id", "varchar(50)").await?;
    retype(&db, "name", "varchar(50)").await?;
    db.sql("INSERT INTO bus VALUES ('night bus', 'longer than ten', 0, 1, 1)").await?;
    let named = Bus::spec(|bus| bus.name.eq("longer than ten"));
    assert!(by_id.find(Id::from_key("night bus")).await?.is_some());
    assert_eq!(by_name.repository().count(named.clone()).await?, 1);
    assert_eq!(by_select.select(bus::Entity, named).await?.count(db.connection()).await?, 1);
    Ok(())
}

async fn it_looks_again_before_it_gives_up_on_a_constraint(db: Db) -> Result<()> {
    let store = create(&db, unwatchful()).await?;
    db.sql(ONE_TO_A_SEAT).await?;
    edit(&store, "b", Bus::swap_seats).await?;
    assert_eq!(db.rows("SELECT seat FROM rider ORDER BY id").await?, ["2", "1"]);

    // With nothing new to find, it does not try twice.
    db.sent();
    expect_error!(store.repository().add(bus("b", 10)).await, UniqueViolation);
    assert_eq!(db.outline().iter().filter(|sql| *sql == "INSERT bus").count(), 1);
    Ok(())
}

/// Whether the store knows that fares have two places. A preview does not look again.
async fn knows_of_cents(store: &Store) -> Result<bool> {
    let mut work = store.unit_of_work();
    work.get(Id::<Bus>::from_key("b")).await?.fare = Decimal::new(12_345, 4);
    Ok(matches!(work.preview().await, Err(Error::Invalid(_))))
}

async fn keep_only_cents(db: &Db) -> Result<()> {
    if db.engine() != Engine::Sqlite {
        return retype(db, "fare", "decimal(12, 2)").await;
    }
    db.sql(
        "ALTER TABLE bus DROP COLUMN fare; ALTER TABLE bus ADD COLUMN fare decimal(12, 2) NOT NULL DEFAULT 1",
    )
    .await
}

async fn use_makes_it_notice_a_change_and_shows_no_statement_for_that(db: Db) -> Result<()> {
    let store = create(&db, unwatchful().watch_schema(Duration::from_millis(50))).await?;
    assert!(!knows_of_cents(&store).await?);
    keep_only_cents(&db).await?;
    db.sent();
    eventually("the store noticed", || knows_of_cents(&store)).await?;
    assert!(db.sent().iter().all(|sql| sql.contains("FROM bus")));
    Ok(())
}

async fn a_check_and_a_runner_with_nothing_to_do_leave_it_current(db: Db) -> Result<()> {
    let (checked, migrated) = (create(&db, unwatchful()).await?, db.store(unwatchful()).await?);
    keep_only_cents(&db).await?;
    assert!(!knows_of_cents(&checked).await?);
    checked.check_schema().await?;
    Runner::new(&migrated, Migrations::new()).up().await?;
    assert!(knows_of_cents(&checked).await? && knows_of_cents(&migrated).await?);
    Ok(())
}

async fn it_notices_a_new_trigger(db: Db) -> Result<()> {
    let store = create(&db, unwatchful()).await?;
    let reads_back = async |metres| {
        db.sent();
        edit(&store, "b", |bus| bus.metres = metres).await?;
        anyhow::Ok(db.outline().iter().filter(|sql| *sql == "SELECT").count() > 1)
    };
    assert!(!reads_back(1).await?);
    db.audit("rider", "seat").await?;
    store.check_schema().await?;
    assert!(reads_back(2).await?);
    Ok(())
}

async fn no_call_fails_while_columns_are_widened_and_an_index_is_added(db: Db) -> Result<()> {
    let store = create(&db, SqlStore::builder().map(BusMapping)).await?;
    let (is_wide, is_over, saves) =
        (Arc::new(AtomicBool::new(false)), Arc::new(AtomicBool::new(false)), Arc::new(AtomicI64::new(0)));
    let drive = |driver: i32| {
        let (store, is_wide, is_over, saves) =
            (store.clone(), Arc::clone(&is_wide), Arc::clone(&is_over), Arc::clone(&saves));
        tokio::spawn(async move {
            let id = format!("b{driver}");
            store.repository().add(bus(&id, driver * 10)).await?;
            while !is_over.load(Ordering::Relaxed) {
                let name = if is_wide.load(Ordering::Relaxed) { "longer than ten" } else { "short" };
                let change = |bus: &mut Bus| {
                    (bus.name, bus.metres) = (name.into(), bus.metres + 1);
                    bus.swap_seats();
                };
                let use_case = || async {
                    if driver % 2 == 0 {
                        return edit(&store, &id, change).await;
                    }
                    let transaction = store.begin().await?;
                    edit(&transaction, &id, change).await?;
                    transaction.commit().await
                };
                retry(use_case).await?;
                saves.fetch_add(1, Ordering::Relaxed);
            }
            anyhow::Ok(())
        })
    };
    let more_saves = || {
        let (saves, before) = (&saves, saves.load(Ordering::Relaxed));
        eventually(
            "the drivers went on",
            move || async move { Ok(saves.load(Ordering::Relaxed) > before + 12) },
        )
    };
    let migrate = async {
        more_saves().await?;
        retype(&db, "name", "varchar(50)").await?;
        is_wide.store(true, Ordering::Relaxed);
        more_saves().await?;
        retype(&db, "metres", "bigint").await?;
        more_saves().await?;
        // An index that is built online would meet the duplicates that a swap passes through.
        db.sql(&format!("{ONE_TO_A_SEAT}{}", db.engine().pick("", "", " LOCK = SHARED"))).await?;
        more_saves().await
    };
    let drivers = try_join_all((1..=4).map(drive));
    let migrated = migrate.await;
    is_over.store(true, Ordering::Relaxed);
    drivers.await?.into_iter().collect::<Result<()>>().and(migrated)?;
    assert_eq!(db.rows("SELECT sum(metres) FROM bus").await?, [saves.load(Ordering::Relaxed).to_string()]);
    Ok(())
}

on_every_engine!(
    it_looks_again_before_it_gives_up_on_a_constraint,
    use_makes_it_notice_a_change_and_shows_no_statement_for_that,
    a_check_and_a_runner_with_nothing_to_do_leave_it_current,
    it_notices_a_new_trigger,
);
on_servers!(
    it_looks_again_before_it_refuses_for_a_limit,
    it_looks_again_before_it_says_that_no_row_can_match,
    no_call_fails_while_columns_are_widened_and_an_index_is_added,
);

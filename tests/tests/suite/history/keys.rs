//! Ids of every kind, in the forms that columns hold them in, and aggregates as deep as they may be.

use anyhow::Result;
use chrono::{NaiveDate, NaiveDateTime};
use holdfast::history::Recording;
use holdfast::prelude::*;
use holdfast_tests::{Db, on_every_engine};
use uuid::Uuid;

use super::*;

/// Saves each key three times, and checks that each has its own history, of which only the first entry is whole.
macro_rules! keyed {
    ($test:ident: $key:ty, $columns:expr, $keys:expr) => {
        async fn $test(db: Db) -> Result<()> {
            use self::types::$test::{Counter, CounterMapping};
            let columns: &str = $columns(&db);
            db.sql(&format!("CREATE TABLE counter (count int NOT NULL, version bigint NOT NULL, {columns})"))
                .await?;
            let rules = Rules::new().history(Recording::<Counter>::new());
            let store = db.store(SqlStore::builder().map(CounterMapping).rules(rules)).await?;
            let (counters, keys) = (store.repository::<Counter>(), Vec::<$key>::from($keys));
            for (key, count) in keys.iter().zip((0..).step_by(10)) {
                counters.add(Counter { id: Id::from_key(key.to_owned()), count }).await?;
                for _ in 0..2 {
                    let mut counter = counters.get(Id::from_key(key.to_owned())).await?;
                    counter.count += 1;
                    counters.save(&mut counter).await?;
                }
            }
            for (key, count) in keys.iter().zip((0..).step_by(10)) {
                let past = store.history::<Counter>().get(Id::from_key(key.to_owned()), v(2)).await?;
                assert_eq!(past.snapshot().map(|it| it.count), Some(count + 1), "{key:?}");
            }
            assert_eq!(db.rows("SELECT count(base) FROM holdfast_history").await?, ["0"]);
            Ok(())
        }
    };
}

macro_rules! types {
    ($($module:ident: $key:ty;)*) => {
        mod types {$(
            pub mod $module {
                use holdfast::prelude::*;

                #[derive(Clone, Debug, PartialEq, Aggregate)]
                #[holdfast(key = $key)]
                pub struct Counter {
                    pub(in super::super) id: Id<Counter>,
                    pub(in super::super) count: i32,
                }

                mapping! { pub struct CounterMapping; Counter => table "counter" { version(version) } }
            }
        )*}
    };
}

types! {
    texts: String;
    uuids: uuid::Uuid;
    bytes: Vec<u8>;
    dates: (chrono::NaiveDate, chrono::NaiveDateTime);
}

const ODD: Uuid = Uuid::from_u128(0xabcd_ef01_2345_6789_abcd_ef01_2345_6789);

fn exact_text(db: &Db) -> &'static str {
    db.engine().pick("id text PRIMARY KEY", "id text PRIMARY KEY", "id varbinary(900) PRIMARY KEY")
}

keyed!(texts: String, exact_text, ["a", "A", "a ", "", "[\"a \"]", "é🦀 '", &"x".repeat(300), &("x".repeat(299) + "y")].map(String::from));
keyed!(uuids: Uuid, |_| "id {uuid} PRIMARY KEY", [ODD, Uuid::nil()]);
keyed!(bytes: Vec<u8>, |db: &Db| db.engine().pick("id blob PRIMARY KEY", "id bytea PRIMARY KEY", "id varbinary(9) PRIMARY KEY"), [vec![0, 255], vec![0xab]]);
keyed!(
    dates: (NaiveDate, NaiveDateTime),
    |_| "id_0 date, id_1 {moment}, PRIMARY KEY (id_0, id_1)",
    [120_000, 120_001].map(|micros| (NaiveDate::default(), DateTime::from_timestamp_micros(micros).unwrap().naive_utc()))
);

async fn uuids_as_text(db: Db) -> Result<()> {
    use types::uuids::{Counter, CounterMapping};
    db.sql("CREATE TABLE counter (id varchar(36) PRIMARY KEY, count int NOT NULL, version bigint NOT NULL)")
        .await?;
    db.sql(&format!("INSERT INTO counter VALUES ('{ODD}', 0, 1)")).await?;
    let rules = Rules::new().history(Recording::<Counter>::new());
    let counters =
        db.store(SqlStore::builder().map(CounterMapping).rules(rules)).await?.repository::<Counter>();
    for _ in 0..3 {
        let mut counter = counters.get(Id::from_key(ODD)).await?;
        counter.count += 1;
        counters.save(&mut counter).await?;
    }
    assert_eq!(db.rows("SELECT count(*), count(base) FROM holdfast_history").await?, ["3|1"]);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Thread {
    id: Id<Thread>,
    posts: Children<Post>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Post {
    id: Id<Post>,
    posts: Children<Post>,
}

mapping! { struct ThreadMapping; Thread => table "thread" { version(version) } }

async fn the_deepest_aggregate_reads_and_reverts(db: Db) -> Result<()> {
    let rules = Rules::new().max_depth(250).history(Recording::<Thread>::new());
    let store = db.store(SqlStore::builder().map(ThreadMapping).rules(rules)).await?;
    // As a task, for its stack and to show that the calls can be sent between threads.
    let task = async move {
        let posts = (1..250).fold(Children::new(), |posts, _| [Post { id: Id::new(), posts }].into());
        let mut thread = store.repository().add(Thread { id: Id::new(), posts }).await?;
        let (first, history) = (thread.snapshot(), store.history());
        thread.posts.clear();
        store.repository().save(&mut thread).await?;
        assert!(history.get(thread.id, v(1)).await? == Past::Known(first.clone()));
        assert_eq!(history.differences(thread.id, v(1), v(2)).await?.unwrap().len(), 249);
        history.rewind(&mut thread, v(1)).await?;
        assert!(*history.revert(thread.id, v(1)).await? == *first);
        assert_eq!(history.entries(thread.id, None, 9).await?.items().len(), 3);
        assert_eq!(
            (history.purge(std::time::Duration::ZERO).await?, history.erase(thread.id).await?),
            (3, 0)
        );
        anyhow::Ok(())
    };
    tokio::spawn(task).await?
}

on_every_engine!(texts, uuids, bytes, dates, uuids_as_text, the_deepest_aggregate_reads_and_reverts);

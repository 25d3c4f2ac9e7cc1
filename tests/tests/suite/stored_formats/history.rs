//! `dumps/history-1` holds what the first release with a history made of [`fill`], and is never edited.

use std::time::Duration;

use anyhow::Result;
use chrono::DateTime;
use holdfast::history::{Past, Recording};
use holdfast::migrations::{self, Runner};
use holdfast::prelude::*;
use holdfast::{ActingUser, EventHeaders, Version};
use holdfast_tests::{Db, Engine, on_every_engine};
use sea_orm::ConnectionTrait;

use super::{Phase, Specimen, SpecimenMapping, record, specimen};

/// Its clock stands at this second.
async fn store(db: &Db, second: i64) -> Result<SqlStore> {
    let rules = Rules::new().clock(move || DateTime::from_timestamp(second, 0).unwrap());
    let builder = SqlStore::builder().map(SpecimenMapping).rules(rules.history(Recording::<Specimen>::new()));
    let store = builder.connect(db.url()).await?;
    Runner::new(&store, migrations::history()).up().await?;
    Ok(store.with(ActingUser::new("Ada")).with(EventHeaders::new().with("trace", "7")))
}

/// The first life's versions 1, 2 and 4, and the second life's first.
fn states() -> Result<[Specimen; 4]> {
    let first = specimen()?;
    let second = Specimen { absent: Some("there".into()), steps: vec!["dry".into()], ..first.clone() };
    let fourth = Specimen { absent: None, phase: Phase::Fresh, ..second.clone() };
    let reborn = Specimen { flag: false, ..first.clone() };
    Ok([first, second, fourth, reborn])
}

/// Leaves a row of each kind, one with a base, and two lives.
async fn fill(db: &Db) -> Result<()> {
    let ([first, second, fourth, reborn], early) = (states()?, store(db, 10).await?);
    early.create_tables().await?;
    let mut saved = early.repository().add(first).await?;
    early.history::<Specimen>().purge(Duration::ZERO).await?;
    *saved = second;
    store(db, 20).await?.repository().save(&mut saved).await?;
    db.sql("UPDATE specimen SET version = 3").await?;
    let mut saved = early.repository().get(saved.id).await?;
    *saved = fourth;
    store(db, 30).await?.repository().save(&mut saved).await?;
    store(db, 40).await?.repository().remove(&saved).await?;
    Ok(store(db, 50).await?.repository().add(reborn).await.map(drop)?)
}

async fn require_whole(db: &Db) -> Result<()> {
    let (store, states) = (store(db, 60).await?, states()?);
    let (history, id) = (store.history::<Specimen>(), states[0].id);
    for (second, expected) in [15, 20, 35, 55].into_iter().zip(&states) {
        let past = history.get(id, DateTime::from_timestamp(second, 0).unwrap()).await?;
        assert!(matches!(&past, Past::Known(past) if **past == *expected), "at {second}: {past:?}");
    }
    let entries = history.entries(id, None, 9).await?.into_items();
    let line = |it: &holdfast::history::Entry| {
        let (trace, differences) = (it.headers().get("trace").unwrap(), it.differences().unwrap().len());
        format!("{} {:?} {} {trace} {differences}", it.version(), it.kind(), it.user().unwrap())
    };
    let expected = ["1 Added Ada 7 16", "5 Removed Ada 7 16", "4 Changed Ada 7 2", "2 Changed Ada 7 2"];
    assert_eq!(Vec::from_iter(entries.iter().map(line)), expected);

    // A new entry has to follow the stored ones.
    let reverted = history.revert(id, &entries[3]).await?.snapshot();
    assert_eq!(*reverted, states[1]);
    assert_eq!(history.get(id, Version::new(2)).await?, Past::Known(reverted));
    assert!(!history.entries(id, None, 1).await?.items()[0].follows_gap());
    Ok(())
}

async fn a_history_that_is_stored_today_opens(db: Db) -> Result<()> {
    fill(&db).await?;
    record(&db).await?;
    require_whole(&db).await
}

async fn the_first_format_of_history_opens(db: Db) -> Result<()> {
    let dump = db.engine().pick(
        include_str!("../../../dumps/history-1/sqlite.sql"),
        include_str!("../../../dumps/history-1/postgres.sql"),
        include_str!("../../../dumps/history-1/mysql.sql"),
    );
    db.connection().execute_unprepared(dump).await?;
    require_whole(&db).await
}

/// Without `AUTOINCREMENT`, and with few rows in the index of versions.
#[test]
fn the_lean_table_of_sqlite_opens() {
    holdfast_tests::run(Engine::Sqlite, |db| async move {
        db.connection().execute_unprepared(include_str!("../../../dumps/history-1/sqlite-lean.sql")).await?;
        require_whole(&db).await
    });
}

on_every_engine!(a_history_that_is_stored_today_opens, the_first_format_of_history_opens);

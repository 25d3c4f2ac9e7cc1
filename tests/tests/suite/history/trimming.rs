//! Erasing one aggregate's history, and purging old entries.

use std::time::Duration;

use anyhow::Result;
use holdfast::ActingUser;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_store};

use super::*;

async fn holds(db: &Db, word: &str) -> Result<bool> {
    let all = "SELECT acting_user, headers, base, patch FROM holdfast_history";
    Ok(db.memory().is_none() && db.rows(all).await?.concat().contains(word))
}

async fn an_erased_history_is_gone_and_starts_again(db: Db) -> Result<()> {
    let (store, _) = open(&db, Rules::new()).await?;
    store.repository().add(plan(1, "private")).await?;
    store.repository().add(plan(2, "other")).await?;
    retitle(&store, "b").await?;
    let mut loaded_before = store.repository().get(id(1)).await?;
    assert_eq!(store.history().erase(id(1)).await?, 2);
    assert!(!holds(&db, "private").await?);
    assert_eq!(outline(&store, 1).await?, [""; 0]);
    assert_eq!(titles(&store, [v(1), v(2)]).await?, ["Unknown", "b"]);

    loaded_before.title = "c".into();
    store.repository().save(&mut loaded_before).await?;
    retitle(&store, "d").await?;
    assert_eq!(titles(&store, (1..=4).map(v)).await?, ["Unknown", "b", "c", "d"]);
    remove(&store, 1).await?;
    assert_eq!(store.history().erase(id(1)).await?, 3);
    expect_error!(store.history().get(id(1), v(3)).await, NotFound);
    assert_eq!(outline(&store, 2).await?, ["1 Added"]);
    Ok(())
}

async fn later_entries_still_read_after_a_purge(db: Db) -> Result<()> {
    let (store, clock) = open(&db, Rules::new()).await?;
    let (history, early) = (store.history::<Plan>(), store.with(ActingUser::new("forgotten")));
    early.repository().add(Plan { phases: [phase(1, [task(1, 2)])].into(), ..plan(1, "private") }).await?;
    let idle = early.repository().add(plan(2, "idle")).await?;
    early.repository().add(plan(3, "private")).await?;
    remove(&early, 3).await?;
    let mut saved = Vec::new();
    for time in [10, 20, 30, 40] {
        clock.set(time);
        saved.push(retitle(if time <= 20 { &early } else { &store }, &time.to_string()).await?);
    }
    assert_eq!(history.purge(Duration::MAX).await?, 0);
    assert_eq!(
        [history.purge(Duration::from_secs(15)).await?, history.purge(Duration::from_secs(15)).await?],
        [6, 0]
    );
    assert!(!holds(&db, "private").await? && !holds(&db, "forgotten").await?);

    assert_eq!(outline(&store, 1).await?, ["5 Changed", "4 Changed after a gap"]);
    assert_eq!(titles(&store, [5, 15, 25, 35].map(second)).await?, ["Unknown", "Unknown", "20", "30"]);
    for saved in &saved[1..] {
        assert_eq!(&known(&store, 1, saved.version().unwrap()).await?, saved);
    }
    assert_eq!(known(&store, 2, second(25)).await?, idle.snapshot());
    expect_error!(history.get(id(3), v(1)).await, NotFound);

    let mut idle = idle;
    idle.title = "woken".into();
    let woken = store.repository().save(&mut idle).await?;
    assert_eq!(last_change(&store, 2).await?, [r#"title: "idle" -> "woken""#]);
    assert_eq!(history.purge(Duration::ZERO).await?, 3);
    assert_eq!((known(&store, 2, second(99)).await?, outline(&store, 2).await?.len()), (woken, 0));
    Ok(())
}

async fn a_clock_that_was_wrong_purges_no_younger_entry(db: Db) -> Result<()> {
    let (store, clock) = open(&db, Rules::new()).await?;
    clock.set(100);
    store.repository().add(plan(1, "a")).await?;
    clock.set(0);
    retitle(&store, "b").await?;
    clock.set(101);
    assert_eq!(store.history::<Plan>().purge(Duration::from_secs(50)).await?, 0);
    assert_eq!(titles(&store, [v(1), v(2)]).await?, ["a", "b"]);
    Ok(())
}

async fn a_purge_reaches_every_aggregate(db: Db) -> Result<()> {
    let (store, _) = open(&db, Rules::new()).await?;
    let mut work = store.unit_of_work();
    (1..=260).try_for_each(|number| work.add(plan(number, "a")).map(drop))?;
    work.save_changes().await?;
    assert_eq!(store.history::<Plan>().purge(Duration::ZERO).await?, 260);
    Ok(())
}

on_every_store!(
    an_erased_history_is_gone_and_starts_again,
    later_entries_still_read_after_a_purge,
    a_clock_that_was_wrong_purges_no_younger_entry,
    a_purge_reaches_every_aggregate,
);

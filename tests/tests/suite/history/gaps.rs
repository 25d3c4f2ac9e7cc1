//! Where the past is not on record, the answer says so.

use anyhow::Result;
use holdfast::migrations::{self, Runner};
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_engine};

use super::*;

async fn it_is_turned_on_for_data_that_exists_with_one_migration(db: Db) -> Result<()> {
    let (before, clock) = (db.store(builder()).await?, Seconds::default());
    before.repository().add(Plan { phases: [phase(1, [task(1, 2)])].into(), ..plan(1, "a") }).await?;
    let found = retitle(&before, "b").await?;

    let store = builder().rules(recorded().and(clock.rules())).connect(db.url()).await?;
    let fault = expect_error!(store.repository().get(id(1)).await, Schema);
    assert!(fault.to_string().contains("`holdfast_history` is not there"), "{fault}");
    assert!(store.check_schema().await?.into_result().is_err());
    Runner::new(&store, migrations::history()).up().await?;
    store.check_schema().await?.into_result()?;

    assert_eq!(titles(&store, [v(1), v(2)]).await?, ["Unknown", "b"]);
    assert_eq!(
        (titles(&store, [second(5)]).await?, outline(&store, 1).await?.len()),
        (vec!["Unknown".into()], 0)
    );
    clock.set(10);
    let saved = retitle(&store, "c").await?;
    assert_eq!([known(&store, 1, v(2)).await?, known(&store, 1, v(3)).await?], [found, saved]);
    assert_eq!(titles(&store, [5, 15].map(second)).await?, ["Unknown", "c"]);
    assert_eq!(outline(&store, 1).await?, ["3 Changed after a gap"]);
    assert_eq!(last_change(&store, 1).await?, [r#"title: "b" -> "c""#]);
    Ok(())
}

async fn outside_sql_that_moves_the_version_leaves_a_gap_and_loses_no_save(db: Db) -> Result<()> {
    let (store, clock) = open(&db, Rules::new()).await?;
    store.repository().add(plan(1, "a")).await?;
    for (time, steps) in [(10, 2), (20, 1)] {
        db.sql(&format!(
            "UPDATE plan SET title = 'outside', owner = 'at {time}', version = version + {steps}"
        ))
        .await?;
        assert_eq!(titles(&store, [second(time - 5)]).await?, ["Unknown"]);
        clock.set(time);
        let saved = retitle(&store, &time.to_string()).await?;
        assert_eq!(known(&store, 1, saved.version().unwrap()).await?, saved);
    }
    assert_eq!(titles(&store, (1..=6).map(v)).await?, ["a", "Unknown", "outside", "10", "outside", "20"]);
    assert_eq!(
        titles(&store, [0, 5, 10, 15, 25].map(second)).await?,
        ["a", "Unknown", "10", "Unknown", "20"]
    );
    assert_eq!(last_change(&store, 1).await?, [r#"title: "outside" -> "20""#]);
    db.sql("DELETE FROM plan").await?;
    assert_eq!(titles(&store, [20, 25].map(second)).await?, ["20", "Unknown"]);
    Ok(())
}

async fn a_backfill_that_leaves_the_version_shows_from_the_next_save_on(db: Db) -> Result<()> {
    let (store, _) = open(&db, Rules::new()).await?;
    let full =
        Plan { notes: vec!["x".into(), "y".into()], phases: [phase(1, [task(1, 2)])].into(), ..plan(1, "0") };
    let mut saved = vec![store.repository().add(full).await?.snapshot()];
    let backfills = [
        "UPDATE task SET memo = 'filled'",
        "UPDATE plan_notes SET position = 9 WHERE position = 0",
        "UPDATE phase SET position = 4",
        "DELETE FROM task",
    ];
    for backfill in backfills {
        db.sql(backfill).await?;
        saved.push(retitle(&store, backfill).await?);
        assert_eq!(last_change(&store, 1).await?.len(), 1);
    }
    for saved in saved {
        assert_eq!(known(&store, 1, saved.version().unwrap()).await?, saved);
    }
    Ok(())
}

async fn a_life_that_began_off_the_record_is_kept_apart_too(db: Db) -> Result<()> {
    let ((store, clock), plain) = (open(&db, Rules::new()).await?, db.store(builder()).await?);
    for (time, remover) in [(10, &store), (20, &*plain)] {
        store.repository().find_or_add(plan(1, "old")).await?;
        for title in ["old 2", "old 3", "old 4"] {
            retitle(&store, title).await?;
        }
        remove(remover, 1).await?;
        plain.repository().add(plan(1, "new")).await?;
        retitle(&plain, "new 2").await?;
        assert_eq!(titles(&store, (1..=3).map(v)).await?, ["Unknown", "new 2", "Unknown"]);
        assert_eq!(titles(&store, [second(time - 1)]).await?, ["Unknown"]);
        clock.set(time);
        retitle(&store, "new 3").await?;
        assert_eq!(titles(&store, (1..=4).map(v)).await?, ["Unknown", "new 2", "new 3", "Unknown"]);
    }
    Ok(())
}

async fn entries_that_are_lost_or_damaged_make_up_no_state(db: Db) -> Result<()> {
    let (store, _) = open(&db, Rules::new()).await?;
    store.repository().add(plan(1, "a")).await?;
    for title in ["b", "c", "d", "e"] {
        retitle(&store, title).await?;
    }
    db.sql("DELETE FROM holdfast_history WHERE aggregate_version = 3").await?;
    assert_eq!(titles(&store, (1..=5).map(v)).await?, ["a", "b", "Unknown", "Unknown", "e"]);
    for damage in ["{", "[]", "{\"title\": 7}", &"{\"a\":".repeat(9_999)] {
        let update = format!("UPDATE holdfast_history SET patch = '{damage}' WHERE aggregate_version = 2");
        sea_orm::ConnectionTrait::execute_unprepared(db.connection(), &update).await?;
        expect_error!(store.history().get(id(1), v(2)).await, Undecodable);
        let entries = store.history().entries(id(1), None, 9).await?;
        assert_eq!(
            Vec::from_iter(entries.items().iter().map(|it| it.differences().is_some())),
            [false, false, false, true]
        );
    }
    db.sql("UPDATE holdfast_history SET format_version = 2").await?;
    expect_error!(store.history().get(id(1), v(1)).await, Undecodable);
    Ok(())
}

on_every_engine!(
    it_is_turned_on_for_data_that_exists_with_one_migration,
    outside_sql_that_moves_the_version_leaves_a_gap_and_loses_no_save,
    a_backfill_that_leaves_the_version_shows_from_the_next_save_on,
    a_life_that_began_off_the_record_is_kept_apart_too,
    entries_that_are_lost_or_damaged_make_up_no_state,
);

//! Futures that are dropped at each of their waits in turn.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, on_every_engine};
use sea_orm::{ConnectionTrait, TransactionTrait};

use super::{Way, size};
use crate::ledger::id;
use crate::transactions::{MOST_ROUNDS, dropped_after};

/// Writes outside any transaction on the store's one connection, and looks for it from another.
pub(super) async fn require_clean_connection(db: &Db, store: &SqlStore) -> Result<()> {
    let mark = fastrand::i32(0..);
    store.connection().execute_unprepared(&format!("UPDATE mark SET n = {mark}")).await?;
    assert_eq!(
        db.rows("SELECT n FROM mark").await?,
        [mark.to_string()],
        "the next borrower's write was lost"
    );
    Ok(())
}

async fn store(db: &Db, way: Way) -> Result<SqlStore> {
    way.set_up(db).await?;
    db.sql("DROP TABLE IF EXISTS mark; CREATE TABLE mark (n int); INSERT INTO mark VALUES (0)").await?;
    db.store(way.builder().max_connections(1)).await
}

async fn a_dropped_save_is_whole_or_absent_and_leaves_memory_and_the_connection_clean(db: Db) -> Result<()> {
    for way in Way::ALL {
        let (store, mut drops) = (store(&db, way).await?, 0);
        // How often a future waits varies, since an answer may already be there.
        for round in 0..MOST_ROUNDS {
            if round >= size(2, 20) && drops > 0 {
                break;
            }
            for patience in 0.. {
                let (before, mut work) = (way.stored_saves(&db).await?, way.prepare(&store).await?);
                let unsaved = work.get(id("a")).await?.snapshot();
                if let Some(outcome) = dropped_after(patience, way.save(&mut work)).await {
                    outcome?;
                    assert_eq!(way.stored_saves(&db).await?, before + 1);
                    break;
                }
                drops += 1;
                let account = work.get(id("a")).await?;
                assert!(account.snapshot() == unsaved && account.has_changes());
                require_clean_connection(&db, &store).await?;
                assert!([before, before + 1].contains(&way.stored_saves(&db).await?));
            }
        }
        assert!(drops > 0);
        // Through another pool, which a lock left on this one's connection would hold up.
        way.save(&mut way.prepare(&*db.store(way.builder()).await?).await?).await?;
    }
    Ok(())
}

async fn a_dropped_load_leaves_the_unit_of_work_and_the_connection_clean(db: Db) -> Result<()> {
    let store = store(&db, Way::Plain).await?;
    // So many ids that on two engines they take several statements, in a transaction.
    let many = Vec::from_iter((0..35_000).map(|number| id(&number.to_string())));
    let few = [id("a"), id("b")];
    for (ids, rounds, waits) in [(&few[..], size(3, 30), usize::MAX), (&many, 1, size(8, usize::MAX))] {
        for _ in 0..rounds {
            for patience in 0..waits {
                let mut work = store.unit_of_work();
                if dropped_after(patience, work.get_many(ids)).await.is_some() {
                    break;
                }
                assert_eq!(format!("{work:?}"), "UnitOfWork { aggregates: 0, .. }");
                require_clean_connection(&db, &store).await?;
                assert_eq!(store.repository().get(id("b")).await?.cards().len(), 2);
            }
        }
    }
    Ok(())
}

async fn a_save_that_is_dropped_before_it_has_a_connection_writes_nothing(db: Db) -> Result<()> {
    for way in Way::ALL {
        let store = store(&db, way).await?;
        let mut work = way.prepare(&store).await?;
        let holder = store.connection().begin().await?;
        assert!(dropped_after(0, way.save(&mut work)).await.is_none());
        holder.rollback().await?;
        // The pool serves in order, so whatever the save left waiting has had its turn after these.
        require_clean_connection(&db, &store).await?;
        require_clean_connection(&db, &store).await?;
        assert_eq!(way.stored_saves(&db).await?, 0);
    }
    Ok(())
}

on_every_engine!(
    a_save_that_is_dropped_before_it_has_a_connection_writes_nothing,
    a_dropped_save_is_whole_or_absent_and_leaves_memory_and_the_connection_clean,
    a_dropped_load_leaves_the_unit_of_work_and_the_connection_clean,
);

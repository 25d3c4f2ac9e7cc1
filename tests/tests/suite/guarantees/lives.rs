//! The first and the last save of an aggregate, and one of a single row, when they are cut off or dropped.

use anyhow::Result;
use holdfast::Error;
use holdfast::history::Recording;
use holdfast::prelude::*;
use holdfast_tests::{Cut, Db, Proxy, expect_error, on_every_engine, on_servers};

use super::cancellation::require_clean_connection;
use crate::round_trips::baskets::{self, serial};
use crate::transactions::dropped_after;

#[derive(Clone, Copy, Debug)]
enum Job {
    /// With generated keys.
    Insert,
    Rename,
    /// Of one that is locked.
    LockedRename,
    Remove,
}

impl Job {
    const ALL: [Self; 4] = [Self::Insert, Self::Rename, Self::LockedRename, Self::Remove];

    /// From an empty database.
    async fn prepare(self, db: &Db, store: &Store) -> Result<UnitOfWork> {
        db.sql("DELETE FROM serial_item; DELETE FROM serial").await?;
        let (mut work, id) = (store.unit_of_work(), store.repository().add(serial::new(3)).await?.id());
        match self {
            Self::Insert => _ = work.add(serial::new(3))?,
            Self::Rename => work.get(id).await?.rename(),
            Self::LockedRename => work.lock(id).await?.rename(),
            Self::Remove => work.remove(id).await?,
        }
        Ok(work)
    }

    /// Fails if a part of it is.
    async fn is_stored(self, db: &Db) -> Result<bool> {
        // This waits for the locks of a connection that is gone.
        db.sql("UPDATE serial SET name = name").await?;
        let state = "SELECT count(*), max(version), (SELECT count(*) FROM serial_item) FROM serial";
        let after = match self {
            Self::Insert => "2|1|6",
            Self::Rename | Self::LockedRename => "1|2|3",
            Self::Remove => "0|NULL|0",
        };
        let state = db.rows(state).await?.concat();
        assert!([after, "1|1|3"].contains(&state.as_str()), "{self:?}: {state}");
        Ok(state == after)
    }
}

async fn an_error_says_truly_whether_it_may_be_saved(db: Db) -> Result<()> {
    cut_everywhere(&db, Rules::new(), "SELECT 0", 0).await
}

async fn an_entry_of_history_is_stored_with_it_or_not_at_all(db: Db) -> Result<()> {
    let rules = Rules::new().history(Recording::<serial::Basket>::new());
    cut_everywhere(&db, rules, "SELECT count(*) FROM holdfast_history", 1).await
}

/// A save that is stored, like the one that prepares it, adds `each` to what the query `count` gives.
async fn cut_everywhere(db: &Db, rules: Rules, count: &str, each: u64) -> Result<()> {
    let proxy = Proxy::start(db.url()).await?;
    let store = baskets::builder().rules(rules).max_connections(1).connect(proxy.url()).await?;
    store.create_tables().await?;
    for job in Job::ALL {
        let mut unknown = Vec::new();
        for cut in [Cut::Before, Cut::After] {
            for message in 0.. {
                let before: u64 = db.rows(count).await?.concat().parse()?;
                let mut work = job.prepare(db, &store).await?;
                proxy.cut_at(message, cut);
                let outcome = work.save_changes().await;
                let (has_cut, is_stored) = (proxy.has_cut(), job.is_stored(db).await?);
                let saves = 1 + u64::from(is_stored);
                assert_eq!(db.rows(count).await?, [(before + each * saves).to_string()]);
                match outcome {
                    Ok(_) => assert!(is_stored),
                    Err(Error::Connection(_)) => assert!(!is_stored),
                    Err(Error::OutcomeUnknown(_)) => unknown.push(is_stored),
                    Err(other) => panic!("{job:?}, {cut:?} message {message}: {other:?}"),
                }
                if !has_cut {
                    break;
                }
            }
        }
        assert!(unknown.contains(&false) && unknown.contains(&true), "{job:?}: {unknown:?}");
    }
    Ok(())
}

async fn a_connection_that_was_lost_under_a_lock_leaves_no_doubt(db: Db) -> Result<()> {
    let proxy = Proxy::start(db.url()).await?;
    let store = baskets::builder().max_connections(1).watch_schema(None).connect(proxy.url()).await?;
    store.create_tables().await?;
    let mut work = Job::LockedRename.prepare(&db, &store).await?;
    tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    proxy.cut_at(0, Cut::Before);
    expect_error!(work.save_changes().await, Connection);
    assert!(!Job::LockedRename.is_stored(&db).await?);
    Ok(())
}

async fn a_dropped_one_is_whole_or_absent_and_leaves_the_connection_clean(db: Db) -> Result<()> {
    db.sql("CREATE TABLE mark (n int); INSERT INTO mark VALUES (0)").await?;
    let store = db.store(baskets::builder().max_connections(1)).await?;
    for job in Job::ALL {
        for patience in 0.. {
            let mut work = job.prepare(&db, &store).await?;
            if let Some(outcome) = dropped_after(patience, work.save_changes()).await {
                assert!(outcome.is_ok() && job.is_stored(&db).await?);
                break;
            }
            require_clean_connection(&db, &store).await?;
            job.is_stored(&db).await?;
        }
    }
    Ok(())
}

on_servers!(
    a_connection_that_was_lost_under_a_lock_leaves_no_doubt,
    an_error_says_truly_whether_it_may_be_saved,
    an_entry_of_history_is_stored_with_it_or_not_at_all
);
on_every_engine!(a_dropped_one_is_whole_or_absent_and_leaves_the_connection_clean);

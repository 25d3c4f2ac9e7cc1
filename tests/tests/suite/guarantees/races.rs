//! Many writers and readers on a few aggregates.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use anyhow::Result;
use futures_util::future::try_join_all;
use holdfast::prelude::*;
use holdfast::{Error, Retry};
use holdfast_tests::{Db, Engine, on_every_engine};

use super::{FUNDS, Way, open, rng, size};
use crate::ledger::{Account, id};

const WRITERS: usize = 16;
const ACCOUNTS: [&str; 4] = ["a", "b", "c", "d"];

/// Each writer has a card in each account, and each of its saves puts 1 on one of them. Every other save
/// takes that 1 from another account. Returns how many saves were acknowledged for each account.
async fn write(stores: [SqlStore; 2], writer: usize, deadlocks: Arc<AtomicUsize>) -> Result<[i64; 4]> {
    let (mut rng, mut acknowledged) = (rng(writer), [0; 4]);
    for store in stores.iter().cycle().skip(writer).take(size(400, 10_000) / WRITERS) {
        let (to, from) = (rng.usize(..4), rng.bool().then(|| rng.usize(..4)));
        let save = || async {
            let mut work = store.unit_of_work();
            if let Some(from) = from {
                work.get(id(ACCOUNTS[from])).await?.adjust(-1);
                work.get(id(ACCOUNTS[to])).await?.adjust(1);
            }
            let account = work.get(id(ACCOUNTS[to])).await?;
            let card = account.cards().iter().nth(writer).unwrap();
            assert_eq!(card.spent(), acknowledged[to], "a load misses a save that was acknowledged");
            let card = card.id();
            account.spend(card, 1);
            let outcome = work.save_changes().await;
            deadlocks.fetch_add(usize::from(matches!(outcome, Err(Error::Contention(_)))), Ordering::Relaxed);
            outcome
        };
        Retry::new().attempts(1_000).run(save).await?;
        acknowledged[to] += 1;
    }
    Ok(acknowledged)
}

async fn read(store: SqlStore, done: Arc<AtomicBool>) -> Result<usize> {
    let worth = |account: &Tracked<Account>| {
        account.balance() + account.cards().iter().map(|card| card.spent()).sum::<i64>()
    };
    let mut loads = 0;
    while !done.load(Ordering::Relaxed) {
        let accounts = store.repository().get_many(&ACCOUNTS.map(id)).await?;
        assert_eq!(accounts.iter().map(worth).sum::<i64>(), 4 * FUNDS);
        loads += 1;
    }
    Ok(loads)
}

async fn race(db: Db, way: Way) -> Result<()> {
    // Two stores, so that no lock inside one of them can be what keeps order.
    let stores = [db.store(way.builder()).await?, db.store(way.builder()).await?];
    open(&stores[0], &ACCOUNTS, WRITERS).await?;
    let (done, deadlocks) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicUsize::new(0)));
    let readers = stores.clone().map(|store| tokio::spawn(read(store, Arc::clone(&done))));
    let writers =
        (0..WRITERS).map(|writer| tokio::spawn(write(stores.clone(), writer, Arc::clone(&deadlocks))));
    let acknowledged = try_join_all(writers).await;
    done.store(true, Ordering::Relaxed);
    for loads in try_join_all(readers).await? {
        assert!(loads? > 0);
    }

    let mut expected = BTreeMap::new();
    for (writer, counts) in acknowledged?.into_iter().enumerate() {
        expected.extend(
            ACCOUNTS
                .iter()
                .zip(counts?)
                .map(|(account, count)| ((account, writer), format!("{account}|{count}"))),
        );
    }
    assert_eq!(
        db.rows("SELECT account_id, spent FROM card ORDER BY account_id, id").await?,
        Vec::from_iter(expected.into_values())
    );
    assert_eq!(
        db.rows("SELECT sum(balance) + (SELECT sum(spent) FROM card) FROM account").await?,
        [(4 * FUNDS).to_string()]
    );
    // SQLite has no deadlocks, only a wait that can run out.
    assert!(
        db.engine() == Engine::Sqlite || deadlocks.load(Ordering::Relaxed) == 0,
        "{deadlocks:?} deadlocks"
    );
    Ok(())
}

async fn with_a_version_every_acknowledged_change_is_stored_once(db: Db) -> Result<()> {
    race(db, Way::Plain).await
}

async fn without_a_version_every_acknowledged_change_is_stored_once(db: Db) -> Result<()> {
    race(db, Way::Unversioned).await
}

async fn with_caches_every_acknowledged_change_is_stored_once_and_seen(db: Db) -> Result<()> {
    race(db, Way::Cached).await
}

on_every_engine!(
    with_caches_every_acknowledged_change_is_stored_once_and_seen,
    with_a_version_every_acknowledged_change_is_stored_once,
    without_a_version_every_acknowledged_change_is_stored_once
);

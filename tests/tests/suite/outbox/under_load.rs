//! Writers, relays, a publisher that fails and a relay that dies, all at once.

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Result, ensure};
use holdfast::outbox::{OutboxEvent, Publisher};
use holdfast::prelude::*;
use holdfast_tests::{Db, on_every_engine};
use tokio::sync::{Notify, watch};

use crate::ledger::{self, Noted, edit, open};

const WRITERS: usize = 4;
const EVENTS: usize = 5_000;
const EVENTS_A_SAVE: usize = 5;
const ACCOUNTS: [&str; 12] = ["a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l"];

/// Each delivery as its account and its text.
type Received = Arc<Mutex<Vec<(String, String)>>>;

struct Flaky {
    received: Received,
    /// If set, the publisher stops for good once half the events are in, and says so here.
    stuck: Option<Arc<Notify>>,
}

impl Publisher for Flaky {
    async fn publish(&self, event: &OutboxEvent) -> Result<()> {
        ensure!(fastrand::u8(..20) > 0, "the event was lost");
        tokio::task::yield_now().await;
        let Noted(text) = event.decode()?.unwrap();
        let count = {
            let mut received = self.received.lock().unwrap();
            received.push((event.aggregate_id().into(), text));
            received.len()
        };
        if let Some(stuck) = self.stuck.as_ref().filter(|_| count >= EVENTS / 2) {
            stuck.notify_one();
            std::future::pending::<()>().await;
        }
        ensure!(fastrand::u8(..20) > 0, "the acknowledgement was lost");
        Ok(())
    }
}

/// An event's text is the balance that it made, so an account's committed events count from 101.
async fn write(store: SqlStore) -> Result<()> {
    for save in 0..EVENTS / WRITERS / EVENTS_A_SAVE {
        let name = fastrand::choice(ACCOUNTS).unwrap();
        if save % 10 == 0 {
            let doomed = store.begin().await?;
            let _ = edit(&doomed, name, |account| account.note("rolled back")).await;
            doomed.rollback().await?;
        }
        let count = |account: &mut ledger::Account| {
            for _ in 0..EVENTS_A_SAVE {
                account.adjust(1);
                let balance = account.balance();
                account.note(&balance.to_string());
            }
        };
        holdfast::Retry::new().attempts(100).run(|| edit(&store, name, count)).await?;
    }
    Ok(())
}

async fn every_committed_event_arrives_in_order_and_no_other(db: Db) -> Result<()> {
    let store = db.store(ledger::builder().outbox()).await?;
    open(&store, &ACCOUNTS).await?;
    let (received, stuck, (stop, stopped)) =
        (Received::default(), Arc::new(Notify::new()), watch::channel(false));
    let mut relays = Vec::new();
    for stuck in [None, None, Some(Arc::clone(&stuck))] {
        let own_pool = SqlStore::builder().max_connections(1).connect(db.url()).await?;
        let relay = own_pool.outbox().relay(Flaky { received: Arc::clone(&received), stuck });
        let relay =
            relay.batch_size(8).lease(Duration::from_secs(1)).poll_interval(Duration::from_millis(10));
        let relay = relay.backoff(Duration::from_millis(1), Duration::from_millis(10));
        let mut stopped = stopped.clone();
        relays.push(tokio::spawn(relay.run(async move { _ = stopped.wait_for(|stop| *stop).await })));
    }
    let doomed = relays.pop().unwrap();
    let killer = tokio::spawn(async move {
        stuck.notified().await;
        doomed.abort();
    });

    let all_delivered = async {
        for writer in Vec::from_iter((0..WRITERS).map(|_| tokio::spawn(write(store.clone())))) {
            writer.await??;
        }
        while store.outbox().backlog().await?.oldest_age().is_some() {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        anyhow::Ok(killer.await?)
    };
    tokio::time::timeout(Duration::from_secs(240), all_delivered).await??;
    stop.send(true)?;
    let reports = futures_util::future::try_join_all(relays).await?;
    assert!(reports.iter().all(|report| report.delivered() > 0 && report.failed() > 0), "{reports:?}");

    let (mut seen, mut first_deliveries) = (HashSet::new(), BTreeMap::<String, Vec<String>>::new());
    let received = std::mem::take(&mut *received.lock().unwrap());
    for (account, text) in received.into_iter().filter(|delivery| seen.insert(delivery.clone())) {
        first_deliveries.entry(account).or_default().push(text);
    }
    assert_eq!(seen.len(), EVENTS);
    for row in db.rows("SELECT id, balance FROM account").await? {
        let (account, balance) = row.split_once('|').unwrap();
        let expected =
            Vec::from_iter((101..=balance.parse().unwrap()).map(|balance: i64| balance.to_string()));
        assert_eq!(first_deliveries[account], expected);
    }
    Ok(())
}

on_every_engine!(every_committed_event_arrives_in_order_and_no_other);

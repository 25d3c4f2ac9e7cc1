//! Relays that die in the middle of a batch.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use holdfast::outbox::{InProcess, RelayReport};
use holdfast::prelude::*;
use holdfast_tests::{Db, on_every_engine};
use tokio::sync::Notify;

use super::{Inbox, note, store};
use crate::ledger::{Noted, open};

/// Runs relays one after the other, each once the last one's lease is over.
struct Supervisor {
    db: Db,
    store: SqlStore,
    attempts: u32,
    received: Arc<Mutex<Vec<String>>>,
}

impl Supervisor {
    async fn new(db: &Db, attempts: u32) -> Result<Self> {
        Ok(Self { db: db.clone(), store: store(db).await?, attempts, received: Arc::default() })
    }

    /// `None` if the relay died, which it does at a note that starts with `deadly`.
    async fn start(&self, deadly: &'static str) -> Result<Option<RelayReport>> {
        self.db.sql("UPDATE holdfast_outbox SET due_at = 0 WHERE state = 0").await?;
        let (death, received) = (Arc::new(Notify::new()), Arc::clone(&self.received));
        let kill = Arc::clone(&death);
        let handlers = InProcess::new().on(async move |Noted(text), _| {
            if text.starts_with(deadly) {
                kill.notify_one();
                std::future::pending::<()>().await;
            }
            received.lock().unwrap().push(text);
            Ok(())
        });
        let relay = self.store.outbox().relay(handlers).attempts(self.attempts);
        tokio::select! {
            biased;
            () = death.notified() => Ok(None),
            report = relay.drain() => Ok(Some(report?)),
        }
    }

    /// How many relays die before one gets through, and that one's report.
    async fn outlast(&self, deadly: &'static str) -> Result<(u32, RelayReport)> {
        for deaths in 0..20 {
            if let Some(report) = self.start(deadly).await? {
                return Ok((deaths, report));
            }
        }
        anyhow::bail!("the relay keeps dying")
    }

    async fn rows(&self) -> Result<Vec<String>> {
        let rows = self.db.rows("SELECT payload, state, attempts FROM holdfast_outbox ORDER BY seq").await?;
        Ok(rows.iter().map(|row| row.replace('"', "")).collect())
    }
}

async fn only_the_event_that_kills_the_relay_is_charged_and_parked(db: Db) -> Result<()> {
    let supervisor = Supervisor::new(&db, 3).await?;
    let store = &supervisor.store;
    open(store, &["c"]).await?;
    note(store, "a", &["a1", "a2", "a3", "poison", "a5"]).await?;
    note(store, "b", &["b1", "b2"]).await?;
    for _ in 0..2 {
        assert_eq!(supervisor.start("poison").await?, None);
    }
    // Its next try comes after the others, new ones included.
    note(store, "c", &["c1"]).await?;
    assert_eq!(supervisor.start("poison").await?, None);
    let rows = ["a1|2|0", "a2|2|0", "a3|2|0", "poison|0|0", "a5|0|0", "b1|2|0", "b2|2|0", "c1|2|0"];
    assert_eq!(supervisor.rows().await?, rows);

    let (deaths, report) = supervisor.outlast("poison").await?;
    assert_eq!((deaths, report.delivered(), report.failed(), report.parked()), (1, 0, 3, 1));
    let [parked] = &store.outbox().parked(9).await?[..] else { panic!() };
    assert_eq!(
        (parked.event().unwrap().payload(), parked.attempts(), parked.last_error()),
        ("\"poison\"", 3, "the relay died while it was publishing this event and no other")
    );

    store.outbox().requeue_all().await?;
    supervisor.received.lock().unwrap().clear();
    assert_eq!(supervisor.outlast("nothing").await?.0, 0);
    assert_eq!(*supervisor.received.lock().unwrap(), ["poison", "a5"]);
    Ok(())
}

async fn two_deadly_events_in_a_batch_are_both_parked(db: Db) -> Result<()> {
    let supervisor = Supervisor::new(&db, 1).await?;
    open(&supervisor.store, &["c"]).await?;
    note(&supervisor.store, "a", &["a1", "poison a"]).await?;
    note(&supervisor.store, "b", &["poison b", "b2"]).await?;
    note(&supervisor.store, "c", &["c1"]).await?;
    assert_eq!(supervisor.outlast("poison").await?.0, 3);
    assert_eq!(supervisor.rows().await?, ["a1|2|0", "poison a|1|1", "poison b|1|1", "b2|0|0", "c1|2|0"]);
    Ok(())
}

async fn deaths_that_an_event_outlives_cost_it_nothing(db: Db) -> Result<()> {
    let supervisor = Supervisor::new(&db, 3).await?;
    note(&supervisor.store, "a", &["a1"]).await?;
    for _ in 0..3 {
        assert_eq!(supervisor.start("a").await?, None);
    }
    supervisor.outlast("nothing").await?;
    assert_eq!(supervisor.rows().await?, ["a1|2|0"]);
    Ok(())
}

async fn a_batch_that_the_first_release_died_with_is_sorted_out_too(db: Db) -> Result<()> {
    let supervisor = Supervisor::new(&db, 1).await?;
    note(&supervisor.store, "a", &["a1", "a2", "poison"]).await?;
    db.sql("UPDATE holdfast_outbox SET claim = -8623183364902728237 WHERE seq = 1").await?;
    assert_eq!(supervisor.outlast("poison").await?.0, 1);
    assert_eq!(supervisor.rows().await?, ["a1|2|0", "a2|2|0", "poison|1|1"]);
    Ok(())
}

async fn a_shutdown_costs_no_attempt_and_leaves_no_lease(db: Db) -> Result<()> {
    let store = store(&db).await?;
    let names = Vec::from_iter((0..40).map(|number| format!("n{number}")));
    open(&store, &Vec::from_iter(names.iter().map(String::as_str))).await?;
    for name in &names {
        note(&store, name, &["first", "second"]).await?;
    }
    let (stop, noticed) = (Arc::new(Notify::new()), Arc::new(tokio::sync::Semaphore::new(0)));
    let (signal, gate) = (Arc::clone(&stop), Arc::clone(&noticed));
    let handlers = InProcess::new().on(async move |_: Noted, _| {
        signal.notify_one();
        Ok(gate.acquire().await.map(drop)?)
    });
    let shutdown = async {
        stop.notified().await;
        noticed.add_permits(1);
    };
    let relay = store.outbox().relay(handlers).attempts(1).lease(Duration::from_secs(3_600));
    let delivered = relay.run(shutdown).await.delivered();
    assert!((1..=16).contains(&delivered), "{delivered}");
    assert_eq!(db.rows("SELECT max(attempts), count(claim) FROM holdfast_outbox").await?, ["0|0"]);
    let rest = store.outbox().relay(Inbox::new(|_| Ok(()))).drain().await?;
    assert_eq!(delivered + rest.delivered(), 80);
    Ok(())
}

on_every_engine!(
    only_the_event_that_kills_the_relay_is_charged_and_parked,
    two_deadly_events_in_a_batch_are_both_parked,
    deaths_that_an_event_outlives_cost_it_nothing,
    a_batch_that_the_first_release_died_with_is_sorted_out_too,
    a_shutdown_costs_no_attempt_and_leaves_no_lease,
);

//! What a relay does with the events.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use holdfast::EventHeaders;
use holdfast::outbox::{InProcess, OutboxEvent};
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, on_every_engine};
use tokio::sync::{Semaphore, mpsc, oneshot};

use super::{AWKWARD, Inbox, note, store};
use crate::ledger::{self, Account, Deposited, Log, Noted, edit, open};

const HOUR: Duration = Duration::from_secs(3_600);

async fn text_arrives_unchanged(db: Db) -> Result<()> {
    let store = store(&db).await?;
    let name = AWKWARD.replace('\0', "");
    let mut account = Account::new(&name, 0);
    account.note(AWKWARD);
    let headers = EventHeaders::new().with(AWKWARD, AWKWARD);
    store.with(headers.clone()).repository().add(account).await?;

    let inbox = Inbox::new(|_| Ok(()));
    assert_eq!(store.outbox().relay(Arc::clone(&inbox)).drain().await?.delivered(), 1);
    let event: OutboxEvent = serde_json::from_str(&serde_json::to_string(&inbox.take()[0])?)?;
    assert_eq!((event.aggregate_id(), event.headers()), (&*name, &headers));
    assert_eq!((event.decode()?, event.decode::<Deposited>()?), (Some(Noted(AWKWARD.into())), None));
    Ok(())
}

async fn a_parked_event_holds_up_only_its_own_aggregate(db: Db) -> Result<()> {
    let store = store(&db).await?;
    note(&store, "a", &["a1", "poison", "a3"]).await?;
    note(&store, "b", &["b1", "b2"]).await?;
    let broken = Arc::new(AtomicBool::new(true));
    let is_broken = Arc::clone(&broken);
    let inbox = Inbox::new(move |event| {
        ensure!(!(event.payload().contains("poison") && is_broken.load(Ordering::Relaxed)), "refused\0");
        Ok(())
    });
    let outbox = store.outbox();
    let relay = outbox.relay(Arc::clone(&inbox)).attempts(3).backoff(Duration::ZERO, Duration::ZERO);
    let report = relay.drain().await?;
    assert_eq!((report.delivered(), report.failed(), report.parked()), (3, 3, 1));
    assert_eq!(inbox.notes(), ["a1", "b1", "b2"]);
    let backlog = outbox.backlog().await?;
    assert_eq!((backlog.waiting(), backlog.parked()), (1, 1));
    let [parked] = &outbox.parked(10).await?[..] else { panic!() };
    assert_eq!(
        (parked.event().unwrap().payload(), parked.attempts(), parked.last_error()),
        ("\"poison\"", 3, "refused\u{fffd}")
    );

    assert_eq!(outbox.requeue_all().await?, 1);
    assert_eq!(relay.drain().await?.failed(), 3);
    broken.store(false, Ordering::Relaxed);
    assert!(outbox.requeue(parked.id()).await?);
    assert!(!outbox.requeue(parked.id()).await?);
    relay.drain().await?;
    assert_eq!(inbox.notes(), ["poison", "a3"]);

    broken.store(true, Ordering::Relaxed);
    note(&store, "a", &["poison", "a5"]).await?;
    relay.drain().await?;
    assert!(outbox.skip(outbox.parked(1).await?[0].id()).await?);
    relay.drain().await?;
    assert_eq!(inbox.notes(), ["a5"]);
    Ok(())
}

async fn the_pause_after_a_failure_doubles(db: Db) -> Result<()> {
    let store = store(&db).await?;
    note(&store, "a", &["a1"]).await?;
    let relay = store.outbox().relay(Inbox::new(|_| panic!("a bug"))).backoff(HOUR, 3 * HOUR);
    for hours in [1.0, 2.0, 3.0] {
        assert_eq!((relay.drain().await?.failed(), relay.drain().await?.failed()), (1, 0));
        let pause: f64 = db.rows("SELECT due_at - occurred_at FROM holdfast_outbox").await?[0].parse()?;
        assert!((0.74..1.05).contains(&(pause / 3.6e9 / hours)), "{pause}");
        db.sql("UPDATE holdfast_outbox SET due_at = 0").await?;
    }
    assert_eq!(
        db.rows("SELECT attempts, last_error FROM holdfast_outbox").await?,
        ["3|the publisher panicked"]
    );
    Ok(())
}

async fn the_backlog_is_reported_and_only_delivered_events_are_purged(db: Db) -> Result<()> {
    let store =
        db.store(ledger::builder().outbox().rules(Rules::new().clock(chrono::Utc::now() - HOUR))).await?;
    let outbox = store.outbox();
    open(&store, &["a"]).await?;
    assert_eq!(outbox.backlog().await?.oldest_age(), None);
    note(&store, "a", &["old"; 1_100]).await?;
    outbox.relay(InProcess::new()).drain().await?;
    note(&store, "a", &["new"]).await?;
    let backlog = outbox.backlog().await?;
    assert_eq!(
        (backlog.waiting(), backlog.oldest_age().map(|age| (age.as_secs() + 60) / 3_600)),
        (1, Some(1))
    );
    assert_eq!(
        [outbox.purge(Duration::MAX).await?, outbox.purge(HOUR).await?, outbox.purge(Duration::ZERO).await?],
        [0, 0, 1_100]
    );
    assert_eq!(db.rows("SELECT payload FROM holdfast_outbox").await?, ["\"new\""]);
    Ok(())
}

async fn an_event_that_commits_after_a_later_one_is_not_missed(db: Db) -> Result<()> {
    let store = store(&db).await?;
    let inbox = Inbox::new(|_| Ok(()));
    let relay = store.outbox().relay(Arc::clone(&inbox));
    let slow = store.begin().await?;
    note(&slow, "a", &["early"]).await?;
    // SQLite has one writer, so its commits are always in order.
    if db.engine() != Engine::Sqlite {
        note(&store, "b", &["late"]).await?;
        relay.drain().await?;
        assert_eq!(inbox.notes(), ["late"]);
    }
    slow.commit().await?;
    relay.drain().await?;
    assert_eq!(inbox.notes(), ["early"]);
    Ok(())
}

async fn a_row_of_a_later_format_waits_with_those_behind_it(db: Db) -> Result<()> {
    let store = store(&db).await?;
    note(&store, "a", &["a1", "future", "a3"]).await?;
    db.sql("UPDATE holdfast_outbox SET format_version = 2 WHERE payload LIKE '%future%'").await?;
    let inbox = Inbox::new(|_| Ok(()));
    store.outbox().relay(Arc::clone(&inbox)).drain().await?;
    assert_eq!(inbox.notes(), ["a1"]);
    Ok(())
}

async fn a_damaged_row_is_parked_listed_and_skipped(db: Db) -> Result<()> {
    let store = store(&db).await?;
    note(&store, "a", &["damaged", "a2"]).await?;
    db.sql("UPDATE holdfast_outbox SET payload = '{' WHERE seq = 1").await?;
    let inbox = Inbox::new(|_| Ok(()));
    let relay = store.outbox().relay(Arc::clone(&inbox)).attempts(1);
    relay.drain().await?;
    let [parked] = &store.outbox().parked(10).await?[..] else { panic!() };
    assert!(
        parked.event().is_none() && parked.last_error().starts_with("cannot load column `payload` of row 1")
    );
    store.outbox().skip(parked.id()).await?;
    relay.drain().await?;
    assert_eq!(inbox.notes(), ["a2"]);
    Ok(())
}

async fn a_relay_holds_no_connection_while_it_publishes_and_stops_cleanly(db: Db) -> Result<()> {
    let store = db.store(ledger::builder().outbox().max_connections(1)).await?;
    open(&store, &["a", "b"]).await?;
    let ((entered, mut publishing), gate) = (mpsc::unbounded_channel(), Arc::new(Semaphore::new(0)));
    let waits = Arc::clone(&gate);
    let handlers = InProcess::new().on(async move |Noted(text), _| {
        entered.send(text)?;
        Ok(waits.acquire().await.map(drop)?)
    });
    let (stop, stopped) = oneshot::channel();
    let (noticed, has_noticed) = oneshot::channel();
    let shutdown = async move {
        stopped.await.unwrap();
        noticed.send(()).unwrap();
    };
    let running = tokio::spawn(store.outbox().relay(handlers).poll_interval(HOUR).run(shutdown));

    note(&store, "a", &["a1", "a2"]).await?;
    assert_eq!(publishing.recv().await.unwrap(), "a1");
    note(&store, "b", &["b1"]).await?;
    let other = Inbox::new(|_| Ok(()));
    store.outbox().relay(Arc::clone(&other)).drain().await?;
    assert_eq!(other.notes(), ["b1"]);

    stop.send(()).unwrap();
    has_noticed.await?;
    db.rows("SELECT 1").await?;
    gate.add_permits(1);
    assert_eq!(running.await?.delivered(), 1);
    store.outbox().relay(Arc::clone(&other)).drain().await?;
    assert_eq!(other.notes(), ["a2"]);
    Ok(())
}

async fn in_process_handlers_get_their_own_type_and_a_silent_one_fails(db: Db) -> Result<()> {
    let store = store(&db).await?;
    edit(&store, "a", |account| account.deposit(5)).await?;
    note(&store, "b", &["fails"]).await?;
    note(&store, "a", &["hangs"]).await?;
    let log = Log::default();
    let seen = log.clone();
    let handlers = InProcess::new()
        .on(async move |event: Deposited, stored: OutboxEvent| {
            seen.push(format!("{} {}", stored.aggregate_id(), event.amount));
            Ok(())
        })
        .on(async |Noted(text), _| if text == "hangs" { std::future::pending().await } else { bail!("no") });
    store.outbox().relay(handlers).attempts(1).lease(Duration::from_millis(900)).drain().await?;
    assert_eq!(log.take(), ["a 5"]);
    let errors = db.rows("SELECT last_error FROM holdfast_outbox WHERE state = 1 ORDER BY seq").await?;
    assert_eq!(errors, ["no", "the publisher gave no answer in 300ms"]);
    Ok(())
}

async fn a_running_relay_finds_what_becomes_due_far_behind_the_newest_event(db: Db) -> Result<()> {
    let store = store(&db).await?;
    note(&store, "a", &["parked", "a2"]).await?;
    db.sql("UPDATE holdfast_outbox SET state = 1 WHERE seq = 1").await?;
    note(&store, "b", &["b"; 300]).await?;
    let (sender, mut received) = mpsc::unbounded_channel();
    let handlers = InProcess::new().on(async move |Noted(text), _| Ok(sender.send(text)?));
    let running =
        tokio::spawn(store.outbox().relay(handlers).poll_interval(HOUR).run(std::future::pending()));
    for _ in 0..300 {
        assert_eq!(received.recv().await.unwrap(), "b");
    }
    store.outbox().requeue_all().await?;
    let both = async { [received.recv().await.unwrap(), received.recv().await.unwrap()] };
    assert_eq!(tokio::time::timeout(Duration::from_secs(60), both).await?, ["parked", "a2"]);
    running.abort();
    Ok(())
}

async fn the_events_before_a_parked_one_go_and_those_behind_it_wait(db: Db) -> Result<()> {
    let store = store(&db).await?;
    note(&store, "a", &["a1", "a2", "parked", "a4"]).await?;
    db.sql("UPDATE holdfast_outbox SET state = 1 WHERE seq = 3").await?;
    let inbox = Inbox::new(|_| Ok(()));
    store.outbox().relay(Arc::clone(&inbox)).drain().await?;
    assert_eq!(inbox.notes(), ["a1", "a2"]);
    Ok(())
}

on_every_engine!(
    a_running_relay_finds_what_becomes_due_far_behind_the_newest_event,
    the_events_before_a_parked_one_go_and_those_behind_it_wait,
    a_damaged_row_is_parked_listed_and_skipped,
    text_arrives_unchanged,
    a_parked_event_holds_up_only_its_own_aggregate,
    the_pause_after_a_failure_doubles,
    the_backlog_is_reported_and_only_delivered_events_are_purged,
    an_event_that_commits_after_a_later_one_is_not_missed,
    a_row_of_a_later_format_waits_with_those_behind_it,
    a_relay_holds_no_connection_while_it_publishes_and_stops_cleanly,
    in_process_handlers_get_their_own_type_and_a_silent_one_fails,
);

//! What a save puts in the outbox.

mod backlog;
mod deaths;
mod nats;
mod relay;
mod rolling_deploy;
mod telemetry;
mod under_load;

use std::sync::Mutex;

use anyhow::Result;
use chrono::DateTime;
use holdfast::EventHeaders;
use holdfast::migrations::Runner;
use holdfast::outbox::{OutboxEvent, Publisher};
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine};
use serde::Serialize;

use crate::ledger::{self, Account, Noted, edit, open};

/// Text that must reach a receiver unchanged.
pub const AWKWARD: &str = "it's \"q\" \\ ? $1 😀 '); DROP TABLE account; -- \r\n\0 * > .";

type Verdict = Box<dyn Fn(&OutboxEvent) -> Result<()> + Send + Sync>;

/// A publisher that keeps what it is given, unless its function refuses it.
pub struct Inbox {
    received: Mutex<Vec<OutboxEvent>>,
    accept: Verdict,
}

impl Inbox {
    pub fn new(accept: impl Fn(&OutboxEvent) -> Result<()> + Send + Sync + 'static) -> std::sync::Arc<Self> {
        Self { received: Mutex::default(), accept: Box::new(accept) }.into()
    }

    pub fn take(&self) -> Vec<OutboxEvent> {
        std::mem::take(&mut self.received.lock().unwrap())
    }

    /// The texts of the notes received since the last call, sorted by account.
    pub fn notes(&self) -> Vec<String> {
        let mut events = self.take();
        events.sort_by(|a, b| a.aggregate_id().cmp(b.aggregate_id()));
        events.iter().map(|event| event.decode::<Noted>().unwrap().unwrap().0).collect()
    }
}

impl Publisher for Inbox {
    async fn publish(&self, event: &OutboxEvent) -> Result<()> {
        (self.accept)(event)?;
        self.received.lock().unwrap().push(event.clone());
        Ok(())
    }
}

async fn store(db: &Db) -> Result<SqlStore> {
    let store = db.store(ledger::builder().outbox()).await?;
    open(&store, &["a", "b"]).await?;
    Ok(store)
}

async fn note(store: &Store, account: &str, texts: &[&str]) -> Result<()> {
    Ok(edit(store, account, |account| texts.iter().for_each(|text| account.note(text))).await.map(drop)?)
}

async fn an_event_is_stored_with_its_aggregate_time_and_headers(db: Db) -> Result<()> {
    let clock = Rules::new().clock(DateTime::from_timestamp(1_700_000_000, 123_456_000).unwrap());
    let store = db.store(ledger::builder().outbox().rules(clock)).await?;
    open(&store, &["a"]).await?;
    edit(&store.with(EventHeaders::new().with("trace", "t-1")), "a", |account| account.deposit(5)).await?;
    db.sent();
    edit(&store, "a", |account| account.note("no row changed")).await?;
    assert_eq!(db.outline(), ["SELECT", "BEGIN", "UPDATE account", "INSERT holdfast_outbox", "COMMIT"]);

    let stored = "SELECT format_version, length(id), event_type, aggregate_type, aggregate_id, aggregate_version, \
                  occurred_at, headers, payload, stream, state FROM holdfast_outbox ORDER BY seq";
    assert_eq!(
        db.rows(stored).await?,
        [
            r#"1|36|account.deposited|Account|a|2|1700000000123456|{"trace":"t-1"}|{"amount":5}|8623183364902728237|0"#,
            r#"1|36|Noted|Account|a|3|1700000000123456|{}|"no row changed"|8623183364902728237|0"#,
        ]
    );
    Ok(())
}

async fn a_save_that_fails_or_is_rolled_back_stores_no_event(db: Db) -> Result<()> {
    let refuse = async |_: Changes<Account>, save: &mut Save| {
        anyhow::ensure!(save.attached::<bool>().is_none());
        Ok(())
    };
    let store =
        db.store(ledger::builder().outbox().rules(Rules::new().before_commit("refuse", refuse))).await?;
    open(&store, &["a"]).await?;
    expect_error!(edit(&store.with(true), "a", |account| account.deposit(1)).await, Rule);
    let transaction = store.begin().await?;
    edit(&transaction, "a", |account| account.deposit(1)).await?;
    transaction.rollback().await?;
    assert_eq!(db.rows("SELECT count(*) FROM holdfast_outbox").await?, ["0"]);
    Ok(())
}

async fn an_event_that_cannot_be_stored_whole_refuses_the_save(db: Db) -> Result<()> {
    #[derive(DomainEvent)]
    struct Opaque;
    #[derive(DomainEvent)]
    #[holdfast(local)]
    struct Private;
    #[derive(Serialize, DomainEvent)]
    struct Measured {
        readings: Vec<Option<f32>>,
    }

    let store = store(&db).await?;
    let fault = expect_error!(edit(&store, "a", |account| account.record(Opaque)).await, Configuration);
    assert!(
        fault.to_string().starts_with("the event `Opaque` cannot go into the outbox; derive `Serialize`")
    );
    let measured = Measured { readings: vec![None, Some(f32::NAN)] };
    let violations = expect_error!(edit(&store, "a", |account| account.record(measured)).await, Invalid);
    assert_eq!(
        violations[0].message(),
        "the event `Measured` cannot be written as JSON: JSON has no NaN and no infinity"
    );
    let violations =
        expect_error!(edit(&store, "a", |account| account.note(&"x".repeat(999_996))).await, Invalid);
    assert_eq!(
        violations[0].message(),
        "the event `Noted` takes 1000001 bytes, and `max_event_size` is 1000000"
    );
    let mut escaped = Account::new("\u{1}\"", 0);
    escaped.note(&"x".repeat(999_989));
    let violations = expect_error!(store.repository().add(escaped).await, Invalid);
    assert!(violations[0].message().contains("takes 1000001 bytes"), "an id counts as it is in JSON");
    edit(&store, "a", |account| account.record(Private)).await?;
    assert_eq!(db.rows("SELECT count(*) FROM holdfast_outbox").await?, ["0"]);

    edit(&store, "a", |account| (0..20).for_each(|_| account.note(&"x".repeat(999_995)))).await?;
    edit(&store, "b", |account| (0..7_000).for_each(|_| account.note(""))).await?;
    assert_eq!(db.rows("SELECT count(*), max(length(payload)) FROM holdfast_outbox").await?, ["7020|999997"]);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
struct Ticket {
    id: Id<Ticket>,
    events: Events,
}

#[derive(Serialize, DomainEvent)]
struct Raised(Id<Ticket>);

model!(ticket in "ticket" { #[sea_orm(primary_key)] pub id: i32 });

mapping! {
    struct TicketMapping;
    Ticket => ticket::Model { id }
}

async fn a_generated_key_reaches_the_payload_and_the_handler(db: Db) -> Result<()> {
    let log = ledger::Log::default();
    let seen = log.clone();
    let handler = async move |event: Recorded<Raised>, _| {
        seen.push(format!("{} {}", event.aggregate(), event.stored_id(event.0)));
        Ok(())
    };
    let store = db
        .store(
            SqlStore::builder().map(TicketMapping).outbox().rules(Rules::new().after_commit("log", handler)),
        )
        .await?;
    let raise = |id, about| {
        let mut events = Events::new();
        events.record(Raised(about));
        Ticket { id, events }
    };
    let id = Id::new();
    store.repository().add(raise(id, id)).await?;
    let violations = expect_error!(store.repository().add(raise(Id::new(), Id::new())).await, Invalid);
    assert!(violations[0].message().ends_with("the id of a new entity that is not in this save"));
    assert_eq!(
        db.rows("SELECT aggregate_id, aggregate_version, payload FROM holdfast_outbox").await?,
        ["1|NULL|1"]
    );
    assert_eq!(log.take(), ["Ticket 1 1"]);
    Ok(())
}

async fn the_migration_makes_the_table_that_a_save_asks_for(db: Db) -> Result<()> {
    open(&*db.store(ledger::builder()).await?, &["a"]).await?;
    let store = ledger::builder().outbox().connect(db.url()).await?;
    let fault = expect_error!(edit(&store, "a", |account| account.deposit(1)).await, Schema);
    assert!(fault.to_string().starts_with("the table `holdfast_outbox` is not there; add"));
    Runner::new(&store, holdfast::migrations::outbox()).up().await?;
    edit(&store, "a", |account| account.deposit(1)).await?;
    assert_eq!(
        db.rows("SELECT balance, event_type FROM account, holdfast_outbox").await?,
        ["101|account.deposited"]
    );
    Ok(())
}

on_every_engine!(
    an_event_is_stored_with_its_aggregate_time_and_headers,
    a_save_that_fails_or_is_rolled_back_stores_no_event,
    an_event_that_cannot_be_stored_whole_refuses_the_save,
    a_generated_key_reaches_the_payload_and_the_handler,
    the_migration_makes_the_table_that_a_save_asks_for,
);

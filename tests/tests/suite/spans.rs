//! The `tracing` spans of loads, saves, rules and the relay.

mod exported;

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use anyhow::{Result, anyhow};
use holdfast::ChangeSet;
use holdfast::outbox::InProcess;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_engine};
use tracing::field::{Field, Visit};
use tracing::instrument::WithSubscriber;
use tracing::level_filters::LevelFilter;
use tracing::span::{self, Attributes};
use tracing::{Dispatch, Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;

use crate::company::{self, Company, Guarded};
use crate::ledger::{self, Account, Deposited, Noted, edit, id, open};

/// A span or an event.
#[derive(Clone, Debug)]
struct Seen {
    name: &'static str,
    parent: Option<&'static str>,
    fields: BTreeMap<&'static str, String>,
}

impl Seen {
    fn field(&self, name: &str) -> &str {
        self.fields.get(name).map_or("-", String::as_str)
    }

    /// Every field, sorted by name.
    fn text(&self) -> String {
        Vec::from_iter(self.fields.iter().map(|(name, value)| format!("{name}={value}"))).join(" ")
    }

    /// The same without those that say where the database is, which differ from test to test.
    fn work(&self) -> String {
        let mut seen = self.clone();
        seen.fields.retain(|name, _| !["db.namespace", "server.address", "server.port"].contains(name));
        seen.text()
    }
}

impl Visit for Seen {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.fields.insert(field.name(), value.into());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn std::fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

/// Keeps everything, at every level and from every crate, in the order it began.
#[derive(Clone, Default)]
struct Recorder(Arc<Mutex<Vec<Seen>>>);

/// Where a span is in its recorder.
struct Place(usize);

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Recorder {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &span::Id, context: Context<'_, S>) {
        let span = context.span(id).unwrap();
        let parent = span.parent().map(|parent| parent.name());
        let mut seen = Seen { name: span.name(), parent, fields: BTreeMap::new() };
        attributes.record(&mut seen);
        let mut all = self.0.lock().unwrap();
        span.extensions_mut().insert(Place(all.len()));
        all.push(seen);
    }

    fn on_record(&self, id: &span::Id, values: &span::Record<'_>, context: Context<'_, S>) {
        let place = context.span(id).unwrap().extensions().get::<Place>().unwrap().0;
        values.record(&mut self.0.lock().unwrap()[place]);
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut seen = Seen { name: "event", parent: None, fields: BTreeMap::new() };
        event.record(&mut seen);
        self.0.lock().unwrap().push(seen);
    }
}

/// Runs `work` under a subscriber of its own.
async fn traced<T>(work: impl Future<Output = T>) -> (T, Vec<Seen>) {
    let recorder = Recorder::default();
    let outcome = under(tracing_subscriber::registry().with(recorder.clone()).into(), work).await;
    let seen = recorder.0.lock().unwrap().clone();
    (outcome, seen)
}

async fn under<T>(subscriber: Dispatch, work: impl Future<Output = T>) -> T {
    // While the process has just one subscriber, tracing asks only the thread that first reaches a span
    // whether anyone wants it, and caches that for all. That thread may be another test's, with none.
    static SECOND: LazyLock<Dispatch> =
        LazyLock::new(|| Dispatch::new(tracing_subscriber::registry().with(LevelFilter::OFF)));
    LazyLock::force(&SECOND);
    Box::pin(work).with_subscriber(subscriber).await
}

fn named<'a>(seen: &'a [Seen], name: &str) -> Vec<&'a Seen> {
    seen.iter().filter(|seen| seen.name == name).collect()
}

#[track_caller]
fn only<'a>(seen: &'a [Seen], name: &str) -> &'a Seen {
    let found = named(seen, name);
    assert_eq!(found.len(), 1, "{found:?}");
    found[0]
}

fn system(db: &Db) -> &'static str {
    db.engine().pick("sqlite", "postgresql", "mysql")
}

/// How many statements were sent since the last call, besides those around a transaction.
fn statements(db: &Db) -> usize {
    db.sent_as_they_were().iter().filter(|sql| !["BEGIN", "COMMIT"].contains(&sql.as_str())).count()
}

async fn a_load_counts_its_statements_and_rows(db: Db) -> Result<()> {
    let (store, acme) = company::with_acme_in_sql(&db, Guarded::ByVersion).await?;
    let companies = store.repository::<Company>();
    let (loaded, seen) = traced(companies.get(acme.id())).await;
    assert_eq!(loaded?.staff().count(), 3);
    assert_eq!(
        only(&seen, "holdfast.load").work(),
        format!(
            "db.collection.name=company db.operation.name=SELECT db.response.returned_rows=6 db.system.name={} \
             holdfast.aggregate=Company holdfast.statements=1 otel.kind=client otel.name=SELECT company",
            system(&db)
        )
    );

    // Each read counts its own, also where they share a transaction.
    let transaction = store.begin().await?;
    for companies in [companies, transaction.repository()] {
        let (outcome, seen) = traced(async {
            companies.all().await?;
            companies.count(Spec::always()).await?;
            companies.exists(acme.id()).await?;
            companies.find(Id::new()).await
        })
        .await;
        assert!(outcome?.is_none());
        let counts = named(&seen, "holdfast.load").into_iter().map(|load| {
            ["holdfast.statements", "db.response.returned_rows", "error.type"].map(|name| load.field(name))
        });
        assert_eq!(
            Vec::from_iter(counts),
            [["1", "6", "-"], ["1", "1", "-"], ["1", "1", "-"], ["1", "0", "-"]]
        );
    }
    transaction.rollback().await?;

    db.sql("UPDATE employee SET salary_cents = -1").await?;
    let (outcome, seen) = traced(store.repository().get(acme.id())).await;
    expect_error!(outcome, Undecodable);
    assert_eq!(only(&seen, "holdfast.load").field("error.type"), "Undecodable");
    Ok(())
}

async fn a_save_counts_its_statements_and_rows(db: Db) -> Result<()> {
    let (store, mut acme) = company::with_acme(&db, Guarded::ByVersion).await?;
    let (companies, mut stale) = (store.repository(), acme.clone());
    acme.hire("Research", "Edsger", 1);
    acme.hire("Research", "Barbara", 1);
    acme.dismiss("Linus");
    let (outcome, seen) = traced(companies.save(&mut acme)).await;
    outcome?;
    let sent = statements(&db);
    assert_eq!(sent, db.engine().pick(4, 1, 4));
    assert_eq!(
        only(&seen, "holdfast.save").work(),
        format!(
            "db.operation.name=save db.system.name={} holdfast.rows.deleted=1 holdfast.rows.inserted=2 \
             holdfast.rows.updated=3 holdfast.statements={sent} otel.kind=client",
            system(&db)
        )
    );

    let (outcome, seen) = traced(companies.save(&mut acme)).await;
    outcome?;
    assert_eq!((only(&seen, "holdfast.save").field("holdfast.statements"), statements(&db)), ("0", 0));

    stale.rename("Stale");
    let (outcome, seen) = traced(companies.save(&mut stale)).await;
    expect_error!(outcome, Conflict);
    let save = only(&seen, "holdfast.save");
    assert_eq!((save.field("error.type"), save.field("holdfast.rows.updated")), ("Conflict", "-"));
    Ok(())
}

async fn a_save_with_no_version_counts_its_lock_and_comparison(db: Db) -> Result<()> {
    let (store, mut acme) = company::with_acme(&db, Guarded::ByComparison).await?;
    acme.rename("Apex");
    let (outcome, seen) = traced(store.repository().save(&mut acme)).await;
    outcome?;
    let sent = statements(&db);
    assert!(sent > 1);
    assert_eq!(only(&seen, "holdfast.save").field("holdfast.statements"), sent.to_string());
    Ok(())
}

async fn each_rule_and_handler_has_a_span(db: Db) -> Result<()> {
    async fn reads(_: Changes<Account>, save: &mut Save) -> Result<()> {
        Ok(save.count(Spec::<Account>::always()).await.map(drop)?)
    }
    async fn limits(event: Recorded<Deposited>, _: &mut Save) -> Result<()> {
        if event.amount > 10 { Err(anyhow!("too much")) } else { Ok(()) }
    }
    async fn last(_: ChangeSet, _: &mut Save) -> Result<()> {
        Ok(())
    }
    let rules = Rules::new().rule("reads", reads).on_event("limits", limits).before_commit("last", last);
    let rules = rules.after_commit("after", async |_: Recorded<Deposited>, _: Store| Ok(()));
    let store = db.store(ledger::builder().rules(rules)).await?;
    open(&store, &["a"]).await?;
    let rules = |seen: &[Seen]| {
        let line = |rule: &Seen| format!("{} in {}", rule.text(), rule.parent.unwrap_or("nothing"));
        Vec::from_iter(named(seen, "holdfast.rule").into_iter().map(line))
    };

    let (outcome, seen) = traced(edit(&store, "a", |account| account.deposit(10))).await;
    outcome?;
    assert_eq!(
        rules(&seen),
        [
            "holdfast.rule=reads in holdfast.save",
            "holdfast.rule=limits in holdfast.save",
            "holdfast.rule=last in holdfast.save",
            "holdfast.rule=after in nothing",
        ]
    );
    let loads = named(&seen, "holdfast.load").into_iter().map(|load| load.parent);
    assert_eq!(Vec::from_iter(loads), [None, Some("holdfast.rule")]);
    assert_eq!(only(&seen, "holdfast.save").field("holdfast.statements"), "1");

    let (outcome, seen) = traced(edit(&store, "a", |account| account.deposit(11))).await;
    expect_error!(outcome, Rule);
    assert_eq!(
        rules(&seen)[1..],
        ["error.type=Rule holdfast.rule=limits otel.status_code=ERROR in holdfast.save"]
    );
    assert_eq!(only(&seen, "holdfast.save").field("error.type"), "Rule");
    Ok(())
}

async fn the_relay_has_a_span_for_each_batch_and_publication(db: Db) -> Result<()> {
    let store = db.store(ledger::builder().outbox()).await?;
    open(&store, &["a"]).await?;
    edit(&store, "a", |account| (1..=3).for_each(|amount| account.deposit(amount))).await?;
    let publisher = InProcess::new()
        .on(async |event: Deposited, _| if event.amount == 3 { Err(anyhow!("down")) } else { Ok(()) });
    let relay = store.outbox().relay(publisher).attempts(1).poll_interval(Duration::MAX);
    db.sent();
    let (outcome, seen) = traced(relay.drain()).await;
    outcome?;
    // The batch ends with its last update. What follows finds that nothing more is due, and what comes before
    // it reads the lag.
    let mut sent = db.sent_as_they_were();
    sent.retain(|sql| !["BEGIN", "COMMIT"].contains(&sql.as_str()));
    let lag = sent.iter().position(|sql| sql.contains("SELECT occurred_at")).unwrap();
    let sent = sent.iter().rposition(|sql| sql.starts_with("UPDATE")).unwrap() - lag;
    assert_eq!(
        only(&seen, "holdfast.relay").text(),
        format!(
            "db.collection.name=holdfast_outbox db.system.name={} holdfast.delivered=2 holdfast.failed=1 \
             holdfast.statements={sent} messaging.batch.message_count=3 \
             messaging.destination.name=holdfast_outbox messaging.operation.name=process \
             messaging.operation.type=process messaging.system=holdfast otel.kind=consumer \
             otel.name=process holdfast_outbox",
            system(&db)
        )
    );

    let ids = db.rows("SELECT id FROM holdfast_outbox ORDER BY seq").await?;
    let failed = ("error.type=Publisher ", " otel.status_code=ERROR");
    let expected = ids.iter().zip([("", ""), ("", ""), failed]).map(|(id, (error, status))| {
        format!(
            "{error}holdfast.event=account.deposited messaging.destination.name=account.deposited \
             messaging.message.id={id} messaging.operation.name=publish messaging.operation.type=send \
             messaging.system=holdfast otel.kind=producer otel.name=publish account.deposited{status}"
        )
    });
    let publications = named(&seen, "holdfast.publish");
    assert_eq!(Vec::from_iter(publications.iter().map(|span| span.text())), Vec::from_iter(expected));
    assert!(publications.iter().all(|span| span.parent == Some("holdfast.relay")));

    let (outcome, seen) = traced(relay.drain()).await;
    outcome?;
    assert!(named(&seen, "holdfast.relay").is_empty());
    Ok(())
}

async fn no_span_or_event_holds_a_value(db: Db) -> Result<()> {
    const SECRET: &str = "hunter2";
    const AMOUNT: i64 = 918_273_645;
    async fn refuses(event: Recorded<Noted>, _: &mut Save) -> Result<()> {
        if event.0.ends_with('!') { Err(anyhow!("refused {}", event.0)) } else { Ok(()) }
    }
    let rules = Rules::new().on_event("refuses", refuses);
    let rules =
        rules.after_commit("fails", async |event: Recorded<Noted>, _: Store| Err(anyhow!("{}", event.0)));
    let store = db.store(ledger::builder().outbox().idempotency_keys().rules(rules)).await?;
    let publisher = InProcess::new().on(async |event: Noted, _| Err(anyhow!("{}", event.0)));
    let relay = store.outbox().relay(publisher).attempts(2).backoff(Duration::ZERO, Duration::ZERO);

    let (outcome, seen) = traced(async {
        let accounts = store.repository();
        let mut stale = accounts.add(Account::new(SECRET, AMOUNT)).await?;
        expect_error!(accounts.add(Account::new(SECRET, AMOUNT)).await, UniqueViolation);
        assert_eq!(accounts.list(Account::query(|account| account.balance.eq(AMOUNT))).await?.len(), 1);
        expect_error!(edit(&store, SECRET, |account| account.note(&format!("{SECRET}!"))).await, Rule);

        let mut work = store.unit_of_work();
        work.get(id(SECRET)).await?.note(SECRET);
        work.preview().await?;
        work.save_changes_once(&holdfast::IdempotencyKey::new(SECRET)).await?;
        stale.deposit(AMOUNT);
        expect_error!(accounts.save(&mut stale).await, Conflict);
        relay.drain().await
    })
    .await;
    outcome?;

    for name in ["holdfast.load", "holdfast.save", "holdfast.rule", "holdfast.relay", "holdfast.publish"] {
        assert!(!named(&seen, name).is_empty(), "no {name}");
    }
    for message in ["an after-commit handler failed", "publishing an event failed", "an event was parked"] {
        assert!(seen.iter().any(|seen| seen.field("message") == message), "no `{message}`");
    }
    for seen in &seen {
        let text = seen.text();
        assert!(!text.contains(SECRET) && !text.contains(&AMOUNT.to_string()), "{seen:?}");
    }
    Ok(())
}

on_every_engine!(
    a_load_counts_its_statements_and_rows,
    a_save_counts_its_statements_and_rows,
    a_save_with_no_version_counts_its_lock_and_comparison,
    each_rule_and_handler_has_a_span,
    the_relay_has_a_span_for_each_batch_and_publication,
    no_span_or_event_holds_a_value,
);

//! What a relay exports to OpenTelemetry and to the `metrics` crate.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::{Result, ensure};
use holdfast::outbox::{InProcess, OutboxEvent, Publisher};
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_engine};
use metrics_util::debugging::{DebugValue, DebuggingRecorder};
use opentelemetry::Value;
use opentelemetry::trace::{SpanKind, Status, TracerProvider};
use opentelemetry_sdk::trace::{InMemorySpanExporter, SdkTracerProvider, SpanData};
use tokio::sync::Semaphore;
use tracing::Dispatch;
use tracing::instrument::WithSubscriber;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::layer::SubscriberExt;

use super::{Inbox, note, store};
use crate::ledger::{self, Noted, open};

const LAG: &str = "holdfast.outbox.lag";

async fn exported<T>(work: impl Future<Output = T>) -> Result<(T, Vec<SpanData>)> {
    // With one subscriber in the process, another test's thread could decide that no one wants a span.
    static SECOND: LazyLock<Dispatch> =
        LazyLock::new(|| Dispatch::new(tracing_subscriber::registry().with(LevelFilter::OFF)));
    LazyLock::force(&SECOND);

    let exporter = InMemorySpanExporter::default();
    let provider = SdkTracerProvider::builder().with_simple_exporter(exporter.clone()).build();
    let layer = tracing_opentelemetry::layer().with_tracer(provider.tracer("test"));
    let subscriber = tracing_subscriber::registry().with(layer).with(LevelFilter::INFO);
    let outcome = Box::pin(work).with_subscriber(subscriber).await;
    Ok((outcome, exporter.get_finished_spans()?))
}

/// Texts are in quotes, so that a number that was exported as one shows.
fn attributes(span: &SpanData) -> Vec<String> {
    let is_ours = |key: &str| {
        ["messaging.", "holdfast.", "error."].iter().any(|start| key.starts_with(start))
            && key != "holdfast.statements"
    };
    let ours = span.attributes.iter().filter(|pair| is_ours(pair.key.as_str()));
    let mut lines = Vec::from_iter(ours.map(|pair| match &pair.value {
        Value::I64(number) => format!("{}={number}", pair.key),
        other => format!("{}='{other}'", pair.key),
    }));
    lines.sort();
    lines
}

struct Kafka;

impl Publisher for Kafka {
    async fn publish(&self, event: &OutboxEvent) -> Result<()> {
        ensure!(!event.payload().contains("refused"));
        Ok(())
    }

    fn messaging_system(&self) -> &str {
        "kafka"
    }

    fn messaging_destination<'a>(&'a self, event: &'a OutboxEvent) -> std::borrow::Cow<'a, str> {
        event.aggregate_type().to_lowercase().into()
    }
}

async fn spans_follow_the_conventions_for_messaging(db: Db) -> Result<()> {
    let store = store(&db).await?;
    note(&store, "a", &["taken", "refused"]).await?;
    let (report, spans) = exported(store.outbox().relay(Arc::new(Kafka)).drain()).await?;
    report?;
    let [taken, refused, batch] = &spans[..] else { panic!("{spans:?}") };
    assert_eq!(
        (&*batch.name, &batch.span_kind, &batch.status),
        ("process holdfast_outbox", &SpanKind::Consumer, &Status::Unset)
    );
    assert_eq!(
        attributes(batch),
        [
            "holdfast.delivered=1",
            "holdfast.failed=1",
            "messaging.batch.message_count=2",
            "messaging.destination.name='holdfast_outbox'",
            "messaging.operation.name='process'",
            "messaging.operation.type='process'",
            "messaging.system='holdfast'",
        ]
    );
    let statements = batch.attributes.iter().find(|pair| pair.key.as_str() == "holdfast.statements");
    assert!(matches!(statements.unwrap().value, Value::I64(1..)));

    let ids = db.rows("SELECT id FROM holdfast_outbox ORDER BY seq").await?;
    for (span, id, error) in [(taken, &ids[0], None), (refused, &ids[1], Some("error.type='Publisher'"))] {
        let status = error.map_or(Status::Unset, |_| Status::error(""));
        assert_eq!(
            (&*span.name, &span.span_kind, &span.status, span.parent_span_id),
            ("publish account", &SpanKind::Producer, &status, batch.span_context.span_id())
        );
        let expected = [
            "holdfast.event='Noted'",
            "messaging.destination.name='account'",
            &format!("messaging.message.id='{id}'"),
            "messaging.operation.name='publish'",
            "messaging.operation.type='send'",
            "messaging.system='kafka'",
        ];
        assert_eq!(attributes(span), Vec::from_iter(error.into_iter().chain(expected)));
    }
    Ok(())
}

async fn a_batch_that_cannot_be_recorded_is_an_error(db: Db) -> Result<()> {
    let store = store(&db).await?;
    note(&store, "a", &["a1"]).await?;
    let handlers = InProcess::new().on(async move |_: Noted, _| db.sql("DROP TABLE holdfast_outbox").await);
    let (report, spans) = exported(store.outbox().relay(handlers).drain()).await?;
    expect_error!(report, Schema);
    let [_, batch] = &spans[..] else { panic!("{spans:?}") };
    assert_eq!((&batch.status, &*attributes(batch)[0]), (&Status::error(""), "error.type='Schema'"));
    Ok(())
}

/// Runs `work` with this recorder, on whichever thread polls it.
async fn recorded<T>(recorder: &DebuggingRecorder, work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    std::future::poll_fn(|context| metrics::with_local_recorder(recorder, || work.as_mut().poll(context)))
        .await
}

/// The outbox's metrics since the last call. The lag is -1 if it has not been set since.
fn readings(recorder: &DebuggingRecorder) -> BTreeMap<String, f64> {
    let all = recorder.snapshotter().snapshot().into_vec().into_iter();
    let readings = all.filter_map(|(key, _, _, value)| match value {
        DebugValue::Counter(count) => Some((key.key().name().to_owned(), count as f64)),
        DebugValue::Gauge(level) => Some((key.key().name().to_owned(), level.into_inner())),
        DebugValue::Histogram(_) => None,
    });
    let readings = readings.filter(|(name, _)| name.starts_with("holdfast.outbox.")).collect();
    metrics::with_local_recorder(recorder, || metrics::gauge!(LAG).set(-1.0));
    readings
}

async fn store_an_hour_ago(db: &Db) -> Result<SqlStore> {
    let clock = Rules::new().clock(chrono::Utc::now() - Duration::from_secs(3_600));
    let store = db.store(ledger::builder().outbox().rules(clock)).await?;
    open(&store, &["a", "b"]).await?;
    Ok(store)
}

async fn events_are_counted_and_a_parked_one_keeps_the_lag_up(db: Db) -> Result<()> {
    let (store, recorder) = (store_an_hour_ago(&db).await?, DebuggingRecorder::new());
    note(&store, "a", &["a1", "a2", "a3"]).await?;
    note(&store, "b", &["refused"]).await?;
    let relay = store.outbox().relay(Kafka).attempts(2).backoff(Duration::ZERO, Duration::ZERO);
    recorded(&recorder, relay.drain()).await?;
    let read = readings(&recorder);
    let counts = ["delivered", "failed", "parked"].map(|name| read[&format!("holdfast.outbox.{name}")]);
    assert_eq!(counts, [3.0, 2.0, 1.0]);
    assert!((3_540.0..3_900.0).contains(&read[LAG]), "{read:?}");

    store.outbox().requeue_all().await?;
    recorded(&recorder, store.outbox().relay(Inbox::new(|_| Ok(()))).drain()).await?;
    assert_eq!(readings(&recorder)[LAG], 0.0);
    Ok(())
}

async fn the_lag_rises_while_a_publication_hangs_and_then_returns_to_zero(db: Db) -> Result<()> {
    let (store, recorder) = (store_an_hour_ago(&db).await?, DebuggingRecorder::new());
    note(&store, "a", &["a1"]).await?;
    let gate = Arc::new(Semaphore::new(0));
    let waits = Arc::clone(&gate);
    let handlers = InProcess::new().on(async move |_: Noted, _| Ok(waits.acquire().await.map(drop)?));
    let relay = store.outbox().relay(handlers).lease(Duration::from_secs(3_600));
    async fn lag_that(recorder: &DebuggingRecorder, is_wanted: impl Fn(f64) -> bool) -> f64 {
        loop {
            match readings(recorder).get(LAG) {
                Some(lag) if is_wanted(*lag) => return *lag,
                _ => tokio::time::sleep(Duration::from_millis(5)).await,
            }
        }
    }
    let watch = async {
        let first = lag_that(&recorder, |lag| lag > 3_540.0).await;
        lag_that(&recorder, |lag| lag > first + 0.1).await;
        gate.add_permits(1);
        lag_that(&recorder, |lag| lag == 0.0).await;
    };
    let running = recorded(&recorder, relay.poll_interval(Duration::from_millis(20)).run(watch));
    assert_eq!(tokio::time::timeout(Duration::from_secs(60), running).await?.delivered(), 1);
    Ok(())
}

on_every_engine!(
    spans_follow_the_conventions_for_messaging,
    a_batch_that_cannot_be_recorded_is_an_error,
    events_are_counted_and_a_parked_one_keeps_the_lag_up,
    the_lag_rises_while_a_publication_hangs_and_then_returns_to_zero,
);

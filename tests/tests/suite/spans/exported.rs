//! Loads and saves as OpenTelemetry's exporter gets them, and their metrics.

use std::collections::BTreeMap;

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, expect_error, on_every_engine};
use metrics_util::debugging::{DebugValue, DebuggingRecorder};
use opentelemetry::Value;
use opentelemetry::trace::{SpanKind, Status, TracerProvider};
use opentelemetry_sdk::trace::{InMemorySpanExporter, SdkTracerProvider, SpanData};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::layer::SubscriberExt;

use super::{system, under};
use crate::ledger::{self, Account, edit, id, open_empty};

async fn exported(work: impl Future<Output = Result<()>>) -> Result<Vec<SpanData>> {
    let exporter = InMemorySpanExporter::default();
    let provider = SdkTracerProvider::builder().with_simple_exporter(exporter.clone()).build();
    let layer = tracing_opentelemetry::layer().with_tracer(provider.tracer("test"));
    let ours = layer.with_filter(filter_fn(|metadata| metadata.target().starts_with("holdfast")));
    under(tracing_subscriber::registry().with(ours).into(), work).await?;
    Ok(exporter.get_finished_spans()?)
}

fn attribute(span: &SpanData, name: &str) -> Option<Value> {
    let mut found = span.attributes.iter().filter(|attribute| attribute.key.as_str() == name);
    let first = found.next().map(|attribute| attribute.value.clone());
    assert!(found.next().is_none(), "{name} is there twice");
    first
}

/// The code of a duplicate key.
fn duplicate(db: &Db) -> &'static str {
    db.engine().pick("1555", "23505", "1062")
}

async fn spans_follow_the_conventions(db: Db) -> Result<()> {
    let store = db.store(ledger::builder()).await?;
    let spans = exported(async {
        let accounts = store.repository();
        accounts.add(Account::new("a", 0)).await?;
        accounts.get(id("a")).await?;
        expect_error!(accounts.add(Account::new("a", 0)).await, UniqueViolation);
        db.sql("DROP TABLE card").await?;
        expect_error!(accounts.get(id("a")).await, Schema);
        Ok(())
    });
    let [saved, loaded, refused, missing] = &spans.await?[..] else { panic!("there are not four spans") };
    assert_eq!([&saved.name, &loaded.name], ["holdfast.save", "SELECT account"]);
    assert_eq!(attribute(saved, "holdfast.rows.inserted"), Some(Value::I64(1)));
    assert_eq!(attribute(loaded, "db.response.returned_rows"), Some(Value::I64(1)));
    assert_eq!(attribute(loaded, "holdfast.statements"), Some(Value::I64(1)));
    assert_eq!(attribute(loaded, "db.collection.name"), Some("account".into()));

    let url = url::Url::parse(db.url())?;
    let is_served = db.engine() != Engine::Sqlite;
    let port = url.port().unwrap_or(db.engine().pick(0, 5432, 3306));
    for span in [saved, loaded, refused, missing] {
        assert_eq!(
            (&span.span_kind, attribute(span, "db.system.name")),
            (&SpanKind::Client, Some(system(&db).into()))
        );
        assert_eq!(
            attribute(span, "db.namespace"),
            Some(if is_served { &url.path()[1..] } else { "main" }.to_owned().into())
        );
        assert_eq!(
            attribute(span, "server.address"),
            url.host_str().filter(|_| is_served).map(|it| it.to_owned().into())
        );
        assert_eq!(attribute(span, "server.port"), is_served.then_some(Value::I64(port.into())));
    }
    for span in [saved, loaded] {
        assert_eq!((&span.status, attribute(span, "error.type")), (&Status::Unset, None));
    }
    for (span, kind, code) in [
        (refused, "UniqueViolation", duplicate(&db)),
        (missing, "Schema", db.engine().pick("1", "42P01", "1146")),
    ] {
        assert!(matches!(span.status, Status::Error { .. }), "{:?}", span.status);
        assert_eq!(attribute(span, "error.type"), Some(kind.into()));
        assert_eq!(attribute(span, "db.response.status_code"), Some(code.into()));
    }
    Ok(())
}

async fn metrics_have_durations_conflicts_and_retries(db: Db) -> Result<()> {
    let store = db.store(ledger::caching().watch_schema(None)).await?;
    open_empty(&store, &["a"]).await?;
    let mut stale = store.repository().get(id("a")).await?;
    edit(&store, "a", |account| account.adjust(1)).await?;
    stale.adjust(1);

    let (recorder, accounts) = (DebuggingRecorder::new(), store.repository());
    let mut work = Box::pin(async {
        let save_again = || {
            let (mut stale, accounts) = (stale.clone(), &accounts);
            async move { accounts.save(&mut stale).await }
        };
        expect_error!(holdfast::Retry::new().attempts(3).run(save_again).await, Conflict);
        let edited = edit(&store, "a", |account| account.adjust(1)).await;
        expect_error!(accounts.add(Account::new("a", 0)).await, UniqueViolation);
        edited
    });
    std::future::poll_fn(|context| metrics::with_local_recorder(&recorder, || work.as_mut().poll(context)))
        .await?;

    let mut counts = BTreeMap::new();
    for (key, _, _, value) in recorder.snapshotter().snapshot().into_vec() {
        let is_shown = |label: &&metrics::Label| {
            !["db.namespace", "server.address", "server.port", "db.system.name"].contains(&label.key())
        };
        let labels = key.key().labels().filter(is_shown).map(|label| label.value());
        let count = match value {
            DebugValue::Counter(count) => count as usize,
            DebugValue::Histogram(seconds) => seconds.iter().filter(|seconds| seconds.0 > 0.0).count(),
            DebugValue::Gauge(_) => 0,
        };
        counts.insert(Vec::from_iter([key.key().name()].into_iter().chain(labels)).join(" "), count);
    }
    let refused = format!("db.client.operation.duration save UniqueViolation {}", duplicate(&db));
    assert_eq!(
        Vec::from_iter(counts.iter().map(|(name, count)| (name.as_str(), *count))),
        [
            ("db.client.operation.duration SELECT account", 1),
            ("db.client.operation.duration save", 1),
            ("db.client.operation.duration save Conflict", 3),
            (&refused, 1),
            ("holdfast.cache.hits Account", 1),
            ("holdfast.conflicts Account", 3),
            ("holdfast.retries", 2),
        ]
    );
    Ok(())
}

on_every_engine!(spans_follow_the_conventions, metrics_have_durations_conflicts_and_retries);

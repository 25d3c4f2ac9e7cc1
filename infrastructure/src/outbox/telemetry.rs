//! A relay's spans, log events and counters. Numbers are `i64`, since exporters turn other kinds into text.

use tracing::Span;
use tracing::field::Empty;

use super::RelayReport;
use super::table::{Row, TABLE};

/// The `messaging.system` of the outbox itself.
pub(super) const SYSTEM: &str = "holdfast";

pub(super) fn batch_span(database: &'static str) -> Span {
    tracing::info_span!(
        "holdfast.relay",
        otel.name = format!("process {TABLE}"),
        otel.kind = "consumer",
        otel.status_code = Empty,
        messaging.system = SYSTEM,
        messaging.operation.name = "process",
        "messaging.operation.type" = "process",
        messaging.destination.name = TABLE,
        messaging.batch.message_count = Empty,
        db.system.name = database,
        db.collection.name = TABLE,
        holdfast.statements = Empty,
        holdfast.delivered = Empty,
        holdfast.failed = Empty,
        "error.type" = Empty,
    )
}

pub(super) fn publication_span(row: &Row, system: &str, destination: &str) -> Span {
    tracing::info_span!(
        "holdfast.publish",
        otel.name = format!("publish {destination}"),
        otel.kind = "producer",
        otel.status_code = Empty,
        messaging.system = system,
        messaging.operation.name = "publish",
        "messaging.operation.type" = "send",
        messaging.destination.name = destination,
        messaging.message.id = row.id,
        holdfast.event = row.event_type,
        "error.type" = Empty,
    )
}

pub(super) fn fail(span: &Span, kind: &str) {
    span.record("error.type", kind).record("otel.status_code", "ERROR");
}

pub(super) fn count(span: &Span, field: &str, count: impl TryInto<i64>) {
    span.record(field, count.try_into().unwrap_or(i64::MAX));
}

pub(super) fn end_batch(span: &Span, done: RelayReport, statements: usize) {
    count(span, "holdfast.delivered", done.delivered());
    count(span, "holdfast.failed", done.failed());
    count(span, "holdfast.statements", statements);
    #[cfg(feature = "metrics")]
    {
        metrics::counter!("holdfast.outbox.delivered").increment(done.delivered());
        metrics::counter!("holdfast.outbox.failed").increment(done.failed());
        metrics::counter!("holdfast.outbox.parked").increment(done.parked());
    }
}

/// The error is left out, since it may quote the event. It is in the row.
pub(super) fn log_failure(id: &str, event_type: &str, attempts: u32, is_parked: bool) {
    let attempts = i64::from(attempts);
    if is_parked {
        tracing::error!(event = event_type, event.id = id, attempts, "an event was parked");
    } else {
        tracing::warn!(event = event_type, event.id = id, attempts, "publishing an event failed");
    }
}

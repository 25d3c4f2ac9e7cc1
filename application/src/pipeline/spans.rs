//! The `tracing` spans of saves and rules.

use tracing::Instrument;
use tracing::field::Empty;

use super::Written;
use crate::telemetry::{self, Count, Operation, number};
use crate::{Error, Result, Store};

pub(super) async fn save(store: &Store, save: impl Future<Output = Result<Written>>) -> Result<Written> {
    let span = tracing::info_span!(
        "holdfast.save",
        otel.kind = "client",
        otel.status_code = Empty,
        db.system.name = Empty,
        db.namespace = Empty,
        db.operation.name = Empty,
        db.response.status_code = Empty,
        server.address = Empty,
        server.port = Empty,
        holdfast.statements = Empty,
        holdfast.rows.inserted = Empty,
        holdfast.rows.updated = Empty,
        holdfast.rows.deleted = Empty,
        "error.type" = Empty,
    );
    let operation = Operation::begin("save", None);
    let outcome = save.instrument(span.clone()).await;
    operation.end(&span, || store.backend.storage().server(), outcome.as_ref().err());
    match &outcome {
        Ok(Written { report, .. }) => {
            span.record("holdfast.statements", number(report.statements()));
            span.record("holdfast.rows.inserted", number(report.inserted()));
            span.record("holdfast.rows.updated", number(report.updated()));
            span.record("holdfast.rows.deleted", number(report.deleted()));
        }
        Err(Error::Conflict(conflict)) => {
            telemetry::count(Count::Conflicts, Some(conflict.aggregate().type_name()))
        }
        Err(_) => {}
    }
    outcome
}

/// Runs a rule or a handler.
pub(super) async fn rule(
    name: &'static str,
    running: impl Future<Output = anyhow::Result<()>>,
) -> anyhow::Result<()> {
    let span = tracing::info_span!(
        "holdfast.rule",
        holdfast.rule = name,
        otel.status_code = Empty,
        "error.type" = Empty
    );
    let outcome = running.instrument(span.clone()).await;
    if outcome.is_err() {
        telemetry::fail(&span, "Rule");
    }
    outcome
}

//! The span and the metrics of a read.

use holdfast_application::Result;
use holdfast_application::telemetry::{Operation, number};
use tracing::Instrument;
use tracing::field::Empty;

use crate::catalog::Schema;
use crate::driver::Session;

pub(super) async fn traced<T>(
    session: &Session<'_>,
    schema: &Schema,
    read: impl Future<Output = Result<T>>,
) -> Result<T> {
    let table = schema.root().name();
    let span = tracing::info_span!(
        "holdfast.load",
        otel.name = format_args!("SELECT {table}"),
        otel.kind = "client",
        otel.status_code = Empty,
        db.system.name = Empty,
        db.namespace = Empty,
        db.operation.name = Empty,
        db.collection.name = Empty,
        db.response.returned_rows = Empty,
        db.response.status_code = Empty,
        server.address = Empty,
        server.port = Empty,
        holdfast.aggregate = schema.layout.root.name,
        holdfast.statements = Empty,
        "error.type" = Empty,
    );
    let (operation, rows, statements) =
        (Operation::begin("SELECT", Some(table)), session.rows(), session.statements());
    let outcome = read.instrument(span.clone()).await;
    span.record("db.response.returned_rows", number(session.rows() - rows));
    span.record("holdfast.statements", number(session.statements() - statements));
    operation.end(&span, || session.pool().link.beacon.server(), outcome.as_ref().err());
    outcome
}

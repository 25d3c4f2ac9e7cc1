//! Runs the after-commit handlers.

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;

use crate::event::Envelope;
use crate::{RuleFailure, SaveReport, Store};

/// The events of a successful save, if a handler may be waiting for them.
#[must_use]
pub(crate) struct Delivery(Option<(Store, Vec<Envelope>, SaveReport)>);

impl Delivery {
    pub(super) fn new(store: &Store, events: Vec<Envelope>, report: &SaveReport) -> Self {
        let is_due = !(events.is_empty() || store.rules.across.after_commit.is_empty());
        Self(is_due.then(|| (store.clone(), events, report.clone())))
    }

    pub(super) fn none() -> Self {
        Self(None)
    }

    /// Runs the handlers now, or leaves them with the transaction that is yet to commit.
    pub async fn run(self) {
        let Some((store, events, report)) = self.0 else { return };
        let backend = store.backend.clone();
        let outside =
            backend.outside_transaction().map_or_else(|| store.clone(), |outside| store.on_backend(outside));
        backend.after_commit(handle(outside, events, report).boxed()).await;
    }
}

async fn handle(store: Store, events: Vec<Envelope>, report: SaveReport) {
    let mut failures = Vec::new();
    for event in &events {
        for (name, handler) in &store.rules.across.after_commit {
            let Some(running) = handler(event, &store) else { continue };
            let outcome = AssertUnwindSafe(super::spans::rule(name, running)).catch_unwind().await;
            if let Err(cause) = outcome.unwrap_or_else(|_| Err(anyhow::anyhow!("the handler panicked"))) {
                // The cause is left out, since it may quote the event.
                tracing::error!(handler = name, event = event.pending.info.name, event.id = %event.pending.id, "an after-commit handler failed");
                failures.push(RuleFailure::new(name, cause));
            }
        }
    }
    report.set_failed_handlers(failures);
}

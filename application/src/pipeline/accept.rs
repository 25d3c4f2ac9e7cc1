//! Hands the caller the state that was committed, and then runs the after-commit handlers.

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;

use super::{Caller, Written, spans};
use crate::event::Envelope;
use crate::{RuleFailure, SaveReport, Store};

/// Nothing is awaited before `replace`, so a future that is dropped cannot leave memory behind the database.
pub(super) async fn run(
    store: &Store,
    Written { mut entries, report, events, .. }: Written,
    caller: &mut dyn Caller,
) -> SaveReport {
    for entry in entries.values_mut() {
        entry.tracked.set_last_save(report.clone());
    }
    caller.replace(entries);
    if !events.is_empty() && !store.rules.across.after_commit.is_empty() {
        let outside = store.backend.outside_transaction().unwrap_or_else(|| store.backend.clone());
        // In a transaction of the caller's, the handlers wait for its commit.
        store.backend.after_commit(handle(store.after_save(outside), events, report.clone()).boxed()).await;
    }
    report
}

async fn handle(store: Store, events: Vec<Envelope>, report: SaveReport) {
    let mut failures = Vec::new();
    for event in &events {
        for (name, handler) in &store.rules.across.after_commit {
            let Some(running) = handler(event, &store) else { continue };
            let outcome = AssertUnwindSafe(spans::rule(name, running)).catch_unwind().await;
            if let Err(cause) = outcome.unwrap_or_else(|_| Err(anyhow::anyhow!("the handler panicked"))) {
                // The cause is left out, since it may quote the event.
                tracing::error!(handler = name, event = event.pending.info.name, event.id = %event.pending.id, "an after-commit handler failed");
                failures.push(RuleFailure::new(name, cause));
            }
        }
    }
    report.set_failed_handlers(failures);
}

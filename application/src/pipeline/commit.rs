//! Gives a save its transaction, and commits it or rolls it back.
//!
//! An idempotency key's row is the first thing that the transaction writes. So a second save with that key
//! waits for the first to end, and then either finds the key taken or goes ahead.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::Written;
use crate::backend::{Claim, Receipt, Transaction};
use crate::identity_map::Entries;
use crate::{Error, Fault, IdempotencyKey, Result, SaveReport, Store};

/// How often the save runs, if its commits keep being lost.
const ROUNDS: usize = 3;

/// How long it goes on asking a database that it cannot reach what became of a commit.
const PATIENCE: Duration = Duration::from_secs(10);

/// `attempt` does everything up to the commit. With a key it may run more than once, or not at all. `held` is the
/// transaction that has its aggregates locked.
pub(super) async fn run<F: Future<Output = Result<Written>>>(
    store: &Store,
    entries: Entries,
    key: Option<&IdempotencyKey>,
    held: Option<Arc<dyn Transaction>>,
    attempt: impl Fn(Entries, Option<Arc<dyn Transaction>>) -> F,
) -> Result<Written> {
    if let Some(key) = key {
        return once(store, key, held, |transaction| attempt(entries.clone(), Some(transaction))).await;
    }
    // With no rules to share it, the write is a transaction of its own.
    let Some(transaction) = held.or_else(|| store.transaction_for_rules()) else {
        return attempt(entries, None).await;
    };
    let outcome = attempt(entries, Some(Arc::clone(&transaction))).await;
    let written = or_roll_back(outcome, &*transaction).await?;
    transaction.commit().await?;
    Ok(written)
}

async fn or_roll_back(outcome: Result<Written>, transaction: &dyn Transaction) -> Result<Written> {
    if outcome.is_err() {
        transaction.rollback().await;
    }
    outcome.map_err(|error| transaction.explain(error))
}

async fn once<F: Future<Output = Result<Written>>>(
    store: &Store,
    key: &IdempotencyKey,
    mut held: Option<Arc<dyn Transaction>>,
    attempt: impl Fn(Arc<dyn Transaction>) -> F,
) -> Result<Written> {
    let mut last = Error::Contention(Fault::new("another save holds the idempotency key; try again"));
    for _ in 0..ROUNDS {
        let claim = Claim { key, attempt: fastrand::i64(..) };
        let transaction = held.take().unwrap_or_else(|| Arc::clone(&store.backend).transaction());
        let receipt = if take(&*transaction, claim).await? {
            let written = or_roll_back(attempt(Arc::clone(&transaction)).await, &*transaction).await?;
            let unknown = match transaction.commit().await {
                Err(unknown @ Error::OutcomeUnknown(_)) => unknown,
                committed => return committed.map(|()| written),
            };
            let Ok(receipt) = final_receipt(store, claim).await else { return Err(unknown) };
            if receipt.as_ref().is_some_and(|receipt| receipt.attempt == claim.attempt) {
                return Ok(written);
            }
            let message = "the connection broke during the commit, and nothing was saved";
            last = Error::Connection(Fault::new(message).caused_by(unknown));
            receipt
        } else {
            store.backend.receipt(key).await?
        };
        if let Some(receipt) = receipt {
            return Ok(Written { report: SaveReport::repeat(key, receipt)?, ..Written::default() });
        }
    }
    Err(last)
}

/// Says whether the transaction now holds the key. If not, it has been rolled back.
async fn take(transaction: &dyn Transaction, claim: Claim<'_>) -> Result<bool> {
    let Err(error) = transaction.claim(claim).await else { return Ok(true) };
    transaction.rollback().await;
    match error {
        Error::UniqueViolation(_) => Ok(false),
        error => Err(error),
    }
}

/// The key's receipt, once no transaction is at work on it. Only reading could miss a commit that the
/// server has yet to finish, whereas taking the key waits for it.
async fn final_receipt(store: &Store, claim: Claim<'_>) -> Result<Option<Receipt>> {
    let started = Instant::now();
    loop {
        let transaction = Arc::clone(&store.backend).transaction();
        let outcome = match take(&*transaction, claim).await {
            Ok(true) => return Ok(None),
            Ok(false) => store.backend.receipt(claim.key).await,
            Err(error) => Err(error),
        };
        if outcome.is_ok() || started.elapsed() > PATIENCE {
            return outcome;
        }
        sleep(Duration::from_millis(100)).await;
    }
}

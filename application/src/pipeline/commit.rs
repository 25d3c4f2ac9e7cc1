//! Gives a save its transaction, and commits it or rolls it back.
//!
//! An idempotency key's row is the first thing that the transaction writes. So a second save with that key
//! waits for the first to end, and then either finds the key taken or goes ahead.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::Written;
use crate::backend::{Claim, Receipt, Transaction};
use crate::identity_map::{Entries, Entry};
use crate::{Error, Fault, IdempotencyKey, Result, SaveReport, Store};

/// How often the save runs, if its commits keep being lost.
const ROUNDS: usize = 3;

/// How long it goes on asking a database that it cannot reach what became of a commit.
const PATIENCE: Duration = Duration::from_secs(10);

/// What an attempt runs in. With neither, its write is a transaction of its own.
#[derive(Default)]
pub(super) struct Frame<'a> {
    pub transaction: Option<Arc<dyn Transaction>>,
    /// A key that its write is to take.
    pub claim: Option<Claim<'a>>,
}

/// `attempt` does everything up to the commit. With a key it may run more than once, or not at all. `held` is the
/// transaction that has its aggregates locked.
pub(super) async fn run<'k, F: Future<Output = Result<Written>>>(
    store: &Store,
    entries: Entries,
    key: Option<&'k IdempotencyKey>,
    held: Option<Arc<dyn Transaction>>,
    attempt: impl Fn(Entries, Frame<'k>) -> F,
) -> Result<Written> {
    let inside = |transaction| Frame { transaction: Some(transaction), claim: None };
    if let Some(key) = key {
        // A repeat must not get as far as the store's rules.
        let is_one_write = held.is_none()
            && !store.rules.across.needs_transaction()
            && store.backend.keyed_writer().is_some()
            && entries.values().any(Entry::has_unsaved_work);
        if is_one_write {
            let attempt = |claim| attempt(entries.clone(), Frame { transaction: None, claim: Some(claim) });
            return Box::pin(once_in_its_write(store, key, attempt)).await;
        }
        return Box::pin(once(store, key, held, |transaction| attempt(entries.clone(), inside(transaction))))
            .await;
    }
    let Some(transaction) = held.or_else(|| store.transaction_for_rules()) else {
        return attempt(entries, Frame::default()).await;
    };
    let outcome = attempt(entries, inside(Arc::clone(&transaction))).await;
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
            return repeat(key, receipt);
        }
    }
    Err(last)
}

/// The key travels with the rows, so it is only after a failure that the save asks whether it is a repeat.
async fn once_in_its_write<'k, F: Future<Output = Result<Written>>>(
    store: &Store,
    key: &'k IdempotencyKey,
    attempt: impl Fn(Claim<'k>) -> F,
) -> Result<Written> {
    // Each by its attempt. A write that is its own commit may reach the server after it was given up.
    let (mut lost, mut doubt) = (Vec::new(), None);
    loop {
        let claim = Claim { key, attempt: fastrand::i64(..) };
        let (receipt, error) = match attempt(claim).await {
            Ok(mut written) => {
                let Some(unknown) = written.doubt.take() else { return Ok(written) };
                lost.push((claim.attempt, written));
                match final_receipt(store, claim).await {
                    Ok(None) if lost.len() < ROUNDS => {
                        doubt = Some(unknown);
                        continue;
                    }
                    receipt => (receipt, unknown),
                }
            }
            Err(error @ (Error::Connection(_) | Error::PoolTimeout(_))) => return Err(doubt.unwrap_or(error)),
            Err(error) => (store.backend.receipt(key).await, error),
        };
        return match (receipt, error) {
            (Ok(Some(receipt)), _) => match lost.into_iter().find(|(attempt, _)| *attempt == receipt.attempt)
            {
                Some((_, written)) => Ok(written),
                None => repeat(key, receipt),
            },
            // A write that is still on its way will meet it too.
            (Ok(None), conflict @ Error::Conflict(_)) => Err(conflict),
            // It may be a repeat, which that error would belie.
            (Err(unasked), _) if lost.is_empty() && is_passing(&unasked) => Err(unasked),
            (_, error) => Err(doubt.unwrap_or(error)),
        };
    }
}

fn is_passing(error: &Error) -> bool {
    matches!(error, Error::Connection(_) | Error::PoolTimeout(_) | Error::Contention(_))
}

fn repeat(key: &IdempotencyKey, receipt: Receipt) -> Result<Written> {
    Ok(Written { report: SaveReport::repeat(key, receipt)?, ..Written::default() })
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

//! The one way by which anything is written.

mod accept;
mod before_commit;
mod commit;
mod decide;
mod depth;
mod fit;
mod intake;
mod joins;
mod lineages;
mod prepare;
mod revise;
mod settle;
mod spans;
mod stamp;
mod validate;
mod values;
mod veto;
mod write;

use std::sync::{Mutex, PoisonError};

use decide::Decision;
use write::Audience;

use crate::event::Envelope;
use crate::identity_map::{Entries, Entry};
use crate::{IdempotencyKey, Result, Save, SavePreview, SaveReport, Store};

/// A save that is written, and may have yet to be committed.
#[derive(Default)]
struct Written {
    /// The caller's aggregates as they are stored, without those that were removed.
    entries: Entries,
    report: SaveReport,
    events: Vec<Envelope>,
}

/// `entries` is a copy, so an error, a panic or a dropped future leaves the caller's as they were. Once the
/// save is committed, `replace` is given them as they are stored.
pub(crate) async fn save(
    store: &Store,
    entries: Entries,
    key: Option<&IdempotencyKey>,
    replace: &mut (dyn FnMut(Entries) + Send),
) -> Result<SaveReport> {
    // Rules look things up too.
    let noting = store.rules.across.needs_transaction().then(|| store.noting_misses());
    let (store, attempted) = (noting.as_ref().unwrap_or(store), Mutex::new(Vec::new()));
    let roots = &attempted;
    let attempt = |entries: Entries, transaction| async move {
        if !detect(store, &entries)? {
            let entries = entries.into_iter().map(|(id, entry)| (id, entry.renewed())).collect();
            return Ok(Written { entries, ..Written::default() });
        }
        let mut save = Save::new(store, entries, transaction);
        fit::run(&mut save).await?;
        // Rules add, move and remove too, so they come before the decision.
        let refusals = settle::run(&mut save).await?;
        let decision = Decision::of(&mut save);
        let writing = revise::run(decision, refusals).await?;
        *roots.lock().unwrap_or_else(PoisonError::into_inner) = writing.roots();
        write::run(save, writing).await
    };
    let outcome = spans::save(store, commit::run(store, entries, key, attempt)).await;
    let roots = attempted.into_inner().unwrap_or_else(PoisonError::into_inner);
    match outcome {
        Ok(written) => {
            store.forget_misses(&roots);
            Ok(accept::run(store, written, replace).await)
        }
        Err(error) => Err(store.judge_race(error, &roots).await),
    }
}

/// Goes as far as the write, and takes back whatever rules did on the way.
pub(crate) async fn preview(store: &Store, entries: Entries) -> Result<SavePreview> {
    let mut save = Save::new(store, entries, store.transaction_for_rules());
    let writing = async {
        fit::run(&mut save).await?;
        let refusals = settle::run(&mut save).await?;
        revise::run(Decision::of(&mut save), refusals).await
    };
    let writing = writing.await;
    if let Some(transaction) = &save.transaction {
        transaction.rollback().await;
    }
    let mut writing = writing?;
    let statements = store.backend.preview(&mut writing).await?;
    let events = writing.events.iter().map(|(_, event)| event.info.name).collect();
    Ok(SavePreview { changes: write::apply(&mut save.map, writing, Audience::Some), events, statements })
}

/// Whether there is anything to save. It does not touch the database.
fn detect(store: &Store, entries: &Entries) -> Result<bool> {
    for entry in entries.values() {
        store.backend.supports(entry.tracked.current().entity_info())?;
    }
    Ok(entries.values().any(Entry::has_unsaved_work))
}

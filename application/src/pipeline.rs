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

use std::sync::{Arc, Mutex, PoisonError};

use commit::Frame;
use decide::Decision;
use holdfast_domain::reflect::{AnyId, EntityInfo};
use write::Audience;

use crate::backend::{Stored, Writing};
use crate::event::Envelope;
use crate::hold::Hold;
use crate::identity_map::{Entries, Entry};
use crate::{Error, IdempotencyKey, Result, Save, SavePreview, SaveReport, Store};

/// A save that is written, and may have yet to be committed.
#[derive(Default)]
struct Written {
    /// The caller's aggregates as they are stored, without those that were removed.
    entries: Entries,
    report: SaveReport,
    events: Vec<Envelope>,
    /// The write was its own commit, and the answer to that was lost.
    doubt: Option<Error>,
}

/// How often a save runs again because its tables turn out to have changed.
const RERUNS: usize = 2;

/// Whoever has the aggregates of a save. That works on a copy, so an error, a panic or a dropped future leaves
/// these as they were.
pub(crate) trait Caller: Send {
    fn copy(&self) -> Entries;

    /// Takes them as they are stored, once the save is committed.
    fn replace(&mut self, saved: Entries);
}

/// What a save has set out to write.
#[derive(Default)]
struct Attempted {
    roots: Vec<(&'static EntityInfo, Arc<dyn AnyId>)>,
    /// The stored states of those that are under row security.
    guarded: Vec<Stored>,
}

pub(crate) async fn save(
    store: &Store,
    caller: &mut dyn Caller,
    key: Option<&IdempotencyKey>,
) -> Result<SaveReport> {
    // Rules look things up too.
    let noting = store.rules.across.needs_transaction().then(|| store.noting_misses());
    let store = noting.as_ref().unwrap_or(store);
    let written = spans::save(store, until_current(store, caller, key)).await?;
    Ok(accept::run(store, written, caller).await)
}

/// Commits the save, or finds out why not.
async fn until_current(
    store: &Store,
    caller: &mut dyn Caller,
    key: Option<&IdempotencyKey>,
) -> Result<Written> {
    let mut reruns = 0..RERUNS;
    loop {
        let (entries, revision, attempted) =
            (caller.copy(), store.backend.storage().revision(), Mutex::default());
        let held = Hold::of(store, &entries)?.and_then(|hold| hold.hand_over());
        let attempt = |entries, frame| attempt(store, entries, frame, &attempted);
        let outcome = commit::run(store, entries, key, held, attempt).await;
        let Attempted { roots, guarded } = attempted.into_inner().unwrap_or_else(PoisonError::into_inner);
        match outcome {
            Ok(written) => {
                store.forget_misses(&roots);
                return Ok(written);
            }
            Err(error) if reruns.next().is_some() && store.is_outdated(&error, &roots, revision).await => {}
            Err(error) => {
                return Err(store.judge_conflict(store.judge_race(error, &roots).await, &guarded).await);
            }
        }
    }
}

/// Everything up to the commit.
async fn attempt(
    store: &Store,
    entries: Entries,
    Frame { transaction, claim }: Frame<'_>,
    attempted: &Mutex<Attempted>,
) -> Result<Written> {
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
    *attempted.lock().unwrap_or_else(PoisonError::into_inner) = Attempted::of(&writing);
    write::run(save, writing, claim).await
}

impl Attempted {
    fn of(writing: &Writing) -> Self {
        let stored = writing.revisions.iter().flat_map(|revision| &revision.before);
        let guarded = stored.filter(|stored| stored.seal.reader.is_some()).cloned().collect();
        Self { roots: writing.roots().collect(), guarded }
    }
}

/// Goes as far as the write, and takes back whatever rules did on the way. What is locked stays so.
pub(crate) async fn preview(store: &Store, entries: Entries) -> Result<SavePreview> {
    let held = Hold::of(store, &entries)?.and_then(|hold| hold.transaction());
    let mut store = held.map_or_else(|| store.clone(), |held| store.on_backend(held));
    store.hold = None;
    let mut save = Save::new(&store, entries, store.transaction_for_rules());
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

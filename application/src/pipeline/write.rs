//! Has the backend plan and write the revisions, and shows the result to the before-commit rules.

use super::intake::is_soft_removal;
use super::{Written, before_commit};
use crate::backend::{Claim, Writing};
use crate::change::{Batch, Outcome};
use crate::identity_map::{Entries, Entry, IdentityMap, Intent};
use crate::{ChangeSet, Result, Save, SaveReport};

/// Whether anyone will look at the changes that were written.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Audience {
    None,
    Some,
}

/// `claim` is a key that the write is to take.
pub(super) async fn run(mut save: Save, mut writing: Writing, claim: Option<Claim<'_>>) -> Result<Written> {
    let is_watched = !save.map.store.rules.across.before_commit.is_empty();
    let (mut report, mut doubt) = (SaveReport::default(), None);
    if let Some((writer, claim)) = save.map.store.backend.keyed_writer().zip(claim) {
        let outcome = writer.write_once(&mut writing, claim).await?;
        (report, doubt) = (SaveReport::new(outcome.tally, writing.written()), outcome.doubt);
    } else if !writing.revisions.is_empty() {
        if is_watched && let Some(transaction) = &save.transaction {
            transaction.begin().await?;
        }
        report = SaveReport::new(save.map.store.backend.write(&mut writing).await?, writing.written());
    }
    let events = writing.envelopes(report.assigned());
    let changes = apply(&mut save.map, writing, if is_watched { Audience::Some } else { Audience::None });
    let entries = std::mem::take(&mut save.map.entries);
    if !changes.is_empty() {
        // Only what was written is known to be current. Anything else is read again.
        save.map.entries = refile(entries.values().filter(|entry| entry.seen.revision.is_some()).cloned());
        before_commit::run(&mut save, changes, &entries).await?;
    }
    // What only rules loaded would be stale by the next save, and make it conflict.
    Ok(Written { entries: refile(entries.into_values().take(save.callers)), report, events, doubt })
}

/// Gives each entry the state that its revision leaves stored, and returns what changed in each.
pub(super) fn apply(
    IdentityMap { store, entries, .. }: &mut IdentityMap,
    mut writing: Writing,
    audience: Audience,
) -> ChangeSet {
    let mut batch = Batch::default();
    for entry in entries.values_mut() {
        let Some(revision) = entry.seen.revision.map(|index| &mut writing.revisions[index]) else { continue };
        let before = entry.tracked.shared_original();
        if let Some(after) = revision.after.take() {
            entry.tracked.set_stored(after, revision.seal.clone(), &store.rules);
        }
        let Some(origin) = entry.seen.origin.filter(|_| audience == Audience::Some) else { continue };
        let (after, equality) = (entry.tracked.shared(), entry.tracked.equality());
        let outcome = match store.soft_deletion(revision.info).filter(|_| is_soft_removal(store, entry)) {
            Some(deletion) => {
                let given = entry.seen.removed.as_deref();
                let given =
                    given.filter(|given| before.as_ref().is_some_and(|it| equality.differs(&**it, *given)));
                Outcome::SoftDeleted {
                    edited: given.map(|given| deletion.undone(&*after, given).into()),
                    kept: after,
                }
            }
            None if entry.intent == Intent::Keep => Outcome::Kept(after),
            None => Outcome::Deleted,
        };
        batch.push(before, outcome, origin, equality);
    }
    let moves = store.moves(batch.trees());
    ChangeSet(batch.finish(moves).collect())
}

/// Forgets what was removed, and files the rest under the ids that they have now.
fn refile(entries: impl Iterator<Item = Entry>) -> Entries {
    let kept = entries.filter(|entry| entry.intent == Intent::Keep);
    kept.map(|entry| (entry.tracked.current().any_id().shared(), entry.renewed())).collect()
}

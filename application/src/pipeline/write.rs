//! Has the backend plan and write the revisions, and shows the result to the before-commit rules.

use std::sync::Arc;

use super::{Written, spans};
use crate::backend::Writing;
use crate::identity_map::{Entries, Entry, Intent, Seen};
use crate::{AnyChange, ChangeSet, Error, Fault, Result, Save, SaveReport};

pub(super) async fn run(mut save: Save, mut writing: Writing) -> Result<Written> {
    let is_watched = !save.map.store.rules.across.before_commit.is_empty();
    let mut report = SaveReport::default();
    if !writing.revisions.is_empty() {
        if is_watched && let Some(transaction) = &save.transaction {
            transaction.begin().await?;
        }
        report = SaveReport::new(save.map.store.backend.write(&mut writing).await?, writing.written());
    }
    let events = writing.envelopes(report.assigned());
    let mut entries = std::mem::take(&mut save.map.entries);
    let changes = apply(&mut entries, writing);
    if is_watched && !changes.is_empty() {
        // Only what was written is known to be current. Anything else is read again.
        save.map.entries = refile(entries.values().filter(|entry| entry.seen.revision.is_some()).cloned());
        before_commit(&mut save, changes).await?;
    }
    // What only rules loaded would be stale by the next save, and make it conflict.
    Ok(Written { entries: refile(entries.into_values().take(save.callers)), report, events })
}

/// Gives each entry the state that its revision leaves stored, and returns one change for each.
pub(super) fn apply(entries: &mut Entries, mut writing: Writing) -> ChangeSet {
    let mut changes = Vec::new();
    for entry in entries.values_mut() {
        let Some(revision) = entry.seen.revision.map(|index| &mut writing.revisions[index]) else { continue };
        if let Some(after) = revision.after.take() {
            entry.tracked.set_stored(after, revision.seal.clone());
        }
        let before = revision.before.take().map(|before| before.root);
        let after = (entry.intent == Intent::Keep).then(|| entry.tracked.shared());
        changes.extend(
            entry
                .seen
                .origin
                .and_then(|origin| AnyChange::between(before, after, origin, entry.tracked.equality())),
        );
    }
    ChangeSet(changes)
}

/// Forgets what was removed, and files the rest under the ids that they have now.
fn refile(entries: impl Iterator<Item = Entry>) -> Entries {
    let kept = entries.filter(|entry| entry.intent == Intent::Keep);
    kept.map(|entry| (entry.tracked.current().any_id().shared(), Entry { seen: Seen::default(), ..entry }))
        .collect()
}

async fn before_commit(save: &mut Save, changes: ChangeSet) -> Result<()> {
    for (name, rule) in &Arc::clone(&save.map.store.rules).across.before_commit {
        let Some(running) = rule(changes.clone(), save) else { continue };
        spans::rule(name, running).await.map_err(|cause| Error::from_rule(name, cause))?;
        if let Some(entry) = save.map.entries.values().find(|entry| entry.has_unsaved_work()) {
            return Err(Error::Usage(Fault::new(format!(
                "the before-commit rule `{name}` changed {} after the rows were written; register it with `Rules::rule`",
                entry.tracked.current().reference(),
            ))));
        }
    }
    Ok(())
}

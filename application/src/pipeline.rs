//! The one way by which anything is written: detect, prepare, validate, write, accept.

mod moves;
mod prepare;
mod validate;

use std::sync::Arc;

use chrono::{DateTime, Utc};
use holdfast_domain::reflect::{Node, SaveScope, differs};
use holdfast_domain::{Violation, Violations};
use moves::Departed;

use crate::backend::{Change, Stamp};
use crate::rules::SoftDeletion;
use crate::tracked::{Accepted, AnyTracked};
use crate::{Result, Rules, SaveReport, Store};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    Keep,
    /// Softly, if its type says so.
    Remove,
    Purge,
}

/// Everything before the last step works on copies, so an error, a panic or a dropped future leaves
/// the aggregates as they were.
pub(crate) async fn save(
    store: &Store,
    work: &mut [(&mut dyn AnyTracked, Intent)],
) -> Result<Arc<SaveReport>> {
    let mut scope = None;
    let mut violations = Violations::new();
    let mut outcomes = Vec::with_capacity(work.len());
    let mut changes = Vec::new();
    let mut changed = Vec::new();

    for (index, (tracked, intent)) in work.iter().enumerate() {
        let current = tracked.current();
        store.backend.supports(current.entity_info())?;
        let before = tracked.stored();
        let original = before.as_ref().map(|before| &*before.root);
        outcomes.push(Accepted::Untouched);

        let is_unchanged = |original| *intent == Intent::Keep && !differs(original, current);
        if original.map_or(*intent != Intent::Keep, is_unchanged) {
            continue;
        }
        let (info, scope) = (current.entity_info(), scope.get_or_insert_with(|| store.save_scope()));
        store.require_in_scope(info, original.into_iter())?;
        if let Some(original) = original.filter(|_| *intent != Intent::Keep) {
            validate::removal(original, current, scope, &mut violations);
        }
        let marked;
        let kept = match (intent, store.soft_deletion(info)) {
            (Intent::Keep, _) => Some(current),
            (Intent::Remove, Some(deletion)) => {
                marked = soft_deleted(current, deletion, scope);
                Some(&*marked)
            }
            (Intent::Remove | Intent::Purge, _) => None,
        };

        let mut after = None;
        if let Some(kept) = kept {
            let Some(prepared) = ready(&store.rules, original, kept, scope, &mut violations)? else {
                continue;
            };
            // A removal goes to the store even if it is already marked, since the copy may be stale.
            if *intent == Intent::Keep && original.is_some_and(|original| !differs(original, &*prepared)) {
                outcomes[index] = Accepted::Reverted(prepared);
                continue;
            }
            store.require_in_scope(info, [&*prepared].into_iter())?;
            after = Some(prepared);
        }
        let aggregate = original.unwrap_or(current).reference();
        changes.push(Change { info, aggregate, before, after, stamp: Stamp::default() });
        changed.push(index);
    }
    violations.into_result()?;

    let report =
        if changes.is_empty() { SaveReport::default() } else { store.backend.write(&mut changes).await? };

    let report = Arc::new(report);
    for (index, change) in changed.into_iter().zip(changes) {
        outcomes[index] =
            change.after.map_or(Accepted::Removed, |after| Accepted::Written(after, change.stamp));
    }
    for ((tracked, _), outcome) in work.iter_mut().zip(outcomes) {
        tracked.accept(outcome, &report);
    }
    Ok(report)
}

pub(crate) fn set_deleted_at(root: &mut dyn Node, field: usize, moment: Option<DateTime<Utc>>) {
    root.value_mut(field).into_iter().for_each(|value| value.assign(&moment));
}

/// One that is already deleted keeps the time of that.
fn soft_deleted(root: &dyn Node, deletion: &SoftDeletion, scope: &SaveScope) -> Box<dyn Node> {
    let mut marked = root.shallow_copy();
    if deletion.is_live.holds(root, None) == Ok(true) {
        set_deleted_at(&mut *marked, deletion.field, Some(scope.now()));
    }
    marked
}

/// A prepared and validated copy of `current`, or `None` if a prepare-for-save rule refused it.
fn ready(
    rules: &Rules,
    original: Option<&dyn Node>,
    current: &dyn Node,
    scope: &SaveScope,
    violations: &mut Violations,
) -> Result<Option<Box<dyn Node>>> {
    let prepared = match prepare::run(original, current, scope) {
        Ok(prepared) => prepared,
        Err(prepare::Stop::Unsettled(error)) => return Err(error),
        Err(prepare::Stop::Refused(violation)) => {
            violations.push(violation);
            return Ok(None);
        }
    };
    if original.is_some_and(|original| original.any_id() != prepared.any_id()) {
        let message = "a stored aggregate cannot change its id; remove it and add a new one";
        violations.push(Violation::new(message).of(original.unwrap_or(current).reference()));
    }
    validate::changes(
        rules,
        original,
        &*prepared,
        &Departed::between(original, &*prepared),
        scope,
        violations,
    );
    Ok(Some(prepared))
}

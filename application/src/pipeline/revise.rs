//! Turns the state that the rules left into revisions: stamped, fitted, validated and in scope.

use std::any::TypeId;

use holdfast_domain::reflect::{AnyId, EntityInfo, Node, Path};
use holdfast_domain::{Violation, Violations};
use indexmap::IndexMap;

use super::decide::{Decided, Decision, Fate};
use super::validate::{self, Validation};
use super::{fit, lineages, stamp, veto};
use crate::Result;
use crate::backend::{Effect, Revision, Seal, Writing};
use crate::deleted_children::{self, Merge};
use crate::identity_map::Entry;

/// Returns what to write. Fails with every violation, starting with the `refusals` of `prepare_for_save`.
pub(super) async fn run(decision: Decision<'_>, refusals: Violations) -> Result<Writing> {
    let (mut revisions, mut events, mut violations) = (Vec::new(), Vec::new(), refusals);
    for &Decided { entry, fate } in &decision.aggregates {
        events.extend(entry.seen.events.iter().map(|event| (revisions.len(), event.clone())));
        let (stored, current) = (entry.tracked.whole(), entry.tracked.current());
        let after = match fate {
            Fate::AddedOrChanged | Fate::SoftDeleted => Some(ready(&decision, entry, &mut violations).await?),
            Fate::Deleted => None,
            Fate::OnlyEvents => Some(with_deleted_children(&decision, entry)?),
            Fate::Checked => stored.map(Node::shallow_copy),
        };
        revisions.push(Revision {
            info: current.entity_info(),
            aggregate: stored.unwrap_or(current).reference(),
            before: entry.tracked.stored(),
            after,
            effect: if fate == Fate::Checked { Effect::Check } else { Effect::Rows },
            seal: Seal::default(),
        });
    }
    violations.extend(veto::run(&decision));
    violations.into_result()?;
    require_stored_in_scope(&decision).await?;
    events.sort_by_key(|(_, event)| event.id);
    let Decision { store, scope, moves, .. } = decision;
    Ok(Writing { revisions, events, scope: scope.clone(), moves, review: validate::review(store.clone()) })
}

/// A copy of its present state, as it is to be stored.
async fn ready(decision: &Decision<'_>, entry: &Entry, violations: &mut Violations) -> Result<Box<dyn Node>> {
    let Decision { store, scope, moves, .. } = decision;
    let (stored, current, equality) =
        (entry.tracked.whole(), entry.tracked.current(), entry.tracked.equality());
    let mut copy = with_deleted_children(decision, entry)?;
    if store.rules.has_stamps {
        stamp::run(decision, equality, (&mut *copy, &Path::Root(current)), stored)?;
    }
    fit::again(store, &mut *copy, stored, scope.now()).await?;
    if let Some(stored) = stored.filter(|stored| stored.any_id() != current.any_id()) {
        let message = "a stored aggregate cannot change its id; remove it and add a new one";
        violations.push(Violation::new(message).of(stored.reference()));
    }
    let visible = deleted_children::hide(&store.rules, &*copy);
    let visible = visible.as_deref().unwrap_or(&*copy);
    let mut validation = Validation { rules: &store.rules, moves, equality, violations };
    validation.entity(entry.tracked.original(), visible, &Path::Root(visible));
    // Otherwise the review decides, once the database has filled those fields.
    if !store.has_scope_on_read_only_field(current.entity_info())? {
        store.require_in_scope(visible)?;
    }
    lineages::run(decision, &mut *copy, stored, &Path::Root(current));
    Ok(copy)
}

fn with_deleted_children(decision: &Decision, entry: &Entry) -> Result<Box<dyn Node>> {
    let (rules, current) = (&*decision.store.rules, entry.tracked.current());
    let mut copy = current.shallow_copy();
    if rules.has_soft_deleted_children {
        let stored = entry.tracked.whole().map(|stored| (stored, Path::Root(stored)));
        let merge = Merge {
            rules,
            moves: &decision.moves,
            now: decision.scope.now(),
            deleted: entry.deleted_children,
        };
        merge.entity(
            (&mut *copy, &Path::Root(current)),
            stored.as_ref().map(|(stored, path)| (*stored, path)),
        )?;
    }
    Ok(copy)
}

/// A joined field changes without the version, so the state that was loaded does not settle it.
async fn require_stored_in_scope(decision: &Decision<'_>) -> Result<()> {
    let mut types: IndexMap<TypeId, (&'static EntityInfo, Vec<&dyn AnyId>)> = IndexMap::new();
    for stored in decision.aggregates.iter().filter_map(|decided| decided.entry.tracked.original()) {
        let root = stored.entity_info();
        if decision.store.has_scope_on_read_only_field(root)? {
            types.entry((root.type_id)()).or_insert((root, Vec::new())).1.push(stored.any_id());
        }
    }
    for (root, ids) in types.values() {
        decision.store.require_stored_in_scope(root, ids).await?;
    }
    Ok(())
}

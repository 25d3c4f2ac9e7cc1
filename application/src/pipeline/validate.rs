//! Stamps, fits and checks the state that the rules left, and asks removed entities for their veto.

use holdfast_domain::reflect::{Equality, Node, Path};
use holdfast_domain::{Violation, Violations};

use super::decide::{Decided, Decision, Fate};
use super::moves::Departed;
use super::{fit, stamp, values};
use crate::Result;
use crate::backend::{Effect, Revision, Seal, Writing};

/// Returns what to write. Fails with every violation, starting with the `refusals` of `prepare_for_save`.
pub(super) async fn run(decision: Decision<'_>, refusals: Violations) -> Result<Writing> {
    let mut checks = Checks { decision: &decision, violations: refusals };
    let (mut revisions, mut events) = (Vec::new(), Vec::new());
    for aggregate in &decision.aggregates {
        events.extend(aggregate.entry.seen.events.iter().map(|event| (revisions.len(), event.clone())));
        revisions.push(checks.revision(aggregate).await?);
    }
    checks.violations.into_result()?;
    events.sort_by_key(|(_, event)| event.id);
    Ok(Writing { revisions, events, scope: decision.scope.clone() })
}

struct Checks<'a> {
    decision: &'a Decision<'a>,
    violations: Violations,
}

impl Checks<'_> {
    async fn revision(&mut self, decided @ Decided { entry, fate, .. }: &Decided<'_>) -> Result<Revision> {
        let (original, current) = (entry.tracked.original(), entry.tracked.current());
        if let (Fate::SoftDeleted | Fate::Deleted, Some(original)) = (fate, original) {
            // Entities that are still in it answer in their present state, so a root can be closed and
            // removed in one save.
            let last = entry.seen.removed.as_deref().unwrap_or(current);
            self.vetoes(original, Some(last), &Departed::default(), &Path::Root(original));
        }
        let (effect, after) = match fate {
            Fate::AddedOrChanged | Fate::SoftDeleted => (Effect::Rows, Some(self.ready(decided).await?)),
            Fate::Deleted => (Effect::Rows, None),
            Fate::OnlyEvents => (Effect::Rows, Some(current.shallow_copy())),
            Fate::Checked => (Effect::Check, original.map(Node::shallow_copy)),
        };
        let (info, aggregate) = (current.entity_info(), original.unwrap_or(current).reference());
        Ok(Revision { info, aggregate, before: entry.tracked.stored(), after, effect, seal: Seal::default() })
    }

    /// A stamped, fitted and validated copy of its present state.
    async fn ready(&mut self, Decided { entry, departed, .. }: &Decided<'_>) -> Result<Box<dyn Node>> {
        let (original, current, equality) =
            (entry.tracked.original(), entry.tracked.current(), entry.tracked.equality());
        let Decision { store, scope, departed: anywhere, .. } = self.decision;
        let mut copy = current.shallow_copy();
        if store.rules.has_stamps {
            stamp::run(&store.rules, &mut *copy, original, (anywhere, equality), scope)?;
        }
        fit::again(store, &mut *copy, original, scope.now()).await?;
        if let Some(original) = original.filter(|original| original.any_id() != current.any_id()) {
            let message = "a stored aggregate cannot change its id; remove it and add a new one";
            self.violations.push(Violation::new(message).of(original.reference()));
        }
        let root = Path::Root(&*copy);
        self.validate(original, &*copy, (departed, equality), &root);
        if let Some(original) = original {
            self.vetoes_of_missing(original, &*copy, departed, &root);
        }
        store.require_in_scope(&*copy)?;
        Ok(copy)
    }

    /// Validates `node`, each added, moved or changed entity below it, and each ancestor of one.
    fn validate(
        &mut self,
        original: Option<&dyn Node>,
        node: &dyn Node,
        (departed, equality): (&Departed, &Equality),
        path: &Path,
    ) {
        let broken =
            values::check(node, original).into_iter().chain(self.decision.store.rules.validate(node));
        self.violations.extend(broken.map(|violation| path.locate(violation)));
        for (field, slot) in node.slots() {
            for (before, after) in slot.changes(original.and_then(|original| original.slot(field))) {
                let Some(after) = after else { continue };
                let path = path.member(node, field, slot, after.id);
                if after.id != after.node.any_id() {
                    let message = "a child cannot change its id; remove it and insert a new one";
                    self.violations.push(path.locate(Violation::new(message)));
                } else if before.is_none_or(|before| equality.differs(before.node, after.node)) {
                    let original = before.map(|before| before.node).or_else(|| departed.original(after.id));
                    self.validate(original, after.node, (departed, equality), &path);
                }
            }
        }
    }

    fn vetoes_of_missing(
        &mut self,
        original: &dyn Node,
        current: &dyn Node,
        departed: &Departed,
        path: &Path,
    ) {
        for (field, slot) in current.slots() {
            for (before, after) in slot.changes(original.slot(field)) {
                let Some(before) = before else { continue };
                let path = path.member(original, field, slot, before.id);
                match after {
                    Some(after) => self.vetoes_of_missing(before.node, after.node, departed, &path),
                    None => self.vetoes(before.node, None, departed, &path),
                }
            }
        }
    }

    /// Asks `original` and every entity below it, except those that only moved.
    fn vetoes(&mut self, original: &dyn Node, current: Option<&dyn Node>, departed: &Departed, path: &Path) {
        for (field, slot) in original.slots() {
            for member in slot.members() {
                let current = current.and_then(|current| current.slot(field)?.find(member.id));
                self.vetoes(member.node, current, departed, &path.member(original, field, slot, member.id));
            }
        }
        if let Some(before_removal) = original.entity_info().before_removal
            && !departed.moved(original.any_id())
            && let Err(violation) = before_removal(current.unwrap_or(original), original, self.decision.scope)
        {
            self.violations.push(path.locate(violation));
        }
    }
}

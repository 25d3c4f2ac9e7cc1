//! Tells a child that moved to another parent from one that was removed and one that was added.

use foldhash::{HashMap, HashSet};
use holdfast_domain::reflect::{AnyId, Node};

/// The stored entities that are no longer where they were.
#[derive(Default)]
pub(super) struct Departed<'a> {
    originals: HashMap<&'a dyn AnyId, &'a dyn Node>,
    /// Ids that now stand where they did not before. Left empty when nothing departed.
    arrived: HashSet<&'a dyn AnyId>,
}

impl<'a> Departed<'a> {
    pub(super) fn between(original: Option<&'a dyn Node>, current: &'a dyn Node) -> Self {
        let mut found = Self::default();
        let Some(original) = original else { return found };
        found.add_missing(original, Some(current));
        if !found.originals.is_empty() {
            unmatched(current, original, &mut |node| {
                found.arrived.insert(node.any_id());
            });
        }
        found
    }

    /// Adds what `original` has and `current`, which is `None` for a removal, lacks.
    pub(super) fn add_missing(&mut self, original: &'a dyn Node, current: Option<&'a dyn Node>) {
        let mut add = |node: &'a dyn Node| _ = self.originals.insert(node.any_id(), node);
        match current {
            Some(current) => unmatched(original, current, &mut add),
            None => subtree(original, &mut add),
        }
    }

    /// What an entity that is new to its parent is stored as, if it came from another.
    pub(super) fn original(&self, id: &dyn AnyId) -> Option<&'a dyn Node> {
        self.originals.get(id).copied()
    }

    pub(super) fn moved(&self, id: &dyn AnyId) -> bool {
        self.arrived.contains(id)
    }
}

/// Visits each descendant of `one` that is not in the same place under `other`.
fn unmatched<'a>(one: &'a dyn Node, other: &'a dyn Node, visit: &mut impl FnMut(&'a dyn Node)) {
    for (field, slot) in one.slots() {
        for members in slot.changes(other.slot(field)) {
            match members {
                (Some(theirs), Some(ours)) => unmatched(ours.node, theirs.node, visit),
                (None, Some(ours)) => subtree(ours.node, visit),
                (_, None) => {}
            }
        }
    }
}

fn subtree<'a>(node: &'a dyn Node, visit: &mut impl FnMut(&'a dyn Node)) {
    let mut waiting = vec![node];
    while let Some(node) = waiting.pop() {
        visit(node);
        waiting.extend(node.slots().flat_map(|(_, slot)| slot.members()).map(|member| member.node));
    }
}

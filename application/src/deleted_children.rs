//! Soft-deleted children. A backend loads and stores them like any other. They are taken out of what it loads,
//! and put back into what it is to write.

use std::collections::BTreeSet;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use holdfast_domain::Violation;
use holdfast_domain::reflect::{Member, Moves, Node, Path, Restored, SlotKind};

use crate::Rules;

/// A copy without the marked entities. `None` if there are none.
pub(crate) fn hide(rules: &Rules, node: &dyn Node) -> Option<Box<dyn Node>> {
    if !rules.has_soft_deleted_children {
        return None;
    }
    let mut copy = None;
    for (field, slot) in node.slots() {
        let Some(Member { node: first, .. }) = slot.member(0) else { continue };
        let deletion = rules.soft_deletion_of_child(first.entity_info());
        if deletion.is_none() && first.slots().next().is_none() {
            continue;
        }
        let mut members = slot.contents();
        members.retain(|member| deletion.is_none_or(|deletion| !deletion.is_marked(&*member.node)));
        let mut differs = members.len() < slot.count();
        for member in &mut members {
            if let Some(visible) = hide(rules, &*member.node) {
                (member.node, differs) = (visible.into(), true);
            }
        }
        if differs && let Some(slot) = copy.get_or_insert_with(|| node.shallow_copy()).slot_mut(field) {
            slot.refill(members);
        }
    }
    let mut copy = copy?;
    copy.rebuild_transient_fields();
    Some(copy)
}

/// The aggregate without the marked entities.
#[cfg(any(feature = "history", feature = "testing"))]
pub(crate) fn visible(rules: &Rules, root: &Arc<dyn Node>) -> Arc<dyn Node> {
    hide(rules, &**root).map_or_else(|| Arc::clone(root), Into::into)
}

/// The topmost marked entities, each without the marked ones below it.
pub(crate) fn list(rules: &Rules, whole: &dyn Node, found: &mut Vec<Box<dyn Node>>) {
    for Member { node, .. } in whole.slots().flat_map(|(_, slot)| slot.members()) {
        if rules.soft_deletion_of_child(node.entity_info()).is_some_and(|deletion| deletion.is_marked(node)) {
            found.push(hide(rules, node).unwrap_or_else(|| node.shallow_copy()));
        } else {
            list(rules, node, found);
        }
    }
}

/// What a save does with an aggregate's soft-deleted children.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum DeletedChildren {
    Keep,
    Purge,
}

/// Puts back what was hidden, and keeps under a mark what has been removed since.
pub(crate) struct Merge<'a> {
    pub rules: &'a Rules,
    pub moves: &'a Moves,
    pub now: DateTime<Utc>,
    pub deleted: DeletedChildren,
}

impl Merge<'_> {
    /// `stored` is whole, and comes with the path that it had.
    pub fn entity(
        &self,
        (node, path): (&mut dyn Node, &Path),
        stored: Option<(&dyn Node, &Path)>,
    ) -> Result<(), Violation> {
        for (field, name) in node.entity_info().fields.iter().enumerate() {
            let Some(slot) = node.slot_mut(field) else { continue };
            let old = stored.and_then(|(stored, _)| stored.slot(field));
            let (pairs, kind) = (self.moves.pairs(slot, old), slot.kind());
            // Filing a child under an id that it has overwritten would hide that from validation.
            if pairs.is_empty() || slot.members().any(|member| member.id != member.node.any_id()) {
                continue;
            }
            let (mut members, mut hidden) = (slot.contents(), Vec::new());
            let old = old.map(|old| old.contents()).unwrap_or_default();
            for pair in pairs {
                let before = pair.before.zip(stored).map(|(index, (_, above))| {
                    (&old[index], above.step(name, kind, old[index].node.any_id()))
                });
                if let Some(index) = pair.after {
                    let present = Arc::clone(&members[index].node);
                    let path = path.step(name, kind, present.any_id());
                    let before = before.as_ref().map(|(before, path)| (&*before.node, path));
                    self.require_live(&*present, &path)?;
                    members[index].node = self.member((&*present, &path), before)?.into();
                } else if let Some((before, path)) = before
                    && slot.index_of_id(before.node.any_id()).is_none()
                {
                    let position = before.position;
                    hidden.extend(self.removed(&before.node, &path).map(|node| Restored { position, node }));
                }
            }
            if kind == SlotKind::Ordered && !hidden.is_empty() {
                make_way(&mut members, &hidden);
            }
            members.append(&mut hidden);
            slot.refill(members);
        }
        Ok(())
    }

    fn require_live(&self, node: &dyn Node, path: &Path) -> Result<(), Violation> {
        let info = node.entity_info();
        let Some(deletion) = self.rules.soft_deletion_of_child(info).filter(|it| it.is_marked(node)) else {
            return Ok(());
        };
        let message =
            "marks a deleted child; remove the child from its collection, or clear this to restore it";
        Err(path.locate(Violation::new(message).at(info.fields[deletion.field])))
    }

    fn member(
        &self,
        (node, path): (&dyn Node, &Path),
        stored: Option<(&dyn Node, &Path)>,
    ) -> Result<Box<dyn Node>, Violation> {
        let moved = self.moves.into_place(path).map(|moved| (&*moved.before, Path::At(&moved.from)));
        let mut copy = node.shallow_copy();
        self.entity((&mut *copy, path), stored.or(moved.as_ref().map(|(before, path)| (*before, path))))?;
        Ok(copy)
    }

    /// What stays of a stored entity that is no longer in its place.
    fn removed(&self, stored: &Arc<dyn Node>, path: &Path) -> Option<Arc<dyn Node>> {
        let deletion = self.rules.soft_deletion_of_child(stored.entity_info());
        let deletion = deletion.filter(|_| self.deleted == DeletedChildren::Keep)?;
        let kept = self.without_moved(stored, path)?;
        if deletion.is_marked(&*kept) {
            return Some(kept);
        }
        let mut marked = kept.shallow_copy();
        deletion.mark(&mut *marked, Some(self.now));
        Some(marked.into())
    }

    /// `None` if it has moved itself.
    fn without_moved(&self, stored: &Arc<dyn Node>, path: &Path) -> Option<Arc<dyn Node>> {
        if self.moves.is_empty() {
            return Some(Arc::clone(stored));
        }
        if self.moves.out_of(path).is_some() {
            return None;
        }
        let mut copy = stored.shallow_copy();
        for (field, slot) in stored.slots() {
            let stays = |Restored { position, node }| {
                let node = self.without_moved(&node, &path.member(&**stored, field, slot, node.any_id()))?;
                Some(Restored { position, node })
            };
            copy.slot_mut(field)?.refill(slot.contents().into_iter().filter_map(stays).collect());
        }
        Some(copy.into())
    }
}

/// Moves the visible members, in their order, off the positions that hidden ones hold.
fn make_way(visible: &mut [Restored], hidden: &[Restored]) {
    let taken = BTreeSet::from_iter(hidden.iter().map(|member| member.position));
    visible.sort_by_key(|member| member.position);
    let mut lowest_free = i64::MIN;
    for member in visible {
        let candidates = member.position.max(lowest_free)..=i64::MAX;
        member.position =
            candidates.into_iter().find(|position| !taken.contains(position)).unwrap_or(i64::MAX);
        lowest_free = member.position.saturating_add(1);
    }
}

//! Soft-deleted children. A backend loads and stores them like any other. They are taken out of what it loads,
//! and put back into what it is to write.

use std::any::Any;
use std::collections::BTreeSet;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use holdfast_domain::reflect::{Member, Moves, Node, Path, Restored, SlotKind};
use holdfast_domain::{Entity, Violation};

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

/// The topmost entities that `whole` has and `visible` lacks, as far as they are `T`s.
pub(crate) fn of_type<'a, T: Entity>(whole: &'a dyn Node, visible: Option<&'a dyn Node>) -> Vec<&'a T> {
    let mut found = Vec::new();
    for (field, slot) in whole.slots() {
        for members in slot.changes(visible.and_then(|visible| visible.slot(field))) {
            match members {
                (Some(visible), Some(whole)) => found.extend(of_type::<T>(whole.node, Some(visible.node))),
                (None, Some(hidden)) => found.extend((hidden.node as &dyn Any).downcast_ref::<T>()),
                (_, None) => {}
            }
        }
    }
    found
}

/// Puts back what was hidden, and keeps under a mark what has been removed since.
pub(crate) struct Merge<'a> {
    pub rules: &'a Rules,
    pub moves: &'a Moves,
    pub now: DateTime<Utc>,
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
            let (pairs, kind) = (slot.unshared(old), slot.kind());
            if pairs.is_empty() {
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
                    members[index].node = self.member((&*present, &path), before)?.into();
                } else if let Some((before, path)) = before {
                    let position = before.position;
                    hidden.extend(self.removed(&before.node, &path).map(|node| Restored { position, node }));
                }
            }
            if kind == SlotKind::Single && members.len() + hidden.len() > 1 {
                let message = "has room for one row, which a soft-deleted child takes up; \
                               restore or purge that child, or keep the children in `Children`";
                return Err(path.locate(Violation::new(message).at(name)));
            }
            if kind == SlotKind::Ordered && !hidden.is_empty() {
                make_way(&mut members, &hidden);
            }
            members.append(&mut hidden);
            slot.refill(members);
        }
        Ok(())
    }

    fn member(
        &self,
        (node, path): (&dyn Node, &Path),
        stored: Option<(&dyn Node, &Path)>,
    ) -> Result<Box<dyn Node>, Violation> {
        let info = node.entity_info();
        if let Some(deletion) = self.rules.soft_deletion_of_child(info).filter(|it| it.is_marked(node)) {
            let message =
                "marks a deleted child; remove the child from its collection, or clear this to restore it";
            return Err(path.locate(Violation::new(message).at(info.fields[deletion.field])));
        }
        let moved = self.moves.into_place(path).map(|moved| (&*moved.before, Path::At(&moved.from)));
        let mut copy = node.shallow_copy();
        self.entity((&mut *copy, path), stored.or(moved.as_ref().map(|(before, path)| (*before, path))))?;
        Ok(copy)
    }

    /// What stays of a stored entity that is no longer in its place.
    fn removed(&self, stored: &Arc<dyn Node>, path: &Path) -> Option<Arc<dyn Node>> {
        let deletion = self.rules.soft_deletion_of_child(stored.entity_info())?;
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

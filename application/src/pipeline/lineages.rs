//! Gives a child that was copied a lineage of its own, so that no later save takes it for its original.

use holdfast_domain::reflect::{EntityInfo, Lineage, Node, Path};

use super::decide::Decision;

/// The way to a child, as fields and indexes, and its new lineage.
type Renewal = (Vec<(usize, usize)>, Lineage);

pub(super) fn run(decision: &Decision, root: &mut dyn Node, stored: Option<&dyn Node>, path: &Path) {
    // Finding them first leaves all others shared with the caller's.
    let mut search = Search { decision, root: root.entity_info(), way: Vec::new(), found: Vec::new() };
    search.entity(root, stored, path);
    for (way, lineage) in search.found {
        let child = way
            .into_iter()
            .try_fold(&mut *root, |node, (field, index)| node.slot_mut(field)?.member_mut(index));
        if let Some(child) = child {
            lineage.give(child);
        }
    }
}

struct Search<'a> {
    decision: &'a Decision<'a>,
    root: &'static EntityInfo,
    way: Vec<(usize, usize)>,
    found: Vec<Renewal>,
}

impl Search<'_> {
    fn entity(&mut self, node: &dyn Node, stored: Option<&dyn Node>, path: &Path) {
        let Decision { store, moves, .. } = self.decision;
        for (field, slot) in node.slots() {
            let old = stored.and_then(|stored| stored.slot(field));
            let pairs = moves.pairs(slot, old);
            let Some(first) = slot.member(0).filter(|_| !pairs.is_empty()) else { continue };
            // An id that is unique needs no lineage.
            let is_local = !store.backend.storage().has_unique_id(self.root, first.node);
            if !is_local && first.node.slots().next().is_none() {
                continue;
            }
            for pair in pairs {
                let Some((index, member)) = pair.after.and_then(|index| Some((index, slot.member(index)?)))
                else {
                    continue;
                };
                let path = path.member(node, field, slot, member.id);
                let before = pair.before.and_then(|index| Some(old?.member(index)?.node));
                let before = before.or_else(|| Some(&*moves.into_place(&path)?.before));
                let lineage = before.map_or_else(Lineage::fresh, |before| before.any_id().lineage());
                self.way.push((field, index));
                if is_local && lineage != member.node.any_id().lineage() {
                    self.found.push((self.way.clone(), lineage));
                }
                self.entity(member.node, before, &path);
                self.way.pop();
            }
        }
    }
}

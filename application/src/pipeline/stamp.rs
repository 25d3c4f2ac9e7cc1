//! Sets the created and updated stamps of each added, moved or changed entity and its ancestors.

use holdfast_domain::reflect::{Equality, Node, Path};

use super::decide::Decision;
use crate::Result;

pub(super) fn run(
    decision: &Decision,
    equality: &Equality,
    (node, path): (&mut dyn Node, &Path),
    original: Option<&dyn Node>,
) -> Result<()> {
    for (field, name) in node.entity_info().fields.iter().enumerate() {
        let Some(slot) = node.slot_mut(field) else { continue };
        let stored = original.and_then(|original| original.slot(field));
        for pair in decision.moves.pairs(slot, stored) {
            let Some((index, member)) = pair.after.and_then(|index| Some((index, slot.member(index)?)))
            else {
                continue;
            };
            let before = pair.before.and_then(|index| Some(stored?.member(index)?.node));
            if before.is_some_and(|before| !equality.differs(before, member.node)) {
                continue;
            }
            let id = member.id.shared();
            let path = path.step(name, slot.kind(), &*id);
            let before = before.or_else(|| Some(&*decision.moves.into_place(&path)?.before));
            if let Some(child) = slot.member_mut(index) {
                run(decision, equality, (child, &path), before)?;
            }
        }
    }
    decision.store.rules.set_stamps(node, original, decision.scope)
}

//! Sets the created and updated stamps of each added, moved or changed entity and its ancestors.

use holdfast_domain::reflect::{Equality, Node, SaveScope};

use super::moves::Departed;
use crate::{Result, Rules};

pub(super) fn run(
    rules: &Rules,
    node: &mut dyn Node,
    original: Option<&dyn Node>,
    (departed, equality): (&Departed, &Equality),
    scope: &SaveScope,
) -> Result<()> {
    for field in 0..node.entity_info().fields.len() {
        let Some(slot) = node.slot_mut(field) else { continue };
        let stored = original.and_then(|original| original.slot(field));
        for pair in slot.unshared(stored) {
            let Some((index, member)) = pair.after.and_then(|index| Some((index, slot.member(index)?)))
            else {
                continue;
            };
            let before = pair.before.and_then(|index| Some(stored?.member(index)?.node));
            let is_due = before.is_none_or(|before| equality.differs(before, member.node));
            let before = before.or_else(|| departed.original(member.id));
            if is_due && let Some(child) = slot.member_mut(index) {
                run(rules, child, before, (departed, equality), scope)?;
            }
        }
    }
    rules.set_stamps(node, original, scope)
}

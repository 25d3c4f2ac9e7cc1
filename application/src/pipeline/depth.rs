//! Refuses an aggregate with too many levels, before any walk that uses the stack.

use holdfast_domain::Violation;
use holdfast_domain::reflect::Node;

/// `checked` is an earlier state that is known to pass.
pub(super) fn check(root: &dyn Node, checked: Option<&dyn Node>, most: usize) -> Result<(), Violation> {
    let (mut next, mut waiting) = (Some((root, checked, 1)), Vec::new());
    while let Some((node, checked, depth)) = next {
        for (field, slot) in node.slots().filter(|(_, slot)| slot.count() > 0) {
            if depth >= most {
                return Err(too_deep(most).of(root.reference()));
            }
            // Members are of one type, so if the first can own nothing, none can.
            if slot.member(0).is_some_and(|member| member.node.slots().next().is_some()) {
                let members = slot.changes(checked.and_then(|checked| checked.slot(field)));
                waiting.extend(
                    members.filter_map(|(before, after)| {
                        Some((after?.node, before.map(|it| it.node), depth + 1))
                    }),
                );
            }
        }
        next = waiting.pop();
    }
    Ok(())
}

pub(super) fn too_deep(most: usize) -> Violation {
    Violation::new(format!("an aggregate has at most {most} levels"))
}

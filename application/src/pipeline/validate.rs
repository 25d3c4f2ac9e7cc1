//! Checks the state that the rules left, and asks removed entities for their veto.

use holdfast_domain::reflect::{Node, Path, SaveScope, differs};
use holdfast_domain::{Violation, Violations};

use super::Departed;
use crate::Rules;

/// Validates each added, moved or changed entity and each ancestor of one.
pub(super) fn changes(
    rules: &Rules,
    original: Option<&dyn Node>,
    prepared: &dyn Node,
    departed: &Departed,
    scope: &SaveScope,
    violations: &mut Violations,
) {
    let root = Path::Root(prepared);
    check(rules, original, prepared, departed, &root, violations);
    if let Some(original) = original {
        let mut vetoes = Vetoes { scope, violations };
        vetoes.missing_from(original, prepared, departed, &root);
    }
}

/// Asks every stored entity of an aggregate that is about to be deleted. Those that are still in
/// it answer in their present state, so a root can be closed and removed in one save.
pub(super) fn removal(
    original: &dyn Node,
    current: &dyn Node,
    scope: &SaveScope,
    violations: &mut Violations,
) {
    Vetoes { scope, violations }.subtree(
        original,
        Some(current),
        &Departed::default(),
        &Path::Root(original),
    );
}

fn check(
    rules: &Rules,
    original: Option<&dyn Node>,
    node: &dyn Node,
    departed: &Departed,
    path: &Path,
    violations: &mut Violations,
) {
    violations.extend(rules.validate(node).into_iter().map(|violation| path.locate(violation)));
    for (field, slot) in node.slots() {
        for (before, after) in slot.changes(original.and_then(|original| original.slot(field))) {
            let Some(after) = after else { continue };
            let path = path.member(node, field, slot, after.id);
            if after.id != after.node.any_id() {
                let message = "a child cannot change its id; remove it and insert a new one";
                violations.push(path.locate(Violation::new(message)));
            } else if before.is_none_or(|before| differs(before.node, after.node)) {
                let original = before.map(|before| before.node).or_else(|| departed.original(after.id));
                check(rules, original, after.node, departed, &path, violations);
            }
        }
    }
}

struct Vetoes<'a> {
    scope: &'a SaveScope,
    violations: &'a mut Violations,
}

impl Vetoes<'_> {
    fn missing_from(&mut self, original: &dyn Node, current: &dyn Node, departed: &Departed, path: &Path) {
        for (field, slot) in current.slots() {
            for (before, after) in slot.changes(original.slot(field)) {
                let Some(before) = before else { continue };
                let path = path.member(original, field, slot, before.id);
                match after {
                    Some(after) => self.missing_from(before.node, after.node, departed, &path),
                    None => self.subtree(before.node, None, departed, &path),
                }
            }
        }
    }

    fn subtree(&mut self, original: &dyn Node, current: Option<&dyn Node>, departed: &Departed, path: &Path) {
        for (field, slot) in original.slots() {
            for member in slot.members() {
                let current = current.and_then(|current| current.slot(field)?.find(member.id));
                self.subtree(member.node, current, departed, &path.member(original, field, slot, member.id));
            }
        }
        if let Some(before_removal) = original.entity_info().before_removal
            && !departed.moved(original.any_id())
            && let Err(violation) = before_removal(current.unwrap_or(original), original, self.scope)
        {
            self.violations.push(path.locate(violation));
        }
    }
}

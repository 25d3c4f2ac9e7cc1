//! Validates the entities that a save writes, before the write and again if the database has altered them.

use holdfast_domain::reflect::{Equality, Moves, Node, Path};
use holdfast_domain::{Violation, Violations};

use super::values;
use crate::backend::Review;
use crate::{Rules, Store, deleted_children};

pub(super) struct Validation<'a> {
    pub rules: &'a Rules,
    pub moves: &'a Moves,
    pub equality: &'a Equality,
    pub violations: &'a mut Violations,
}

impl Validation<'_> {
    /// Validates `node`, each added, moved or changed entity below it, and each ancestor of one.
    pub fn entity(&mut self, original: Option<&dyn Node>, node: &dyn Node, path: &Path) {
        check(self.rules, node, original, path, self.violations);
        for (field, slot) in node.slots() {
            for (before, after) in
                self.moves.changes(slot, original.and_then(|original| original.slot(field)))
            {
                let Some(after) = after else { continue };
                let path = path.member(node, field, slot, after.id);
                if after.id != after.node.any_id() {
                    let message = "a child cannot change its id; remove it and insert a new one";
                    self.violations.push(path.locate(Violation::new(message)));
                } else if before.is_none_or(|before| self.equality.differs(before.node, after.node)) {
                    let moved = || Some(&*self.moves.into_place(&path)?.before);
                    self.entity(before.map(|before| before.node).or_else(moved), after.node, &path);
                }
            }
        }
    }
}

/// Holds what the database has put into an aggregate to the same scopes and checks.
pub(super) fn review(store: Store) -> Box<Review> {
    Box::new(move |stored, sent, read| {
        let visible = deleted_children::hide(&store.rules, read);
        let read = visible.as_deref().unwrap_or(read);
        store.require_in_scope(read)?;
        let mut violations = Violations::new();
        altered(&store.rules, stored, [sent, read], &Path::Root(read), &mut violations);
        Ok(violations.into_result()?)
    })
}

/// Of the entities that were validated as they were sent, those that were read back as something else.
fn altered(
    rules: &Rules,
    stored: Option<&dyn Node>,
    [sent, read]: [&dyn Node; 2],
    path: &Path,
    violations: &mut Violations,
) {
    let equality = Equality::default();
    if !equality.differs(sent, read) || stored.is_some_and(|stored| !equality.differs(stored, sent)) {
        return;
    }
    check(rules, read, Some(sent), path, violations);
    for (field, slot) in read.slots() {
        for members in slot.changes(sent.slot(field)) {
            let (Some(sent), Some(member)) = members else { continue };
            let stored = stored.and_then(|stored| stored.slot(field)?.find(member.id));
            altered(
                rules,
                stored,
                [sent.node, member.node],
                &path.member(read, field, slot, member.id),
                violations,
            );
        }
    }
}

fn check(rules: &Rules, node: &dyn Node, earlier: Option<&dyn Node>, path: &Path, all: &mut Violations) {
    for found in [values::check(node, earlier), rules.validate(node)] {
        if !found.is_empty() {
            all.extend(found.into_iter().map(|violation| path.locate(violation)));
        }
    }
}

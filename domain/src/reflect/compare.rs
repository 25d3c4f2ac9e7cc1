use super::{Field, Node, Path, SlotKind};

/// Whether the domain can tell two states of one entity apart, in its own fields or below.
/// Pointers only narrow down where values are compared.
pub fn differs(before: &dyn Node, after: &dyn Node) -> bool {
    compare(before, after, Positions::Relative)
}

/// Like [`differs`], and also true when the same order is stored under other position numbers.
pub fn differs_as_stored(before: &dyn Node, after: &dyn Node) -> bool {
    compare(before, after, Positions::Exact)
}

#[derive(Clone, Copy, PartialEq)]
enum Positions {
    Relative,
    Exact,
}

fn compare(before: &dyn Node, after: &dyn Node, positions: Positions) -> bool {
    if std::ptr::addr_eq(before, after) {
        return false;
    }
    (0..after.entity_info().fields.len()).any(|field| {
        match (before.stored_field(field), after.stored_field(field)) {
            (Some(Field::Value(old)), Some(Field::Value(new))) => !old.equals(new),
            (Some(Field::Slot(old)), Some(Field::Slot(new))) => {
                let mut renumbered = false;
                let changed = new.changes(Some(old)).any(|members| match members {
                    (Some(old), Some(new)) => {
                        renumbered |= old.position != new.position;
                        compare(old.node, new.node, positions)
                    }
                    _ => true,
                });
                changed || (renumbered && (positions == Positions::Exact || !old.same_order(new)))
            }
            _ => true,
        }
    })
}

/// One place where two states of an aggregate differ.
pub enum Difference<'a> {
    /// The field with this index, in the two states of the entity that has it.
    Field(&'a dyn Node, &'a dyn Node, usize),
    Added(&'a dyn Node),
    Removed(&'a dyn Node),
    Reordered,
}

/// Calls `found` with the path of each difference, in the order of the fields.
pub fn differences<'a>(
    before: &'a dyn Node,
    after: &'a dyn Node,
    path: &Path,
    found: &mut dyn FnMut(String, Difference<'a>),
) {
    for (field, name) in after.entity_info().fields.iter().enumerate() {
        let own = || path.step(name, SlotKind::Single, after.any_id()).text();
        match (before.stored_field(field), after.stored_field(field)) {
            (Some(Field::Value(old)), Some(Field::Value(new))) if !old.equals(new) => {
                found(own(), Difference::Field(before, after, field))
            }
            (Some(Field::Slot(old)), Some(Field::Slot(new))) => {
                let mut same_members = true;
                for (was, is) in new.changes(Some(old)) {
                    let Some(member) = is.or(was) else { continue };
                    let path = path.step(name, new.kind(), member.id);
                    same_members &= was.is_some() && is.is_some();
                    match (was, is) {
                        (Some(was), Some(is)) => differences(was.node, is.node, &path, found),
                        (None, _) => found(path.text(), Difference::Added(member.node)),
                        (_, None) => found(path.text(), Difference::Removed(member.node)),
                    }
                }
                if same_members && !old.same_order(new) {
                    found(own(), Difference::Reordered);
                }
            }
            _ => {}
        }
    }
}

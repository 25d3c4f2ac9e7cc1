use super::{Field, Node};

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

//! What counts as a change.

use std::fmt;
use std::sync::Arc;

use super::{EntityInfo, Field, Node, Value};

/// What a store knows beyond `==`: that `1.5` and `1.50` are two texts, say.
pub trait Likeness: Send + Sync {
    /// Whether two equal values of this field are stored differently.
    fn tells_apart(&self, entity: &EntityInfo, field: usize, values: [&dyn Value; 2]) -> bool;
}

/// Decides whether a value has changed: by `==`, and by how its store keeps it. The default knows no store.
#[derive(Clone, Default)]
pub struct Equality(Option<Arc<dyn Likeness>>);

#[derive(Clone, Copy, PartialEq)]
enum Positions {
    Relative,
    Exact,
}

/// Whether `==` tells two states apart, or the same order is stored under other position numbers.
pub fn differs_as_stored(before: &dyn Node, after: &dyn Node) -> bool {
    Equality::default().compare(before, after, Positions::Exact)
}

impl Equality {
    pub fn new(likeness: Arc<dyn Likeness>) -> Self {
        Self(Some(likeness))
    }

    /// Whether two states of one entity differ, in its own fields or below. Pointers only narrow down where
    /// values are compared.
    pub fn differs(&self, before: &dyn Node, after: &dyn Node) -> bool {
        self.compare(before, after, Positions::Relative)
    }

    /// Whether two values of this field differ.
    pub fn field_differs(&self, entity: &EntityInfo, field: usize, values: [&dyn Value; 2]) -> bool {
        !values[0].equals(values[1]) || self.tells_apart(entity, field, values)
    }

    fn tells_apart(&self, entity: &EntityInfo, field: usize, values: [&dyn Value; 2]) -> bool {
        self.0.as_ref().is_some_and(|likeness| {
            let [one, other] = values.map(<dyn Value>::without_transient_fields);
            let values = one.as_deref().zip(other.as_deref()).map_or(values, Into::into);
            likeness.tells_apart(entity, field, values)
        })
    }

    fn compare(&self, before: &dyn Node, after: &dyn Node, positions: Positions) -> bool {
        if std::ptr::addr_eq(before, after) {
            return false;
        }
        // `equals` knows of transient fields once the outline has been made.
        after.value_outline();
        let info = after.entity_info();
        let is_unequal = |field| match (before.stored_field(field), after.stored_field(field)) {
            (Some(Field::Value(old)), Some(Field::Value(new))) => !old.equals(new),
            (Some(Field::Slot(old)), Some(Field::Slot(new))) => {
                let mut renumbered = false;
                let changed = new.changes(Some(old)).any(|members| match members {
                    (Some(old), Some(new)) => {
                        renumbered |= old.position != new.position;
                        self.compare(old.node, new.node, positions)
                    }
                    _ => true,
                });
                changed || (renumbered && (positions == Positions::Exact || !old.same_order(new)))
            }
            _ => true,
        };
        // The store is asked last, since it may have to encode the values.
        (0..info.fields.len()).any(is_unequal)
            || (self.0.is_some()
                && (0..info.fields.len()).any(|field| {
                    let values = before.value(field).zip(after.value(field));
                    values.is_some_and(|values| self.tells_apart(info, field, values.into()))
                }))
    }
}

impl fmt::Debug for Equality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Equality").finish_non_exhaustive()
    }
}

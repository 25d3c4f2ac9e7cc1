//! The unique constraints that an in-memory store has been told of.

use std::any::{Any, TypeId};
use std::sync::{PoisonError, RwLock};

use holdfast_domain::reflect::{EntityInfo, Expr, Node, Segment, Uuid, Value, path_text, values_at};
use holdfast_domain::spec::{Field, OptionalField, Spec};
use holdfast_domain::{Entity, Generated};

use crate::backend::Storage;
use crate::{Constraint, Error, Fault, Result};

/// A field of a `T`, or a tuple of up to four, for [`MemoryStore::unique`](super::MemoryStore::unique).
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a field of `{T}`, or a tuple of such",
    note = "write `Customer::fields().email`, or `(Seat::fields().row, Seat::fields().number)`"
)]
pub trait UniqueFields<T>: sealed::Parts<T> {}

impl<T, P: sealed::Parts<T>> UniqueFields<T> for P {}

mod sealed {
    pub trait Parts<T> {
        fn parts(self) -> Vec<super::Part>;
    }
}

pub struct Part {
    path: Vec<Segment>,
    equal: fn(&dyn Any, &dyn Any) -> bool,
}

impl<T, V: Value> sealed::Parts<T> for Field<T, V> {
    fn parts(self) -> Vec<Part> {
        let equal =
            |one: &dyn Any, other: &dyn Any| one.downcast_ref::<V>().is_some_and(|one| one.equals(other));
        vec![Part { path: self.into_path(), equal }]
    }
}

impl<T, V: Value> sealed::Parts<T> for OptionalField<T, V> {
    fn parts(self) -> Vec<Part> {
        Field::from(self).parts()
    }
}

macro_rules! tuples {
    ($(($($part:ident $index:tt),*)),*) => {$(
        impl<T, $($part: sealed::Parts<T>),*> sealed::Parts<T> for ($($part,)*) {
            fn parts(self) -> Vec<Part> {
                [$(self.$index.parts()),*].into_iter().flatten().collect()
            }
        }
    )*};
}

tuples!((A 0, B 1), (A 0, B 1, C 2), (A 0, B 1, C 2, D 3));

/// Which entities of a type are compared with each other.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Among {
    All,
    Siblings,
}

struct Key {
    entity: &'static EntityInfo,
    parts: Vec<Part>,
    among: Among,
    condition: Expr,
}

/// One entity's values under a key.
struct Entry<'a> {
    parent: Option<&'a dyn Node>,
    values: Vec<&'a dyn Any>,
}

#[derive(Default)]
pub(super) struct Keys(RwLock<Vec<Key>>);

impl Keys {
    pub fn add<T: Entity>(&self, fields: impl UniqueFields<T>, among: Among, condition: Spec<T>) {
        let key = Key { entity: T::INFO, parts: fields.parts(), among, condition: condition.into_expr().0 };
        self.0.write().unwrap_or_else(PoisonError::into_inner).push(key);
    }

    /// Fails if an entity of the `written` aggregates shares its values with any other, there or in the `rest`.
    pub fn check<'a>(
        &self,
        written: &[&'a dyn Node],
        rest: impl Iterator<Item = &'a dyn Node> + Clone,
    ) -> Result<()> {
        for key in self.0.read().unwrap_or_else(PoisonError::into_inner).iter() {
            let mut entries = Vec::new();
            for root in written {
                key.collect(*root, None, &mut entries)?;
            }
            let new = entries.len();
            for root in rest.clone().filter(|_| new > 0) {
                key.collect(root, None, &mut entries)?;
            }
            if (0..new)
                .any(|index| entries[index + 1..].iter().any(|other| key.collide(&entries[index], other)))
            {
                let fields = key.parts.iter().map(|part| path_text(&part.path));
                return Err(Error::UniqueViolation(Constraint::new(key.entity.name, fields)));
            }
        }
        Ok(())
    }
}

impl Key {
    fn collect<'a>(
        &self,
        node: &'a dyn Node,
        parent: Option<&'a dyn Node>,
        found: &mut Vec<Entry<'a>>,
    ) -> Result<()> {
        let unanswerable = |error| {
            let message = format!("a unique constraint of {} can test only its own fields", self.entity.name);
            Error::Configuration(Fault::new(message).caused_by(error))
        };
        if self.is_of(node) && self.condition.holds(node, None).map_err(unanswerable)? {
            // An absent value gives no entry, as NULL collides with nothing. A collection gives one for each item.
            let mut rows = vec![Vec::new()];
            for part in &self.parts {
                let values = values_at(node, &part.path);
                rows = rows
                    .iter()
                    .flat_map(|row| values.iter().map(move |value| [&row[..], &[*value]].concat()))
                    .collect();
            }
            found.extend(rows.into_iter().map(|values| Entry { parent, values }));
        }
        for member in node.slots().flat_map(|(_, slot)| slot.members()) {
            self.collect(member.node, Some(node), found)?;
        }
        Ok(())
    }

    fn is_of(&self, entity: &dyn Node) -> bool {
        (self.entity.type_id)() == (entity.entity_info().type_id)()
    }

    fn collide(&self, one: &Entry, other: &Entry) -> bool {
        let address = |entry: &Entry| entry.parent.map(|parent| std::ptr::from_ref(parent).addr());
        (self.among == Among::All || address(one) == address(other))
            && (self.parts.iter().zip(one.values.iter().zip(&other.values)))
                .all(|(part, (one, other))| (part.equal)(*one, *other))
    }
}

impl Storage for Keys {
    /// Keys that are made up are taken to be unique, and others if the store has been told so.
    fn has_unique_id(&self, _: &'static EntityInfo, entity: &dyn Node) -> bool {
        macro_rules! made_up {
            ($($key:ty),*) => { [TypeId::of::<Uuid>(), $(TypeId::of::<Generated<$key>>()),*] };
        }
        let id = entity.entity_info().fields[entity.entity_info().id_field];
        let is_of_id = |key: &Key| {
            key.is_of(entity)
                && key.among == Among::All
                && key.condition.is_always()
                && key.parts.iter().all(|part| path_text(&part.path) == id)
        };
        made_up!(i16, i32, i64, u16, u32, u64, Uuid).contains(&entity.any_id().key_type())
            || self.0.read().unwrap_or_else(PoisonError::into_inner).iter().any(is_of_id)
    }
}

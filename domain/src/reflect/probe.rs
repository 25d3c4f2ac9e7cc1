//! Lets generated code ask which traits a concrete type implements.
//!
//! `Probe::<T>::ITEM` resolves to the inherent item when `T` meets that impl's bounds, and to
//! `Absent`'s otherwise. So a rule runs because its trait is implemented, and a field holds children
//! because of its type, under any alias.

use std::any::Any;
use std::marker::PhantomData;
use std::ops::Deref;

use super::{
    AfterLoadFn, Field, FieldMut, Interest, Node, PayloadFn, PrepareFn, RemovalFn, Slot, ValidateFn, Value,
};
use crate::{AfterLoad, Id, Identified, PrepareForSave, SaveContext, Validate};

pub struct Probe<T>(PhantomData<T>);

pub trait Absent {
    const PREPARE: Option<PrepareFn> = None;
    const BEFORE_REMOVAL: Option<RemovalFn> = None;
    const VALIDATE: Option<ValidateFn> = None;
    const AFTER_LOAD: Option<AfterLoadFn> = None;
    const PAYLOAD: Option<PayloadFn> = None;

    fn field<V: Value>(value: &V) -> Field<'_> {
        Field::Value(value)
    }

    fn field_mut<V: Value>(value: &mut V) -> FieldMut<'_> {
        FieldMut::Value(value)
    }
}

impl<T> Absent for Probe<T> {}

impl<T: Slot> Probe<T> {
    pub fn field(slot: &T) -> Field<'_> {
        Field::Slot(slot)
    }

    pub fn field_mut(slot: &mut T) -> FieldMut<'_> {
        FieldMut::Slot(slot)
    }
}

impl<T: PrepareForSave + Node> Probe<T> {
    pub const PREPARE: Option<PrepareFn> = Some(|node, earlier, scope| {
        let [original, previous] = earlier.map(|state| (state? as &dyn Any).downcast_ref());
        let context = SaveContext { original, previous, scope: scope.clone(), as_stored: as_stored::<T> };
        (node as &mut dyn Any).downcast_mut::<T>().map_or(Ok(()), |entity| entity.prepare_for_save(&context))
    });

    pub const BEFORE_REMOVAL: Option<RemovalFn> = Some(|node, original, scope| {
        let original = (original as &dyn Any).downcast_ref();
        let context =
            SaveContext { original, previous: original, scope: scope.clone(), as_stored: as_stored::<T> };
        (node as &dyn Any).downcast_ref::<T>().map_or(Ok(()), |entity| entity.before_removal(&context))
    });
}

fn as_stored<T: Node>(entity: &T) -> Option<Box<T>> {
    entity.value_outline().fields_with(Interest::TRANSIENT).next()?;
    let mut copy = entity.shallow_copy();
    copy.reset_values();
    (copy as Box<dyn Any>).downcast().ok()
}

impl<T: Validate + Any> Probe<T> {
    pub const VALIDATE: Option<ValidateFn> = Some(|value, violations| {
        if let Some(value) = value.downcast_ref::<T>() {
            value.validate(violations);
        }
    });
}

impl<T: AfterLoad + Any> Probe<T> {
    pub const AFTER_LOAD: Option<AfterLoadFn> = Some(|entity| {
        if let Some(entity) = entity.downcast_mut::<T>() {
            entity.after_load();
        }
    });
}

#[cfg(feature = "serde")]
impl<T: serde::Serialize + Any> Probe<T> {
    pub const PAYLOAD: Option<PayloadFn> = Some(crate::event::payload::write::<T>);
}

/// The type of an `E`'s id field.
#[diagnostic::on_unimplemented(
    message = "the id of `{E}` must be an `Id<{E}>`, and this field is `{Self}`",
    label = "write `Id<Self>` here",
    note = "for a key of your own type, write `Id<Self>` and put `#[holdfast(key = YourType)]` on the struct"
)]
pub trait IdField<E: Identified> {
    fn as_id(&self) -> &Id<E>;
}

#[diagnostic::do_not_recommend]
impl<E: Identified> IdField<E> for Id<E> {
    fn as_id(&self) -> &Self {
        self
    }
}

#[diagnostic::do_not_recommend]
impl<E: Identified, P: Deref<Target: IdField<E> + 'static>> IdField<E> for P {
    fn as_id(&self) -> &Id<E> {
        (**self).as_id()
    }
}

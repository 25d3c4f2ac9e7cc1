//! What a mapping shows of an entity that its derive cannot see.
//!
//! `mapping!` leaves announcements in the program at link time. So a store that is given no mapping checks the
//! same values as one that is. Reading them runs no code of the user's.

use std::any::{Any, TypeId};

use super::{Outline, Step, Survey};

pub struct Announcement {
    pub entity: fn() -> TypeId,
    pub outline: fn() -> &'static Outline,
    pub survey: fn(&mut Survey),
}

inventory::collect!(Announcement);

pub(super) fn all() -> impl Iterator<Item = &'static Announcement> {
    inventory::iter::<Announcement>.into_iter()
}

/// A field of a variant of an enum that has no derive.
pub struct VariantField<T, P> {
    /// The variant and the field.
    pub name: &'static str,
    pub step: Step,
    pub get: fn(&T) -> Option<&P>,
    pub get_mut: fn(&mut T) -> Option<&mut P>,
}

pub(super) trait AnyVariantField: Send + Sync {
    fn name(&self) -> &'static str;
    fn get<'a>(&self, value: &'a dyn Any) -> Option<(Step, &'a dyn Any)>;
    fn get_mut<'a>(&self, value: &'a mut dyn Any) -> Option<&'a mut dyn Any>;
}

impl<T: Any, P: Any> AnyVariantField for VariantField<T, P> {
    fn name(&self) -> &'static str {
        self.name
    }

    fn get<'a>(&self, value: &'a dyn Any) -> Option<(Step, &'a dyn Any)> {
        Some((self.step, (self.get)(value.downcast_ref()?)?))
    }

    fn get_mut<'a>(&self, value: &'a mut dyn Any) -> Option<&'a mut dyn Any> {
        Some((self.get_mut)(value.downcast_mut()?)?)
    }
}

impl Survey {
    pub fn variant_field<T: Any, P: Any>(&mut self, field: VariantField<T, P>) {
        let kind = self.kind(TypeId::of::<T>());
        if kind.access.is_none() && kind.variant_fields.iter().all(|known| known.name() != field.name) {
            kind.parts.push(TypeId::of::<P>());
            kind.variant_fields.push(Box::new(field));
        }
    }

    /// The database fills this field, so what a new entity holds there only stands in.
    pub fn stand_in(&mut self, field: &'static str) {
        self.stand_ins.push(field);
    }
}

//! Finds out which traits the types inside a field implement.
//!
//! Generic code cannot ask that, so generated code takes the types one at a time, where they are known. A scout's
//! type holds the list of those that are left, as `(First, (Second, ()))`. Each `.rules().inside()` looks at the
//! first and replaces it with its parts. As with [`Probe`](super::Probe), a call finds the inherent method if the
//! type meets that impl's bounds, and [`Unremarkable`]'s otherwise. So aliases hide nothing.

use std::any::{Any, TypeId};
use std::marker::PhantomData;

use super::{Parts, Probe, Slot, Survey};
use crate::{AfterLoad, Validate};

pub struct Scout<'s, Types, Mode>(&'s mut Survey, PhantomData<(Types, Mode)>);

/// The mode in which a surprise is a compiler warning.
pub enum Warns {}

pub enum Quiet {}

/// Stands in the list where an entity was met.
pub struct Stray<Rest>(PhantomData<Rest>);

/// Stands in the list for the question whether `T` implements `AfterLoad`, which only derived types are asked.
pub struct Loads<T>(PhantomData<T>);

impl Survey {
    pub fn scout<T, Mode>(&mut self) -> Scout<'_, (T, ()), Mode> {
        Scout(self, PhantomData)
    }
}

impl<'s, Types, Mode> Scout<'s, Types, Mode> {
    fn next<Others>(self) -> Scout<'s, Others, Mode> {
        Scout(self.0, PhantomData)
    }
}

pub trait Unremarkable: Sized {
    type Next;

    fn unless_children(self) -> Self {
        self
    }

    fn rules(self) -> Self {
        self
    }

    fn inside(self) -> Self::Next;

    fn done(self) {}
}

impl<'s, T, Rest, Mode> Unremarkable for Scout<'s, (T, Rest), Mode> {
    type Next = Scout<'s, Rest, Mode>;

    fn inside(self) -> Self::Next {
        self.next()
    }
}

impl<'s, Rest, Mode> Unremarkable for Scout<'s, Stray<Rest>, Mode> {
    type Next = Scout<'s, Rest, Mode>;

    fn inside(self) -> Self::Next {
        self.next()
    }
}

impl<Mode> Unremarkable for Scout<'_, (), Mode> {
    type Next = Self;

    fn inside(self) -> Self {
        self
    }
}

impl<'s, T: Slot, Mode> Scout<'s, (T, ()), Mode> {
    pub fn unless_children(self) -> Scout<'s, (), Mode> {
        self.next()
    }
}

impl<T: Validate + Any, Rest, Mode> Scout<'_, (T, Rest), Mode> {
    pub fn rules(self) -> Self {
        self.0.kind(TypeId::of::<T>()).validate = Probe::<T>::VALIDATE;
        self
    }
}

impl<'s, T: Parts + Clone, Rest, Mode> Scout<'s, (T, Rest), Mode> {
    pub fn inside(self) -> Scout<'s, T::Then<Rest>, Mode> {
        self.0.add::<T>();
        self.next()
    }
}

impl<Rest> Scout<'_, Stray<Rest>, Warns> {
    #[deprecated(
        note = "this field holds an entity as a plain value, so its `PrepareForSave` does not run and \
                         its events are lost; keep it in `Children` or `Child`, directly in an entity, or mark \
                         the field `#[holdfast(as_value)]` if that is meant"
    )]
    pub fn rules(self) -> Self {
        self
    }
}

impl<T, Rest> Scout<'_, (T, Rest), Warns> {
    #[deprecated(
        note = "this field's type has more parts than the derive follows, so rules of the last ones may \
                         not run; spell out its aliases or give a part a `ValueObject` of its own, or mark the \
                         field `#[holdfast(as_value)]` if they have none"
    )]
    pub fn done(self) {}
}

impl<T> Clone for Loads<T> {
    fn clone(&self) -> Self {
        Self(PhantomData)
    }
}

impl<T: AfterLoad + Any> Parts for Loads<T> {
    type Then<Rest> = Rest;

    fn survey(survey: &mut Survey) -> Vec<TypeId> {
        survey.after_load::<T>(Probe::<T>::AFTER_LOAD);
        Vec::new()
    }
}

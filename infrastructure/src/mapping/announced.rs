//! What the mappings in a program show of types that have no derive.

use std::any::Any;
use std::marker::PhantomData;

use holdfast_domain::reflect::{Quiet, Scout, Step, Survey, VariantField};
use holdfast_domain::{Id, Identified, Restore};

use super::Convert;
use super::row_set::RowSet;

/// Carries a type that a mapping does not spell from an entity down to an enum's fields.
pub struct Of<T>(PhantomData<T>);

impl<T: Any> Of<T> {
    pub const TYPE: Self = Self(PhantomData);

    pub fn part<P>(&self, _: fn(&T) -> &P) -> Of<P> {
        Of(PhantomData)
    }

    pub fn memento(&self) -> Of<T::Memento>
    where
        T: Restore,
    {
        Of(PhantomData)
    }

    pub fn item(&self) -> Of<T::Item>
    where
        T: RowSet,
    {
        Of(PhantomData)
    }

    pub fn variant<P>(&self, _: fn(&T) -> Option<&P>) -> Of<P> {
        Of(PhantomData)
    }

    pub fn converted<C>(&self, _: impl Convert<T, C>) -> Of<C> {
        Of(PhantomData)
    }

    pub fn variant_field<P: Any>(
        &self,
        survey: &mut Survey,
        (name, step): (&'static str, Step),
        get: fn(&T) -> Option<&P>,
        get_mut: fn(&mut T) -> Option<&mut P>,
    ) -> Of<P> {
        survey.variant_field(VariantField { name, step, get, get_mut });
        Of(PhantomData)
    }

    pub fn scout<'s>(&self, survey: &'s mut Survey) -> Scout<'s, (T, ()), Quiet> {
        survey.scout()
    }
}

impl<T> Of<Option<T>> {
    pub fn present(&self) -> Of<T> {
        Of(PhantomData)
    }
}

impl<T: Identified> Of<Id<T>> {
    pub fn key(&self) -> Of<T::Key> {
        Of(PhantomData)
    }
}

//! Turning history on for a type.

use std::fmt::{self, Display};
use std::marker::PhantomData;
use std::sync::Arc;

use holdfast_domain::reflect::{EntityInfo, Value};
use holdfast_domain::spec::{Field, OptionalField};
use holdfast_domain::{Aggregate, Entity};

use crate::Rules;
use crate::backend::history::{Recorder, Treatment};

/// How the history of `A` is recorded, for [`Rules::history`].
///
/// ```
/// # use holdfast::{history::Recording, prelude::*};
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Account { id: Id<Account>, name: String, password_hash: String }
///
/// let field = Account::fields();
/// let recording = Recording::<Account>::new()
///     .without(field.password_hash, String::new())
///     .renamed(field.name, "login");
/// let rules = Rules::new().history(recording);
/// ```
#[must_use]
pub struct Recording<A> {
    recorder: Recorder,
    aggregate: PhantomData<fn() -> A>,
}

/// A handle on a field of a `T`, as [`Fields::fields`](holdfast_domain::spec::Fields::fields) gives them.
pub trait FieldOf<T>: sealed::Named {
    /// The field's type.
    type Value;
}

mod sealed {
    pub trait Named {
        fn name(&self) -> Option<&'static str>;
    }
}

impl<T, V> FieldOf<T> for Field<T, V> {
    type Value = V;
}

impl<T, V> FieldOf<T> for OptionalField<T, V> {
    type Value = Option<V>;
}

impl<T, V> sealed::Named for Field<T, V> {
    fn name(&self) -> Option<&'static str> {
        self.own_name()
    }
}

impl<T, V> sealed::Named for OptionalField<T, V> {
    fn name(&self) -> Option<&'static str> {
        self.own_name()
    }
}

impl<A: Aggregate> Recording<A> {
    /// Every stored field, of the root and of all below it.
    pub fn new() -> Self {
        Self { recorder: Recorder::new(A::INFO), aggregate: PhantomData }
    }

    /// Keeps a field of the root or of a child out of the history. Past states have `stand_in` there, and a revert
    /// leaves the field as it is.
    pub fn without<T: Entity, F: FieldOf<T, Value: Value>>(self, field: F, stand_in: F::Value) -> Self {
        self.treat::<T>(field.name(), Treatment::KeptOut(Box::new(stand_in)))
    }

    /// Gives the stand-in for a field in the states that were recorded before it was added. Without this it is `None`,
    /// its column's default, or zero.
    pub fn assuming<T: Entity, F: FieldOf<T, Value: Value>>(self, field: F, stand_in: F::Value) -> Self {
        self.treat::<T>(field.name(), Treatment::Assumed(Box::new(stand_in)))
    }

    /// Says what a field was called in earlier entries. That is needed only if its column has another name too.
    pub fn renamed<T: Entity>(self, field: impl FieldOf<T>, former: &'static str) -> Self {
        self.treat::<T>(field.name(), Treatment::Renamed(former))
    }

    /// Files the entries under this name and not the type's, for a type that was renamed or has a namesake.
    pub fn named(mut self, name: &'static str) -> Self {
        self.recorder.name = name;
        self
    }

    /// Lets the entries name an [`ActingUser`](crate::ActingUser) of this type. Text, UUIDs and integers need no such call.
    pub fn by<U: Display + 'static>(mut self) -> Self {
        self.recorder.accept_user::<U>();
        self
    }

    fn treat<T: Entity>(mut self, field: Option<&str>, treatment: Treatment) -> Self {
        self.recorder.treat(T::INFO, field, treatment);
        self
    }
}

impl<A: Aggregate> Default for Recording<A> {
    fn default() -> Self {
        Self::new()
    }
}

impl<A> fmt::Debug for Recording<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recording").field("name", &self.recorder.name).finish_non_exhaustive()
    }
}

impl Rules {
    /// Has every save of an `A` add an entry to its [history](crate::Store::history). The type needs a version.
    pub fn history<A: Aggregate>(mut self, recording: Recording<A>) -> Self {
        self.of_mut::<A>().recorder = Some(Arc::new(recording.recorder));
        self
    }

    #[doc(hidden)]
    pub fn recorder(&self, root: &EntityInfo) -> Option<&Arc<Recorder>> {
        self.of((root.type_id)())?.recorder.as_ref()
    }
}

//! A specification with an order.

use std::fmt;
use std::marker::PhantomData;

use super::expr::{AbsentAt, SortKey};
use super::{Field, Fields, Spec};
use crate::{Aggregate, Id};

/// One field to sort by, from [`Field::asc`](super::Field::asc) or [`Field::desc`](super::Field::desc).
///
/// A value is absent if it is `None`, or lies in a value object or a child that is not there. It counts as the
/// smallest unless [`absent_first`](Self::absent_first) or [`absent_last`](Self::absent_last) says otherwise.
///
/// ```
/// # use holdfast::prelude::*;
/// # #[derive(Clone, Debug, PartialEq, Aggregate)]
/// # struct Task { id: Id<Task>, due: Option<u32> }
/// let earliest = Query::<Task>::all().sort_by(|task| task.due.asc());
/// assert_eq!(earliest, Query::<Task>::all().sort_by(|task| task.due.asc().absent_first()));
/// assert_ne!(earliest, Query::<Task>::all().sort_by(|task| task.due.asc().absent_last()));
/// ```
#[derive(Debug)]
pub struct Sort<T> {
    key: SortKey,
    subject: PhantomData<fn(T)>,
}

impl<T> Sort<T> {
    pub(super) fn new(key: SortKey) -> Self {
        Self { key, subject: PhantomData }
    }

    /// Puts those that have no such value before all others, in either direction.
    #[must_use]
    pub fn absent_first(self) -> Self {
        Self::new(SortKey { absent: AbsentAt::First, ..self.key })
    }

    /// Puts those that have no such value after all others, in either direction.
    #[must_use]
    pub fn absent_last(self) -> Self {
        Self::new(SortKey { absent: AbsentAt::Last, ..self.key })
    }
}

/// Which aggregates to list, and in what order.
///
/// Ties are broken by the id, in the direction of the last sort field, so the order is always
/// complete and one index can serve it.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Task { id: Id<Task>, done: bool, due: Option<u32>, points: u32 }
///
/// let to_do = Task::query(|task| task.done.eq(false))
///     .sort_by(|task| task.due.asc().absent_last())
///     .sort_by(|task| task.points.desc());
/// assert!(to_do.spec().matches(&Task { id: Id::new(), done: false, due: None, points: 3 })?);
/// # Ok::<(), holdfast::spec::SpecError>(())
/// ```
#[must_use]
pub struct Query<A> {
    spec: Spec<A>,
    sort: Vec<SortKey>,
}

impl<A: Aggregate> Query<A> {
    /// Every aggregate, in id order.
    pub fn all() -> Self {
        Spec::always().into()
    }

    /// Sorts by a field, among the aggregates that earlier calls left tied.
    pub fn sort_by(mut self, pick: impl FnOnce(<A as Fields>::Fields) -> Sort<A>) -> Self {
        self.sort.push(pick(A::fields()).key);
        self
    }

    /// Which aggregates it asks for.
    pub fn spec(&self) -> &Spec<A> {
        &self.spec
    }

    #[doc(hidden)]
    pub fn without(self, ids: Vec<Id<A>>) -> Self {
        Self { spec: self.spec & !Field::id_of_root().is_in(ids), ..self }
    }

    #[doc(hidden)]
    pub fn into_parts(self) -> (Spec<A>, Vec<SortKey>) {
        (self.spec, self.sort)
    }
}

impl<A: Aggregate> From<Spec<A>> for Query<A> {
    fn from(spec: Spec<A>) -> Self {
        Self { spec, sort: Vec::new() }
    }
}

impl<A> Clone for Query<A> {
    fn clone(&self) -> Self {
        Self { spec: self.spec.clone(), sort: self.sort.clone() }
    }
}

impl<A> PartialEq for Query<A> {
    fn eq(&self, other: &Self) -> bool {
        self.spec == other.spec && self.sort == other.sort
    }
}

impl<A> fmt::Debug for Query<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Query").field("spec", &self.spec).field("sort", &self.sort).finish()
    }
}

//! Conditions on aggregates, in the domain's own terms.

mod collections;
mod evaluate;
#[doc(hidden)]
pub(crate) mod expr;
mod field;
pub(crate) mod fold;
mod query;

use std::fmt;
use std::marker::PhantomData;
use std::ops::{BitAnd, BitOr, Not};

pub use collections::Reference;
pub use evaluate::{Related, SpecError};
use expr::{Expr, MAX_NESTING, Predicate, Test};
pub use field::{Field, Fields, OptionalField};
pub use query::{Query, Sort};

/// A condition on a `T`. A store turns it into one SQL statement, and [`matches`](Self::matches)
/// gives the same answer in memory.
///
/// A specification is always true or false, never unknown: a test of a value that is absent is false,
/// and its negation is true. Combine specifications with `&`, `|` and `!`.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Order { id: Id<Order>, label: Option<String>, lines: Children<Line> }
///
/// #[derive(Clone, Debug, PartialEq, Entity)]
/// struct Line { id: Id<Line>, quantity: u32 }
///
/// let bulk = Order::spec(|order| order.lines.any(|line| line.quantity.ge(100_u32)));
/// let sample = Order::spec(|order| order.label.starts_with("sample"));
///
/// let order = Order { id: Id::new(), label: None, lines: [Line { id: Id::new(), quantity: 500 }].into() };
/// assert!((bulk & !sample).matches(&order)?);
/// # Ok::<(), holdfast::spec::SpecError>(())
/// ```
///
/// Two are equal if they were built alike, which lets a test check what a mock was given.
#[must_use]
pub struct Spec<T> {
    expr: Expr,
    nesting: usize,
    subject: PhantomData<fn(T)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Junction {
    All,
    Any,
}

impl<T> Spec<T> {
    /// True for every `T`.
    pub fn always() -> Self {
        Self::from_expr(Expr::All(Vec::new()), 1)
    }

    /// True for none.
    pub fn never() -> Self {
        Self::from_expr(Expr::Any(Vec::new()), 1)
    }

    /// True if each of them is, so also if there are none.
    ///
    /// ```
    /// # use holdfast::prelude::*;
    /// # #[derive(Clone, Debug, PartialEq, Aggregate)]
    /// # struct Room { id: Id<Room>, beds: i32, floor: i32 }
    /// // A search form, in which any box may be left empty.
    /// let (beds, floor) = (Some(2), None::<i32>);
    /// let field = Room::fields();
    /// let filled = [beds.map(|beds| field.beds.ge(beds)), floor.map(|floor| field.floor.eq(floor))];
    /// let wanted = Spec::all_of(filled.into_iter().flatten());
    /// assert!(wanted.matches(&Room { id: Id::new(), beds: 3, floor: 1 })?);
    /// # Ok::<(), holdfast::spec::SpecError>(())
    /// ```
    pub fn all_of(specs: impl IntoIterator<Item = Self>) -> Self {
        specs.into_iter().reduce(Self::and).unwrap_or_else(Self::always)
    }

    /// True if at least one of them is.
    pub fn any_of(specs: impl IntoIterator<Item = Self>) -> Self {
        specs.into_iter().reduce(Self::or).unwrap_or_else(Self::never)
    }

    /// Both. A chain of any length counts as one level of nesting.
    pub fn and(self, other: Self) -> Self {
        self.join(Junction::All, other)
    }

    /// Either. A chain of any length counts as one level of nesting.
    pub fn or(self, other: Self) -> Self {
        self.join(Junction::Any, other)
    }

    fn join(self, junction: Junction, other: Self) -> Self {
        let terms = |spec: Self| match (junction, spec.expr) {
            (Junction::All, Expr::All(terms)) | (Junction::Any, Expr::Any(terms)) => (terms, spec.nesting),
            (_, single) => (vec![single], spec.nesting + 1),
        };
        let ((mut terms, left), (more, right)) = (terms(self), terms(other));
        for term in more {
            // A long run of `a = 1 or a = 2` is a set, which engines handle at any size.
            match (junction, terms.last_mut(), term) {
                (Junction::Any, Some(Expr::Test(last)), Expr::Test(next)) if last.is_set_like(&next) => {
                    if let (Test::OneOf(values), Test::OneOf(more)) = (&mut last.test, next.test) {
                        values.extend(more);
                    }
                }
                (.., term) => terms.push(term),
            }
        }
        Self::from_expr(
            if junction == Junction::All { Expr::All(terms) } else { Expr::Any(terms) },
            left.max(right),
        )
    }

    /// What is nested past all reason is let go of here, since even dropping it would use up the stack.
    #[doc(hidden)]
    pub fn from_expr(expr: Expr, nesting: usize) -> Self {
        Self { expr: if nesting > MAX_NESTING { Expr::TooDeep } else { expr }, nesting, subject: PhantomData }
    }

    fn test(path: &[expr::Segment], test: Test, nesting: usize) -> Self {
        Self::from_expr(Expr::Test(Box::new(Predicate { path: path.to_vec(), test })), nesting)
    }

    #[doc(hidden)]
    pub fn into_expr(self) -> (Expr, usize) {
        (self.expr, self.nesting)
    }
}

impl<T> Not for Spec<T> {
    type Output = Self;

    fn not(self) -> Self {
        Self::from_expr(Expr::Not(Box::new(self.expr)), self.nesting + 1)
    }
}

impl<T> BitAnd for Spec<T> {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        self.and(other)
    }
}

impl<T> BitOr for Spec<T> {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        self.or(other)
    }
}

impl<T> Clone for Spec<T> {
    fn clone(&self) -> Self {
        Self::from_expr(self.expr.clone(), self.nesting)
    }
}

impl<T> PartialEq for Spec<T> {
    fn eq(&self, other: &Self) -> bool {
        self.expr == other.expr
    }
}

impl<T> fmt::Debug for Spec<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.expr.fmt(f)
    }
}

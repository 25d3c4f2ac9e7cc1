//! Read-only views of an aggregate.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

/// Counts an aggregate's saves, from 1. A change to any descendant moves it.
///
/// ```
/// use holdfast::Version;
///
/// let if_match = Version::new("2".parse()?);
/// assert!(if_match > Version::FIRST);
/// # Ok::<(), std::num::ParseIntError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Version(u64);

impl Version {
    /// The version that an aggregate's first save gives it.
    pub const FIRST: Self = Self(1);

    /// The version with this number, as in an `If-Match` header.
    pub const fn new(number: u64) -> Self {
        Self(number)
    }

    /// The number.
    pub const fn get(self) -> u64 {
        self.0
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// An aggregate as it was at one moment. Later edits and saves never show in it.
///
/// Taking or cloning one copies a pointer, whatever the aggregate's size. With the `serde` feature it
/// serializes as the aggregate does.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Counter { id: Id<Counter>, count: u32 }
///
/// let mut counter = holdfast::testing::loaded(Counter { id: Id::new(), count: 1 });
/// let before = counter.snapshot();
/// counter.count += 1;
/// assert_eq!((before.count(), counter.count()), (1, 2));
/// ```
#[derive(Debug, PartialEq)]
pub struct Snapshot<A> {
    root: Arc<A>,
    version: Option<Version>,
}

impl<A> Snapshot<A> {
    #[doc(hidden)]
    pub fn share(root: &Arc<A>, version: Option<Version>) -> Self {
        Self { root: Arc::clone(root), version }
    }

    /// The stored version: `None` before the first save, and for a schema with no version column.
    pub fn version(&self) -> Option<Version> {
        self.version
    }
}

impl<A> Clone for Snapshot<A> {
    fn clone(&self) -> Self {
        Self::share(&self.root, self.version)
    }
}

impl<A> Deref for Snapshot<A> {
    type Target = A;

    fn deref(&self) -> &A {
        &self.root
    }
}

#[cfg(feature = "serde")]
impl<A: serde::Serialize> serde::Serialize for Snapshot<A> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        A::serialize(self, serializer)
    }
}

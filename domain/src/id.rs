//! Typed identities.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use crate::reflect::{AnyId, EntityInfo, Lineage};
use crate::{Aggregate, Key, NewKey};

/// Something that an [`Id`] can point at.
///
/// The derives implement this. Implement it on a marker type to refer to rows that your domain does
/// not model:
///
/// ```
/// use holdfast::{Id, Identified};
///
/// enum Customer {}
/// impl Identified for Customer {
///     type Key = i32;
/// }
/// assert_eq!(Id::<Customer>::from_key(7).to_string(), "7");
/// ```
pub trait Identified: 'static {
    /// What the id holds: a UUID unless `#[holdfast(key = ..)]` says otherwise.
    type Key: Key;
}

/// The identity of a `T`. Ids of two types cannot be mixed up, whatever their keys are.
///
/// It is `Copy`, `Display`, `FromStr` and `AsRef<str>` when its key is.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Order { id: Id<Order> }
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// #[holdfast(key = String)]
/// struct Product { id: Id<Product> }
///
/// let order = Id::<Order>::new();
/// assert_eq!(order.to_string().parse(), Ok(order));
/// assert_eq!(Id::<Product>::from_key("LAMP").key(), "LAMP");
/// ```
pub struct Id<T: Identified>(pub(crate) Marked<T::Key>);

#[derive(Clone, Copy)]
pub(crate) struct Marked<K> {
    key: K,
    pub lineage: Lineage,
}

impl<T: Identified> Id<T> {
    /// A fresh id: a UUID v7, or a placeholder for a [`Generated`](crate::Generated) key.
    #[expect(clippy::new_without_default, reason = "a default that differs on each call would surprise")]
    pub fn new() -> Self
    where
        T::Key: NewKey,
    {
        Self::from_key(T::Key::new_key())
    }

    /// The id with this key.
    pub fn from_key(key: impl Into<T::Key>) -> Self {
        Self(Marked { key: key.into(), lineage: Lineage::NONE })
    }

    /// The key inside.
    pub fn key(&self) -> &T::Key {
        &self.0.key
    }

    /// Unwraps the key.
    pub fn into_key(self) -> T::Key {
        self.0.key
    }
}

impl<T: Identified> Clone for Id<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Identified<Key: Copy>> Copy for Id<T> {}

impl<T: Identified> PartialEq for Id<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0.key == other.0.key
    }
}

impl<T: Identified> Eq for Id<T> {}

impl<T: Identified> PartialOrd for Id<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T: Identified> Ord for Id<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.key.cmp(&other.0.key)
    }
}

impl<T: Identified> Hash for Id<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.key.hash(state);
    }
}

impl<T: Identified> fmt::Debug for Id<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.key.fmt(f)
    }
}

impl<T: Identified<Key: fmt::Display>> fmt::Display for Id<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0.key, f)
    }
}

impl<T: Identified<Key: AsRef<str>>> AsRef<str> for Id<T> {
    fn as_ref(&self) -> &str {
        self.0.key.as_ref()
    }
}

impl<T: Identified<Key: FromStr>> FromStr for Id<T> {
    type Err = <T::Key as FromStr>::Err;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse::<T::Key>().map(Self::from_key)
    }
}

#[cfg(feature = "serde")]
impl<T: Identified<Key: serde::Serialize>> serde::Serialize for Id<T> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        crate::event::payload::assigned_to(self).as_ref().unwrap_or(self).0.key.serialize(serializer)
    }
}

#[cfg(feature = "serde")]
impl<'de, T: Identified<Key: serde::Deserialize<'de>>> serde::Deserialize<'de> for Id<T> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::Key::deserialize(deserializer).map(Self::from_key)
    }
}

/// Names one aggregate of any type, as errors do. Displays as `Company 0194…`.
#[derive(Clone)]
pub struct AggregateRef {
    name: &'static str,
    id: std::sync::Arc<dyn AnyId>,
}

impl AggregateRef {
    #[doc(hidden)]
    pub fn erased(info: &EntityInfo, id: &dyn AnyId) -> Self {
        Self { name: info.name, id: id.shared() }
    }

    /// The aggregate's type, without its module path.
    pub fn type_name(&self) -> &'static str {
        self.name
    }

    /// The id, if the aggregate is an `A`.
    pub fn id<A: Aggregate>(&self) -> Option<&Id<A>> {
        self.id.downcast()
    }
}

impl<A: Aggregate> From<Id<A>> for AggregateRef {
    fn from(id: Id<A>) -> Self {
        Self::erased(A::INFO, &id)
    }
}

impl PartialEq for AggregateRef {
    fn eq(&self, other: &Self) -> bool {
        *self.id == *other.id
    }
}

impl Eq for AggregateRef {}

impl Hash for AggregateRef {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.id.hash(state);
    }
}

impl fmt::Display for AggregateRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", self.name, self.id)
    }
}

impl fmt::Debug for AggregateRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

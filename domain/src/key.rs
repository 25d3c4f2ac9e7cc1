//! What an [`Id`](crate::Id) can hold.

use std::fmt;
use std::hash::Hash;
use std::str::FromStr;
use std::sync::atomic::{AtomicU64, Ordering};

use uuid::Uuid;

/// A value that can identify an entity: a UUID, a number, a string, a newtype or a tuple of these.
///
/// Every type with the bounds below is a key. Error messages show keys in their `Debug` form.
pub trait Key: Clone + Ord + Hash + fmt::Debug + Send + Sync + 'static {}

impl<K: Clone + Ord + Hash + fmt::Debug + Send + Sync + 'static> Key for K {}

/// A key that [`Id::new`](crate::Id::new) can make up.
#[diagnostic::on_unimplemented(
    message = "`Id::new()` cannot make up a key of type `{Self}`",
    note = "use `Id::from_key(..)` for a natural key, or `Generated<{Self}>` for one that the database assigns"
)]
pub trait NewKey: Key {
    /// A key that no other entity has.
    fn new_key() -> Self;
}

impl NewKey for Uuid {
    fn new_key() -> Self {
        Self::now_v7()
    }
}

/// A key that the database assigns on insert.
///
/// Until then it is a placeholder that is unique in this process, so a new entity can be looked up
/// and referred to like any other. The save replaces the placeholder wherever the saved aggregates
/// hold it. Placeholders sort after assigned keys, in the order they were made.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// #[holdfast(key = Generated<i64>)]
/// struct Ticket { id: Id<Ticket> }
///
/// assert_eq!(Id::<Ticket>::new().key().get(), None);
/// assert_eq!(Id::<Ticket>::from_key(7).key().get(), Some(&7));
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Generated<K>(pub(crate) State<K>);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum State<K> {
    Assigned(K),
    Pending(Ticket),
}

/// Stands for a key that the database has yet to assign.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(u64);

impl Ticket {
    /// A ticket that no other key holds.
    pub fn next() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

impl<K> Generated<K> {
    /// The assigned key, or `None` before the entity's first save.
    pub fn get(&self) -> Option<&K> {
        match &self.0 {
            State::Assigned(key) => Some(key),
            State::Pending(_) => None,
        }
    }

    #[doc(hidden)]
    pub fn into_assigned(self) -> Result<K, Ticket> {
        match self.0 {
            State::Assigned(key) => Ok(key),
            State::Pending(ticket) => Err(ticket),
        }
    }
}

impl<K: Key> NewKey for Generated<K> {
    fn new_key() -> Self {
        Self(State::Pending(Ticket::next()))
    }
}

impl<K> From<K> for Generated<K> {
    fn from(key: K) -> Self {
        Self(State::Assigned(key))
    }
}

impl<K: FromStr> FromStr for Generated<K> {
    type Err = K::Err;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse::<K>().map(Self::from)
    }
}

impl<K: fmt::Debug> fmt::Debug for Generated<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            State::Assigned(key) => key.fmt(f),
            State::Pending(Ticket(number)) => write!(f, "new#{number}"),
        }
    }
}

impl<K: fmt::Display> fmt::Display for Generated<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            State::Assigned(key) => key.fmt(f),
            State::Pending(Ticket(number)) => write!(f, "new#{number}"),
        }
    }
}

/// A placeholder means nothing outside this process, so it serializes as `null`. In an event for the
/// outbox, its id is written with the assigned key.
#[cfg(feature = "serde")]
impl<K: serde::Serialize> serde::Serialize for Generated<K> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.get() {
            Some(key) => key.serialize(serializer),
            None if crate::event::payload::is_being_written() => {
                Err(serde::ser::Error::custom("it holds the id of a new entity that is not in this save"))
            }
            None => serializer.serialize_none(),
        }
    }
}

#[cfg(feature = "serde")]
impl<'de, K: serde::Deserialize<'de>> serde::Deserialize<'de> for Generated<K> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        K::deserialize(deserializer).map(Self::from)
    }
}

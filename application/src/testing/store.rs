//! The in-memory store, as tests hold it.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use holdfast_domain::spec::Spec;
use holdfast_domain::{DomainEvent, Entity};

use super::memory::Memory;
use super::unique::{Among, UniqueFields};
use crate::{Recorded, Rules, Store};

/// A [`Store`] for tests, which it dereferences to. It runs the real pipeline, versions, scopes and
/// specifications, and holds any aggregate with no mapping.
///
/// What only a schema can say is missing: limits of columns, foreign keys, read-only fields, and
/// the unique constraints that it has not been [told of](Self::unique). Its reports count roots, not rows. It replaces the
/// placeholders of generated keys, and drops digits below a microsecond, in fields and in their `Option`s,
/// collections, tuples and value objects, but not inside types with no derive. A value that is `==` to the stored
/// one is a change if its `Debug` form differs.
///
/// ```
/// # use holdfast::{prelude::*, testing::MemoryStore};
/// # #[derive(Clone, Debug, PartialEq, Aggregate)]
/// # struct Note { id: Id<Note>, text: String }
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// let store = MemoryStore::new();
/// let notes = store.repository();
/// store.conflict_on_next_save();
/// let note = retry(|| notes.add(Note { id: Id::new(), text: "hello".into() })).await?;
/// assert_eq!(notes.get(note.id()).await?.text(), "hello");
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct MemoryStore {
    store: Store,
    memory: Arc<Memory>,
}

impl MemoryStore {
    /// An empty store with no rules of its own.
    pub fn new() -> Self {
        Self::with_rules(Rules::new())
    }

    /// An empty store with the rules that the real one has.
    pub fn with_rules(rules: Rules) -> Self {
        let rules = Arc::new(rules);
        let memory = Arc::new(Memory::new(Arc::clone(&rules)));
        Self { store: Store::from_backend(memory.clone(), rules), memory }
    }

    /// Tells it that no two `T`s, roots or children, have the same values in these fields. A save that would leave
    /// two fails with [`Error::UniqueViolation`](crate::Error::UniqueViolation),
    /// which names the type as its table and the fields as its columns.
    /// As in SQL, an absent value collides with none, and soft-deleted entities count.
    ///
    /// ```
    /// # use holdfast::{Error, prelude::*, testing::MemoryStore};
    /// #[derive(Clone, Debug, PartialEq, Aggregate)]
    /// struct Customer { id: Id<Customer>, email: String }
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
    /// let customers = MemoryStore::new().unique(Customer::fields().email).repository();
    /// let ann = || Customer { id: Id::new(), email: "ann@example.com".into() };
    /// customers.add(ann()).await?;
    /// assert!(matches!(customers.add(ann()).await, Err(Error::UniqueViolation(_))));
    /// # Ok(()) }
    /// ```
    #[must_use]
    pub fn unique<T: Entity>(self, fields: impl UniqueFields<T>) -> Self {
        self.unique_where(fields, Spec::always())
    }

    /// Like [`unique`](Self::unique), among the entities that satisfy `condition`, as a partial index is.
    #[must_use]
    pub fn unique_where<T: Entity>(self, fields: impl UniqueFields<T>, condition: Spec<T>) -> Self {
        self.memory.keys.add(fields, Among::All, condition);
        self
    }

    /// Like [`unique`](Self::unique), among the children of one parent.
    #[must_use]
    pub fn unique_in_parent<T: Entity>(self, fields: impl UniqueFields<T>) -> Self {
        self.memory.keys.add(fields, Among::Siblings, Spec::always());
        self
    }

    /// Makes the next save that has something to write fail with [`Error::Conflict`](crate::Error::Conflict). Each call
    /// fails one more.
    pub fn conflict_on_next_save(&self) {
        self.memory.conflicts_to_come.fetch_add(1, Ordering::Relaxed);
    }

    /// The events of one type that successful saves have taken, oldest first.
    pub fn events<E: DomainEvent>(&self) -> Vec<Recorded<E>> {
        self.memory.events()
    }
}

impl Default for MemoryStore {
    fn default() -> Self {
        Self::new()
    }
}

impl Deref for MemoryStore {
    type Target = Store;

    fn deref(&self) -> &Store {
        &self.store
    }
}

impl From<MemoryStore> for Store {
    fn from(store: MemoryStore) -> Self {
        store.store
    }
}

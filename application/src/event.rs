//! What an event handler is given.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use holdfast_domain::reflect::{AnyId, Assigned, Pending};
use holdfast_domain::{AggregateRef, DomainEvent, EventId, Id, Identified, Version};

/// An event with where and when it happened. It dereferences to the event.
///
/// ```
/// # use holdfast::{prelude::*, testing::MemoryStore};
/// # #[derive(Clone, Debug, PartialEq, Aggregate)]
/// # struct Door { id: Id<Door>, events: Events }
/// #[derive(DomainEvent)]
/// #[holdfast(local)]
/// struct Opened { by: &'static str }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// let store = MemoryStore::with_rules(Rules::new().after_commit("log", async |event: Recorded<Opened>, _| {
///     println!("{} opened {}", event.by, event.aggregate());
///     Ok(())
/// }));
/// let mut door = Door { id: Id::new(), events: Events::new() };
/// door.events.record(Opened { by: "ann" });
/// store.repository().add(door).await?;
/// assert_eq!(store.events::<Opened>()[0].by, "ann");
/// # Ok(()) }
/// ```
pub struct Recorded<E> {
    event: Arc<E>,
    envelope: Envelope,
}

#[derive(Clone)]
pub(crate) struct Envelope {
    pub pending: Pending,
    pub aggregate: AggregateRef,
    pub version: Option<Version>,
    pub occurred_at: DateTime<Utc>,
    /// `None` until the save is written.
    pub assigned: Option<Arc<Assigned>>,
}

impl Envelope {
    pub fn open<E: DomainEvent>(&self) -> Option<Recorded<E>> {
        let event = Arc::clone(&self.pending.event).downcast().ok()?;
        Some(Recorded { event, envelope: self.clone() })
    }
}

impl<E> Recorded<E> {
    /// The id that it also has in the outbox.
    pub fn event_id(&self) -> EventId {
        self.envelope.pending.id
    }

    /// The aggregate in which it was recorded, by the root or by a child.
    pub fn aggregate(&self) -> &AggregateRef {
        &self.envelope.aggregate
    }

    /// The aggregate's version: as it was loaded inside the save, and as it was saved after the commit.
    pub fn aggregate_version(&self) -> Option<Version> {
        self.envelope.version
    }

    /// The time of the save.
    pub fn occurred_at(&self) -> DateTime<Utc> {
        self.envelope.occurred_at
    }

    /// As [`SaveReport::stored_id`](crate::SaveReport::stored_id), for an id in the event that was a
    /// placeholder when it was recorded. Inside the save every id comes back as it is.
    pub fn stored_id<T: Identified>(&self, id: Id<T>) -> Id<T> {
        stored_id(self.envelope.assigned.as_deref(), id)
    }
}

pub(crate) fn stored_id<T: Identified>(assigned: Option<&Assigned>, id: Id<T>) -> Id<T> {
    assigned.and_then(|assigned| assigned.get(&id as &dyn AnyId)?.downcast().cloned()).unwrap_or(id)
}

impl<E> Deref for Recorded<E> {
    type Target = E;

    fn deref(&self) -> &E {
        &self.event
    }
}

impl<E> Clone for Recorded<E> {
    fn clone(&self) -> Self {
        Self { event: Arc::clone(&self.event), envelope: self.envelope.clone() }
    }
}

impl<E: fmt::Debug> fmt::Debug for Recorded<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorded")
            .field("event", &self.event)
            .field("aggregate", self.aggregate())
            .finish_non_exhaustive()
    }
}

/// Text that goes with every event of a save into the outbox, such as a correlation id. Attach it
/// with [`Store::with`](crate::Store::with).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct EventHeaders(BTreeMap<String, String>);

impl EventHeaders {
    /// No headers.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a header, or replaces the one of that name.
    #[must_use]
    pub fn with(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.0.insert(name.into(), value.into());
        self
    }

    /// The value of a header.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// Each name with its value, in the order of the names.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }
}

impl<N: Into<String>, V: Into<String>> FromIterator<(N, V)> for EventHeaders {
    fn from_iter<I: IntoIterator<Item = (N, V)>>(headers: I) -> Self {
        headers.into_iter().fold(Self::new(), |all, (name, value)| all.with(name, value))
    }
}

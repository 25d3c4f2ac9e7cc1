//! What entities record about what happened to them.

#[cfg(feature = "serde")]
pub(crate) mod payload;

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use uuid::Uuid;

use crate::Entity;
use crate::reflect::{EventInfo, Node, Pending, events};

/// Something that happened in the domain. Derive it.
#[diagnostic::on_unimplemented(message = "`{Self}` is not an event", note = "add `#[derive(DomainEvent)]`")]
pub trait DomainEvent: Any + Send + Sync {
    /// What it is called outside this program: the type's name, unless `#[holdfast(name = "..")]`
    /// gives another.
    const NAME: &'static str = Self::INFO.name;

    #[doc(hidden)]
    const INFO: &'static EventInfo;
}

/// The events that an entity has recorded since it was last saved.
///
/// A field of this type is neither stored nor exposed, and any two are equal. A successful save takes
/// the events out, and a failed one leaves them for the next try. Those of a child that is taken out of
/// its collection stay with the collection, and are lost only if the field itself is overwritten.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Door { id: Id<Door>, open: bool, events: Events }
///
/// #[derive(DomainEvent)]
/// #[holdfast(name = "door.opened")]
/// struct Opened;
///
/// impl Door {
///     fn push(&mut self) {
///         self.open = true;
///         self.events.record(Opened);
///     }
/// }
/// assert_eq!(Opened::NAME, "door.opened");
/// ```
#[derive(Clone, Default)]
pub struct Events(pub(crate) Vec<Pending>);

impl Events {
    /// None so far.
    pub const fn new() -> Self {
        Self(Vec::new())
    }

    /// Adds an event, and gives it the id that it keeps through any number of failed saves.
    pub fn record<E: DomainEvent>(&mut self, event: E) {
        self.0.push(Pending { id: EventId(Uuid::now_v7()), info: E::INFO, event: Arc::new(event) });
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Keeps the events of an entity that is dropped from its parent.
    pub(crate) fn adopt(&mut self, departing: &dyn Node) {
        events::gather(departing, None, &mut self.0);
    }

    /// Takes over the events of an entity that leaves its parent, and returns it without them.
    pub(crate) fn release<T: Entity>(&mut self, departing: Arc<T>) -> T {
        let (mut departing, held) = (Arc::unwrap_or_clone(departing), self.0.len());
        self.adopt(&departing);
        if self.0.len() > held {
            events::clear_events(&mut departing, None);
        }
        departing
    }
}

impl PartialEq for Events {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Events {}

impl fmt::Debug for Events {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.iter().map(|pending| pending.info.name)).finish()
    }
}

/// Tells one event from every other, also from a second delivery of itself. It is a UUID v7.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EventId(Uuid);

impl EventId {
    /// The UUID inside.
    pub fn as_uuid(&self) -> &Uuid {
        &self.0
    }
}

impl From<Uuid> for EventId {
    fn from(id: Uuid) -> Self {
        Self(id)
    }
}

impl fmt::Display for EventId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::str::FromStr for EventId {
    type Err = uuid::Error;

    fn from_str(text: &str) -> Result<Self, uuid::Error> {
        text.parse().map(Self)
    }
}

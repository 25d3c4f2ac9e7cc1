//! An event as the outbox holds it.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;

use chrono::{DateTime, Utc};
use holdfast_application::EventHeaders;
use holdfast_domain::{DomainEvent, EventId, Version};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;
use uuid::Uuid;

/// A stored event. It serializes as a JSON object with a member for each getter, which is the body of a
/// NATS message, and deserializes from one.
#[derive(Clone)]
pub struct OutboxEvent {
    pub(super) id: EventId,
    pub(super) event_type: String,
    pub(super) aggregate_type: String,
    pub(super) aggregate_id: String,
    pub(super) aggregate_version: Option<Version>,
    pub(super) occurred_at: DateTime<Utc>,
    pub(super) headers: EventHeaders,
    pub(super) payload: Box<RawValue>,
}

impl OutboxEvent {
    /// The same in every delivery, so a receiver can drop repeats by it.
    pub fn id(&self) -> EventId {
        self.id
    }

    /// Its [`DomainEvent::NAME`].
    pub fn event_type(&self) -> &str {
        &self.event_type
    }

    /// The name of the root's type, without its module path.
    pub fn aggregate_type(&self) -> &str {
        &self.aggregate_type
    }

    /// The root's stored key as text. A key of several columns is a JSON array of their texts.
    pub fn aggregate_id(&self) -> &str {
        &self.aggregate_id
    }

    /// The version that the save left, or one past the last for a removal. `None` for a schema with no
    /// version column.
    pub fn aggregate_version(&self) -> Option<Version> {
        self.aggregate_version
    }

    /// The time of the save.
    pub fn occurred_at(&self) -> DateTime<Utc> {
        self.occurred_at
    }

    /// Those that were attached to the store that saved it.
    pub fn headers(&self) -> &EventHeaders {
        &self.headers
    }

    /// The event as JSON.
    pub fn payload(&self) -> &str {
        self.payload.get()
    }

    /// The event, if it has `E`'s name.
    ///
    /// # Errors
    /// If it has that name and the payload is not an `E`.
    pub fn decode<E: DomainEvent + DeserializeOwned>(&self) -> serde_json::Result<Option<E>> {
        (self.event_type == E::NAME).then(|| serde_json::from_str(self.payload())).transpose()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    id: Uuid,
    event_type: Cow<'a, str>,
    aggregate_type: Cow<'a, str>,
    aggregate_id: Cow<'a, str>,
    aggregate_version: Option<u64>,
    occurred_at: DateTime<Utc>,
    headers: BTreeMap<Cow<'a, str>, Cow<'a, str>>,
    payload: Cow<'a, RawValue>,
}

impl Serialize for OutboxEvent {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let wire = Wire {
            id: *self.id.as_uuid(),
            event_type: self.event_type().into(),
            aggregate_type: self.aggregate_type().into(),
            aggregate_id: self.aggregate_id().into(),
            aggregate_version: self.aggregate_version.map(Version::get),
            occurred_at: self.occurred_at,
            headers: self.headers.iter().map(|(name, value)| (name.into(), value.into())).collect(),
            payload: Cow::Borrowed(&self.payload),
        };
        wire.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for OutboxEvent {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let wire = Wire::deserialize(deserializer)?;
        Ok(Self {
            id: wire.id.into(),
            event_type: wire.event_type.into(),
            aggregate_type: wire.aggregate_type.into(),
            aggregate_id: wire.aggregate_id.into(),
            aggregate_version: wire.aggregate_version.map(Version::new),
            occurred_at: wire.occurred_at,
            headers: wire.headers.into_iter().collect(),
            payload: wire.payload.into_owned(),
        })
    }
}

/// Leaves out the payload and the headers, so that it can be logged.
impl fmt::Debug for OutboxEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OutboxEvent")
            .field("id", &self.id)
            .field("event_type", &self.event_type)
            .finish_non_exhaustive()
    }
}

/// An event that ran out of tries.
#[derive(Clone, Debug)]
pub struct ParkedEvent {
    pub(super) id: EventId,
    pub(super) event: Option<OutboxEvent>,
    pub(super) attempts: u32,
    pub(super) last_error: String,
}

impl ParkedEvent {
    /// The id to requeue or skip it by.
    pub fn id(&self) -> EventId {
        self.id
    }

    /// The event, unless its row has been damaged, as its error then says.
    pub fn event(&self) -> Option<&OutboxEvent> {
        self.event.as_ref()
    }

    /// How many tries failed.
    pub fn attempts(&self) -> u32 {
        self.attempts
    }

    /// The first 1,000 characters of the publisher's last error.
    pub fn last_error(&self) -> &str {
        &self.last_error
    }
}

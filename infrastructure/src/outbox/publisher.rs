//! What a relay hands events to.

use std::borrow::Cow;
use std::sync::Arc;

use super::OutboxEvent;
use super::telemetry::SYSTEM;

/// Where a [`Relay`](super::Relay) sends events.
pub trait Publisher: Send + Sync + 'static {
    /// Returns `Ok` only once the event is safely with its receiver. It may be given an event again, and
    /// events of several aggregates at a time.
    ///
    /// # Errors
    /// The relay tries again later, and keeps the error's text with the event. A panic counts as an error.
    fn publish(&self, event: &OutboxEvent) -> impl Future<Output = anyhow::Result<()>> + Send;

    /// OpenTelemetry's `messaging.system` for its spans, such as `kafka`: `holdfast` unless overridden.
    fn messaging_system(&self) -> &str {
        SYSTEM
    }

    /// OpenTelemetry's `messaging.destination.name`, which is the topic or queue that the event goes to:
    /// the event's name unless overridden.
    fn messaging_destination<'a>(&'a self, event: &'a OutboxEvent) -> Cow<'a, str> {
        event.event_type().into()
    }
}

impl<P: Publisher> Publisher for Arc<P> {
    fn publish(&self, event: &OutboxEvent) -> impl Future<Output = anyhow::Result<()>> + Send {
        P::publish(self, event)
    }

    fn messaging_system(&self) -> &str {
        P::messaging_system(self)
    }

    fn messaging_destination<'a>(&'a self, event: &'a OutboxEvent) -> Cow<'a, str> {
        P::messaging_destination(self, event)
    }
}

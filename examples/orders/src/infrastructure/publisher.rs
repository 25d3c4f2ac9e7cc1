use holdfast::outbox::{OutboxEvent, Publisher};

/// Delivers events to the log. Put your broker in its place, such as Holdfast's `NatsPublisher`.
#[derive(Clone, Copy, Debug)]
pub struct LogPublisher;

impl Publisher for LogPublisher {
    async fn publish(&self, event: &OutboxEvent) -> anyhow::Result<()> {
        // The payload holds row values, which stay out of logs.
        tracing::info!(event = %event.id(), order = event.aggregate_id(), "published an event");
        Ok(())
    }
}

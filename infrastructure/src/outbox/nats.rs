use async_nats::header::NATS_MESSAGE_ID;
use async_nats::{HeaderMap, HeaderName, HeaderValue, jetstream};
use holdfast_application::{Error, Fault, Result};

use super::{OutboxEvent, Publisher};

/// A [`Publisher`] for NATS JetStream. It waits for the stream's acknowledgement, and sends the event's id
/// as `Nats-Msg-Id`, so the stream drops a repeat that falls in its duplicate window.
///
/// The subject is the prefix, a dot and the event's name, and a stream of yours must cover it. The body is
/// the [`OutboxEvent`] as JSON. Its headers are also sent as the message's, except those that NATS cannot
/// carry unchanged or would take as an instruction (`Nats-..`).
#[derive(Clone, Debug)]
pub struct NatsPublisher {
    jetstream: jetstream::Context,
    prefix: String,
}

impl NatsPublisher {
    /// Publishes under `prefix`, such as `shop.events`.
    ///
    /// # Errors
    /// [`Error::Configuration`] if the prefix is empty, or has a space or a wildcard.
    pub fn new(jetstream: jetstream::Context, prefix: impl Into<String>) -> Result<Self> {
        let prefix = prefix.into();
        if !is_literal_subject(&prefix) {
            let message = format!(
                "{prefix:?} is no subject prefix; use words with dots between, and no space, `*` or `>`"
            );
            return Err(Error::Configuration(Fault::new(message)));
        }
        Ok(Self { jetstream, prefix })
    }
}

impl Publisher for NatsPublisher {
    async fn publish(&self, event: &OutboxEvent) -> anyhow::Result<()> {
        anyhow::ensure!(
            is_literal_subject(event.event_type()),
            "the event's name cannot be part of a subject"
        );
        let mut headers = HeaderMap::new();
        for (name, value) in event.headers().iter().filter(|(name, value)| is_plain_header(name, value)) {
            headers.insert(name.parse::<HeaderName>()?, value.parse::<HeaderValue>()?);
        }
        headers.insert(NATS_MESSAGE_ID, event.id().to_string());
        let subject = format!("{}.{}", self.prefix, event.event_type());
        let body = serde_json::to_vec(event)?;
        self.jetstream.publish_with_headers(subject, headers, body.into()).await?.await?;
        Ok(())
    }
}

fn is_literal_subject(subject: &str) -> bool {
    let is_plain = |letter: char| !(letter.is_whitespace() || letter.is_control() || "*>".contains(letter));
    subject.split('.').all(|word| !word.is_empty() && word.chars().all(is_plain))
}

fn is_plain_header(name: &str, value: &str) -> bool {
    let is_word =
        !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    // The server looks for its own headers by searching the whole block.
    let is_reserved = [name, value].iter().any(|text| text.to_ascii_lowercase().contains("nats-"));
    is_word && !is_reserved && value.trim() == value && !value.contains(char::is_control)
}

use std::borrow::Cow;

use async_nats::header::NATS_MESSAGE_ID;
use async_nats::{HeaderMap, HeaderName, HeaderValue, jetstream};
use holdfast_application::{Error, Fault, Result};

use super::{OutboxEvent, Publisher};

/// The most that JetStream stores of a message's headers, in bytes.
const HEADER_BLOCK: usize = u16::MAX as usize;

/// What a block of headers takes beside their lines.
const HEADER_FRAME: &str = "NATS/1.0\r\n\r\n";

/// A [`Publisher`] for NATS JetStream. It waits for the stream's acknowledgement, and sends the event's id
/// as `Nats-Msg-Id`, so the stream drops a repeat that falls in its duplicate window.
///
/// The subject is the prefix, a dot and the event's name, and a stream of yours must cover it. The body is
/// the [`OutboxEvent`] as JSON, with all of its headers. They are also sent as the message's, except those
/// that NATS cannot carry unchanged, would take as an instruction (`Nats-..`) or has no room for.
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
        let (body, id) = (serde_json::to_vec(event)?, event.id().to_string());
        let room = self.jetstream.client().max_payload().saturating_sub(body.len()).min(HEADER_BLOCK);
        let mut room = room.saturating_sub(HEADER_FRAME.len() + line_length(("Nats-Msg-Id", &id)));

        let mut plain =
            Vec::from_iter(event.headers().iter().filter(|(name, value)| is_plain_header(name, value)));
        // The short ones go first, so that a long one cannot crowd out a trace's id.
        plain.sort_by_key(|header| line_length(*header));
        let mut headers = HeaderMap::new();
        for (name, value) in plain {
            let Some(rest) = room.checked_sub(line_length((name, value))) else { break };
            room = rest;
            headers.insert(name.parse::<HeaderName>()?, value.parse::<HeaderValue>()?);
        }
        headers.insert(NATS_MESSAGE_ID, id);
        let subject = self.messaging_destination(event).into_owned();
        self.jetstream.publish_with_headers(subject, headers, body.into()).await?.await?;
        Ok(())
    }

    fn messaging_system(&self) -> &str {
        "nats"
    }

    fn messaging_destination<'a>(&'a self, event: &'a OutboxEvent) -> Cow<'a, str> {
        format!("{}.{}", self.prefix, event.event_type()).into()
    }
}

fn line_length((name, value): (&str, &str)) -> usize {
    name.len() + ": ".len() + value.len() + "\r\n".len()
}

fn is_literal_subject(subject: &str) -> bool {
    let is_plain = |letter: char| !(letter.is_whitespace() || letter.is_control() || "*>".contains(letter));
    subject.split('.').all(|word| !word.is_empty() && word.chars().all(is_plain))
}

fn is_plain_header(name: &str, value: &str) -> bool {
    let is_word =
        !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    // The server looks for its own headers, such as `Nats-Rollup`, by searching the whole block.
    let has_instruction = |text: &str| {
        text.split("Nats-").skip(1).any(|rest| rest.starts_with(|letter: char| letter.is_ascii_uppercase()))
    };
    let is_reserved =
        name.to_ascii_lowercase().starts_with("nats-") || has_instruction(name) || has_instruction(value);
    is_word && !is_reserved && value.trim() == value && !value.contains(char::is_control)
}

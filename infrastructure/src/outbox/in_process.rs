use std::fmt;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use holdfast_domain::DomainEvent;
use serde::de::DeserializeOwned;

use super::{OutboxEvent, Publisher};

type Handler =
    Box<dyn Fn(&OutboxEvent) -> anyhow::Result<Option<BoxFuture<'static, anyhow::Result<()>>>> + Send + Sync>;

/// A [`Publisher`] that calls handlers in this process. Unlike after-commit handlers, they are retried
/// and survive a crash.
///
/// An event's handlers run in the order they were added, and all run again if one fails. An event with no
/// handler counts as delivered, so every relay of one outbox needs the same handlers.
#[derive(Default)]
#[must_use]
pub struct InProcess {
    handlers: Vec<Handler>,
}

impl InProcess {
    /// No handlers.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a handler for events of one type. It is given the event, and the same as it is stored.
    pub fn on<E, F>(
        mut self,
        handler: impl FnOnce(E, OutboxEvent) -> F + Clone + Send + Sync + 'static,
    ) -> Self
    where
        E: DomainEvent + DeserializeOwned,
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        self.handlers.push(Box::new(move |stored| {
            Ok(stored.decode()?.map(|event| handler.clone()(event, stored.clone()).boxed()))
        }));
        self
    }
}

impl Publisher for InProcess {
    async fn publish(&self, event: &OutboxEvent) -> anyhow::Result<()> {
        for handler in &self.handlers {
            if let Some(running) = handler(event)? {
                running.await?;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for InProcess {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InProcess").field("handlers", &self.handlers.len()).finish()
    }
}

//! One batch: claiming its heads, publishing their events and recording what became of them.
//!
//! Any event of a batch that a relay died with may be the one that killed it. So each of them is then
//! published with nothing else under way, and only a death at such a time counts against an event.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::anyhow;
use futures_util::{FutureExt, StreamExt, stream};
use holdfast_application::{Result, Retry};
use tokio::time::{Instant, timeout};
use tracing::{Instrument, Span};

use super::{Relay, RelayReport};
use crate::driver::Session;
use crate::outbox::claim::{CONCURRENCY, Claim, Failure, Verdicts};
use crate::outbox::heads::Head;
use crate::outbox::search::Search;
use crate::outbox::table::Row;
use crate::outbox::{Publisher, telemetry, token};

pub(super) struct Batch<'a, P> {
    pub relay: &'a Relay<P>,
    pub session: &'a Session<'a>,
    pub heads: &'a [Head],
    pub stopping: &'a AtomicBool,
}

/// How far one aggregate's events got.
struct Outcome<'a> {
    events: &'a [Row],
    published: usize,
    /// Of the event after those.
    error: Option<anyhow::Error>,
}

impl<P: Publisher> Batch<'_, P> {
    pub async fn run(&self, search: &mut Search) -> Result<RelayReport> {
        let span = telemetry::batch_span(self.session.can().system);
        let claim = Claim::new(self.session, self.heads, self.relay.batch_size);
        let done = match self.heads {
            [head] if self.is_out_of_tries(head) => {
                self.park(&claim, head, &span).instrument(span.clone()).await
            }
            _ => self.deliver(&claim, search, &span).instrument(span.clone()).await,
        };
        telemetry::end_batch(&span, done.as_ref().copied().unwrap_or_default(), self.session.statements());
        done.inspect_err(|error| telemetry::fail(&span, error.name()))
    }

    fn is_out_of_tries(&self, head: &Head) -> bool {
        let deaths = head.deaths();
        deaths == token::MOST || (deaths > 0 && head.attempts.saturating_add(deaths) >= self.relay.attempts)
    }

    async fn park(&self, claim: &Claim<'_>, head: &Head, span: &Span) -> Result<RelayReport> {
        telemetry::count(span, "messaging.batch.message_count", 1);
        let Some((id, event_type)) = Retry::new().run(|| claim.park(head)).await? else {
            return Ok(RelayReport::default());
        };
        telemetry::log_failure(&id, &event_type, head.attempts.saturating_add(head.deaths()), true);
        Ok(RelayReport { delivered: 0, failed: head.deaths().into(), parked: 1 })
    }

    async fn deliver(&self, claim: &Claim<'_>, search: &mut Search, span: &Span) -> Result<RelayReport> {
        let lease = self.relay.lease;
        let taken = Retry::new().run(|| claim.take(lease)).await?;
        let streams = Retry::new().run(|| claim.read(&taken)).await?;
        telemetry::count(span, "messaging.batch.message_count", streams.iter().map(Vec::len).sum::<usize>());

        let started = Instant::now();
        // A third of the lease to start publications in, a third for the last, and a third to record them.
        let may_start = || !self.stopping.load(Ordering::Relaxed) && started.elapsed() < lease / 3;
        let running: Vec<_> =
            streams.iter().map(|events| self.publish_in_order(events, &may_start)).collect();
        let outcomes: Vec<_> = stream::iter(running).buffer_unordered(CONCURRENCY).collect().await;

        let verdicts = self.judge(&outcomes);
        if !outcomes.is_empty() {
            Retry::new().run(|| claim.record(&verdicts)).await?;
        }
        for Failure { event, attempts, pause, .. } in &verdicts.failed {
            telemetry::log_failure(&event.id, &event.event_type, *attempts, pause.is_none());
        }
        let last_delivered = outcomes.iter().filter_map(|outcome| outcome.events[..outcome.published].last());
        let last_delivered: HashMap<_, _> = last_delivered.map(|row| (row.stream, row.seq)).collect();
        for head in self.heads {
            search.advance(head, last_delivered.get(&head.stream).copied());
        }
        Ok(RelayReport {
            delivered: verdicts.delivered.len() as u64,
            failed: verdicts.failed.len() as u64,
            parked: verdicts.failed.iter().filter(|failure| failure.pause.is_none()).count() as u64,
        })
    }

    async fn publish_in_order<'e>(
        &self,
        events: &'e [Row],
        may_start: &(impl Fn() -> bool + Sync),
    ) -> Outcome<'e> {
        let mut outcome = Outcome { events, published: 0, error: None };
        for row in events.iter().take_while(|_| may_start()) {
            outcome.error = self.publish(row).await.err();
            if outcome.error.is_some() {
                break;
            }
            outcome.published += 1;
        }
        outcome
    }

    async fn publish(&self, row: &Row) -> anyhow::Result<()> {
        let (publisher, patience, event) = (&self.relay.publisher, self.relay.lease / 3, row.event());
        let named = catch_unwind(AssertUnwindSafe(|| {
            let destination = event.as_ref().map(|event| publisher.messaging_destination(event));
            let destination = destination.as_deref().unwrap_or(&row.event_type);
            telemetry::publication_span(row, publisher.messaging_system(), destination)
        }));
        // A panic over a span's name is no reason to hold an event back.
        let span =
            named.unwrap_or_else(|_| telemetry::publication_span(row, telemetry::SYSTEM, &row.event_type));
        let publication = AssertUnwindSafe(async { publisher.publish(&event?).await }).catch_unwind();
        let (kind, error) = match timeout(patience, publication).instrument(span.clone()).await {
            Ok(Ok(Ok(()))) => return Ok(()),
            Ok(Ok(Err(error))) => ("Publisher", error),
            Ok(Err(_)) => ("Panic", anyhow!("the publisher panicked")),
            Err(_) => ("Timeout", anyhow!("the publisher gave no answer in {patience:?}")),
        };
        telemetry::fail(&span, kind);
        Err(error)
    }

    fn judge<'o>(&self, outcomes: &'o [Outcome<'o>]) -> Verdicts<'o> {
        let mut verdicts = Verdicts::default();
        for Outcome { events, published, error } in outcomes {
            verdicts.delivered.extend(events[..*published].iter().map(|row| row.seq));
            match (events.get(*published), error) {
                (Some(event), Some(error)) => {
                    let attempts = u32::try_from(event.attempts).unwrap_or(u32::MAX).saturating_add(1);
                    let pause = (attempts < self.relay.attempts).then(|| self.relay.pause(attempts));
                    verdicts.failed.push(Failure { event, error, attempts, pause });
                }
                (Some(head), None) if *published == 0 => verdicts.untried.push(head.seq),
                _ => {}
            }
        }
        // The suspicion passes to the next event, so that it outlives this relay too.
        if let [Head { token: Some(left), next: Some(next), .. }] = self.heads
            && !verdicts.delivered.is_empty()
        {
            let reach = left.reach().unwrap_or(self.relay.batch_size);
            verdicts.suspect = reach.checked_sub(1).map(|reach| (*next, reach));
        }
        verdicts
    }
}

//! Takes events from the outbox to a publisher.

mod batch;

use std::fmt;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use batch::Batch;
use futures_util::FutureExt;
use futures_util::future::{Either, select};
use holdfast_application::Result;
use tokio::time::{sleep, timeout};

use super::search::{Next, Search, Sweeps};
use super::{Outbox, Publisher};

/// A running relay reads the lag this often at least, however seldom it polls.
const LONGEST_LAG_PERIOD: Duration = Duration::from_secs(1);

/// Delivers each event at least once. An event is not published before all earlier ones of its aggregate
/// have been, however many relays run.
#[must_use]
pub struct Relay<P> {
    outbox: Outbox,
    publisher: P,
    batch_size: usize,
    poll_interval: Duration,
    lease: Duration,
    attempts: u32,
    first_pause: Duration,
    longest_pause: Duration,
}

/// What a relay did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RelayReport {
    delivered: u64,
    failed: u64,
    parked: u64,
}

impl RelayReport {
    /// Events that the publisher accepted.
    pub fn delivered(&self) -> u64 {
        self.delivered
    }

    /// Tries that failed.
    pub fn failed(&self) -> u64 {
        self.failed
    }

    /// Events whose last try failed.
    pub fn parked(&self) -> u64 {
        self.parked
    }
}

impl<P: Publisher> Relay<P> {
    pub(super) fn new(outbox: Outbox, publisher: P) -> Self {
        Self {
            outbox,
            publisher,
            batch_size: 100,
            poll_interval: Duration::from_millis(500),
            lease: Duration::from_secs(30),
            attempts: 20,
            first_pause: Duration::from_secs(1),
            longest_pause: Duration::from_secs(300),
        }
    }

    /// How many aggregates it claims at a time, and how many more events it takes behind their first: 100
    /// unless set, and from 1 to 4,096.
    pub fn batch_size(mut self, size: usize) -> Self {
        self.batch_size = size.clamp(1, 4_096);
        self
    }

    /// How long it rests when nothing is due: half a second unless set. A save through the same store
    /// wakes it at once.
    pub fn poll_interval(mut self, interval: Duration) -> Self {
        self.poll_interval = interval.max(Duration::from_millis(1));
        self
    }

    /// How long other relays leave its batch alone, and so how long that waits if this one dies: 30
    /// seconds unless set. A publication that takes a third of this has failed.
    pub fn lease(mut self, lease: Duration) -> Self {
        self.lease = lease.max(Duration::from_millis(3));
        self
    }

    /// Parks an event when this many tries have failed: 20 unless set. A try also fails if the relay
    /// dies while it publishes this event and no other, as it does with each event of a dead relay's batch.
    pub fn attempts(mut self, attempts: u32) -> Self {
        self.attempts = attempts;
        self
    }

    /// The pause after an event's first failure, and where its doubling stops: a second and five minutes
    /// unless set. Up to a quarter is taken off at random.
    pub fn backoff(mut self, first: Duration, longest: Duration) -> Self {
        (self.first_pause, self.longest_pause) = (first, longest);
        self
    }

    /// Delivers events until `shutdown` completes. Then it starts no more, waits for those under way,
    /// records them and gives back the rest of its batch.
    ///
    /// An error of the database is logged, and it tries again after a pause.
    pub async fn run(self, shutdown: impl Future<Output = ()>) -> RelayReport {
        let period = self.poll_interval.min(LONGEST_LAG_PERIOD);
        self.watching_lag(period, self.work_until(shutdown)).await
    }

    /// Delivers events until none is due, for a test or a scheduled job.
    ///
    /// # Errors
    /// The first error of the database.
    pub async fn drain(&self) -> Result<RelayReport> {
        let work = async {
            let (mut report, mut search) = (RelayReport::default(), self.search(Sweeps::OnlyForGaps));
            while self.step(&mut search, &AtomicBool::new(false), &mut report).await? == Found::Work {}
            Ok(report)
        };
        self.watching_lag(self.poll_interval, work).await
    }

    async fn work_until(&self, shutdown: impl Future<Output = ()>) -> RelayReport {
        let (mut shutdown, stopping) = (pin!(shutdown), AtomicBool::new(false));
        let (mut report, mut errors_in_a_row) = (RelayReport::default(), 0_u32);
        let mut search = self.search(Sweeps::Regularly);
        loop {
            let outcome =
                match select(shutdown.as_mut(), pin!(self.step(&mut search, &stopping, &mut report))).await {
                    Either::Right((outcome, _)) => Some(outcome),
                    Either::Left(((), step)) => {
                        stopping.store(true, Ordering::Relaxed);
                        if let Err(error) = step.await {
                            log(&error);
                        }
                        None
                    }
                };
            errors_in_a_row =
                if matches!(outcome, Some(Err(_))) { errors_in_a_row.saturating_add(1) } else { 0 };
            let rest = match outcome {
                None => return report,
                Some(Ok(Found::Work)) => continue,
                Some(Ok(Found::Nothing)) => {
                    let rest = search.rest().map_or(self.poll_interval, |rest| rest.min(self.poll_interval));
                    timeout(rest, self.outbox.pool.events_committed.notified()).map(drop).left_future()
                }
                Some(Err(error)) => {
                    log(&error);
                    search = self.search(Sweeps::Regularly);
                    sleep(self.pause(errors_in_a_row).min(self.lease).max(self.poll_interval)).right_future()
                }
            };
            if let Either::Left(_) = select(shutdown.as_mut(), pin!(rest)).await {
                return report;
            }
        }
    }

    async fn step(
        &self,
        search: &mut Search,
        stopping: &AtomicBool,
        report: &mut RelayReport,
    ) -> Result<Found> {
        let session = self.outbox.pool.session();
        let heads = match search.next(&session).await? {
            Next::Heads(heads) if !stopping.load(Ordering::Relaxed) => heads,
            Next::More => return Ok(Found::Work),
            _ => return Ok(Found::Nothing),
        };
        let done = Batch { relay: self, session: &session, heads: &heads, stopping }.run(search).await?;
        report.delivered += done.delivered;
        report.failed += done.failed;
        report.parked += done.parked;
        Ok(Found::Work)
    }

    fn search(&self, sweeps: Sweeps) -> Search {
        Search::new(self.batch_size, self.lease, sweeps)
    }

    #[cfg(feature = "metrics")]
    async fn watching_lag<T>(&self, period: Duration, work: impl Future<Output = T>) -> T {
        super::lag::beside(&self.outbox.pool, period, work).await
    }

    #[cfg(not(feature = "metrics"))]
    async fn watching_lag<T>(&self, _period: Duration, work: impl Future<Output = T>) -> T {
        work.await
    }

    fn pause(&self, failures: u32) -> Duration {
        let full =
            self.first_pause.saturating_mul(2_u32.saturating_pow(failures - 1)).min(self.longest_pause);
        full - full / 1024 * fastrand::u32(..256)
    }
}

#[derive(PartialEq)]
enum Found {
    Work,
    Nothing,
}

fn log(error: &holdfast_application::Error) {
    tracing::warn!(%error, "the relay cannot use the outbox");
}

impl<P> fmt::Debug for Relay<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Relay")
            .field("batch_size", &self.batch_size)
            .field("lease", &self.lease)
            .finish_non_exhaustive()
    }
}

//! The gauge of how long the oldest undelivered event has waited.
//!
//! It is read from the table beside the relay's work, so it also rises while nothing is delivered.

use std::pin::pin;
use std::time::Duration;

use futures_util::future::{Either, select};
use holdfast_application::Result;
use metrics::Unit;
use tokio::time::{Instant, sleep, timeout};

use super::access::Visit;
use super::table::{PARKED, WAITING};
use crate::driver::Pool;
use crate::sql::Sql;

const LAG: &str = "holdfast.outbox.lag";

/// A reading that takes longer is given up, so that it holds up neither the gauge nor a shutdown.
const PATIENCE: Duration = Duration::from_secs(2);

/// The rest after a reading is at least this many times as long as the reading.
const REST: u32 = 10;

/// Runs `work`, and sets the gauge before it, after each `period`, and after it.
pub(super) async fn beside<T>(pool: &Pool, period: Duration, work: impl Future<Output = T>) -> T {
    metrics::describe_gauge!(LAG, Unit::Seconds, "The age of the oldest event that is waiting or parked");
    metrics::describe_counter!("holdfast.outbox.delivered", Unit::Count, "Events that were delivered");
    metrics::describe_counter!("holdfast.outbox.failed", Unit::Count, "Tries at an event that failed");
    metrics::describe_counter!("holdfast.outbox.parked", Unit::Count, "Events that were parked");
    let mut gauge = Gauge { pool, oldest: None };
    // PostgreSQL steps over a delivered event's index entry only once some scan has passed it. Side by side,
    // the first reading and the first batch would both pay for that.
    let mut rest = gauge.set().await;
    let watching = async {
        loop {
            sleep(rest.max(period)).await;
            rest = gauge.set().await;
        }
    };
    let outcome = match select(pin!(work), pin!(watching)).await {
        Either::Left((outcome, _)) | Either::Right((outcome, _)) => outcome,
    };
    gauge.set().await;
    outcome
}

struct Gauge<'a> {
    pool: &'a Pool,
    /// The last reading and its time, if that found an event.
    oldest: Option<(Duration, Instant)>,
}

impl Gauge<'_> {
    /// Returns the least rest before the next. If the table cannot be read, which the relay logs, the last
    /// reading ages.
    async fn set(&mut self) -> Duration {
        let started = Instant::now();
        let reading = timeout(PATIENCE, oldest_age(self.pool)).await.ok().and_then(Result::ok);
        if let Some(age) = reading {
            self.oldest = age.map(|age| (age, Instant::now()));
        }
        match self.oldest {
            Some((age, read_at)) => metrics::gauge!(LAG).set(age.saturating_add(read_at.elapsed())),
            None if reading.is_some() => metrics::gauge!(LAG).set(0.0),
            None => {}
        }
        if reading.is_some() { started.elapsed() * REST } else { Duration::ZERO }
    }
}

/// It reads the first row of each state, and no other.
async fn oldest_age(pool: &Pool) -> Result<Option<Duration>> {
    let session = pool.session();
    let visit = Visit::begin(&session).await?;
    let [waiting, parked] = [WAITING, PARKED].map(|state| {
        let rows = visit.steering.in_state(state);
        format!("{} - (SELECT occurred_at FROM {rows} ORDER BY state, seq LIMIT 1)", visit.now())
    });
    let ages =
        visit.read::<(Option<i64>, Option<i64>)>(Sql::new(format!("SELECT {waiting}, {parked}"))).await;
    let (waiting, parked) = visit.end(ages).await?.pop().unwrap_or_default();
    Ok(waiting.max(parked).map(|age| Duration::from_micros(age.max(0).unsigned_abs())))
}

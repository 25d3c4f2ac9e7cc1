//! Stores events in the transaction of their save, and delivers them from there.
//!
//! It owns its table, and adds that table's rows to a plan. It uses the layers up to `driver`.

mod access;
mod append;
mod claim;
mod event;
mod heads;
mod in_process;
#[cfg(feature = "metrics")]
mod lag;
#[cfg(feature = "nats")]
mod nats;
mod publisher;
mod relay;
mod search;
mod table;
mod telemetry;
mod token;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use append::{EventLimits, Events};
pub use event::{OutboxEvent, ParkedEvent};
use holdfast_application::Result;
use holdfast_domain::EventId;
pub use in_process::InProcess;
pub use publisher::Publisher;
pub use relay::{Relay, RelayReport};
#[doc(hidden)]
pub use table::WaitingIndex;
use table::{DELIVERED, PARKED, Row, WAITING};
pub(crate) use table::{TABLE, definition, latest_definition};
#[cfg(feature = "nats")]
pub use {async_nats, nats::NatsPublisher};

use crate::driver::Pool;
use crate::sql::{Sql, Vocabulary, among, micros};

/// How many rows one statement of a purge deletes, so that it holds no lock for long.
const PURGE_BATCH: usize = 1_024;

/// The events of a database, for relays and for those who look after them.
/// [`SqlStore::outbox`](crate::SqlStore::outbox) returns it.
#[derive(Clone)]
pub struct Outbox {
    pool: Arc<Pool>,
}

/// What has yet to be delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backlog {
    waiting: u64,
    parked: u64,
    oldest_age: Option<Duration>,
}

impl Backlog {
    /// Events that a relay will deliver, those behind a parked one included.
    pub fn waiting(&self) -> u64 {
        self.waiting
    }

    /// Events that no relay tries until they are requeued.
    pub fn parked(&self) -> u64 {
        self.parked
    }

    /// How long ago the oldest waiting or parked event happened, by the database's clock.
    pub fn oldest_age(&self) -> Option<Duration> {
        self.oldest_age
    }
}

impl Outbox {
    pub(crate) fn new(pool: Arc<Pool>) -> Self {
        Self { pool }
    }

    /// A relay that hands these events to `publisher`. Nothing happens until it is run.
    pub fn relay<P: Publisher>(&self, publisher: P) -> Relay<P> {
        Relay::new(self.clone(), publisher)
    }

    /// Counts what has yet to be delivered.
    ///
    /// # Errors
    /// Here and in the other calls, [`Error::Schema`](holdfast_application::Error::Schema) if the table
    /// is missing, and whatever the database reports.
    pub async fn backlog(&self) -> Result<Backlog> {
        let sql = format!(
            "SELECT count(*), count(CASE WHEN state = {PARKED} THEN 1 END), {} - min(occurred_at) \
             FROM {TABLE} WHERE state < {DELIVERED}",
            self.now(),
        );
        let (all, parked, age) = self
            .pool
            .session()
            .read::<(i64, i64, Option<i64>)>(Sql::new(sql))
            .await?
            .pop()
            .unwrap_or_default();
        Ok(Backlog {
            waiting: all.abs_diff(parked),
            parked: parked.unsigned_abs(),
            oldest_age: age.map(|age| Duration::from_micros(age.max(0).unsigned_abs())),
        })
    }

    /// The oldest parked events, `most` at the most. Each holds up the later events of its aggregate.
    pub async fn parked(&self, most: u32) -> Result<Vec<ParkedEvent>> {
        let mut source = Sql::new(format!("{TABLE} WHERE state = {PARKED} ORDER BY seq LIMIT "));
        source.bind(i64::from(most));
        Ok(Row::read(&self.pool.session(), source).await?.iter().map(Row::parked).collect())
    }

    /// Gives a parked event its tries again, and says whether it was parked.
    pub async fn requeue(&self, id: EventId) -> Result<bool> {
        Ok(self.unpark(WAITING, Some(id)).await? > 0)
    }

    /// Gives every parked event its tries again, and says how many there were.
    pub async fn requeue_all(&self) -> Result<u64> {
        self.unpark(WAITING, None).await
    }

    /// Gives up on a parked event, so that the later ones of its aggregate can go, and says whether it
    /// was parked. Its row stays, with its error, until it is purged.
    pub async fn skip(&self, id: EventId) -> Result<bool> {
        Ok(self.unpark(DELIVERED, Some(id)).await? > 0)
    }

    /// Deletes the events that were delivered at least this long ago, and says how many.
    pub async fn purge(&self, older_than: Duration) -> Result<u64> {
        let (session, mut purged) = (self.pool.session(), 0);
        loop {
            let mut old = Sql::new(format!(
                "SELECT seq FROM {TABLE} WHERE state = {DELIVERED} AND due_at <= {} - ",
                self.now()
            ));
            old.bind(micros(older_than)).push(&format!(" ORDER BY seq LIMIT {PURGE_BATCH}"));
            let old: Vec<_> = session.read::<(i64,)>(old).await?.into_iter().map(|(seq,)| seq).collect();
            if !old.is_empty() {
                let mut delete = Sql::new(format!("DELETE FROM {TABLE} WHERE seq"));
                among(&mut delete, &old);
                purged += session.execute(delete, None).await?.rows_affected();
            }
            if old.len() < PURGE_BATCH {
                return Ok(purged);
            }
        }
    }

    async fn unpark(&self, state: i64, id: Option<EventId>) -> Result<u64> {
        let now = self.now();
        let mut sql = Sql::new(format!(
            "UPDATE {TABLE} SET state = {state}, attempts = 0, due_at = {now} WHERE state = {PARKED}"
        ));
        if let Some(id) = id {
            sql.push(" AND id = ").bind(id.to_string());
        }
        let changed = self.pool.session().execute(sql, None).await?.rows_affected();
        self.pool.events_committed.notify_one();
        Ok(changed)
    }

    fn now(&self) -> &'static str {
        Vocabulary::of(self.pool.syntax.can().backend).now
    }
}

impl fmt::Debug for Outbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outbox").finish_non_exhaustive()
    }
}

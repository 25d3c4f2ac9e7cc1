//! The rate of a relay beside 400,000 other events, against its rate on an empty table, on SQLite and on each
//! server whose `HOLDFAST_TEST_*_URL` is set. `HOLDFAST_BENCH_ROWS` changes the count.

#[path = "common/mod.rs"]
mod common;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use common::{Place, analyze, median, on_each_engine, on_engines};
use holdfast::SqlStore;
use holdfast::outbox::{InProcess, OutboxEvent, Publisher};
use sea_orm::ConnectionTrait;
use tokio::sync::Notify;

const SAMPLES: usize = 21;

const WAITING: u8 = 0;
const PARKED: u8 = 1;
const DELIVERED: u8 = 2;

#[derive(Clone, Copy, Debug)]
enum Way {
    Drain,
    /// Until it has delivered them all.
    Run,
}

/// Counts the events, and tells when that many have come.
struct Countdown(AtomicUsize, Arc<Notify>);

impl Publisher for Countdown {
    async fn publish(&self, _: &OutboxEvent) -> Result<()> {
        if self.0.fetch_sub(1, Ordering::Relaxed) == 1 {
            self.1.notify_one();
        }
        Ok(())
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    println!(
        "| Engine | Way | Beside | Events a second | On an empty table | Ratio |\n|---|---|---|--:|--:|--:|"
    );
    on_each_engine(async |full| {
        // A second database of the same engine lets the samples alternate, so that a busy moment hits both.
        on_engines(Some(full.engine), async |empty| measure(full, empty).await).await
    })
    .await
}

async fn measure(full: &Place, empty: &Place) -> Result<()> {
    let rows: usize = std::env::var("HOLDFAST_BENCH_ROWS").map_or(Ok(400_000), |rows| rows.parse())?;
    let (engine, events) = (full.server, (rows / 80).max(100));
    let (full, empty) = (Table::new(full).await?, Table::new(empty).await?);
    let compare = async |beside: String, way: Way| {
        let (mut on_full, mut on_empty) = (Vec::new(), Vec::new());
        for _ in 0..SAMPLES {
            empty.renew().await?;
            on_empty.push(empty.deliver(events, way).await?);
            on_full.push(full.deliver(events, way).await?);
        }
        let [full, empty] = [on_full, on_empty].map(|times| events as f64 / median(times).as_secs_f64());
        println!("| {engine} | {way:?} | {beside} | {full:.0} | {empty:.0} | {:.2} |", full / empty);
        anyhow::Ok(())
    };

    // The statistics are taken while nothing waits, as they are in a table that a relay keeps up with.
    full.insert(rows, &spread(), DELIVERED).await?;
    analyze(full.0.connection(), "holdfast_outbox").await?;
    compare(format!("{rows} delivered"), Way::Drain).await?;

    full.renew().await?;
    full.insert(1, "1", PARKED).await?;
    full.insert(rows, "1", WAITING).await?;
    compare(format!("{rows} behind a parked one"), Way::Drain).await?;

    full.renew().await?;
    let streams = spread();
    full.insert(rows / 2, &streams, PARKED).await?;
    full.insert(rows / 2, &streams, WAITING).await?;
    compare(format!("{} parked, each with one behind it", rows / 2), Way::Run).await?;
    let pass = full.deliver(0, Way::Drain).await?;
    println!("| {engine} | One `drain` with none due | The same | {pass:.1?} | | |");
    Ok(())
}

/// A stream for each number `i`, scattered as the hashes of real ids are.
fn spread() -> String {
    format!("2 + (i + {}) * 2654435761 % 4294967296", fastrand::u32(..1 << 30))
}

struct Table(SqlStore);

impl Table {
    async fn new(place: &Place) -> Result<Self> {
        let table = Self(SqlStore::builder().outbox().connect(&place.url).await?);
        table.renew().await?;
        Ok(table)
    }

    async fn renew(&self) -> Result<()> {
        self.0.connection().execute_unprepared("DROP TABLE IF EXISTS holdfast_outbox").await?;
        Ok(self.0.create_tables().await?)
    }

    /// Adds events, whose `stream` is an expression of their number `i`.
    async fn insert(&self, count: usize, stream: &str, state: u8) -> Result<()> {
        let side = count.isqrt().isqrt() + 1;
        let digits =
            Vec::from_iter((0..side).map(|digit| format!("SELECT {digit} AS d"))).join(" UNION ALL ");
        let sql = format!(
            "INSERT INTO holdfast_outbox (format_version, id, event_type, aggregate_type, aggregate_id, \
             occurred_at, headers, payload, stream, state) WITH digits AS ({digits}) \
             SELECT 1, '0194cafe-0000-7000-8000-000000000001', 'parcel.sent', 'Parcel', 'p', 0, '{{}}', \
             '{{\"carrier\":\"post\"}}', {stream}, {state} \
             FROM (SELECT a.d + {side} * (b.d + {side} * (c.d + {side} * e.d)) AS i \
             FROM digits a, digits b, digits c, digits e) numbers WHERE i < {count}"
        );
        Ok(self.0.connection().execute_unprepared(&sql).await.map(drop)?)
    }

    /// How long a new relay takes for this many new events.
    async fn deliver(&self, events: usize, way: Way) -> Result<Duration> {
        self.insert(events, &spread(), WAITING).await?;
        let (started, outbox, done) = (Instant::now(), self.0.outbox(), Arc::new(Notify::new()));
        let delivered = match way {
            Way::Drain => outbox.relay(InProcess::new()).drain().await?,
            Way::Run => outbox.relay(Countdown(events.into(), Arc::clone(&done))).run(done.notified()).await,
        }
        .delivered();
        ensure!(delivered == events as u64, "{delivered} of {events} events were delivered");
        Ok(started.elapsed())
    }
}

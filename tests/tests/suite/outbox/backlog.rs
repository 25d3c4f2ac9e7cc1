//! What an event costs a relay, counted by the engine, beside backlogs of many shapes and two sizes.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;
use holdfast::migrations::{self, Runner};
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, on_every_engine};
use sea_orm::{ConnectionTrait, Statement};
use tokio::sync::Notify;

use super::Inbox;

/// How many events the relay is to deliver.
const WANTED: u64 = 200;

const WAITING: &str = "0, 0, NULL";
const PARKED: &str = "1, 0, NULL";
const DELIVERED: &str = "2, 0, NULL";
const PAUSED: &str = "0, 9000000000000000, NULL";
const LEASED: &str = "0, 9000000000000000, 7";

/// `count` events, whose `stream` is an expression of their number `i`, with this state, time and claim.
fn events(count: u64, stream: &str, state: &str) -> String {
    let digits = Vec::from_iter((1..20).map(|digit| format!(" UNION ALL SELECT {digit}"))).concat();
    let digits = format!("(SELECT 0 AS d{digits})");
    format!(
        "INSERT INTO holdfast_outbox (format_version, id, event_type, aggregate_type, aggregate_id, occurred_at, \
         headers, payload, stream, state, due_at, claim) \
         SELECT 1, '0194cafe-0000-7000-8000-000000000001', 'e', 'A', 'a', 0, '{{}}', '0', {stream}, {state} \
         FROM (SELECT 1 + a.d + 20 * b.d + 400 * c.d AS i FROM {digits} a, {digits} b, {digits} c) n \
         WHERE i <= {count} ORDER BY i;"
    )
}

fn others() -> String {
    events(WANTED, "-i", WAITING)
}

/// The others amid one stream that waits for its `head`.
fn around(head: &str, count: u64) -> String {
    [events(1, "1", head), events(count, "1", WAITING), others(), events(count, "1", WAITING)].concat()
}

#[derive(Clone, Copy)]
enum Until {
    /// Which has to deliver so many.
    Drained(u64),
    Enough,
}

/// The work that the store's one connection has done so far: rows read, or SQLite's instructions.
async fn work(db: &Db, store: &SqlStore, instructions: &AtomicU64) -> Result<u64> {
    let connection = store.connection();
    let ask = |sql| connection.query_all_raw(Statement::from_string(connection.get_database_backend(), sql));
    Ok(match db.engine() {
        Engine::Sqlite => instructions.load(Ordering::Relaxed),
        Engine::Postgres => {
            connection.execute_unprepared("SELECT pg_stat_force_next_flush()").await?;
            let read = "SELECT CAST(seq_tup_read + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes i \
                        WHERE i.relid = t.relid) AS bigint) FROM pg_stat_user_tables t \
                        WHERE relid = to_regclass('holdfast_outbox')";
            ask(read).await?[0].try_get_by_index::<i64>(0)?.unsigned_abs()
        }
        Engine::MySql => {
            let counted = "SHOW SESSION STATUS WHERE variable_name LIKE 'Handler_read%' \
                           OR variable_name = 'Handler_icp_attempts'";
            let mut sum = 0;
            for row in ask(counted).await? {
                sum += row.try_get_by_index::<String>(1)?.parse::<u64>()?;
            }
            sum
        }
    })
}

/// The work of delivering the wanted events beside `fill`. The table's statistics and the connection's plans
/// are from when it was nearly empty.
async fn cost(db: &Db, has_index: bool, fill: &str, until: Until) -> Result<u64> {
    db.sql("DROP TABLE IF EXISTS holdfast_outbox; DROP TABLE IF EXISTS seaql_migrations").await?;
    let store = SqlStore::builder().outbox().max_connections(1).connect(db.url()).await?;
    if has_index {
        store.create_tables().await?;
    } else {
        Runner::new(&store, migrations::outbox()).up().await?;
    }
    db.sql(&events(2, "0", WAITING)).await?;
    db.sql(db.engine().pick(
        "ANALYZE",
        "ALTER TABLE holdfast_outbox SET (autovacuum_enabled = off); ANALYZE holdfast_outbox",
        "ALTER TABLE holdfast_outbox STATS_AUTO_RECALC = 0; ANALYZE TABLE holdfast_outbox",
    ))
    .await?;
    assert_eq!(store.outbox().relay(Inbox::new(|_| Ok(()))).drain().await?.delivered(), 2);
    db.sql(fill).await?;
    if db.engine() == Engine::Postgres {
        // What the filling read must not arrive in the middle of the count.
        db.sql("SELECT pg_stat_force_next_flush()").await?;
    }

    let instructions = Arc::new(AtomicU64::new(0));
    if db.engine() == Engine::Sqlite {
        let (mut connection, count) =
            (store.connection().get_sqlite_connection_pool().acquire().await?, Arc::clone(&instructions));
        connection.lock_handle().await?.set_progress_handler(10, move || {
            count.fetch_add(10, Ordering::Relaxed);
            true
        });
    }
    let (enough, count) = (Arc::new(Notify::new()), AtomicU64::new(1));
    let signal = Arc::clone(&enough);
    let relay = store.outbox().relay(Inbox::new(move |_| {
        if count.fetch_add(1, Ordering::Relaxed) == WANTED {
            signal.notify_one();
        }
        Ok(())
    }));
    let before = work(db, &store, &instructions).await?;
    match until {
        Until::Drained(events) => assert_eq!(relay.drain().await?.delivered(), events),
        Until::Enough => assert!(relay.run(enough.notified()).await.delivered() >= WANTED),
    }
    Ok(work(db, &store, &instructions).await? - before)
}

type Shape = (&'static str, fn(u64) -> String);

async fn require_flat(db: &Db, has_index: bool, until: Until, shapes: &[Shape]) -> Result<()> {
    for (shape, fill) in shapes {
        let small = cost(db, has_index, &fill(1_200), until).await?;
        // On a busy machine a running relay gets to sweep again, whatever the backlog. Growth would show in every run.
        let mut large = u64::MAX;
        for _ in 0..3 {
            if large >= small + small / 4 {
                large = cost(db, has_index, &fill(4_800), until).await?;
            }
        }
        // One more pass over the larger backlog would add 3,600 rows to some 3,000.
        assert!(small > WANTED && large < small + small / 4, "{shape}: {small}, and then {large}");
    }
    Ok(())
}

async fn a_running_relay_reads_no_more_for_a_longer_backlog_even_on_the_first_table(db: Db) -> Result<()> {
    let shapes: [Shape; 5] = [
        ("delivered", |n| events(n, "i % 9", DELIVERED) + &events(WANTED, "i % 9", WAITING)),
        ("each of its own stream", |n| events(n, "i", WAITING)),
        ("of one stream", |n| events(n, "1", WAITING)),
        ("of 50 streams", |n| events(n, "i % 50", WAITING)),
        ("each behind a parked one", |n| events(n, "i", PARKED) + &events(n, "i", WAITING) + &others()),
    ];
    require_flat(&db, false, Until::Enough, &shapes).await
}

async fn a_drain_passes_over_what_is_held_up(db: Db) -> Result<()> {
    let shapes: [Shape; 4] = [
        ("behind a parked event", |n| around(PARKED, n)),
        ("behind a paused event", |n| around(PAUSED, n)),
        ("behind a leased event", |n| around(LEASED, n)),
        ("parked or delivered", |n| events(n, "i", PARKED) + &events(n, "-i", DELIVERED) + &others()),
    ];
    require_flat(&db, true, Until::Drained(WANTED), &shapes).await
}

/// It has to look at each of those streams, since nothing else shows that none of them is due.
async fn a_drain_looks_at_blocked_streams_once_however_many_events_it_delivers(db: Db) -> Result<()> {
    let blocked = |n| events(n, "i", PARKED) + &events(n, "i", WAITING);
    let mut for_more_events = Vec::new();
    for n in [1_200, 4_800] {
        let few = cost(&db, true, &(blocked(n) + &others()), Until::Drained(WANTED)).await?;
        let many = blocked(n) + &events(11 * WANTED, "-i", WAITING);
        for_more_events.push(cost(&db, true, &many, Until::Drained(11 * WANTED)).await? - few);
    }
    let [small, large] = for_more_events[..] else { unreachable!() };
    assert!(large < small + small / 10, "{small}, and then {large}");
    Ok(())
}

async fn without_the_index_a_drain_reads_what_is_held_up_once(db: Db) -> Result<()> {
    let small = cost(&db, false, &around(PARKED, 1_200), Until::Drained(WANTED)).await?;
    let large = cost(&db, false, &around(PARKED, 4_800), Until::Drained(WANTED)).await?;
    assert!(large < 4 * small, "{small}, and then {large}");
    Ok(())
}

async fn a_drain_finds_events_amid_many_that_are_held_up_with_either_table(db: Db) -> Result<()> {
    let behind = events(700, "i", WAITING);
    let fill = [events(700, "i", PARKED), behind.clone(), others(), behind].concat();
    for has_index in [false, true] {
        cost(&db, has_index, &fill, Until::Drained(WANTED)).await?;
        let states = "SELECT state, count(*) FROM holdfast_outbox GROUP BY state ORDER BY state";
        assert_eq!(db.rows(states).await?, ["0|1400", "1|700", "2|202"]);
    }
    Ok(())
}

async fn a_running_relay_finds_events_far_before_those_it_starts_with(db: Db) -> Result<()> {
    let fill = [events(50, "i", WAITING), events(3_000, "-i", DELIVERED), events(WANTED - 50, "99", WAITING)]
        .concat();
    tokio::time::timeout(std::time::Duration::from_secs(60), cost(&db, false, &fill, Until::Enough))
        .await??;
    assert_eq!(db.rows("SELECT min(state) FROM holdfast_outbox").await?, ["2"]);
    Ok(())
}

async fn only_a_new_table_or_its_migration_gets_the_index(db: Db) -> Result<()> {
    let indexes = db.engine().pick(
        "SELECT count(*) FROM pragma_index_list('holdfast_outbox') WHERE partial",
        "SELECT count(to_regclass('holdfast_outbox_waiting'))",
        "SELECT count(DISTINCT index_name) FROM information_schema.statistics \
         WHERE table_schema = database() AND index_name = 'holdfast_outbox_waiting'",
    );
    let store = SqlStore::builder().outbox().connect(db.url()).await?;
    Runner::new(&store, migrations::outbox()).up().await?;
    store.create_tables().await?;
    assert_eq!(db.rows(indexes).await?, ["0"]);
    let runner = Runner::new(&store, migrations::outbox().and(migrations::outbox_index()));
    runner.up().await?;
    assert_eq!(db.rows(indexes).await?, ["1"]);
    db.sql(&events(3, "1", WAITING)).await?;
    if db.engine() == Engine::Sqlite {
        // As the first release's relay asks. This fails if the index cannot serve it.
        let behind = "SELECT count(*) FROM holdfast_outbox AS e INDEXED BY holdfast_outbox_stream \
                      WHERE e.stream = 1 AND e.state IN (0, 1)";
        assert_eq!(db.rows(behind).await?, ["3"]);
    }
    let relay = store.outbox().relay(Inbox::new(|_| Ok(())));
    assert_eq!(relay.drain().await?.delivered(), 3);
    runner.down().await?;
    assert_eq!(db.rows(indexes).await?, ["0"]);
    db.sql(&events(3, "1", WAITING)).await?;
    assert_eq!(relay.drain().await?.delivered(), 3);

    runner.down().await?;
    store.create_tables().await?;
    assert_eq!(db.rows(indexes).await?, ["1"]);
    runner.up().await?;
    Ok(())
}

on_every_engine!(
    a_running_relay_reads_no_more_for_a_longer_backlog_even_on_the_first_table,
    a_drain_passes_over_what_is_held_up,
    a_drain_looks_at_blocked_streams_once_however_many_events_it_delivers,
    without_the_index_a_drain_reads_what_is_held_up_once,
    a_drain_finds_events_amid_many_that_are_held_up_with_either_table,
    a_running_relay_finds_events_far_before_those_it_starts_with,
    only_a_new_table_or_its_migration_gets_the_index,
);

//! A relay beside one of the first release, whose statements are repeated here.

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Result, ensure};
use holdfast_tests::{Db, on_every_engine};

use super::{Inbox, note};
use crate::ledger::{self, open};

const ACCOUNTS: [&str; 6] = ["a", "b", "c", "d", "e", "f"];
const EVENTS_EACH: usize = 60;

/// Each delivery as its account and its payload.
type Received = Mutex<Vec<(String, String)>>;

/// One batch. It fails a third of its tries, and now and then dies before it records any.
async fn first_release(db: &Db, received: &Received) -> Result<()> {
    let now = db.engine().pick(
        "CAST(unixepoch('subsec') * 1000000 AS integer)",
        "CAST(extract(epoch FROM now()) * 1000000 AS bigint)",
        "TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(6))",
    );
    let due = format!(
        "SELECT o.seq FROM (SELECT seq, stream FROM holdfast_outbox WHERE state = 0 AND format_version = 1 \
         AND due_at <= {now}) AS o WHERE NOT EXISTS (SELECT 1 FROM holdfast_outbox AS e WHERE e.stream = o.stream \
         AND e.state IN (0, 1) AND e.seq < o.seq) ORDER BY o.seq LIMIT 1"
    );
    let (Some(head), token) = (db.rows(&due).await?.pop(), fastrand::i64(..)) else { return Ok(()) };
    let update = async |rest: String| db.sql(&format!("UPDATE holdfast_outbox SET {rest}")).await;
    update(format!(
        "claim = {token}, due_at = {now} + 50000 WHERE state = 0 AND due_at <= {now} AND seq = {head}"
    ))
    .await?;
    let select = "SELECT seq, stream, aggregate_id, payload FROM holdfast_outbox WHERE";
    let mut rows = db.rows(&format!("{select} seq = {head} AND claim = {token}")).await?;
    let Some(stream) = rows.first().and_then(|row| row.split('|').nth(1)) else { return Ok(()) };
    let behind =
        format!("{select} state IN (0, 1) AND stream = {stream} AND seq <> {head} ORDER BY seq LIMIT 3");
    rows.extend(db.rows(&behind).await?);

    let mut delivered = vec!["0"];
    for row in &rows {
        let [seq, _, account, payload] = Vec::from_iter(row.split('|'))[..] else { panic!("{row}") };
        if fastrand::u8(..3) == 0 {
            let ours = format!("state = 0 AND seq = {seq} AND (claim IS NULL OR claim = {token})");
            update(format!("claim = NULL, attempts = attempts + 1, due_at = {now} WHERE {ours}")).await?;
            break;
        }
        received.lock().unwrap().push((account.into(), payload.into()));
        delivered.push(seq);
    }
    if fastrand::u8(..5) > 0 {
        update(format!("state = 2, claim = NULL, due_at = {now} WHERE seq IN ({})", delivered.join(", ")))
            .await?;
    }
    Ok(())
}

async fn every_event_arrives_in_order_beside_a_relay_of_the_first_release(db: Db) -> Result<()> {
    let store = db.store(ledger::builder().outbox()).await?;
    open(&store, &ACCOUNTS).await?;
    let received = Arc::new(Received::default());
    let log = Arc::clone(&received);
    let relay = store.outbox().relay(Inbox::new(move |event| {
        ensure!(fastrand::u8(..10) > 0);
        log.lock().unwrap().push((event.aggregate_id().into(), event.payload().into()));
        Ok(())
    }));
    let relay = relay.batch_size(3).attempts(1_000).backoff(Duration::ZERO, Duration::ZERO);
    let texts = Vec::from_iter((0..EVENTS_EACH).map(|number| number.to_string()));
    let write = async {
        for texts in texts.chunks(10) {
            for account in ACCOUNTS {
                note(&store, account, &Vec::from_iter(texts.iter().map(String::as_str))).await?;
                first_release(&db, &received).await?;
            }
        }
        while store.outbox().backlog().await?.waiting() > 0 {
            first_release(&db, &received).await?;
        }
        anyhow::Ok(())
    };
    let mut written = Ok(());
    let running = relay.poll_interval(Duration::from_millis(10)).run(async { written = write.await });
    assert!(tokio::time::timeout(Duration::from_secs(120), running).await?.delivered() > 0);
    written?;

    let (mut seen, mut firsts) = (HashSet::new(), BTreeMap::<String, Vec<String>>::new());
    for (account, payload) in received.lock().unwrap().drain(..).filter(|it| seen.insert(it.clone())) {
        firsts.entry(account).or_default().push(payload.replace('"', ""));
    }
    assert_eq!(Vec::from_iter(firsts.into_values()), vec![texts; ACCOUNTS.len()]);
    Ok(())
}

on_every_engine!(every_event_arrives_in_order_beside_a_relay_of_the_first_release);

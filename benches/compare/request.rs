//! `request`: loads 7 entities, edits one, and saves with an event and an idempotency key, a millisecond from the server.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use holdfast::IdempotencyKey;
use holdfast::chrono::Utc;
use holdfast::prelude::*;
use sea_orm::sea_query::{Expr, Query};
use sea_orm::{ConnectionTrait, DatabaseTransaction, Statement, Value};
use sha2::{Digest, Sha256};
use uuid::Uuid;

use crate::common::acme::{Company, CompanyMapping, Raise, Raised};
use crate::common::median;
use crate::hand::{Changes, Hand};
use crate::{Case, Contestant, relay};

const ROUNDS: usize = 101;
const WARM_UP: usize = 20;

async fn with_holdfast(store: &Store, id: Uuid, key: &str) -> Result<()> {
    let mut work = store.unit_of_work();
    let company = work.get(Id::<Company>::from_key(id)).await?;
    company.raise(Raise::One);
    company.announce(Raised { amount: 1 });
    ensure!(!work.save_changes_once(&IdempotencyKey::new(key)).await?.is_repeat());
    Ok(())
}

/// It writes the same rows, each with one statement.
async fn by_hand(hand: &Hand, id: Uuid, key: &str) -> Result<()> {
    let (company, departments) = hand.get(id).await?;
    let (digest, now) = (Sha256::digest(key), Utc::now().timestamp_micros());
    let transaction = hand.begin_writing().await?;
    let key = [
        ("key_digest", String::from_iter(digest.iter().map(|byte| format!("{byte:02x}"))).into()),
        ("format_version", 1_i64.into()),
        ("fingerprint", "".into()),
        ("attempt", fastrand::i64(..).into()),
        ("created_at", now.into()),
        ("aggregates", format!(r#"[["company",["{id}"]]]"#).into()),
    ];
    insert(&transaction, "holdfast_idempotency", key).await?;
    Changes::of(departments, Raise::One).write(&transaction, &company).await?;
    let event = [
        ("format_version", 1_i64.into()),
        ("id", Uuid::now_v7().to_string().into()),
        ("event_type", "Raised".into()),
        ("aggregate_type", "Company".into()),
        ("aggregate_id", id.to_string().into()),
        ("aggregate_version", (company.version + 1).into()),
        ("occurred_at", now.into()),
        ("headers", "{}".into()),
        ("payload", serde_json::to_string(&Raised { amount: 1 })?.into()),
        ("stream", id.as_u64_pair().1.cast_signed().into()),
    ];
    insert(&transaction, "holdfast_outbox", event).await?;
    Ok(transaction.commit().await?)
}

async fn insert<const N: usize>(
    transaction: &DatabaseTransaction,
    table: &'static str,
    row: [(&'static str, Value); N],
) -> Result<()> {
    let (columns, values): (Vec<_>, Vec<_>) =
        row.into_iter().map(|(column, value)| (column, Expr::val(value))).unzip();
    let mut insert = Query::insert();
    insert.into_table(table).columns(columns).values(values)?;
    Ok(transaction.execute(&insert).await.map(drop)?)
}

pub async fn compete(url: String) -> Result<Case> {
    let statements = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&statements);
    let builder = SqlStore::builder().map(CompanyMapping).outbox().idempotency_keys().max_connections(4);
    let builder = builder.on_statement(move |_| _ = counter.fetch_add(1, Ordering::Relaxed));
    let store = builder.connect(relay::start(&url, Duration::from_millis(1))?).await?;
    store.create_tables().await?;
    let (hand, mut times) = (Hand(store.connection().clone()), [Vec::new(), Vec::new()]);
    let ids = [hand.insert("asked", 2, 2).await?, hand.insert("asked", 2, 2).await?];
    for round in 0..WARM_UP + ROUNDS {
        let first = fastrand::usize(..2);
        statements.store(0, Ordering::Relaxed);
        for index in [first, 1 - first] {
            let (key, started) = (Uuid::now_v7().to_string(), Instant::now());
            match index {
                0 => with_holdfast(&store, ids[0], &key).await?,
                _ => by_hand(&hand, ids[1], &key).await?,
            }
            times[index].extend((round >= WARM_UP).then(|| started.elapsed()));
        }
    }
    let counts = "SELECT (SELECT count(*) FROM holdfast_outbox), (SELECT count(*) FROM holdfast_idempotency), \
                  (SELECT min(version) - 1 FROM company WHERE name = 'asked')";
    let counts = hand.0.query_one_raw(Statement::from_string(hand.0.get_database_backend(), counts)).await?;
    let (counts, saves) =
        (counts.map(|row| row.try_get_many_by_index()).transpose()?, (WARM_UP + ROUNDS) as i64);
    ensure!(counts == Some((2 * saves, 2 * saves, saves)), "a request lost a row");
    hand.0.close().await?;
    let [holdfast, hand] = times.map(|times| median(times).as_secs_f64() * 1e6);
    let statements = statements.load(Ordering::Relaxed);
    Ok(Case { job: "request", entities: 7, holdfast, hand, nested: None, raw: None, statements })
}

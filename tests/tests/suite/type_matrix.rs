//! Crosses each engine's column types with the field types that can map to them, and with edge and random
//! values. Every value comes back as it was saved or is refused before the commit, and a query gives what
//! Rust's own comparison does or is an `Error::Query`.
//!
//! `HOLDFAST_TEST_SEED` picks the random values, and `HOLDFAST_TEST_ROUNDS` says how many each pair gets.
//! `HOLDFAST_TEST_TYPE` narrows the run to the column types that contain its text. With
//! `HOLDFAST_TEST_REPORT=1` each pair prints a line, and then all its faults.

mod column;
mod fields;
mod mysql;
mod postgres;
mod queries;
mod record;
mod samples;
mod sqlite;
mod subject;
mod texts;
mod writes;

use std::sync::Arc;

use anyhow::Result;
use fastrand::Rng;
use futures_util::{StreamExt, stream};
use holdfast_tests::{Db, Engine, on_every_engine};

use self::column::Column;
use self::fields::Field;
use self::record::{Record, Step};
use self::subject::guarded;
use self::writes::Writes;
use crate::random_edits::setting;

async fn create_tables(db: &Db, column: &Column, field: Field) -> Result<()> {
    let ([root, child], Column { declared, table_options, .. }) = (field.tables(), column);
    db.sql(&format!(
        "DROP TABLE IF EXISTS {child}; DROP TABLE IF EXISTS {root};
         CREATE TABLE {root} (id int PRIMARY KEY, version int NOT NULL, held {declared} NULL) {table_options};
         CREATE TABLE {child} (id int PRIMARY KEY, root_id int NOT NULL, held {declared} NULL,
             other int NOT NULL) {table_options}"
    ))
    .await
}

async fn check_pair(db: &Db, column: &Column, field: Field, seed: u64) -> Result<Record> {
    let mut record = Record::new(format!("{} as {field:?}", column.name()));
    // A pair draws the same values whichever others run.
    let own_seed =
        record.pair.bytes().fold(seed, |seed, byte| seed.wrapping_mul(31).wrapping_add(byte.into()));
    let mut rng = Rng::with_seed(own_seed);
    let samples = samples::of(column, field, &mut rng, setting("HOLDFAST_TEST_ROUNDS", 1));

    create_tables(db, column, field).await?;
    // One connection, so that every statement meets what the earlier ones have prepared.
    let store = match guarded(field.builder().max_connections(1).connect(db.url())).await {
        Ok(store) => store,
        Err(failure) => {
            record.fault(Step::Connect, "", failure);
            return Ok(record);
        }
    };
    let mut subject = field.subject(&store);
    let rows = Writes::new(db, field, &mut *subject, &mut record).run(&samples).await?;
    let spares = Vec::from_iter((0..20).map(|_| samples::random(field, &mut rng)));
    queries::check(&*subject, &rows, &samples, &spares, &mut record).await;
    store.connection().close_by_ref().await?;
    Ok(record)
}

async fn check_field(db: Db, columns: Arc<[Column]>, field: Field, seed: u64) -> Result<Vec<Record>> {
    // SQLite takes one writer at a time, so there each field type has a file of its own.
    let suffix = if db.engine() == Engine::Sqlite { format!("-{field:?}") } else { String::new() };
    let db = Db::open(db.engine(), format!("{}{suffix}", db.url())).await?;
    let mut records = Vec::new();
    for column in columns.iter().filter(|column| column.goes_with(field)) {
        records.push(check_pair(&db, column, field, seed).await?);
    }
    Ok(records)
}

async fn every_value_in_every_column_type_is_kept_or_refused(db: Db) -> Result<()> {
    let seed = setting("HOLDFAST_TEST_SEED", 1);
    let wanted = std::env::var("HOLDFAST_TEST_TYPE").unwrap_or_default();
    let mut columns = match db.engine() {
        Engine::Sqlite => sqlite::columns(),
        Engine::Postgres => postgres::columns(&db).await?,
        Engine::MySql => mysql::columns(&db).await?,
    };
    columns.retain(|column| column.name().contains(&wanted));
    let columns: Arc<[Column]> = columns.into();

    // Each field type has tables of its own, so several can run at once.
    let tasks = Field::ALL.map(|field| Box::pin(check_field(db.clone(), Arc::clone(&columns), field, seed)));
    let mut finished = stream::iter(tasks).map(tokio::spawn).buffer_unordered(4);
    let mut records = Vec::new();
    while let Some(outcome) = finished.next().await {
        records.extend(outcome??);
    }
    records.sort_by(|a, b| a.pair.cmp(&b.pair));

    if setting("HOLDFAST_TEST_REPORT", 0) == 1 {
        for record in &records {
            println!("{record}");
        }
    }
    let faulty = Vec::from_iter(records.iter().filter_map(Record::first_faults));
    assert!(
        faulty.is_empty(),
        "{} of {} pairs have faults with seed {seed}:\n{}",
        faulty.len(),
        records.len(),
        faulty.join("\n")
    );
    Ok(())
}

on_every_engine!(every_value_in_every_column_type_is_kept_or_refused);

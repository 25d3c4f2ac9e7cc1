//! Pages and streams through a million aggregates, on SQLite and on each server whose
//! `HOLDFAST_TEST_*_URL` is set. `HOLDFAST_BENCH_ROWS` changes the count.

#[path = "common/mod.rs"]
mod common;

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use common::{Place, analyze, median, on_each_engine, peak_memory};
use futures_util::TryStreamExt;
use holdfast::prelude::*;
use holdfast::{Cursor, StoreRepository};
use sea_orm::ConnectionTrait;

const PAGE: usize = 100;
const BATCH: usize = 1_000;
const SAMPLES: usize = 301;

/// Holds a URL in the process that only streams, so that its peak memory is the stream's.
const STREAM_FROM: &str = "HOLDFAST_BENCH_STREAM_FROM";

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Parcel {
    id: Id<Parcel>,
    weight: i32,
    scans: Children<Scan>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Scan {
    id: Id<Scan>,
    depot: String,
}

macro_rules! model {
    ($module:ident in $table:literal { $($fields:tt)* }) => {
        #[allow(dead_code, reason = "sea-orm generates more than a mapping uses")]
        mod $module {
            use sea_orm::entity::prelude::*;

            #[sea_orm::model]
            #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
            #[sea_orm(table_name = $table)]
            pub struct Model { $($fields)* }

            impl ActiveModelBehavior for ActiveModel {}
        }
    };
}

model!(parcel in "parcel" { #[sea_orm(primary_key)] pub id: Uuid, pub weight: i32, pub version: i32 });
model!(scan in "scan" { #[sea_orm(primary_key)] pub id: Uuid, pub parcel_id: Uuid, pub depot: String });

mapping! {
    struct ParcelMapping;
    Parcel => parcel::Model { id, weight, version(version), scans: children(Scan by parcel_id) }
    Scan => scan::Model { id, depot }
}

#[tokio::main]
async fn main() -> Result<()> {
    if let Ok(url) = std::env::var(STREAM_FROM) {
        return stream(url).await;
    }
    println!(
        "| Engine | Order | First page | Last page | Ratio | Stream | Peak memory |\n|---|---|---|---|---|---|---|"
    );
    on_each_engine(measure).await
}

fn rows() -> Result<usize> {
    Ok(std::env::var("HOLDFAST_BENCH_ROWS").map_or(Ok(1_000_000), |rows| rows.parse())?)
}

async fn measure(place: &Place) -> Result<()> {
    let store = SqlStore::builder().map(ParcelMapping).connect(&place.url).await?;
    store.create_tables().await?;
    let (mut rng, rows) = (fastrand::Rng::with_seed(1), rows()?);
    for start in (0..rows).step_by(10_000) {
        let mut work = store.unit_of_work();
        for number in start..rows.min(start + 10_000) {
            let scans = [Scan { id: Id::new(), depot: format!("depot {number}") }].into();
            work.add(Parcel { id: Id::new(), weight: rng.i32(0..1_000), scans })?;
        }
        work.save_changes().await?;
    }
    store.connection().execute_unprepared("CREATE INDEX by_weight ON parcel (weight, id)").await?;
    analyze(store.connection(), "parcel, scan").await?;

    let streamed = Command::new(std::env::current_exe()?).env(STREAM_FROM, &place.url).output()?;
    ensure!(streamed.status.success(), "{}", String::from_utf8_lossy(&streamed.stderr));
    let mut streamed = String::from_utf8(streamed.stdout)?;

    let parcels = store.repository();
    for (order, query) in
        [("id", Query::all()), ("weight", Query::<Parcel>::all().sort_by(|parcel| parcel.weight.asc()))]
    {
        let starts = [None, Some(cursor_after(&parcels, &query, rows - PAGE).await?)];
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..SAMPLES {
            for (start, times) in starts.iter().zip(&mut times) {
                let began = Instant::now();
                let page = parcels.page_after(query.clone(), start.clone(), PAGE).await?;
                times.push(began.elapsed());
                ensure!(page.items().len() == PAGE && page.next().is_some() == start.is_none());
            }
        }
        let [first, last] = times.map(median);
        let (engine, ratio) = (place.engine, last.div_duration_f64(first));
        let streamed = std::mem::replace(&mut streamed, " | ".into());
        println!("| {engine} | {order} | {first:.2?} | {last:.2?} | {ratio:.2} | {streamed} |");
    }
    Ok(())
}

async fn cursor_after(
    parcels: &StoreRepository<Parcel>,
    query: &Query<Parcel>,
    mut remaining: usize,
) -> Result<Cursor> {
    let mut cursor = None;
    while remaining > 0 {
        let page = parcels.page_after(query.clone(), cursor, remaining.min(10_000)).await?;
        remaining -= page.items().len();
        cursor = Some(page.next().cloned().context("the pages ended early")?);
    }
    cursor.context("there are too few rows")
}

async fn stream(url: String) -> Result<()> {
    let parcels = SqlStore::builder().map(ParcelMapping).connect(url).await?.repository::<Parcel>();
    let began = Instant::now();
    let count = |scans, parcel: Tracked<Parcel>| async move { Ok(scans + parcel.scans().len()) };
    ensure!(parcels.stream(Query::all(), BATCH).try_fold(0, count).await? == rows()?);
    let elapsed = began.elapsed();
    print!(
        "{elapsed:.1?} | {}",
        peak_memory().map_or("unknown".into(), |bytes| format!("{} MB", bytes / 1_000_000))
    );
    Ok(())
}

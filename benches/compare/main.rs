//! Holdfast against sea-orm's nested save, careful hand-written sea-orm and raw sqlx.
//! `docs/performance.md` has the method. `-- --json` prints a line for each case.

mod arena;
mod chart;
#[path = "../common/mod.rs"]
mod common;
mod hand;
mod library;
mod nested;
mod raw;
mod relay;
mod report;
mod request;

use std::sync::Arc;

use anyhow::Result;
use arena::Arena;
use async_trait::async_trait;
use common::acme::Raise;
use common::on_each_engine;
use uuid::Uuid;

/// Departments, employees in each, and timed rounds.
const SIZES: [(usize, usize, usize); 3] = [(2, 2, 301), (10, 10, 101), (10, 110, 21)];

#[async_trait]
trait Contestant: Send + Sync {
    async fn insert(&self, name: &str, departments: usize, employees: usize) -> Result<Uuid>;

    /// Returns how many entities it built.
    async fn load(&self, id: Uuid) -> Result<usize>;

    /// Loads, raises, keeps the payrolls right and saves.
    async fn edit(&self, id: Uuid, raise: Raise) -> Result<()>;
}

/// Its times are medians, in microseconds.
struct Case {
    job: &'static str,
    entities: usize,
    holdfast: f64,
    hand: f64,
    nested: Option<f64>,
    raw: Option<f64>,
    /// Of `holdfast`, with those that begin and commit.
    statements: usize,
}

/// All that was measured on one database.
struct Results {
    database: &'static str,
    /// Its product's name.
    server: &'static str,
    cases: Vec<Case>,
    /// Saves a second, of `holdfast` and of `hand`.
    rates: [f64; 2],
}

#[tokio::main]
async fn main() -> Result<()> {
    let (has, mut all) = (|flag| std::env::args().any(|argument| argument == flag), Vec::new());
    on_each_engine(async |place| {
        let (arena, mut cases) = (Arc::new(Arena::open(place).await?), Vec::new());
        for size in SIZES {
            let arena = Arc::clone(&arena);
            // As a task, like a request in a server.
            cases.extend(tokio::spawn(async move { arena.compete(size).await }).await??);
        }
        if place.engine != "sqlite" {
            cases.push(tokio::spawn(request::compete(place.url.clone())).await??);
        }
        let results =
            Results { database: place.engine, server: place.server, cases, rates: arena.throughput().await? };
        if has("--json") {
            report::json(&results);
        }
        all.push(results);
        arena.close().await
    })
    .await?;
    if !has("--json") {
        report::tables(&all);
    }
    if has("--chart") {
        std::fs::write(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/performance.svg"), chart::draw(&all))?;
    }
    Ok(())
}

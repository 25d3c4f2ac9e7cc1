//! What the benchmarks have in common.

#![allow(dead_code, reason = "each benchmark uses a part")]

pub mod acme;

use std::time::Duration;

use anyhow::Result;
use holdfast::sea_orm::{ConnectionTrait, Database, DbBackend, Statement};

/// A database of a benchmark's own.
pub struct Place {
    /// `sqlite`, `postgres`, `mysql`, or `mysql-2` for the second server of that kind.
    pub engine: &'static str,
    /// Its product's name.
    pub server: &'static str,
    pub url: String,
}

/// Runs `work` on a new SQLite file, and on a new schema of each server whose `HOLDFAST_TEST_*_URL` is set.
/// `HOLDFAST_BENCH_MYSQL_URL` adds one, to have both MariaDB and MySQL. `HOLDFAST_BENCH_ONLY` keeps it to one engine.
pub async fn on_each_engine(work: impl AsyncFnMut(&Place) -> Result<()>) -> Result<()> {
    on_engines(std::env::var("HOLDFAST_BENCH_ONLY").ok().as_deref(), work).await
}

/// The same, kept to the engine `only` if that is given.
pub async fn on_engines(only: Option<&str>, mut work: impl AsyncFnMut(&Place) -> Result<()>) -> Result<()> {
    let is_wanted = |engine| only.is_none_or(|only| only == engine);
    if is_wanted("sqlite") {
        let folder = tempfile::tempdir()?;
        work(&Place {
            engine: "sqlite",
            server: "SQLite",
            url: format!("sqlite://{}", folder.path().join("bench.db").display()),
        })
        .await?;
    }
    for (engine, variable) in [
        ("postgres", "HOLDFAST_TEST_POSTGRES_URL"),
        ("mysql", "HOLDFAST_TEST_MYSQL_URL"),
        ("mysql-2", "HOLDFAST_BENCH_MYSQL_URL"),
    ] {
        let Some(server) = std::env::var(variable).ok().filter(|url| !url.is_empty() && is_wanted(engine))
        else {
            continue;
        };
        let (name, mut url) =
            (format!("holdfast_bench_{:016x}", fastrand::u64(..)), url::Url::parse(&server)?);
        let server = Database::connect(server).await?;
        let is_postgres = server.get_database_backend() == DbBackend::Postgres;
        if is_postgres {
            url.query_pairs_mut().append_pair("options", &format!("--search_path={name}"));
        } else {
            url.set_path(&name);
        }
        server.execute_unprepared(&format!("CREATE SCHEMA {name}")).await?;
        let version =
            server.query_one_raw(Statement::from_string(server.get_database_backend(), "SELECT version()"));
        let version =
            version.await?.map(|row| row.try_get_by_index::<String>(0)).transpose()?.unwrap_or_default();
        let product =
            ["PostgreSQL", "MariaDB"].into_iter().find(|name| version.contains(name)).unwrap_or("MySQL");
        let outcome = work(&Place { engine, server: product, url: url.into() }).await;
        server
            .execute_unprepared(&format!("DROP SCHEMA {name}{}", if is_postgres { " CASCADE" } else { "" }))
            .await?;
        outcome?;
    }
    Ok(())
}

/// Brings the planner's statistics up to date.
pub async fn analyze(connection: &impl ConnectionTrait, tables: &str) -> Result<()> {
    let statement = match connection.get_database_backend() {
        DbBackend::Postgres => format!("VACUUM ANALYZE {tables}"),
        DbBackend::MySql => format!("ANALYZE TABLE {tables}"),
        _ => "ANALYZE".into(),
    };
    Ok(connection.execute_unprepared(&statement).await.map(drop)?)
}

pub fn median(mut times: Vec<Duration>) -> Duration {
    times.sort_unstable();
    times[times.len() / 2]
}

/// The most memory that this process has held, in bytes, where Linux says.
pub fn peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse::<u64>().ok())
        .map(|kibibytes| kibibytes * 1_024)
}

//! Writers that are killed.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, on_every_engine};

use super::{Way, require_every_version, rng, size};
use crate::ledger::{self, Card, id};

const AT_ONCE: usize = 4;

/// Lets a writer finish one save, kills it at a random moment, and returns the marks that it acknowledged.
fn write_until_killed(url: &str, number: usize) -> Result<Vec<String>> {
    let command = ["write", "write-cached"][number % 2];
    let mut writer =
        Command::new(env!("CARGO_BIN_EXE_subject")).arg(command).arg(url).stdout(Stdio::piped()).spawn()?;
    let mut lines = BufReader::new(writer.stdout.take().unwrap()).lines();
    let first = lines.next();
    std::thread::sleep(Duration::from_micros(rng(number).u64(..60_000)));
    assert!(writer.try_wait()?.is_none(), "the writer ended by itself");
    writer.kill()?;
    writer.wait()?;
    Ok(first.into_iter().chain(lines).collect::<Result<_, _>>()?)
}

async fn killed_writers_leave_only_whole_saves_and_all_that_were_acknowledged(db: Db) -> Result<()> {
    let way = Way::WithRules;
    way.set_up(&db).await?;
    let mut acknowledged = Vec::new();
    for batch in 0..size(12, 200) / AT_ONCE {
        let writers = (0..AT_ONCE).map(|number| {
            let url = db.url().to_owned();
            tokio::task::spawn_blocking(move || write_until_killed(&url, batch * AT_ONCE + number))
        });
        for marks in futures_util::future::try_join_all(writers).await? {
            acknowledged.extend(marks?);
        }
        way.stored_saves(&db).await?;
    }
    let stored = db.rows("SELECT payload FROM holdfast_outbox GROUP BY payload HAVING count(*) = 2").await?;
    assert!(acknowledged.len() >= size(12, 200));
    assert!(acknowledged.iter().all(|mark| stored.contains(&format!("\"{mark}\""))));
    assert!(stored.len() <= acknowledged.len() + size(12, 200));
    require_every_version(&db).await
}

/// Each has a cache, and every save of one builds on those of the others.
async fn processes_with_caches_lose_no_change_and_see_each_others(db: Db) -> Result<()> {
    let way = Way::Cached;
    way.set_up(&db).await?;
    let (store, saves) = (db.store(way.builder().rules(ledger::history())).await?, size(25, 500));
    let writers = (0..AT_ONCE).map(|_| {
        let mut writer = Command::new(env!("CARGO_BIN_EXE_subject"));
        writer.arg("write-cached").arg(db.url()).arg(saves.to_string());
        tokio::task::spawn_blocking(move || writer.output())
    });
    let writers = tokio::spawn(futures_util::future::try_join_all(Vec::from_iter(writers)));
    let spent =
        async || anyhow::Ok(store.repository().get(id("a")).await?.cards().iter().map(Card::spent).min());
    while !writers.is_finished() {
        let stored = way.stored_saves(&db).await?;
        assert!(spent().await? >= Some(stored), "a load misses a save that was committed");
    }
    for output in writers.await?? {
        assert!(output?.status.success());
    }
    let all = (AT_ONCE * saves) as i64;
    assert_eq!((way.stored_saves(&db).await?, spent().await?), (all, Some(all)));
    Ok(())
}

on_every_engine!(
    processes_with_caches_lose_no_change_and_see_each_others,
    killed_writers_leave_only_whole_saves_and_all_that_were_acknowledged
);

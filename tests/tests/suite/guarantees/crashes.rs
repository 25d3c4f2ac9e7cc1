//! Writers that are killed.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::Result;
use holdfast_tests::{Db, on_every_engine};

use super::{Way, require_every_version, rng, size};

const AT_ONCE: usize = 4;

/// Lets a writer finish one save, kills it at a random moment, and returns the marks that it acknowledged.
fn write_until_killed(url: &str, number: usize) -> Result<Vec<String>> {
    let mut writer =
        Command::new(env!("CARGO_BIN_EXE_subject")).arg("write").arg(url).stdout(Stdio::piped()).spawn()?;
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

on_every_engine!(killed_writers_leave_only_whole_saves_and_all_that_were_acknowledged);

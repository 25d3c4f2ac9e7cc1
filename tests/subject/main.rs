//! A program for the tests that need a process: to read what it prints, or to kill it.

#[allow(dead_code, reason = "the suite uses the rest")]
#[path = "../tests/suite/ledger.rs"]
mod ledger;
#[cfg(target_os = "linux")]
#[allow(dead_code, reason = "the suite uses the rest")]
#[path = "../tests/suite/tree.rs"]
mod tree;

use std::process::ExitCode;

use holdfast::migrations::{Cli, Migrations, SqlFiles};

/// The files are read at run time, from `./migrations`, so that a test can edit them.
fn files() -> std::io::Result<SqlFiles> {
    let file = |entry: std::io::Result<std::fs::DirEntry>| {
        let entry = entry?;
        Ok((entry.file_name().to_string_lossy().into_owned(), std::fs::read(entry.path())?))
    };
    std::fs::read_dir("migrations")?.map(file).collect()
}

/// Saves so often, or for a minute at most, and prints each save's mark once it is acknowledged.
async fn write(builder: holdfast::SqlStoreBuilder, url: &str, saves: usize) -> anyhow::Result<ExitCode> {
    let (store, started) = (
        builder.rules(ledger::history()).outbox().max_connections(1).connect(url).await?,
        std::time::Instant::now(),
    );
    for _ in 0..saves {
        anyhow::ensure!(started.elapsed().as_secs() < 60, "the minute is over");
        let mark = uuid::Uuid::now_v7().to_string();
        let save = || async {
            let mut work = store.unit_of_work();
            for account in work.get_many(&["a", "b"].map(ledger::id)).await? {
                account.spend_on_every_card();
                account.note(&mark);
            }
            work.save_changes().await
        };
        holdfast::Retry::new().attempts(1_000).run(save).await?;
        println!("{mark}");
    }
    Ok(ExitCode::SUCCESS)
}

/// Loads the first tree in 32 MB, and prints how that went.
#[cfg(target_os = "linux")]
async fn load_tree(url: &str, most_rows: usize) -> anyhow::Result<ExitCode> {
    use holdfast::prelude::*;
    use rustix::process::{Resource, Rlimit, setrlimit};

    for (resource, bytes) in [(Resource::Data, 32 << 20), (Resource::Core, 0)] {
        setrlimit(resource, Rlimit { current: Some(bytes), maximum: Some(bytes) })?;
    }
    let builder = SqlStore::builder().map(tree::TreeMapping).rules(Rules::new().max_load_rows(most_rows));
    let trees = builder.max_connections(1).connect(url).await?.repository::<tree::Tree>();
    println!("{}", trees.get(Id::from_key(1)).await.map_or_else(|error| error.name(), |_| "loaded"));
    Ok(ExitCode::SUCCESS)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<ExitCode> {
    match &Vec::from_iter(std::env::args())[..] {
        [_, command, url] if command == "write" => write(ledger::builder(), url, usize::MAX).await,
        [_, command, url, saves @ ..] if command == "write-cached" => {
            write(ledger::caching(), url, saves.first().map_or(Ok(usize::MAX), |saves| saves.parse())?).await
        }
        #[cfg(target_os = "linux")]
        [_, command, url, most_rows] if command == "load-tree" => load_tree(url, most_rows.parse()?).await,
        _ => Ok(Cli::from_env().run(ledger::builder(), Migrations::new().sql(files()?)).await),
    }
}

//! A program for the tests that need a process: to read what it prints, or to kill it.

#[allow(dead_code, reason = "the suite uses the rest")]
#[path = "../tests/suite/ledger.rs"]
mod ledger;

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

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<ExitCode> {
    Ok(Cli::from_env().run(ledger::builder(), Migrations::new().sql(files()?)).await)
}

//! The command line.

use std::net::SocketAddr;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::{Args, Parser};
use orders::{infrastructure, server};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

const LOCAL_DATABASE: &str = "sqlite://orders.db";
const MIGRATION_FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/migrations");

/// Orders and their shipments, over HTTP
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Migrate the database, then serve until SIGTERM or Ctrl-C
    Serve(Serve),
    /// Migrate the database, or compare it with the mappings
    Migrate(holdfast::migrations::Cli),
}

#[derive(Args)]
struct Serve {
    /// Where to listen; port 0 takes a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:3000")]
    listen: SocketAddr,
    /// The database; the SQLite file orders.db unless given
    #[arg(short = 'u', long, value_name = "URL", env = "DATABASE_URL", hide_env_values = true)]
    database_url: Option<String>,
    /// The schema, on PostgreSQL
    #[arg(short = 's', long, value_name = "SCHEMA", env = "DATABASE_SCHEMA")]
    database_schema: Option<String>,
    /// What to log to standard error
    #[arg(long, value_name = "FILTER", env = "RUST_LOG", default_value = "warn,orders=info,holdfast=info")]
    log: Targets,
}

fn main() -> ExitCode {
    read_dotenv().and_then(|()| run(Command::parse())).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

/// This changes the environment, so it comes before the runtime and its threads.
fn read_dotenv() -> Result<()> {
    // The parser's own error quotes the line, which may hold a password.
    let is_fine = dotenvy::dotenv().err().is_none_or(|error| error.not_found());
    ensure!(is_fine, ".env cannot be read; each line must be NAME='value'");
    Ok(())
}

#[tokio::main]
async fn run(command: Command) -> Result<ExitCode> {
    match command {
        Command::Serve(options) => serve(options).await.map(|()| ExitCode::SUCCESS),
        Command::Migrate(cli) => {
            let cli = cli.default_url(LOCAL_DATABASE).default_folder(MIGRATION_FOLDER);
            Ok(cli.run(infrastructure::store(), infrastructure::migrations()).await)
        }
    }
}

async fn serve(options: Serve) -> Result<()> {
    let log = tracing_subscriber::fmt::layer().with_writer(std::io::stderr);
    tracing_subscriber::registry().with(log).with(options.log).init();

    // An empty variable counts as unset, as it does for `migrate`.
    let url = options.database_url.filter(|url| !url.is_empty());
    let mut store = infrastructure::store();
    if let Some(schema) = options.database_schema.filter(|schema| !schema.is_empty()) {
        store = store.search_path(schema);
    }
    server::run(store.connect(url.as_deref().unwrap_or(LOCAL_DATABASE)).await?, options.listen).await
}

//! The command line.

use std::net::SocketAddr;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Args, Parser};
use holdfast::migrations::{Cli, DatabaseArgs};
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
    Migrate(Cli),
}

#[derive(Args)]
struct Serve {
    /// Where to listen; port 0 takes a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:3000")]
    listen: SocketAddr,
    #[command(flatten)]
    database: DatabaseArgs,
    /// What to log to standard error
    #[arg(long, value_name = "FILTER", env = "RUST_LOG", default_value = "warn,orders=info,holdfast=info")]
    log: Targets,
}

#[tokio::main]
async fn main() -> ExitCode {
    match Command::parse() {
        Command::Serve(options) => match serve(options).await {
            Ok(()) => ExitCode::SUCCESS,
            Err(error) => {
                eprintln!("error: {error:#}");
                ExitCode::FAILURE
            }
        },
        Command::Migrate(cli) => {
            let cli = cli.default_url(LOCAL_DATABASE).default_folder(MIGRATION_FOLDER);
            cli.run(infrastructure::store(), infrastructure::migrations()).await
        }
    }
}

async fn serve(options: Serve) -> Result<()> {
    let log = tracing_subscriber::fmt::layer().with_writer(std::io::stderr);
    tracing_subscriber::registry().with(log).with(options.log).init();

    let store = options.database.default_url(LOCAL_DATABASE).connect(infrastructure::store()).await?;
    server::run(store, options.listen).await
}

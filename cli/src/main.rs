//! The `holdfast` program.

mod scaffold;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;
use holdfast_migrations::FolderCli;
use scaffold::Scaffold;

/// Holdfast's tools for databases
#[derive(Parser)]
#[command(name = "holdfast", version, propagate_version = true)]
struct Program {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a folder of SQL migrations
    Migrate(FolderCli),
    /// Write aggregates, mappings and models for an existing database
    Scaffold(Scaffold),
    /// Print a script that completes these commands in a shell
    Completions { shell: Shell },
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    match Program::parse().command {
        Command::Migrate(cli) => cli.run().await,
        Command::Scaffold(scaffold) => scaffold.run().await,
        Command::Completions { shell } => complete(shell),
    }
}

fn complete(shell: Shell) -> ExitCode {
    // Written straight to a pipe that closes, the generator would panic.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Program::command(), "holdfast", &mut script);
    match std::io::Write::write_all(&mut std::io::stdout(), &script) {
        Ok(()) => ExitCode::SUCCESS,
        Err(_) => ExitCode::FAILURE,
    }
}

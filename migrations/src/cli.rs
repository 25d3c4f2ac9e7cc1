//! The command line.

mod commands;
mod confirm;
mod database;
mod folder;
mod output;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};
use commands::{Command, Naming, Options};
pub use database::DatabaseArgs;
pub use folder::FolderCli;
use holdfast_infrastructure::SqlStoreBuilder;
pub use output::with_causes;
use output::{Output, Verdict};

use crate::Migrations;

/// The migration command line. Parse it with [`from_env`](Self::from_env), or make it a variant of your
/// own clap subcommands, and [`run`](Self::run) it.
#[derive(Parser)]
#[command(about = "Migrate the database, or compare it with the mappings", long_about = None)]
pub struct Cli {
    #[command(flatten)]
    options: Options,
    #[command(subcommand)]
    command: Option<AnyCommand>,
}

/// The commands of every folder, and those that need mappings.
#[derive(Subcommand)]
enum AnyCommand {
    #[command(flatten)]
    Shared(Command),
    /// Compare the mappings with the live schema
    Check,
    /// Write a migration from the live schema to the mappings
    Generate(Naming),
    /// Print a Mermaid diagram of the aggregates
    Diagram,
}

impl Cli {
    /// Reads the process's arguments. For `--help` or a mistake it prints and exits.
    pub fn from_env() -> Self {
        Self::parse()
    }

    /// The same for these arguments, of which the first is the program's name.
    pub fn from_args(arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> Self {
        Self::parse_from(arguments)
    }

    /// The database to use when neither a flag nor the environment names one.
    #[must_use]
    pub fn default_url(mut self, url: impl Into<String>) -> Self {
        self.options.database = self.options.database.default_url(url);
        self
    }

    /// Where `new` and `generate` write when neither a flag nor the environment says: `migrations` unless set.
    #[must_use]
    pub fn default_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.options.default_folder = Some(folder.into());
        self
    }

    /// Runs the command. Reports go to standard output, and progress and errors to standard error. It
    /// returns failure after an error, for errors in `check`, for findings of `lint`, for a `status` with an
    /// edited or half-applied migration in the way, and for `status --check` with a pending one.
    pub async fn run(self, store: SqlStoreBuilder, migrations: Migrations) -> ExitCode {
        let output = self.options.output();
        output.conclude(self.execute(store, migrations, &output).await)
    }

    async fn execute(
        self,
        store: SqlStoreBuilder,
        migrations: Migrations,
        output: &Output,
    ) -> Result<Verdict> {
        let Self { options, command } = self;
        match command.unwrap_or(AnyCommand::Shared(Command::default())) {
            AnyCommand::Shared(command) => command.execute(&options, store, || Ok(migrations), output).await,
            AnyCommand::Diagram => Ok(output.diagram(&store.diagram()?)),
            AnyCommand::Check => {
                let runner = options.runner(store.only_inspecting(), migrations, output).await?;
                let report = runner.store.check_schema().await;
                commands::close(runner).await;
                Ok(output.check(&report?))
            }
            AnyCommand::Generate(naming) => {
                let folder = options.folder(naming.migration_dir.clone())?;
                let runner = options.runner(store.only_inspecting(), migrations, output).await?;
                let generated = runner.generate_at(&naming.name, &folder, naming.now()).await;
                commands::close(runner).await;
                Ok(output.generated(&generated?))
            }
        }
    }
}

impl std::fmt::Debug for Cli {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Cli").finish_non_exhaustive()
    }
}

//! The command line for a folder that is read at run time.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::Args;
use holdfast_infrastructure::SqlStore;

use super::commands::{Command, Options};
use crate::{Migrations, SqlFiles};

/// What `holdfast migrate` takes: the commands of [`Cli`](crate::Cli) that need no mappings.
#[derive(Args)]
#[command(about = None, long_about = None)]
pub struct FolderCli {
    /// The migrations' folder [env: MIGRATION_DIR, also from .env] [default: migrations]
    #[arg(short = 'd', long, global = true, value_name = "FOLDER")]
    migration_dir: Option<PathBuf>,
    #[command(flatten)]
    options: Options,
    #[command(subcommand)]
    command: Option<Command>,
}

impl FolderCli {
    /// Runs the command, as [`Cli::run`](crate::Cli::run) does.
    pub async fn run(self) -> ExitCode {
        let Self { migration_dir, options, command } = self;
        let output = options.output();
        let read = || -> Result<Migrations> {
            let folder = options.folder(migration_dir)?;
            let place = folder.display();
            ensure!(
                folder.is_dir(),
                "there is no folder {place}; name the migrations' with -d, or start one with `new`"
            );
            let migrations = Migrations::new().sql(SqlFiles::read(&folder)?);
            if migrations.in_order()?.is_empty() {
                output.warn(format!("{place} has no migrations"));
            }
            Ok(migrations)
        };
        output
            .conclude(command.unwrap_or_default().execute(&options, SqlStore::builder(), read, &output).await)
    }
}

impl std::fmt::Debug for FolderCli {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("FolderCli").finish_non_exhaustive()
    }
}

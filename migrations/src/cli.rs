//! The command line.

mod database;
mod output;

use std::ffi::OsString;
use std::io::IsTerminal;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::{Args, Parser, Subcommand};
pub use database::DatabaseArgs;
use database::setting;
use holdfast_infrastructure::{SqlStore, SqlStoreBuilder};
use output::{Output, Verdict};

use crate::{Migrations, Resolution, Runner};

/// The migration command line. Parse it with [`from_env`](Self::from_env), or make it a variant of your
/// own clap subcommands, and [`run`](Self::run) it.
#[derive(Parser)]
#[command(about = "Migrate the database, or compare it with the mappings", long_about = None)]
pub struct Cli {
    #[command(flatten)]
    database: DatabaseArgs,
    /// Show each statement
    #[arg(short, long, global = true)]
    verbose: bool,
    /// Report as JSON
    #[arg(long, global = true)]
    json: bool,
    /// Do not ask before a command that deletes data
    #[arg(short, long, global = true)]
    yes: bool,
    /// How long to wait for another runner
    #[arg(long, global = true, value_name = "SECONDS", default_value_t = 300)]
    lock_timeout: u64,
    #[command(subcommand)]
    command: Option<Command>,

    #[arg(skip)]
    default_folder: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Command {
    /// Apply pending migrations (the default)
    Up {
        /// Apply at most this many
        #[arg(short, long)]
        num: Option<usize>,
        /// Print their SQL and change nothing
        #[arg(long)]
        dry_run: bool,
    },
    /// Revert the last migration
    Down {
        /// Revert this many
        #[arg(short, long, default_value_t = 1)]
        num: usize,
    },
    /// List the migrations and where each stands
    Status,
    /// Drop every table, then apply all migrations
    Fresh,
    /// Revert all migrations, then apply them again
    Refresh,
    /// Revert all migrations
    Reset,
    /// Record what became of a half-applied or edited migration
    Resolve {
        name: String,
        #[command(flatten)]
        outcome: Outcome,
    },
    /// Compare the mappings with the live schema
    Check,
    /// Write a migration from the live schema to the mappings
    Generate {
        name: String,
        /// Where to write it [env: MIGRATION_DIR, also from .env]
        #[arg(short = 'd', long, value_name = "FOLDER")]
        migration_dir: Option<PathBuf>,
        /// Put the local time in its name
        #[arg(long, conflicts_with = "universal_time")]
        local_time: bool,
        /// Put UTC in its name (the default)
        #[arg(long)]
        universal_time: bool,
    },
    /// Print a Mermaid diagram of the aggregates
    Diagram,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
struct Outcome {
    /// All of its changes are in the database
    #[arg(long)]
    applied: bool,
    /// None is, so the next run applies it
    #[arg(long)]
    pending: bool,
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
    pub fn default_url(self, url: impl Into<String>) -> Self {
        Self { database: self.database.default_url(url), ..self }
    }

    /// Where `generate` writes when neither a flag nor the environment says: `migrations` unless set.
    #[must_use]
    pub fn default_folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { default_folder: Some(folder.into()), ..self }
    }

    /// Runs the command. Reports go to standard output, and progress and errors to standard error. It
    /// returns failure after an error, for errors in `check`, and for a `status` with an edited or
    /// half-applied migration in the way.
    pub async fn run(self, store: SqlStoreBuilder, migrations: Migrations) -> ExitCode {
        let output = Output::new(self.json, self.verbose);
        match self.execute(store, migrations, &output).await {
            Ok(Verdict::Fine) => ExitCode::SUCCESS,
            Ok(Verdict::Faulty) => ExitCode::FAILURE,
            Err(error) => {
                output.error(&error);
                ExitCode::FAILURE
            }
        }
    }

    async fn execute(
        mut self,
        mut builder: SqlStoreBuilder,
        migrations: Migrations,
        output: &Output,
    ) -> Result<Verdict> {
        let command = self.command.take().unwrap_or(Command::Up { num: None, dry_run: false });
        if let Command::Diagram = command {
            return Ok(output.diagram(&builder.diagram()?));
        }
        if let Some(loss) = command.loss().filter(|_| !self.yes) {
            confirm(&loss, &self.database.url()?)?;
        }
        if matches!(
            command,
            Command::Status | Command::Check | Command::Generate { .. } | Command::Up { dry_run: true, .. }
        ) {
            builder = builder.only_inspecting();
        }
        let store = self.database.connect(builder).await?;
        let runner = Runner::new(&store, migrations).lock_timeout(Duration::from_secs(self.lock_timeout));
        let verdict = self.dispatch(command, &store, runner.on_progress(output.observer()), output).await;
        let _ = store.connection().close_by_ref().await;
        verdict
    }

    async fn dispatch(
        self,
        command: Command,
        store: &SqlStore,
        runner: Runner,
        output: &Output,
    ) -> Result<Verdict> {
        Ok(match command {
            Command::Up { num, dry_run: false } => {
                output.run(&runner.up_by(num.unwrap_or(usize::MAX)).await?)
            }
            Command::Up { num, dry_run: true } => {
                let previews = runner.dry_run().await?;
                output.previews(&previews[..previews.len().min(num.unwrap_or(usize::MAX))])
            }
            Command::Down { num } => output.run(&runner.down_by(num).await?),
            Command::Status => output.status(&runner.status().await?),
            Command::Fresh => output.run(&runner.fresh().await?),
            Command::Refresh => output.run(&runner.refresh().await?),
            Command::Reset => output.run(&runner.reset().await?),
            Command::Resolve { name, outcome } => {
                let resolution = if outcome.applied { Resolution::Applied } else { Resolution::Pending };
                runner.resolve(&name, resolution).await?;
                output.resolved(&name, resolution)
            }
            Command::Check => output.check(&store.check_schema().await?),
            Command::Generate { name, migration_dir, local_time, .. } => {
                let folder =
                    migration_dir.or(setting(None, "MIGRATION_DIR")?.map(Into::into)).or(self.default_folder);
                let now = if local_time {
                    chrono::Local::now().naive_local()
                } else {
                    chrono::Utc::now().naive_utc()
                };
                output
                    .generated(&runner.generate_at(&name, &folder.unwrap_or("migrations".into()), now).await?)
            }
            Command::Diagram => Verdict::Fine,
        })
    }
}

impl Command {
    /// Completes "this ...", for a command that deletes data.
    fn loss(&self) -> Option<String> {
        match self {
            Self::Down { num: 1 } => Some("reverts the last migration".into()),
            Self::Down { num } => Some(format!("reverts the last {num} migrations")),
            Self::Fresh => Some("drops every table".into()),
            Self::Refresh | Self::Reset => Some("reverts every migration".into()),
            _ => None,
        }
    }
}

fn confirm(loss: &str, url: &str) -> Result<()> {
    if !std::io::stdin().is_terminal() {
        bail!("this {loss}, and there is no terminal to ask on; pass --yes to go ahead");
    }
    // A password lies before the last `@`, or among the options.
    let place = url
        .rsplit('@')
        .next()
        .and_then(|place| place.split('?').next())
        .filter(|_| !url.contains("password="));
    eprint!("This {loss} of {}, which can delete data. Go ahead? [y/N] ", place.unwrap_or("the database"));
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer).context("the answer cannot be read")?;
    if !matches!(answer.trim().to_ascii_lowercase().as_str(), "y" | "yes") {
        bail!("nothing was changed");
    }
    Ok(())
}

impl std::fmt::Debug for Cli {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Cli").finish_non_exhaustive()
    }
}

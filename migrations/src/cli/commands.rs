//! The commands and flags that need no mappings.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use chrono::NaiveDateTime;
use clap::{Args, Subcommand};
use holdfast_infrastructure::SqlStoreBuilder;

use super::confirm::{confirm, reverting};
use super::database::{DatabaseArgs, setting};
use super::output::{Output, Verdict};
use crate::{Direction, MigrationStatus, Migrations, Resolution, Runner, SqlFiles};

// A group would take its id from the struct, which could be that of a user's.
#[derive(Args)]
#[group(skip)]
pub(super) struct Options {
    #[command(flatten)]
    pub database: DatabaseArgs,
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
    #[arg(skip)]
    pub default_folder: Option<PathBuf>,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Apply pending migrations (the default)
    Up {
        /// Apply at most this many
        #[arg(short, long)]
        num: Option<usize>,
        /// Stop after this one, given by its name or version
        #[arg(long, value_name = "NAME", conflicts_with = "num")]
        to: Option<String>,
        /// Print their SQL and change nothing
        #[arg(long)]
        dry_run: bool,
    },
    /// Revert the last migration
    Down {
        /// Revert this many
        #[arg(short, long, default_value_t = 1)]
        num: usize,
        /// Revert those after this one, which stays applied
        #[arg(long, value_name = "NAME", conflicts_with = "num")]
        to: Option<String>,
        /// Print their SQL and change nothing
        #[arg(long)]
        dry_run: bool,
    },
    /// List the migrations and where each stands
    Status {
        /// Exit with 1 if any is pending
        #[arg(long)]
        check: bool,
    },
    /// Write the empty files of a migration
    New(Naming),
    /// Name what the pending migrations would lose, block or break
    Lint,
    /// Record as applied what another tool's history has
    Adopt {
        /// With no such history: record all up to this one, and this one
        #[arg(long, value_name = "NAME")]
        to: Option<String>,
    },
    /// Drop every table, then apply all migrations
    Fresh,
    /// Revert all migrations, then apply them again
    Refresh,
    /// Revert all migrations
    Reset,
    /// Record what became of a half-applied, edited or held-back migration
    Resolve {
        /// Its name
        name: String,
        #[command(flatten)]
        outcome: Outcome,
    },
}

#[derive(Args)]
pub(super) struct Naming {
    /// What to call it, after its time or number
    pub name: String,
    /// Where to write it [env: MIGRATION_DIR, also from .env]
    #[arg(short = 'd', long, value_name = "FOLDER")]
    pub migration_dir: Option<PathBuf>,
    /// Put the local time in its name
    #[arg(long, conflicts_with = "universal_time")]
    local_time: bool,
    /// Put UTC in its name (the default)
    #[arg(long)]
    universal_time: bool,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub(super) struct Outcome {
    /// All of its changes are in the database
    #[arg(long)]
    applied: bool,
    /// None is, so the next run applies it
    #[arg(long)]
    pending: bool,
}

impl Naming {
    pub fn now(&self) -> NaiveDateTime {
        if self.local_time { chrono::Local::now().naive_local() } else { chrono::Utc::now().naive_utc() }
    }
}

impl Options {
    pub fn output(&self) -> Output {
        Output::new(self.json, self.verbose)
    }

    pub fn folder(&self, flag: Option<PathBuf>) -> Result<PathBuf> {
        let named = if flag.is_some() { flag } else { setting(None, "MIGRATION_DIR")?.map(Into::into) };
        Ok(named.or_else(|| self.default_folder.clone()).unwrap_or_else(|| "migrations".into()))
    }

    /// Connects. Pass the runner to [`close`] afterwards.
    pub async fn runner(
        &self,
        store: SqlStoreBuilder,
        migrations: Migrations,
        output: &Output,
    ) -> Result<Runner> {
        let runner = Runner::new(&self.database.connect(store).await?, migrations);
        Ok(runner.lock_timeout(Duration::from_secs(self.lock_timeout)).on_progress(output.observer()))
    }

    fn confirm(&self, loss: &str) -> Result<()> {
        if self.yes { Ok(()) } else { confirm(loss, &self.database.url()?) }
    }
}

pub(super) async fn close(runner: Runner) {
    let _ = runner.store.connection().close_by_ref().await;
}

impl Default for Command {
    fn default() -> Self {
        Self::Up { num: None, to: None, dry_run: false }
    }
}

impl Command {
    pub async fn execute(
        self,
        options: &Options,
        store: SqlStoreBuilder,
        migrations: impl FnOnce() -> Result<Migrations>,
        output: &Output,
    ) -> Result<Verdict> {
        if let Self::New(naming) = &self {
            let folder = options.folder(naming.migration_dir.clone())?;
            return Ok(output.created(&SqlFiles::create(folder, &naming.name, naming.now())?));
        }
        let migrations = migrations()?;
        if let Some(loss) = self.loss() {
            options.confirm(&loss)?;
        }
        let store = if self.only_inspects() { store.only_inspecting() } else { store };
        let runner = options.runner(store, migrations, output).await?;
        let verdict = self.dispatch(options, &runner, output).await;
        close(runner).await;
        verdict
    }

    async fn dispatch(self, options: &Options, runner: &Runner, output: &Output) -> Result<Verdict> {
        Ok(match self {
            Self::Up { to: Some(name), dry_run: false, .. } => output.run(&runner.up_to(&name).await?),
            Self::Up { num, dry_run: false, .. } => {
                output.run(&runner.up_by(num.unwrap_or(usize::MAX)).await?)
            }
            Self::Up { to: Some(name), .. } => {
                output.previews(&runner.dry_run_to(&name).await?, Direction::Up)
            }
            Self::Up { num, .. } => {
                let mut previews = runner.dry_run().await?;
                previews.truncate(num.unwrap_or(usize::MAX));
                output.previews(&previews, Direction::Up)
            }
            Self::Down { to: Some(name), dry_run: false, .. } => {
                let later = runner.applied_after(&name).await?;
                if !later.is_empty() {
                    options.confirm(&reverting(later.len()))?;
                }
                output.run(&runner.down_to(&name).await?)
            }
            Self::Down { num, dry_run: false, .. } => output.run(&runner.down_by(num).await?),
            Self::Down { to: Some(name), .. } => {
                output.previews(&runner.dry_run_down_to(&name).await?, Direction::Down)
            }
            Self::Down { num, .. } => output.previews(&runner.dry_run_down(num).await?, Direction::Down),
            Self::Status { check } => {
                let statuses = runner.status().await?;
                let verdict = output.status(&statuses);
                if check && !MigrationStatus::are_current(&statuses) { Verdict::Faulty } else { verdict }
            }
            Self::Lint => output.lint(&runner.lint().await?),
            Self::Adopt { to: Some(name) } => output.adopted(&runner.adopt_to(&name).await?),
            Self::Adopt { to: None } => output.adopted(&runner.adopt().await?),
            Self::Fresh => output.run(&runner.fresh().await?),
            Self::Refresh => output.run(&runner.refresh().await?),
            Self::Reset => output.run(&runner.reset().await?),
            Self::Resolve { name, outcome } => {
                let resolution = if outcome.applied { Resolution::Applied } else { Resolution::Pending };
                runner.resolve(&name, resolution).await?;
                output.resolved(&name, resolution)
            }
            // It is done before there is a connection.
            Self::New(_) => Verdict::Fine,
        })
    }

    fn only_inspects(&self) -> bool {
        matches!(
            self,
            Self::Status { .. }
                | Self::Lint
                | Self::Up { dry_run: true, .. }
                | Self::Down { dry_run: true, .. }
        )
    }

    /// Completes "this ...", for a command that deletes data and need not connect to say how much.
    fn loss(&self) -> Option<String> {
        match self {
            Self::Down { num, to: None, dry_run: false } => Some(reverting(*num)),
            Self::Fresh => Some("drops every table".into()),
            Self::Refresh | Self::Reset => Some("reverts every migration".into()),
            _ => None,
        }
    }
}

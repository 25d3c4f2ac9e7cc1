//! The migration runner of Holdfast. Use it as `holdfast::migrations`.

mod admin;
mod adopt;
mod cli;
mod generate;
mod history;
mod lint;
mod own;
mod report;
mod runner;
mod set;
mod sql;

pub use cli::{Cli, DatabaseArgs};
#[doc(hidden)]
pub use cli::{FolderCli, with_causes};
pub use generate::GeneratedMigration;
use holdfast_application::{Error, Fault};
use holdfast_domain::BoxError;
pub use holdfast_macros::sql_files;
pub use lint::{Finding, Harm, LintReport, Rule};
#[cfg(feature = "history")]
pub use own::history;
pub use own::idempotency_keys;
#[cfg(feature = "outbox")]
pub use own::{outbox, outbox_index};
pub use report::{Adoption, Direction, DryRun, Extent, MigrationStatus, Progress, Run, State, Step};
pub use runner::{Resolution, Runner};
pub use sea_orm_migration;
pub use set::Migrations;
pub use sql::SqlFiles;

fn refusal(message: impl Into<String>) -> Error {
    Error::Migration(Fault::new(message))
}

/// `step` completes "... failed".
fn failed<E: Into<BoxError>>(step: impl std::fmt::Display) -> impl FnOnce(E) -> Error {
    move |cause| Error::Migration(Fault::new(format!("{step} failed")).caused_by(cause))
}

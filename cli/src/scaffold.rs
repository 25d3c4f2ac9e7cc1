//! `holdfast scaffold`: writes aggregates, mappings and models for an existing database.
//!
//! It reads the tables, chooses a type for each column (`schema`), proposes aggregates (`proposal`), names everything
//! (`names`), works out the fields (`design`) and writes the code (`emit`). Only this file and `folder` do I/O.

mod design;
mod emit;
mod folder;
mod names;
mod proposal;
mod report;
mod roots;
mod schema;
#[cfg(test)]
mod sketch;
mod text;
mod words;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail, ensure};
use clap::Args;
use design::Design;
use folder::Existing;
use holdfast_infrastructure::SqlStore;
use holdfast_infrastructure::survey::{MOST_ROWS, Survey, TableKind};
use holdfast_migrations::DatabaseArgs;
use proposal::Proposal;
use roots::{Group, Root};
use schema::Schema;
use text::quoted;

#[derive(Args)]
pub struct Scaffold {
    #[command(flatten)]
    database: DatabaseArgs,
    /// The folder of the module to write
    #[arg(short = 'o', long, value_name = "FOLDER")]
    output_dir: PathBuf,
    /// A root and the tables that it owns, in place of the proposal. Only these are written. Repeatable.
    #[arg(long = "root", value_name = "ROOT[:TABLE,...]")]
    roots: Vec<Root>,
    /// Overwrite files that exist
    #[arg(long)]
    force: bool,
}

impl Scaffold {
    pub async fn run(self) -> ExitCode {
        let Err(error) = self.execute().await else { return ExitCode::SUCCESS };
        remark("error", &report::explain(&error));
        ExitCode::FAILURE
    }

    async fn execute(&self) -> Result<()> {
        let store = self.database.connect(SqlStore::builder().only_inspecting().max_connections(1)).await?;
        let read = self.read(&store).await;
        let _ = store.connection().close_by_ref().await;
        let (survey, groups) = read?;

        let schema = Schema::new(survey.tables());
        let proposal =
            if groups.is_empty() { Proposal::new(&schema) } else { Proposal::stated(&schema, &groups)? };
        let design = Design::new(&schema, &proposal);
        say(&report::proposal(&design));
        for warning in report::warnings(&design) {
            remark("warning", &warning);
        }
        if design.entities.is_empty() {
            bail!("no table can be mapped, so nothing was written");
        }

        let files = emit::files(&design);
        let existing = if self.force { Existing::Overwrite } else { Existing::Keep };
        folder::write(&self.output_dir, &files, existing)?;
        say(&report::next_steps(&self.output_dir, files.len(), survey.backend()));
        Ok(())
    }

    /// The tables, and the groups that `--root` makes of them.
    async fn read(&self, store: &SqlStore) -> Result<(Survey, Vec<Group>)> {
        let mut survey = Survey::of(store).await?;
        ensure!(
            !survey.tables().is_empty(),
            "the database has no tables, or its file does not exist; check the URL and the schema"
        );
        let groups = roots::resolve(&self.roots, survey.tables())?;
        for index in 0..survey.tables().len() {
            let (table, name) = (&survey.tables()[index], quoted(&survey.tables()[index].name));
            let is_wanted = if groups.is_empty() {
                !proposal::is_bookkeeping(table, survey.tables())
            } else {
                // The type of an id follows what its table holds.
                let refers =
                    |member: usize| survey.tables()[member].foreign_keys.iter().any(|key| key.table == index);
                groups.iter().flat_map(Group::tables).any(|member| member == index || refers(member))
            };
            if !is_wanted || table.kind != TableKind::Ordinary {
                continue;
            }
            let doubt = match survey.check_rows(index).await {
                Ok(true) => continue,
                Ok(false) => {
                    format!("only the first {MOST_ROWS} rows of {name} were read; others may not load")
                }
                Err(error) => {
                    // Unless the database itself is gone, the definition is enough to go on.
                    store.connection().ping().await?;
                    let cause = report::explain(&error.into());
                    format!("the rows of {name} cannot be read, and may not load: {cause}")
                }
            };
            remark("warning", &doubt);
        }
        Ok((survey, groups))
    }
}

/// A reader that has gone is no reason to leave the folder half written.
fn say(text: &str) {
    let _ = std::io::stdout().write_all(text.as_bytes());
}

fn remark(label: &str, text: &str) {
    let _ = writeln!(std::io::stderr(), "{label}: {text}");
}

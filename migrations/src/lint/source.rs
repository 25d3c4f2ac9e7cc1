//! The SQL of the pending migrations, from their files or from a dry run.

use holdfast_application::Result;
use sea_orm_migration::MigrationName;

use crate::set::Work;
use crate::sql::Script;
use crate::{Direction, DryRun, Extent, Runner};

pub(super) struct Source {
    pub name: String,
    /// None for a migration in Rust.
    pub file: Option<String>,
    /// What applies it, with its comments.
    pub text: Text,
    pub statements: Vec<Text>,
    pub is_in_transaction: bool,
    /// Why there may be more statements than these.
    pub gap: Option<&'static str>,
}

pub(super) struct Text {
    pub sql: String,
    /// Where it starts in the file, from 1.
    pub line: usize,
}

impl Source {
    pub async fn pending(runner: &Runner) -> Result<Vec<Self>> {
        let backend = runner.store.connection().get_database_backend();
        let (previews, known) = (runner.dry_run().await?, runner.migrations.in_order()?);
        let mut sources = Vec::new();
        for preview in previews {
            let Some(migration) = known.iter().find(|known| known.name() == preview.name()) else { continue };
            let work = migration.work(Direction::Up, backend)?;
            let is_in_transaction = work.wants_transaction().unwrap_or(true);
            sources.push(match &work {
                Work::Sql(script) => Self::written(preview.name(), script, is_in_transaction),
                Work::Rust(_) => Self::recorded(&preview, sources.is_empty(), is_in_transaction),
            });
        }
        Ok(sources)
    }

    fn written(name: &str, script: &Script, is_in_transaction: bool) -> Self {
        let statements = script.statements.iter().map(|it| Text { sql: it.sql.clone(), line: it.line });
        Self {
            name: name.into(),
            file: Some(script.file.clone()),
            text: Text { sql: script.text.clone(), line: 1 },
            statements: statements.collect(),
            is_in_transaction,
            gap: None,
        }
    }

    /// Lays the statements out as a file would, so that comments in them count as they do there.
    fn recorded(preview: &DryRun, is_next: bool, is_in_transaction: bool) -> Self {
        let (mut statements, mut line) = (Vec::new(), 1);
        for sql in preview.statements() {
            statements.push(Text { sql: sql.clone(), line });
            line += sql.matches('\n').count() + 1;
        }
        let gap = match preview.extent() {
            Extent::Whole => None,
            Extent::Conditional if is_next => None,
            Extent::Conditional => {
                Some("it asks what the schema has, which the migrations before it may change")
            }
            Extent::UpToRead => Some("it reads rows, and what it does after that is not known"),
            Extent::UpToFailure => Some("it failed in a dry run, and what it does after that is not known"),
        };
        let text = Text { sql: preview.statements().join("\n"), line: 1 };
        Self { name: preview.name().into(), file: None, text, statements, is_in_transaction, gap }
    }
}

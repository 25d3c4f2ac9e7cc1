//! Creates the mapped tables, compares the mappings with the live schema, drafts the migration between them, and draws them.

mod compare;
mod create;
mod diagram;
mod draft;
mod types;

use std::fmt;

pub(crate) use create::create_tables;
pub(crate) use diagram::diagram;
pub(crate) use draft::draft;
pub use draft::{Draft, DraftStep, Stop};
use holdfast_application::{Error, Fault, Result};
pub(crate) use types::families;

use crate::sql::Wanted;
use crate::store::Database;

/// Where a database differs from what its store's mappings need.
#[derive(Clone, Debug, Default)]
pub struct SchemaReport {
    findings: Vec<Finding>,
}

/// One difference. It displays as `table.column: what is wrong`.
#[derive(Clone, Debug)]
pub struct Finding {
    kind: FindingKind,
    table: String,
    columns: Vec<String>,
    message: String,
}

/// What a [`Finding`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FindingKind {
    /// An error: the table is not there.
    MissingTable,
    /// An error: the column is not there.
    MissingColumn,
    /// An error: the column holds another kind of value than the model's field.
    IncompatibleType,
    /// An error: one of the column and the model's field allows NULL, and the other does not.
    Nullability,
    /// An error: the key is not unique, is not generated, or leads to another table.
    WrongKey,
    /// An error: no mapping or trigger fills a `NOT NULL` column that has no default, so inserts fail.
    UnmappedRequiredColumn,
    /// An error: a column that is mapped as `defaulted` has no default, so inserts fail.
    MissingDefault,
    /// A warning: no index finds a parent's children.
    MissingIndex,
    /// A warning: the column refuses some values that the model's field can hold.
    NarrowColumn,
    /// An error: the table's storage engine cannot roll back, so saves to it are refused.
    NoRollback,
    /// A warning: the database may give a new root the id of a removed one, whose stale copies would pass as it.
    ReusedIds,
    /// A warning: a native enum lacks a variant that the model or the mapping has, so saves of that one fail.
    MissingVariant,
}

impl SchemaReport {
    /// Every error and warning, table by table.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// What would make a load or a save fail.
    pub fn errors(&self) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(|finding| finding.is_error())
    }

    /// What would make one slow, or refuse some values.
    pub fn warnings(&self) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(|finding| !finding.is_error())
    }

    /// The report, unless it has errors.
    ///
    /// # Errors
    /// [`Error::Schema`], which lists them.
    pub fn into_result(self) -> Result<Self> {
        let errors: Vec<_> = self.errors().map(Finding::to_string).collect();
        if errors.is_empty() {
            return Ok(self);
        }
        Err(Error::Schema(Fault::new(format!("the schema does not fit the mappings: {}", errors.join("; ")))))
    }
}

impl Finding {
    fn new(kind: FindingKind, table: &str, columns: &[impl AsRef<str>], message: impl Into<String>) -> Self {
        let columns = columns.iter().map(|column| column.as_ref().to_owned()).collect();
        Self { kind, table: table.to_owned(), columns, message: message.into() }
    }

    fn missing_table(table: &str) -> Self {
        Self::new(FindingKind::MissingTable, table, &[""; 0], "the table is missing")
    }

    /// What it is about.
    pub fn kind(&self) -> FindingKind {
        self.kind
    }

    /// False for a warning.
    pub fn is_error(&self) -> bool {
        !matches!(
            self.kind,
            FindingKind::MissingIndex
                | FindingKind::NarrowColumn
                | FindingKind::ReusedIds
                | FindingKind::MissingVariant
        )
    }

    /// The table.
    pub fn table(&self) -> &str {
        &self.table
    }

    /// The columns: none for a missing table, and perhaps several for a key.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// What is wrong.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { table, message, .. } = self;
        match &self.columns[..] {
            [] => write!(f, "{table}: {message}"),
            [column] => write!(f, "{table}.{column}: {message}"),
            columns => write!(f, "{table} ({}): {message}", columns.join(", ")),
        }
    }
}

pub(crate) async fn check(database: &Database) -> Result<SchemaReport> {
    let (session, mut findings) = (database.session(), Vec::new());
    for table in &Wanted::all(session.syntax(), &database.mappings.layouts) {
        match compare::Live::read(&session, table).await? {
            Some(live) => findings.extend(live.findings(session.can(), table)),
            None => findings.push(Finding::missing_table(table.model.table)),
        }
        findings.extend(compare::joined_findings(&session, table).await?);
    }
    findings.extend(
        compare::missing_own_tables(&session, database)
            .await?
            .iter()
            .map(|own| Finding::missing_table(own.name())),
    );
    // A table that is mapped twice, or joined from several, is compared as often.
    let mut seen = foldhash::HashSet::default();
    findings.retain(|finding| seen.insert(finding.to_string()));
    Ok(SchemaReport { findings })
}

//! What the variants of `Error` carry.

use std::fmt;

use holdfast_domain::{AggregateRef, BoxError};

/// A message, and the error underneath it if there is one.
#[derive(Debug)]
pub struct Fault {
    message: String,
    pub(super) source: Option<BoxError>,
    /// The store has done something about it.
    pub(crate) may_pass: bool,
}

impl Fault {
    /// A fault with this message.
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), source: None, may_pass: false }
    }

    #[doc(hidden)]
    #[must_use]
    pub fn passing(self) -> Self {
        Self { may_pass: true, ..self }
    }

    /// Keeps `source` as the cause.
    #[must_use]
    pub fn caused_by(mut self, source: impl Into<BoxError>) -> Self {
        self.source = Some(source.into());
        self
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// The aggregates that were stale.
#[derive(Debug)]
pub struct Conflict {
    /// Never empty.
    aggregates: Vec<AggregateRef>,
}

impl Conflict {
    #[doc(hidden)]
    pub fn new(first: AggregateRef, others: impl IntoIterator<Item = AggregateRef>) -> Self {
        Self { aggregates: [first].into_iter().chain(others).collect() }
    }

    /// The first stale aggregate.
    pub fn aggregate(&self) -> &AggregateRef {
        &self.aggregates[0]
    }

    /// All that the save found stale before it stopped.
    pub fn aggregates(&self) -> &[AggregateRef] {
        &self.aggregates
    }
}

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.aggregate())?;
        if self.aggregates.len() > 1 {
            write!(f, " (and {} more)", self.aggregates.len() - 1)?;
        }
        f.write_str(" was changed or removed after it was loaded; load it again and repeat the change")
    }
}

/// The constraint of the database that a write broke.
#[derive(Debug)]
pub struct Constraint {
    table: Option<String>,
    name: Option<String>,
    columns: Vec<String>,
    pub(crate) is_race: bool,
    pub(super) source: Option<BoxError>,
}

impl Constraint {
    /// A constraint on these columns of `table`, for a mock to return.
    pub fn new<C: Into<String>>(table: impl Into<String>, columns: impl IntoIterator<Item = C>) -> Self {
        Self::reported(Some(table.into()), None, columns.into_iter().map(Into::into).collect(), None)
    }

    #[doc(hidden)]
    pub fn reported(
        table: Option<String>,
        name: Option<String>,
        columns: Vec<String>,
        source: Option<BoxError>,
    ) -> Self {
        Self { table, name, columns, is_race: false, source }
    }

    /// The table that was being written. `None` for a deferred constraint that failed the commit.
    pub fn table(&self) -> Option<&str> {
        self.table.as_deref()
    }

    /// The constraint's name, where the engine reports one.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The columns of a unique constraint, on every engine. Empty for other constraints.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// Whether a unique value is taken by an aggregate that the use case had looked for and not found, so that
    /// someone else has added it since. [`retry`](crate::retry) runs such a use case again.
    pub fn is_race(&self) -> bool {
        self.is_race
    }
}

impl fmt::Display for Constraint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.table {
            Some(table) => write!(f, "in table `{table}`")?,
            None => f.write_str("at the commit")?,
        }
        match &self.name {
            _ if !self.columns.is_empty() => write!(f, " ({})", self.columns.join(", ")),
            Some(name) => write!(f, " (constraint `{name}`)"),
            None => Ok(()),
        }
    }
}

/// A stored value that cannot be loaded, and where it is.
#[derive(Debug)]
pub struct Undecodable {
    table: String,
    key: String,
    column: String,
    pub(super) source: BoxError,
}

impl Undecodable {
    #[doc(hidden)]
    pub fn new(
        table: impl Into<String>,
        key: impl Into<String>,
        column: impl Into<String>,
        source: impl Into<BoxError>,
    ) -> Self {
        Self { table: table.into(), key: key.into(), column: column.into(), source: source.into() }
    }

    /// The table.
    pub fn table(&self) -> &str {
        &self.table
    }

    /// The row's key, as text.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// The column. For a value that spans several, their names with commas between.
    pub fn column(&self) -> &str {
        &self.column
    }
}

impl fmt::Display for Undecodable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { table, key, column, .. } = self;
        write!(
            f,
            "cannot load column `{column}` of row {key} in table `{table}`; correct the row or the mapping"
        )
    }
}

/// The error that a store-level rule or an event handler returned.
#[derive(Debug)]
pub struct RuleFailure {
    rule: &'static str,
    error: anyhow::Error,
}

impl RuleFailure {
    pub(crate) fn new(rule: &'static str, error: impl Into<anyhow::Error>) -> Self {
        Self { rule, error: error.into() }
    }

    /// The name that the rule or handler was registered under.
    pub fn rule(&self) -> &'static str {
        self.rule
    }

    /// Its error, whose `downcast_ref` gives your own type back.
    pub fn error(&self) -> &anyhow::Error {
        &self.error
    }

    /// Its error, to keep.
    pub fn into_error(self) -> anyhow::Error {
        self.error
    }
}

impl fmt::Display for RuleFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the rule `{}` failed", self.rule)
    }
}

//! What the lint tells its caller.

use std::fmt;

/// What [`Runner::lint`](crate::Runner::lint) found in the pending migrations.
#[derive(Clone, Debug, Default)]
pub struct LintReport {
    pub(super) migrations: Vec<String>,
    pub(super) findings: Vec<Finding>,
    pub(super) accepted: Vec<Finding>,
}

impl LintReport {
    /// The names of the pending migrations, in their order.
    pub fn migrations(&self) -> &[String] {
        &self.migrations
    }

    /// The findings that no comment accepts, by migration and line.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// The findings that a comment accepts.
    pub fn accepted(&self) -> &[Finding] {
        &self.accepted
    }

    /// Whether there are no [`findings`](Self::findings).
    pub fn is_clean(&self) -> bool {
        self.findings.is_empty()
    }
}

/// One danger in a pending migration. It displays as a few lines, with the comment that would accept it.
#[derive(Clone, Debug)]
pub struct Finding {
    pub(super) migration: String,
    pub(super) place: Option<(String, usize)>,
    pub(super) concern: Concern,
}

/// A finding, apart from where it is.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Concern {
    pub rule: Rule,
    pub harm: Harm,
    pub message: String,
    pub safer: String,
}

impl Concern {
    pub fn new(rule: Rule, harm: Harm, message: impl Into<String>, safer: impl Into<String>) -> Self {
        Self { rule, harm, message: message.into(), safer: safer.into() }
    }
}

impl Finding {
    /// The migration's name.
    pub fn migration(&self) -> &str {
        &self.migration
    }

    /// The file, within its folder. A migration in Rust has none.
    pub fn file(&self) -> Option<&str> {
        self.place.as_ref().map(|(file, _)| file.as_str())
    }

    /// The line of the file, from 1, on which the statement or its clause starts.
    pub fn line(&self) -> Option<usize> {
        self.place.as_ref().map(|(_, line)| *line)
    }

    /// The rule that it falls under.
    pub fn rule(&self) -> Rule {
        self.concern.rule
    }

    /// The worst that it does to this database.
    pub fn harm(&self) -> Harm {
        self.concern.harm
    }

    /// What the statement does, and to what.
    pub fn message(&self) -> &str {
        &self.concern.message
    }

    /// What to do instead, on this engine.
    pub fn safer(&self) -> &str {
        &self.concern.safer
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Concern { rule, harm, message, safer } = &self.concern;
        match &self.place {
            Some((file, line)) => write!(f, "{file}:{line}")?,
            None => f.write_str(&self.migration)?,
        }
        if *rule == Rule::StrayAccept {
            return write!(f, ": {rule}: {message}\n  fix: {safer}");
        }
        let how = if self.place.is_some() { "above it, write" } else { "before it, execute" };
        write!(f, ": {rule} ({harm}): {message}\n  safer: {safer}\n")?;
        write!(f, "  to accept it: {how} `-- holdfast: accept {rule}`")
    }
}

/// The kind of harm that a statement does. It displays as its stable name, such as `loses-data`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Harm {
    /// Stored values are gone afterwards.
    LosesData,
    /// Writers wait for a time that grows with the table.
    BlocksWrites,
    /// Instances of the previous release fail.
    BreaksInstances,
    /// There is no telling, since a statement or a comment was not understood.
    Unknown,
}

impl fmt::Display for Harm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::LosesData => "loses-data",
            Self::BlocksWrites => "blocks-writes",
            Self::BreaksInstances => "breaks-instances",
            Self::Unknown => "harm-unknown",
        })
    }
}

/// What a finding is about. It displays as its stable name, such as `drop-column`, which is the one that a
/// comment accepts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Rule {
    /// A table is dropped.
    DropTable,
    /// A column is dropped.
    DropColumn,
    /// A view or a routine is dropped, or a schema, type or extension with what depends on it.
    DropObject,
    /// All rows of a table or a partition are deleted.
    DeleteRows,
    /// A column gets a type that holds less.
    NarrowType,
    /// A column gets another kind of type.
    ChangeType,
    /// A table or a view is renamed, or moved to another schema.
    RenameTable,
    /// A column is renamed.
    RenameColumn,
    /// A schema, a type, an enum's value or a routine is renamed.
    RenameObject,
    /// A column starts to need a value.
    RequiredColumn,
    /// An index is built while writers wait.
    BlockingIndex,
    /// A constraint is checked while writers wait.
    BlockingConstraint,
    /// Rows are updated while the whole table's writers wait.
    BlockingUpdate,
    /// A table is written anew while writers wait.
    RewriteTable,
    /// A table is locked outright.
    LockTable,
    /// A statement, or a migration in Rust, could not be read.
    Unread,
    /// A comment that should accept a finding is misspelt, or fits no statement. It cannot be accepted.
    StrayAccept,
}

impl Rule {
    pub(super) const ACCEPTABLE: [Self; 16] = [
        Self::DropTable,
        Self::DropColumn,
        Self::DropObject,
        Self::DeleteRows,
        Self::NarrowType,
        Self::ChangeType,
        Self::RenameTable,
        Self::RenameColumn,
        Self::RenameObject,
        Self::RequiredColumn,
        Self::BlockingIndex,
        Self::BlockingConstraint,
        Self::BlockingUpdate,
        Self::RewriteTable,
        Self::LockTable,
        Self::Unread,
    ];
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::DropTable => "drop-table",
            Self::DropColumn => "drop-column",
            Self::DropObject => "drop-object",
            Self::DeleteRows => "delete-rows",
            Self::NarrowType => "narrow-type",
            Self::ChangeType => "change-type",
            Self::RenameTable => "rename-table",
            Self::RenameColumn => "rename-column",
            Self::RenameObject => "rename-object",
            Self::RequiredColumn => "required-column",
            Self::BlockingIndex => "blocking-index",
            Self::BlockingConstraint => "blocking-constraint",
            Self::BlockingUpdate => "blocking-update",
            Self::RewriteTable => "rewrite-table",
            Self::LockTable => "lock-table",
            Self::Unread => "unread",
            Self::StrayAccept => "stray-accept",
        })
    }
}

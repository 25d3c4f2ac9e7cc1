//! What statements do, as plain data that is the same for every engine.

use std::fmt;
use std::ops::RangeInclusive;

use super::Rule;
use super::types::Type;

/// A statement, or one clause of it.
#[derive(Debug)]
pub(super) struct Part {
    pub effect: Effect,
    pub lines: RangeInclusive<usize>,
    /// Its statement, after the blocks that hold it.
    pub within: Vec<Start>,
    pub manner: Manner,
}

/// Where a statement starts. Its number tells it from others on that line.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Start {
    pub line: usize,
    pub number: usize,
}

/// What MySQL's `ALGORITHM` and `LOCK` ask for. The server refuses what it cannot do in that manner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Manner {
    #[default]
    Any,
    InPlace,
    Online,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Name {
    pub schema: Option<String>,
    pub name: String,
}

#[derive(Clone, Debug)]
pub(super) enum Effect {
    Nothing,
    /// With the reason.
    Unread(String),
    /// A routine runs. What is known of its body follows.
    Call,
    Begin,
    Commit,
    SearchPath(Vec<String>),
    ChecksKeys(bool),
    /// No columns if they are not spelt out.
    CreateTable(Name, Vec<Column>),
    CreateView(Name),
    /// Every row is copied. `words` are the names that the query mentions, unless it takes all columns.
    Copy {
        from: Name,
        into: Name,
        words: Option<Vec<String>>,
    },
    On(Name, Operation),
    /// `TRUNCATE ... CASCADE`.
    EmptyReferrers(Name),
    DropIndex(String),
    /// Work on tables that the statement does not name.
    Maintain(Rule, &'static str),
    Create {
        object: Object,
        is_volatile: bool,
    },
    Drop(Object),
    Rename(Object, String),
    RenameValue(Object),
}

/// What is neither a table nor a view.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Object {
    pub kind: Kind,
    pub name: Name,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Schema,
    Type,
    Extension,
    Routine,
}

/// What is done to one table or view.
#[derive(Clone, Debug)]
pub(super) enum Operation {
    /// It changes the catalog only, under a lock that keeps writers out until the commit.
    Touch,
    Drop,
    Rename(Name),
    DeleteAll,
    DeletePartition,
    UpdateAll,
    /// Some rows are updated or deleted.
    WriteSome,
    Lock,
    /// With the words that ask for it.
    Rewrite(&'static str),
    /// MySQL's, in place where the table allows.
    Rebuild,
    Engine(String),
    Convert(String),
    /// It becomes a partition.
    Attach,
    AddColumn(Definition),
    DropColumn(String),
    RenameColumn(String, String),
    Retype {
        column: String,
        ty: Type,
        is_computed: bool,
        is_collated: bool,
    },
    /// MySQL's `MODIFY`.
    Redefine(Definition),
    SetNotNull(String),
    DropNotNull(String),
    SetDefault(String),
    DropDefault(String),
    Index(Option<String>, Index),
    Check(Check),
    ForeignKey,
    Validate(String),
    DropConstraint(String),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Index {
    Plain,
    Unique,
    Primary,
    Exclusion,
    /// Full-text or spatial.
    Search,
    Again,
}

#[derive(Clone, Debug)]
pub(super) struct Check {
    pub name: Option<String>,
    /// The column, if all it says is that this one is not NULL.
    pub requires: Option<String>,
    pub is_valid: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Column {
    pub name: String,
    pub ty: Type,
    pub charset: Option<String>,
    pub is_required: bool,
    pub has_default: bool,
    /// Serial, identity or auto-increment.
    pub is_counted: bool,
    pub is_computed: bool,
    pub is_indexed: bool,
    /// A check, or an index on an expression or with a condition, mentions it.
    pub is_in_expression: bool,
    /// It was there before the pending migrations, so running instances know it.
    pub is_in_use: bool,
}

/// A column, with what its definition asks for besides.
#[derive(Clone, Debug, Default)]
pub(super) struct Definition {
    pub column: Column,
    /// The functions that its default calls.
    pub calls: Vec<String>,
    pub has_bracketed_default: bool,
    pub is_stored_expression: bool,
    pub has_check: bool,
    pub has_reference: bool,
}

impl Column {
    /// Whether an insert that leaves it out fails.
    pub fn needs_value(&self) -> bool {
        self.is_required && !self.has_default && !self.is_counted && !self.is_computed
    }
}

impl Effect {
    /// Whether it falls under this rule on some engine and some database. A comment that only production
    /// needs is then no fault on a developer's empty tables.
    pub fn may_raise(&self, rule: Rule) -> bool {
        match self {
            Self::Call => true,
            Self::Unread(_) => rule == Rule::Unread,
            Self::EmptyReferrers(_) => rule == Rule::DeleteRows,
            Self::Maintain(own, _) => rule == *own,
            Self::Drop(_) => rule == Rule::DropObject,
            Self::Rename(..) | Self::RenameValue(_) => rule == Rule::RenameObject,
            Self::On(_, operation) => operation.rules().contains(&rule),
            _ => false,
        }
    }
}

impl Operation {
    fn rules(&self) -> &'static [Rule] {
        use Rule::*;
        match self {
            Self::Drop => &[
                DropTable,
                DropObject,
                DropColumn,
                RenameColumn,
                RequiredColumn,
                NarrowType,
                ChangeType,
                RewriteTable,
            ],
            Self::Rename(_) => &[RenameTable],
            Self::DeleteAll | Self::DeletePartition => &[DeleteRows],
            Self::UpdateAll | Self::WriteSome => &[BlockingUpdate],
            Self::Lock => &[LockTable],
            Self::Rewrite(_) | Self::Rebuild | Self::Engine(_) => &[RewriteTable],
            Self::Convert(_) => &[RewriteTable, NarrowType],
            Self::AddColumn(_) => &[RequiredColumn, RewriteTable, BlockingConstraint],
            Self::DropColumn(_) => &[DropColumn, RewriteTable],
            Self::RenameColumn(..) => &[RenameColumn],
            Self::Retype { .. } => &[NarrowType, ChangeType, RewriteTable, BlockingConstraint],
            Self::Redefine(_) => &[NarrowType, ChangeType, RewriteTable, RequiredColumn],
            Self::SetNotNull(_) => &[RequiredColumn, BlockingConstraint],
            Self::DropDefault(_) => &[RequiredColumn],
            Self::Index(..) => &[BlockingIndex],
            Self::Check(Check { is_valid: true, .. })
            | Self::ForeignKey
            | Self::Validate(_)
            | Self::Attach => &[BlockingConstraint],
            Self::Touch
            | Self::Check(_)
            | Self::DropNotNull(_)
            | Self::SetDefault(_)
            | Self::DropConstraint(_) => &[],
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.schema {
            Some(schema) => write!(f, "{schema}.{}", self.name),
            None => f.write_str(&self.name),
        }
    }
}

impl fmt::Display for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            Kind::Schema => "schema",
            Kind::Type => "type",
            Kind::Extension => "extension",
            Kind::Routine => "routine",
        };
        write!(f, "the {kind} `{}`", self.name)
    }
}

//! The keys of a live table, as a driver reports them.

use crate::catalog::TableId;

/// A unique index, or an exclusion constraint. Two rows collide if each part holds between them.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct UniqueFacts {
    pub name: String,
    pub parts: Vec<KeyPart>,
    /// It covers only the rows for which this is true.
    pub predicate: Option<String>,
    pub nulls: Nulls,
    pub timing: Timing,
}

#[derive(Clone, PartialEq)]
pub(crate) struct KeyPart {
    /// SQL on the table's bare columns.
    pub expression: String,
    pub operator: String,
    /// The column, if the part is the whole of one and compares for equality.
    pub column: Option<(String, Comparison)>,
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct ForeignKeyFacts {
    pub name: String,
    pub from: TableId,
    pub to: TableId,
    /// Each column with the one that it refers to.
    pub columns: Vec<(String, String)>,
    pub on_delete: Reaction,
    pub on_update: Reaction,
    pub timing: Timing,
}

/// How a unique index compares one column.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Comparison {
    Exact,
    /// By a collation.
    Folded,
    /// Through an expression, a prefix, an operator or a predicate, so any two values may collide.
    Opaque,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Nulls {
    #[default]
    Distinct,
    Equal,
}

/// What happens to a row when the key that it refers to goes.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Reaction {
    #[default]
    NoAction,
    /// The same, and never deferred.
    Restrict,
    Cascade,
    /// To NULL, or to the default.
    Reset,
}

/// When a constraint is checked.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Timing {
    #[default]
    Immediate,
    /// At once, unless a transaction says otherwise.
    Deferrable,
    /// At the commit.
    Deferred,
    /// The catalog does not show it. The mapping implies it, and the table under a view may have it.
    Assumed,
}

impl KeyPart {
    pub fn new(expression: String, column: Option<(String, Comparison)>) -> Self {
        Self { expression, operator: "=".into(), column }
    }
}

impl UniqueFacts {
    /// Its columns, if it keeps just those unique, in every row.
    pub fn plain_columns(&self) -> Option<Vec<String>> {
        let columns = self.parts.iter().map(|part| Some(part.column.as_ref()?.0.clone()));
        columns.collect::<Option<_>>().filter(|_| self.predicate.is_none())
    }

    pub fn expressions(&self) -> impl Iterator<Item = &str> {
        self.parts.iter().map(|part| part.expression.as_str()).chain(self.predicate.as_deref())
    }
}

impl ForeignKeyFacts {
    /// Whether the database deletes or changes rows for it.
    pub fn acts(&self) -> bool {
        self.on_delete.acts() || self.on_update.acts()
    }
}

impl Reaction {
    /// From the standard's words.
    pub fn named(rule: &str) -> Self {
        match rule {
            "CASCADE" => Self::Cascade,
            "SET NULL" | "SET DEFAULT" => Self::Reset,
            "RESTRICT" => Self::Restrict,
            _ => Self::NoAction,
        }
    }

    pub fn acts(self) -> bool {
        matches!(self, Self::Cascade | Self::Reset)
    }
}

//! What a driver reports about each table when it lists them all.

pub(crate) struct Listed {
    pub schema: Option<String>,
    pub name: String,
    pub kind: TableKind,
    pub comment: String,
}

/// What stands behind a table's name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum TableKind {
    /// Rows of its own.
    #[default]
    Ordinary,
    /// A query, stored or not.
    View,
    /// A part of another table.
    Partition,
    /// A module, an extension or another server provides its rows.
    Provided,
    /// Its storage engine, which has this name, ignores a rollback.
    WithoutRollback(String),
    /// It lies in another schema, and a foreign key leads to it.
    Elsewhere,
}

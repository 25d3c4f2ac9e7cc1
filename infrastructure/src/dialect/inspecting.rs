//! What it takes to compare a live schema with the mappings, and to change it.

use async_trait::async_trait;
use holdfast_application::Result;

use crate::layout::TableName;
use crate::schema::{ColumnFacts, Step};
use crate::session::Session;

/// What a column's type is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Family {
    Bool,
    Integer,
    Float,
    Decimal,
    Text,
    Bytes,
    Uuid,
    Date,
    Time,
    Timestamp,
    Json,
    /// It is written as text and has a syntax of its own, as an enum does.
    Special,
    Array,
    /// Its name says nothing of what it holds.
    Any,
}

pub(crate) struct IndexFacts {
    pub is_primary: bool,
    /// An expression is an empty name.
    pub columns: Vec<String>,
}

/// A change to a column that loses nothing.
pub(crate) enum Loosening<'a> {
    AllowNull,
    WidenTo(&'a str),
}

#[async_trait]
pub(crate) trait Inspecting {
    fn family(&self, column: &ColumnFacts) -> Family;

    /// The primary key and each index that covers every row. `None` for a view.
    async fn indexes(&self, session: &Session<'_>, table: TableName<'_>) -> Result<Option<Vec<IndexFacts>>>;

    /// `None` if the engine cannot do it in place.
    async fn loosen(
        &self,
        session: &Session<'_>,
        table: TableName<'_>,
        column: &ColumnFacts,
        how: Loosening<'_>,
    ) -> Result<Option<Step>>;

    /// Makes a column that was just added `NOT NULL`, and fails if a row has no value in it. Both names
    /// are quoted.
    fn require(&self, table: &str, column: &str, _ty: &str) -> String {
        format!("ALTER TABLE {table} ALTER COLUMN {column} SET NOT NULL")
    }

    /// The default that is empty text, or no bytes.
    fn empty(&self, family: Family) -> &'static str;
}

/// Rows of (index, is primary, column), sorted by index and then by position.
pub(super) fn grouped(rows: &[(String, bool, Option<String>)]) -> Vec<IndexFacts> {
    let index = |parts: &[(String, bool, Option<String>)]| IndexFacts {
        is_primary: parts[0].1,
        columns: parts.iter().map(|part| part.2.clone().unwrap_or_default()).collect(),
    };
    rows.chunk_by(|a, b| a.0 == b.0).map(index).collect()
}

/// In the standard's words.
pub(super) fn allow_null(table: &str, column: &str) -> Step {
    let alter = format!("ALTER TABLE {table} ALTER COLUMN {column}");
    Step::new(format!("{alter} DROP NOT NULL"), format!("{alter} SET NOT NULL"))
}

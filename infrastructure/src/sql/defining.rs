//! What it takes to create tables and to change them.

use sea_orm::ColumnType;
use sea_orm::sea_query::{ColumnDef, Expr};

use crate::catalog::{ColumnFacts, Family, TableId};
use crate::mapping::TableName;
use crate::sql::Sql;

/// What makes one change to the schema, and what takes it back, unless an earlier one's does.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Ddl {
    pub up: String,
    pub down: Option<String>,
}

impl Ddl {
    pub(crate) fn new(up: String, down: String) -> Self {
        Self { up, down: Some(down) }
    }

    pub(crate) fn one_way(up: String) -> Self {
        Self { up, down: None }
    }

    /// Several as one, which only a file can run. `None` if there are none.
    pub(crate) fn joined(steps: &[Self]) -> Option<Self> {
        let ups = Vec::from_iter(steps.iter().map(|step| step.up.as_str()));
        let downs = Vec::from_iter(steps.iter().rev().filter_map(|step| step.down.as_deref()));
        let join = |statements: Vec<&str>| (!statements.is_empty()).then(|| statements.join(";\n"));
        Some(Self { up: join(ups)?, down: join(downs) })
    }
}

/// All that changes about one column, since MySQL must be told it at once.
pub(crate) struct ColumnChange<'a> {
    pub ty: Option<Retyping<'a>>,
    pub nullable: bool,
}

/// Each has the new type's name.
#[derive(Clone, Copy)]
pub(crate) enum Retyping<'a> {
    /// The new type holds every value of the old one.
    Widen(&'a str),
    /// The values become ones of another kind, and the default goes.
    Convert(&'a str),
}

/// Gives each row of a table its place among its siblings. All names are quoted.
pub(crate) struct Numbering {
    pub table: String,
    pub column: String,
    /// A select of each row's key and its `holdfast_place`.
    pub places: String,
    /// The condition that a row of `table` is that one of `numbered`.
    pub is_same: String,
}

pub(crate) trait Defining {
    /// `None` if the engine cannot do it. `definition` is the table's, if its driver reads one.
    fn alter(
        &self,
        table: TableName,
        column: &ColumnFacts,
        change: &ColumnChange,
        definition: &str,
    ) -> Option<Ddl>;

    /// Whether a column keeps its indexes and checks when it is converted.
    fn converts_in_place(&self) -> bool {
        true
    }

    /// Whether a table with rows can gain a column whose default is an expression.
    fn adds_computed_defaults(&self) -> bool {
        true
    }

    /// A statement that fails with `message` if there is a row in `rows`, which is what follows a `FROM`. The
    /// message has no quotes or commas.
    fn guard(&self, rows: &str, message: &str) -> String;

    fn number(&self, Numbering { table, column, places, is_same }: &Numbering) -> String {
        format!("UPDATE {table} SET {column} = holdfast_place FROM ({places}) AS numbered WHERE {is_same}")
    }

    /// Selects the names of the tables that need no schema in front.
    fn table_names(&self) -> Sql;

    /// Selects the code of the triggers that can set a column of a row before it is inserted, or NULL for one whose
    /// code does not tell which. `None` if no trigger can.
    fn filling_triggers(&self, _table: &TableId) -> Option<Sql> {
        None
    }

    /// Selects the variants of an enum type, where that is a thing of its own.
    fn variants_of(&self, _ty: &str) -> Option<Sql> {
        None
    }

    /// Where enum types are things of their own, adds a variant, given as a literal. It cannot be used before it is
    /// committed.
    fn add_variant(&self, _ty: &str, _variant: &str) -> Option<Ddl> {
        None
    }

    /// The type to create a column with, where sea-orm's would not hold its values exactly.
    fn exact_type(&self, _column: &ColumnDef) -> Option<ColumnType> {
        None
    }

    /// The model's default, in a form that the column's type takes.
    fn default_of(&self, column: &ColumnDef) -> Option<Expr> {
        column.get_column_spec().default.clone()
    }

    /// Makes a column that was just added `NOT NULL`, and fails if a row has no value in it. Both names
    /// are quoted.
    fn require(&self, table: &str, column: &str, _ty: &str) -> String {
        format!("ALTER TABLE {table} ALTER COLUMN {column} SET NOT NULL")
    }

    /// The default that is empty text, or no bytes.
    fn empty(&self, family: Family) -> &'static str;
}

/// In the standard's words. Both names are quoted.
pub(super) fn set_nullable(table: &str, column: &str, nullable: bool) -> Ddl {
    let to = |nullable| {
        format!(
            "ALTER TABLE {table} ALTER COLUMN {column} {} NOT NULL",
            if nullable { "DROP" } else { "SET" }
        )
    };
    Ddl::new(to(nullable), to(!nullable))
}

//! A table as a survey reports it. Columns and tables are named by their indexes.

use super::holding::{self, Holding};
use crate::catalog::{
    Capabilities, ColumnFacts, Family, ForeignKeyFacts, IndexFacts, Listed, Reaction, TableFacts, TableKind,
    UniqueFacts,
};

/// What a version column is usually called, without its underscores.
const VERSIONS: [&str; 3] = ["version", "lockversion", "rowversion"];

/// A table or a view.
#[derive(Clone, Debug, Default)]
pub struct Table {
    /// Set if a model has to name it.
    pub schema: Option<String>,
    /// Its name.
    pub name: String,
    /// Only a table with rows of its own has columns here.
    pub kind: TableKind,
    /// Empty if it has none.
    pub comment: String,
    /// In their order.
    pub columns: Vec<Column>,
    /// Empty if it has none.
    pub primary_key: Vec<usize>,
    /// The columns that an index keeps unique in every row.
    pub uniques: Vec<Vec<usize>>,
    /// In the order of their columns.
    pub foreign_keys: Vec<ForeignKey>,
}

/// One column.
#[derive(Clone, Debug, Default)]
pub struct Column {
    /// Its name.
    pub name: String,
    /// Its type, as the engine spells it.
    pub declared: String,
    /// Empty if it has none.
    pub comment: String,
    /// Its field has to be an `Option`.
    pub nullable: bool,
    /// What an insert may leave to the database.
    pub filling: Filling,
    /// The ways in which a model can hold it, the best first.
    pub holdings: Vec<Holding>,
    /// A stored value has ruled out the holding that its type calls for.
    pub has_stray_values: bool,
    /// It is not nullable, and holds a NULL all the same.
    pub has_stray_nulls: bool,
    /// Its name, its type and its values are those of a version.
    pub is_like_version: bool,
    /// Those of its enum type.
    pub labels: Vec<String>,
    /// The most characters that it holds.
    pub length: Option<u64>,
    /// Its precision and scale.
    pub digits: Option<(i64, i64)>,
}

/// What the database puts into a column of a new row that does not name it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Filling {
    /// NULL, or else it refuses the row.
    #[default]
    Nothing,
    /// Always the same value.
    Constant,
    /// The result of a function, such as the time.
    Function,
    /// The next number.
    Counter,
    /// The next number, and it takes no other.
    StrictCounter,
    /// The result of an expression on the row, and it takes no other.
    Computed,
}

/// A foreign key to a table of the same survey.
#[derive(Clone, Debug, Default)]
pub struct ForeignKey {
    /// Its own columns.
    pub columns: Vec<usize>,
    /// The table that it leads to.
    pub table: usize,
    /// The columns there.
    pub targets: Vec<usize>,
    /// What becomes of a row when the one that it refers to is deleted.
    pub on_delete: OnDelete,
    /// Some row refers to one that is not there.
    pub has_orphans: bool,
    /// Some row has a NULL in some of its nullable columns, and not in all.
    pub is_partly_null: bool,
}

/// What a foreign key does about a deletion.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OnDelete {
    /// It refuses it.
    #[default]
    Refuse,
    /// It deletes the row too.
    Cascade,
    /// It sets the columns to NULL, or to their defaults.
    Reset,
}

impl Filling {
    /// Whether the database numbers the rows.
    pub fn counts(self) -> bool {
        matches!(self, Self::Counter | Self::StrictCounter)
    }

    /// Whether a save may give the column a value.
    pub fn takes_values(self) -> bool {
        !matches!(self, Self::Computed | Self::StrictCounter)
    }
}

impl Table {
    pub(super) fn new(
        can: &Capabilities,
        Listed { schema, name, kind, comment }: Listed,
        facts: &TableFacts,
        indexes: &[IndexFacts],
        comments: Vec<(String, String)>,
    ) -> Self {
        let mut columns = Vec::from_iter(facts.columns.iter().map(|it| Column::new(can, facts, it)));
        for (name, comment) in comments {
            if let Some(place) = place(facts, &name) {
                columns[place].comment = comment;
            }
        }
        // MariaDB adds a hidden column to each key of a table that keeps its history.
        let places = |names: &[String]| Vec::from_iter(names.iter().filter_map(|name| place(facts, name)));
        let primary_key = indexes.iter().find(|index| index.is_primary);
        let uniques = facts.uniques.iter().filter_map(UniqueFacts::plain_columns);
        let storage = facts.storage_without_rollback.clone().filter(|_| kind == TableKind::Ordinary);
        Self {
            schema,
            name,
            kind: storage.map_or(kind, TableKind::WithoutRollback),
            comment,
            columns,
            primary_key: primary_key.map(|index| places(&index.columns)).unwrap_or_default(),
            uniques: uniques.map(|names| places(&names)).collect(),
            foreign_keys: Vec::new(),
        }
    }
}

impl Column {
    fn new(can: &Capabilities, table: &TableFacts, facts: &ColumnFacts) -> Self {
        let is_wide = facts.limits.integers.as_ref().is_some_and(|range| *range.end() >= i32::MAX.into());
        let is_named_so = VERSIONS.contains(&&*facts.name.to_lowercase().replace('_', ""));
        Self {
            name: facts.name.clone(),
            declared: facts.sized.clone(),
            nullable: facts.nullable || facts.has_zero_default(),
            filling: filling(facts),
            holdings: holding::candidates(can, table, facts),
            is_like_version: is_named_so && is_wide && facts.family == Family::Integer,
            labels: facts.labels.clone(),
            length: facts.limits.characters,
            digits: facts.limits.digits.filter(|_| facts.family == Family::Decimal),
            ..Self::default()
        }
    }
}

fn filling(column: &ColumnFacts) -> Filling {
    let default = column.default.as_deref().map(|it| it.trim_start_matches('(').to_lowercase());
    let starts_with = |text: &str, words: &[&str]| words.iter().any(|word| text.starts_with(word));
    let is_function = |text: &str| {
        let name = text.split_once('(').map(|(name, _)| name);
        let is_name = |name: &str| name.chars().all(|it| it.is_alphanumeric() || "_.".contains(it));
        starts_with(text, &["current_", "localtime"]) || name.is_some_and(|it| is_name(it) && it != "row")
    };
    match default.as_deref() {
        _ if column.computed.is_some() => Filling::Computed,
        _ if column.rejects_values => Filling::StrictCounter,
        _ if column.counts_up => Filling::Counter,
        None => Filling::Nothing,
        Some(text) if text == "null" || text.starts_with("null::") => Filling::Nothing,
        Some(text) if is_function(text) => Filling::Function,
        Some(_) => Filling::Constant,
    }
}

/// SQLite keeps a key to a table or a column that does not exist, and PostgreSQL has one more for each partition.
/// Those are left out.
pub(super) fn foreign_keys(own: &TableFacts, all: &[TableFacts]) -> Vec<ForeignKey> {
    let resolve = |key: &ForeignKeyFacts| {
        let table = all.iter().position(|other| other.id == key.to)?;
        let pairs = key.columns.iter().map(|(from, to)| place(own, from).zip(place(&all[table], to)));
        let (columns, targets) = pairs.collect::<Option<_>>()?;
        let on_delete = match key.on_delete {
            Reaction::Cascade => OnDelete::Cascade,
            Reaction::Reset => OnDelete::Reset,
            Reaction::NoAction | Reaction::Restrict => OnDelete::Refuse,
        };
        Some(ForeignKey { columns, table, targets, on_delete, ..ForeignKey::default() })
    };
    let mut keys = Vec::from_iter(own.foreign_keys.iter().filter_map(resolve));
    keys.sort_by_key(|key| (key.columns.clone(), key.table));
    keys.dedup_by_key(|key| (key.columns.clone(), key.table));
    keys
}

fn place(table: &TableFacts, name: &str) -> Option<usize> {
    let found = table.column(name)?;
    table.columns.iter().position(|column| column.name == found.name)
}

//! The tables, with a key for each and a type for each column.

use holdfast_infrastructure::survey::{Filling, ForeignKey, Holding, RustType, Table, TableKind};

use super::text::quoted;
use super::words::snake;

/// The most that sea-orm takes in a key, and Rust compares in a tuple.
pub const WIDEST_KEY: usize = 12;

/// How far a column's type is followed through foreign keys, which may form a circle.
const LONGEST_CHAIN: usize = 16;

pub struct Schema<'a> {
    pub tables: &'a [Table],
    /// The name of each in snake case.
    pub words: Vec<String>,
    /// The columns that tell a table's rows apart, in their order. Empty if none do.
    pub keys: Vec<Vec<usize>>,
}

impl<'a> Schema<'a> {
    pub fn new(tables: &'a [Table]) -> Self {
        Self {
            tables,
            words: tables.iter().map(|table| snake(&table.name)).collect(),
            keys: tables.iter().map(key).collect(),
        }
    }

    pub fn name(&self, table: usize) -> String {
        match &self.tables[table] {
            Table { kind: TableKind::Elsewhere, schema: Some(schema), name, .. } => {
                quoted(&format!("{schema}.{name}"))
            }
            Table { name, .. } => quoted(name),
        }
    }

    /// Why the table cannot be mapped.
    pub fn obstacle(&self, index: usize) -> Option<String> {
        let (table, key) = (&self.tables[index], &self.keys[index]);
        let with_nulls = table.columns.iter().find(|column| column.has_stray_nulls);
        let computed = key.iter().map(|&it| &table.columns[it]).find(|it| it.filling == Filling::Computed);
        Some(match (&table.kind, with_nulls, computed) {
            (TableKind::View, ..) => "it is a view, which declares no key".into(),
            (TableKind::Partition, ..) => "it is a part of another table".into(),
            (TableKind::Provided, ..) => "a module, an extension or another server provides it".into(),
            (TableKind::Elsewhere, ..) => "it is not in this schema".into(),
            (TableKind::WithoutRollback(engine), ..) => {
                format!("it uses {}, which cannot roll back a save; convert it to InnoDB", quoted(engine))
            }
            _ if key.is_empty() => "it has no primary key, and no unique index on NOT NULL columns".into(),
            _ if key.len() > WIDEST_KEY => format!("its key has more than {WIDEST_KEY} columns"),
            (_, Some(column), _) => format!("its key {} is NULL in some rows", quoted(&column.name)),
            (_, _, Some(column)) => {
                format!("its key {} is computed from other columns", quoted(&column.name))
            }
            _ => return None,
        })
    }

    /// Whether a model's field is an `Option`.
    pub fn is_optional(&self, table: usize, column: usize) -> bool {
        self.tables[table].columns[column].nullable && !self.keys[table].contains(&column)
    }

    /// Whether no two rows agree in these columns.
    pub fn is_unique(&self, table: usize, columns: &[usize]) -> bool {
        let mut keys = self.tables[table].uniques.iter().chain([&self.keys[table]]);
        keys.any(|key| !key.is_empty() && is_within(key, columns))
    }

    /// Whether the column is at either end of a foreign key.
    pub fn is_related(&self, table: usize, column: usize) -> bool {
        self.key_with(table, column).is_some()
            || self.referrers(table).any(|(_, key)| key.targets.contains(&column))
    }

    /// The first foreign key that the column is part of, and the column that it refers to.
    pub fn key_with(&self, table: usize, column: usize) -> Option<(&'a ForeignKey, usize)> {
        let target = |key: &ForeignKey| Some(key.targets[key.columns.iter().position(|it| *it == column)?]);
        self.tables[table].foreign_keys.iter().find_map(|key| Some((key, target(key)?)))
    }

    /// The foreign keys that lead to the table, each with its own.
    pub fn referrers(&self, table: usize) -> impl Iterator<Item = (usize, &'a ForeignKey)> {
        let all = self.tables.iter().enumerate();
        let keys = all.flat_map(|(index, other)| other.foreign_keys.iter().map(move |key| (index, key)));
        keys.filter(move |(_, key)| key.table == table)
    }

    /// Whether the columns at both ends convert into each other.
    pub fn types_agree(&self, table: usize, key: &ForeignKey) -> bool {
        key.columns.iter().zip(&key.targets).all(|(&own, &target)| {
            let (ours, theirs) = (self.holding(table, own), self.holding(key.table, target));
            let labels = |table: usize, column: usize| &self.tables[table].columns[column].labels;
            converts(ours, theirs)
                && (ours.ty != RustType::Label || labels(table, own) == labels(key.table, target))
        })
    }

    /// How its model holds a column.
    pub fn holding(&self, table: usize, column: usize) -> &'a Holding {
        self.holding_within(table, column, LONGEST_CHAIN)
    }

    fn holding_within(&self, table: usize, index: usize, steps: usize) -> &'a Holding {
        let column = &self.tables[table].columns[index];
        let is_in_key = self.keys[table].contains(&index);
        let is_in_id = is_in_key || self.is_related(table, index);
        let serves = |holding: &&Holding| match holding.ty {
            // The zero date, which loads as `None`, can be a key only as text.
            _ if is_in_key && column.nullable => false,
            RustType::F32 | RustType::F64 | RustType::Json => !is_in_id,
            // A new entity would need some variant to stand in.
            RustType::Label => column.filling != Filling::Computed,
            _ => !(is_in_id && holding.is_array),
        };
        let fitting = || column.holdings.iter().filter(serves);
        let target = self.key_with(table, index).filter(|_| steps > 0);
        let wanted = target.map(|(key, target)| self.holding_within(key.table, target, steps - 1));
        // A survey always leaves the last, which holds anything.
        let last = &column.holdings[column.holdings.len() - 1];
        wanted
            .and_then(|wanted| fitting().find(|it| converts(it, wanted)))
            .or(fitting().next())
            .unwrap_or(last)
    }
}

fn key(table: &Table) -> Vec<usize> {
    let is_required =
        |key: &&Vec<usize>| !key.is_empty() && key.iter().all(|&it| !table.columns[it].nullable);
    let unique = table.uniques.iter().filter(is_required).min_by_key(|key| key.len());
    let mut key =
        Some(&table.primary_key).filter(|key| !key.is_empty()).or(unique).cloned().unwrap_or_default();
    // sea-orm takes a model's key in the order of its fields.
    key.sort_unstable();
    key.dedup();
    key
}

fn converts(one: &Holding, other: &Holding) -> bool {
    one.is_array == other.is_array && (one.ty == other.ty || (one.ty.is_integer() && other.ty.is_integer()))
}

pub fn is_within(columns: &[usize], others: &[usize]) -> bool {
    columns.iter().all(|column| others.contains(column))
}

pub fn are_same(columns: &[usize], others: &[usize]) -> bool {
    columns.len() == others.len() && is_within(columns, others) && is_within(others, columns)
}

pub fn without(columns: &[usize], others: &[usize]) -> Vec<usize> {
    columns.iter().copied().filter(|column| !others.contains(column)).collect()
}

//! The foreign keys by which a table could be owned, and what speaks for each.

use holdfast_infrastructure::survey::{Filling, ForeignKey, OnDelete};

use super::{Proposal, Role};
use crate::scaffold::schema::{Schema, WIDEST_KEY, are_same, is_within, without};
use crate::scaffold::words::after;

#[derive(Clone, Copy)]
pub struct Link<'a> {
    pub key: &'a ForeignKey,
    pub strength: Strength,
}

/// The weightiest sign comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Strength {
    pub is_required: bool,
    /// The length of the owner's name, if the table's starts with it.
    pub shared_name: usize,
    /// The columns are among those that tell the rows apart.
    pub is_identifying: bool,
    /// A key to a tenant is part of the keys to all that the tenant has.
    pub columns: usize,
    pub cascades: bool,
}

impl Strength {
    pub fn is_a_sign(self) -> bool {
        self.is_required && (self.shared_name > 0 || self.is_identifying || self.cascades)
    }
}

impl<'a> Link<'a> {
    /// Those that a mapping can follow to another table, the strongest first.
    pub fn all(schema: &Schema<'a>, table: usize) -> Vec<Self> {
        let keys = schema.tables[table].foreign_keys.iter();
        let usable = keys.filter(|key| key.table != table && flaw(schema, table, key).is_none());
        let mut links =
            Vec::from_iter(usable.map(|key| Self { key, strength: strength(schema, table, key) }));
        links.sort_by_key(|link| std::cmp::Reverse(link.strength));
        links
    }

    /// What the table is to its owner. The proposal has to know which tables are mapped.
    pub fn role(self, schema: &Schema, proposal: &Proposal, table: usize) -> Role<'a> {
        let is_referred_to = schema.referrers(table).any(|(other, _)| proposal.role(other).is_mapped());
        let has_items = members(schema, table).is_some_and(|members| {
            is_within(&self.key.columns, &members) && !are_same(&self.key.columns, &members)
        });
        if has_items && !is_referred_to { Role::Set(self.key) } else { Role::Child(self.key) }
    }
}

/// Why a mapping cannot follow the key.
pub fn flaw(schema: &Schema, table: usize, key: &ForeignKey) -> Option<&'static str> {
    let is_written =
        |table: usize, column: usize| schema.tables[table].columns[column].filling.takes_values();
    let is_known =
        |&target: &usize| schema.keys[key.table].contains(&target) || is_written(key.table, target);
    if !schema.is_unique(key.table, &key.targets) {
        Some("leads to columns that are not unique")
    } else if !key.columns.iter().all(|&column| is_written(table, column))
        || !key.targets.iter().all(is_known)
    {
        Some("has a column that only the database can write")
    } else if !schema.types_agree(table, key) {
        Some("leads to columns of another type")
    } else {
        None
    }
}

fn strength(schema: &Schema, table: usize, key: &ForeignKey) -> Strength {
    let owner = &schema.words[key.table];
    let identity = members(schema, table).unwrap_or_else(|| schema.keys[table].clone());
    Strength {
        is_required: key.on_delete != OnDelete::Reset
            && !key.columns.iter().any(|&column| schema.is_optional(table, column)),
        shared_name: after(&schema.words[table], owner).map_or(0, |_| owner.len()),
        is_identifying: is_within(&key.columns, &identity),
        columns: key.columns.len(),
        cascades: key.on_delete == OnDelete::Cascade,
    }
}

/// The columns of a table whose rows say nothing but that they exist: all are in its key. A junction may have a key
/// beside them that the database fills.
pub fn members(schema: &Schema, index: usize) -> Option<Vec<usize>> {
    let (table, key) = (&schema.tables[index], &schema.keys[index]);
    let filling = |column: &usize| table.columns[*column].filling;
    let counts = |column: &usize| filling(column).counts();
    let others = without(&Vec::from_iter(0..table.columns.len()), key);
    if others.is_empty() {
        return (!key.iter().any(counts)).then(|| key.clone());
    }
    let refers = |column: &usize| schema.key_with(index, *column).is_some();
    let is_surrogate =
        matches!(&key[..], [id] if !refers(id) && (counts(id) || filling(id) == Filling::Function));
    let is_member =
        |it: &usize| refers(it) && !table.columns[*it].nullable && filling(it) != Filling::Computed;
    let is_junction = table.foreign_keys.len() > 1
        && others.len() <= WIDEST_KEY
        && others.iter().all(is_member)
        && table.uniques.iter().any(|unique| are_same(unique, &others));
    (is_surrogate && is_junction).then_some(others)
}

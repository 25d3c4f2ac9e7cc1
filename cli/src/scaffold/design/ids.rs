//! The key of each table, and the id that each foreign key holds.

use holdfast_infrastructure::survey::{Filling, ForeignKey, RustType};

use super::{Design, Part, Shape};
use crate::scaffold::proposal::Role;
use crate::scaffold::schema::{are_same, is_within, without};
use crate::scaffold::words::snake;

impl Design<'_> {
    /// A child does not repeat its parent's key, unless it has no other.
    pub(super) fn id_columns(&self, table: usize) -> Vec<usize> {
        let key = &self.schema.keys[table];
        match self.proposal.role(table) {
            Role::Child(link) if is_within(&link.columns, key) && link.columns.len() < key.len() => {
                without(key, &link.columns)
            }
            _ => key.clone(),
        }
    }

    /// `None` if this key is what the caller is working out, by way of a circle of foreign keys.
    pub(super) fn key(&mut self, table: usize) -> Option<Vec<Part>> {
        if let Some(known) = self.keys.get(&table) {
            return known.clone();
        }
        self.keys.insert(table, None);
        let columns = self.id_columns(table);
        let mut parts = self.parts(table, &columns, &[]);
        let is_alone = parts.len() == 1;
        // A table that is only referred to gets no new rows.
        if self.proposal.role(table).is_entity()
            && let Some((part, fresh)) = parts
                .iter_mut()
                .find_map(|part| self.fresh(table, &part.shape, is_alone).map(|it| (part, it)))
        {
            part.shape = fresh;
        }
        self.keys.insert(table, Some(parts.clone()));
        Some(parts)
    }

    fn fresh(&self, table: usize, shape: &Shape, is_alone: bool) -> Option<Shape> {
        let Shape::Value(column, holding) = shape else { return None };
        let filling = self.schema.tables[table].columns[*column].filling;
        let counts = holding.ty.is_integer() && filling.counts();
        let is_own = self.schema.key_with(table, *column).is_none() || filling == Filling::StrictCounter;
        (is_own && (counts || (is_alone && holding.ty == RustType::Uuid)))
            .then_some(Shape::Fresh(*column, holding.ty))
    }

    /// These columns, as ids where they make up a foreign key. Such a key may also use the `shared` ones.
    pub(super) fn parts(&mut self, table: usize, columns: &[usize], shared: &[usize]) -> Vec<Part> {
        let schema = self.schema;
        let mut keys = Vec::from_iter(&schema.tables[table].foreign_keys);
        let link = self.proposal.role(table).link();
        keys.sort_by_key(|key| {
            (!link.is_some_and(|it| std::ptr::eq(it, *key)), std::cmp::Reverse(key.columns.len()))
        });
        let (mut open, mut parts) = (columns.to_vec(), Vec::new());
        for key in keys {
            let own = without(&key.columns, shared);
            let is_written = |&it: &usize| schema.tables[table].columns[it].filling != Filling::StrictCounter;
            if let Some(&first) = own.iter().min()
                && is_within(&own, &open)
                && own.iter().all(is_written)
                && let Some(shape) = self.reference(table, key)
            {
                open = without(&open, &own);
                parts.push((first, Part { names: self.reference_names(table, key, &own), shape }));
            }
        }
        for column in open {
            let names = vec![snake(&schema.tables[table].columns[column].name)];
            parts.push((column, Part { names, shape: self.plain(table, column) }));
        }
        parts.sort_by_key(|(first, _)| *first);
        parts.into_iter().map(|(_, part)| part).collect()
    }

    /// What the key holds, if that is an id. A child that is numbered within its parent takes both their ids.
    pub(super) fn reference(&mut self, table: usize, key: &ForeignKey) -> Option<Shape> {
        let target = key.table;
        if !are_same(&key.targets, &self.schema.keys[target]) || !self.schema.types_agree(table, key) {
            return None;
        }
        let mut ids = match self.proposal.role(target) {
            Role::Child(link) if self.id_columns(target).len() < key.targets.len() => {
                match self.reference(target, link)? {
                    Shape::Tuple(owners) => owners,
                    owner => vec![owner],
                }
            }
            _ => Vec::new(),
        };
        ids.push(Shape::Id(target, Box::new(Shape::of_parts(&self.key(target)?))));
        let shape = Shape::joined(ids);
        shape.moved(&|column| Some(key.columns[key.targets.iter().position(|it| *it == column)?]))
    }

    /// `customer` for `customer_id`. `own` are the key's columns that nothing else holds.
    pub fn reference_names(&self, table: usize, key: &ForeignKey, own: &[usize]) -> Vec<String> {
        let words = |table: usize, column: usize| snake(&self.schema.tables[table].columns[column].name);
        let noun = &self.names.tables[key.table].noun;
        // What is left of a column's name without that of its target.
        let stem = |&column: &usize| {
            let target = key.columns.iter().zip(&key.targets).find(|(own, _)| **own == column)?.1;
            let (name, target) = (words(table, column), words(key.table, *target));
            let stem = name.strip_suffix("_id").or_else(|| name.strip_suffix(&format!("_{target}")));
            stem.map(str::to_owned)
        };
        match own {
            [column] => {
                let name = words(table, *column);
                let is_bare = name == "id" || name.len() < 2;
                stem(column).into_iter().chain(is_bare.then(|| noun.clone())).chain([name]).collect()
            }
            _ => {
                let stems = Vec::from_iter(own.iter().map(stem));
                let common = stems[0].clone().filter(|_| stems.iter().all(|stem| *stem == stems[0]));
                common.into_iter().chain([noun.clone()]).collect()
            }
        }
    }
}

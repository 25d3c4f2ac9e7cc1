//! Turns a recorded state into an aggregate of today's mapping.

use std::any::Any;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use holdfast_application::backend::history::{Blank, Position, State, Treatment};
use holdfast_application::{Error, Result};
use holdfast_domain::BoxError;
use holdfast_domain::reflect::{EntityInfo, Expr, Node, Restored, SlotKind, Value};

use super::cells::from_json;
use super::format::{Format, POSITION};
use super::legend::{Legend, Sources};
use super::replay::Tree;
use super::stand_in;
use super::table::damaged;
use crate::catalog::{Schema, Table};
use crate::mapping::{CodecError, Content, LinkLayout, Reader, RowsKind, Shape, ValueRows};
use crate::value::{Row, nulls};

/// For the states that share one legend.
pub(super) struct Decoder<'a> {
    format: &'a Format,
    schema: &'a Schema,
    legend: Legend,
    /// By today's table and the place in the legend.
    sources: HashMap<(usize, usize), Rc<Sources>>,
    blanks: Vec<Blank>,
    /// Of the entry that is being read.
    position: Position,
}

/// One field of an entity.
#[derive(Clone, Copy)]
struct Owner(&'static EntityInfo, usize);

/// The recorded members of a collection, with the place of their table in the legend.
type Members<'t> = (Option<&'t mut BTreeMap<String, Tree>>, usize);

impl<'a> Decoder<'a> {
    pub fn new(format: &'a Format, schema: &'a Schema, legend: &str, position: Position) -> Result<Self> {
        let legend = serde_json::from_str(legend).map_err(|cause| damaged(position, "legend", cause))?;
        Ok(Self { format, schema, legend, sources: HashMap::default(), blanks: Vec::new(), position })
    }

    pub fn state(&mut self, tree: &mut Tree, position: Position) -> Result<State> {
        self.position = position;
        let root = self.entity(self.schema.root(), 0, tree)?;
        Ok(State { root, blanks: self.blanks.clone() })
    }

    fn entity(&mut self, table: &Table, old: usize, tree: &mut Tree) -> Result<Arc<dyn Node>> {
        if let Some(entity) = &tree.entity {
            return Ok(Arc::clone(entity));
        }
        let (Some(info), Some(restore)) = (table.entity, &table.restore) else {
            return Err(self.failure(table, "", "its rows are no entities"));
        };
        let sources = self.sources(table, old)?;
        let (mut row, missing) = self.row(table, &sources, tree)?;
        for field in &table.fields {
            let has_links = field.shape.links.iter().any(|&link| sources.links[link].is_some());
            self.fill(table, (Owner(info, field.index), has_links), &field.shape, &missing, &mut row)?;
        }
        let mut owned = Vec::with_capacity(table.links.len());
        for (link, source) in table.links.iter().zip(&sources.links) {
            let members = source.as_ref().map(|(key, old)| (tree.below.get_mut(key), *old));
            owned.push(self.collection(link, Owner(info, link.field), members)?);
        }
        let entity = restore(&mut Reader { owned, ..Reader::new(table.column_layouts(), &mut row) });
        Ok(Arc::clone(tree.entity.insert(entity.map_err(|error| self.refused(table, error))?)))
    }

    fn sources(&mut self, table: &Table, old: usize) -> Result<Rc<Sources>> {
        if let Some(known) = self.sources.get(&(table.index, old)) {
            return Ok(Rc::clone(known));
        }
        let found = Sources::find(self.format, table.index, &self.legend, old);
        let found =
            found.ok_or_else(|| damaged(self.position, "legend", "it names an unknown table or kind"))?;
        Ok(Rc::clone(self.sources.entry((table.index, old)).or_insert(found.into())))
    }

    /// With the columns that it has no value for.
    fn row(&self, table: &Table, sources: &Sources, tree: &Tree) -> Result<(Row, Vec<usize>)> {
        let (mut row, mut missing) = (nulls(table.columns.len()), Vec::new());
        for (index, source) in sources.columns.iter().enumerate() {
            let column = &table.columns[index];
            let Some((key, kind)) = source else {
                missing.extend(column.path.is_some().then_some(index));
                continue;
            };
            let Some(json) = tree.cells.get(key) else { continue };
            let cell = from_json(json, *kind).map_err(|cause| self.failure(table, column.name, cause))?;
            match if *kind == column.kind { Ok(cell) } else { cell.coerce(column.kind) } {
                Ok(cell) => row[index] = cell,
                Err(_) => missing.push(index),
            }
        }
        Ok((row, missing))
    }

    /// Puts a stand-in into those of a value's columns that are missing. `is_partly_known` says that more of its field
    /// is recorded than these columns.
    fn fill(
        &mut self,
        table: &Table,
        (owner, is_partly_known): (Owner, bool),
        shape: &Shape,
        missing: &[usize],
        row: &mut Row,
    ) -> Result<()> {
        let missing = Vec::from_iter(missing.iter().copied().filter(|column| shape.columns.contains(column)));
        let is_needed = |column: &usize, row: &Row| shape.looks_at(*column, row, table.column_layouts());
        if !missing.iter().any(|column| is_needed(column, row)) {
            return Ok(());
        }
        match self.stand_in(owner).filter(|_| table.entity.is_some()) {
            Some(value) => {
                let mut given =
                    shape.encode(value, table.column_layouts()).map_err(|it| self.refused(table, it))?;
                missing.iter().for_each(|&column| row[column] = std::mem::take(&mut given[column]));
            }
            None if stand_in::make_up(table, shape, &missing, row) => {}
            None => {
                let cause = "it was recorded without this, and no plain value fits; give one with `Recording::assuming`";
                return Err(self.failure(table, &table.names(&missing).join(", "), cause));
            }
        }
        if missing.len() == shape.columns.len() && !is_partly_known {
            self.note(owner, None);
        } else {
            for &column in missing.iter().filter(|column| is_needed(column, row)) {
                self.note(owner, table.columns[column].path.as_deref());
            }
        }
        Ok(())
    }

    /// As a reader takes it.
    fn collection(
        &mut self,
        link: &LinkLayout,
        owner: Owner,
        members: Option<Members>,
    ) -> Result<Option<Box<dyn Any>>> {
        let table = &self.schema.tables[link.child];
        if members.is_none() {
            self.note(owner, link.is_nested.then_some(link.name));
        }
        let (kind, restore) = match &link.content {
            Content::Entities { kind, restore } => (*kind, restore),
            Content::Values(values) => {
                let items = match (members, self.stand_in(owner)) {
                    (Some(members), _) => self.items(table, values, owner, members)?,
                    (None, Some(value)) => (values.items)(value).into_iter().map(Value::boxed).collect(),
                    (None, None) => Vec::new(),
                };
                if link.is_nested && items.is_empty() {
                    return Ok(None);
                }
                let twice = || self.failure(table, link.name, "two of its entries have one key");
                return Ok(Some(values.collect(items).ok_or_else(twice)?));
            }
        };
        let ((members, old), mut restored) = (members.unwrap_or_default(), Vec::new());
        for tree in members.into_iter().flat_map(BTreeMap::values_mut) {
            let position = tree.cells.get(POSITION).and_then(serde_json::Value::as_i64);
            if kind == SlotKind::Ordered && position.is_none() {
                self.note(owner, Some(&format!("{} (order)", link.name)));
            }
            restored.push(Restored { position: position.unwrap_or(0), node: self.entity(table, old, tree)? });
        }
        let is_deleted = |live: &Expr, member: &Restored| live.holds(&*member.node, None) == Ok(false);
        let deleted =
            table.live.as_ref().map_or(0, |live| restored.iter().filter(|it| is_deleted(live, it)).count());
        restore(restored, deleted).map(Some).map_err(|cause| self.failure(table, link.name, cause))
    }

    fn items(
        &mut self,
        table: &Table,
        values: &ValueRows,
        owner: Owner,
        (members, old): Members,
    ) -> Result<Vec<Box<dyn Value>>> {
        let (sources, mut members) =
            (self.sources(table, old)?, Vec::from_iter(members.into_iter().flatten()));
        if values.kind == RowsKind::List {
            members.sort_by_key(|(rank, _)| rank.parse::<usize>().ok());
        }
        let item = |(_, tree): (_, &mut Tree)| {
            let (mut row, missing) = self.row(table, &sources, tree)?;
            self.fill(table, (owner, true), &values.shape, &missing, &mut row)?;
            (values.read)(&mut Reader::new(table.column_layouts(), &mut row))
                .map_err(|it| self.refused(table, it))
        };
        members.into_iter().map(item).collect()
    }

    fn stand_in(&self, Owner(entity, field): Owner) -> Option<&'a dyn Value> {
        self.format.recorder.treatments_of(entity, field).find_map(Treatment::stand_in)
    }

    fn note(&mut self, Owner(entity, field): Owner, part: Option<&str>) {
        let is_kept_out = self.format.recorder.kept_out().any(|(out, _)| out.is_in(entity, field));
        let blank = Blank { entity, field, part: part.map(Into::into) };
        let whole = Blank { part: None, ..blank };
        if !is_kept_out && !self.blanks.contains(&blank) && !self.blanks.contains(&whole) {
            self.blanks.push(blank);
        }
    }

    fn refused(&self, table: &Table, CodecError { columns, cause, path }: CodecError) -> Error {
        self.failure(table, &if columns.is_empty() { path } else { table.names(&columns).join(", ") }, cause)
    }

    fn failure(&self, table: &Table, part: &str, cause: impl Into<BoxError>) -> Error {
        damaged(self.position, &format!("{}.{part}", table.name()), cause)
    }
}

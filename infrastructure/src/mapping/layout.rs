//! What a mapping declared, as data with the types erased. It says nothing about a live database.

use std::any::Any;
use std::sync::Arc;

use holdfast_domain::ChildError;
use holdfast_domain::reflect::{AnyId, EntityInfo, Expr, Node, Restored, SlotKind};

use super::{CodecError, ColumnLayout, ModelInfo, ReadAny, Reader, Shape, ValueRows, Writer};
use crate::value::{Cell, Row, pick};

pub(crate) struct AggregateLayout {
    pub root: &'static EntityInfo,
    /// The root's table is first. A model that is mapped twice is here twice.
    pub tables: Vec<TableLayout>,
}

type RestoreFn = dyn Fn(&mut Reader) -> Result<Arc<dyn Node>, CodecError> + Send + Sync;

pub(crate) struct TableLayout {
    pub model: ModelInfo,
    /// Only the columns that the mapping uses.
    pub columns: Vec<ColumnLayout>,
    /// `None` for a table of plain values.
    pub entity: Option<&'static EntityInfo>,
    pub restore: Option<Box<RestoreFn>>,
    pub fields: Vec<FieldLayout>,
    /// The collections that its rows own.
    pub links: Vec<LinkLayout>,
    pub version: Option<usize>,
    pub first_version: FirstVersion,
    /// What holds of its live rows, if they are children that the store's rules soft-delete.
    pub live: Option<Expr>,
    /// The name that a root's history is filed under, if the store keeps one.
    pub history: Option<&'static str>,
    /// How many entities of a root's type the store keeps in memory, if any.
    pub cached: Option<usize>,
    /// The constants that mark a root's rows in a table that several types share.
    pub tags: Vec<(usize, Cell)>,
    /// Where the entity's id lies.
    pub id_columns: Vec<usize>,
    /// The column that the database assigns: one of the id, or a key that only links use.
    pub generated: Option<usize>,
    /// What tells its rows apart: the primary key where memory knows it, else the parent and the id.
    pub identity: Vec<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FirstVersion {
    One,
    Random,
}

pub(crate) struct FieldLayout {
    /// Among the entity's stored fields.
    pub index: usize,
    pub shape: Shape,
    pub read: ReadAny,
    pub access: Access,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Written,
    /// An insert leaves it to the column's default.
    Defaulted,
    ReadOnly,
}

pub(crate) struct LinkLayout {
    /// Among the parent's stored fields.
    pub field: usize,
    /// The field's, or the path to a collection inside it.
    pub name: &'static str,
    /// How many earlier links of the table have that name, as those of two variants may.
    pub namesakes: usize,
    /// It holds a part of a field that is among the table's `fields`.
    pub is_nested: bool,
    pub child: usize,
    pub columns: LinkColumns,
    pub content: Content,
}

/// Indexes are of the child's columns unless said otherwise.
#[derive(Debug, Default)]
pub(crate) struct LinkColumns {
    pub by: Vec<usize>,
    /// The parent's columns that `by` refers to.
    pub to: Vec<usize>,
    pub to_names: Vec<&'static str>,
    pub tags: Vec<(usize, Cell)>,
    pub position: Option<usize>,
    pub first_position: i64,
    /// Each column with the parent's column that it copies.
    pub kept: Vec<(usize, usize)>,
    /// Those of `kept` without which `to` does not say which parent is meant.
    pub scope: Vec<(usize, usize)>,
    pub kept_names: Vec<(usize, &'static str)>,
}

type RestoreCollectionFn = fn(Vec<Restored>, usize) -> Result<Box<dyn Any>, ChildError>;

pub(crate) enum Content {
    Entities { kind: SlotKind, restore: RestoreCollectionFn },
    Values(Box<ValueRows>),
}

impl AggregateLayout {
    /// The links that lead to `table`, each with its parent.
    pub fn links_to(&self, table: usize) -> impl Iterator<Item = (usize, &LinkLayout)> {
        let links = self
            .tables
            .iter()
            .enumerate()
            .flat_map(|(parent, of)| of.links.iter().map(move |link| (parent, link)));
        links.filter(move |(_, link)| link.child == table)
    }

    /// Those of a table's fields, or of the items that its rows hold.
    pub fn shapes(&self, table: usize) -> Vec<&Shape> {
        let items = self.links_to(table).filter_map(|(_, link)| Some(&link.values()?.shape));
        self.tables[table].fields.iter().map(|field| &field.shape).chain(items).collect()
    }

    /// The shapes that make up one field of a table's entity, each with the table that it lies in.
    pub fn shapes_of(&self, table: usize, field: usize) -> impl Iterator<Item = (usize, &Shape)> {
        let own = self.tables[table].field(field).map(|field| (table, &field.shape));
        let items = self.tables[table].value_links(field).map(|(link, values)| (link.child, &values.shape));
        own.into_iter().chain(items)
    }

    pub fn has_read_only_fields(&self) -> bool {
        self.tables.iter().flat_map(|table| &table.fields).any(|field| field.access == Access::ReadOnly)
    }
}

impl TableLayout {
    pub fn new(model: ModelInfo, entity: Option<&'static EntityInfo>) -> Self {
        Self {
            model,
            columns: Vec::new(),
            entity,
            restore: None,
            fields: Vec::new(),
            links: Vec::new(),
            version: None,
            first_version: FirstVersion::One,
            live: None,
            history: None,
            cached: None,
            tags: Vec::new(),
            id_columns: Vec::new(),
            generated: None,
            identity: Vec::new(),
        }
    }

    pub fn name(&self) -> &'static str {
        self.model.table
    }

    pub fn position_of(&self, column: &str) -> Option<usize> {
        self.columns.iter().position(|known| known.name == column && known.through.is_empty())
    }

    /// The column that a save writes under this name of the catalog's.
    pub fn written(&self, name: &str) -> Option<usize> {
        let named = |is_same: fn(&str, &str) -> bool| {
            self.columns.iter().position(|column| is_same(column.name, name) && column.is_written())
        };
        named(|ours, theirs| ours == theirs).or_else(|| named(str::eq_ignore_ascii_case))
    }

    /// The columns of a root's id, and then that of its version, if it has one.
    pub fn id_and_version(&self) -> Vec<usize> {
        self.id_columns.iter().copied().chain(self.version).collect()
    }

    /// The generated column, if no field holds it.
    pub fn hidden_key(&self) -> Option<usize> {
        self.generated.filter(|column| !self.id_columns.contains(column))
    }

    pub fn names(&self, columns: &[usize]) -> Vec<&'static str> {
        columns.iter().filter_map(|&column| Some(self.columns.get(column)?.name)).collect()
    }

    /// `None` if its conversion refuses it.
    pub fn id_cells(&self, id: &dyn AnyId) -> Option<Row> {
        let mut writer = Writer::new(self.columns.len());
        self.id_field()?.shape.write(id, &mut writer).ok()?;
        Some(pick(&writer.row, &self.id_columns))
    }

    pub fn field(&self, index: usize) -> Option<&FieldLayout> {
        self.fields.iter().find(|field| field.index == index)
    }

    /// The link that holds the whole of this field.
    pub fn link(&self, field: usize) -> Option<&LinkLayout> {
        self.links.iter().find(|link| link.field == field && !link.is_nested)
    }

    /// The collections of plain values that this field is, or has inside it.
    pub fn value_links(&self, field: usize) -> impl Iterator<Item = (&LinkLayout, &ValueRows)> {
        let links = self.links.iter().filter(move |link| link.field == field);
        links.filter_map(|link| Some((link, link.values()?)))
    }

    pub fn id_field(&self) -> Option<&FieldLayout> {
        self.fields.iter().find(|field| self.entity.is_some_and(|entity| entity.id_field == field.index))
    }
}

impl LinkLayout {
    /// `None` for a link to entities.
    pub fn values(&self) -> Option<&ValueRows> {
        if let Content::Values(values) = &self.content { Some(values) } else { None }
    }
}

impl LinkColumns {
    /// Each column by which a row finds its parent, with the parent's.
    pub fn key(&self) -> impl Iterator<Item = (usize, usize)> {
        self.scope.iter().copied().chain(self.by.iter().copied().zip(self.to.iter().copied()))
    }

    /// The parent's side of that.
    pub fn parent_key(&self) -> Vec<usize> {
        self.key().map(|(_, source)| source).collect()
    }

    /// The columns that say which parent and which collection a row is in.
    pub fn owning(&self) -> impl Iterator<Item = usize> {
        self.key().map(|(column, _)| column).chain(self.tags.iter().map(|(column, _)| *column))
    }

    /// Every column that the link fills.
    pub fn filled(&self) -> impl Iterator<Item = usize> {
        self.owning().chain(self.position).chain(self.kept.iter().map(|(column, _)| *column))
    }

    /// Each column that copies one of the parent's, with that one.
    pub fn copied(&self) -> impl Iterator<Item = (usize, usize)> {
        self.by.iter().copied().zip(self.to.iter().copied()).chain(self.kept.iter().copied())
    }
}

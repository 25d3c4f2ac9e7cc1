//! Works out the domain's types and their fields, and where each is stored.

mod fields;
mod ids;

use std::collections::BTreeMap;

use holdfast_infrastructure::survey::{Holding, RustType};

use super::names::{Names, claim_all};
use super::proposal::{Proposal, Role};
use super::schema::Schema;
use super::words::{Kind, snake};

pub struct Design<'a> {
    pub schema: &'a Schema<'a>,
    pub proposal: &'a Proposal<'a>,
    pub names: Names,
    /// By their tables.
    pub entities: BTreeMap<usize, Entity>,
    pub enums: Vec<Enum>,
    /// The key of each table that an id refers to, or that is an entity's. `None` while it is being worked out.
    keys: BTreeMap<usize, Option<Vec<Part>>>,
    /// The name of each root's mapping.
    pub mappings: BTreeMap<usize, String>,
}

pub struct Entity {
    /// Of its key, each with the name of its argument to the constructor.
    pub parts: Vec<(String, Shape)>,
    /// Sentences about the id.
    pub notes: Vec<String>,
    pub fields: Vec<Field>,
    pub version: Option<usize>,
}

pub struct Field {
    pub name: String,
    /// Sentences for its doc comment.
    pub notes: Vec<String>,
    pub content: Content,
}

pub enum Content {
    Columns {
        shape: Shape,
        is_optional: bool,
        source: Source,
    },
    /// The entities of that table.
    Children(usize),
    /// At most one of them.
    Child(usize),
    Set {
        table: usize,
        item: Shape,
    },
}

/// Where the value of a new entity comes from.
#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Argument,
    /// It starts as `None`.
    Nowhere,
    Default,
    /// It is read-only.
    Database,
}

/// A type, and the columns that hold it.
#[derive(Clone)]
pub enum Shape {
    Value(usize, Holding),
    /// A key that the constructor makes up: a UUID, or a placeholder for the database's next number.
    Fresh(usize, RustType),
    /// A column, and an index into the design's enums.
    Enum(usize, usize),
    /// The id of a row of that table, with the shape of its key.
    Id(usize, Box<Shape>),
    Tuple(Vec<Shape>),
}

/// One part of a key, with what to call it, the best first.
#[derive(Clone)]
struct Part {
    names: Vec<String>,
    shape: Shape,
}

pub struct Enum {
    pub name: String,
    /// Each with its label.
    pub variants: Vec<(String, String)>,
    origin: Origin,
}

/// Columns of one origin share an enum.
#[derive(PartialEq)]
enum Origin {
    Type(String),
    /// MySQL declares one for each column.
    Column {
        table: usize,
        column: usize,
    },
}

impl<'a> Design<'a> {
    pub fn new(schema: &'a Schema<'a>, proposal: &'a Proposal<'a>) -> Self {
        let (entities, enums, keys, mappings) = Default::default();
        let mut this = Self { schema, proposal, names: Names::new(schema), entities, enums, keys, mappings };
        for table in proposal.tables(Role::is_entity) {
            let entity = this.entity(table);
            this.entities.insert(table, entity);
        }
        for root in proposal.roots() {
            let name = format!("{}_mapping", snake(&this.names.tables[root].ty));
            this.mappings.insert(root, this.names.types.claim(&[&name]));
        }
        this
    }

    /// The tables that ids refer to and no entity stands for, each with its key.
    pub fn references(&self) -> impl Iterator<Item = (usize, Shape)> {
        let unmapped = self.keys.iter().filter(|(table, _)| !self.entities.contains_key(table));
        unmapped.filter_map(|(table, parts)| Some((*table, Shape::of_parts(parts.as_ref()?))))
    }

    /// A column by itself, whatever it refers to.
    fn plain(&mut self, table: usize, index: usize) -> Shape {
        let (column, holding) =
            (&self.schema.tables[table].columns[index], self.schema.holding(table, index));
        if holding.ty != RustType::Label {
            return Shape::Value(index, holding.clone());
        }
        let origin = if column.declared.starts_with("enum(") {
            Origin::Column { table, column: index }
        } else {
            Origin::Type(column.declared.clone())
        };
        if let Some(known) = self.enums.iter().position(|known| known.origin == origin) {
            return Shape::Enum(index, known);
        }
        let words = match &origin {
            Origin::Type(ty) => snake(ty.rsplit('.').next().unwrap_or(ty)),
            Origin::Column { .. } => snake(&format!("{} {}", self.names.tables[table].noun, column.name)),
        };
        let kind = format!("{words}_kind");
        // The derives take a field of a type called `Events` for their own.
        let name = self.names.types.claim(&[if words == "events" { &kind } else { &words }, &kind]);
        let variants = claim_all(Kind::Variant, &Vec::from_iter(column.labels.iter().map(String::as_str)));
        self.enums.push(Enum {
            name,
            variants: variants.into_iter().zip(column.labels.clone()).collect(),
            origin,
        });
        Shape::Enum(index, self.enums.len() - 1)
    }
}

impl Entity {
    pub fn key(&self) -> Shape {
        Shape::joined(self.parts.iter().map(|(_, shape)| shape.clone()).collect())
    }
}

impl Content {
    /// That of the value, or of each item of a set.
    pub fn shape(&self) -> Option<&Shape> {
        match self {
            Self::Columns { shape, .. } | Self::Set { item: shape, .. } => Some(shape),
            Self::Children(_) | Self::Child(_) => None,
        }
    }
}

impl Shape {
    fn joined(mut shapes: Vec<Self>) -> Self {
        if shapes.len() == 1 { shapes.remove(0) } else { Self::Tuple(shapes) }
    }

    fn of_parts(parts: &[Part]) -> Self {
        Self::joined(parts.iter().map(|part| part.shape.clone()).collect())
    }

    /// Its one column, if it converts to that with no help from the mapping.
    pub fn scalar(&self) -> Option<usize> {
        match self {
            Self::Value(column, _) | Self::Fresh(column, _) => Some(*column),
            Self::Id(_, key) => key.scalar(),
            Self::Enum(..) | Self::Tuple(_) => None,
        }
    }

    /// This and all the shapes inside it.
    pub fn all(&self) -> Vec<&Self> {
        let inside = match self {
            Self::Id(_, key) => std::slice::from_ref(&**key),
            Self::Tuple(parts) => parts,
            _ => &[],
        };
        [self].into_iter().chain(inside.iter().flat_map(Self::all)).collect()
    }

    /// The same type in other columns.
    fn moved(&self, to: &impl Fn(usize) -> Option<usize>) -> Option<Self> {
        Some(match self {
            Self::Value(column, holding) => Self::Value(to(*column)?, holding.clone()),
            Self::Fresh(column, ty) => Self::Fresh(to(*column)?, *ty),
            Self::Enum(column, index) => Self::Enum(to(*column)?, *index),
            Self::Id(table, key) => Self::Id(*table, Box::new(key.moved(to)?)),
            Self::Tuple(parts) => {
                Self::Tuple(parts.iter().map(|part| part.moved(to)).collect::<Option<_>>()?)
            }
        })
    }
}

//! What `mapping!` was given, as data.

use syn::{Attribute, Expr, Generics, Ident, LitInt, LitStr, Member, Path, Type, Visibility};

pub enum Item {
    Mapping(Mapping),
    Shared(Box<Shared>),
}

/// `struct Name = SHAPE;`
pub struct Shared {
    pub attributes: Vec<Attribute>,
    pub visibility: Visibility,
    pub name: Ident,
    pub generics: Generics,
    pub shape: Shape,
}

pub struct Mapping {
    pub attributes: Vec<Attribute>,
    pub visibility: Visibility,
    pub name: Ident,
    /// The first is the root.
    pub entities: Vec<Entity>,
}

/// `Type [as Label] => model::Model { .. }`, or `=> table "name" { .. }`
#[derive(Clone)]
pub struct Entity {
    pub ty: Path,
    /// What `children(..)` calls it: its type's name unless given.
    pub label: Ident,
    pub model: Path,
    pub fields: Vec<Field>,
    pub version: Option<Version>,
    pub tags: Vec<(Ident, Expr)>,
    pub ignored: Vec<Ident>,
    /// If there is one, `model` means nothing until that has been written.
    pub table: Option<Table>,
}

/// `table ["schema".]"name" [as module]`, and the entries that only a table has.
#[derive(Clone)]
pub struct Table {
    pub schema: Option<LitStr>,
    pub name: LitStr,
    pub module: Option<Ident>,
    pub columns: Vec<(Ident, Definition)>,
    pub indexes: Vec<TableIndex>,
    pub primary_key: Vec<Ident>,
}

/// `unique(a, b)` or `index(a, b)`
#[derive(Clone)]
pub struct TableIndex {
    pub is_unique: bool,
    pub columns: Vec<Ident>,
}

/// `[as TYPE] [default VALUE]`
#[derive(Clone, Default)]
pub struct Definition {
    pub ty: Option<ColumnType>,
    pub default: Option<Expr>,
}

#[derive(Clone)]
pub enum ColumnType {
    Varchar(u32),
    Varbinary(u32),
    Decimal(u32, u32),
    /// That of the model's field.
    Rust(Box<Type>),
}

/// Whether a list of parts ends in `..`, which leaves the others to their defaults.
#[derive(Clone, Copy, PartialEq)]
pub enum Listing {
    Whole,
    Partial,
}

/// `version(column [from random])`
#[derive(Clone)]
pub struct Version {
    pub column: Ident,
    pub is_random: bool,
}

#[derive(Clone)]
pub struct Field {
    pub name: Ident,
    pub storage: Storage,
}

#[derive(Clone)]
pub enum Storage {
    /// Also a field that is, or has inside it, a collection in rows.
    Columns(Shape),
    ReadOnly(Shape),
    Defaulted(Shape),
    /// Each model with the column, in the one before it, that holds its key.
    Joined {
        hops: Vec<(Path, Ident)>,
        shape: Shape,
    },
    Children {
        label: Ident,
        link: Link,
    },
}

/// `rows(model::Model LINK => SHAPE, ignore(..))`
#[derive(Clone)]
pub struct Rows {
    pub model: Path,
    pub link: Link,
    pub item: Shape,
    pub ignored: Vec<Ident>,
    /// As for an entity.
    pub table: Option<Table>,
}

/// `use Name [prefixed a_] [{ column as other, field: SHAPE }] [where b = 1]`
#[derive(Clone)]
pub struct Use {
    pub path: Path,
    pub prefix: Option<Ident>,
    pub renamed: Vec<(Ident, Ident)>,
    pub fields: Vec<(Member, Shape)>,
    pub tags: Vec<(Ident, Expr)>,
}

/// `by a [to b] [where c = 1] [ordered by d [from 1]] [keeping e]`
#[derive(Clone, Default)]
pub struct Link {
    pub by: Vec<Ident>,
    pub to: Vec<Ident>,
    pub tags: Vec<(Ident, Expr)>,
    pub position: Option<Ident>,
    pub first_position: Option<LitInt>,
    pub kept: Vec<Ident>,
}

/// How one value lies in columns and rows.
#[derive(Clone)]
pub enum Shape {
    Column {
        name: Ident,
        definition: Box<Definition>,
        converter: Option<Box<Expr>>,
    },
    Required(Box<Shape>),
    Optional(Box<Shape>),
    Rounded(Box<Shape>),
    Tuple(Vec<Shape>),
    Id(Box<Shape>),
    Object {
        ty: Path,
        prefix: Option<Ident>,
        fields: Vec<(Member, Shape)>,
        listing: Listing,
    },
    Match {
        discriminator: Ident,
        variants: Vec<Variant>,
        listing: Listing,
    },
    Via {
        inner: Box<Shape>,
        converter: Box<Expr>,
    },
    Rows(Box<Rows>),
    /// Gives way to its definition before anything is expanded.
    Use(Use),
    /// Gives way to the default for its type.
    Unstated,
}

/// `Enum::Variant { .. } [= tag]`
#[derive(Clone)]
pub struct Variant {
    pub path: Path,
    pub fields: Vec<(Member, Shape)>,
    pub tag: Option<Expr>,
    pub listing: Listing,
}

macro_rules! inner {
    ($shape:ident, $iter:ident, $($reference:tt)*) => {
        match $shape {
            Shape::Column { .. } | Shape::Unstated => Vec::new(),
            Shape::Required(inner)
            | Shape::Optional(inner)
            | Shape::Rounded(inner)
            | Shape::Id(inner)
            | Shape::Via { inner, .. } => vec![$($reference)* **inner],
            Shape::Tuple(shapes) => shapes.$iter().collect(),
            Shape::Object { fields, .. } | Shape::Use(Use { fields, .. }) => {
                fields.$iter().map(|(_, shape)| shape).collect()
            }
            Shape::Match { variants, .. } => {
                variants.$iter().flat_map(|variant| $($reference)* variant.fields).map(|(_, shape)| shape).collect()
            }
            Shape::Rows(rows) => vec![$($reference)* rows.item],
        }
    };
}

impl Shape {
    pub fn column(name: Ident, converter: Option<Box<Expr>>) -> Self {
        Self::Column { name, definition: Box::default(), converter }
    }

    /// The shapes directly inside it.
    pub fn inner(&self) -> Vec<&Self> {
        inner!(self, iter, &)
    }

    pub fn inner_mut(&mut self) -> Vec<&mut Self> {
        inner!(self, iter_mut, &mut)
    }
}

impl Storage {
    pub fn shape(&self) -> Option<&Shape> {
        match self {
            Self::Columns(shape)
            | Self::ReadOnly(shape)
            | Self::Defaulted(shape)
            | Self::Joined { shape, .. } => Some(shape),
            Self::Children { .. } => None,
        }
    }
}

impl Table {
    pub fn named(schema: Option<LitStr>, name: LitStr) -> Self {
        Self { schema, name, module: None, columns: Vec::new(), indexes: Vec::new(), primary_key: Vec::new() }
    }
}

impl Link {
    pub fn columns(&self) -> impl Iterator<Item = &Ident> {
        self.by
            .iter()
            .chain(self.tags.iter().map(|(column, _)| column))
            .chain(&self.position)
            .chain(&self.kept)
    }
}

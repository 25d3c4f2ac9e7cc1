//! What `mapping!` was given, as data.

use syn::{Attribute, Expr, Generics, Ident, LitInt, Member, Path, Visibility};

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

/// `Type [as Label] => model::Model { .. }`
pub struct Entity {
    pub ty: Path,
    /// What `children(..)` calls it: its type's name unless given.
    pub label: Ident,
    pub model: Path,
    pub fields: Vec<Field>,
    pub version: Option<Version>,
    pub tags: Vec<(Ident, Expr)>,
    pub ignored: Vec<Ident>,
}

/// `version(column [from random])`
pub struct Version {
    pub column: Ident,
    pub is_random: bool,
}

pub struct Field {
    pub name: Ident,
    pub storage: Storage,
}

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
pub struct Rows {
    pub model: Path,
    pub link: Link,
    pub item: Shape,
    pub ignored: Vec<Ident>,
}

/// `use Name [prefixed a_] [{ column as other, field: SHAPE }] [where b = 1]`
pub struct Use {
    pub path: Path,
    pub prefix: Option<Ident>,
    pub renamed: Vec<(Ident, Ident)>,
    pub fields: Vec<(Member, Shape)>,
    pub tags: Vec<(Ident, Expr)>,
}

/// `by a [to b] [where c = 1] [ordered by d [from 1]] [keeping e]`
#[derive(Default)]
pub struct Link {
    pub by: Vec<Ident>,
    pub to: Vec<Ident>,
    pub tags: Vec<(Ident, Expr)>,
    pub position: Option<Ident>,
    pub first_position: Option<LitInt>,
    pub kept: Vec<Ident>,
}

/// How one value lies in columns and rows.
pub enum Shape {
    Column {
        name: Ident,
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
    },
    Match {
        discriminator: Ident,
        variants: Vec<Variant>,
    },
    Via {
        inner: Box<Shape>,
        converter: Box<Expr>,
    },
    Rows(Box<Rows>),
    /// Gives way to its definition before anything is expanded.
    Use(Use),
}

/// `Enum::Variant { .. } [= tag]`
pub struct Variant {
    pub path: Path,
    pub fields: Vec<(Member, Shape)>,
    pub tag: Option<Expr>,
}

macro_rules! inner {
    ($shape:ident, $iter:ident, $($reference:tt)*) => {
        match $shape {
            Shape::Column { .. } => Vec::new(),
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
    /// The shapes directly inside it.
    pub fn inner(&self) -> Vec<&Self> {
        inner!(self, iter, &)
    }

    pub fn inner_mut(&mut self) -> Vec<&mut Self> {
        inner!(self, iter_mut, &mut)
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

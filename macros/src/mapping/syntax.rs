//! What `mapping!` was given, as data.

use syn::{Attribute, Expr, Ident, LitInt, Member, Path, Visibility};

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
    Rows {
        model: Path,
        link: Link,
        item: Shape,
        ignored: Vec<Ident>,
    },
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

/// How one value lies in columns.
pub enum Shape {
    Column { name: Ident, converter: Option<Box<Expr>> },
    Required(Box<Shape>),
    Optional(Box<Shape>),
    Rounded(Box<Shape>),
    Tuple(Vec<Shape>),
    Id(Box<Shape>),
    Object { ty: Path, prefix: Option<Ident>, fields: Vec<(Member, Shape)> },
    Match { discriminator: Ident, variants: Vec<Variant> },
}

/// `Enum::Variant { .. } [= tag]`
pub struct Variant {
    pub path: Path,
    pub fields: Vec<(Member, Shape)>,
    pub tag: Option<Expr>,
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

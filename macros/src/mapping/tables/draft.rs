//! The tables whose models are to be written, as data.

use proc_macro2::{Ident, Span, TokenStream};
use quote::quote;
use syn::ext::IdentExt;
use syn::{Error, Expr, Lit, Path, parse_quote};

use crate::mapping::syntax::{ColumnType, Definition, Table};
use crate::mapping::variants::variant_name;

/// PostgreSQL cuts a longer name short, and says nothing.
const LONGEST_NAME: usize = 63;

#[derive(Default)]
pub struct Draft {
    pub models: Vec<Model>,
    pub relations: Vec<Relation>,
    pub errors: Vec<Error>,
}

pub struct Model {
    /// The path of its module, from those beside the mapping.
    pub module: Vec<Ident>,
    pub table: Table,
    pub is_named_by_default: bool,
    /// What its rows are, as in `Team` or `Team.tags`.
    pub label: String,
    /// What the columns that refer to it start with.
    pub stem: String,
    pub columns: Vec<Column>,
    pub primary_key: Vec<Ident>,
    pub counts_up: bool,
    /// The columns that each link into it fills.
    pub links: Vec<Vec<Ident>>,
}

pub struct Column {
    pub name: Ident,
    pub user: User,
    /// `None` until an entry states it.
    pub ty: Option<Holds>,
    pub is_nullable: bool,
    pub default: Option<Expr>,
}

/// What first asked for a column.
#[derive(Clone)]
pub enum User {
    /// With its path. It has this name by default.
    Field(String),
    /// The same where the mapping gives the name, and so may mean to share it.
    StatedField(String),
    Link(String),
    Version,
    /// Nothing that the mapping loads or saves.
    Nobody,
}

#[derive(Clone)]
pub enum Holds {
    Stated(ColumnType),
    /// A type that needs nothing in scope.
    Plain(TokenStream),
    /// What the compiler chooses for the type that this expression carries.
    Searched(TokenStream, Span),
    /// What this column of this model does.
    Like(usize, Ident),
}

pub struct Relation {
    pub parent: usize,
    pub child: usize,
    /// The parent's field, or the way to a collection inside it.
    pub name: Ident,
    pub is_single: bool,
    /// Each of the child's columns, with the parent's.
    pub columns: Vec<(Ident, Ident)>,
    pub tags: Vec<(Ident, Expr)>,
}

impl Holds {
    /// For a column of constants like this one.
    pub fn of_tag(tag: &Expr) -> Option<Self> {
        match tag {
            Expr::Unary(negated) => Self::of_tag(&negated.expr),
            Expr::Group(group) => Self::of_tag(&group.expr),
            Expr::Lit(literal) => match literal.lit {
                Lit::Str(_) => Some(Self::name()),
                Lit::Int(_) => Some(Self::Plain(quote!(i32))),
                Lit::Bool(_) => Some(Self::Plain(quote!(bool))),
                _ => None,
            },
            _ => None,
        }
    }

    /// For the names of variants.
    pub fn name() -> Self {
        Self::Stated(ColumnType::Varchar(255))
    }

    pub fn counter() -> Self {
        Self::Plain(quote!(i64))
    }
}

impl Column {
    pub fn new(name: Ident, user: User, ty: Option<Holds>) -> Self {
        Self { name, user, ty, is_nullable: false, default: None }
    }

    fn define(&mut self, definition: &Definition) {
        self.ty = definition.ty.clone().map(Holds::Stated).or(self.ty.take());
        self.default = definition.default.clone().or(self.default.take());
    }
}

impl std::fmt::Display for User {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Field(path) | Self::StatedField(path) => write!(f, "`{path}`"),
            Self::Link(path) => write!(f, "the link of `{path}`"),
            Self::Version => f.write_str("the version"),
            Self::Nobody => f.write_str("the table itself"),
        }
    }
}

pub fn is_same(a: &Ident, b: &Ident) -> bool {
    a.unraw() == b.unraw()
}

impl Model {
    pub fn new(module: Vec<Ident>, table: Table, label: String, stem: String) -> Self {
        let (columns, primary_key, links) = Default::default();
        Self {
            module,
            table,
            is_named_by_default: false,
            label,
            stem,
            columns,
            primary_key,
            counts_up: false,
            links,
        }
    }

    pub fn column(&self, name: &Ident) -> Option<&Column> {
        self.columns.iter().find(|column| is_same(&column.name, name))
    }

    pub fn home(&self) -> TokenStream {
        let module = &self.module;
        quote!(__models #(::#module)*)
    }

    pub fn path(&self) -> Path {
        let home = self.home();
        parse_quote!(#home::Model)
    }

    /// The columns that only `column(..)` has asked for, and a key that the database counts up.
    pub fn unused(&self) -> Vec<Ident> {
        let unused = self.columns.iter().filter(|column| matches!(column.user, User::Nobody));
        unused.map(|column| column.name.clone()).collect()
    }
}

impl Draft {
    pub fn reject(&mut self, span: Span, message: impl std::fmt::Display) {
        self.errors.push(Error::new(span, message));
    }

    pub fn add_model(&mut self, model: Model) -> usize {
        let (name, span, label) = (model.table.name.value(), model.table.name.span(), &model.label);
        let remedy =
            "name the table in the mapping, with `Type => table \"name\"` or `field: rows(table \"name\")`";
        let shares_table = |other: &&Model| {
            (other.is_named_by_default || model.is_named_by_default)
                && other.table.name.value().eq_ignore_ascii_case(&name)
        };
        if let Some(other) = self.models.iter().find(shares_table) {
            self.reject(
                span,
                format!("`{}` and `{label}` would both be in the table `{name}`; {remedy}", other.label),
            );
        } else if let Some(other) = self.models.iter().find(|other| other.module == model.module) {
            let other = &other.label;
            self.reject(span, format!("the models of `{other}` and `{label}` would be in one module; name one with `table \"{name}\" as module`"));
        } else if name.len() > LONGEST_NAME {
            self.reject(
                span,
                format!("the name of the table `{name}` has more than {LONGEST_NAME} bytes; {remedy}"),
            );
        }
        self.models.push(model);
        self.models.len() - 1
    }

    /// Adds the column, or shares the one of that name if the mapping says so.
    pub fn add_column(&mut self, model: usize, mut column: Column, definition: &Definition) {
        column.define(definition);
        let (name, variant, span) =
            (column.name.unraw().to_string(), variant_name(&column.name), column.name.span());
        let is_alike = |other: &&mut Column| {
            other.name.unraw().to_string().eq_ignore_ascii_case(&name) || variant_name(&other.name) == variant
        };
        let Some(other) = self.models[model].columns.iter_mut().find(is_alike) else {
            if name.len() > LONGEST_NAME {
                let message = format!(
                    "the name of the column `{name}` has more than {LONGEST_NAME} bytes; give {} a shorter one in the mapping",
                    column.user
                );
                self.reject(span, message);
            }
            return self.models[model].columns.push(column);
        };
        let may_share = |user: &User| matches!(user, User::StatedField(_) | User::Link(_));
        if may_share(&other.user) && may_share(&column.user) && is_same(&other.name, &column.name) {
            other.is_nullable &= column.is_nullable;
            other.ty = other.ty.take().or(column.ty);
            other.define(definition);
            if matches!(column.user, User::StatedField(_)) {
                other.user = column.user;
            }
            return;
        }
        let (first, second) = (&other.user, &column.user);
        let span = if matches!(second, User::Field(_)) || !matches!(first, User::Field(_)) {
            span
        } else {
            other.name.span()
        };
        let place = if is_same(&other.name, &column.name) {
            format!("would both be in the column `{name}`")
        } else {
            format!(
                "would be in the columns `{}` and `{name}`, which a model cannot tell apart",
                other.name.unraw()
            )
        };
        let message = format!(
            "{first} and {second} {place}; give one another name in the mapping, as in `field: other_name`"
        );
        self.reject(span, message);
    }

    /// Applies the entries that name columns, and finds what is still missing.
    pub fn complete(&mut self) -> syn::Result<()> {
        for index in 0..self.models.len() {
            self.define_columns(index);
        }
        for index in 0..self.models.len() {
            // A column that went missing with an earlier mistake is no second one.
            if self.errors.is_empty() {
                self.check(index);
            }
        }
        let mut errors = std::mem::take(&mut self.errors).into_iter();
        let Some(mut first) = errors.next() else { return Ok(()) };
        first.extend(errors);
        Err(first)
    }

    fn define_columns(&mut self, index: usize) {
        for (name, definition) in self.models[index].table.columns.clone() {
            match self.models[index].columns.iter_mut().find(|column| is_same(&column.name, &name)) {
                Some(column) => column.define(&definition),
                None => self.add_column(index, Column::new(name, User::Nobody, None), &definition),
            }
        }
        let model = &mut self.models[index];
        for column in model.columns.iter_mut().filter(|column| matches!(column.user, User::Link(_))) {
            let is_filled = |link: &Vec<Ident>| link.iter().any(|filled| is_same(filled, &column.name));
            column.is_nullable |= model.links.iter().any(is_filled) && !model.links.iter().all(is_filled);
        }
        if let [key] = &model.primary_key[..] {
            model.counts_up |= model.unused().iter().any(|unused| is_same(unused, key));
        }
    }

    fn check(&mut self, index: usize) {
        let (model, mut errors) = (&self.models[index], Vec::new());
        let sources =
            self.models.iter().flat_map(|other| &other.columns).filter_map(|column| match &column.ty {
                Some(Holds::Like(source, name)) if *source == index => Some(name),
                _ => None,
            });
        let named = model.table.indexes.iter().flat_map(|index| &index.columns).chain(&model.primary_key);
        for name in named.chain(sources).filter(|name| model.column(name).is_none()) {
            let known = Vec::from_iter(model.columns.iter().map(|column| column.name.unraw().to_string()));
            let message =
                format!("the table has no column `{}`; it has `{}`", name.unraw(), known.join("`, `"));
            errors.push(Error::new(name.span(), message));
        }
        for Column { name, ty, is_nullable, default, user } in &model.columns {
            let (is_key, span) = (model.primary_key.iter().any(|key| is_same(key, name)), name.span());
            let is_optional =
                matches!(ty, Some(Holds::Stated(ColumnType::Rust(ty))) if super::model::is_option(ty));
            if ty.is_none() {
                errors.push(Error::new(
                    span,
                    format!("nothing shows this column's type; add `column({name} as Type)`"),
                ));
            } else if is_key && *is_nullable {
                let message = format!(
                    "`{name}` can be NULL, so it cannot be in the primary key; state one with `primary_key(columns)`"
                );
                errors.push(Error::new(span, message));
            } else if matches!(user, User::Nobody) && !(is_key || is_optional || default.is_some()) {
                let message = format!(
                    "no field is stored in `{name}`, so it needs a `default` or a type that is an `Option`"
                );
                errors.push(Error::new(span, message));
            }
        }
        self.errors.extend(errors);
    }
}

//! Gives a value its shape: what the mapping states, and the defaults for the rest.

use std::rc::Rc;

use proc_macro2::{Ident, Span, TokenStream};
use quote::quote;
use syn::ext::IdentExt;
use syn::{Expr, Index, parse_quote};

use super::description::{Body, Found, Ty};
use super::draft::{Column, Holds, User};
use super::entities::Drafter;
use super::identifier;
use crate::mapping::syntax::{Definition, Shape};

/// Where a value lies.
#[derive(Clone)]
pub struct Site {
    pub model: usize,
    /// Its column's by default, and the start of those of its parts. It has the span of its field.
    pub name: Ident,
    /// The mapping gave it that name.
    pub is_stated: bool,
    /// Goes in front of the names that the mapping gives.
    pub prefix: String,
    /// The fields that lead to it, for messages.
    pub path: String,
    /// An expression that carries its type, unless a converter hides that.
    pub way: Option<TokenStream>,
    pub is_nullable: bool,
    pub is_in_rows: bool,
    /// It is all that a row holds, so its named parts need no prefix.
    pub is_item: bool,
}

impl Site {
    pub fn new(model: usize, name: Ident, path: String, way: TokenStream) -> Self {
        let (is_stated, prefix, is_nullable, is_in_rows, is_item) = Default::default();
        Self { model, name, is_stated, prefix, path, way: Some(way), is_nullable, is_in_rows, is_item }
    }

    pub fn span(&self) -> Span {
        self.name.span()
    }

    pub fn then(&self, step: TokenStream) -> Self {
        Self { way: self.way.as_ref().map(|way| quote!(#way #step)), ..self.clone() }
    }

    pub fn nullable(self) -> Self {
        Self { is_nullable: true, ..self }
    }

    pub fn stated(&self, name: &Ident) -> Self {
        let name = identifier(&format!("{}{}", self.prefix, name.unraw()), name.span());
        Self { name, is_stated: true, is_item: false, ..self.clone() }
    }

    /// Of an item of the collection here, in a row of `model`.
    pub fn item(&self, model: usize) -> Self {
        let site = Self::new(model, Ident::new("value", self.span()), self.path.clone(), TokenStream::new());
        Self { way: self.then(quote!(.item())).way, is_in_rows: true, is_item: true, ..site }
    }

    /// Of the key or the value of a map's item.
    pub fn half(&self, rank: usize, name: &str) -> Self {
        Self { name: Ident::new(name, self.span()), ..self.element(rank) }
    }

    fn element(&self, rank: usize) -> Self {
        let (name, index) =
            (identifier(&format!("{}_{rank}", self.name.unraw()), self.span()), Index::from(rank));
        Self { name, is_item: false, ..self.then(quote!(.part(|__value| &__value.#index))) }
    }

    pub fn user(&self) -> User {
        if self.is_stated { User::StatedField(self.path.clone()) } else { User::Field(self.path.clone()) }
    }
}

impl Drafter {
    pub fn value(&mut self, site: &Site, ty: &Ty, stated: &Shape) -> Shape {
        let present = ty.inside(&["Option"]);
        match (stated, present) {
            (Shape::Rounded(inner), _) => Shape::Rounded(Box::new(self.value(site, ty, inner))),
            (Shape::Required(inner), _) => {
                Shape::Required(Box::new(self.present(&site.clone().nullable(), ty, inner)))
            }
            (Shape::Optional(inner), _) => {
                let site = site.then(quote!(.present())).nullable();
                Shape::Optional(Box::new(self.present(&site, present.unwrap_or(&Ty::Unknown), inner)))
            }
            (Shape::Rows(rows), Some(present)) if present.item().is_none() => self.rows(site, ty, Some(rows)),
            (_, Some(present)) => {
                match self.present(&site.then(quote!(.present())).nullable(), present, stated) {
                    column @ Shape::Column { converter: None, .. } => column,
                    other => Shape::Optional(Box::new(other)),
                }
            }
            (_, None) => self.present(site, ty, stated),
        }
    }

    /// A value that is taken as it is, even if it is an `Option`.
    fn present(&mut self, site: &Site, ty: &Ty, stated: &Shape) -> Shape {
        match stated {
            Shape::Column { name, definition, converter: Some(converter) } => {
                let site = site.stated(name);
                self.add(&site, converted(&site, converter), definition);
                Shape::column(site.name, Some(converter.clone()))
            }
            Shape::Via { inner, converter } => {
                let mut site = site.then(quote!(.converted(#converter)));
                site.way.take_if(|_| last_name(converter) == "Tuple");
                Shape::Via {
                    inner: Box::new(self.value(&site, &Ty::Unknown, inner)),
                    converter: converter.clone(),
                }
            }
            Shape::Rows(rows) => self.rows(site, ty, Some(rows)),
            Shape::Rounded(_) | Shape::Required(_) | Shape::Optional(_) => self.value(site, ty, stated),
            _ if matches!(stated, Shape::Id(_)) || ty.inside(&["Id"]).is_some() => {
                let target = ty.inside(&["Id"]).and_then(|target| self.lookup.spelled(target, site.span()));
                self.id(site, target.as_ref(), stated)
            }
            Shape::Tuple(shapes) => self.tuple(site, ty, shapes),
            Shape::Object { .. } | Shape::Match { .. } => self.stated_object(site, ty, stated),
            Shape::Column { name, definition, .. } => self.by_type(&site.stated(name), ty, definition),
            _ => self.by_type(site, ty, &Definition::default()),
        }
    }

    pub fn by_type(&mut self, site: &Site, ty: &Ty, definition: &Definition) -> Shape {
        let is_typed = definition.ty.is_some();
        let obstacle = if ty.inside(&["Option"]).is_some() {
            Some(
                "is an `Option` in an `Option`, and a column has only one NULL; use an enum, or store it `via Json`",
            )
        } else if ty.inside(&["Children", "OrderedChildren", "Child"]).is_some() {
            Some(
                "holds entities, which only an entity's own field can; move them there, or store values in a `Vec`",
            )
        } else {
            None
        };
        if let Some(obstacle) = obstacle {
            self.draft.reject(site.span(), format!("`{}` {obstacle}", site.path));
            return Shape::Unstated;
        }
        if ty.item().is_some() && !is_typed {
            return self.rows(site, ty, None);
        }
        if matches!(ty, Ty::Tuple(parts) if !parts.is_empty()) && !is_typed {
            return self.tuple(site, ty, &[]);
        }
        let found = self.lookup.spelled(ty, site.span());
        if let Some(shape) = found.and_then(|found| self.default_object(site, ty, &found, definition)) {
            return shape;
        }
        let name = ty.parts().0;
        // No column of numbers has room for the widest, and `char` has no conversion from text.
        let is_text = name == "char" || (!is_typed && (name == "i128" || name == "u128"));
        let plain = match name.as_str() {
            _ if is_text => Some(quote!(::std::string::String)),
            "String" => Some(quote!(::std::string::String)),
            "bool" | "i16" | "i32" | "i64" | "f32" | "f64" => name.parse().ok(),
            _ => None,
        };
        self.add(site, plain.map(Holds::Plain).or_else(|| searched(site)), definition);
        Shape::column(site.name.clone(), is_text.then(|| parse_quote!(::holdfast::mapping::Text)))
    }

    /// An id of `target`, which is `None` if that has no derive.
    pub fn id(&mut self, site: &Site, target: Option<&Rc<Found>>, stated: &Shape) -> Shape {
        let key = match target.map(|found| (found, &found.description.body)) {
            Some((found, Body::Struct { key: Some(key), .. })) => Ty::of(key, found, &[]),
            Some(_) if matches!(stated, Shape::Unstated) && self.is_own(site) => {
                self.add(site, Some(Holds::Plain(quote!(::holdfast::uuid::Uuid))), &Definition::default());
                return Shape::column(site.name.clone(), None);
            }
            _ => Ty::Unknown,
        };
        let stated = match stated {
            Shape::Id(inner) => inner,
            // The converter is given the id, and not its key.
            Shape::Column { converter: Some(_), .. } => return self.present(site, &Ty::Unknown, stated),
            other => other,
        };
        match self.value(&site.then(quote!(.key())), &key, stated) {
            column @ Shape::Column { converter: None, .. } => column,
            other => Shape::Id(Box::new(other)),
        }
    }

    /// The id comes before all other fields, and the key is chosen right after it.
    fn is_own(&self, site: &Site) -> bool {
        !site.is_in_rows && self.draft.models[site.model].primary_key.is_empty()
    }

    fn tuple(&mut self, site: &Site, ty: &Ty, stated: &[Shape]) -> Shape {
        let types = if let Ty::Tuple(types) = ty { &types[..] } else { &[] };
        let count = if stated.is_empty() { types.len() } else { stated.len() };
        let part = |rank| {
            let (ty, stated) =
                (types.get(rank).unwrap_or(&Ty::Unknown), stated.get(rank).unwrap_or(&Shape::Unstated));
            self.value(&site.element(rank), ty, stated)
        };
        Shape::Tuple((0..count).map(part).collect())
    }

    pub fn add(&mut self, site: &Site, ty: Option<Holds>, definition: &Definition) {
        let column =
            Column { is_nullable: site.is_nullable, ..Column::new(site.name.clone(), site.user(), ty) };
        self.draft.add_column(site.model, column, definition);
    }
}

fn searched(site: &Site) -> Option<Holds> {
    Some(Holds::Searched(site.way.clone()?, site.span()))
}

/// Some of our own converters fit several types of column, so the compiler could not choose.
fn converted(site: &Site, converter: &Expr) -> Option<Holds> {
    match last_name(converter).as_str() {
        "Json" => Some(Holds::Plain(quote!(::holdfast::sea_orm::JsonValue))),
        "UnixSeconds" | "UnixMillis" | "UnixMicros" => Some(Holds::counter()),
        _ => searched(&site.then(quote!(.converted(#converter)))),
    }
}

fn last_name(converter: &Expr) -> String {
    let Expr::Path(path) = converter else { return String::new() };
    path.path.segments.last().map(|last| last.ident.to_string()).unwrap_or_default()
}

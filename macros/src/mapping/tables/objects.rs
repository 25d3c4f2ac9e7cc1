//! Spreads value objects and enums over columns.

use std::rc::Rc;

use heck::ToSnakeCase;
use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Member, Path, parse_quote};

use super::description::{Body, Fields, Found, Ty};
use super::draft::{Holds, is_same};
use super::entities::Drafter;
use super::identifier;
use super::values::Site;
use crate::mapping::syntax::{Definition, Listing, Shape, Variant};

/// Deeper than this, a value is taken to hold itself. A generic type may well be inside another use of it.
const MOST_REPEATS: usize = 3;

/// The fields of a struct or of a variant.
struct Record<'a> {
    /// With their types, if the type has answered.
    known: Vec<(Member, Ty)>,
    stated: &'a [(Member, Shape)],
    listing: Listing,
    /// Leads from the value to one of them.
    step: &'a dyn Fn(&Member) -> TokenStream,
}

fn types(fields: &Fields, found: &Rc<Found>, ty: &Ty) -> Vec<(Member, Ty)> {
    fields.iter().map(|(member, spelling)| (member.clone(), Ty::of(spelling, found, ty.parts().1))).collect()
}

fn in_memento(member: &Member) -> TokenStream {
    quote!(.memento().part(|__value| &__value.#member))
}

fn label(member: &Member) -> String {
    match member {
        Member::Named(name) => name.unraw().to_string(),
        Member::Unnamed(index) => index.index.to_string(),
    }
}

impl Drafter {
    /// `None` if it is to lie in one column by its own conversions.
    pub fn default_object(
        &mut self,
        site: &Site,
        ty: &Ty,
        found: &Rc<Found>,
        definition: &Definition,
    ) -> Option<Shape> {
        let mark = &found.description.mark;
        let repeats = if found.description.parameters.is_empty() || matches!(ty, Ty::Known(_)) {
            1
        } else {
            MOST_REPEATS
        };
        if self.enclosing.iter().filter(|outer| *outer == mark).count() >= repeats {
            self.draft.reject(
                site.span(),
                format!(
                    "`{}` holds its own type, so its columns would never end; store the field `via Json`",
                    site.path
                ),
            );
            return Some(Shape::Unstated);
        }
        self.enclosing.push(mark.clone());
        let shape = match &found.description.body {
            Body::Enum(_) => Some(self.variants(site, ty, Some(found), (&[], Listing::Partial), definition)),
            Body::Struct { fields, .. } => {
                self.default_struct(site, types(fields, found, ty), found, definition)
            }
        };
        self.enclosing.pop();
        shape
    }

    fn default_struct(
        &mut self,
        site: &Site,
        known: Vec<(Member, Ty)>,
        found: &Found,
        definition: &Definition,
    ) -> Option<Shape> {
        if matches!(found.description.body, Body::Struct { id: Some(_), .. }) {
            let message = format!(
                "`{}` holds an entity as a plain value; keep it in `Child` or `Children`, refer to it by `Id`, or store it `via Json`",
                site.path
            );
            self.draft.reject(site.span(), message);
            return Some(Shape::Unstated);
        }
        let fields = match &known[..] {
            [(member @ Member::Unnamed(_), inner)] => {
                let inside = site.then(in_memento(member));
                let shape = if definition.ty.is_none() && definition.default.is_none() {
                    self.value(&inside, inner, &Shape::Unstated)
                } else {
                    let (name, definition) = (site.name.clone(), Box::new(definition.clone()));
                    self.value(
                        &Site { prefix: String::new(), ..inside },
                        inner,
                        &Shape::Column { name, definition, converter: None },
                    )
                };
                vec![(member.clone(), shape)]
            }
            _ if definition.ty.is_some() || definition.default.is_some() => return None,
            _ => self.parts(
                site,
                None,
                Record { known, stated: &[], listing: Listing::Partial, step: &in_memento },
            ),
        };
        Some(Shape::Object {
            ty: with_arguments(&found.path, found),
            prefix: None,
            fields,
            listing: Listing::Whole,
        })
    }

    /// `stated` is an object or a `match`.
    pub fn stated_object(&mut self, site: &Site, ty: &Ty, stated: &Shape) -> Shape {
        match stated {
            Shape::Object { ty: path, prefix, fields, listing } => {
                let found = self.lookup.stated(path);
                let known = match found.as_ref().map(|found| (found, &found.description.body)) {
                    Some((found, Body::Struct { fields, .. })) => types(fields, found, ty),
                    Some((found, Body::Enum(_))) if fields.is_empty() => {
                        return self.variants(site, ty, Some(found), (&[], *listing), &Definition::default());
                    }
                    _ => self.unseen(path, *listing),
                };
                let record = Record { known, stated: fields, listing: *listing, step: &in_memento };
                let fields = self.parts(site, prefix.as_ref(), record);
                let ty = found.map_or_else(|| path.clone(), |found| with_arguments(path, &found));
                Shape::Object { ty, prefix: None, fields, listing: Listing::Whole }
            }
            Shape::Match { discriminator, variants, listing } => {
                let mut path =
                    variants.first().map(|variant| variant.path.clone()).filter(|it| it.segments.len() > 1);
                path.iter_mut().for_each(|path| _ = (path.segments.pop(), path.segments.pop_punct()));
                let found = match &path {
                    Some(path) => self.lookup.stated(path),
                    None => self.lookup.spelled(ty, site.span()),
                };
                if found.is_none() {
                    let is_partial = variants.iter().any(|variant| variant.listing == Listing::Partial);
                    self.unseen(discriminator, if is_partial { Listing::Partial } else { *listing });
                }
                self.variants(
                    &site.stated(discriminator),
                    ty,
                    found.as_ref(),
                    (variants, *listing),
                    &Definition::default(),
                )
            }
            other => other.clone(),
        }
    }

    fn unseen(&mut self, place: &impl Spanned, listing: Listing) -> Vec<(Member, Ty)> {
        if listing == Listing::Partial {
            let message = "Holdfast cannot see what `..` stands for; the type must derive `ValueObject`, and be named without an alias";
            self.draft.reject(place.span(), message);
        }
        Vec::new()
    }

    /// A list that ends in `..` has the value's name in front of its columns, unless it has another prefix.
    fn parts(&mut self, site: &Site, prefix: Option<&Ident>, record: Record) -> Vec<(Member, Shape)> {
        let Record { known, stated, listing, step } = record;
        let is_named = matches!(known.first(), Some((Member::Named(_), _)));
        let prefix = match (prefix, listing) {
            (Some(prefix), _) => format!("{}{}", site.prefix, prefix.unraw()),
            (None, Listing::Whole) => site.prefix.clone(),
            (None, Listing::Partial) if site.is_item && is_named => String::new(),
            (None, Listing::Partial) => format!("{}_", site.name.unraw()),
        };
        let is_stated = |member: &Member| stated.iter().any(|(stated, _)| label(stated) == label(member));
        let others = known.iter().filter(|(member, _)| listing == Listing::Partial && !is_stated(member));
        let mut all = Vec::from_iter(stated.iter().map(|(member, shape)| (member, shape)));
        all.extend(others.map(|(member, _)| (member, &Shape::Unstated)));
        let part = |(member, stated): (&Member, &Shape)| {
            let ty = known
                .iter()
                .find(|(known, _)| label(known) == label(member))
                .map_or(&Ty::Unknown, |(_, ty)| ty);
            let name = match member {
                Member::Unnamed(_) if known.len() == 1 => site.name.clone(),
                _ => identifier(&format!("{prefix}{}", label(member)), member.span()),
            };
            let (path, prefix) = (format!("{}.{}", site.path, label(member)), prefix.clone());
            let inside =
                Site { name, path, prefix, is_stated: false, is_item: false, ..site.then(step(member)) };
            (member.clone(), self.value(&inside, ty, stated))
        };
        all.into_iter().map(part).collect()
    }

    fn variants(
        &mut self,
        site: &Site,
        ty: &Ty,
        found: Option<&Rc<Found>>,
        (stated, listing): (&[Variant], Listing),
        definition: &Definition,
    ) -> Shape {
        let tag = stated.iter().find_map(|variant| variant.tag.as_ref());
        self.add(site, tag.map_or_else(|| Some(Holds::name()), Holds::of_tag), definition);
        let known = match found.map(|found| (found, &found.description.body)) {
            Some((found, Body::Enum(variants))) => {
                Vec::from_iter(variants.iter().map(|(name, fields)| (name, types(fields, found, ty))))
            }
            _ => Vec::new(),
        };
        let is_called = |variant: &Variant, name: &Ident| {
            variant.path.segments.last().is_some_and(|last| is_same(&last.ident, name))
        };
        let mut variants = stated.to_vec();
        if let Some(Found { path, .. }) = found.map(Rc::as_ref).filter(|_| listing == Listing::Partial) {
            for (name, _) in known.iter().filter(|(name, _)| !stated.iter().any(|it| is_called(it, name))) {
                variants.push(Variant {
                    path: parse_quote!(#path::#name),
                    fields: Vec::new(),
                    tag: None,
                    listing,
                });
            }
        }
        for variant in &mut variants {
            let known =
                known.iter().find(|(name, _)| is_called(variant, name)).map(|(_, fields)| fields.clone());
            let (path, Some(last)) = (&variant.path, variant.path.segments.last()) else { continue };
            let step = |member: &Member| {
                quote!(.variant(|__value| match __value {
                    #path { #member: __part, .. } => ::core::option::Option::Some(__part),
                    _ => ::core::option::Option::None,
                }))
            };
            let own = last.ident.unraw().to_string();
            let name =
                identifier(&format!("{}_{}", site.name.unraw(), own.to_snake_case()), last.ident.span());
            let inside = Site {
                name,
                path: format!("{}.{own}", site.path),
                is_item: false,
                ..site.clone().nullable()
            };
            let record = Record {
                known: known.unwrap_or_default(),
                stated: &variant.fields,
                listing: variant.listing,
                step: &step,
            };
            (variant.fields, variant.listing) = (self.parts(&inside, None, record), Listing::Whole);
        }
        Shape::Match { discriminator: site.name.clone(), variants, listing: Listing::Whole }
    }
}

/// With a `_` for each parameter, unless it has arguments.
fn with_arguments(path: &Path, found: &Found) -> Path {
    let blanks = Vec::from_iter(found.description.parameters.iter().map(|_| quote!(_)));
    if blanks.is_empty() || path.segments.last().is_some_and(|last| !last.arguments.is_none()) {
        return path.clone();
    }
    let path = path.to_token_stream();
    parse_quote!(#path<#(#blanks),*>)
}

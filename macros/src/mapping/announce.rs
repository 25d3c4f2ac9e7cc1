//! Tells every store in the program what only a mapping knows: the fields of enums that have no derive, and which
//! fields the database fills.

use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::ext::IdentExt;
use syn::{Index, Member};

use super::syntax::{Entity, Field, Mapping, Shape, Storage, Variant};
use crate::derive::scout;

pub fn announce(Mapping { attributes, entities, .. }: &Mapping) -> TokenStream {
    let conditions = attributes.iter().filter(|attribute| attribute.path().is_ident("cfg"));
    let announcements = entities.iter().map(entity);
    quote! {
        #(#conditions)*
        #[allow(unused_imports, unreachable_patterns, clippy::all, clippy::pedantic)]
        const _: () = {
            use ::holdfast::__private::{self as __holdfast, Unremarkable as _};

            #(#announcements)*
        };
    }
}

fn entity(Entity { ty, fields, .. }: &Entity) -> TokenStream {
    let fields = TokenStream::from_iter(fields.iter().map(field));
    quote! {
        __holdfast::inventory::submit! {
            __holdfast::Announcement {
                entity: ::core::any::TypeId::of::<#ty>,
                outline: <#ty as ::holdfast::Entity>::OUTLINE,
                survey: |__survey| {
                    let __of = ::holdfast::mapping::announced::Of::<#ty>::TYPE;
                    #fields
                },
            }
        }
    }
}

fn field(Field { name, storage }: &Field) -> TokenStream {
    let label = name.unraw().to_string();
    let (shape, stand_in) = match storage {
        Storage::Columns(shape) => (shape, None),
        Storage::ReadOnly(shape) | Storage::Defaulted(shape) | Storage::Joined { shape, .. } => {
            (shape, Some(quote!(__survey.stand_in(#label);)))
        }
        Storage::Children { .. } => return TokenStream::new(),
    };
    // An entity's own composite id needs no `id(..)` around it.
    let is_own_id = matches!(storage, Storage::Columns(_))
        && name == "id"
        && matches!(shape, Shape::Tuple(_) | Shape::Object { .. } | Shape::Match { .. });
    let key = is_own_id.then(|| quote!(.key()));
    let inside = below(quote!(.memento().part(|__value| &__value.#name) #key), shape);
    quote!(#stand_in #inside)
}

/// The announcements for the part of `__of` that `way` leads to, if there are any.
fn below(way: TokenStream, shape: &Shape) -> TokenStream {
    let inside = within(shape);
    if inside.is_empty() { inside } else { quote!({ let __of = __of #way; #inside }) }
}

fn within(shape: &Shape) -> TokenStream {
    match shape {
        Shape::Required(inner) | Shape::Rounded(inner) => within(inner),
        Shape::Optional(inner) => below(quote!(.present()), inner),
        Shape::Id(inner) => below(quote!(.key()), inner),
        Shape::Tuple(shapes) => (shapes.iter().zip((0..).map(Index::from)))
            .map(|(shape, index)| below(quote!(.part(|__value| &__value.#index)), shape))
            .collect(),
        Shape::Object { fields, .. } => (fields.iter())
            .map(|(name, shape)| below(quote!(.memento().part(|__value| &__value.#name)), shape))
            .collect(),
        Shape::Match { variants, .. } => variants.iter().flat_map(variant).collect(),
        Shape::Rows(rows) => below(quote!(.item()), &rows.item),
        // What a converter makes is no part of the field.
        Shape::Column { .. } | Shape::Via { .. } | Shape::Use(_) | Shape::Unstated => TokenStream::new(),
    }
}

fn variant(Variant { path, fields, .. }: &Variant) -> impl Iterator<Item = TokenStream> {
    fields.iter().map(move |(member, shape)| {
        let variant = path.segments.last().map(|last| &last.ident);
        let name = quote!(#variant.#member).to_string();
        let step = scout::step(match member {
            Member::Named(name) => Some(name.unraw().to_string()),
            Member::Unnamed(_) => None,
        });
        let get = quote! {
            |__value| match __value {
                #path { #member: __part, .. } => ::core::option::Option::Some(__part),
                _ => ::core::option::Option::None,
            }
        };
        let (calls, inside) = (scout::calls(scout::SPARE_FOR_GENERICS, Span::call_site()), within(shape));
        quote!({
            let __of = __of.variant_field(__survey, (#name, #step), #get, #get);
            __of.scout(__survey) #calls;
            #inside
        })
    })
}

//! The impls that only a value object gets.

use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote};
use syn::Ident;

use super::expand::mentions;
use super::parse::{Body, Field, Item, Record};
use super::scout;

pub fn expand(item: &Item) -> TokenStream {
    let has_transient_fields = item.records().iter().any(|record| !record.transient.is_empty());
    let memento = match &item.body {
        Body::Struct(record) => {
            let memento = format_ident!("{}Memento", item.name);
            let fields = record.stored.iter().map(|field| &field.name);
            quote!(#memento { #(#fields: ::core::clone::Clone::clone(&self.#fields),)* })
        }
        Body::Enum(_) => quote!(::core::clone::Clone::clone(self)),
    };
    let (parts, implement) =
        (parts(item, has_transient_fields), item.implement(quote!(::holdfast::ValueObject)));
    let for_some_arguments = (!item.generics.params.is_empty())
        .then(|| quote!(.or_else(|| __holdfast::Outline::rule_of(::core::any::TypeId::of::<Self>()))));
    quote! {
        #parts

        #implement {
            const HAS_TRANSIENT_FIELDS: bool = #has_transient_fields;

            fn memento(&self) -> <Self as __holdfast::Restore>::Memento { #memento }

            fn check(&self, violations: &mut ::holdfast::Violations) {
                if let Some(validate) = __holdfast::Probe::<Self>::VALIDATE #for_some_arguments {
                    validate(self, violations);
                }
            }
        }
    }
}

fn parts(item: &Item, has_transient_fields: bool) -> TokenStream {
    let (visits, edits): (Vec<_>, Vec<_>) = match &item.body {
        Body::Struct(record) => [arms(&quote!(Self), record)].into_iter().unzip(),
        Body::Enum(variants) => {
            variants.iter().map(|(name, record)| arms(&quote!(Self::#name), record)).unzip()
        }
    };
    let types = item.stored().map(|field| &field.ty);
    // The user of a generic type looks at these again, and warns if there is cause.
    let scouts =
        item.stored().map(|field| scout::of_value(field, field.as_value || item.is_generic(&field.ty)));
    let transient =
        has_transient_fields.then(|| quote!(__survey.note::<Self>(__holdfast::Interest::TRANSIENT);));
    let (then, implement) = (left_to_the_user(item), item.implement(quote!(__holdfast::Parts)));
    quote! {
        #implement {
            type Then<__Rest> = #then;

            fn survey(__survey: &mut __holdfast::Survey) -> ::std::vec::Vec<::core::any::TypeId> {
                #transient
                __survey.after_load::<Self>(__holdfast::Probe::<Self>::AFTER_LOAD);
                #(#scouts)*
                ::std::vec![#(::core::any::TypeId::of::<#types>()),*]
            }

            fn visit_parts(&self, __visit: __holdfast::Visit<'_>) { match *self { #(#visits)* } }

            fn edit_parts(&mut self, __editor: &mut __holdfast::Editor<'_, '_>) { match *self { #(#edits)* } }
        }
    }
}

/// The arms that visit and edit a struct or a variant.
fn arms(path: &TokenStream, Record { stored, transient, .. }: &Record) -> (TokenStream, TokenStream) {
    let names = Vec::from_iter(stored.iter().map(|field| &field.name));
    let parts = Vec::from_iter((0..stored.len()).map(|index| format_ident!("__part_{index}")));
    let caches = Vec::from_iter((0..transient.len()).map(|index| format_ident!("__transient_{index}")));
    let steps = stored.iter().map(|field| scout::step(field.label()));
    (
        quote!(#path { #(#names: ref #parts,)* .. } => { #(__visit(#steps, #parts);)* }),
        quote!(#path { #(#names: ref mut #parts,)* #(#transient: ref mut #caches,)* } => {
            #(__editor.part(#parts);)*
            #(if __editor.resets() { *#caches = ::core::default::Default::default(); })*
        }),
    )
}

/// The list of the types whose traits show only once the parameters are known.
fn left_to_the_user(item: &Item) -> TokenStream {
    if item.generics.params.is_empty() {
        return quote!(__Rest);
    }
    let itself = [item.name.clone(), Ident::new("Self", item.name.span())];
    let mut types = vec![quote!(__holdfast::Loads<Self>)];
    for Field { ty, .. } in item.stored().filter(|field| item.is_generic(&field.ty)) {
        // The list would never end if it led back to this type.
        if itself.iter().any(|name| mentions(ty.to_token_stream(), name)) {
            types.extend(item.generics.type_params().map(|parameter| parameter.ident.to_token_stream()));
        } else {
            types.push(ty.to_token_stream());
        }
    }
    let mut seen = std::collections::BTreeSet::new();
    types.retain(|ty| seen.insert(ty.to_string()));
    types.iter().rev().fold(quote!(__Rest), |rest, ty| quote!((#ty, #rest)))
}

//! What entities and value objects share: getters, the memento and the handles of specifications.

use proc_macro2::{Group, Ident, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote};
use syn::{Generics, Type, parse_quote};

use super::getter::{getter, spelling};
use super::parse::{Body, Field, Item, Record};
use super::{Role, entity, value_object};

pub fn expand(item: &Item, role: Role) -> TokenStream {
    let (getters, shared) = match &item.body {
        Body::Struct(record) => {
            let (memento, handles) = (memento(item, record, role), handles(item, record, role));
            (record.stored.iter().filter_map(getter).collect(), quote!(#memento #handles))
        }
        Body::Enum(_) => (Vec::new(), whole(item)),
    };
    let role_impls = match (&item.body, role) {
        (Body::Struct(record), Role::Aggregate | Role::Entity) => entity::expand(item, record, role),
        _ => value_object::expand(item),
    };
    let (ty, generics) = (item.ty(), item.bounded_generics());
    let (parameters, _, bounds) = generics.split_for_impl();
    quote! {
        #[allow(dead_code)]
        impl #parameters #ty #bounds { #(#getters)* }

        const _: () = {
            #[allow(unused_imports)]
            use ::holdfast::__private::{self as __holdfast, Absent as _, Unremarkable as _};

            #shared
            #role_impls
        };
    }
}

impl Item {
    pub fn ty(&self) -> TokenStream {
        let (name, (_, arguments, _)) = (&self.name, self.generics.split_for_impl());
        quote!(#name #arguments)
    }

    pub fn records(&self) -> Vec<&Record> {
        match &self.body {
            Body::Struct(record) => vec![record],
            Body::Enum(variants) => variants.iter().map(|(_, record)| record).collect(),
        }
    }

    pub fn stored(&self) -> impl Iterator<Item = &Field> {
        self.records().into_iter().flat_map(|record| &record.stored)
    }

    pub fn is_generic(&self, ty: &Type) -> bool {
        let types = self.generics.type_params().map(|parameter| &parameter.ident);
        let constants = self.generics.const_params().map(|parameter| &parameter.ident);
        types.chain(constants).any(|parameter| mentions(ty.to_token_stream(), parameter))
    }

    /// The start of an impl of a trait for it.
    pub fn implement(&self, name: TokenStream) -> TokenStream {
        let (ty, generics) = (self.ty(), self.bounded_generics());
        let (parameters, _, bounds) = generics.split_for_impl();
        quote!(#[automatically_derived] impl #parameters #name for #ty #bounds)
    }

    /// Its generics, with what every stored value must be.
    fn bounded_generics(&self) -> Generics {
        let mut generics = self.generics.clone();
        let value = quote! {
            ::core::clone::Clone + ::core::fmt::Debug + ::core::cmp::PartialEq
                + ::core::marker::Send + ::core::marker::Sync + 'static
        };
        let bounds = &mut generics.make_where_clause().predicates;
        for parameter in self.generics.type_params().map(|parameter| &parameter.ident) {
            bounds.push(parse_quote!(#parameter: 'static));
        }
        for ty in self.stored().map(|field| &field.ty).filter(|ty| self.is_generic(ty)) {
            bounds.push(parse_quote!(#ty: #value));
            bounds.extend(optional(ty).map::<syn::WherePredicate, _>(|inner| parse_quote!(#inner: #value)));
        }
        if matches!(self.body, Body::Enum(_)) && !self.generics.params.is_empty() {
            bounds.push(parse_quote!(Self: ::core::clone::Clone));
        }
        generics
    }

    /// A struct with these types for the stored fields, all public.
    fn mirror(&self, record: &Record, name: &Ident, types: &[TokenStream]) -> TokenStream {
        let Self { visibility, generics, .. } = self;
        let (bounds, fields) = (&generics.where_clause, record.stored.iter().map(|field| &field.name));
        let body = if record.is_tuple {
            quote!((#(pub #types,)*) #bounds;)
        } else {
            quote!(#bounds { #(pub #fields: #types,)* })
        };
        let declaration = without_self(quote!(#name #generics #body), &self.ty());
        quote! {
            #[doc(hidden)]
            #[allow(private_interfaces)]
            #visibility struct #declaration
        }
    }
}

fn memento(item: &Item, record: &Record, role: Role) -> TokenStream {
    let (memento, (_, arguments, _)) =
        (format_ident!("{}Memento", item.name), item.generics.split_for_impl());
    let types = Vec::from_iter(record.stored.iter().map(|field| field.ty.to_token_stream()));
    let (declaration, implement) =
        (item.mirror(record, &memento, &types), item.implement(quote!(__holdfast::Restore)));
    let (fields, transient) = (record.stored.iter().map(|field| &field.name), &record.transient);
    let mut restored =
        quote!(Self { #(#fields: memento.#fields,)* #(#transient: ::core::default::Default::default(),)* });
    if role != Role::ValueObject {
        // A value object that a converter made has not passed through a `restore` of its own.
        restored = quote! {
            let mut entity = #restored;
            <dyn __holdfast::Node>::reset_values(&mut entity);
            <dyn __holdfast::Node>::rebuild_values(&mut entity);
            entity
        };
    }
    quote! {
        #declaration

        #implement {
            type Memento = #memento #arguments;

            fn restore(memento: Self::Memento) -> Self { #restored }
        }
    }
}

/// The typed handles from which specifications are built.
fn handles(item: &Item, record: &Record, role: Role) -> TokenStream {
    let (handles, (_, arguments, _)) = (format_ident!("{}Fields", item.name), item.generics.split_for_impl());
    let fields: Vec<_> = record.stored.iter().map(|field| &field.name).collect();
    let labels = (record.stored.iter().enumerate())
        .map(|(index, field)| field.label().unwrap_or_else(|| index.to_string()));
    let types: Vec<_> = (record.stored.iter())
        .map(|Field { ty, .. }| match optional(ty) {
            Some(inner) => quote!(::holdfast::spec::OptionalField::<Self, #inner>),
            None => quote!(::holdfast::spec::Field::<Self, #ty>),
        })
        .collect();
    let declaration = item.mirror(record, &handles, &types);
    let implement = item.implement(quote!(::holdfast::spec::Fields));
    // A specification's `eq` knows of transient fields once the outline has been made.
    let outline = (role != Role::ValueObject).then(|| quote!(__outline();));
    quote! {
        #declaration

        #implement {
            type Fields = #handles #arguments;

            fn fields() -> Self::Fields {
                #outline
                #handles { #(#fields: #types::declared(#labels, |this, _| match this.downcast_ref::<Self>() {
                    Some(this) => vec![&this.#fields],
                    None => Vec::new(),
                }),)* }
            }
        }
    }
}

/// An enum's variants are public, so it is its own memento. A specification compares it as a whole.
fn whole(item: &Item) -> TokenStream {
    let restore = item.implement(quote!(__holdfast::Restore));
    let fields = item.implement(quote!(::holdfast::spec::Fields));
    quote! {
        #restore {
            type Memento = Self;

            fn restore(memento: Self) -> Self { memento }
        }

        #fields {
            type Fields = ();

            fn fields() {}
        }
    }
}

fn optional(ty: &Type) -> Option<&Type> {
    spelling(ty).filter(|(outer, _)| outer == "Option")?.1
}

pub fn mentions(tokens: TokenStream, name: &Ident) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Ident(ident) => ident == *name,
        TokenTree::Group(group) => mentions(group.stream(), name),
        _ => false,
    })
}

/// In the memento, `Self` would mean the memento.
fn without_self(tokens: TokenStream, ty: &TokenStream) -> TokenStream {
    let replace = |token| match token {
        TokenTree::Ident(ident) if ident == "Self" => ty.clone(),
        TokenTree::Group(group) => {
            Group::new(group.delimiter(), without_self(group.stream(), ty)).into_token_stream()
        }
        other => other.into(),
    };
    tokens.into_iter().map(replace).collect()
}

use proc_macro2::{Group, Ident, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;

use super::Role;
use super::getter::{getter, spelling};
use super::parse::Item;

pub fn expand(item: &Item, role: Role) -> TokenStream {
    let Item { name, visibility, transient, .. } = item;
    let memento = format_ident!("{}Memento", name);
    let fields: Vec<_> = item.stored.iter().map(|field| &field.name).collect();
    let types = item.stored.iter().map(|field| without_self(field.ty.to_token_stream(), name));
    let getters = item.stored.iter().filter_map(getter);
    let role_impls = match role {
        Role::ValueObject => value_object(item, &memento),
        Role::Aggregate | Role::Entity => entity(item, role),
    };
    let handles = handles(item);
    quote! {
        #[allow(dead_code)]
        impl #name { #(#getters)* }

        const _: () = {
            #[allow(unused_imports)]
            use ::holdfast::__private::{self as __holdfast, Absent as _};

            #[doc(hidden)]
            #[allow(private_interfaces)]
            #visibility struct #memento { #(pub #fields: #types,)* }

            #[automatically_derived]
            impl __holdfast::Restore for #name {
                type Memento = #memento;

                fn restore(memento: #memento) -> Self {
                    Self { #(#fields: memento.#fields,)* #(#transient: ::core::default::Default::default(),)* }
                }
            }

            #handles
            #role_impls
        };
    }
}

/// The typed handles from which specifications are built.
fn handles(item: &Item) -> TokenStream {
    let Item { name, visibility, .. } = item;
    let handles = format_ident!("{}Fields", name);
    let fields: Vec<_> = item.stored.iter().map(|field| &field.name).collect();
    let labels = fields.iter().map(|field| field.unraw().to_string());
    let types: Vec<_> = (item.stored.iter())
        .map(|field| match spelling(&field.ty) {
            Some((outer, Some(inner))) if outer == "Option" => (quote!(OptionalField), inner),
            _ => (quote!(Field), &field.ty),
        })
        .map(|(handle, ty)| without_self(quote!(::holdfast::spec::#handle::<#name, #ty>), name))
        .collect();
    quote! {
        #[doc(hidden)]
        #[allow(private_interfaces)]
        #visibility struct #handles { #(pub #fields: #types,)* }

        #[automatically_derived]
        impl ::holdfast::spec::Fields for #name {
            type Fields = #handles;

            fn fields() -> #handles {
                #handles { #(#fields: #types::declared(#labels, |this, _| match this.downcast_ref::<#name>() {
                    Some(this) => vec![&this.#fields],
                    None => Vec::new(),
                }),)* }
            }
        }
    }
}

fn value_object(item: &Item, memento: &Ident) -> TokenStream {
    let name = &item.name;
    let (fields, types): (Vec<_>, Vec<_>) = item.stored.iter().map(|field| (&field.name, &field.ty)).unzip();
    let has_transient_fields = !item.transient.is_empty();
    quote! {
        #[automatically_derived]
        impl __holdfast::Adjust for #name {
            fn adjust(&mut self, owner: ::core::any::TypeId, how: &mut __holdfast::Adjustment) {
                #(__holdfast::Probe::<#types>::adjust(&mut self.#fields, owner, how);)*
            }
        }

        #[automatically_derived]
        impl ::holdfast::ValueObject for #name {
            const HAS_TRANSIENT_FIELDS: bool = #has_transient_fields;

            fn memento(&self) -> #memento {
                #memento { #(#fields: ::core::clone::Clone::clone(&self.#fields),)* }
            }

            fn check(&self, violations: &mut ::holdfast::Violations) {
                if let Some(validate) = __holdfast::Probe::<#name>::VALIDATE {
                    validate(self, violations);
                }
            }
        }
    }
}

fn entity(item: &Item, role: Role) -> TokenStream {
    let name = &item.name;
    let label = name.unraw().to_string();
    let key = item.key.as_ref().map_or_else(|| quote!(__holdfast::Uuid), ToTokens::to_token_stream);
    let labels = item.stored.iter().map(|field| field.name.unraw().to_string());
    let id_field = item.id.unwrap_or_default();
    // Without an id the derive has already reported an error, so this body never runs.
    let identity = item.id.map_or_else(
        || quote!(::core::unreachable!()),
        |index| {
            let field = &item.stored[index];
            let id = &field.name;
            quote_spanned!(field.ty.span()=> &self.#id)
        },
    );
    let (shared, exclusive): (Vec<_>, Vec<_>) = (item.stored.iter().enumerate())
        .map(|(index, field)| {
            let (field, ty) = (&field.name, &field.ty);
            (
                quote_spanned!(ty.span()=> #index => __holdfast::Probe::<#ty>::field(&self.#field),),
                quote_spanned!(ty.span()=> #index => __holdfast::Probe::<#ty>::field_mut(&mut self.#field),),
            )
        })
        .unzip();
    let (indexes, transient) = (0..item.stored.len(), &item.transient);
    let (fields, types): (Vec<_>, Vec<_>) = item.stored.iter().map(|field| (&field.name, &field.ty)).unzip();
    let events = item.events.as_ref().map(|field| {
        quote_spanned! {field.span()=>
            fn recorded_events(&self) -> Option<&::holdfast::Events> { Some(&self.#field) }

            fn recorded_events_mut(&mut self) -> Option<&mut ::holdfast::Events> { Some(&mut self.#field) }
        }
    });
    let is_root = role == Role::Aggregate;
    let aggregate = is_root.then(|| quote!(#[automatically_derived] impl ::holdfast::Aggregate for #name { const USE_THE_DERIVE: () = (); }));
    quote! {
        #aggregate

        #[automatically_derived]
        impl ::holdfast::Identified for #name {
            type Key = #key;
        }

        #[automatically_derived]
        impl ::holdfast::Entity for #name {
            const INFO: &'static __holdfast::EntityInfo = &__holdfast::EntityInfo {
                name: #label,
                type_id: ::core::any::TypeId::of::<#name>,
                is_root: #is_root,
                fields: &[#(#labels),*],
                id_field: #id_field,
                prepare: __holdfast::Probe::<#name>::PREPARE,
                before_removal: __holdfast::Probe::<#name>::BEFORE_REMOVAL,
                validate: __holdfast::Probe::<#name>::VALIDATE,
                after_load: __holdfast::Probe::<#name>::AFTER_LOAD,
            };

            fn identity(&self) -> &::holdfast::Id<Self> { #identity }
        }

        #[automatically_derived]
        impl __holdfast::Node for #name {
            fn entity_info(&self) -> &'static __holdfast::EntityInfo { <Self as ::holdfast::Entity>::INFO }

            fn any_id(&self) -> &dyn __holdfast::AnyId { <Self as ::holdfast::Entity>::identity(self) }

            fn stored_field(&self, index: usize) -> Option<__holdfast::Field<'_>> {
                Some(match index { #(#shared)* _ => return None })
            }

            fn stored_field_mut(&mut self, index: usize) -> Option<__holdfast::FieldMut<'_>> {
                Some(match index { #(#exclusive)* _ => return None })
            }

            fn shallow_copy(&self) -> Box<dyn __holdfast::Node> { Box::new(::core::clone::Clone::clone(self)) }

            fn reset_transient_fields(&mut self) { #(self.#transient = ::core::default::Default::default();)* }

            #events

            fn adjust_field(&mut self, field: usize, how: &mut __holdfast::Adjustment) {
                let owner = ::core::any::TypeId::of::<()>();
                match field {
                    #(#indexes => __holdfast::Probe::<#types>::adjust(&mut self.#fields, owner, how),)*
                    _ => {}
                }
            }
        }
    }
}

/// In the memento, `Self` would mean the memento.
fn without_self(tokens: TokenStream, name: &Ident) -> TokenStream {
    let replace = |token| match token {
        TokenTree::Ident(ident) if ident == "Self" => TokenTree::Ident(name.clone()),
        TokenTree::Group(group) => Group::new(group.delimiter(), without_self(group.stream(), name)).into(),
        other => other,
    };
    tokens.into_iter().map(replace).collect()
}

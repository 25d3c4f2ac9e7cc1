//! The impls that only an entity gets.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;

use super::parse::{Field, Item, Record};
use super::{Role, scout};

pub fn expand(item: &Item, record: &Record, role: Role) -> TokenStream {
    let name = &item.name;
    let label = name.unraw().to_string();
    let key = item.key.as_ref().map_or_else(|| quote!(__holdfast::Uuid), ToTokens::to_token_stream);
    let labels = record.stored.iter().filter_map(Field::label);
    let id_field = record.id.unwrap_or_default();
    // Without an id the derive has already reported an error, so this body never runs.
    let identity = record.id.map_or_else(
        || quote!(::core::unreachable!()),
        |index| {
            let field = &record.stored[index];
            let id = &field.name;
            let ty = &field.ty;
            quote!(<#ty as __holdfast::IdField<Self>>::as_id(&self.#id))
        },
    );
    let (shared, exclusive): (Vec<_>, Vec<_>) = (record.stored.iter().enumerate())
        .map(|(index, field)| {
            let (field, ty) = (&field.name, &field.ty);
            (
                quote_spanned!(ty.span()=> #index => __holdfast::Probe::<#ty>::field(&self.#field),),
                quote_spanned!(ty.span()=> #index => __holdfast::Probe::<#ty>::field_mut(&mut self.#field),),
            )
        })
        .unzip();
    let (transient, parts) = (&record.transient, parts(item, record));
    let events = record.events.as_ref().map(|field| {
        quote_spanned! {field.span()=>
            fn recorded_events(&self) -> Option<&::holdfast::Events> { Some(&self.#field) }

            fn recorded_events_mut(&mut self) -> Option<&mut ::holdfast::Events> { Some(&mut self.#field) }
        }
    });
    let has_transient_fields = transient.len() > usize::from(record.events.is_some());
    let is_root = role == Role::Aggregate;
    let aggregate = is_root.then(|| quote!(#[automatically_derived] impl ::holdfast::Aggregate for #name { const USE_THE_DERIVE: () = (); }));
    quote! {
        #aggregate
        #parts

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
                has_transient_fields: #has_transient_fields,
                prepare: __holdfast::Probe::<#name>::PREPARE,
                before_removal: __holdfast::Probe::<#name>::BEFORE_REMOVAL,
                validate: __holdfast::Probe::<#name>::VALIDATE,
                after_load: __holdfast::Probe::<#name>::AFTER_LOAD,
            };

            const OUTLINE: fn() -> &'static __holdfast::Outline = __outline;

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

            fn reset_transient_fields(&mut self) {
                #(self.#transient = ::core::default::Default::default();)*
                <dyn __holdfast::Node>::reset_values(self);
            }

            #events

            fn value_outline(&self) -> &'static __holdfast::Outline { __outline() }
        }
    }
}

fn parts(Item { name, key, .. }: &Item, record: &Record) -> TokenStream {
    let types = record.stored.iter().map(|field| &field.ty);
    // A UUID has nothing in it to find.
    let scouted =
        record.stored.iter().enumerate().filter(|(index, _)| key.is_some() || Some(*index) != record.id);
    let scouts = scouted.map(|(_, field)| scout::of_entity(field));
    quote! {
        fn __outline() -> &'static __holdfast::Outline {
            static OUTLINE: ::std::sync::OnceLock<&'static __holdfast::Outline> = ::std::sync::OnceLock::new();
            OUTLINE.get_or_init(__holdfast::Outline::of::<#name>)
        }

        #[automatically_derived]
        impl __holdfast::Parts for #name {
            type Then<__Rest> = __holdfast::Stray<__Rest>;

            fn survey(__survey: &mut __holdfast::Survey) -> ::std::vec::Vec<::core::any::TypeId> {
                #(#scouts)*
                ::std::vec![#(::core::any::TypeId::of::<#types>()),*]
            }

            fn visit_parts(&self, visit: __holdfast::Visit<'_>) { __holdfast::visit_values(self, visit); }

            fn edit_parts(&mut self, editor: &mut __holdfast::Editor<'_, '_>) { editor.stray(self); }
        }
    }
}

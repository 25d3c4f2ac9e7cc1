//! Expands a mapping into the same calls that a hand-written `Mapping` impl would make.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;

use super::shape::{Context, Table};
use super::syntax::{Entity, Field, Link, Mapping, Shape, Storage, Version};
use super::variants::Variants;

pub fn declare(Mapping { attributes, visibility, name, entities }: &Mapping) -> TokenStream {
    let documented = attributes.iter().any(|attribute| attribute.path().is_ident("doc"));
    let fallback = (!documented).then(|| format!("How `{}` is stored.", entities[0].label)).into_iter();
    quote! {
        #(#attributes)*
        #(#[doc = #fallback])*
        #[derive(Clone, Copy, Debug, Default)]
        #visibility struct #name;
    }
}

pub fn implement(Mapping { name, entities, .. }: &Mapping) -> TokenStream {
    let root = &entities[0].ty;
    let handles = entities.iter().map(|Entity { ty, label, model, table, .. }| {
        let handle = handle(label);
        match table {
            Some(_) => quote!(let #handle = __layout.written_entity::<#ty, #model>(#model::__TABLE);),
            None => quote!(let #handle = __layout.entity::<#ty, #model>();),
        }
    });
    let variants = Variants::default();
    let bodies: Vec<_> = entities.iter().map(|entity| describe(entity, entities, &variants)).collect();
    let fallbacks = variants.fallbacks();
    quote! {
        #[automatically_derived]
        impl ::holdfast::mapping::Mapping for #name {
            type Aggregate = #root;

            #[allow(non_snake_case, unused_imports, unused_parens, clippy::all, clippy::pedantic)]
            fn describe(&self, __layout: &::holdfast::mapping::Layout) {
                use ::holdfast::mapping as __mapping;
                use __mapping::Underived as _;
                #fallbacks
                #(#handles)*
                #(#bodies)*
            }
        }
    }
}

fn handle(label: &Ident) -> Ident {
    Ident::new(&format!("__table_{}", label.unraw()), proc_macro2::Span::call_site())
}

fn describe(entity: &Entity, entities: &[Entity], variants: &Variants) -> TokenStream {
    let Entity { ty, label, model, fields, version, tags, ignored, .. } = entity;
    let handle = handle(label);
    let mut table = Table::new(handle.clone(), model, variants);
    let incoming =
        entities.iter().flat_map(|parent| &parent.fields).filter_map(|field| match &field.storage {
            Storage::Children { label: child, link } if child == label => Some(link),
            _ => None,
        });
    incoming.flat_map(Link::columns).chain(ignored).for_each(|column| table.mention(column));

    let names: Vec<_> = fields.iter().map(|field| &field.name).collect();
    let variables: Vec<_> = (0..fields.len()).map(|index| format_ident!("__field_{index}")).collect();
    let definitions: Vec<_> = fields.iter().map(|field| define(field, &mut table, entities)).collect();
    let version = version.as_ref().map(|Version { column: name, is_random }| {
        let column = table.column(name);
        if *is_random {
            quote_spanned!(name.span()=> #handle.random_version(#column);)
        } else {
            quote_spanned!(name.span()=> #handle.version(#column);)
        }
    });
    let (tags, constants): (Vec<_>, Vec<_>) =
        tags.iter().map(|(column, value)| (table.column(column), value)).unzip();
    let row = format_ident!("__row");
    let values = names
        .iter()
        .zip(&variables)
        .map(|(name, variable)| quote_spanned!(name.span()=> #variable.read(#row)?));
    let memento = quote_spanned!(ty.span()=> __mapping::Memento::<#ty> { #(#names: #values),* });
    let check = table.completeness_check();
    quote! {{
        #(let #variables = #definitions;)*
        #version
        #(#handle.tagged(#tags.tag(#constants));)*
        #handle.restore(move |#row| Ok(#memento));
        #check
    }}
}

fn define(Field { name, storage }: &Field, table: &mut Table, entities: &[Entity]) -> TokenStream {
    let handle = table.handle.clone();
    let label = name.unraw().to_string();
    match storage {
        Storage::Columns(Shape::Rows(rows)) => table.rows(
            rows,
            &Context::default(),
            |link, item| quote_spanned!(name.span()=> #handle.rows(#label, #link, #item)),
        ),
        Storage::Columns(shape) => {
            // An entity's own composite id needs no `id(..)` around it.
            let own_id = name == "id"
                && matches!(
                    shape,
                    Shape::Tuple(_) | Shape::Object { .. } | Shape::Match { .. } | Shape::Via { .. }
                );
            let (codec, wrap) =
                (table.codec(shape, &Context::default().part(&label)), own_id.then(|| quote!(.id())));
            quote_spanned!(name.span()=> #handle.field(#label, #codec #wrap))
        }
        Storage::ReadOnly(shape) => {
            let codec = table.codec(shape, &Context::default());
            quote_spanned!(name.span()=> #handle.read_only(#label, #codec))
        }
        Storage::Defaulted(shape) => {
            let codec = table.codec(shape, &Context::default());
            quote_spanned!(name.span()=> #handle.defaulted(#label, #codec))
        }
        Storage::Joined { hops, shape } => {
            let (mut model, mut join) = (table.model, quote!(#handle));
            for (next, by) in hops {
                let by = table.variants.checked(model, by);
                join = quote!(#join.join_named::<#next>(#by));
                model = next;
            }
            let joined = format_ident!("__joined");
            let codec = Table::new(joined.clone(), model, table.variants)
                .codec(shape, &Context::default().nullable());
            let field = quote_spanned!(name.span()=> #handle.read_only(#label, #codec));
            quote!({ let #joined = #join; #field })
        }
        Storage::Children { label: child, link } => {
            let model = entities
                .iter()
                .find(|entity| entity.label == *child)
                .map_or(table.model, |child| &child.model);
            let link = table.link(link, &mut Table::new(self::handle(child), model, table.variants));
            quote_spanned!(name.span()=> #handle.children(#label, #link))
        }
    }
}

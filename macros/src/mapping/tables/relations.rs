//! Writes the relations between the models of one aggregate.

use heck::ToUpperCamelCase;
use proc_macro2::{Ident, Span, TokenStream};
use quote::quote;
use syn::ext::IdentExt;

use super::draft::{Draft, Relation};
use super::identifier;

/// A relation as one of its two models has it.
struct Side<'a> {
    variant: Ident,
    relation: &'a Relation,
    is_parent: bool,
}

/// A parent calls a relation by its field, and a child by its parent. Where that is not enough, a child adds the field.
fn sides(draft: &Draft, model: usize) -> Vec<Side<'_>> {
    let field = |relation: &Relation| relation.name.unraw().to_string().to_upper_camel_case();
    let owner = |relation: &Relation| match relation.parent == model {
        true => "Parent".to_owned(),
        false => draft.models[relation.parent].stem.to_upper_camel_case(),
    };
    let down = draft.relations.iter().filter(|it| it.parent == model).map(|it| (field(it), it, true));
    let up = draft.relations.iter().filter(|it| it.child == model).map(|it| (owner(it), it, false));
    let (all, mut sides) = (Vec::from_iter(down.chain(up)), Vec::<Side>::new());
    for (name, relation, is_parent) in &all {
        let is_shared = !is_parent && all.iter().filter(|(other, ..)| other == name).count() > 1;
        let mut name = if is_shared { format!("{name}{}", field(relation)) } else { name.clone() };
        while sides.iter().any(|side| side.variant == name) {
            name.push('_');
        }
        sides.push(Side { variant: identifier(&name, Span::call_site()), relation, is_parent: *is_parent });
    }
    sides
}

pub fn variants(draft: &Draft, model: usize) -> TokenStream {
    let one = |Side { variant, relation, is_parent }| {
        let other = &draft.models[if is_parent { relation.child } else { relation.parent }];
        let doc = format!("To `{}`.", other.table.name.value());
        quote!(#[doc = #doc] #variant,)
    };
    sides(draft, model).into_iter().map(one).collect()
}

/// Also `Related`, for each other model to which there is just one way.
pub fn implement(draft: &Draft, model: usize) -> TokenStream {
    let (home, sides) = (draft.models[model].home(), sides(draft, model));
    let other = |side: &Side| if side.is_parent { side.relation.child } else { side.relation.parent };
    let arms = sides.iter().map(|side| {
        let (variant, definition) = (&side.variant, define(draft, side));
        quote!(Self::#variant => #definition,)
    });
    let only = sides.iter().filter(|side| sides.iter().filter(|it| other(it) == other(side)).count() == 1);
    let related = only.map(|side| {
        let (variant, target) = (&side.variant, draft.models[other(side)].home());
        quote! {
            #[automatically_derived]
            impl __orm::Related<#target::Entity> for #home::Entity {
                fn to() -> __orm::RelationDef { __orm::RelationTrait::def(&#home::Relation::#variant) }
            }
        }
    });
    quote! {
        #[automatically_derived]
        impl __orm::RelationTrait for #home::Relation {
            fn def(&self) -> __orm::RelationDef { match *self { #(#arms)* } }
        }

        #(#related)*
    }
}

fn define(draft: &Draft, Side { relation, is_parent, .. }: &Side) -> TokenStream {
    let text = |name: &Ident| name.unraw().to_string();
    let (by, to): (Vec<_>, Vec<_>) = relation.columns.iter().map(|(by, to)| (text(by), text(to))).unzip();
    let end = |model: usize, columns: Vec<String>| {
        let table = &draft.models[model].table;
        let (schema, name) = (table.schema.iter(), &table.name);
        quote!(__written::End { table: &[#(#schema,)* #name], columns: &[#(#columns),*] })
    };
    let (child, parent) = (end(relation.child, by), end(relation.parent, to));
    let tags = relation.tags.iter().map(|(name, tag)| {
        let name = text(name);
        quote!((#name, ::core::convert::Into::into(#tag)))
    });
    let tags = quote!(&[#(#tags),*]);
    match (is_parent, relation.is_single) {
        (false, _) => quote!(__written::to_parent(#child, #parent, #tags)),
        (true, true) => quote!(__written::to_children(#child, #parent, #tags, __orm::RelationType::HasOne)),
        (true, false) => quote!(__written::to_children(#child, #parent, #tags, __orm::RelationType::HasMany)),
    }
}

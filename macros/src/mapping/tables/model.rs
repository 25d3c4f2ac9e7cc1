//! Writes each table's sea-orm entity.
//!
//! The items lie in the entity's module, which imports nothing of the user's. Whatever needs the mapping's scope, such as
//! a stated type or a default, lies outside.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::Type;
use syn::ext::IdentExt;

use super::draft::{Column, Draft, Holds, Model, is_same};
use super::relations;
use crate::mapping::syntax::ColumnType;
use crate::mapping::variants::variant_name;

pub fn expand(draft: &Draft) -> TokenStream {
    let outside = (0..draft.models.len()).map(|index| {
        let (types, definitions) = (types(draft, index), definitions(draft, index));
        let relations = relations::implement(draft, index);
        let table = table(&draft.models[index]);
        quote!(#types #definitions #table #relations)
    });
    let modules = modules(draft, &[]);
    quote! {
        use ::holdfast::mapping::written::{self as __written, Unchanged as _};
        use ::holdfast::sea_orm as __orm;

        #(#outside)*

        pub mod __models { #modules }
    }
}

pub fn is_option(ty: &Type) -> bool {
    matches!(ty, Type::Path(path) if path.path.segments.last().is_some_and(|last| last.ident == "Option"))
}

fn variant(column: &Ident) -> Ident {
    Ident::new(&variant_name(column), Span::call_site())
}

fn alias(model: usize, column: usize) -> Ident {
    format_ident!("__Column{model}_{column}")
}

/// Follows the columns that hold what another does, to the model and the column that say what that is.
fn source(draft: &Draft, mut place: (usize, usize)) -> ((usize, usize), Option<&Holds>) {
    for _ in 0..=draft.models.len() {
        match &draft.models[place.0].columns[place.1].ty {
            Some(Holds::Like(model, name)) => {
                let columns = &draft.models[*model].columns;
                place = (*model, columns.iter().position(|it| is_same(&it.name, name)).unwrap_or_default());
            }
            other => return (place, other.as_ref()),
        }
    }
    (place, None)
}

/// An alias for the type of each of the model's fields.
fn types(draft: &Draft, model: usize) -> TokenStream {
    let one = |(index, column): (usize, &Column)| {
        let (place, holds) = source(draft, (model, index));
        let (alias, code) = (alias(model, index), format_ident!("__CODE{}_{}", place.0, place.1));
        let plain = match holds {
            Some(Holds::Searched(way, span)) => {
                let search = (place == (model, index)).then(|| search(&code, way, *span));
                let null = column.is_nullable.then(|| quote!(| __written::NULLABLE));
                return quote!(#search type #alias = __written::Held<{ #code #null }>;);
            }
            Some(Holds::Stated(ColumnType::Rust(ty))) if is_option(ty) => return quote!(type #alias = #ty;),
            Some(Holds::Stated(ColumnType::Rust(ty))) => quote!(#ty),
            Some(Holds::Stated(ColumnType::Varchar(_))) => quote!(::std::string::String),
            Some(Holds::Stated(ColumnType::Varbinary(_))) => quote!(::std::vec::Vec<u8>),
            Some(Holds::Stated(ColumnType::Decimal(..))) => quote!(__orm::prelude::Decimal),
            Some(Holds::Plain(ty)) => ty.clone(),
            Some(Holds::Like(..)) | None => {
                quote_spanned!(column.name.span()=> ::core::compile_error!("this column refers to itself"))
            }
        };
        if column.is_nullable {
            quote!(type #alias = ::core::option::Option<#plain>;)
        } else {
            quote!(type #alias = #plain;)
        }
    };
    draft.models[model].columns.iter().enumerate().map(one).collect()
}

/// An id's key may be an id again.
fn search(code: &Ident, way: &TokenStream, span: Span) -> TokenStream {
    quote_spanned! {span=>
        const #code: u8 = __written::code(|| {
            let __of = #way;
            __of.search().in_option().in_id().in_id().in_id().or_counter().in_generated()
                .unless_derived().or_itself().or_text().or_uuid().or_decimal().or_i64().or_i32()
        });
    }
}

fn definitions(draft: &Draft, index: usize) -> TokenStream {
    let model = &draft.models[index];
    let (home, mut enums) = (model.home(), Vec::new());
    let arms = Vec::from_iter(model.columns.iter().enumerate().map(|(rank, Column { name, default, .. })| {
        let (variant, alias) = (variant(name), alias(index, rank));
        let stated = match source(draft, (index, rank)).1 {
            Some(Holds::Stated(ColumnType::Varchar(length))) => Some(quote!(String(__orm::sea_query::StringLen::N(#length)))),
            Some(Holds::Stated(ColumnType::Varbinary(length))) => Some(quote!(VarBinary(__orm::sea_query::StringLen::N(#length)))),
            Some(Holds::Stated(ColumnType::Decimal(digits, scale))) => Some(quote!(Decimal(::core::option::Option::Some((#digits, #scale))))),
            Some(Holds::Stated(ColumnType::Rust(_))) => {
                enums.push(quote!(Self::#variant => <#alias as __orm::sea_query::ValueType>::enum_type_name(),));
                None
            }
            _ => None,
        };
        let stated = stated.map_or_else(|| quote!(None), |ty| quote!(Some(__orm::ColumnType::#ty)));
        let is_alone = |columns: &[Ident]| matches!(columns, [only] if is_same(only, name));
        let is_unique = model.table.indexes.iter().any(|index| index.is_unique && is_alone(&index.columns));
        let (unique, default) = (is_unique.then(|| quote!(.unique())), default.iter());
        quote!(Self::#variant => __written::column::<#alias>(::core::option::Option::#stated) #unique #(.default(#default))*,)
    }));
    let enums = (!enums.is_empty()).then(|| {
        quote!(fn enum_type_name(&self) -> ::core::option::Option<&'static str> { match self { #(#enums)* _ => ::core::option::Option::None } })
    });
    let keys =
        model.primary_key.iter().filter_map(|key| model.columns.iter().position(|it| is_same(&it.name, key)));
    let (keys, counts_up) = (keys.map(|rank| alias(index, rank)), model.counts_up);
    quote! {
        #[automatically_derived]
        impl __orm::ColumnTrait for #home::Column {
            type EntityName = #home::Entity;

            fn def(&self) -> __orm::ColumnDef { match self { #(#arms)* } }

            #enums
        }

        #[automatically_derived]
        impl __orm::PrimaryKeyTrait for #home::PrimaryKey {
            type ValueType = (#(#keys),*);

            fn auto_increment() -> bool { #counts_up }
        }
    }
}

/// The key comes first, as in a table that is written by hand. Each has its place among the model's.
fn in_order(model: &Model) -> Vec<(usize, &Column)> {
    let mut columns = Vec::from_iter(model.columns.iter().enumerate());
    let place = |name| model.primary_key.iter().position(|key| is_same(key, name));
    columns.sort_by_key(|(_, column)| place(&column.name).unwrap_or(usize::MAX));
    columns
}

/// What a store takes from the model.
fn table(model: &Model) -> TokenStream {
    let Model { table, primary_key, counts_up, .. } = model;
    let (home, name, text) = (model.home(), &table.name, |name: &Ident| name.unraw().to_string());
    let schema = table.schema.as_ref().map_or_else(|| quote!(None), |schema| quote!(Some(#schema)));
    let columns = in_order(model).into_iter().map(|(_, Column { name, .. })| {
        let (name, variant) = (text(name), variant(name));
        quote!((#name, || __orm::ColumnTrait::def(&#home::Column::#variant)))
    });
    let indexes =
        table.indexes.iter().filter(|index| !index.is_unique || index.columns.len() > 1).map(|index| {
            let (is_unique, columns) = (index.is_unique, index.columns.iter().map(text));
            quote!(__written::Index { is_unique: #is_unique, columns: &[#(#columns),*] })
        });
    let primary_key = primary_key.iter().map(text);
    quote! {
        impl #home::Model {
            const __TABLE: &'static __written::Table = &__written::Table {
                schema: ::core::option::Option::#schema,
                name: #name,
                columns: &[#(#columns),*],
                primary_key: &[#(#primary_key),*],
                counts_up: #counts_up,
                indexes: &[#(#indexes),*],
            };
        }
    }
}

/// Those directly inside the one with this path.
fn modules(draft: &Draft, parent: &[Ident]) -> TokenStream {
    let inside = draft
        .models
        .iter()
        .enumerate()
        .filter(|(_, it)| it.module.split_last().is_some_and(|it| it.1 == parent));
    inside.map(|(index, model)| module(draft, index, model)).collect()
}

fn module(draft: &Draft, index: usize, model: &Model) -> TokenStream {
    let (name, table, schema) = (model.module.last(), &model.table.name, model.table.schema.iter());
    let out = TokenStream::from_iter(std::iter::repeat_n(quote!(super::), model.module.len() + 1));
    let columns = in_order(model);
    let fields = columns.iter().map(|(rank, Column { name, user, .. })| {
        let (doc, alias, mut name) = (format!("For {user}."), alias(index, *rank), name.clone());
        name.set_span(Span::call_site());
        quote!(#[doc = #doc] pub #name: #out #alias,)
    });
    let named = |name: &Ident| {
        let (column, variant) = (name.unraw().to_string(), variant(name));
        quote!(#[doc = #column] #[sea_orm(column_name = #column)] #variant,)
    };
    let (variants, keys) =
        (columns.iter().map(|(_, it)| named(&it.name)), model.primary_key.iter().map(named));
    let (relations, inner) = (relations::variants(draft, index), modules(draft, &model.module));
    let doc = format!("The sea-orm entity of the table `{}`, which holds `{}`.", table.value(), model.label);
    quote! {
        #[doc = #doc]
        pub mod #name {
            use ::holdfast::sea_orm::{self, ActiveModelTrait, EntityTrait};

            /// The table.
            #[derive(Clone, Copy, Debug, Default, sea_orm::DeriveEntity)]
            #[sea_orm(table_name = #table #(, schema_name = #schema)*)]
            pub struct Entity;

            /// One row.
            #[derive(Clone, Debug, PartialEq, sea_orm::DeriveModel, sea_orm::DeriveActiveModel)]
            pub struct Model { #(#fields)* }

            /// The columns.
            #[derive(Clone, Copy, Debug, sea_orm::EnumIter, sea_orm::DeriveColumn)]
            pub enum Column { #(#variants)* }

            /// The columns of the primary key.
            #[derive(Clone, Copy, Debug, sea_orm::EnumIter, sea_orm::DerivePrimaryKey)]
            pub enum PrimaryKey { #(#keys)* }

            /// The links to its owner, and to what it owns.
            #[derive(Clone, Copy, Debug, sea_orm::EnumIter)]
            pub enum Relation { #relations }

            impl sea_orm::ActiveModelBehavior for ActiveModel {}

            #inner
        }
    }
}

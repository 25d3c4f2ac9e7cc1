//! Turns a mapping that names tables into sea-orm models, and a mapping of those that states everything.
//!
//! It takes several rounds. Each drafts the tables from the descriptions that it has, and asks for those that it lacks.
//! All of that happens in a module of its own: the compiler says that a scope has no macro of some name only once no call
//! is left in it that could define one.

mod description;
mod draft;
mod entities;
mod links;
mod lookup;
mod model;
mod objects;
mod relations;
mod values;

use heck::ToSnakeCase;
use proc_macro2::{Group, Ident, Span, TokenStream, TokenTree};
use quote::{format_ident, quote};
use syn::parse::{ParseStream, Parser};
use syn::{Error, Result, braced};

use super::resolve::{self, Stop};
use super::syntax::{Item, Mapping, Table};
use super::{announce, expand, placement};
use entities::Drafter;
use lookup::Lookup;

/// `input` is all that `mapping!` was given.
pub fn start(mapping: &Mapping, input: TokenStream) -> TokenStream {
    let Mapping { attributes, visibility, name, .. } = mapping;
    let conditions = Vec::from_iter(attributes.iter().filter(|attribute| attribute.path().is_ident("cfg")));
    let (home, modules, input) =
        (format_ident!("__tables_of_{}", name), modules(mapping), one_level_down(input));
    let conditions = quote!(#(#conditions)*);
    quote! {
        #conditions
        #[allow(warnings, dead_code, unused_imports, unused_parens, unused_qualifications, nonstandard_style)]
        #[allow(unreachable_pub, unreachable_patterns, private_interfaces, clippy::all, clippy::pedantic)]
        mod #home {
            use super::*;

            ::holdfast::__private::mapping_with_answers! { { #input } [] }
        }

        #conditions
        #[allow(unused_imports)]
        #visibility use #home::__models::{#(#modules),*};
    }
}

/// `{ the mapping } [ the questions ] { an answer }..`
pub fn resume(input: TokenStream) -> TokenStream {
    let round = |input: ParseStream| {
        let body;
        braced!(body in input);
        let body: TokenStream = body.parse()?;
        let mapping = match resolve::item(body.clone()) {
            Ok(Item::Mapping(mapping)) => mapping,
            Err(Stop::Mistake(error)) => return Err(error),
            _ => return Err(Error::new(Span::call_site(), "only `mapping!` calls this")),
        };
        let lookup = Lookup::parse(input, &mapping)?;
        Ok(finish(&mapping, lookup, &body).unwrap_or_else(|error| stubs(&mapping, error)))
    };
    round.parse2(input).unwrap_or_else(Error::into_compile_error)
}

fn finish(mapping: &Mapping, lookup: Lookup, body: &TokenStream) -> Result<TokenStream> {
    let mut drafter = Drafter::new(&mapping.entities, lookup);
    drafter.draft();
    if let Some(questions) = drafter.lookup.questions(body) {
        return Ok(questions);
    }
    let (entities, draft) = drafter.finish()?;
    let (visibility, name) = (mapping.visibility.clone(), mapping.name.clone());
    let whole = Mapping { attributes: Vec::new(), visibility, name, entities };
    placement::check(&whole)?;
    Ok([model::expand(&draft), expand::implement(&whole), announce::announce(&whole)].into_iter().collect())
}

/// Enough beside the error that it does not lead to more where the mapping is registered.
fn stubs(mapping: &Mapping, error: Error) -> TokenStream {
    let (name, root, modules) = (&mapping.name, &mapping.entities[0].ty, modules(mapping));
    let error = error.into_compile_error();
    quote! {
        #error

        pub mod __models { #(pub mod #modules {})* }

        impl ::holdfast::mapping::Mapping for #name {
            type Aggregate = #root;

            fn describe(&self, _: &::holdfast::mapping::Layout) {}
        }
    }
}

/// Those that lie beside the mapping, each once.
fn modules(mapping: &Mapping) -> Vec<Ident> {
    let mut modules = Vec::from_iter(mapping.entities.iter().filter_map(|it| it.table.as_ref()).map(module));
    modules.sort();
    modules.dedup();
    modules
}

fn module(table: &Table) -> Ident {
    table.module.clone().unwrap_or_else(|| identifier(&table.name.value().to_snake_case(), table.name.span()))
}

/// The identifier nearest to `name`.
fn identifier(name: &str, span: Span) -> Ident {
    // syn does not know the newest keyword.
    let plain = (name != "gen").then(|| name.to_owned());
    let spellings = plain.into_iter().chain([format!("r#{name}"), format!("_{name}")]);
    let mut valid = spellings.filter(|spelling| {
        !["r#self", "r#Self", "r#super", "r#crate", "r#_", "r#"].contains(&spelling.as_str())
    });
    let found = valid.find_map(|spelling| syn::parse_str::<Ident>(&spelling).ok());
    let mut identifier = found.unwrap_or_else(|| Ident::new("table", span));
    identifier.set_span(span);
    identifier
}

/// With the paths that start at `self` or `super` made right for a module inside the mapping's.
fn one_level_down(tokens: TokenStream) -> TokenStream {
    let (mut tokens, mut output) = (tokens.into_iter().peekable(), Vec::new());
    let is_colon = |token: &TokenTree| matches!(token, TokenTree::Punct(it) if it.as_char() == ':');
    while let Some(token) = tokens.next() {
        let is_inner = matches!(&output[..], [.., a, b] if is_colon(a) && is_colon(b));
        let starts_path = !is_inner && tokens.peek().is_some_and(is_colon);
        match token {
            TokenTree::Ident(word) if starts_path && word == "self" => {
                output.push(Ident::new("super", word.span()).into())
            }
            TokenTree::Ident(word) if starts_path && word == "super" => output.extend(quote!(#word::#word)),
            TokenTree::Group(group) => {
                let mut inner = Group::new(group.delimiter(), one_level_down(group.stream()));
                inner.set_span(group.span());
                output.push(inner.into());
            }
            other => output.push(other),
        }
    }
    output.into_iter().collect()
}

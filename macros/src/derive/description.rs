//! Hands a type's fields to `mapping!`, which may be in another crate.
//!
//! A macro sees only its own input. So each derived type is also a macro, which is imported along with the type. It adds
//! its description to what it is given, and passes that on to the next macro in a list. `mapping/tables/description.rs`
//! reads it.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Mutex, PoisonError};

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use syn::{GenericArgument, GenericParam, Member, PathArguments, Type, Visibility};

use super::parse::{Body, Field, Item, Record};
use super::{Role, namesake};

pub fn expand(item: &Item, role: Role) -> TokenStream {
    let Item { name, visibility, generics, .. } = item;
    let parameters = generics.params.iter().filter_map(|parameter| match parameter {
        GenericParam::Type(parameter) => Some(&parameter.ident),
        GenericParam::Const(parameter) => Some(&parameter.ident),
        GenericParam::Lifetime(_) => None,
    });
    let body = match &item.body {
        Body::Struct(record) => {
            let id = record.id.filter(|_| role != Role::ValueObject).map(|index| &record.stored[index].name);
            let (key, fields) = (item.key.as_ref().map(|key| spell(key, name)), fields(record, name));
            quote!(struct (#id) (#key) #fields)
        }
        Body::Enum(variants) => {
            let (names, fields): (Vec<_>, Vec<_>) =
                variants.iter().map(|(variant, record)| (variant, fields(record, name))).unzip();
            quote!(enum #(#names #fields)*)
        }
    };
    let modules = modules(name);
    let origin = origin(name, &modules);
    let carrier = carrier(name, &origin);
    let mark = carrier.to_string();
    let export = matches!(visibility, Visibility::Public(_))
        .then(|| quote!(#[doc(hidden)] #[macro_export] #[allow(non_local_definitions)]));
    let is_taken = item.no_macro || namesake::is_well_known(name) || namesake::clashes(name);
    let alias = if is_taken { namesake::stand_in(name) } else { name.clone() };
    // Whoever finds the macro by its other name needs the type too.
    let (arguments, parameters) = (generics.split_for_impl().1, Vec::from_iter(parameters));
    let twin = is_taken.then(|| {
        let declared = generics.params.iter().map(|parameter| match parameter {
            GenericParam::Const(syn::ConstParam { ident, ty, .. }) => quote!(const #ident: #ty),
            GenericParam::Type(syn::TypeParam { ident, .. }) => quote!(#ident),
            GenericParam::Lifetime(lifetime) => quote!(#lifetime),
        });
        quote!(#[doc(hidden)] #visibility type #alias<#(#declared),*> = #name #arguments;)
    });
    quote! {
        #export
        macro_rules! #carrier {
            ([$($next:tt)*] $($rest:tt)*) => {
                $($next)* ! { $($rest)* { #mark #origin $crate [#(#modules)*] [#(#parameters)*] #body } }
            };
        }

        #[doc(hidden)]
        #[allow(unused_imports)]
        #visibility use #carrier as #alias;

        #twin
    }
}

fn fields(record: &Record, owner: &Ident) -> TokenStream {
    let fields = record.stored.iter().map(|Field { name, ty, .. }| {
        let mut name = name.clone();
        if let Member::Unnamed(index) = &mut name {
            index.span = syn::spanned::Spanned::span(ty);
        }
        let ty = spell(ty, owner);
        quote!(#name #ty)
    });
    quote!({ #(#fields)* })
}

/// `Name[arguments]` for the last name of a path, `(parts)` for a tuple, `Self`, or `_` for all else.
fn spell(ty: &Type, owner: &Ident) -> TokenStream {
    match ty {
        Type::Group(group) => spell(&group.elem, owner),
        Type::Paren(paren) => spell(&paren.elem, owner),
        Type::Tuple(tuple) => {
            let parts = tuple.elems.iter().map(|part| spell(part, owner));
            quote!((#(#parts)*))
        }
        Type::Path(path) if path.qself.is_none() => {
            let Some(last) = path.path.segments.last() else { return quote!(_) };
            if path.path.segments.len() == 1 && (last.ident == *owner || last.ident == "Self") {
                return quote!(Self);
            }
            let arguments = match &last.arguments {
                PathArguments::AngleBracketed(list) => Vec::from_iter(&list.args),
                _ => Vec::new(),
            };
            let arguments = arguments.into_iter().map(|argument| match argument {
                GenericArgument::Type(ty) => spell(ty, owner),
                _ => quote!(_),
            });
            let name = &last.ident;
            quote!(#name[#(#arguments)*])
        }
        _ => quote!(_),
    }
}

/// Stands for the type's module.
fn origin(name: &Ident, modules: &[String]) -> String {
    let mut hasher = DefaultHasher::new();
    (std::env::var_os("CARGO_CRATE_NAME"), name.span().unwrap().file(), modules).hash(&mut hasher);
    format!("{:016x}", hasher.finish())
}

/// An exported macro lies at the root of its crate, so its name has to be unique there. One place in one file can
/// declare several types, from a macro or by being included twice.
fn carrier(name: &Ident, origin: &str) -> Ident {
    static SEEN: Mutex<BTreeMap<String, u32>> = Mutex::new(BTreeMap::new());
    let stem = format!("__holdfast_{}_{origin}", name.unraw());
    let mut seen = SEEN.lock().unwrap_or_else(PoisonError::into_inner);
    let count = seen.entry(stem.clone()).or_default();
    *count += 1;
    format_ident!("{stem}_{count}")
}

/// The path of the type's module, to judge by its file. It is one of the places where a mapping looks for the types of
/// the fields, so a wrong guess does no harm.
fn modules(name: &Ident) -> Vec<String> {
    let place = name.span().unwrap();
    let file = place.file();
    let parts = Vec::from_iter(file.trim_end_matches(".rs").split(['/', '\\']));
    let start = parts.iter().rposition(|part| *part == "src").map_or(parts.len(), |src| src + 1);
    let outer = parts[start..].iter().copied().filter(|part| !["lib", "main", "mod"].contains(part));
    let text = place.local_file().and_then(|file| std::fs::read_to_string(file).ok()).unwrap_or_default();
    outer.chain(inline_modules(&text, place.line())).map(str::to_owned).collect()
}

/// Those around a line, to judge by how far it is indented.
fn inline_modules(text: &str, line: usize) -> Vec<&str> {
    let above = Vec::from_iter(text.lines().take(line));
    let (mut depth, mut modules) = (usize::MAX, Vec::new());
    for line in above.into_iter().rev().filter(|line| !line.trim().is_empty()) {
        if namesake::depth(line) < depth {
            depth = namesake::depth(line);
            modules.extend(line.split_once("mod ").and_then(|(_, rest)| rest.strip_suffix(" {")));
        }
        if depth == 0 {
            break;
        }
    }
    modules.reverse();
    modules
}

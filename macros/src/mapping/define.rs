//! Expands the definition of a shared shape: a struct that names its types, and a macro that hands out its tokens.

use std::hash::{DefaultHasher, Hash, Hasher};

use proc_macro2::{Group, Literal, TokenStream, TokenTree};
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Error, Expr, Path, PathSegment, Result, Visibility, parse_quote};

use super::placement;
use super::syntax::{Shape, Shared, Variant};

/// `input` is all that `mapping!` was given.
pub fn define(shared: Shared, input: TokenStream) -> Result<TokenStream> {
    let Shared { attributes, visibility, name, generics, mut shape } = shared;
    placement::within(&shape, None)?;
    placement::is_whole(&shape)?;
    let mut types = Vec::new();
    each_type(&mut shape, &mut |ty| types.push(ty.clone()))?;
    let (parameters, arguments, _) = generics.split_for_impl();
    let impls = types.iter().enumerate().map(|(number, ty)| {
        let number = Literal::usize_unsuffixed(number);
        quote!(impl #parameters ::holdfast::mapping::Shared<#number> for #name #arguments { type Type = #ty; })
    });
    let markers = generics.type_params().map(|parameter| &parameter.ident);
    // A generic one is checked where it is used, since its bounds are not known here.
    let checks = generics.params.is_empty().then(|| checks(&shape));

    // An exported macro lies at the root of its crate, so its name has to be unique there.
    let (place, mut hasher) = (name.span().unwrap(), DefaultHasher::new());
    (place.file(), place.line(), place.column(), input.to_string()).hash(&mut hasher);
    let carrier = format_ident!("__holdfast_{}_{:016x}", name, hasher.finish());
    let export = matches!(visibility, Visibility::Public(_)).then(|| quote!(#[macro_export]));
    let documented = attributes.iter().any(|attribute| attribute.path().is_ident("doc"));
    let fallback = (!documented).then_some("A shape that mappings share.").into_iter();
    let definition = from_any_crate(input);
    Ok(quote! {
        #(#attributes)*
        #(#[doc = #fallback])*
        #[derive(Debug)]
        #[allow(dead_code)]
        #visibility struct #name #generics(#(::core::marker::PhantomData<#markers>),*);

        #(#impls)*

        #[allow(clippy::all, clippy::pedantic)]
        const _: fn() = || { #checks };

        #[doc(hidden)]
        #[allow(non_local_definitions, unused_macros)]
        #export
        macro_rules! #carrier {
            ([$($earlier:tt)*] $($body:tt)*) => {
                ::holdfast::mapping! { $($earlier)* @ { #definition } $($body)* }
            };
        }

        #[doc(hidden)]
        #[allow(unused_imports)]
        #visibility use #carrier as #name;
    })
}

/// Has the compiler name a forgotten field or variant, even if this crate never uses the shape.
fn checks(shape: &Shape) -> TokenStream {
    let own = match shape {
        Shape::Object { ty, fields, .. } => {
            let names = fields.iter().map(|(name, _)| name);
            quote_spanned! {ty.span()=>
                let _ = |value: ::holdfast::mapping::Memento<#ty>| ::holdfast::mapping::Memento::<#ty> { #(#names: value.#names),* };
            }
        }
        Shape::Match { discriminator, variants, .. } => {
            let arms = variants.iter().map(|Variant { path, fields, .. }| {
                let names = fields.iter().map(|(name, _)| name);
                quote!(#path { #(#names: _),* } => {})
            });
            quote_spanned!(discriminator.span()=> let _ = |value| match value { #(#arms)* };)
        }
        _ => TokenStream::new(),
    };
    let inner = shape.inner().into_iter().map(checks);
    quote!({ #own } #(#inner)*)
}

/// Visits each type that the shape names, always in the same order.
pub fn each_type(shape: &mut Shape, visit: &mut dyn FnMut(&mut Path)) -> Result<()> {
    match shape {
        Shape::Object { ty, .. } => visit(ty),
        Shape::Column { converter: Some(converter), .. } | Shape::Via { converter, .. } => {
            in_expression(converter, visit)?;
        }
        Shape::Rows(rows) => {
            visit(&mut rows.model);
            rows.link.tags.iter_mut().try_for_each(|(_, tag)| in_expression(tag, visit))?;
        }
        Shape::Match { variants, .. } => {
            for Variant { path, tag, .. } in variants {
                if path.segments.len() < 2 {
                    return Err(Error::new_spanned(path, "in a shared shape, write this as `Enum::Variant`"));
                }
                before_last(path, visit);
                tag.iter_mut().try_for_each(|tag| in_expression(tag, visit))?;
            }
        }
        _ => {}
    }
    shape.inner_mut().into_iter().try_for_each(|inner| each_type(inner, visit))
}

/// Only a type can be handed to another module by a trait. So a function or a constant needs a path that is right
/// everywhere.
fn in_expression(expression: &mut Expr, visit: &mut dyn FnMut(&mut Path)) -> Result<()> {
    let path = match expression {
        Expr::Tuple(pair) => return pair.elems.iter_mut().try_for_each(|it| in_expression(it, visit)),
        Expr::Call(call) => {
            call.args.iter_mut().try_for_each(|it| in_expression(it, visit))?;
            if let Expr::Path(callee) = &mut *call.func
                && callee.path.segments.iter().rev().nth(1).is_some_and(is_type)
            {
                before_last(&mut callee.path, visit);
            }
            return Ok(());
        }
        Expr::Path(path) if path.qself.is_none() => &mut path.path,
        _ => return Ok(()),
    };
    match Vec::from_iter(&path.segments)[..] {
        [only] if only.ident == "None" => {}
        [.., owner, _] if is_type(owner) => before_last(path, visit),
        [.., last] if is_type(last) => {
            let original = path.clone();
            visit(path);
            if quote!(#path).to_string() != quote!(#original).to_string() {
                *expression = parse_quote!(#path {});
            }
        }
        [_] => {
            let message =
                "a shared shape is used in other modules, so give this a path that starts with `crate::`";
            return Err(Error::new_spanned(path, message));
        }
        _ => {}
    }
    Ok(())
}

fn is_type(segment: &PathSegment) -> bool {
    let name = segment.ident.to_string();
    name.starts_with(char::is_uppercase) && name.contains(char::is_lowercase)
}

/// Visits the type of which the path names a variant or an item.
fn before_last(path: &mut Path, visit: &mut dyn FnMut(&mut Path)) {
    let Some(last) = path.segments.pop() else { return };
    path.segments.pop_punct();
    visit(path);
    path.segments.push(last.into_value());
}

/// With `$crate::` for each `crate::`.
fn from_any_crate(tokens: TokenStream) -> TokenStream {
    let (mut tokens, mut output) = (tokens.into_iter().peekable(), TokenStream::new());
    while let Some(token) = tokens.next() {
        let starts_path = matches!(tokens.peek(), Some(TokenTree::Punct(next)) if next.as_char() == ':');
        match token {
            TokenTree::Ident(ident) if ident == "crate" && starts_path => output.extend(quote!($crate)),
            TokenTree::Group(group) => {
                let mut rewritten = Group::new(group.delimiter(), from_any_crate(group.stream()));
                rewritten.set_span(group.span());
                output.extend([TokenTree::Group(rewritten)]);
            }
            other => output.extend([other]),
        }
    }
    output
}

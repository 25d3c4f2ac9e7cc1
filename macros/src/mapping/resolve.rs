//! Puts the definition of each shared shape where it is used.
//!
//! A macro sees only its own input. So each shared shape is also a macro, which calls `mapping!` again with its
//! definition in front, as `@ { .. }`. Those come in the order in which the shapes are first used.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use syn::spanned::Spanned;
use syn::{Error, Ident, Path, PathArguments, Token, braced, parse_quote_spanned};

use super::define::each_type;
use super::syntax::{Item, Shape, Storage, Use};

pub enum Stop {
    /// With the call that brings one more definition.
    Ask(TokenStream),
    Mistake(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Mistake(error)
    }
}

struct Resolver {
    definitions: Vec<TokenStream>,
    body: TokenStream,
    /// The paths of the shapes that have been met.
    met: Vec<String>,
}

/// The item, with no [`Shape::Use`] left in it.
pub fn item(input: TokenStream) -> Result<Item, Stop> {
    let mut resolver = Resolver::parse.parse2(input)?;
    let mut item = syn::parse2(resolver.body.clone())?;
    match &mut item {
        Item::Shared(shared) => resolver.resolve(&mut shared.shape)?,
        Item::Mapping(mapping) => {
            for field in mapping.entities.iter_mut().flat_map(|entity| &mut entity.fields) {
                if let Storage::Columns(shape)
                | Storage::ReadOnly(shape)
                | Storage::Defaulted(shape)
                | Storage::Joined { shape, .. } = &mut field.storage
                {
                    resolver.resolve(shape)?;
                }
            }
        }
    }
    Ok(item)
}

impl Resolver {
    fn parse(input: ParseStream) -> syn::Result<Self> {
        let mut definitions = Vec::new();
        while input.parse::<Option<Token![@]>>()?.is_some() {
            let definition;
            braced!(definition in input);
            definitions.push(definition.parse()?);
        }
        Ok(Self { definitions, body: input.parse()?, met: Vec::new() })
    }

    fn resolve(&mut self, shape: &mut Shape) -> Result<(), Stop> {
        for inner in shape.inner_mut() {
            self.resolve(inner)?;
        }
        if let Shape::Use(used) = shape {
            let definition = self.definition(&used.path)?;
            *shape = adapt(definition, used)?;
        }
        Ok(())
    }

    /// With its types named by way of the shared shape, which is in scope.
    fn definition(&mut self, path: &Path) -> Result<Shape, Stop> {
        let mut callee = path.clone();
        for segment in &mut callee.segments {
            segment.arguments = PathArguments::None;
        }
        let name = callee.to_token_stream().to_string();
        let rank = self.met.iter().position(|met| *met == name).unwrap_or_else(|| {
            self.met.push(name);
            self.met.len() - 1
        });
        let Self { definitions, body, .. } = self;
        let Some(definition) = definitions.get(rank) else {
            return Err(Stop::Ask(quote!(#callee! { [#(@ { #definitions })*] #body })));
        };
        let Item::Shared(mut shared) = item(definition.clone())? else {
            return Err(Error::new_spanned(path, "this is not a shared shape").into());
        };
        let mut numbers = (0..).map(proc_macro2::Literal::usize_unsuffixed);
        each_type(&mut shared.shape, &mut |ty| {
            let number = numbers.next();
            *ty = parse_quote_spanned!(ty.span()=> ::holdfast::mapping::SharedType::<#path, #number>);
        })?;
        Ok(shared.shape)
    }
}

/// Applies what one use says beyond the definition.
fn adapt(mut shape: Shape, Use { path, prefix, renamed, fields, tags }: &mut Use) -> syn::Result<Shape> {
    let prefix = prefix.as_ref().map(|prefix| prefix.unraw().to_string()).unwrap_or_default();
    let (span, mut columns) = (path.segments.last().map_or_else(Span::call_site, Spanned::span), Vec::new());
    each_column(&mut shape, "", &mut |inner, column| {
        let name = format!("{inner}{}", column.unraw());
        // An error about a column belongs to the use, which has the model.
        match renamed.iter().find(|(from, _)| from.unraw() == name) {
            Some((_, to)) => *column = to.clone(),
            None if prefix.is_empty() && inner.is_empty() => column.set_span(span),
            None => *column = format_ident!("{prefix}{name}", span = span),
        }
        columns.push(name);
    });
    if let Some((unknown, _)) = renamed.iter().find(|(from, _)| !columns.contains(&from.unraw().to_string()))
    {
        let message = format!("the shape has no column `{unknown}`; it has `{}`", columns.join("`, `"));
        return Err(Error::new(unknown.span(), message));
    }
    for (column, value) in &*tags {
        if !add_tag(&mut shape, column, value) {
            return Err(Error::new(
                column.span(),
                "`where` marks the rows of a shape, and this one has none",
            ));
        }
    }
    for (name, replacement) in fields.drain(..) {
        let own = if let Shape::Object { fields, .. } = &mut shape { &mut fields[..] } else { &mut [] };
        let Some((_, field)) = own.iter_mut().find(|(field, _)| *field == name) else {
            let message =
                "the shape has no such field; to give a column another name, write `column as name`";
            return Err(Error::new_spanned(name, message));
        };
        *field = replacement;
    }
    Ok(shape)
}

/// Visits each column of the shape's own table with the prefixes around it, and takes those off.
fn each_column(shape: &mut Shape, prefix: &str, visit: &mut dyn FnMut(&str, &mut Ident)) {
    let mut prefix = prefix.to_owned();
    match shape {
        Shape::Rows(_) => return,
        Shape::Column { name, .. } | Shape::Match { discriminator: name, .. } => visit(&prefix, name),
        Shape::Object { prefix: own, .. } => prefix.extend(own.take().map(|own| own.unraw().to_string())),
        _ => {}
    }
    for inner in shape.inner_mut() {
        each_column(inner, &prefix, visit);
    }
}

/// Says whether the shape has any rows.
fn add_tag(shape: &mut Shape, column: &Ident, value: &syn::Expr) -> bool {
    if let Shape::Rows(rows) = shape {
        rows.link.tags.retain(|(tagged, _)| tagged != column);
        rows.link.tags.push((column.clone(), value.clone()));
        return true;
    }
    let mut has_rows = false;
    for inner in shape.inner_mut() {
        has_rows |= add_tag(inner, column, value);
    }
    has_rows
}

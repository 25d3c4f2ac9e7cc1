//! Parses how one value is stored.

use syn::parse::{Parse, ParseStream};
use syn::token::{Brace, Paren};
use syn::{
    Error, Ident, LitInt, Member, Path, PathArguments, Result, Token, braced, parenthesized, parse_quote,
};

use super::parse::{call, list, tag, word};
use super::parse_table;
use super::syntax::{Listing, Rows, Shape, Use, Variant};

impl Parse for Shape {
    fn parse(input: ParseStream) -> Result<Self> {
        let shape = unconverted(input)?;
        Ok(if word(input, "via")? {
            Self::Via { inner: Box::new(shape), converter: input.parse()? }
        } else {
            shape
        })
    }
}

fn unconverted(input: ParseStream) -> Result<Shape> {
    if input.peek(Paren) {
        return tuple(input).map(Shape::Tuple);
    }
    if input.parse::<Option<Token![match]>>()?.is_some() {
        let discriminator = input.parse()?;
        let variants;
        braced!(variants in input);
        let (variants, listing) = open_list(&variants, Variant::parse)?;
        return Ok(Shape::Match { discriminator, variants, listing });
    }
    if input.parse::<Option<Token![use]>>()?.is_some() {
        return input.parse().map(Shape::Use);
    }
    for (name, wrap) in [
        ("optional", Shape::Optional as fn(_) -> _),
        ("required", Shape::Required),
        ("rounded", Shape::Rounded),
        ("id", Shape::Id),
    ] {
        if let Some(inner) = call(input, name, Shape::parse)? {
            return Ok(wrap(Box::new(inner)));
        }
    }
    if let Some(rows) = call(input, "rows", Rows::parse)? {
        return Ok(Shape::Rows(Box::new(rows)));
    }
    let ty: Path = input.parse()?;
    let prefix = prefix(input)?;
    match ty.get_ident() {
        Some(name) if input.peek(Paren) && name == "children" => Err(Error::new_spanned(
            ty,
            "only an entity's own field holds `children(..)`; plain values are mapped with `rows(..)`",
        )),
        Some(name) if input.peek(Paren) && !name.to_string().starts_with(char::is_uppercase) => {
            Err(Error::new_spanned(
                ty,
                "expected a column, `optional(..)`, `required(..)`, `rounded(..)`, `id(..)`, `read_only(..)`, `defaulted(..)`, `joined(..)`, `children(..)` or `rows(..)`",
            ))
        }
        _ if input.peek(Paren) => {
            Ok(Shape::Object { ty, prefix, fields: numbered_parts(input)?, listing: Listing::Whole })
        }
        Some(name) if prefix.is_none() && !input.peek(Brace) => column(name.clone(), input),
        _ => named_parts(input).map(|(fields, listing)| Shape::Object { ty, prefix, fields, listing }),
    }
}

impl Parse for Rows {
    fn parse(input: ParseStream) -> Result<Self> {
        let table = parse_table::table(input)?;
        let model = if table.is_some() { parse_quote!(Model) } else { input.parse()? };
        let link = input.parse()?;
        let item = if table.is_some() && input.is_empty() {
            Shape::Unstated
        } else {
            input.parse::<Token![=>]>()?;
            input.parse()?
        };
        input.parse::<Option<Token![,]>>()?;
        Ok(Self { model, link, item, table, ignored: call(input, "ignore", list)?.unwrap_or_default() })
    }
}

impl Parse for Use {
    fn parse(input: ParseStream) -> Result<Self> {
        let (path, prefix) = (input.parse()?, prefix(input)?);
        let mut used = Self { path, prefix, renamed: Vec::new(), fields: Vec::new(), tags: Vec::new() };
        if input.peek(Brace) {
            let changes;
            braced!(changes in input);
            while !changes.is_empty() {
                if changes.peek2(Token![as]) {
                    let (column, _) = (changes.parse()?, changes.parse::<Token![as]>()?);
                    used.renamed.push((column, changes.parse()?));
                } else {
                    used.fields.push(part(&changes)?);
                }
                if !changes.is_empty() {
                    changes.parse::<Token![,]>()?;
                }
            }
        }
        while input.peek(Token![where]) {
            used.tags.push(tag(input)?);
        }
        Ok(used)
    }
}

impl Parse for Variant {
    fn parse(input: ParseStream) -> Result<Self> {
        let mut path: Path = input.parse()?;
        // It will stand in expressions and patterns.
        for segment in &mut path.segments {
            if let PathArguments::AngleBracketed(arguments) = &mut segment.arguments {
                arguments.colon2_token.get_or_insert_default();
            }
        }
        let (fields, listing) = if input.peek(Brace) {
            named_parts(input)?
        } else if input.peek(Paren) {
            (numbered_parts(input)?, Listing::Whole)
        } else {
            (Vec::new(), Listing::Whole)
        };
        let tag = input.parse::<Option<Token![=]>>()?.map(|_| input.parse()).transpose()?;
        Ok(Self { path, fields, tag, listing })
    }
}

pub fn column(name: Ident, input: ParseStream) -> Result<Shape> {
    let definition = input.parse()?;
    let converter = if word(input, "via")? { Some(input.parse()?) } else { None };
    Ok(Shape::Column { name, definition, converter })
}

fn prefix(input: ParseStream) -> Result<Option<Ident>> {
    word(input, "prefixed")?.then(|| input.parse()).transpose()
}

fn tuple(input: ParseStream) -> Result<Vec<Shape>> {
    let parts;
    parenthesized!(parts in input);
    list(&parts)
}

/// `(shape, shape)`
fn numbered_parts(input: ParseStream) -> Result<Vec<(Member, Shape)>> {
    Ok(tuple(input)?.into_iter().enumerate().map(|(index, shape)| (Member::from(index), shape)).collect())
}

/// `{ field, field: shape }`
fn named_parts(input: ParseStream) -> Result<(Vec<(Member, Shape)>, Listing)> {
    let parts;
    braced!(parts in input);
    open_list(&parts, part)
}

/// `item, item`, which may end in `..`
fn open_list<T>(input: ParseStream, item: fn(ParseStream) -> Result<T>) -> Result<(Vec<T>, Listing)> {
    let mut items = Vec::new();
    while !input.is_empty() {
        if input.parse::<Option<Token![..]>>()?.is_some() {
            return Ok((items, Listing::Partial));
        }
        items.push(item(input)?);
        if !input.is_empty() {
            input.parse::<Token![,]>()?;
        }
    }
    Ok((items, Listing::Whole))
}

fn part(input: ParseStream) -> Result<(Member, Shape)> {
    if input.peek(LitInt) {
        let (index, _) = (input.parse()?, input.parse::<Token![:]>()?);
        return Ok((Member::Unnamed(index), input.parse()?));
    }
    let name: Ident = input.parse()?;
    let shape = match input.parse::<Option<Token![:]>>()? {
        Some(_) => input.parse()?,
        None => column(name.clone(), input)?,
    };
    Ok((Member::Named(name), shape))
}

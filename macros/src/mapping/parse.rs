use syn::parse::{Parse, ParseStream};
use syn::punctuated::Punctuated;
use syn::token::{Brace, Paren};
use syn::{Attribute, Error, Expr, Ident, Path, Result, Token, braced, parenthesized, parse_quote};

use super::parse_shape::column;
use super::parse_table;
use super::syntax::{Entity, Field, Item, Link, Mapping, Shape, Shared, Storage, Version};

impl Parse for Item {
    fn parse(input: ParseStream) -> Result<Self> {
        let attributes = input.call(Attribute::parse_outer)?;
        let visibility = input.parse()?;
        if input.parse::<Option<Token![struct]>>()?.is_none() {
            return Err(input.error("a mapping starts with its name, as in `pub struct CompanyMapping;`"));
        }
        let name = input.parse()?;
        if input.peek(Token![=]) || input.peek(Token![<]) {
            let (generics, _) = (input.parse()?, input.parse::<Token![=]>()?);
            let (shape, _) = (input.parse()?, input.parse::<Option<Token![;]>>()?);
            if !input.is_empty() {
                return Err(input.error("a shared shape has a `mapping!` to itself"));
            }
            return Ok(Self::Shared(Box::new(Shared { attributes, visibility, name, generics, shape })));
        }
        input.parse::<Token![;]>()?;
        let mut entities: Vec<Entity> = vec![input.parse()?];
        while !input.is_empty() {
            entities.push(input.parse()?);
        }
        check_labels(&entities)?;
        Ok(Self::Mapping(Mapping { attributes, visibility, name, entities }))
    }
}

fn check_labels(entities: &[Entity]) -> Result<()> {
    let mut errors = Vec::new();
    for (index, Entity { label, fields, table, .. }) in entities.iter().enumerate() {
        if entities[..index].iter().any(|earlier| earlier.label == *label) {
            errors.push(Error::new(
                label.span(),
                format!("`{label}` is mapped twice; name one with `as OtherName`"),
            ));
        }
        for field in fields {
            if let Storage::Children { label, .. } = &field.storage
                && table.is_none()
                && !entities.iter().any(|entity| entity.label == *label)
            {
                let message = format!("add `{label} => some_table::Model {{ .. }}` to this mapping");
                errors.push(Error::new(label.span(), message));
            }
        }
    }
    let combined = errors.into_iter().reduce(|mut all, error| {
        all.combine(error);
        all
    });
    combined.map_or(Ok(()), Err)
}

impl Parse for Entity {
    fn parse(input: ParseStream) -> Result<Self> {
        let ty: Path = input.parse()?;
        let label = match (input.parse::<Option<Token![as]>>()?, ty.segments.last()) {
            (None, Some(last)) => last.ident.clone(),
            _ => input.parse()?,
        };
        input.parse::<Token![=>]>()?;
        let table = parse_table::table(input)?;
        let mut entity = Self {
            ty,
            label,
            model: if table.is_some() { parse_quote!(Model) } else { input.parse()? },
            fields: vec![],
            version: None,
            tags: vec![],
            ignored: vec![],
            table,
        };
        if entity.table.is_some() && !input.peek(Brace) {
            input.parse::<Option<Token![;]>>()?;
            return Ok(entity);
        }
        let body;
        braced!(body in input);
        while !body.is_empty() {
            if let Some(version) = call(&body, "version", Version::parse)? {
                if let Some(first) = entity.version.replace(version) {
                    return Err(Error::new(first.column.span(), "an aggregate has one version column"));
                }
            } else if let Some(ignored) = call(&body, "ignore", list::<Ident>)? {
                entity.ignored.extend(ignored);
            } else if body.peek(Token![where]) {
                entity.tags.push(tag(&body)?);
            } else if let Some(table) = entity.table.as_mut().filter(|_| body.peek2(Paren)) {
                parse_table::entry(&body, table)?;
            } else if body.peek2(Paren) {
                return Err(body.error("expected a field, `version(column)` or `ignore(columns)`"));
            } else {
                entity.fields.push(body.parse()?);
            }
            if !body.is_empty() {
                body.parse::<Token![,]>()?;
            }
        }
        Ok(entity)
    }
}

impl Parse for Version {
    fn parse(input: ParseStream) -> Result<Self> {
        let (column, is_random) = (input.parse()?, word(input, "from")?);
        if is_random && !word(input, "random")? {
            return Err(input.error("expected `random`; without `from`, the first version is 1"));
        }
        Ok(Self { column, is_random })
    }
}

/// `where column = value`. A bare `None` has no type to infer, and any NULL will do.
pub fn tag(input: ParseStream) -> Result<(Ident, Expr)> {
    input.parse::<Token![where]>()?;
    let column = input.parse()?;
    input.parse::<Token![=]>()?;
    Ok(match input.parse()? {
        Expr::Path(none) if none.path.is_ident("None") => (column, parse_quote!(None::<bool>)),
        value => (column, value),
    })
}

impl Parse for Field {
    fn parse(input: ParseStream) -> Result<Self> {
        let name: Ident = input.parse()?;
        if input.parse::<Option<Token![:]>>()?.is_none() {
            return Ok(Self { storage: Storage::Columns(column(name.clone(), input)?), name });
        }
        let storage = if let Some(children) = call(input, "children", children)? {
            children
        } else if let Some(joined) = call(input, "joined", joined)? {
            joined
        } else if let Some(shape) = call(input, "read_only", Shape::parse)? {
            Storage::ReadOnly(shape)
        } else if let Some(shape) = call(input, "defaulted", Shape::parse)? {
            Storage::Defaulted(shape)
        } else {
            Storage::Columns(input.parse()?)
        };
        Ok(Self { name, storage })
    }
}

fn children(input: ParseStream) -> Result<Storage> {
    let label: Ident = input.parse()?;
    if label == "by" {
        return Err(Error::new(
            label.span(),
            "name the child type first, as in `children(Employee by department_id)`",
        ));
    }
    Ok(Storage::Children { label, link: input.parse()? })
}

fn joined(input: ParseStream) -> Result<Storage> {
    let hop = |input: ParseStream| {
        let model = input.parse()?;
        if !word(input, "by")? {
            return Err(input.error("expected `by`, then the column that holds this model's key"));
        }
        Ok((model, input.parse()?))
    };
    let mut hops = vec![hop(input)?];
    while input.parse::<Option<Token![,]>>()?.is_some() {
        hops.push(hop(input)?);
    }
    input.parse::<Token![=>]>()?;
    Ok(Storage::Joined { hops, shape: input.parse()? })
}

impl Parse for Link {
    fn parse(input: ParseStream) -> Result<Self> {
        let mut link = Self::default();
        if word(input, "by")? {
            link.by = names(input)?;
        }
        while !input.is_empty() && !input.peek(Token![=>]) {
            if input.peek(Token![where]) {
                link.tags.push(tag(input)?);
            } else if word(input, "to")? {
                link.to = names(input)?;
            } else if word(input, "keeping")? {
                link.kept = names(input)?;
            } else if word(input, "ordered")? && word(input, "by")? {
                link.position = Some(input.parse()?);
                if word(input, "from")? {
                    link.first_position = Some(input.parse()?);
                }
            } else {
                return Err(
                    input.error("expected `by` first, and then `to`, `where`, `ordered by` or `keeping`")
                );
            }
        }
        Ok(link)
    }
}

pub fn list<T: Parse>(input: ParseStream) -> Result<Vec<T>> {
    Ok(Punctuated::<T, Token![,]>::parse_terminated(input)?.into_iter().collect())
}

/// `name` or `(name, name)`
fn names(input: ParseStream) -> Result<Vec<Ident>> {
    if !input.peek(Paren) {
        return Ok(vec![input.parse()?]);
    }
    let names;
    parenthesized!(names in input);
    list(&names)
}

/// Consumes `word` if it is next. None of the words is reserved, so each can still name a column.
pub fn word(input: ParseStream, word: &str) -> Result<bool> {
    let found = input.cursor().ident().is_some_and(|(ident, _)| ident == word);
    if found {
        input.parse::<Ident>()?;
    }
    Ok(found)
}

/// Parses `name(..)` if it is next.
pub fn call<T>(input: ParseStream, name: &str, inner: fn(ParseStream) -> Result<T>) -> Result<Option<T>> {
    if !(input.peek2(Paren) && word(input, name)?) {
        return Ok(None);
    }
    let arguments;
    parenthesized!(arguments in input);
    inner(&arguments).map(Some)
}

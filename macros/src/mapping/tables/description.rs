//! What a derive says of its type, as data. `derive/description.rs` writes it.

use std::rc::Rc;

use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use syn::ext::IdentExt;
use syn::parse::ParseStream;
use syn::token::Paren;
use syn::{LitStr, Member, Result, Token, braced, bracketed, parenthesized};

pub struct Description {
    /// Tells it from any other type, whatever the two are called.
    pub mark: String,
    pub home: Home,
    pub parameters: Vec<Ident>,
    pub body: Body,
}

/// Where a type was declared.
#[derive(Clone)]
pub struct Home {
    pub krate: TokenTree,
    /// Tells its module from any other.
    pub origin: String,
    /// A guess at the path from there.
    pub modules: Vec<String>,
}

pub enum Body {
    /// Only an entity has an `id`. Its `key` is `None` for a UUID.
    Struct {
        id: Option<Ident>,
        key: Option<Spelling>,
        fields: Fields,
    },
    Enum(Vec<(Ident, Fields)>),
}

pub type Fields = Vec<(Member, Spelling)>;

/// A type as its field has it.
pub enum Spelling {
    /// The last name of its path, and the arguments.
    Named(Ident, Vec<Spelling>),
    Tuple(Vec<Spelling>),
    Itself,
    Other,
}

/// A spelling with its parameters filled in, and with what it takes to look for its name.
#[derive(Clone)]
pub enum Ty {
    Named { name: Ident, arguments: Vec<Ty>, user: Rc<Found> },
    Tuple(Vec<Ty>),
    Known(Rc<Found>),
    Unknown,
}

/// A type that has answered.
pub struct Found {
    pub description: Rc<Description>,
    /// What names it in the mapping, with no arguments.
    pub path: syn::Path,
    /// The module in which the mapping has named it, or the type that led to it.
    pub module: Option<TokenStream>,
}

impl Description {
    /// `None` from a type that has no derive. `context` is a token of the user's: in its context, the compiler shows an
    /// error at a field even if that is in another crate.
    pub fn parse(input: ParseStream, context: Span) -> Result<Option<Self>> {
        let (content, modules, parameters);
        braced!(content in input);
        if content.is_empty() {
            return Ok(None);
        }
        let (mark, origin) = (content.parse::<LitStr>()?.value(), content.parse::<LitStr>()?.value());
        let krate = content.parse()?;
        bracketed!(modules in content);
        bracketed!(parameters in content);
        let home = Home { krate, origin, modules: all(&modules, |it| Ok(it.parse::<LitStr>()?.value()))? };
        let body = if content.parse::<Option<Token![enum]>>()?.is_some() {
            Body::Enum(all(&content, |it| Ok((name(it, context)?, fields(it, context)?)))?)
        } else {
            let (id, key);
            content.parse::<Token![struct]>()?;
            parenthesized!(id in content);
            parenthesized!(key in content);
            let (id, key) = (all(&id, |it| name(it, context))?.pop(), all(&key, spelling)?.pop());
            Body::Struct { id, key, fields: fields(&content, context)? }
        };
        Ok(Some(Self { mark, home, parameters: all(&parameters, Ident::parse_any)?, body }))
    }
}

fn all<T>(input: ParseStream, one: impl Fn(ParseStream) -> Result<T>) -> Result<Vec<T>> {
    std::iter::from_fn(|| (!input.is_empty()).then(|| one(input))).collect()
}

fn name(input: ParseStream, context: Span) -> Result<Ident> {
    let name = Ident::parse_any(input)?;
    // The mapping may be of a later edition, with more keywords.
    Ok(super::identifier(&name.unraw().to_string(), name.span().resolved_at(context)))
}

fn fields(input: ParseStream, context: Span) -> Result<Fields> {
    let fields;
    braced!(fields in input);
    all(&fields, |input| {
        let member = if input.peek(syn::LitInt) {
            let index: syn::Index = input.parse()?;
            Member::Unnamed(syn::Index { span: index.span.resolved_at(context), ..index })
        } else {
            Member::Named(name(input, context)?)
        };
        Ok((member, spelling(input)?))
    })
}

fn spelling(input: ParseStream) -> Result<Spelling> {
    let inner;
    if input.peek(Paren) {
        parenthesized!(inner in input);
        return all(&inner, spelling).map(Spelling::Tuple);
    }
    if input.parse::<Option<Token![_]>>()?.is_some() {
        return Ok(Spelling::Other);
    }
    if input.parse::<Option<Token![Self]>>()?.is_some() {
        return Ok(Spelling::Itself);
    }
    let name = Ident::parse_any(input)?;
    bracketed!(inner in input);
    Ok(Spelling::Named(name, all(&inner, spelling)?))
}

impl Ty {
    /// Of a field of `owner`, which was given `arguments`.
    pub fn of(spelling: &Spelling, owner: &Rc<Found>, arguments: &[Self]) -> Self {
        let each = |parts: &[Spelling]| parts.iter().map(|part| Self::of(part, owner, arguments)).collect();
        match spelling {
            Spelling::Named(name, own) => match owner.description.parameters.iter().position(|it| it == name)
            {
                Some(index) => arguments.get(index).cloned().unwrap_or(Self::Unknown),
                None => Self::Named { name: name.clone(), arguments: each(own), user: Rc::clone(owner) },
            },
            Spelling::Tuple(parts) => Self::Tuple(each(parts)),
            Spelling::Itself => Self::Known(Rc::clone(owner)),
            Spelling::Other => Self::Unknown,
        }
    }

    /// Its name, which is empty if it has none, and its arguments.
    pub fn parts(&self) -> (String, &[Self]) {
        match self {
            Self::Named { name, arguments, .. } => (name.to_string(), arguments),
            _ => (String::new(), &[]),
        }
    }

    /// Its first argument, if it has one of these names.
    pub fn inside(&self, names: &[&str]) -> Option<&Self> {
        let (name, arguments) = self.parts();
        arguments.first().filter(|_| names.contains(&name.as_str()))
    }

    /// What an item of it is, if it is a list, a set or a map.
    pub fn item(&self) -> Option<Self> {
        match self.parts() {
            (name, [item]) if name == "Vec" => (item.parts().0 != "u8").then(|| item.clone()),
            (name, [item, ..]) if name == "BTreeSet" || name == "HashSet" => Some(item.clone()),
            (name, [key, value, ..]) if name == "BTreeMap" || name == "HashMap" => {
                Some(Self::Tuple(vec![key.clone(), value.clone()]))
            }
            _ => None,
        }
    }
}

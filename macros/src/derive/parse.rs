use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Attribute, Data, DeriveInput, Error, Fields, Generics, Ident, Member, Type, Visibility};

use super::Role;
use super::getter::spelling;

pub struct Item {
    pub name: Ident,
    pub visibility: Visibility,
    pub generics: Generics,
    pub key: Option<Type>,
    /// Its name is taken among the macros.
    pub no_macro: bool,
    pub body: Body,
}

pub enum Body {
    Struct(Record),
    Enum(Vec<(Ident, Record)>),
}

/// The fields of a struct or of a variant.
#[derive(Default)]
pub struct Record {
    pub is_tuple: bool,
    pub stored: Vec<Field>,
    pub transient: Vec<Member>,
    /// Also among the transient fields.
    pub events: Option<Member>,
    /// An index into `stored`.
    pub id: Option<usize>,
}

pub struct Field {
    pub name: Member,
    pub ty: Type,
    pub docs: Vec<Attribute>,
    pub getter: Getter,
    /// An entity in it is meant to be a plain value.
    pub as_value: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Getter {
    #[default]
    ByType,
    ByValue,
    None,
}

#[derive(Default)]
struct TypeOptions {
    key: Option<Type>,
    no_macro: bool,
}

#[derive(Default)]
struct FieldOptions {
    id: bool,
    transient: bool,
    events: bool,
    as_value: bool,
    getter: Getter,
}

impl Field {
    /// `None` in a tuple.
    pub fn label(&self) -> Option<String> {
        if let Member::Named(name) = &self.name { Some(name.unraw().to_string()) } else { None }
    }
}

/// Fails only when there is no type to describe. Lesser mistakes come back beside the item.
pub fn parse(input: DeriveInput, role: Role) -> syn::Result<(Item, Vec<Error>)> {
    let DeriveInput { attrs, vis: visibility, ident: name, generics, data } = input;
    let mut errors = Vec::new();
    let TypeOptions { key, no_macro } = parse_type_options(&attrs, role).unwrap_or_else(|error| {
        errors.push(error);
        TypeOptions::default()
    });
    let mut record = |fields| parse_record(fields, &name, role, &mut errors);
    let body = match (data, role) {
        (Data::Struct(data), _) if role == Role::ValueObject || matches!(data.fields, Fields::Named(_)) => {
            Body::Struct(record(data.fields))
        }
        (Data::Enum(data), Role::ValueObject) => {
            Body::Enum(data.variants.into_iter().map(|it| (it.ident, record(it.fields))).collect())
        }
        (_, Role::ValueObject) => {
            return Err(Error::new(name.span(), "a value object is a struct or an enum"));
        }
        _ => {
            let message = "this derive needs a struct with named fields; keep an enum in a field and map it with `match`";
            return Err(Error::new(name.span(), message));
        }
    };
    if role != Role::ValueObject && !generics.params.is_empty() {
        return Err(Error::new_spanned(generics, "an entity cannot be generic: its table has one shape"));
    }
    if let Some(lifetime) = generics.lifetimes().next() {
        return Err(Error::new_spanned(
            lifetime,
            "a value object cannot borrow: a load makes it from nothing",
        ));
    }
    Ok((Item { name, visibility, generics, key, no_macro, body }, errors))
}

fn parse_record(fields: Fields, owner: &Ident, role: Role, errors: &mut Vec<Error>) -> Record {
    let mut record = Record { is_tuple: matches!(fields, Fields::Unnamed(_)), ..Record::default() };
    for (index, field) in fields.into_iter().enumerate() {
        let span = field.ident.as_ref().map_or_else(|| field.ty.span(), Ident::span);
        let name = field.ident.clone().map_or_else(|| Member::from(index), Member::Named);
        let options = parse_field_options(&field.attrs).unwrap_or_else(|error| {
            errors.push(error);
            FieldOptions::default()
        });
        if let (Member::Named(name), Visibility::Public(_)) = (&name, &field.vis)
            && role != Role::ValueObject
        {
            let message =
                format!("`{name}` must be private, so that it changes only through `{owner}`'s methods");
            errors.push(Error::new_spanned(&field.vis, message));
        }
        let holds_events =
            options.events || matches!(spelling(&field.ty), Some((ty, None)) if ty == "Events");
        if holds_events && (role == Role::ValueObject || record.events.replace(name.clone()).is_some()) {
            errors.push(Error::new(span, "only an entity records events, and in one field"));
        }
        if options.transient || holds_events {
            record.transient.push(name);
            continue;
        }
        if record.is_tuple && !record.transient.is_empty() {
            errors.push(Error::new(
                span,
                "a mapping counts these fields from 0, so put the transient ones last",
            ));
            record.transient.push(name);
            continue;
        }
        if options.id && record.id.replace(record.stored.len()).is_some() {
            errors.push(Error::new(span, "only one field can be the id; use a tuple for a composite key"));
        }
        let docs = field.attrs.into_iter().filter(|attribute| attribute.path().is_ident("doc")).collect();
        let FieldOptions { getter, as_value, .. } = options;
        record.stored.push(Field { name, ty: field.ty, docs, getter, as_value });
    }

    let is_id = |field: &Field| matches!(&field.name, Member::Named(name) if name == "id");
    record.id = record.id.or_else(|| record.stored.iter().position(is_id));
    if role != Role::ValueObject && record.id.is_none() {
        let message = format!(
            "`{owner}` needs a field `id: Id<{owner}>`, or `#[holdfast(id)]` on the one that is its id"
        );
        errors.push(Error::new(owner.span(), message));
    }
    record
}

fn ours(attributes: &[Attribute]) -> impl Iterator<Item = &Attribute> {
    attributes.iter().filter(|attribute| attribute.path().is_ident("holdfast"))
}

fn parse_type_options(attributes: &[Attribute], role: Role) -> syn::Result<TypeOptions> {
    let mut options = TypeOptions::default();
    for attribute in ours(attributes) {
        attribute.parse_nested_meta(|option| {
            if option.path.is_ident("no_macro") {
                options.no_macro = true;
                return Ok(());
            }
            if role == Role::ValueObject {
                return Err(option.error("a value object takes no option but `no_macro`"));
            }
            if !option.path.is_ident("key") {
                return Err(option.error(
                    "unknown option; expected `key = Type` or `no_macro` (rules need none: implementing their trait is enough)",
                ));
            }
            options.key = Some(option.value()?.parse()?);
            Ok(())
        })?;
    }
    Ok(options)
}

fn parse_field_options(attributes: &[Attribute]) -> syn::Result<FieldOptions> {
    let mut options = FieldOptions::default();
    for attribute in ours(attributes) {
        attribute.parse_nested_meta(|option| {
            match option.path.get_ident().map(Ident::to_string).as_deref() {
                Some("id") => options.id = true,
                Some("transient") => options.transient = true,
                Some("events") => options.events = true,
                Some("as_value") => options.as_value = true,
                Some("copy") => options.getter = Getter::ByValue,
                Some("no_getter") => options.getter = Getter::None,
                _ => {
                    return Err(option.error(
                        "unknown option; expected `id`, `transient`, `events`, `as_value`, `copy` or `no_getter`",
                    ));
                }
            }
            Ok(())
        })?;
    }
    Ok(options)
}

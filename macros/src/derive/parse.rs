use syn::{Attribute, Data, DeriveInput, Error, Fields, Ident, Type, Visibility};

use super::Role;
use super::getter::spelling;

pub struct Item {
    pub name: Ident,
    pub visibility: Visibility,
    pub key: Option<Type>,
    pub stored: Vec<Field>,
    pub transient: Vec<Ident>,
    /// Also among the transient fields.
    pub events: Option<Ident>,
    /// An index into `stored`.
    pub id: Option<usize>,
}

pub struct Field {
    pub name: Ident,
    pub ty: Type,
    pub docs: Vec<Attribute>,
    pub getter: Getter,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Getter {
    #[default]
    ByType,
    ByValue,
    None,
}

#[derive(Default)]
struct FieldOptions {
    id: bool,
    transient: bool,
    events: bool,
    getter: Getter,
}

/// Fails only when there is no struct to describe. Lesser mistakes come back beside the item.
pub fn parse(input: DeriveInput, role: Role) -> syn::Result<(Item, Vec<Error>)> {
    let Data::Struct(syn::DataStruct { fields: Fields::Named(fields), .. }) = input.data else {
        let message =
            "this derive needs a struct with named fields; keep an enum in a field and map it with `match`";
        return Err(Error::new(input.ident.span(), message));
    };
    if !input.generics.params.is_empty() {
        return Err(Error::new_spanned(
            input.generics,
            "a stored type cannot be generic: its table has one shape",
        ));
    }
    let mut errors = Vec::new();
    let key = parse_key(&input.attrs, role).unwrap_or_else(|error| {
        errors.push(error);
        None
    });
    let mut item = Item {
        name: input.ident,
        visibility: input.vis,
        key,
        stored: Vec::new(),
        transient: Vec::new(),
        events: None,
        id: None,
    };

    for field in fields.named {
        let Some(name) = field.ident else { continue };
        let options = parse_field_options(&field.attrs).unwrap_or_else(|error| {
            errors.push(error);
            FieldOptions::default()
        });
        if role != Role::ValueObject && matches!(field.vis, Visibility::Public(_)) {
            let message = format!(
                "`{name}` must be private, so that it changes only through `{}`'s methods",
                item.name
            );
            errors.push(Error::new_spanned(&field.vis, message));
        }
        let holds_events =
            options.events || matches!(spelling(&field.ty), Some((ty, None)) if ty == "Events");
        if holds_events && (role == Role::ValueObject || item.events.replace(name.clone()).is_some()) {
            errors.push(Error::new(name.span(), "only an entity records events, and in one field"));
        }
        if options.transient || holds_events {
            item.transient.push(name);
            continue;
        }
        if options.id && item.id.replace(item.stored.len()).is_some() {
            errors.push(Error::new(
                name.span(),
                "only one field can be the id; use a tuple for a composite key",
            ));
        }
        let docs = field.attrs.into_iter().filter(|attribute| attribute.path().is_ident("doc")).collect();
        item.stored.push(Field { name, ty: field.ty, docs, getter: options.getter });
    }

    item.id = item.id.or_else(|| item.stored.iter().position(|field| field.name == "id"));
    if role != Role::ValueObject && item.id.is_none() {
        let name = &item.name;
        let message = format!(
            "`{name}` needs a field `id: Id<{name}>`, or `#[holdfast(id)]` on the one that is its id"
        );
        errors.push(Error::new(name.span(), message));
    }
    Ok((item, errors))
}

fn ours(attributes: &[Attribute]) -> impl Iterator<Item = &Attribute> {
    attributes.iter().filter(|attribute| attribute.path().is_ident("holdfast"))
}

fn parse_key(attributes: &[Attribute], role: Role) -> syn::Result<Option<Type>> {
    let mut key = None;
    for attribute in ours(attributes) {
        attribute.parse_nested_meta(|option| {
            if role == Role::ValueObject {
                return Err(option.error("a value object takes no options"));
            }
            if !option.path.is_ident("key") {
                return Err(option.error(
                    "unknown option; the only one here is `key = Type` (rules need none: implementing their trait is enough)",
                ));
            }
            key = Some(option.value()?.parse()?);
            Ok(())
        })?;
    }
    Ok(key)
}

fn parse_field_options(attributes: &[Attribute]) -> syn::Result<FieldOptions> {
    let mut options = FieldOptions::default();
    for attribute in ours(attributes) {
        attribute.parse_nested_meta(|option| {
            match option.path.get_ident().map(Ident::to_string).as_deref() {
                Some("id") => options.id = true,
                Some("transient") => options.transient = true,
                Some("events") => options.events = true,
                Some("copy") => options.getter = Getter::ByValue,
                Some("no_getter") => options.getter = Getter::None,
                _ => {
                    return Err(option.error(
                        "unknown option; expected `id`, `transient`, `events`, `copy` or `no_getter`",
                    ));
                }
            }
            Ok(())
        })?;
    }
    Ok(options)
}

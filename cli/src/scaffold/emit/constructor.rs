//! Writes an entity's `new`, which takes what a row cannot do without.

use super::layout::{block, call, literal, signature};
use super::types::{Types, in_model, is_too_complex};
use crate::scaffold::design::{Content, Entity, Shape, Source};

/// Clippy's limit, and the names that it takes for placeholders.
const MOST_ARGUMENTS: usize = 7;
const DISALLOWED: [&str; 3] = ["foo", "baz", "quux"];

pub fn of(types: &mut Types, entity: &Entity) -> String {
    let mut parameters = Vec::new();
    let mut values = vec![format!("id: {}", id(types, entity, &mut parameters))];
    for field in &entity.fields {
        let start = match field.content {
            Content::Columns { source: Source::Argument, .. } => {
                parameters.push((field.name.clone(), types.of_content(&field.content)));
                values.push(field.name.clone());
                continue;
            }
            Content::Columns { is_optional: true, .. } => "None".into(),
            Content::Columns { .. } => "Default::default()".into(),
            Content::Children(_) => format!("{}::new()", types.holdfast("Children")),
            Content::Child(_) => format!("{}::none()", types.holdfast("Child")),
            Content::Set { .. } => format!("{}::new()", types.set()),
        };
        values.push(format!("{}: {start}", field.name));
    }
    let lints = [
        (parameters.is_empty(), "new_without_default"),
        (parameters.len() > MOST_ARGUMENTS, "too_many_arguments"),
        (parameters.iter().any(|(_, ty)| is_too_complex(ty)), "type_complexity"),
        (parameters.iter().any(|(name, _)| DISALLOWED.contains(&name.as_str())), "disallowed_names"),
    ];
    let allowed =
        lints.iter().filter(|(applies, _)| *applies).map(|(_, lint)| format!("#[allow(clippy::{lint})]\n"));
    let parameters = Vec::from_iter(parameters.iter().map(|(name, ty)| format!("{name}: {ty}")));
    String::from_iter(allowed)
        + &block(&signature("pub fn new", &parameters, " -> Self"), &literal("Self", &values))
}

fn id(types: &mut Types, entity: &Entity, parameters: &mut Vec<(String, String)>) -> String {
    let id = types.holdfast("Id");
    if let [(_, Shape::Fresh(..))] = entity.parts[..] {
        return format!("{id}::new()");
    }
    let part = |(name, shape): &(String, Shape)| {
        if let Shape::Fresh(_, ty) = shape {
            let (generated, ty) = (types.holdfast("Generated"), in_model(*ty));
            return match types.holdfast("NewKey").as_str() {
                "NewKey" => format!("{generated}::<{ty}>::new_key()"),
                path => format!("<{generated}<{ty}> as {path}>::new_key()"),
            };
        }
        parameters.push((name.clone(), types.of_shape(shape)));
        name.clone()
    };
    call(&format!("{id}::from_key"), &Vec::from_iter(entity.parts.iter().map(part)))
}

//! Writes `domain`: a file for each aggregate, one for the enums, and one for what ids only refer to.

use holdfast_infrastructure::survey::{Holding, RustType};

use super::layout::{allowance_for_variants, block, comment, field, import, order};
use super::types::{Types, is_too_complex};
use super::{File, constructor};
use crate::scaffold::design::{Content, Design, Entity, Enum, Shape};
use crate::scaffold::proposal::Role;
use crate::scaffold::text::{prose, quoted};

/// A derive warns of an id with more types than this in its key, unless it is told not to look for rules there.
const MOST_FOLLOWED: usize = 11;

struct Module {
    name: String,
    types: Vec<String>,
    blocks: Vec<String>,
}

pub fn files(design: &Design) -> Vec<File> {
    let aggregates = design.proposal.roots().map(|root| aggregate(design, root));
    let mut modules = Vec::from_iter(aggregates.chain([enums(design), references(design)]));
    modules.retain(|module| !module.types.is_empty());
    modules.sort_by_key(|module| module.name.clone());
    let declarations = modules.iter().map(|module| format!("mod {};\n", module.name)).collect();
    modules.sort_by_key(|module| order(&module.name));
    let exports =
        modules.iter().map(|module| import(&format!("pub use {}", module.name), &module.types)).collect();
    let about =
        "//! The aggregates. Their fields are private, so each change is a method of the root.\n".into();
    let top = File::new(&["domain", "mod"], [about, declarations, exports]);
    let files = modules.into_iter().map(|module| File::new(&["domain", &module.name], module.blocks));
    [top].into_iter().chain(files).collect()
}

fn aggregate(design: &Design, root: usize) -> Module {
    let tables = design.proposal.tree(root).into_iter();
    let entities = Vec::from_iter(tables.filter_map(|table| design.entities.get_key_value(&table)));
    let own = Vec::from_iter(entities.iter().map(|(table, _)| design.names.tables[**table].ty.clone()));
    let blocks = Types::file(design, &own, |types| {
        let items = |((table, entity), name): (&(&usize, &Entity), _)| {
            [
                declaration(types, **table, entity),
                block(&format!("impl {name}"), &constructor::of(types, entity)),
            ]
        };
        entities.iter().zip(&own).flat_map(items).collect()
    });
    Module { name: design.names.tables[root].module.clone(), types: own, blocks }
}

fn declaration(types: &mut Types, table: usize, entity: &Entity) -> String {
    let design = types.design;
    let derive = types.holdfast(if matches!(design.proposal.role(table), Role::Root) {
        "Aggregate"
    } else {
        "Entity"
    });
    let mut code = documentation(&[prose(&design.schema.tables[table].comment)]);
    code += &format!("#[derive(Clone, Debug, PartialEq, {derive})]\n");
    if !matches!(entity.key(), Shape::Fresh(_, RustType::Uuid)) {
        code += &format!("#[holdfast(key = {})]\n", types.of_shape(&entity.key()));
    }
    let mut body = documentation(&entity.notes) + quieting(&Shape::Id(table, Box::new(entity.key())));
    body += &field("id", &types.id_of(table));
    for own in &entity.fields {
        body += &documentation(&own.notes);
        body += match &own.content {
            Content::Columns { shape: Shape::Enum(..), .. } => "#[holdfast(copy)]\n",
            content => content.shape().map(quieting).unwrap_or_default(),
        };
        let ty = types.of_content(&own.content);
        if is_too_complex(&ty) {
            body += "#[allow(clippy::type_complexity)]\n";
        }
        body += &field(&own.name, &ty);
    }
    code + &block(&format!("pub struct {}", design.names.tables[table].ty), &body)
}

/// The attribute that keeps a derive from warning of a field of this shape, if it would.
fn quieting(shape: &Shape) -> &'static str {
    let types = |part: &&Shape| match part {
        Shape::Fresh(..) | Shape::Value(_, Holding { ty: RustType::Bytes, .. }) => 2,
        _ => 1,
    };
    if shape.all().iter().map(types).sum::<usize>() > MOST_FOLLOWED { "#[holdfast(as_value)]\n" } else { "" }
}

fn documentation(notes: &[String]) -> String {
    notes.iter().map(|note| comment("///", note)).collect()
}

fn enums(design: &Design) -> Module {
    let declaration = |Enum { name, variants, .. }: &Enum| {
        let variant = |(variant, label): &(String, String)| {
            let is_evident = label.replace(['_', '-', ' '], "").eq_ignore_ascii_case(variant);
            let about = if is_evident { String::new() } else { comment("///", &quoted(label)) };
            format!("{about}{variant},\n")
        };
        format!(
            "#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]\n{}{}",
            allowance_for_variants(
                name,
                &Vec::from_iter(variants.iter().map(|(variant, _)| variant.as_str()))
            ),
            block(&format!("pub enum {name}"), &String::from_iter(variants.iter().map(variant))),
        )
    };
    let types = design.enums.iter().map(|it| it.name.clone()).collect();
    Module { name: "enums".into(), types, blocks: design.enums.iter().map(declaration).collect() }
}

fn references(design: &Design) -> Module {
    let own = Vec::from_iter(design.references().map(|(table, _)| design.names.tables[table].ty.clone()));
    let blocks = Types::file(design, &own, |types| {
        let items = |((table, key), name): ((usize, Shape), _)| {
            let about = format!("A row of {}, which is only referred to.", design.schema.name(table));
            let key = format!("type Key = {};", types.of_shape(&key));
            [
                format!("{}pub enum {name} {{}}\n", comment("///", &about)),
                block(&format!("impl holdfast::Identified for {name}"), &key),
            ]
        };
        design.references().zip(&own).flat_map(items).collect()
    });
    Module { name: "references".into(), types: own, blocks }
}

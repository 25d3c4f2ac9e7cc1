//! Writes the `mapping!` of each aggregate.

use holdfast_infrastructure::survey::ForeignKey;

use super::File;
use super::layout::{block, fits, import, one_a_line};
use crate::scaffold::design::{Content, Design, Entity, Field, Shape, Source};
use crate::scaffold::proposal::{Role, members};
use crate::scaffold::schema::{are_same, without};

/// Room that a `match` on one line leaves for what stands around it.
const DEPTH_OF_MATCH: usize = 7;

pub fn file(design: &Design) -> File {
    let names = |table: usize| &design.names.tables[table];
    let shapes = design.entities.values().flat_map(|entity| {
        let of_fields = entity.fields.iter().filter_map(|field| field.content.shape());
        of_fields.chain(entity.parts.iter().map(|(_, shape)| shape))
    });
    let enums = shapes.flat_map(Shape::all).filter_map(|shape| match shape {
        Shape::Enum(_, index) => Some(&design.enums[*index].name),
        _ => None,
    });
    let types = design.entities.keys().map(|&table| &names(table).ty).chain(enums);
    let models = design.proposal.tables(Role::is_mapped).map(|table| &names(table).module);
    let imports = import("use super::domain", types) + &import("use super::models", models);
    let mapping = |(&root, name): (&usize, &String)| {
        let tables = design.proposal.tree(root).into_iter();
        let entities = tables.filter_map(|table| Some(entity(design, table, design.entities.get(&table)?)));
        block("mapping!", &format!("pub struct {name};\n{}", String::from_iter(entities)))
    };
    let head = ["//! How each aggregate is stored.\n".into(), "use holdfast::mapping;\n".into(), imports];
    File::new(&["mappings"], head.into_iter().chain(design.mappings.iter().map(mapping)))
}

fn entity(design: &Design, table: usize, entity: &Entity) -> String {
    let names = &design.names.tables[table];
    let id = match entity.key() {
        key @ (Shape::Tuple(_) | Shape::Enum(..)) => shape(design, table, &key),
        key => shape(design, table, &Shape::Id(table, Box::new(key))),
    };
    let fields = entity.fields.iter().map(|field| (field.name.as_str(), storage(design, table, field)));
    let entry = |(name, storage): (&str, String)| {
        if name == storage { storage } else { format!("{name}: {storage}") }
    };
    let version = entity.version.map(|column| format!("version({})", names.fields[column]));
    let entries = Vec::from_iter([("id", id)].into_iter().chain(fields).map(entry).chain(version));
    braced(1, &format!("{} => {}::Model", names.ty, names.module), &entries) + "\n"
}

fn braced(depth: usize, head: &str, entries: &[String]) -> String {
    let line = format!("{head} {{ {} }}", entries.join(", "));
    if fits(depth, &line) { line } else { block(head, &one_a_line(entries)).trim_end().into() }
}

fn storage(design: &Design, table: usize, field: &Field) -> String {
    match &field.content {
        Content::Columns { shape: own, is_optional, source } => {
            let mut storage = shape(design, table, own);
            if *is_optional && own.scalar().is_none() {
                storage = format!("optional({storage})");
            }
            match source {
                Source::Default => format!("defaulted({storage})"),
                Source::Database => format!("read_only({storage})"),
                Source::Argument | Source::Nowhere => storage,
            }
        }
        Content::Children(owned) | Content::Child(owned) => {
            format!("children({}{})", design.names.tables[*owned].ty, link(design, *owned))
        }
        Content::Set { table: owned, item } => {
            let (names, members) =
                (&design.names.tables[*owned], members(design.schema, *owned).unwrap_or_default());
            let surrogate = without(&design.schema.keys[*owned], &members);
            let ignored =
                String::from_iter(surrogate.iter().map(|&it| format!(", ignore({})", names.fields[it])));
            format!(
                "rows({}::Model{} => {}{ignored})",
                names.module,
                link(design, *owned),
                shape(design, *owned, item)
            )
        }
    }
}

/// With a space in front.
fn link(design: &Design, table: usize) -> String {
    let Some(ForeignKey { columns, table: parent, targets, .. }) = design.proposal.role(table).link() else {
        return String::new();
    };
    // `by` follows the order of the parent's key.
    let mut pairs = Vec::from_iter(targets.iter().zip(columns));
    pairs.sort();
    let (to, by): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
    let list = |table: usize, columns: Vec<&usize>| {
        tuple(columns.into_iter().map(|&column| design.names.tables[table].fields[column].clone()).collect())
    };
    let is_to_key = are_same(targets, &design.schema.keys[*parent]);
    let to = if is_to_key { String::new() } else { format!(" to {}", list(*parent, to)) };
    format!(" by {}{to}", list(table, by))
}

fn tuple(parts: Vec<String>) -> String {
    if parts.len() == 1 { parts.concat() } else { format!("({})", parts.join(", ")) }
}

fn shape(design: &Design, table: usize, own: &Shape) -> String {
    let field = |column: usize| design.names.tables[table].fields[column].clone();
    match own {
        Shape::Value(column, _) | Shape::Fresh(column, _) => field(*column),
        Shape::Id(_, key) => key.scalar().map_or_else(|| format!("id({})", shape(design, table, key)), field),
        Shape::Tuple(parts) => tuple(parts.iter().map(|part| shape(design, table, part)).collect()),
        Shape::Enum(column, index) => {
            let ty = &design.enums[*index];
            let arms = ty.variants.iter().map(|(variant, label)| {
                let tag = if variant == label { String::new() } else { format!(" = {label:?}") };
                format!("{}::{variant}{tag}", ty.name)
            });
            braced(DEPTH_OF_MATCH, &format!("match {}", field(*column)), &Vec::from_iter(arms))
        }
    }
}

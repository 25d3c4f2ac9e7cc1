//! Writes a sea-orm model for each table.

use heck::ToUpperCamelCase;
use holdfast_infrastructure::survey::{Column, Holding, RustType};

use super::layout::{block, field, sea_orm};
use super::types::in_model;
use super::{File, relations};
use crate::scaffold::design::Design;
use crate::scaffold::names::TableNames;
use crate::scaffold::proposal::Role;

/// How sea-orm makes a column's name of its field's.
#[derive(Clone, Copy)]
enum Case {
    Snake,
    Pascal,
    Camel,
}

impl Case {
    fn apply(self, names: &TableNames, column: usize) -> String {
        let pascal = names.variant(column).to_upper_camel_case();
        match self {
            Self::Snake => names.fields[column].trim_start_matches("r#").to_owned(),
            Self::Pascal => pascal,
            Self::Camel => pascal[..1].to_lowercase() + &pascal[1..],
        }
    }

    fn attribute(self) -> Option<String> {
        match self {
            Self::Snake => None,
            Self::Pascal => Some("rename_all = \"PascalCase\"".into()),
            Self::Camel => Some("rename_all = \"camelCase\"".into()),
        }
    }
}

pub fn files(design: &Design) -> Vec<File> {
    let module = |table: usize| design.names.tables[table].module.as_str();
    let mut tables = Vec::from_iter(design.proposal.tables(Role::is_mapped));
    tables.sort_by_key(|&table| module(table));
    let about = "//! The tables as sea-orm models, for the mappings and for queries of your own.\n".into();
    let declarations = tables.iter().map(|&table| format!("pub mod {};\n", module(table))).collect();
    let file = |&table: &usize| {
        let head = ["use holdfast::sea_orm::{self, entity::prelude::*};\n".into(), model(design, table)];
        let end = ["impl ActiveModelBehavior for ActiveModel {}\n".into()];
        File::new(&["models", module(table)], head.into_iter().chain(relations::of(design, table)).chain(end))
    };
    [File::new(&["models", "mod"], [about, declarations])]
        .into_iter()
        .chain(tables.iter().map(file))
        .collect()
}

fn model(design: &Design, index: usize) -> String {
    let (table, names) = (&design.schema.tables[index], &design.names.tables[index]);
    let is_named = |case: Case, column: usize| table.columns[column].name == case.apply(names, column);
    let misses = |case: &Case| (0..table.columns.len()).filter(|&column| !is_named(*case, column)).count();
    let case = [Case::Snake, Case::Pascal, Case::Camel].into_iter().min_by_key(misses).unwrap_or(Case::Snake);

    let mut body = String::new();
    for (place, column) in table.columns.iter().enumerate() {
        let holding = design.schema.holding(index, place);
        let mut arguments = key_arguments(design, index, place);
        arguments.extend((!is_named(case, place)).then(|| format!("column_name = {:?}", column.name)));
        arguments.extend(column_type(column, holding).map(|ty| format!("column_type = \"{ty}\"")));
        if let Some(cast) = &holding.cast {
            arguments.push(format!("select_as = {:?}", cast.select_as));
            arguments.extend(cast.save_as.as_ref().map(|ty| format!("save_as = {ty:?}")));
        }
        let mut ty = in_model(holding.ty).to_owned();
        for (applies, outer) in
            [(holding.is_array, "Vec"), (design.schema.is_optional(index, place), "Option")]
        {
            if applies {
                ty = format!("{outer}<{ty}>");
            }
        }
        body += &(sea_orm(1, &arguments) + &field(&format!("pub {}", names.fields[place]), &ty));
    }
    let schema = table.schema.iter().map(|schema| format!("schema_name = {schema:?}"));
    let arguments =
        Vec::from_iter(schema.chain([format!("table_name = {:?}", table.name)]).chain(case.attribute()));
    format!(
        "#[derive(Clone, Debug, PartialEq, DeriveEntityModel)]\n{}{}",
        sea_orm(0, &arguments),
        block("pub struct Model", &body)
    )
}

fn key_arguments(design: &Design, index: usize, column: usize) -> Vec<String> {
    let (table, key) = (&design.schema.tables[index], &design.schema.keys[index]);
    if !key.contains(&column) {
        return Vec::from_iter(table.uniques.contains(&vec![column]).then(|| "unique".into()));
    }
    let counts = table.columns[column].filling.counts();
    let manual = (key.len() == 1 && !counts).then(|| "auto_increment = false".into());
    ["primary_key".into()].into_iter().chain(manual).collect()
}

/// Where the field's type alone would have sea-orm create another column.
fn column_type(column: &Column, holding: &Holding) -> Option<String> {
    if holding.is_array || holding.cast.is_some() {
        return None;
    }
    match (holding.ty, column.length, column.digits) {
        (RustType::Text, Some(length), _) if u32::try_from(length).is_ok() => {
            Some(format!("String(StringLen::N({length}))"))
        }
        (RustType::Text, None, _) if column.declared.ends_with("text") => Some("Text".into()),
        (RustType::Decimal, _, Some((precision @ 1..=1000, scale))) if (0..=precision).contains(&scale) => {
            Some(format!("Decimal(Some(({precision}, {scale})))"))
        }
        (RustType::Json, ..) if column.declared == "jsonb" => Some("JsonBinary".into()),
        _ => None,
    }
}

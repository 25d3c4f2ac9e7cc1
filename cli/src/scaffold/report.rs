//! What the command prints.

use std::path::Path;

use holdfast_infrastructure::sea_orm::DbBackend;
use holdfast_infrastructure::survey::RustType;
use holdfast_migrations::with_causes;

use super::design::Design;
use super::proposal::{Place, Role};
use super::text::{printable, quoted};

/// A name that is longer than this pushes only its own line aside.
const WIDEST_NAME: usize = 40;

/// Each aggregate as a tree, and then the tables that are left out.
pub fn proposal(Design { schema, proposal, entities, .. }: &Design) -> String {
    let mapped = proposal.roots().flat_map(|root| proposal.tree(root));
    let tables = mapped.chain(proposal.tables(|role| matches!(role, Role::Unmappable | Role::Skipped)));
    let indented =
        |table| "  ".repeat(proposal.lineage(table).count() - 1) + &printable(&schema.tables[table].name);
    let rows = Vec::from_iter(tables.map(|table| (table, indented(table))));
    let widths = rows.iter().map(|(_, name)| name.chars().count());
    let width = widths.filter(|width| *width <= WIDEST_NAME).max().unwrap_or_default();
    let line = |(table, name): (usize, String)| {
        let Place { role, reason } = &proposal.places[table];
        let role = match role {
            Role::Root => "root",
            Role::Child(_) => "child",
            Role::Set(_) => "set",
            Role::Unmappable | Role::Skipped | Role::Unwanted => "left out",
        };
        let version = entities.get(&table).and_then(|entity| entity.version).map(|column| {
            format!("; each save moves its {}", quoted(&schema.tables[table].columns[column].name))
        });
        format!("{name:width$}  {role:8}  {reason}{}\n", version.unwrap_or_default())
    };
    rows.into_iter().map(line).collect()
}

pub fn warnings(design: &Design) -> Vec<String> {
    let Design { schema, proposal, .. } = design;
    let mut warnings = omissions(design);
    for index in proposal.tables(Role::is_mapped) {
        let (table, name) = (&schema.tables[index], schema.name(index));
        for (place, column) in table.columns.iter().enumerate().filter(|(_, it)| it.has_stray_values) {
            let form = match schema.holding(index, place).ty {
                RustType::Text => "text",
                RustType::Bytes => "bytes",
                RustType::DateTime => "a timestamp",
                _ => "a number",
            };
            let (column, declared) = (quoted(&column.name), quoted(&column.declared));
            warnings.push(format!(
                "{column} of {name} holds values that the usual type for {declared} cannot, so it is mapped as {form}"
            ));
        }
        if let Some(link) = proposal.role(index).link() {
            let parent = schema.name(link.table);
            if link.has_orphans {
                warnings
                    .push(format!("some rows of {name} refer to no row of {parent}, and will not be loaded"));
            }
            if link.columns.iter().any(|&column| schema.is_optional(index, column)) {
                warnings
                    .push(format!("a row of {name} whose reference to {parent} is NULL will not be loaded"));
            }
        }
    }
    warnings
}

/// A sentence for each table that cannot be mapped.
pub fn omissions(Design { schema, proposal, .. }: &Design) -> Vec<String> {
    let sentence = |table| format!("{} is left out: {}", schema.name(table), proposal.places[table].reason);
    proposal.tables(|role| matches!(role, Role::Unmappable)).map(sentence).collect()
}

pub fn next_steps(folder: &Path, files: usize, backend: DbBackend) -> String {
    let feature = match backend {
        DbBackend::Postgres => "postgres",
        DbBackend::MySql => "mysql",
        _ => "sqlite",
    };
    format!(
        "\nWrote {files} files to {}. Declare that module, and pass a store's builder to its `register`.\n\
         Add this to Cargo.toml, with the path of your clone:\n\n\
         [dependencies]\nholdfast = {{ path = \"../holdfast\", features = [\"{feature}\"] }}\n",
        folder.display()
    )
}

/// The error and its causes on one line, each once.
pub fn explain(error: &anyhow::Error) -> String {
    printable(&with_causes(error))
}

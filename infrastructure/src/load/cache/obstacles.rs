//! The ways in which an aggregate's children could change while its version does not. A type that has one is not cached.

use std::sync::Arc;

use holdfast_application::{Error, Fault, Result};

use crate::catalog::{Column, Reaction, Reference, Schema, Table};
use crate::mapping::{Access, AggregateLayout, FirstVersion};
use crate::value::Cell;

/// Those that the mappings show.
pub(crate) fn in_layouts(layout: &AggregateLayout, all: &[Arc<AggregateLayout>]) -> Result<()> {
    let root = &layout.tables[0];
    if root.version.is_none() || root.first_version != FirstVersion::Random {
        let cause =
            "a version must tell it from an aggregate that had its id before; map `version(.. from random)`";
        return Err(refusal(layout, cause));
    }
    for (index, table) in layout.tables.iter().enumerate().skip(1) {
        if let Some(joined) = table.columns.iter().find(|column| !column.through.is_empty()) {
            let cause =
                format!("its children in `{}` join `{}` from another table", table.name(), joined.name);
            return Err(refusal(layout, &cause));
        }
        for other in all {
            if (0..other.tables.len()).any(|theirs| may_share_rows((layout, index), (other, theirs))) {
                let cause = format!(
                    "a save of another {} could change its rows in `{}`",
                    other.root.name,
                    table.name()
                );
                return Err(refusal(layout, &cause));
            }
        }
    }
    Ok(())
}

/// Those that the live tables show.
pub(crate) fn in_tables(schema: &Schema, all: &[Arc<AggregateLayout>]) -> Result<()> {
    let hidden = |table: &Table| {
        let is_hidden = table.facts.has_policies || (table.facts.is_view && table.index > 0);
        is_hidden.then(|| format!("`{}` has row security or is a view", table.name()))
    };
    let changed = |table: &Table| {
        let is_filled =
            |column: &&Column| column.access == Access::ReadOnly && column.facts.computed.is_none();
        let filled = table.columns.iter().find(is_filled).map(|column| {
            format!(
                "others write `{}` of `{}`; map it as `defaulted` if only its default does",
                column.name,
                table.name()
            )
        });
        let cascade = table.references.iter().find(|key| cascades(schema, table, key, all)).map(|key| {
            format!("a change in `{}` cascades to its children in `{}`", key.facts.to.name, table.name())
        });
        filled.or(cascade)
    };
    let cause = schema.tables.iter().find_map(hidden).or_else(|| schema.tables[1..].iter().find_map(changed));
    cause.map_or(Ok(()), |cause| Err(refusal(&schema.layout, &cause)))
}

/// Whether a write to a row of another aggregate can reach this table by the key. No save changes an id.
fn cascades(schema: &Schema, table: &Table, key: &Reference, all: &[Arc<AggregateLayout>]) -> bool {
    let inherited =
        Vec::from_iter(schema.layout.links_to(table.index).flat_map(|(_, link)| link.columns.filled()));
    let is_inherited = key.columns.len() == key.facts.columns.len()
        && key.columns.iter().all(|(it, _)| inherited.contains(it));
    // What it leads to is then one of its own ancestors, or takes the root along.
    let takes_root =
        |root: &Reference| root.facts.to == key.facts.to && root.facts.on_delete == Reaction::Cascade;
    let leads_up = is_inherited
        && (schema.tables.iter().any(|own| own.facts.id == key.facts.to)
            || schema.root().references.iter().any(takes_root));
    let mut targets = all
        .iter()
        .flat_map(|layout| &layout.tables)
        .filter(|it| it.name().eq_ignore_ascii_case(&key.facts.to.name));
    let is_changed = targets.any(|target| {
        let mut referred = key.facts.columns.iter().filter_map(|(_, to)| target.written(to));
        referred.any(|column| !target.id_columns.contains(&column))
    });
    !key.is_link && !leads_up && (key.facts.on_delete.acts() || (key.facts.on_update.acts() && is_changed))
}

/// Each is a layout with one of its tables.
fn may_share_rows(
    (ours, own): (&AggregateLayout, usize),
    (theirs, other): (&AggregateLayout, usize),
) -> bool {
    let is_itself = std::ptr::eq(ours, theirs) && own == other;
    if is_itself || !ours.tables[own].name().eq_ignore_ascii_case(theirs.tables[other].name()) {
        return false;
    }
    // Whoever reaches them from the same root by the same columns moves the same version.
    let root = |layout: &AggregateLayout| {
        let root = &layout.tables[0];
        (root.name(), root.version.map(|column| root.columns[column].name))
    };
    let owners = |layout: &AggregateLayout, table: usize| {
        let names = |columns| layout.tables[table].names(columns);
        Vec::from_iter(
            layout
                .links_to(table)
                .map(|(parent, link)| (layout.tables[parent].name(), names(&link.columns.by))),
        )
    };
    if root(ours) == root(theirs) && owners(ours, own) == owners(theirs, other) {
        return false;
    }
    let (our_marks, their_marks) = (marks(ours, own), marks(theirs, other));
    let are_apart = |one: &Marks, other: &Marks| {
        one.iter().any(|(name, tag)| other.iter().any(|(same, another)| name == same && tag != another))
    };
    !our_marks.iter().all(|one| their_marks.iter().all(|other| are_apart(one, other)))
}

/// The constants in some rows, each with the name of its column.
type Marks<'a> = Vec<(&'static str, &'a Cell)>;

/// For each way to the table.
fn marks(layout: &AggregateLayout, index: usize) -> Vec<Marks<'_>> {
    let table = &layout.tables[index];
    let ways =
        layout.links_to(index).map(|(_, link)| &link.columns.tags).chain((index == 0).then_some(&table.tags));
    ways.map(|tags| tags.iter().map(|(column, tag)| (table.columns[*column].name, tag)).collect()).collect()
}

fn refusal(layout: &AggregateLayout, cause: &str) -> Error {
    Error::Configuration(Fault::new(format!("{} cannot be cached, since {cause}", layout.root.name)))
}

//! What a change of columns does to their data and to the instances that use them, on any engine.

use super::{Case, mysql};
use crate::lint::effect::{Column, Name, Operation};
use crate::lint::live::Table;
use crate::lint::report::Concern;
use crate::lint::{Harm, Rule};

pub(super) const NEW_COLUMN: &str = "add a new column, write to both, copy the old values in batches, \
    and drop the old one in a later release";

pub(super) fn concerns(case: &Case<'_>) -> Vec<Concern> {
    let Case { name, table, server, .. } = *case;
    let column = |column: &str| table.column(column, server);
    let used = |name: &str| column(name).filter(|column| column.is_in_use);
    let change = |column_name: &str, change: &dyn Fn(&mut Column)| {
        let Some(old) = column(column_name) else { return Vec::new() };
        let mut new = old.clone();
        change(&mut new);
        changed(name, table, old, &new)
    };
    match case.operation {
        Operation::AddColumn(definition) => Vec::from_iter(added(name, &definition.column)),
        Operation::DropColumn(column) => {
            Vec::from_iter(used(column).map(|column| dropped(name, table, column)))
        }
        Operation::RenameColumn(old, _) => Vec::from_iter(used(old).map(|column| renamed(name, column))),
        Operation::Retype { column, ty, .. } => change(column, &|column| column.ty = ty.clone()),
        Operation::SetNotNull(column) => change(column, &|column| column.is_required = true),
        Operation::DropDefault(column) => change(column, &|column| column.has_default = false),
        Operation::Redefine(definition) => change(&definition.column.name, &|column| {
            let charset = definition.column.charset.clone().or(table.charset.clone());
            *column = Column { charset, ..definition.column.clone() };
        }),
        Operation::Convert(charset) => {
            let texts = table.columns.iter().filter(|column| column.charset.is_some());
            texts
                .flat_map(|text| change(&text.name, &|column| column.charset = Some(charset.clone())))
                .collect()
        }
        _ => Vec::new(),
    }
}

/// With no rows there is nothing to lose, but instances still use the table.
pub(super) fn loss(table: &Table) -> Harm {
    if table.is_filled { Harm::LosesData } else { Harm::BreaksInstances }
}

pub(super) fn added(name: &Name, column: &Column) -> Option<Concern> {
    column.needs_value().then(|| {
        let message = format!(
            "adds `{name}.{}` as NOT NULL with no default, so the inserts of running instances fail",
            column.name
        );
        let safer = "give it a default, or allow NULL until every instance writes it";
        Concern::new(Rule::RequiredColumn, Harm::BreaksInstances, message, safer)
    })
}

pub(super) fn dropped(name: &Name, table: &Table, column: &Column) -> Concern {
    let what = if table.is_filled { " with its values" } else { ", which running instances may still use" };
    let safer =
        "first deploy a release that no longer uses it, and copy what must be kept; drop it in a later one";
    Concern::new(Rule::DropColumn, loss(table), format!("drops `{name}.{}`{what}", column.name), safer)
}

pub(super) fn renamed(name: &Name, column: &Column) -> Concern {
    let message = format!("renames `{name}.{}`, which running instances still use by that name", column.name);
    let safer = format!("keep the name and map the field to it; or {NEW_COLUMN}");
    Concern::new(Rule::RenameColumn, Harm::BreaksInstances, message, safer)
}

pub(super) fn changed(name: &Name, table: &Table, old: &Column, new: &Column) -> Vec<Concern> {
    let (column, from, to) = (format!("`{name}.{}`", old.name), &old.ty.text, &new.ty.text);
    let mut concerns = Vec::new();
    if old.is_in_use {
        let charsets = old.charset.as_deref().zip(new.charset.as_deref());
        let charsets =
            charsets.filter(|(from, to)| mysql::character_bytes(to) < mysql::character_bytes(from));
        let narrowing = old.ty.narrows_to(&new.ty).then_some((from.as_str(), to.as_str())).or(charsets);
        if let Some((from, to)) = narrowing {
            let message =
                format!("narrows {column} from {from} to {to}, so values are cut, rounded or refused");
            let safer =
                "keep the type and limit the values in the program; or make sure first that every value fits";
            concerns.push(Concern::new(Rule::NarrowType, loss(table), message, safer));
        } else if !old.ty.is_like(&new.ty) {
            let message =
                format!("turns {column} from {from} into {to}, which running instances do not expect");
            concerns.push(Concern::new(Rule::ChangeType, Harm::BreaksInstances, message, NEW_COLUMN));
        }
    }
    let refuses_null = new.is_required && !old.is_required && !table.rules_out_null(&old.name);
    let (message, safer) = if refuses_null && (old.is_in_use || new.needs_value()) {
        (
            format!("makes {column} NOT NULL, so running instances that leave it empty fail"),
            "first deploy a release that always writes it, and require it in a later one",
        )
    } else if old.is_required && new.needs_value() && !old.needs_value() {
        (
            format!(
                "takes the default from {column}, so the inserts of running instances that leave it out fail"
            ),
            "keep the default until every instance writes the column",
        )
    } else {
        return concerns;
    };
    concerns.push(Concern::new(Rule::RequiredColumn, Harm::BreaksInstances, message, safer));
    concerns
}

//! Turns entities and values into rows.

use std::any::Any;

use holdfast_domain::reflect::{Node, Value};
use holdfast_domain::{Violation, Violations};

use super::{Diff, Purpose, State};
use crate::catalog::Table;
use crate::mapping::{ALL_EMPTY, Access, CodecError, Disagreement, LinkLayout, Shape, Writer};
use crate::value::{Cell, Row};

impl Diff<'_, '_> {
    pub(super) fn encode(&mut self, visit: usize, node: &dyn Node, mut placed: Writer) -> Row {
        let table = self.visits[visit].table;
        for field in table.fields.iter().filter(|field| field.access != Access::ReadOnly) {
            if let Some(value) = node.value(field.index) {
                let name = node.entity_info().fields[field.index];
                self.write_value((visit, name), table, &field.shape, value, &mut placed);
            }
        }
        if self.purpose == Purpose::Save {
            note_read_only_fields(table, node, &mut placed.row);
        }
        placed.row
    }

    /// Refuses each field that its row would not give back.
    pub(super) fn require_return(
        &mut self,
        visit: usize,
        before: Option<&dyn Node>,
        State { node, row, .. }: &State,
    ) {
        let table = self.visits[visit].table;
        for field in table.fields.iter().filter(|field| field.access != Access::ReadOnly) {
            let Some(value) = node.value(field.index) else { continue };
            let is_shared = field.shape.columns.iter().any(|&column| table.columns[column].is_shared);
            let is_new = || match before.and_then(|before| before.value(field.index)) {
                Some(old) => !old.equals(value),
                None => field.access == Access::Written,
            };
            if is_shared || (field.shape.may_lose() && is_new()) {
                self.require_value(
                    (visit, node.entity_info().fields[field.index]),
                    table,
                    &field.shape,
                    value,
                    row,
                );
            }
        }
    }

    pub(super) fn require_value(
        &mut self,
        (visit, field): (usize, &str),
        table: &Table,
        shape: &Shape,
        value: &dyn Value,
        row: &[Cell],
    ) {
        // A placeholder cannot be loaded. A NaN, or a value that is refused already, has a better message.
        let is_pending = shape.columns.iter().any(|&column| matches!(row[column], Cell::Pending(_)));
        if is_pending || !self.violations.is_empty() {
            return;
        }
        let is_kept = |loaded: Box<dyn Any>| {
            value.equals(&*loaded) || shape.has_transient_fields || !value.equals(value)
        };
        if shape.reread(value, row, table.column_layouts()).is_ok_and(is_kept) {
            return;
        }
        if let Some(part) = shape.unmarked(value, table.column_layouts()) {
            return self.refuse(visit, field, Violation::new(ALL_EMPTY).at(&part));
        }
        let alone = shape.encode(value, table.column_layouts()).unwrap_or_else(|_| row.to_vec());
        let message = match shape
            .columns
            .iter()
            .find(|&&column| alone[column] != row[column] && table.columns[column].is_shared)
        {
            Some(&column) => disagreement(table, column),
            None => {
                "would not load as the same value; give it as it loads, or map the field as `rounded(..)`"
                    .into()
            }
        };
        self.refuse(visit, field, Violation::new(message));
    }

    /// The value is that of a visit's field, or one of its items.
    pub(super) fn write_value(
        &mut self,
        (visit, field): (usize, &str),
        table: &Table,
        shape: &Shape,
        value: &dyn Any,
        row: &mut Writer,
    ) {
        let Err(error) = shape.write(value, row) else { return };
        if let ([column], true) = (&error.columns[..], error.cause.is::<Disagreement>()) {
            return self.refuse(visit, field, Violation::new(disagreement(table, *column)));
        }
        let part = if let [column] = error.columns[..] {
            table.columns.get(column).and_then(|column| column.path.as_deref())
        } else {
            None
        };
        let CodecError { path, cause, .. } = error.under(field);
        match cause.downcast::<Violations>() {
            Ok(violations) => {
                violations.into_iter().for_each(|violation| self.refuse(visit, &path, violation))
            }
            Err(cause) => self.refuse(visit, part.unwrap_or(&path), Violation::from_error(cause)),
        }
    }
}

fn disagreement(table: &Table, column: usize) -> String {
    let (column, table) = (table.columns[column].name, table.name());
    format!("shares column `{column}` of `{table}` with a field that gives it another value")
}

/// A row with the cells that `link` fills, under the given parent.
pub(super) fn place(table: &Table, link: &LinkLayout, parent: &[Cell], position: i128) -> Writer {
    let mut placed = Writer::new(table.columns.len());
    for (column, source) in link.columns.copied() {
        placed.row[column] = parent[source].clone();
    }
    for (column, tag) in &link.columns.tags {
        placed.row[*column] = tag.clone();
    }
    if let Some(column) = link.columns.position {
        placed.row[column] = Cell::Int(position);
    }
    placed
}

/// These cells are never written. They are in the row so that a change to one shows, even in a row that
/// moves. A new entity's stand-in for such a value need not be storable.
fn note_read_only_fields(table: &Table, node: &dyn Node, row: &mut Row) {
    for field in table.fields.iter().filter(|field| field.access == Access::ReadOnly) {
        let mut scratch = Writer::new(row.len());
        if node.value(field.index).is_some_and(|value| field.shape.write(value, &mut scratch).is_ok()) {
            for &column in field.shape.columns.iter().filter(|&&column| !table.columns[column].is_written()) {
                row[column] = std::mem::take(&mut scratch.row[column]);
            }
        }
    }
}

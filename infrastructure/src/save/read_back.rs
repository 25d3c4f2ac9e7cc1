//! Compares what was sent to columns that may alter a value with what they hold. Another spelling passes, and a
//! loss refuses the save.

use std::any::Any;

use foldhash::HashSet;
use holdfast_application::backend::{Revision, Stored};
use holdfast_application::{Error, Result};
use holdfast_domain::reflect::{Node, Path, Value};
use holdfast_domain::{Violation, Violations};

use crate::catalog::{Author, Column, Schema, Table};
use crate::driver::Session;
use crate::mapping::{Access, LinkLayout, RowsKind, Shape};
use crate::value::{Cell, Limits, Row, nulls};

#[derive(Default)]
struct Findings<'s> {
    losses: Violations,
    respelled: Vec<Respelled<'s>>,
}

struct Respelled<'s> {
    column: &'s Column,
    sent: Cell,
    /// The cells that it may have become. In a set it could be any of several.
    stored: Vec<Cell>,
    /// For the case that it turns out to be a loss.
    loss: Violation,
}

/// One entity of the saved aggregate that is new or may have changed.
struct Visit<'a, 's> {
    table: &'s Table,
    node: &'a dyn Node,
    original: Option<&'a dyn Node>,
    /// As it was read back. `None` if it was not found.
    stored: Option<&'a dyn Node>,
    path: &'a Path<'a>,
}

pub(super) async fn verify(
    session: &Session<'_>,
    schema: &Schema,
    revision: &Revision,
    stored: Option<&Stored>,
) -> Result<()> {
    let mut findings = Findings::default();
    walk(schema, revision, stored, &mut |visit| findings.entity(schema, visit));
    for Respelled { column, sent, stored, loss } in findings.respelled {
        // Only the server knows what a modifier such as that of `interval(0)` takes away.
        let Some(select) = session.syntax().respelling(column, &sent) else { continue };
        let rows = session.query(select, None).await?;
        if rows
            .first()
            .and_then(|row| session.decode(column, row, 0).ok())
            .is_none_or(|it| !stored.contains(&it))
        {
            findings.losses.push(loss);
        }
    }
    Ok(findings.losses.into_result()?)
}

/// A row that cannot be read back is the fault of the value that was written to it.
pub(super) fn explain<'r>(
    schema: &Schema,
    revisions: impl Iterator<Item = &'r Revision>,
    error: Error,
) -> Error {
    let Error::Undecodable(detail) = &error else { return error };
    let (mut suspects, mut culprit) = (Vec::new(), None);
    for revision in revisions {
        walk(schema, revision, None, &mut |visit| {
            let items = visit.table.links.iter().filter(|link| link.values().is_some());
            let tables = items.map(|link| &schema.tables[link.child]).chain([visit.table]);
            for table in tables.filter(|table| table.name() == detail.table()) {
                let columns = table.unsure.iter().map(|&column| &table.columns[column]);
                for column in
                    columns.filter(|column| detail.column().split(", ").any(|name| name == column.name))
                {
                    let violation =
                        visit.refusal(table, column, "would hold this value in a form that does not load");
                    let id = visit.table.id_cells(visit.node.any_id()).unwrap_or_default();
                    if id.iter().all(|cell| detail.key().contains(&cell.to_string())) {
                        culprit.get_or_insert(violation);
                    } else {
                        suspects.push(violation);
                    }
                }
            }
        });
    }
    culprit.or(suspects.pop()).map_or(error, Error::from)
}

fn walk<'s>(
    schema: &'s Schema,
    revision: &Revision,
    stored: Option<&Stored>,
    each: &mut dyn FnMut(&Visit<'_, 's>),
) {
    fn descend<'s>(schema: &'s Schema, visit: &Visit<'_, 's>, each: &mut dyn FnMut(&Visit<'_, 's>)) {
        each(visit);
        for link in &visit.table.links {
            let Some(slot) = visit.node.slot(link.field) else { continue };
            for (before, after) in slot.changes(visit.original.and_then(|it| it.slot(link.field))) {
                let Some(member) = after else { continue };
                let below = Visit {
                    table: &schema.tables[link.child],
                    node: member.node,
                    original: before.map(|before| before.node),
                    stored: visit.stored.and_then(|it| it.slot(link.field)?.find(member.id)),
                    path: &visit.path.member(visit.node, link.field, slot, member.id),
                };
                descend(schema, &below, each);
            }
        }
    }
    let Some(node) = revision.after.as_deref() else { return };
    let [original, stored] = [revision.before.as_ref(), stored].map(|state| Some(&*state?.root));
    descend(schema, &Visit { table: schema.root(), node, original, stored, path: &Path::Root(node) }, each);
}

impl Visit<'_, '_> {
    /// The field's value as it was sent and as it was read back, if the save changed it and they differ.
    fn altered(&self, field: usize) -> Option<[&dyn Value; 2]> {
        let (sent, stored) = (self.node.value(field)?, self.stored?.value(field)?);
        let is_as_it_was = self.original.and_then(|it| it.value(field)).is_some_and(|old| old.equals(sent));
        (!is_as_it_was && !sent.equals(stored)).then_some([sent, stored])
    }

    fn refusal(&self, table: &Table, column: &Column, problem: &str) -> Violation {
        let message = format!(
            "column `{}` of `{}` is `{}`, and {problem}",
            column.name,
            table.name(),
            column.facts.sized
        );
        self.path.locate(Violation::new(message).at(column.path.as_deref().unwrap_or_default()))
    }
}

impl<'s> Findings<'s> {
    fn entity(&mut self, schema: &'s Schema, visit: &Visit<'_, 's>) {
        let table = visit.table;
        if visit.stored.is_none() {
            let is_key =
                |column: &&usize| table.id_columns.contains(column) || table.columns[**column].owning;
            let column = table.unsure.iter().find(is_key).or(table.id_columns.first());
            let problem = "would not keep this key as it is given; spell it as the database does";
            // What lies below a lost entity is lost with it.
            if let Some(&column) = column.filter(|_| self.losses.is_empty()) {
                self.losses.push(visit.refusal(table, &table.columns[column], problem));
            }
            return;
        }
        let is_sent =
            |access| access == Access::Written || (access == Access::Defaulted && visit.original.is_some());
        for field in table.fields.iter().filter(|field| is_sent(field.access)) {
            let rows =
                visit.altered(field.index).map(|values| values.map(|it| encode(table, &field.shape, it)));
            if let Some([sent, stored]) = rows {
                self.row(visit, table, &sent, &[&stored]);
            }
        }
        for link in &table.links {
            self.items(visit, link, &schema.tables[link.child]);
        }
    }

    fn items(&mut self, visit: &Visit, link: &LinkLayout, table: &'s Table) {
        let Some((values, fields)) = link.values().zip(visit.altered(link.field)) else { return };
        let [sent, stored] = fields.map(|field| {
            Vec::from_iter((values.items)(field).into_iter().map(|item| encode(table, &values.shape, item)))
        });
        let unchanged = HashSet::from_iter(&stored);
        let lost = nulls(table.columns.len());
        for (rank, row) in sent.iter().enumerate() {
            let partners: Vec<_> = match values.kind {
                RowsKind::Set if unchanged.contains(row) => continue,
                RowsKind::Set => stored
                    .iter()
                    .filter(|other| altered(table, [row, other]).all(|(_, it, cells)| keeps(it, cells)))
                    .collect(),
                RowsKind::List | RowsKind::AtMostOne => stored.get(rank).into_iter().collect(),
            };
            self.row(visit, table, row, &if partners.is_empty() { vec![&lost] } else { partners });
        }
    }

    fn row(&mut self, visit: &Visit, table: &'s Table, sent: &Row, stored: &[&Row]) {
        for (index, column, cells @ [sent, _]) in altered(table, [sent, stored[0]]) {
            let loss = visit.refusal(table, column, "would not keep this value as it is");
            if keeps(column, cells) {
                let stored = stored.iter().map(|row| row[index].clone()).collect();
                self.respelled.push(Respelled { column, sent: sent.clone(), stored, loss });
            } else {
                self.losses.push(loss);
            }
        }
    }
}

/// The unsure columns in which two rows differ. What a trigger puts there is the schema's own will, but one that is
/// not seen to set a column is no excuse for a loss.
fn altered<'s, 'r>(
    table: &'s Table,
    [sent, stored]: [&'r Row; 2],
) -> impl Iterator<Item = (usize, &'s Column, [&'r Cell; 2])> {
    let cells = table.unsure.iter().map(move |&at| (at, &table.columns[at], [&sent[at], &stored[at]]));
    cells.filter(|(_, column, [sent, stored])| {
        sent != stored
            && match column.author {
                Author::Save => true,
                Author::Schema => false,
                Author::Unknown => !column.is_sure_of(sent),
            }
    })
}

fn keeps(column: &Column, [sent, stored]: [&Cell; 2]) -> bool {
    let Limits { respelling, holds_arrays, .. } = column.facts.limits;
    if holds_arrays { respelling.keeps_each(sent, stored) } else { respelling.keeps(sent, stored) }
}

/// A value that cannot be encoded is NULL, which is no spelling of any other.
fn encode(table: &Table, shape: &Shape, value: &dyn Value) -> Row {
    shape.encode(value as &dyn Any, table.column_layouts()).unwrap_or_else(|_| nulls(table.columns.len()))
}

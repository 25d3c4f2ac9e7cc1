//! Inserts that generate keys, or refer to those of an earlier clause, without leaving their statement.

use foldhash::HashMap;
use holdfast_domain::reflect::Ticket;

use super::write::{chunks, command, insert_into, inserted_columns};
use crate::catalog::{KeyRetrieval, Packing};
use crate::plan::{Action, Batch, Needs, Write};
use crate::sql::{Command, Operand, Pack, Relation, Sql, Syntax};
use crate::value::{Cell, Row, pick};

/// A column with keys that an earlier clause of the pack generates.
struct Reference {
    /// Among the inserted columns.
    column: usize,
    clause: usize,
}

/// The batch as a command that follows `pack`. `None` if it has to wait for the pack's keys, or to report its own
/// before the commit, which is so unless each of them is sure to load.
pub(crate) fn chained<'s>(syntax: &dyn Syntax, batch: &Batch<'s>, pack: &Pack) -> Option<Command<'s>> {
    let Batch { table, action, writes, needs, .. } = batch;
    let generated = table.generated.filter(|_| *action == Action::Generate);
    let is_returned =
        |key| table.key_retrieval == Some(KeyRetrieval::ReturningInOrder) && table.loads_any_key(key);
    let written = inserted_columns(table, generated);
    if syntax.can().packing != Packing::Clauses
        || !matches!(action, Action::Insert | Action::Generate)
        || *needs == Needs::Isolation
        || written.is_empty()
        || generated.is_some_and(|key| !is_returned(key) || table.columns[key].facts.nullable)
    {
        return None;
    }
    let mut rows = Vec::from_iter(writes.iter().map(|write| pick(write.row(), &written)));
    let references = refer(&mut rows, pack)?;
    let can_refer = |Reference { column, clause }: &Reference| {
        let kind = pack.commands[*clause].key().map(|key| key.kind);
        kind == Some(table.columns[written[*column]].kind) && table.loads_any_key(written[*column])
    };
    let (counter, mut columns) = (table.counter(), table.pick(&written));
    columns.extend(references.iter().map(|_| Some(&counter)));
    if !references.iter().all(can_refer) || chunks(&rows, syntax.capacity(&columns)).count() > 1 {
        return None;
    }

    let (mut sql, relation) = (insert_into(table, &written), Relation::new(table, &columns, &rows));
    if references.is_empty() {
        syntax.insert_rows(&mut sql, &relation);
    } else {
        select(syntax, &mut sql, &relation, &references);
    }
    let tickets = writes.iter().filter_map(Write::generates).collect();
    Some(Command { tickets, ..command(sql, writes, *needs) })
}

/// Takes the placeholders out of the rows. For each column that had any, it adds one with their places among the keys of
/// their clause, from 1.
fn refer(rows: &mut [Row], pack: &Pack) -> Option<Vec<Reference>> {
    let mut places: HashMap<Ticket, (usize, i128)> = HashMap::default();
    for (clause, command) in pack.commands.iter().enumerate() {
        places.extend(command.tickets.iter().zip(1..).map(|(&ticket, place)| (ticket, (clause, place))));
    }
    let mut references = Vec::new();
    for column in 0..rows.first()?.len() {
        let Some(first) = rows.iter().find_map(|row| row[column].ticket()) else { continue };
        let (clause, _) = *places.get(&first)?;
        for row in &mut *rows {
            let mut place = 0;
            if let Some(ticket) = row[column].ticket() {
                place = places.get(&ticket).filter(|(source, _)| *source == clause)?.1;
                row[column] = Cell::Null;
            }
            row.push(Cell::Int(place));
        }
        references.push(Reference { column, clause });
    }
    Some(references)
}

fn select(syntax: &dyn Syntax, sql: &mut Sql, relation: &Relation, references: &[Reference]) {
    let width = relation.columns.len() - references.len();
    sql.push("SELECT ").list(
        ", ",
        relation.columns[..width].iter().flatten().enumerate(),
        |sql, (index, column)| {
            let Some(number) = references.iter().position(|reference| reference.column == index) else {
                return syntax.value(sql, column, Operand::Relation(index));
            };
            sql.push("COALESCE((SELECT array_agg(k) FROM w").number(references[number].clause);
            syntax.value(
                sql.push(")[v.c").number(width + number).push("], "),
                column,
                Operand::Relation(index),
            );
            sql.push(")");
        },
    );
    syntax.relation(sql.push(" FROM "), relation);
}

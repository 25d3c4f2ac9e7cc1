//! The statements that write the rows of aggregates.

use std::borrow::Cow;
use std::sync::Arc;

use holdfast_application::Result;
use holdfast_domain::reflect::Assigned;

use super::own::own_commands;
use crate::catalog::{Capacity, Column, KeyRetrieval, Table, TableId};
use crate::mapping::Access;
use crate::plan::{Action, Batch, Moment, Needs, Step, Subject, Write};
use crate::sql::{Command, Operand, Relation, Sql, Syntax, Verb};
use crate::value::{Cell, Row, pick};

/// Splits rows into runs that fit in one statement.
pub(crate) fn chunks<R: AsRef<[Cell]>>(mut rows: &[R], capacity: Capacity) -> impl Iterator<Item = &[R]> {
    std::iter::from_fn(move || {
        let most = capacity.rows.min(capacity.parameters / rows.first()?.as_ref().len().max(1));
        let mut bytes = 0;
        let fits = |row: &&R| {
            bytes += row.as_ref().iter().map(Cell::size).sum::<usize>();
            bytes <= capacity.bytes
        };
        let count = if rows.len() == 1 { 1 } else { rows.iter().take(most).take_while(fits).count().max(1) };
        let (chunk, rest) = rows.split_at(count);
        rows = rest;
        Some(chunk)
    })
}

/// The condition that `columns`, written with `prefix`, hold the operands at their indexes.
pub(crate) fn matching<'a>(
    syntax: &dyn Syntax,
    table: &Table,
    columns: &[usize],
    prefix: &str,
    operand: impl Fn(usize) -> Operand<'a>,
) -> Sql {
    let mut sql = Sql::default();
    for (index, &place) in columns.iter().enumerate() {
        let column = &table.columns[place];
        match ([prefix, &column.quoted].concat(), operand(index)) {
            (name, Operand::Cell(Cell::Null)) => _ = sql.and().push_all([&name, " IS NULL"]),
            (name, Operand::Cell(Cell::Int(0))) if table.version == Some(place) => {
                sql.and().push_all(["COALESCE(", &name, ", 0) = 0"]);
            }
            (name, operand) => syntax.matches(sql.and(), column, &name, operand),
        }
    }
    sql
}

/// Only PostgreSQL has constraints that a transaction can defer.
pub(crate) fn checks(syntax: &dyn Syntax, constraints: &[(&TableId, &str)], moment: Moment) -> Sql {
    let (mut sql, can) = (Sql::new("SET CONSTRAINTS "), syntax.can());
    sql.list(", ", constraints, |sql, (table, name)| {
        _ = sql.push_all([&can.quote(&table.schema), ".", &can.quote(name)])
    });
    sql.push(if moment == Moment::Later { " DEFERRED" } else { " IMMEDIATE" });
    sql
}

/// Evaluates the default of a generated key.
pub(crate) fn next_key(syntax: &dyn Syntax, key: &Column) -> Sql {
    let default = format!("({})", key.facts.default.as_deref().unwrap_or("NULL"));
    Sql::new(format!("SELECT {}", syntax.select(key.select.0.join(&default), key, key.select.is_plain())))
}

/// The statements with which a step writes. A preview has no keys `assigned`.
pub(crate) fn commands<'s>(
    syntax: &dyn Syntax,
    step: &Step<'s>,
    subjects: &[Subject],
    assigned: Option<&Arc<Assigned>>,
) -> Result<Vec<Command<'s>>> {
    Ok(match step {
        Step::Guard(write) => vec![guard(syntax, write)],
        Step::Rows(rows) => batch(syntax, rows),
        Step::Claim(row) => {
            let insert = own_commands(syntax.can(), row.write(subjects, assigned)?).into_iter();
            insert
                .map(|insert| Command {
                    verb: Verb::Claim,
                    is_counted: true,
                    needs: Needs::Success,
                    ..insert
                })
                .collect()
        }
        Step::Own(rows) => own_commands(syntax.can(), rows.write(subjects, assigned)?),
        Step::Lock(..) | Step::Compare(..) | Step::AdoptKeys | Step::Reload(..) | Step::Checks(..) => {
            Vec::new()
        }
    })
}

/// The statements of a batch, which cover its rows in order. Those that generate keys return them, if the
/// engine can.
pub(crate) fn batch<'s>(syntax: &dyn Syntax, batch: &Batch<'s>) -> Vec<Command<'s>> {
    let Batch { table, action, writes, needs, is_counted } = batch;
    let statements = match action {
        Action::Delete => deletes(syntax, table, writes),
        Action::Update => updates(syntax, table, writes),
        Action::Insert | Action::Generate => inserts(syntax, table, writes),
    };
    let mut rest = &writes[..];
    let command = |(sql, rows)| Command {
        is_counted: *is_counted,
        ..command(sql, rest.split_off(..rows).unwrap_or_default(), *needs)
    };
    statements.into_iter().map(command).collect()
}

/// The root's own update, on condition of its version.
fn guard<'s>(syntax: &dyn Syntax, write: &Write<'s>) -> Command<'s> {
    let found_by: Vec<_> = write
        .table
        .id_columns
        .iter()
        .copied()
        .chain(write.table.tags.iter().map(|tag| tag.0))
        .chain(write.table.version)
        .collect();
    let needs = if write.sets_off_more() { Needs::Isolation } else { Needs::Success };
    command(update_one(syntax, write, &found_by), std::slice::from_ref(write), needs)
}

/// `writes` are of one kind and one table, and there is at least one.
pub(super) fn command<'s>(sql: Sql, writes: &[Write<'s>], needs: Needs) -> Command<'s> {
    let (table, action) = (writes[0].table, writes[0].action());
    let subjects = writes.chunk_by(|a, b| a.subject == b.subject).map(|run| run[0].subject).collect();
    let is_counted = matches!(action, Action::Update | Action::Delete);
    Command {
        sql,
        verb: if is_counted { Verb::Change } else { Verb::Insert },
        table_name: table.name(),
        table: Some(table),
        rows: writes.len(),
        is_counted,
        needs,
        subjects,
        tickets: Vec::new(),
    }
}

/// The selects that return a row if one that these writes have deleted is still there.
pub(crate) fn survivors(syntax: &dyn Syntax, table: &Table, deletes: &[Write]) -> Vec<Sql> {
    let (columns, rows) = (table.pick(&table.identity), Vec::from_iter(deletes.iter().map(Write::identity)));
    let select = |rows: &[Row]| {
        let (mut sql, relation) = (Sql::new("SELECT 1 FROM "), Relation::new(table, &columns, rows));
        syntax.relation(&mut sql, &relation);
        sql.push_all([syntax.ordered_join(), &table.quoted, " AS t ON "]);
        sql.absorb(relation.finds_rows(syntax)).push(" LIMIT 1");
        sql
    };
    chunks(&rows, syntax.capacity(&columns)).map(select).collect()
}

pub(super) fn inserted_columns(table: &Table, generated: Option<usize>) -> Vec<usize> {
    let is_given =
        |column: &usize| table.columns[*column].access == Access::Written && generated != Some(*column);
    (0..table.columns.len()).filter(is_given).collect()
}

/// An insert up to its rows.
pub(super) fn insert_into(table: &Table, columns: &[usize]) -> Sql {
    let mut sql = Sql::statement(["INSERT INTO ", &table.quoted, " "]);
    if !columns.is_empty() {
        sql.push("(")
            .list(", ", columns, |sql, &column| _ = sql.push(&table.columns[column].quoted))
            .push(") ");
    }
    sql
}

fn inserts(syntax: &dyn Syntax, table: &Table, writes: &[Write]) -> Vec<(Sql, usize)> {
    let generated = table.generated.filter(|_| writes[0].generates().is_some());
    let retrieval = generated.and(table.key_retrieval);
    let written = inserted_columns(table, generated);
    let columns = table.pick(&written);
    let is_whole = written.len() == table.columns.len();
    let rows = writes.iter().map(Write::row);
    let rows: Vec<Cow<_>> =
        rows.map(|row| if is_whole { row.into() } else { pick(row, &written).into() }).collect();
    let mut capacity = syntax.capacity(&columns);
    if written.is_empty()
        || matches!(retrieval, Some(KeyRetrieval::ReturningSingly | KeyRetrieval::LastInsertId))
    {
        capacity.rows = 1;
    }
    let statement = |rows: &[Cow<[Cell]>]| {
        let mut sql = insert_into(table, &written);
        match generated.filter(|_| written.is_empty()) {
            Some(key) => _ = sql.push(&syntax.default_row(&table.columns[key])),
            None => syntax.insert_rows(&mut sql, &Relation::new(table, &columns, rows)),
        }
        if let Some(key) = generated.filter(|_| retrieval != Some(KeyRetrieval::LastInsertId)) {
            syntax.selecting(sql.push(" RETURNING "), &table.columns[key], "");
        }
        (sql, rows.len())
    };
    chunks(&rows, capacity).map(statement).collect()
}

/// Sets the columns that changed, in the row whose `found_by` columns are as they were.
fn update_one(syntax: &dyn Syntax, write: &Write, found_by: &[usize]) -> Sql {
    let table = write.table;
    let mut sql = Sql::statement(["UPDATE ", &table.quoted, " SET "]);
    let cells = table.columns.iter().zip(write.after.iter().flatten()).enumerate();
    sql.list(", ", cells.filter(|(index, _)| write.changes(*index)), |sql, (_, (column, cell))| {
        syntax.value(sql.push_all([&column.quoted, " = "]), column, Operand::Cell(cell));
    });
    for column in table.unmapped().filter(|column| write.is_takeover && !column.counts_up) {
        sql.push_all([", ", &syntax.can().quote(&column.name), " = ", syntax.default_value(column)]);
    }
    sql.filter(&matching(syntax, table, found_by, "", |index| Operand::Cell(&write.row()[found_by[index]])));
    sql
}

/// Where the rows change different columns, a flag for each says which, and the others keep what is
/// stored, byte for byte.
fn updates(syntax: &dyn Syntax, table: &Table, writes: &[Write]) -> Vec<(Sql, usize)> {
    if let [write] = writes {
        return vec![(update_one(syntax, write, &table.identity), 1)];
    }
    let mut columns = table.pick(&table.identity);
    let mut rows: Vec<_> = writes.iter().map(Write::identity).collect();
    let mut assignments = Vec::new();
    for (index, column) in table.columns.iter().enumerate() {
        let changing = writes.iter().filter(|write| write.changes(index)).count();
        if changing == 0 {
            continue;
        }
        let flagged = changing < writes.len();
        let mut assignment = Sql::new(format!("{} = ", column.quoted));
        if flagged {
            assignment.push(&format!("CASE WHEN v.c{} THEN ", columns.len() + 1));
        }
        syntax.value(&mut assignment, column, Operand::Relation(columns.len()));
        columns.push(Some(column));
        if flagged {
            assignment.push_all([" ELSE t.", &column.quoted, " END"]);
            columns.push(None);
        }
        assignments.push(assignment);
        for (row, write) in rows.iter_mut().zip(writes) {
            let cell =
                write.after.as_ref().filter(|_| write.changes(index)).map(|after| after[index].clone());
            let flag = flagged.then(|| Cell::Bool(cell.is_some()));
            row.push(cell.unwrap_or_default());
            row.extend(flag);
        }
    }
    let statement = |rows: &[Row]| {
        let relation = Relation::new(table, &columns, rows);
        let sql = syntax.update_listed(&relation).unwrap_or_else(|| {
            let mut sql = Sql::statement([]);
            syntax.update_joined(&mut sql, &relation, &assignments, &relation.finds_rows(syntax));
            sql
        });
        (sql, rows.len())
    };
    chunks(&rows, syntax.capacity(&columns)).map(statement).collect()
}

fn deletes(syntax: &dyn Syntax, table: &Table, writes: &[Write]) -> Vec<(Sql, usize)> {
    let columns = table.pick(&table.identity);
    let rows: Vec<_> = writes.iter().map(Write::identity).collect();
    let statement = |rows: &[Row]| {
        let mut sql = Sql::default();
        if let [key] = rows {
            sql.push_all(["DELETE FROM ", &table.quoted]);
            sql.filter(&matching(syntax, table, &table.identity, "", |index| Operand::Cell(&key[index])));
        } else {
            let relation = Relation::new(table, &columns, rows);
            syntax.delete_joined(&mut sql, &relation, &relation.finds_rows(syntax));
        }
        (sql, rows.len())
    };
    chunks(&rows, syntax.capacity(&columns)).map(statement).collect()
}

//! Writes the statements of a batch. Each comes with the number of rows that it covers, in order.

use std::borrow::Cow;

use crate::cell::{Cell, Row, pick};
use crate::dialect::{Capacity, Dialect, Operand, Relation};
use crate::plan::{Action, Batch, Write};
use crate::schema::Table;
use crate::sql::Sql;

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
    dialect: &dyn Dialect,
    table: &Table,
    columns: &[usize],
    prefix: &str,
    operand: impl Fn(usize) -> Operand<'a>,
) -> Sql {
    let mut sql = Sql::default();
    for (index, column) in columns.iter().map(|&column| &table.columns[column]).enumerate() {
        dialect.matches(sql.and(), column, &format!("{prefix}{}", column.quoted), operand(index));
    }
    sql
}

pub(super) fn of(dialect: &dyn Dialect, Batch { table, action, writes }: &Batch) -> Vec<(Sql, usize)> {
    match action {
        Action::Delete => deletes(dialect, table, writes),
        Action::Update => updates(dialect, table, writes),
        Action::Insert | Action::Generate => inserts(dialect, table, writes, usize::MAX, None),
    }
}

/// The root's own update, on condition of its version.
pub(super) fn guard(dialect: &dyn Dialect, write: &Write) -> Sql {
    let found_by: Vec<_> = write.table.id_columns.iter().copied().chain(write.table.version).collect();
    update_one(dialect, write, &found_by)
}

/// A `gate` is a condition without which nothing is inserted, and may be empty.
pub(super) fn inserts(
    dialect: &dyn Dialect,
    table: &Table,
    writes: &[Write],
    most_rows: usize,
    gate: Option<&Sql>,
) -> Vec<(Sql, usize)> {
    let generated = table.generated.filter(|_| writes.iter().any(|write| write.generates().is_some()));
    let written: Vec<_> = (0..table.columns.len())
        .filter(|&column| table.columns[column].is_written() && generated != Some(column))
        .collect();
    let gate = gate.filter(|gate| !gate.is_empty());
    if written.is_empty() {
        return vec![
            (Sql::new(format!("INSERT INTO {} {}", table.quoted, dialect.default_row())), 1);
            writes.len()
        ];
    }
    let columns = table.pick(&written);
    let is_whole = written.len() == table.columns.len();
    let rows = writes.iter().map(Write::row);
    let rows: Vec<Cow<_>> =
        rows.map(|row| if is_whole { row.into() } else { pick(row, &written).into() }).collect();
    let mut capacity = dialect.capacity(&columns);
    capacity.rows = capacity.rows.min(most_rows);
    let statement = |rows: &[Cow<[Cell]>]| {
        let mut sql = Sql::new(format!("INSERT INTO {} (", table.quoted));
        sql.list(", ", columns.iter().flatten(), |sql, column| _ = sql.push(&column.quoted)).push(") ");
        if let ([row], None) = (rows, gate) {
            sql.push("VALUES (").list(
                ", ",
                columns.iter().flatten().zip(row.iter()),
                |sql, (column, cell)| {
                    dialect.value(sql, column, Operand::Cell(cell));
                },
            );
            sql.push(")");
        } else {
            dialect.insert_rows(&mut sql, &Relation::new(table, &columns, rows));
            gate.into_iter().for_each(|gate| _ = sql.filter(gate));
        }
        (sql, rows.len())
    };
    chunks(&rows, capacity).map(statement).collect()
}

/// Sets the columns that changed, in the row whose `found_by` columns are as they were.
fn update_one(dialect: &dyn Dialect, write: &Write, found_by: &[usize]) -> Sql {
    let table = write.table;
    let mut sql = Sql::new(format!("UPDATE {} SET ", table.quoted));
    let cells = table.columns.iter().zip(write.after.iter().flatten()).enumerate();
    sql.list(", ", cells.filter(|(index, _)| write.changes(*index)), |sql, (_, (column, cell))| {
        dialect.value(sql.push_all([&column.quoted, " = "]), column, Operand::Cell(cell));
    });
    sql.filter(&matching(dialect, table, found_by, "", |index| Operand::Cell(&write.row()[found_by[index]])));
    sql
}

/// Where the rows change different columns, a flag for each says which, and the others keep what is
/// stored, byte for byte.
fn updates(dialect: &dyn Dialect, table: &Table, writes: &[Write]) -> Vec<(Sql, usize)> {
    if let [write] = writes {
        return vec![(update_one(dialect, write, &table.identity), 1)];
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
        dialect.value(&mut assignment, column, Operand::Relation(columns.len()));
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
    let condition = matching(dialect, table, &table.identity, "t.", Operand::Relation);
    let statement = |rows: &[Row]| {
        let relation = Relation::new(table, &columns, rows);
        let sql = dialect.update_listed(&relation).unwrap_or_else(|| {
            let mut sql = Sql::default();
            dialect.update_joined(&mut sql, &relation, &assignments, &condition);
            sql
        });
        (sql, rows.len())
    };
    chunks(&rows, dialect.capacity(&columns)).map(statement).collect()
}

fn deletes(dialect: &dyn Dialect, table: &Table, writes: &[Write]) -> Vec<(Sql, usize)> {
    let columns = table.pick(&table.identity);
    let rows: Vec<_> = writes.iter().map(Write::identity).collect();
    let statement = |rows: &[Row]| {
        let mut sql = Sql::default();
        if let [key] = rows {
            sql.push_all(["DELETE FROM ", &table.quoted]);
            sql.filter(&matching(dialect, table, &table.identity, "", |index| Operand::Cell(&key[index])));
        } else {
            let condition = matching(dialect, table, &table.identity, "t.", Operand::Relation);
            dialect.delete_joined(&mut sql, &Relation::new(table, &columns, rows), &condition);
        }
        (sql, rows.len())
    };
    chunks(&rows, dialect.capacity(&columns)).map(statement).collect()
}

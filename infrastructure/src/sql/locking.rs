//! The selects with which a load or a save locks its roots.

use holdfast_application::backend::Wait;

use crate::catalog::{Packing, Table};
use crate::plan::{Needs, Root};
use crate::sql::{Command, Operand, Source, Sql, Syntax, Verb, chunks, matching};
use crate::value::{Cell, Row};

/// Ends a select of `t`, after any limit.
pub(crate) fn lock_rows(syntax: &dyn Syntax, sql: &mut Sql, wait: Wait) {
    sql.push(syntax.lock_clause());
    if wait == Wait::Skip && !syntax.can().has_one_writer {
        sql.push(" SKIP LOCKED");
    }
}

/// Locks those of these roots that pass `filter`, and returns their ids. A join to the keys could read other rows,
/// and lock them.
pub(crate) fn lock_roots(syntax: &dyn Syntax, root: &Table, keys: &[Row], filter: &Sql, wait: Wait) -> Sql {
    let source = match keys {
        [_] => Source::keyed(syntax, root, keys),
        _ => {
            let mut any = Sql::new("((");
            any.list(") OR (", keys, |sql, key| {
                sql.absorb(matching(syntax, root, &root.id_columns, "t.", |index| {
                    Operand::Cell(&key[index])
                }));
            });
            Source::all(syntax, root).narrowed(any.push("))"))
        }
    };
    let mut sql = source.narrowed(filter).select_columns(syntax, root, &root.id_columns);
    lock_rows(syntax, &mut sql, wait);
    sql
}

/// The selects that return the ids and versions of the roots.
pub(crate) fn versions(syntax: &dyn Syntax, table: &Table, roots: &[Root]) -> Vec<Sql> {
    let keys: Vec<_> = roots.iter().map(|root| root.key.clone()).collect();
    let select = |keys: &[Row]| in_order(syntax, table, &Source::keyed(syntax, table, keys), keys.len());
    chunks(&keys, syntax.capacity(&table.pick(&table.id_columns))).map(select).collect()
}

/// The same, and they lock them.
pub(crate) fn locks(syntax: &dyn Syntax, table: &Table, roots: &[Root]) -> Vec<Sql> {
    let mut selects = versions(syntax, table, roots);
    selects.iter_mut().for_each(|select| _ = select.push(syntax.lock_clause()));
    selects
}

/// Locks those of the roots that still have their versions. `None` if that takes several statements.
pub(crate) fn counted_lock<'s>(syntax: &dyn Syntax, table: &'s Table, roots: &[Root]) -> Option<Command<'s>> {
    let row = |root: &Root| Some([&root.key[..], &[Cell::Int(root.version?.get().into())]].concat());
    let rows: Vec<Row> = roots.iter().map(row).collect::<Option<_>>()?;
    if chunks(&rows, syntax.capacity(&table.pick(&table.id_and_version()))).count() > 1 {
        return None;
    }
    let (source, is_current) = Source::versioned(syntax, table, &rows);
    let (source, mut sql) = (source.narrowed(&is_current), Sql::default());
    if syntax.can().packing == Packing::Clauses {
        sql.push("SELECT 1 FROM (").absorb(in_order(syntax, table, &source, rows.len()));
        sql.push_all([syntax.lock_clause(), ") AS locked WHERE true"]);
    } else {
        sql.absorb(source.select("count(*)")).push(syntax.lock_clause());
    }
    Some(Command {
        sql,
        verb: Verb::Lock,
        table_name: table.name(),
        table: Some(table),
        rows: rows.len(),
        is_counted: true,
        needs: Needs::Success,
        subjects: roots.iter().map(|root| root.subject).collect(),
        tickets: Vec::new(),
    })
}

fn in_order(syntax: &dyn Syntax, table: &Table, source: &Source, rows: usize) -> Sql {
    let mut sql = source.select_columns(syntax, table, &table.id_and_version());
    if rows > 1 {
        sql.push(" ORDER BY ").list(", ", 1..=table.id_columns.len(), |sql, place| _ = sql.number(place));
    }
    sql
}

//! The selects with which a load locks its roots.

use holdfast_application::backend::Wait;

use crate::catalog::Table;
use crate::sql::{Operand, Source, Sql, Syntax, matching};
use crate::value::Row;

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

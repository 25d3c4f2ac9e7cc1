//! Looks up the joined fields of entities that are new or refer to another row, before anything is written.

use foldhash::HashMap;
use holdfast_application::Result;
use holdfast_application::backend::Joining;
use holdfast_domain::reflect::{Node, Value};

use crate::catalog::{Schema, Table};
use crate::driver::Session;
use crate::mapping::{FieldLayout, Reader};
use crate::sql::{Operand, Relation, Sql, chunks};
use crate::value::{Cell, Row, nulls};

/// For each table and column that joins start from, the joined cells that each key leads to.
type Lookups = HashMap<(usize, usize), HashMap<Cell, Option<Row>>>;

/// A field stays as it is where that cannot be told yet, as for a row that the same save adds. It is read again
/// after the write.
pub(crate) async fn follow_joins(
    session: &Session<'_>,
    schema: &Schema,
    aggregates: &mut [Joining],
) -> Result<()> {
    let mut lookups = Lookups::default();
    let mut each = |visit: &mut Visit| {
        for Joining { root, known } in &mut *aggregates {
            walk(schema, schema.root(), &mut **root, known.as_deref(), visit);
        }
    };
    each(&mut |table, by, key, _| {
        lookups.entry((table.index, by)).or_default().insert(key, None);
        None
    });
    for (&(table, by), rows) in &mut lookups {
        look_up(session, &schema.tables[table], by, rows).await?;
    }
    each(&mut |table, by, key, field| {
        let mut row = lookups.get(&(table.index, by))?.get(&key)?.clone()?;
        (field.read)(&mut Reader::new(table.column_layouts(), &mut row)).ok()
    });
    Ok(())
}

/// Given a table, the column that a field's join starts from and the new key there, returns the field's value.
type Visit<'a> = dyn FnMut(&Table, usize, Cell, &FieldLayout) -> Option<Box<dyn Value>> + Send + 'a;

fn walk(schema: &Schema, table: &Table, node: &mut dyn Node, known: Option<&dyn Node>, visit: &mut Visit) {
    let mut has_changed = false;
    for field in &table.fields {
        let Some(by) = field.shape.columns.first().and_then(|&column| start(table, column)) else { continue };
        let Some(present) = key(table, by, node) else { continue };
        if known.is_some_and(|known| key(table, by, known).as_ref() == Some(&present)) {
            continue;
        }
        let value = visit(table, by, present, field);
        if let Some((value, own)) =
            value.zip(node.value_mut(field.index)).filter(|(it, own)| !own.equals(&**it))
        {
            own.assign(&*value);
            has_changed = true;
        }
    }
    for link in table.links.iter().filter(|link| link.values().is_none()) {
        let Some(slot) = node.slot_mut(link.field) else { continue };
        let before = known.and_then(|known| known.slot(link.field));
        for pair in slot.unshared(before) {
            let known = pair.before.and_then(|index| Some(before?.member(index)?.node));
            if let Some(member) = pair.after.and_then(|index| slot.member_mut(index)) {
                walk(schema, &schema.tables[link.child], member, known, visit);
            }
        }
    }
    if has_changed {
        node.rebuild_transient_fields();
    }
}

/// The table's own column from which this joined one is reached.
fn start(table: &Table, column: usize) -> Option<usize> {
    table.position_of(table.columns[column].through.first()?.by)
}

/// What one of the entity's fields puts into that column.
fn key(table: &Table, by: usize, entity: &dyn Node) -> Option<Cell> {
    let field = table.fields.iter().find(|field| field.shape.columns.contains(&by))?;
    Some(field.shape.encode(entity.value(field.index)?, table.column_layouts()).ok()?.swap_remove(by))
}

async fn look_up(
    session: &Session<'_>,
    table: &Table,
    by: usize,
    rows: &mut HashMap<Cell, Option<Row>>,
) -> Result<()> {
    let (syntax, counter, column) = (session.syntax(), table.counter(), &table.columns[by]);
    if let Some(row) = rows.get_mut(&Cell::Null) {
        *row = Some(nulls(table.columns.len()));
    }
    let can_match =
        |key: &&Cell| !matches!(key, Cell::Null | Cell::Pending(_)) && syntax.could_be_stored(key, column);
    let keys =
        Vec::from_iter(rows.keys().filter(can_match).zip(0..).map(|(key, n)| [Cell::Int(n), key.clone()]));
    let joined = Vec::from_iter((0..table.columns.len()).filter(|&index| start(table, index) == Some(by)));
    let parameters = [Some(&counter), Some(column)];
    for chunk in chunks(&keys, syntax.capacity(&parameters)) {
        // The keys stand in for the table's rows, so that the joins read as they do in a load.
        let mut sql = Sql::new("SELECT t.holdfast_row");
        for &index in &joined {
            syntax.selecting(sql.push(", "), &table.columns[index], "t");
        }
        syntax.value(sql.push(" FROM (SELECT v.c0 AS holdfast_row, "), column, Operand::Relation(1));
        syntax.relation(
            sql.push_all([" AS ", &column.quoted, " FROM "]),
            &Relation::new(table, &parameters, chunk),
        );
        sql.push(") AS t");
        for result in session.query(sql, Some(table)).await? {
            let Ok(number) = session.decode(&counter, &result, 0) else { continue };
            let Some([_, key]) = keys.get(number.to_count() as usize) else { continue };
            let mut row = nulls(table.columns.len());
            let cells = joined.iter().zip(1..).map(|(&index, place)| {
                session.decode(&table.columns[index], &result, place).map(|cell| row[index] = cell)
            });
            let is_read = cells.collect::<Result<(), _>>().is_ok();
            rows.insert(key.clone(), is_read.then_some(row));
        }
    }
    Ok(())
}

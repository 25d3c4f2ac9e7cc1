//! Loads whole aggregates with one `UNION ALL`, which is one consistent state on every engine and
//! has no cartesian product.

mod assemble;
mod select;

use assemble::Rows;
pub(crate) use assemble::undecodable;
use holdfast_application::Result;
use holdfast_application::backend::{Selection, Stored};
use holdfast_domain::BoxError;
use holdfast_domain::reflect::AnyId;
use sea_orm::QueryResult;
use select::{Branch, Select};
pub(crate) use select::{Freshness, Source};

use crate::cell::{Cell, Kind, Row, pick};
use crate::dialect::{Dialect, Purpose};
use crate::mapping::Writer;
use crate::schema::{Column, Schema, Table};
use crate::session::Session;
use crate::sql::Sql;
use crate::write::chunks;

/// SQLite allows no more terms in a compound select.
const MAX_BRANCHES: usize = 499;

pub(crate) async fn aggregates(
    session: &Session<'_>,
    schema: &Schema,
    selection: Selection<'_>,
) -> Result<Vec<Stored>> {
    let keys: Option<Vec<_>> = match selection {
        Selection::All => None,
        Selection::Ids(ids) => {
            Some(ids.iter().filter_map(|id| key_of(session.dialect(), schema.root(), *id)).collect())
        }
    };
    by_key(session, schema, keys.as_deref(), Freshness::Snapshot).await
}

/// `keys` are the cells of the root's id columns. With `None`, every aggregate is loaded.
pub(crate) async fn by_key(
    session: &Session<'_>,
    schema: &Schema,
    keys: Option<&[Row]>,
    freshness: Freshness,
) -> Result<Vec<Stored>> {
    let (dialect, root) = (session.dialect(), schema.root());
    let branches = Branch::all(schema);
    let mut capacity = dialect.capacity(&root.pick(&root.id_columns));
    let groups = side_by_side(&branches, capacity.select_columns);
    // Each branch repeats the keys, and has a few constants of its own.
    let widest = groups.iter().map(|group| group.len()).max().unwrap_or(1);
    capacity.parameters = (capacity.parameters / widest).saturating_sub(32).max(1);
    capacity.bytes /= widest;
    let sources: Vec<_> = match keys {
        None => vec![Source::all(root)],
        Some(keys) => chunks(keys, capacity).map(|keys| Source::keyed(dialect, root, keys)).collect(),
    };
    let selects: Vec<_> = (sources.iter())
        .flat_map(|source| {
            groups.iter().map(move |branches| Select { dialect, schema, source, branches, freshness })
        })
        .collect();

    let rows = if selects.len() <= 1 || session.in_transaction() {
        fetch(session, schema, &selects).await?
    } else {
        let snapshot = session.transaction(Purpose::Snapshot).await?;
        snapshot.conclude(fetch(&snapshot, schema, &selects).await).await?
    };
    rows.assemble()
}

pub(crate) async fn exists(session: &Session<'_>, schema: &Schema, id: &dyn AnyId) -> Result<bool> {
    let Some(key) = key_of(session.dialect(), schema.root(), id) else { return Ok(false) };
    let source = Source::keyed(session.dialect(), schema.root(), &[key]);
    let mut sql = Sql::new("SELECT 1 FROM ");
    sql.append(&source.from).filter(&source.filter);
    Ok(!session.query(sql, Some(schema.root())).await?.is_empty())
}

/// Reads one column of a result as the cell that its model holds.
pub(crate) fn decode(
    dialect: &dyn Dialect,
    column: &Column,
    row: &QueryResult,
    index: usize,
) -> Result<Cell, BoxError> {
    if column.kind == Kind::Other {
        return Ok((column.get)(row, index)?.map_or(Cell::Null, Cell::from));
    }
    Ok(match (dialect.decode(row, index)?.coerce(column.kind)?, column.facts.limits.digits) {
        // SQLite forgets trailing zeros, which the servers show.
        (Cell::Decimal(mut value), Some((_, scale @ 1..28))) if i64::from(value.scale()) < scale => {
            value.rescale(scale as u32);
            Cell::Decimal(value)
        }
        (cell, _) => cell,
    })
}

async fn fetch<'a>(session: &Session<'_>, schema: &'a Schema, selects: &[Select<'a>]) -> Result<Rows<'a>> {
    let mut rows = Rows::new(schema);
    for select in selects {
        rows.take_in(select, session.query(select.sql(), Some(schema.root())).await?)?;
    }
    Ok(rows)
}

/// `None` for an id that no row can have, such as a placeholder or text too long for its column.
pub(crate) fn key_of(dialect: &dyn Dialect, root: &Table, id: &dyn AnyId) -> Option<Row> {
    let mut writer = Writer::new(root.columns.len());
    root.id_field()?.codec.write_any(id, &mut writer).ok()?;
    let storable = |&column: &usize| match &writer.row[column] {
        Cell::Pending(_) => false,
        cell => dialect.could_be_stored(cell, &root.columns[column]),
    };
    root.id_columns.iter().all(storable).then(|| pick(&writer.row, &root.id_columns))
}

/// Splits the branches into runs that fit in one select. Only a very wide aggregate needs several.
fn side_by_side<'b, 's>(branches: &'b [Branch<'s>], most_columns: usize) -> Vec<&'b [Branch<'s>]> {
    let (mut groups, mut start, mut width) = (Vec::new(), 0, 1);
    for (index, branch) in branches.iter().enumerate() {
        if index > start && (width + branch.width() > most_columns || index - start == MAX_BRANCHES) {
            groups.push(&branches[start..index]);
            (start, width) = (index, 1);
        }
        width += branch.width();
    }
    groups.push(&branches[start..]);
    groups
}

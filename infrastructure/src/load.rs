//! Loads whole aggregates with one `UNION ALL`, which is one consistent state on every engine and
//! has no cartesian product.

mod assemble;
mod branches;
mod select;
mod source;

use assemble::Rows;
pub(crate) use assemble::undecodable;
pub(crate) use branches::Loading;
use branches::MAX_BRANCHES;
use holdfast_application::backend::Stored;
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::BoxError;
use holdfast_domain::reflect::AnyId;
use sea_orm::QueryResult;
pub(crate) use select::Freshness;
use select::Select;
pub(crate) use source::{Paging, Source, link_condition, top_level_condition};

use crate::cell::{Cell, Kind, Row, pick};
use crate::dialect::{Dialect, Purpose};
use crate::mapping::Writer;
use crate::schema::{Column, Schema, Table};
use crate::session::Session;
use crate::sql::Sql;
use crate::write::chunks;

/// Aggregates, each with the notes that its source asked for.
pub(crate) struct Loaded {
    pub roots: Vec<(Stored, Row)>,
    /// NULL unless the source asked for it.
    pub total: Cell,
}

/// The aggregates that pass `filter` among those whose id columns hold one of `keys`.
pub(crate) async fn by_key(
    session: &Session<'_>,
    schema: &Schema,
    keys: &[Row],
    filter: &Sql,
    freshness: Freshness,
) -> Result<Vec<Stored>> {
    let (dialect, root) = (session.dialect(), schema.root());
    let mut capacity = dialect.capacity(&root.pick(&root.id_columns));
    // Each branch repeats the keys and the filter, and has a few constants of its own.
    let branches = schema.loading.branches().min(MAX_BRANCHES);
    capacity.parameters = (capacity.parameters / branches).saturating_sub(32 + filter.parameters()).max(1);
    capacity.bytes /= branches;
    let sources: Vec<_> =
        chunks(keys, capacity).map(|keys| Source::keyed(dialect, root, keys).narrowed(filter)).collect();
    Ok(from_sources(session, schema, &sources, freshness)
        .await?
        .roots
        .into_iter()
        .map(|(stored, _)| stored)
        .collect())
}

pub(crate) async fn from_sources(
    session: &Session<'_>,
    schema: &Schema,
    sources: &[Source],
    freshness: Freshness,
) -> Result<Loaded> {
    let dialect = session.dialect();
    let selects: Vec<_> = (sources.iter())
        .flat_map(|source| {
            schema.loading.groups.iter().map(move |group| Select {
                dialect,
                schema,
                source,
                group,
                freshness,
            })
        })
        .collect();

    let rows = if selects.len() <= 1 || session.in_transaction() {
        fetch(session, schema, &selects).await?
    } else {
        let snapshot = session.transaction(Purpose::Snapshot).await?;
        let rows = snapshot.conclude(fetch(&snapshot, schema, &selects).await).await;
        session.count_in(&snapshot);
        rows?
    };
    rows.assemble()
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
    let stored = match dialect.decode(row, index)? {
        // Widening an f32 adds digits that were never stored.
        Cell::Float(value) if column.kind == Kind::Decimal && column.facts.limits.single_precision => {
            Cell::Text((value as f32).to_string())
        }
        stored => stored,
    };
    Ok(match (stored.coerce(column.kind)?, column.facts.limits.digits) {
        // SQLite forgets trailing zeros, which the servers show.
        (Cell::Decimal(mut value), Some((_, scale @ 1..28))) if i64::from(value.scale()) < scale => {
            value.rescale(scale as u32);
            Cell::Decimal(value)
        }
        (cell, _) => cell,
    })
}

async fn fetch<'a>(session: &Session<'_>, schema: &'a Schema, selects: &[Select<'a>]) -> Result<Rows<'a>> {
    let limits = session.engine().settings.load;
    let (mut rows, mut room) = (Rows::new(schema, limits.depth), limits.rows);
    for select in selects {
        // The database stops one row past the limit, so no more than that is ever in memory.
        let write = |source: &Source| {
            let mut sql = Select { source, ..*select }.sql();
            sql.push(" LIMIT ").number(room + 1);
            sql
        };
        let source = select.source;
        let is_common =
            selects.len() == 1 && select.freshness == Freshness::Snapshot && source.paging.is_none();
        let results = if is_common && source.from.parameters() + source.filter.parameters() <= 32 {
            session
                .query_finished(schema.loading.statement(select.dialect, source, write), Some(schema.root()))
                .await?
        } else {
            session.query(write(source), Some(schema.root())).await?
        };
        room = room.checked_sub(results.len()).ok_or_else(|| {
            let (root, most) = (schema.layout.root.name, limits.rows);
            Error::TooLarge(Fault::new(format!("this load of {root} has more than {most} rows; load fewer at a time, or raise `Rules::max_load_rows`")))
        })?;
        rows.take_in(select, results)?;
    }
    Ok(rows)
}

/// `None` for an id that no row can have, such as a placeholder or text too long for its column.
pub(crate) fn key_of(dialect: &dyn Dialect, root: &Table, id: &dyn AnyId) -> Option<Row> {
    let storable = |(cell, &column): (&Cell, &usize)| {
        !matches!(cell, Cell::Pending(_)) && dialect.could_be_stored(cell, &root.columns[column])
    };
    id_cells(root, id).filter(|key| key.iter().zip(&root.id_columns).all(storable))
}

pub(crate) fn id_cells(root: &Table, id: &dyn AnyId) -> Option<Row> {
    let mut writer = Writer::new(root.columns.len());
    root.id_field()?.shape.write(id, &mut writer).ok()?;
    Some(pick(&writer.row, &root.id_columns))
}

//! Loads whole aggregates with one `UNION ALL`, which is one consistent state on every engine and
//! has no cartesian product, and answers queries.
//!
//! It uses the layers up to `driver`.

mod assemble;
mod locking;
mod mappings;
mod reading;
mod traced;
mod watch;

use assemble::Rows;
pub(crate) use assemble::undecodable;
use holdfast_application::backend::{LoadLimits, Stored};
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::Version;
use holdfast_domain::reflect::AnyId;
pub(crate) use mappings::Mappings;
pub(crate) use reading::{Reading, read};

use crate::catalog::{Schema, Table};
use crate::driver::{Purpose, Session};
use crate::sql::{Freshness, Loading, Select, Source, Sql, Syntax, chunks, lock_rows};
use crate::value::{Cell, Row};

/// Loads the aggregates of one type.
pub(crate) struct Loader {
    pub schema: Schema,
    loading: Loading,
    limits: LoadLimits,
}

/// Aggregates, each with the notes that its source asked for.
struct Loaded {
    roots: Vec<(Stored, Row)>,
    /// NULL unless the source asked for it.
    total: Cell,
}

impl Loader {
    /// The aggregates that pass `filter` among those with these ids.
    pub async fn by_id(
        &self,
        session: &Session<'_>,
        ids: &[&dyn AnyId],
        filter: &Sql,
        freshness: Freshness,
    ) -> Result<Vec<Stored>> {
        let (syntax, root) = (session.syntax(), self.schema.root());
        self.by_key(
            session,
            &Vec::from_iter(ids.iter().filter_map(|id| key_of(syntax, root, *id))),
            filter,
            freshness,
        )
        .await
    }

    /// `None` if it is not stored, or has no version.
    pub async fn version(&self, session: &Session<'_>, id: &dyn AnyId) -> Result<Option<Version>> {
        let (syntax, root) = (session.syntax(), self.schema.root());
        let Some((key, column)) = key_of(syntax, root, id).zip(root.version) else { return Ok(None) };
        let rows = session
            .query(Source::keyed(syntax, root, &[key]).select_columns(syntax, root, &[column]), Some(root))
            .await?;
        let cell = rows.first().and_then(|row| session.decode(&root.columns[column], row, 0).ok());
        Ok(cell.map(|cell| Version::new(cell.to_count())))
    }

    async fn by_key(
        &self,
        session: &Session<'_>,
        keys: &[Row],
        filter: &Sql,
        freshness: Freshness,
    ) -> Result<Vec<Stored>> {
        let (syntax, root) = (session.syntax(), self.schema.root());
        let mut capacity = syntax.capacity(&root.pick(&root.id_columns));
        // Each branch repeats the keys and the filter, and has a few constants of its own.
        let branches = self.loading.branches();
        capacity.parameters =
            (capacity.parameters / branches).saturating_sub(32 + filter.parameters()).max(1);
        capacity.bytes /= branches;
        let sources: Vec<_> =
            chunks(keys, capacity).map(|keys| Source::keyed(syntax, root, keys).narrowed(filter)).collect();
        let loaded = self.load(session, &sources, freshness).await?;
        Ok(loaded.roots.into_iter().map(|(stored, _)| stored).collect())
    }

    async fn load(&self, session: &Session<'_>, sources: &[Source], freshness: Freshness) -> Result<Loaded> {
        let (syntax, schema, mut selects) = (session.syntax(), &self.schema, Vec::new());
        for source in sources {
            selects.extend(self.loading.groups.iter().map(|group| Select {
                syntax,
                schema,
                source,
                group,
                freshness,
            }));
        }
        let rows = if selects.len() <= 1 || session.in_transaction() {
            self.fetch(session, &selects).await?
        } else {
            let snapshot = Box::pin(session.transaction(Purpose::Snapshot)).await?;
            snapshot.conclude(self.fetch(&snapshot, &selects).await).await?
        };
        rows.assemble(session.reader_of(schema))
    }

    async fn fetch(&self, session: &Session<'_>, selects: &[Select<'_>]) -> Result<Rows<'_>> {
        let Self { schema, loading, limits } = self;
        let (mut rows, mut room) = (Rows::new(schema, limits.depth), limits.rows);
        for select in selects {
            // The database stops one row past the limit, so no more than that is ever in memory.
            let write = |source: &Source| {
                let mut sql = Select { source, ..*select }.sql();
                sql.push(" LIMIT ").number(room + 1);
                if let Freshness::Locked(wait) = select.freshness {
                    lock_rows(select.syntax, &mut sql, wait);
                }
                sql
            };
            let source = select.source;
            let is_common =
                selects.len() == 1 && select.freshness == Freshness::Snapshot && source.paging.is_none();
            let results = if is_common && source.from.parameters() + source.filter.parameters() <= 32 {
                session
                    .query_finished(loading.statement(select.syntax, source, write), Some(schema.root()))
                    .await?
            } else {
                session.query(write(source), Some(schema.root())).await?
            };
            room = room.checked_sub(results.len()).ok_or_else(|| {
            let (root, most) = (schema.layout.root.name, limits.rows);
            Error::TooLarge(Fault::new(format!("this load of {root} has more than {most} rows; load fewer at a time, or raise `Rules::max_load_rows`")))
        })?;
            rows.take_in(session, select, results)?;
        }
        Ok(rows)
    }
}

/// `None` for an id that no row can have, such as a placeholder or text too long for its column.
fn key_of(syntax: &dyn Syntax, root: &Table, id: &dyn AnyId) -> Option<Row> {
    let storable = |(cell, &column): (&Cell, &usize)| {
        !matches!(cell, Cell::Pending(_)) && syntax.could_be_stored(cell, &root.columns[column])
    };
    root.id_cells(id).filter(|key| key.iter().zip(&root.id_columns).all(storable))
}

//! Loads whole aggregates with one `UNION ALL`, which is one consistent state on every engine and
//! has no cartesian product, and answers queries.
//!
//! It uses the layers up to `driver`.

mod assemble;
mod cache;
mod intake;
mod locking;
mod mappings;
mod reading;
mod traced;
mod watch;

use assemble::Rows;
pub(crate) use assemble::undecodable;
use cache::Cache;
pub(crate) use cache::Saved;
use holdfast_application::backend::{LoadLimits, Stored};
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::Version;
use holdfast_domain::reflect::AnyId;
use intake::Intake;
pub(crate) use mappings::Mappings;
pub(crate) use reading::{Reading, read};
use sea_orm::QueryResult;

use crate::catalog::{Schema, Table};
use crate::driver::{Purpose, Session};
use crate::sql::{Freshness, Loading, Select, Source, Sql, Syntax, chunks, lock_rows};
use crate::value::{Cell, Row};

/// Loads the aggregates of one type.
pub(crate) struct Loader {
    pub schema: Schema,
    loading: Loading,
    limits: LoadLimits,
    cache: Option<Cache>,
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
        let sources =
            self.sources(syntax, &root.id_columns, keys, filter, |keys| Source::keyed(syntax, root, keys));
        Ok(self.load(session, &sources, freshness).await?.into_aggregates())
    }

    /// The one select that loads these, if there is one, for [`assemble`](Self::assemble).
    pub fn one_select(&self, syntax: &dyn Syntax, ids: &[&dyn AnyId]) -> Option<(Source, Sql)> {
        let root = self.schema.root();
        let keys = Vec::from_iter(ids.iter().filter_map(|id| key_of(syntax, root, *id)));
        let source = |keys: &[Row]| Source::keyed(syntax, root, keys);
        let [source] =
            self.sources(syntax, &root.id_columns, &keys, &Sql::default(), source).try_into().ok()?;
        let [select] =
            self.selects(syntax, &source, Freshness::Snapshot).collect::<Vec<_>>().try_into().ok()?;
        let sql = limited(&select, self.limits.rows);
        Some((source, sql))
    }

    pub fn assemble(
        &self,
        session: &Session,
        source: &Source,
        results: &[QueryResult],
    ) -> Result<Vec<Stored>> {
        self.room_after(self.limits.rows, results.len())?;
        let mut rows = Rows::new(&self.schema, self.limits.depth);
        for select in self.selects(session.syntax(), source, Freshness::Snapshot) {
            let mut intake = Intake::new(&mut rows, session, &select);
            results.iter().for_each(|result| intake.take(result));
            intake.finish()?;
        }
        Ok(rows.assemble(None, None)?.into_aggregates())
    }

    /// Splits rows with these columns of the root among as many sources as it takes.
    fn sources(
        &self,
        syntax: &dyn Syntax,
        columns: &[usize],
        rows: &[Row],
        filter: &Sql,
        source: impl Fn(&[Row]) -> Source,
    ) -> Vec<Source> {
        let mut capacity = syntax.capacity(&self.schema.root().pick(columns));
        // Each branch repeats the keys and the filter, and has a few constants of its own.
        let branches = self.loading.branches();
        capacity.parameters =
            (capacity.parameters / branches).saturating_sub(32 + filter.parameters()).max(1);
        capacity.bytes /= branches;
        capacity.rows = capacity.rows.min(syntax.can().keys_in_a_load);
        chunks(rows, capacity).map(|rows| source(rows).narrowed(filter)).collect()
    }

    fn selects<'a>(
        &'a self,
        syntax: &'a dyn Syntax,
        source: &'a Source,
        freshness: Freshness,
    ) -> impl Iterator<Item = Select<'a>> {
        self.loading.groups.iter().map(move |group| Select {
            syntax,
            schema: &self.schema,
            source,
            group,
            freshness,
        })
    }

    async fn load(&self, session: &Session<'_>, sources: &[Source], freshness: Freshness) -> Result<Loaded> {
        let era = self.era(session);
        self.rows(session, sources, freshness).await?.assemble(session.reader_of(&self.schema), era)
    }

    async fn rows(
        &self,
        session: &Session<'_>,
        sources: &[Source],
        freshness: Freshness,
    ) -> Result<Rows<'_>> {
        let mut selects = Vec::new();
        for source in sources {
            selects.extend(self.selects(session.syntax(), source, freshness));
        }
        if selects.len() <= 1 || session.in_transaction() {
            return self.fetch(session, &selects).await;
        }
        Box::pin(async {
            let snapshot = session.transaction(Purpose::Snapshot).await?;
            snapshot.conclude(self.fetch(&snapshot, &selects).await).await
        })
        .await
    }

    async fn fetch(&self, session: &Session<'_>, selects: &[Select<'_>]) -> Result<Rows<'_>> {
        let Self { schema, loading, limits, .. } = self;
        let (mut rows, mut room) = (Rows::new(schema, limits.depth), limits.rows);
        for select in selects {
            let write = |source: &Source| limited(&Select { source, ..*select }, room);
            let source = select.source;
            let is_common =
                selects.len() == 1 && select.freshness == Freshness::Snapshot && source.paging.is_none();
            let statement = if is_common && source.from.parameters() + source.filter.parameters() <= 32 {
                loading.statement(select.syntax, source, write)
            } else {
                session.finish_query(write(source))?
            };
            let mut intake = Intake::new(&mut rows, session, select);
            session.query_each(statement, schema.root(), |result| intake.take(result)).await?;
            room = self.room_after(room, intake.count)?;
            intake.finish()?;
        }
        Ok(rows)
    }

    fn room_after(&self, room: usize, rows: usize) -> Result<usize> {
        room.checked_sub(rows).ok_or_else(|| {
            let (root, most) = (self.schema.layout.root.name, self.limits.rows);
            Error::TooLarge(Fault::new(format!(
                "this load of {root} has more than {most} rows; load fewer at a time, or raise `Rules::max_load_rows`"
            )))
        })
    }
}

impl Loaded {
    fn into_aggregates(self) -> Vec<Stored> {
        self.roots.into_iter().map(|(stored, _)| stored).collect()
    }
}

/// The database stops one row past the `room` that is left, so no more than that is ever in memory.
fn limited(select: &Select, room: usize) -> Sql {
    let mut sql = select.sql();
    sql.push(" LIMIT ").number(room + 1);
    if let Freshness::Locked(wait) = select.freshness {
        lock_rows(select.syntax, &mut sql, wait);
    }
    sql
}

/// `None` for an id that no row can have, such as a placeholder or text too long for its column.
fn key_of(syntax: &dyn Syntax, root: &Table, id: &dyn AnyId) -> Option<Row> {
    let storable = |(cell, &column): (&Cell, &usize)| {
        !matches!(cell, Cell::Pending(_)) && syntax.could_be_stored(cell, &root.columns[column])
    };
    root.id_cells(id).filter(|key| key.iter().zip(&root.id_columns).all(storable))
}

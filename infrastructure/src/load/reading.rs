//! The reads of one filter.

use std::sync::Arc;

use holdfast_application::backend::{Filter, Found, Search, Stored};
use holdfast_application::{Error, Result};
use holdfast_domain::reflect::AnyId;
use tracing::Instrument;
use tracing::field::Empty;

use super::key_of;
use crate::driver::{Session, explain_query};
use crate::load::{Loader, Mappings};
use crate::sql::{Freshness, Ordered, Source, Sql, Translator, next_position};
use crate::value::Cell;

pub(crate) struct Reading<'a> {
    session: &'a Session<'a>,
    filter: &'a Filter,
    /// One for each of the filter's targets, so the root's is last.
    loaders: Vec<Arc<Loader>>,
}

impl<'a> Reading<'a> {
    pub async fn new(mappings: &Mappings, session: &'a Session<'a>, filter: &'a Filter) -> Result<Self> {
        let mut loaders = Vec::with_capacity(filter.targets.len());
        for target in &filter.targets {
            loaders.push(mappings.loader(session, target).await?);
        }
        Ok(Self { session, filter, loaders })
    }

    pub fn loader(&self) -> Result<&Loader> {
        self.loaders.last().map(|loader| &**loader).ok_or(Error::Unmapped(self.filter.root.name))
    }

    /// The filter as a condition on the root's table, which is called `alias`. Empty if all pass.
    pub async fn condition(&self, alias: &str) -> Result<Sql> {
        let mut translator = self.translator();
        let condition = translator.filter(self.filter, alias)?;
        self.require_comparable(&translator).await.map(|()| condition)
    }

    pub async fn load(&self, ids: &[&dyn AnyId]) -> Result<Vec<Stored>> {
        self.traced(self.loader()?.by_id(self.session, ids, &self.condition("t").await?, Freshness::Snapshot))
            .await
    }

    pub async fn exists(&self, id: Option<&dyn AnyId>) -> Result<bool> {
        let (syntax, root) = (self.session.syntax(), self.loader()?.schema.root());
        let source = match id.map(|id| key_of(syntax, root, id)) {
            None => Source::all(self.session.syntax(), root),
            Some(Some(key)) => Source::keyed(syntax, root, &[key]),
            Some(None) => return Ok(false),
        };
        let mut sql = source.narrowed(&self.condition("t").await?).select("1");
        sql.push(" LIMIT 1");
        Ok(!self.traced(self.session.query(sql, Some(root))).await?.is_empty())
    }

    pub async fn count(&self) -> Result<u64> {
        let sql = Source::all(self.session.syntax(), self.loader()?.schema.root())
            .narrowed(&self.condition("t").await?)
            .select("count(*)");
        Ok(self
            .traced(self.session.read::<(i64,)>(sql))
            .await?
            .first()
            .map_or(0, |(count,)| count.unsigned_abs()))
    }

    pub async fn search(&self, search: &Search) -> Result<Found> {
        let read = async {
            let mut translator = self.translator();
            if let Some(select) = translator.zero_dates(search)? {
                translator.meets_zero_dates = !self.session.query(select, None).await?.is_empty();
            }
            let page = translator.page(search)?;
            self.require_comparable(&translator).await?;
            let loaded = self.loader()?.load(self.session, &[page], Freshness::Snapshot).await?;
            for (ordered, note) in &translator.sorted {
                self.require_order(
                    ordered,
                    loaded.roots.iter().map(|(_, notes)| notes[*note].clone()).collect(),
                )
                .await?;
            }
            Ok(loaded)
        };
        let mut loaded = self.traced(read).await?;
        let next = next_position(&mut loaded.roots, search)?;
        let aggregates = loaded.roots.into_iter().map(|(stored, _)| stored).collect();
        Ok(Found { aggregates, total: loaded.total.to_count(), next })
    }

    async fn require_comparable(&self, translator: &Translator<'_>) -> Result<()> {
        for (ordered, cell) in &translator.compared {
            self.require_order(ordered, vec![cell.clone()]).await?;
        }
        Ok(())
    }

    /// Fails if these cells of a converted column, or others that it may hold, are out of their values' order.
    async fn require_order(&self, ordered: &Ordered<'_>, cells: Vec<Cell>) -> Result<()> {
        let coerce = |cell: Cell| cell.coerce(ordered.column().kind).ok();
        let mut cells = Vec::from_iter(cells.into_iter().filter_map(coerce));
        ordered.require_kept(&cells)?;
        let Some(select) = ordered.samples(self.session.syntax()) else { return Ok(()) };
        let rows = self.session.query(select, None).await?;
        cells.extend(rows.iter().filter_map(|row| coerce(self.session.driver().decode(row, 0).ok()?)));
        ordered.require_kept(&cells)
    }

    async fn traced<T>(&self, read: impl Future<Output = Result<T>>) -> Result<T> {
        let span = tracing::info_span!(
            "holdfast.load",
            otel.kind = "client",
            db.system.name = self.session.syntax().can().system,
            db.operation.name = "SELECT",
            db.collection.name = self.loaders.last().map(|loader| loader.schema.root().name()),
            db.response.returned_rows = Empty,
            holdfast.aggregate = self.filter.root.name,
            holdfast.statements = Empty,
            "error.type" = Empty,
        );
        let read = async { read.await.map_err(|error| explain_query(self.session.driver(), error)) };
        if span.is_disabled() {
            return read.await;
        }
        let outcome = read.instrument(span.clone()).await;
        span.record("db.response.returned_rows", self.session.rows())
            .record("holdfast.statements", self.session.statements());
        outcome.inspect_err(|error| _ = span.record("error.type", error.name()))
    }

    fn translator(&self) -> Translator<'_> {
        Translator::new(self.session.syntax(), self.loaders.iter().map(|loader| &loader.schema).collect())
    }
}

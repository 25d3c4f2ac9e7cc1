//! The reads of one filter.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use holdfast_application::backend::{Filter, Found, Read, Search};
use holdfast_application::{Error, Result};
use holdfast_domain::reflect::AnyId;

use super::key_of;
use super::traced::traced;
use crate::driver::{Session, explain_query};
use crate::load::{Loader, Mappings};
use crate::sql::{Freshness, Ordered, Source, Sql, Translator, next_position};
use crate::value::{Cell, Row};

pub(crate) struct Reading<'a> {
    pub(super) session: &'a Session<'a>,
    filter: &'a Filter,
    /// One for each of the filter's targets, so the root's is last.
    loaders: Vec<Arc<Loader>>,
    /// It has not looked for something, because the column could not hold that.
    met_limit: AtomicBool,
    /// A replica's versions may be older than a cache's, and it is another server.
    is_on_primary: bool,
}

/// Answers a read, and does so again if the answer rested on tables that have changed.
pub(crate) async fn read(mappings: &Mappings, session: &Session<'_>, read: Read<'_>) -> Result<Found> {
    loop {
        let revision = mappings.revision();
        let reading =
            Reading { is_on_primary: true, ..Reading::new(mappings, session, read.filter()).await? };
        let outcome = reading.answer(read).await;
        if !reading.is_in_doubt(&outcome) || !Box::pin(reading.is_outdated(mappings, revision)).await? {
            return outcome;
        }
    }
}

impl<'a> Reading<'a> {
    pub async fn new(mappings: &Mappings, session: &'a Session<'a>, filter: &'a Filter) -> Result<Self> {
        let mut loaders = Vec::with_capacity(filter.targets.len());
        for target in &filter.targets {
            loaders.push(mappings.loader(session, target).await?);
        }
        Ok(Self { session, filter, loaders, met_limit: false.into(), is_on_primary: false })
    }

    /// Whether that could be another if the tables have changed, and the session is fit to find out.
    pub fn is_in_doubt<T>(&self, outcome: &Result<T>) -> bool {
        match outcome {
            Ok(_) => self.met_limit.load(Ordering::Relaxed),
            Err(Error::Undecodable(_)) => true,
            Err(Error::Query(_) | Error::Schema(_) | Error::Database(_)) => !self.session.in_transaction(),
            Err(_) => false,
        }
    }

    /// Whether what it knew of the tables, at that revision, has had to be corrected.
    pub async fn is_outdated(&self, mappings: &Mappings, revision: u64) -> Result<bool> {
        mappings.look_again(self.session, &self.filter.targets).await?;
        Ok(mappings.revision() != revision)
    }

    pub async fn answer(&self, read: Read<'_>) -> Result<Found> {
        let answer = async {
            let found = match read {
                Read::Ids(_, ids) => self.load(ids).await,
                Read::Exists(_, id) => self.exists(id).await.map(|exists| Found::counted(exists.into())),
                Read::Count(_) => self.count().await.map(Found::counted),
                Read::Search(search) => self.search(search).await,
                Read::Lock(_, id, wait) => Box::pin(self.lock(id, wait)).await.map(Found::these),
                Read::Unlocked(search) => Box::pin(self.lock_matches(search)).await.map(Found::these),
            };
            found.map_err(|error| explain_query(self.session.driver(), error))
        };
        traced(self.session, &self.loader()?.schema, answer).await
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

    /// `None` for an id that no row can have.
    pub(super) fn key(&self, id: &dyn AnyId) -> Option<Row> {
        let root = self.loader().ok()?.schema.root();
        let key = key_of(self.session.syntax(), root, id);
        let is_real = |cells: Row| !cells.iter().any(|cell| matches!(cell, Cell::Pending(_)));
        if key.is_none() && root.id_cells(id).is_some_and(is_real) {
            self.met_limit.store(true, Ordering::Relaxed);
        }
        key
    }

    async fn load(&self, ids: &[&dyn AnyId]) -> Result<Found> {
        let (keys, condition) =
            (Vec::from_iter(ids.iter().filter_map(|id| self.key(*id))), self.condition("t").await?);
        let loader = self.loader()?;
        let found = match loader.cache(self.session).filter(|_| self.is_on_primary) {
            Some(cache) => Box::pin(loader.through(cache, self.session, &keys, &condition)).await,
            None => loader.by_key(self.session, &keys, &condition, Freshness::Snapshot).await,
        };
        found.map(Found::these)
    }

    pub(super) async fn exists(&self, id: Option<&dyn AnyId>) -> Result<bool> {
        let (syntax, root) = (self.session.syntax(), self.loader()?.schema.root());
        let source = match id.map(|id| self.key(id)) {
            None => Source::all(syntax, root),
            Some(Some(key)) => Source::keyed(syntax, root, &[key]),
            Some(None) => return Ok(false),
        };
        let mut sql = source.narrowed(&self.condition("t").await?).select("1");
        sql.push(" LIMIT 1");
        Ok(!self.session.query(sql, Some(root)).await?.is_empty())
    }

    async fn count(&self) -> Result<u64> {
        let all = Source::all(self.session.syntax(), self.loader()?.schema.root());
        let sql = all.narrowed(&self.condition("t").await?).select("count(*)");
        Ok(self.session.read::<(i64,)>(sql).await?.first().map_or(0, |(count,)| count.unsigned_abs()))
    }

    async fn search(&self, search: &Search) -> Result<Found> {
        let mut translator = self.sorting(search).await?;
        let page = translator.page(search)?;
        self.require_comparable(&translator).await?;
        let mut loaded = self.loader()?.load(self.session, &[page], Freshness::Snapshot).await?;
        for (ordered, note) in &translator.sorted {
            self.require_order(ordered, loaded.roots.iter().map(|(_, notes)| notes[*note].clone()).collect())
                .await?;
        }
        let next = next_position(&mut loaded.roots, search)?;
        Ok(Found { total: loaded.total.to_count(), aggregates: loaded.into_aggregates(), next })
    }

    /// The ids of all that match, in order.
    pub(super) async fn ids_in_order(&self, search: &Search) -> Result<Sql> {
        let mut translator = self.sorting(search).await?;
        let select = translator.ids_in_order(search)?;
        self.require_comparable(&translator).await?;
        for (ordered, _) in &translator.sorted {
            self.require_order(ordered, Vec::new()).await?;
        }
        Ok(select)
    }

    async fn sorting(&self, search: &Search) -> Result<Translator<'_>> {
        let mut translator = self.translator();
        if let Some(select) = translator.zero_dates(search)? {
            translator.meets_zero_dates = !self.session.query(select, None).await?.is_empty();
        }
        Ok(translator)
    }

    async fn require_comparable(&self, translator: &Translator<'_>) -> Result<()> {
        self.met_limit.fetch_or(translator.has_met_limit(), Ordering::Relaxed);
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

    fn translator(&self) -> Translator<'_> {
        Translator::new(self.session.syntax(), self.loaders.iter().map(|loader| &loader.schema).collect())
    }
}

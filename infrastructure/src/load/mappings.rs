//! A store's mappings, each bound to the live tables once those are there, and again when they change.

use std::any::TypeId;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, Weak};
use std::time::Duration;

use foldhash::HashMap;
use holdfast_application::backend::LoadLimits;
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::reflect::EntityInfo;

use super::cache::{self, Cache};
use super::watch::Watch;
use crate::catalog::{ColumnFacts, Schema};
use crate::driver::{Pool, Session, own_table_is_missing};
use crate::load::Loader;
use crate::mapping::{AggregateLayout, Hop, ModelInfo, TableName};
use crate::sql::{Loading, history};

pub(crate) struct Mappings {
    /// In the order they were registered.
    pub layouts: Vec<Arc<AggregateLayout>>,
    limits: LoadLimits,
    /// A type is missing until its tables exist.
    bound: RwLock<HashMap<TypeId, Bound>>,
    /// Numbers the readings of the catalog as they begin.
    readings: AtomicU64,
    /// How many of them found a known table changed.
    revision: AtomicU64,
    watch: Option<Watch>,
}

struct Bound {
    loader: Arc<Loader>,
    /// Of its tables, from just before they were read.
    stamps: Vec<String>,
    reading: u64,
}

impl Mappings {
    /// While it is in use, it looks for changes at each `interval`.
    pub fn new(
        layouts: Vec<Arc<AggregateLayout>>,
        limits: LoadLimits,
        pool: &Arc<Pool>,
        interval: Option<Duration>,
    ) -> Arc<Self> {
        Arc::new_cyclic(|this| {
            let (bound, readings, revision) = Default::default();
            let watch = interval.map(|interval| Watch::new(Weak::clone(this), Arc::clone(pool), interval));
            Self { layouts, limits, bound, readings, revision, watch }
        })
    }

    pub fn revision(&self) -> u64 {
        self.revision.load(Ordering::Acquire)
    }

    pub fn layout(&self, root: &'static EntityInfo) -> Result<&Arc<AggregateLayout>> {
        let ty = (root.type_id)();
        self.layouts.iter().find(|layout| (layout.root.type_id)() == ty).ok_or(Error::Unmapped(root.name))
    }

    /// `None` if its tables have yet to be found.
    pub fn known(&self, root: &'static EntityInfo) -> Option<Arc<Loader>> {
        self.bound().get(&(root.type_id)()).map(|bound| Arc::clone(&bound.loader))
    }

    /// Reads the database's catalog only if that has not succeeded before.
    pub async fn loader(&self, session: &Session<'_>, root: &'static EntityInfo) -> Result<Arc<Loader>> {
        if let Some(watch) = &self.watch {
            watch.note_use(session);
        }
        match self.known(root) {
            Some(loader) => Ok(loader),
            None => Box::pin(self.reread(session, self.layout(root)?)).await,
        }
    }

    /// Finds out in one statement whether the tables of these types have changed, and if so reads them again. A
    /// type that no longer fits its tables stays as it is known, and the database says what is wrong.
    pub async fn look_again(&self, session: &Session<'_>, roots: &[&'static EntityInfo]) -> Result<()> {
        let known = roots.iter().filter(|root| self.known(root).is_some());
        let layouts = Vec::from_iter(known.filter_map(|root| self.layout(root).ok()));
        let (session, tables) =
            (session.aside(), Vec::from_iter(layouts.iter().map(|layout| tables(layout))));
        if layouts.is_empty() {
            return Ok(());
        }
        let mut stamps = session.driver().stamps(&session, &tables.concat()).await?.into_iter();
        for (layout, tables) in layouts.into_iter().zip(&tables) {
            let stamps = Vec::from_iter(stamps.by_ref().take(tables.len()));
            if self.bound().get(&(layout.root.type_id)()).is_some_and(|bound| bound.stamps == stamps) {
                continue;
            }
            match self.reread(&session, layout).await {
                Err(error @ (Error::Schema(_) | Error::Mapping(_))) => {
                    tracing::warn!(%error, "a table has changed, and no longer fits its mapping");
                }
                outcome => _ = outcome?,
            }
        }
        Ok(())
    }

    /// Reads the catalog for every mapping, and returns what is missing from it.
    pub async fn reread_all(&self, session: &Session<'_>) -> Result<Vec<Error>> {
        let mut missing = Vec::new();
        for layout in &self.layouts {
            match self.reread(session, layout).await {
                Ok(_) => {}
                Err(error @ Error::Schema(_)) => missing.push(error),
                Err(error) => return Err(error),
            }
        }
        Ok(missing)
    }

    /// Fails if a type is to be cached that cannot be, as far as its tables are known.
    pub fn require_cacheable(&self) -> Result<()> {
        for layout in self.layouts.iter().filter(|layout| layout.tables[0].cached.is_some()) {
            cache::in_layouts(layout, &self.layouts)?;
            self.known(layout.root)
                .map_or(Ok(()), |loader| cache::in_tables(&loader.schema, &self.layouts))?;
        }
        Ok(())
    }

    async fn reread(&self, session: &Session<'_>, layout: &Arc<AggregateLayout>) -> Result<Arc<Loader>> {
        let reading = self.readings.fetch_add(1, Ordering::Relaxed);
        let stamps = session.driver().stamps(&session.aside(), &tables(layout)).await?;
        let describe = async |model: &ModelInfo| {
            session.driver().describe(session, model.name()).await?.ok_or_else(|| {
                Error::Schema(Fault::new(format!(
                    "{} is stored in table `{}`, which the database does not have; \
                     run your migrations, or call `create_tables`",
                    layout.root.name, model.table,
                )))
            })
        };
        let mut all = Vec::new();
        for table in &layout.tables {
            let mut facts = describe(&table.model).await?;
            for (index, column) in table.columns.iter().enumerate() {
                if let Some(Hop { model, .. }) = column.through.last() {
                    let found = describe(model).await?.column(column.name).cloned();
                    facts.joined.extend(found.map(|found| (index, ColumnFacts { nullable: true, ..found })));
                }
            }
            all.push(facts);
        }
        if layout.tables[0].history.is_some() {
            let table = TableName { schema: None, table: history::TABLE };
            session
                .driver()
                .describe(session, table)
                .await?
                .ok_or_else(|| Error::Schema(own_table_is_missing(history::TABLE)))?;
        }
        let schema = Schema::bind(session.can(), layout, &all)?;
        let loading = Loading::new(session.syntax(), &schema.tables);
        let cache =
            match schema.root().cached.map(|entities| (entities, cache::in_tables(&schema, &self.layouts))) {
                Some((entities, Ok(()))) => Cache::new(session, entities).await?,
                Some((_, Err(error))) => {
                    tracing::warn!(%error, "its loads go without the cache");
                    None
                }
                None => None,
            };
        let loader = Arc::new(Loader { schema, loading, limits: self.limits, cache });
        Ok(self.keep(Bound { loader, stamps, reading }))
    }

    /// Of two readings that overlap, the one that began later stands.
    fn keep(&self, new: Bound) -> Arc<Loader> {
        let (mut all, ty) = (
            self.bound.write().unwrap_or_else(PoisonError::into_inner),
            (new.loader.schema.layout.root.type_id)(),
        );
        if let Some(old) = all.get(&ty) {
            if old.reading > new.reading {
                return Arc::clone(&old.loader);
            }
            let mut pairs = old.loader.schema.tables.iter().zip(&new.loader.schema.tables);
            if pairs.any(|(old, new)| old.facts != new.facts) {
                self.revision.fetch_add(1, Ordering::Release);
            }
        }
        let loader = Arc::clone(&new.loader);
        all.insert(ty, new);
        loader
    }

    fn bound(&self) -> RwLockReadGuard<'_, HashMap<TypeId, Bound>> {
        self.bound.read().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Its own, and those that its fields are joined from.
fn tables(layout: &AggregateLayout) -> Vec<TableName<'_>> {
    let hops =
        layout.tables.iter().flat_map(|table| &table.columns).filter_map(|column| column.through.last());
    layout.tables.iter().map(|table| table.model.name()).chain(hops.map(|hop| hop.model.name())).collect()
}

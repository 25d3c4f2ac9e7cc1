//! Keeps aggregates, so that a load need not read the children of one that still has its version.
//!
//! Every load asks the database, in its one statement. A cache belongs to one reading of the catalog, so it ends with any
//! change to its tables. Nothing in a transaction or under a request's settings uses it.

mod obstacles;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use foldhash::HashMap;
use holdfast_application::Result;
use holdfast_application::backend::{Effect, Era, Revision, Stored};
use holdfast_application::telemetry::{self, Count};
use holdfast_domain::reflect::Node;
pub(super) use obstacles::{in_layouts, in_tables};
use quick_cache::{OptionsBuilder, Weighter};

use super::assemble::RootRow;
use super::{Loader, Mappings};
use crate::catalog::{Schema, Table};
use crate::driver::Session;
use crate::sql::{Freshness, Source, Sql, Vocabulary};
use crate::value::{Cell, Row, pick};

pub(crate) struct Cache {
    /// By the cells of their ids.
    entries: quick_cache::sync::Cache<Row, Arc<Entry>, ByEntities>,
    /// The server that it has last heard from, and the era that began then. After a failover another one may have given
    /// a version to other content.
    present: Mutex<(i64, Era)>,
}

struct Entry {
    stored: Stored,
    entities: u64,
}

#[derive(Clone)]
struct ByEntities;

impl Weighter<Row, Arc<Entry>> for ByEntities {
    fn weight(&self, _: &Row, entry: &Arc<Entry>) -> u64 {
        entry.entities
    }
}

impl Cache {
    pub(super) async fn new(session: &Session<'_>, entities: usize) -> Result<Option<Self>> {
        let ask = Sql::statement(["SELECT ", Vocabulary::of(session.can().backend).server]);
        let (server,) = session.aside().read::<(i64,)>(ask).await?.pop().unwrap_or_default();
        // Each shard would have to hold the largest aggregate. The estimate only sizes the memory of what was evicted.
        let mut options = OptionsBuilder::new();
        options.shards(1).weight_capacity(entities as u64).hot_allocation(1.0);
        let options = options.estimated_items_capacity((entities / 16).clamp(1, 1 << 16)).build().ok();
        Ok(options.map(|options| Self {
            entries: quick_cache::sync::Cache::with_options(
                options,
                ByEntities,
                Default::default(),
                Default::default(),
            ),
            present: Mutex::new((server, next_era())),
        }))
    }

    /// The era in which this server answers.
    fn hear_from(&self, server: i64) -> Era {
        let mut present = self.present();
        if present.0 != server {
            *present = (server, next_era());
            self.entries.clear();
        }
        present.1
    }

    fn put(&self, key: Row, stored: Stored) {
        let entities = entities(&*stored.root);
        self.entries.insert(key, Arc::new(Entry { stored, entities }));
    }

    fn present(&self) -> MutexGuard<'_, (i64, Era)> {
        self.present.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn next_era() -> Era {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    Era(NEXT.fetch_add(1, Ordering::Relaxed))
}

fn entities(node: &dyn Node) -> u64 {
    let mut count = 1;
    for (_, slot) in node.slots() {
        count += match slot.is_flat() {
            true => slot.count() as u64,
            false => slot.members().map(|member| entities(member.node)).sum(),
        };
    }
    count
}

impl Loader {
    /// That of its cache, for what this session reads or adds.
    pub(super) fn era(&self, session: &Session) -> Option<Era> {
        self.cache.as_ref().filter(|_| !session.has_settings()).map(|cache| cache.present().1)
    }

    /// `None` if it has none that this session's loads may use.
    pub(super) fn cache(&self, session: &Session) -> Option<&Cache> {
        self.cache.as_ref().filter(|_| !session.in_transaction() && !session.has_settings())
    }

    /// As [`by_key`](Self::by_key).
    pub(super) async fn through(
        &self,
        cache: &Cache,
        session: &Session<'_>,
        keys: &[Row],
        filter: &Sql,
    ) -> Result<Vec<Stored>> {
        let (server, era) = *cache.present();
        let current = |key: &Row| cache.entries.get(key).filter(|entry| entry.stored.seal.era == Some(era));
        let mut held = HashMap::from_iter(keys.iter().filter_map(|key| Some((key, current(key)?))));
        let (syntax, root) = (session.syntax(), self.schema.root());
        let (mut found, rows) = loop {
            let version =
                |key| held.get(key)?.stored.seal.version.map(|version| Cell::Int(version.get().into()));
            let rows = Vec::from_iter(
                keys.iter().map(|key| [&key[..], &[version(key).unwrap_or_default()]].concat()),
            );
            let source = |rows: &[Row]| Source::unless_held(syntax, root, rows, server);
            let sources = self.sources(syntax, &root.id_and_version(), &rows, filter, source);
            let mut rows = self.rows(session, &sources, Freshness::Snapshot).await?;
            let confirm =
                |fresh: RootRow| held.get(&pick(&fresh.row, &root.id_columns))?.confirmed(root, fresh);
            match rows.take_held().map(confirm).collect::<Option<Vec<_>>>() {
                Some(found) => break (found, rows),
                // All are read again, so that they are of one state.
                None => held.clear(),
            }
        };
        let era = rows.server().map(|server| cache.hear_from(server));
        let loaded = rows.assemble(None, era)?.roots;
        telemetry::add(Count::CacheHits, found.len(), Some(self.schema.layout.root.name));
        telemetry::add(Count::CacheMisses, loaded.len(), Some(self.schema.layout.root.name));
        for (stored, _) in loaded {
            root.id_cells(stored.root.any_id()).into_iter().for_each(|key| cache.put(key, stored.clone()));
            found.push(stored);
        }
        Ok(found)
    }
}

impl Entry {
    /// `None` if the root's row has changed though its version has not, as a join, a cascade or a read-only column allow.
    fn confirmed(&self, table: &Table, RootRow { row, tip, .. }: RootRow) -> Option<Stored> {
        for field in &table.fields {
            let value = self.stored.root.value(field.index)?;
            field
                .shape
                .reread(value, &row, table.column_layouts())
                .ok()
                .filter(|now| value.equals(&**now))?;
        }
        let mut stored = self.stored.clone();
        // Its history may have been erased or purged.
        let is_same = |known: &Arc<_>| tip.is_some_and(|tip| tip.is_same_entry(known));
        stored.seal.tip = stored.seal.tip.filter(is_same).or_else(|| tip.map(Arc::new));
        Some(stored)
    }
}

impl Mappings {
    /// For an aggregate of this type that the session adds.
    pub fn era(&self, session: &Session, schema: &Schema) -> Option<Era> {
        schema.root().cached.and_then(|_| self.known(schema.layout.root)?.era(session))
    }
}

/// What a save has written of the types that are cached. `None` is for one to forget.
#[derive(Default)]
pub(crate) struct Saved(Vec<(Arc<Loader>, Row, Option<Stored>)>);

impl Saved {
    /// There is a loader for each revision. A copy from an earlier era may lack what happened then, and is left out.
    pub fn of(session: &Session, loaders: &[Arc<Loader>], revisions: &[Revision]) -> Self {
        let entry = |(loader, revision): (&Arc<Loader>, &Revision)| {
            loader
                .era(session)
                .filter(|era| revision.effect == Effect::Rows && revision.seal.era == Some(*era))?;
            let stored = |root: &dyn Node| Stored { root: root.as_loaded(), seal: revision.seal.clone() };
            let key = loader.schema.root().id_cells(revision.id()?)?;
            // A trigger may have added children that the save knows nothing of.
            let is_known = !loader.schema.tables.iter().any(|table| table.facts.triggers.see.any());
            Some((Arc::clone(loader), key, revision.after.as_deref().filter(|_| is_known).map(stored)))
        };
        Self(loaders.iter().zip(revisions).filter_map(entry).collect())
    }

    /// Once it is committed.
    pub fn cache(&self) {
        for (loader, key, stored) in &self.0 {
            match (&loader.cache, stored) {
                (Some(cache), Some(stored)) => cache.put(key.clone(), stored.clone()),
                (Some(cache), None) => _ = cache.entries.remove(key),
                (None, _) => {}
            }
        }
    }
}

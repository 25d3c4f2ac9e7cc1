use std::any::Any;
use std::fmt;
use std::sync::Arc;

use holdfast_domain::reflect::AnyId;
use holdfast_domain::{Aggregate, AggregateRef, Id};
use indexmap::IndexMap;

use crate::pipeline::{self, Intent};
use crate::tracked::AnyTracked;
use crate::{Error, Fault, Result, SaveReport, Store, Tracked};

/// Changes to any number of aggregates, of any types, that are saved together or not at all.
///
/// It keeps one instance of each aggregate: asking for an id again returns that instance, unsaved
/// changes included, and runs no SQL. Nothing is written before
/// [`save_changes`](Self::save_changes), and dropping it discards what was not saved.
pub struct UnitOfWork {
    store: Store,
    entries: IndexMap<Arc<dyn AnyId>, Entry, foldhash::fast::RandomState>,
}

struct Entry {
    tracked: Box<dyn AnyTracked>,
    intent: Intent,
}

impl Entry {
    fn kept<A: Aggregate>(&mut self) -> Option<&mut Tracked<A>> {
        (&mut *self.tracked as &mut dyn Any).downcast_mut().filter(|_| self.intent == Intent::Keep)
    }
}

impl UnitOfWork {
    pub(crate) fn new(store: Store) -> Self {
        Self { store, entries: IndexMap::default() }
    }

    /// The aggregate with this id.
    ///
    /// # Errors
    /// [`Error::NotFound`] if there is none, or if this unit of work has removed it.
    pub async fn get<A: Aggregate>(&mut self, id: Id<A>) -> Result<&mut Tracked<A>> {
        self.find(id.clone()).await?.ok_or_else(|| Error::not_found(id))
    }

    /// The aggregate with this id, or `None`.
    pub async fn find<A: Aggregate>(&mut self, id: Id<A>) -> Result<Option<&mut Tracked<A>>> {
        self.load_missing(std::slice::from_ref(&id)).await?;
        Ok(self.entry(&id).and_then(Entry::kept))
    }

    /// The aggregates with these ids, each once, in the order asked for. Those that are not here yet
    /// are loaded in one statement.
    ///
    /// # Errors
    /// [`Error::NotFound`] for the first id that has none.
    pub async fn get_many<A: Aggregate>(&mut self, ids: &[Id<A>]) -> Result<Vec<&mut Tracked<A>>> {
        self.load_missing(ids).await?;
        let index = |id: &Id<A>| {
            let found =
                self.entries.get_full(id as &dyn AnyId).filter(|(.., entry)| entry.intent == Intent::Keep);
            found.map(|(index, ..)| index).ok_or_else(|| Error::not_found(id.clone()))
        };
        let indexes = ids.iter().map(index).collect::<Result<Vec<_>>>()?;
        let mut entries: Vec<_> = self.entries.values_mut().map(Some).collect();
        Ok(indexes.into_iter().filter_map(|index| entries[index].take()?.kept()).collect())
    }

    /// Every aggregate of this type, in id order, as this unit of work sees them: with those it has
    /// added, and without those it has removed.
    pub async fn all<A: Aggregate>(&mut self) -> Result<Vec<&mut Tracked<A>>> {
        for tracked in self.store.load_all::<A>().await? {
            self.track(tracked);
        }
        let mut all: Vec<_> = self.entries.values_mut().filter_map(Entry::kept::<A>).collect();
        all.sort_by(|a, b| a.identity().cmp(b.identity()));
        Ok(all)
    }

    /// Adds a new aggregate, without reading anything. Adding an id that was removed here replaces
    /// the stored aggregate.
    ///
    /// # Errors
    /// [`Error::Usage`] if this unit of work already holds that id.
    pub fn add<A: Aggregate>(&mut self, aggregate: A) -> Result<&mut Tracked<A>> {
        let id = aggregate.identity().clone();
        match self.entry(&id) {
            Some(removed) if removed.intent == Intent::Remove => {
                removed.intent = Intent::Keep;
                if let Some(tracked) = removed.kept::<A>() {
                    **tracked = aggregate;
                }
                self.held(id)
            }
            _ => self.attach(Tracked::new(aggregate)),
        }
    }

    /// Takes in an aggregate that was loaded elsewhere, with its unsaved changes.
    ///
    /// # Errors
    /// [`Error::Usage`] if this unit of work already holds that id.
    pub fn attach<A: Aggregate>(&mut self, aggregate: Tracked<A>) -> Result<&mut Tracked<A>> {
        self.store.backend.supports(A::INFO)?;
        let id = aggregate.identity().clone();
        if self.entry(&id).is_some() {
            let name = AggregateRef::from(id);
            return Err(Error::Usage(Fault::new(format!(
                "{name} is already in this unit of work; use `get`"
            ))));
        }
        self.track(aggregate);
        self.held(id)
    }

    /// Marks an aggregate for deletion, loading it first if it is not here yet.
    ///
    /// # Errors
    /// [`Error::NotFound`] if there is none.
    pub async fn remove<A: Aggregate>(&mut self, id: Id<A>) -> Result<()> {
        self.get(id.clone()).await?;
        if let Some(entry) = self.entry(&id) {
            entry.intent = Intent::Remove;
        }
        Ok(())
    }

    /// Runs every changed entity's rules, then writes all changes in one transaction, in an order
    /// that keeps foreign and unique keys intact. With no changes it sends nothing.
    ///
    /// The unit of work stays usable. After a success its aggregates are as stored, and one with a
    /// generated key is found under [`SaveReport::stored_id`]. After an error, or if the future is
    /// dropped, they are as they were before the call.
    ///
    /// # Errors
    /// [`Error::Conflict`] if someone else changed one of the aggregates first, and
    /// [`Error::Invalid`] with every broken rule.
    pub async fn save_changes(&mut self) -> Result<SaveReport> {
        let mut work: Vec<_> =
            self.entries.values_mut().map(|entry| (&mut *entry.tracked, entry.intent)).collect();
        let report = pipeline::save(&self.store, &mut work).await?;
        let kept =
            self.entries.drain(..).map(|(_, entry)| entry).filter(|entry| entry.intent == Intent::Keep);
        self.entries = kept.map(|entry| (entry.tracked.current().any_id().shared(), entry)).collect();
        Ok(SaveReport::clone(&report))
    }

    async fn load_missing<A: Aggregate>(&mut self, ids: &[Id<A>]) -> Result<()> {
        let missing: Vec<_> = ids.iter().filter(|id| self.entry(id).is_none()).cloned().collect();
        if !missing.is_empty() {
            for tracked in self.store.load(&missing).await? {
                self.track(tracked);
            }
        }
        Ok(())
    }

    /// An instance that is already here wins.
    fn track<A: Aggregate>(&mut self, tracked: Tracked<A>) {
        let entry = self.entries.entry(tracked.identity().shared());
        entry.or_insert_with(|| Entry { tracked: Box::new(tracked), intent: Intent::Keep });
    }

    fn entry<A: Aggregate>(&mut self, id: &Id<A>) -> Option<&mut Entry> {
        self.entries.get_mut(id as &dyn AnyId)
    }

    fn held<A: Aggregate>(&mut self, id: Id<A>) -> Result<&mut Tracked<A>> {
        self.entry(&id).and_then(Entry::kept).ok_or_else(|| Error::not_found(id))
    }
}

impl fmt::Debug for UnitOfWork {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UnitOfWork").field("aggregates", &self.entries.len()).finish_non_exhaustive()
    }
}

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use holdfast_domain::reflect::{AnyId, Pending, differs, pending_events};
use holdfast_domain::spec::Query;
use holdfast_domain::{Aggregate, AggregateRef, Id};
use indexmap::IndexMap;

use crate::pipeline;
use crate::tracked::AnyTracked;
use crate::{Error, Fault, IdempotencyKey, Result, SavePreview, SaveReport, Store, Tracked};

/// Changes to any number of aggregates, of any types, that are saved together or not at all.
///
/// It keeps one instance of each aggregate: asking for an id again returns that instance, unsaved
/// changes included, and runs no SQL. Nothing is written before
/// [`save_changes`](Self::save_changes), and dropping it discards what was not saved.
pub struct UnitOfWork {
    pub(crate) store: Store,
    pub(crate) entries: Entries,
}

pub(crate) type Entries = IndexMap<Arc<dyn AnyId>, Entry, foldhash::fast::RandomState>;

pub(crate) struct Entry {
    pub tracked: Box<dyn AnyTracked>,
    pub intent: Intent,
    pub reliance: Reliance,
    /// Those of a removed root whose place a new one has taken.
    pub events: Vec<Pending>,
}

/// Whether a rule's lock vouches for an aggregate.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reliance {
    None,
    /// It was loaded before a lock was taken, so it may be older than that.
    PredatesLock,
    /// A rule has looked at it since, so the save checks that it is current.
    Relied,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    Keep,
    /// Softly, if its type says so.
    Remove,
    Purge,
}

impl Clone for Entry {
    fn clone(&self) -> Self {
        Self { events: self.events.clone(), ..Self::new(self.tracked.copy(), self.intent) }
    }
}

impl Entry {
    fn new(tracked: Box<dyn AnyTracked>, intent: Intent) -> Self {
        Self { tracked, intent, reliance: Reliance::None, events: Vec::new() }
    }

    /// The entries of a save of this one aggregate.
    pub fn alone<A: Aggregate>(tracked: &Tracked<A>, intent: Intent) -> Entries {
        Entries::from_iter([(tracked.identity().shared(), Self::new(tracked.copy(), intent))])
    }

    /// Whether it is new, removed, changed or has events.
    pub fn has_unsaved_work(&self) -> bool {
        let (current, stored) = (self.tracked.current(), self.tracked.stored());
        self.intent != Intent::Keep
            || !self.events.is_empty()
            || stored.is_none_or(|stored| {
                differs(&*stored.root, current) || !pending_events(current, Some(&*stored.root)).is_empty()
            })
    }

    pub fn kept<A: Aggregate>(&mut self) -> Option<&mut Tracked<A>> {
        if self.reliance == Reliance::PredatesLock {
            self.reliance = Reliance::Relied;
        }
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
        let is_missing = |id: &&Id<A>| {
            self.entries.get(*id as &dyn AnyId).is_none_or(|entry| entry.intent != Intent::Keep)
        };
        match ids.iter().find(is_missing) {
            Some(missing) => Err(Error::not_found(missing.clone())),
            None => Ok(self.held_among(ids)),
        }
    }

    /// The aggregates that match as they are stored, in order. Those that are already here come as
    /// they are here, and those that were removed here are left out.
    ///
    /// # Errors
    /// As for [`Repository::list`](crate::Repository::list).
    pub async fn list<A: Aggregate>(&mut self, query: impl Into<Query<A>>) -> Result<Vec<&mut Tracked<A>>> {
        let found = self.store.list(query.into()).await?;
        let ids: Vec<_> = found.iter().map(|tracked| tracked.identity().clone()).collect();
        found.into_iter().for_each(|tracked| self.track(tracked));
        Ok(self.held_among(&ids))
    }

    /// The first aggregate that matches as it is stored, and that was not removed here.
    pub async fn first<A: Aggregate>(
        &mut self,
        query: impl Into<Query<A>>,
    ) -> Result<Option<&mut Tracked<A>>> {
        let removed = self.entries.iter().filter(|(_, entry)| entry.intent != Intent::Keep);
        let removed: Vec<_> = removed.filter_map(|(id, _)| id.downcast::<A>().cloned()).collect();
        let query = query.into();
        let query = if removed.is_empty() { query } else { query.without(removed) };
        let Some(found) = self.store.first(query).await? else { return Ok(None) };
        let id = found.identity().clone();
        self.track(found);
        self.held(id).map(Some)
    }

    /// Every aggregate of this type, in id order, as this unit of work sees them: with those it has
    /// added, and without those it has removed.
    pub async fn all<A: Aggregate>(&mut self) -> Result<Vec<&mut Tracked<A>>> {
        self.list(Query::<A>::all()).await?;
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
            Some(removed) if removed.intent != Intent::Keep => {
                removed.intent = Intent::Keep;
                removed.events.extend(pending_events(removed.tracked.current(), None));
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

    /// Marks an aggregate for deletion, which is [soft](crate::Rules::soft_delete) if its type says so.
    /// It is loaded first if it is not here yet.
    ///
    /// # Errors
    /// [`Error::NotFound`] if there is none.
    pub async fn remove<A: Aggregate>(&mut self, id: Id<A>) -> Result<()> {
        self.get(id.clone()).await?;
        self.intend(id, Intent::Remove).await
    }

    /// Marks an aggregate for deletion with all its rows, even if it is soft-deleted or would be.
    ///
    /// # Errors
    /// [`Error::NotFound`] if there is none.
    pub async fn purge<A: Aggregate>(&mut self, id: Id<A>) -> Result<()> {
        self.intend(id, Intent::Purge).await
    }

    /// Takes back a soft deletion, or a removal in this unit of work.
    ///
    /// # Errors
    /// [`Error::NotFound`] if there is no such aggregate, deleted or not.
    pub async fn restore<A: Aggregate>(&mut self, id: Id<A>) -> Result<&mut Tracked<A>> {
        self.intend(id.clone(), Intent::Keep).await?;
        let field = self.store.soft_deletion(A::INFO).map(|deletion| deletion.field);
        let tracked = self.held(id)?;
        if let Some(field) = field {
            pipeline::set_deleted_at(&mut **tracked, field, None);
        }
        Ok(tracked)
    }

    async fn intend<A: Aggregate>(&mut self, id: Id<A>, intent: Intent) -> Result<()> {
        if self.entry(&id).is_none() {
            let found = self.store.including_deleted().load(std::slice::from_ref(&id)).await?;
            found.into_iter().for_each(|tracked| self.track(tracked));
        }
        self.entry(&id).map(|entry| entry.intent = intent).ok_or_else(|| Error::not_found(id))
    }

    /// Runs every changed entity's rules and the store's, then writes all changes in one transaction, in
    /// an order that keeps foreign and unique keys intact. With no changes it sends nothing.
    ///
    /// The unit of work stays usable. After a success its aggregates are as stored, and one with a
    /// generated key is found under [`SaveReport::stored_id`]. After an error, or if the future is
    /// dropped before the commit has returned, they are as they were before the call.
    ///
    /// # Errors
    /// [`Error::Conflict`] if someone else changed one of the aggregates first, and
    /// [`Error::Invalid`] with every broken rule.
    pub async fn save_changes(&mut self) -> Result<SaveReport> {
        let saved = pipeline::save(&self.store, self.entries.clone()).await?;
        self.entries = saved.entries;
        saved.delivery.run().await;
        Ok(saved.report)
    }

    /// Like [`save_changes`](Self::save_changes), with `key` stored in the same transaction, even if
    /// nothing changed. A SQL store needs the table for it: see `SqlStoreBuilder::idempotency_keys`.
    ///
    /// If a save with this key has been committed, or is committed meanwhile, this one writes nothing and
    /// runs no rule. Its report then [says so](SaveReport::is_repeat) and lists what the first
    /// [wrote](SaveReport::written), and the unit of work is emptied, so that it loads what is stored.
    ///
    /// If the connection breaks during the commit, it finds out what happened, and saves again if it must.
    ///
    /// # Errors
    /// [`Error::KeyReused`] if the first save had another fingerprint. [`Error::OutcomeUnknown`] only if the
    /// database stays out of reach, and the same call can then be made again.
    pub async fn save_changes_once(&mut self, key: &IdempotencyKey) -> Result<SaveReport> {
        let saved = pipeline::save_once(&self.store, &self.entries, key).await?;
        self.entries = saved.entries;
        saved.delivery.run().await;
        Ok(saved.report)
    }

    /// What [`save_changes`](Self::save_changes) would do now, with nothing written and nothing changed in
    /// memory. Rules and in-save handlers run, and their SQL is rolled back. Versions are not checked.
    ///
    /// # Errors
    /// Those that the save would have before it writes, such as [`Error::Invalid`].
    pub async fn preview(&self) -> Result<SavePreview> {
        pipeline::preview(&self.store, self.entries.clone()).await
    }

    /// Forgets what was removed, and files the rest under the ids that they have now.
    pub(crate) fn refile(&mut self) {
        let kept =
            self.entries.drain(..).map(|(_, entry)| entry).filter(|entry| entry.intent == Intent::Keep);
        self.entries = kept.map(|entry| (entry.tracked.current().any_id().shared(), entry)).collect();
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
        entry.or_insert_with(|| Entry::new(Box::new(tracked), Intent::Keep));
    }

    fn entry<A: Aggregate>(&mut self, id: &Id<A>) -> Option<&mut Entry> {
        self.entries.get_mut(id as &dyn AnyId)
    }

    /// Each once, in the order of `ids`.
    fn held_among<A: Aggregate>(&mut self, ids: &[Id<A>]) -> Vec<&mut Tracked<A>> {
        let indexes: Vec<_> =
            ids.iter().filter_map(|id| self.entries.get_index_of(id as &dyn AnyId)).collect();
        let mut entries: Vec<_> = self.entries.values_mut().map(Some).collect();
        indexes.into_iter().filter_map(|index| entries[index].take()?.kept()).collect()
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

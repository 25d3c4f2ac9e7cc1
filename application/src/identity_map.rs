//! One instance of each aggregate, loaded when it is first asked for.

use std::any::Any;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use holdfast_domain::reflect::{AnyId, Node, Pending, pending_events};
use holdfast_domain::spec::Query;
use holdfast_domain::{Aggregate, AggregateRef, Id};
use indexmap::IndexMap;

use crate::deleted_children::DeletedChildren;
use crate::tracked::AnyTracked;
use crate::{Error, Fault, Origin, Result, Store, Tracked};

/// Its methods are documented where they are public, on [`UnitOfWork`](crate::UnitOfWork).
pub(crate) struct IdentityMap {
    pub store: Store,
    pub entries: Entries,
    /// The places of those that may have been changed since a save last looked.
    pub lent: BTreeSet<usize>,
}

pub(crate) type Entries = IndexMap<Arc<dyn AnyId>, Entry, foldhash::fast::RandomState>;

pub(crate) struct Entry {
    pub tracked: Box<dyn AnyTracked>,
    pub intent: Intent,
    pub reliance: Reliance,
    /// Those of a removed root whose place a new one has taken.
    pub events: Vec<Pending>,
    pub deleted_children: DeletedChildren,
    pub seen: Seen,
}

/// What the save in progress has seen of an entry. Outside a save it is the default.
#[derive(Default)]
pub(crate) struct Seen {
    /// As the last turn of the rules left it. `None` stands for the stored state.
    pub state: Option<Arc<dyn Node>>,
    /// The last state whose joined fields were followed. `None` stands for the stored one.
    pub joined: Option<Arc<dyn Node>>,
    pub intent: Intent,
    pub is_touched: bool,
    pub is_refused: bool,
    /// Who first changed it. `None` if it only has events.
    pub origin: Option<Origin>,
    /// Its state when it was removed, before a soft deletion marked it.
    pub removed: Option<Arc<dyn Node>>,
    /// Those that the save has taken out of it.
    pub events: Vec<Pending>,
    /// Which of the save's revisions writes its rows.
    pub revision: Option<usize>,
}

/// Whether a rule's lock vouches for an aggregate.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reliance {
    None,
    /// A rule has looked at it, and no lock has been taken since.
    Read,
    /// It was loaded before a lock was taken, so it may be older than that.
    PredatesLock,
    /// Both, in either order, so the save checks that it is current.
    Relied,
}

impl Reliance {
    pub fn after_lock(self) -> Self {
        if matches!(self, Self::None | Self::PredatesLock) { Self::PredatesLock } else { Self::Relied }
    }

    pub fn after_look(self) -> Self {
        if matches!(self, Self::None | Self::Read) { Self::Read } else { Self::Relied }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Intent {
    #[default]
    Keep,
    /// Softly, if its type says so.
    Remove,
    Purge,
}

impl Clone for Entry {
    fn clone(&self) -> Self {
        Self {
            events: self.events.clone(),
            deleted_children: self.deleted_children,
            ..Self::new(self.tracked.copy(), self.intent)
        }
    }
}

impl Entry {
    fn new(tracked: Box<dyn AnyTracked>, intent: Intent) -> Self {
        Self {
            tracked,
            intent,
            reliance: Reliance::None,
            events: Vec::new(),
            deleted_children: DeletedChildren::Keep,
            seen: Seen::default(),
        }
    }

    /// The entries of a save of this one aggregate.
    pub fn alone<A: Aggregate>(tracked: &Tracked<A>, intent: Intent) -> Entries {
        Entries::from_iter([(tracked.identity().shared(), Self::new(tracked.copy(), intent))])
    }

    /// Whether it is new, removed, changed or has events.
    pub fn has_unsaved_work(&self) -> bool {
        self.differs_from_stored()
            || !self.events.is_empty()
            || self.purges_children()
            || !pending_events(self.tracked.current(), self.tracked.original()).is_empty()
    }

    /// Whether it is new, removed or changed.
    pub fn differs_from_stored(&self) -> bool {
        let (current, stored) = (self.tracked.current(), self.tracked.original());
        self.intent != Intent::Keep
            || stored.is_none_or(|stored| self.tracked.equality().differs(stored, current))
    }

    pub fn kept<A: Aggregate>(&mut self) -> Option<&mut Tracked<A>> {
        let tracked = (&mut *self.tracked as &mut dyn Any).downcast_mut()?;
        self.reliance = self.reliance.after_look();
        (self.intent == Intent::Keep).then_some(tracked)
    }

    /// Whether the next save deletes stored children for good that were soft-deleted.
    pub fn purges_children(&self) -> bool {
        let states = self.tracked.whole().zip(self.tracked.original());
        self.deleted_children == DeletedChildren::Purge
            && states.is_some_and(|(whole, visible)| !std::ptr::addr_eq(whole, visible))
    }

    /// As it is after a save.
    pub fn renewed(self) -> Self {
        Self::new(self.tracked, self.intent)
    }
}

impl IdentityMap {
    pub fn new(store: Store, entries: Entries) -> Self {
        Self { store, lent: (0..entries.len()).collect(), entries }
    }

    /// Takes the entries at these places, which rise, out of the borrow of the whole.
    pub fn at(
        entries: &mut Entries,
        places: impl IntoIterator<Item = usize>,
    ) -> impl Iterator<Item = (usize, &mut Entry)> {
        let (mut rest, mut next) = (entries.values_mut(), 0);
        places
            .into_iter()
            .map_while(move |place| Some((place, rest.nth(place - std::mem::replace(&mut next, place + 1))?)))
    }

    /// The entries with these ids, by their places.
    pub fn lend<'i>(
        &mut self,
        ids: impl Iterator<Item = &'i dyn AnyId>,
    ) -> (Vec<Option<usize>>, BTreeMap<usize, &mut Entry>) {
        let places = Vec::from_iter(ids.map(|id| self.entries.get_index_of(id)));
        let sorted = BTreeSet::from_iter(places.iter().flatten().copied());
        self.lent.extend(&sorted);
        (places, Self::at(&mut self.entries, sorted).collect())
    }

    pub async fn get<A: Aggregate>(&mut self, id: Id<A>) -> Result<&mut Tracked<A>> {
        self.find(id.clone()).await?.ok_or_else(|| Error::not_found(id))
    }

    pub async fn find<A: Aggregate>(&mut self, id: Id<A>) -> Result<Option<&mut Tracked<A>>> {
        self.load_missing(std::slice::from_ref(&id)).await?;
        Ok(self.entry(&id).and_then(Entry::kept))
    }

    pub async fn get_many<A: Aggregate>(&mut self, ids: &[Id<A>]) -> Result<Vec<&mut Tracked<A>>> {
        self.require_all(ids).await?;
        Ok(self.held_among(ids))
    }

    /// Loads those that are not here yet, and fails for one that is not there or is removed.
    pub async fn require_all<A: Aggregate>(&mut self, ids: &[Id<A>]) -> Result<()> {
        self.load_missing(ids).await?;
        let is_missing = |id: &&Id<A>| {
            self.entries.get(*id as &dyn AnyId).is_none_or(|entry| entry.intent != Intent::Keep)
        };
        ids.iter().find(is_missing).map_or(Ok(()), |missing| Err(Error::not_found(missing.clone())))
    }

    pub async fn list<A: Aggregate>(&mut self, query: impl Into<Query<A>>) -> Result<Vec<&mut Tracked<A>>> {
        let found = self.store.list(query.into()).await?;
        let ids: Vec<_> = found.iter().map(|tracked| tracked.identity().clone()).collect();
        self.track(found);
        Ok(self.held_among(&ids))
    }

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
        self.track([found]);
        self.held(id).map(Some)
    }

    pub async fn all<A: Aggregate>(&mut self) -> Result<Vec<&mut Tracked<A>>> {
        self.list(Query::<A>::all()).await?;
        self.lent.extend(0..self.entries.len());
        let mut all: Vec<_> = self.entries.values_mut().filter_map(Entry::kept::<A>).collect();
        all.sort_by(|a, b| a.identity().cmp(b.identity()));
        Ok(all)
    }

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

    pub async fn find_or_add<A: Aggregate>(
        &mut self,
        id: Id<A>,
        make: impl FnOnce(Id<A>) -> A,
    ) -> Result<&mut Tracked<A>> {
        if self.find(id.clone()).await?.is_some() {
            return self.held(id);
        }
        let aggregate = make(id.clone());
        if *aggregate.identity() != id {
            let (wanted, made) = (AggregateRef::from(id), (&aggregate as &dyn Node).reference());
            let message =
                format!("`find_or_add` looked for {wanted} and was given {made}; use the id that it passes");
            return Err(Error::Usage(Fault::new(message)));
        }
        self.add(aggregate)
    }

    pub fn attach<A: Aggregate>(&mut self, aggregate: Tracked<A>) -> Result<&mut Tracked<A>> {
        self.store.backend.supports(A::INFO)?;
        let id = aggregate.identity().clone();
        if self.entry(&id).is_some() {
            let name = AggregateRef::from(id);
            return Err(Error::Usage(Fault::new(format!(
                "{name} is already in this unit of work; use `get`"
            ))));
        }
        self.track([aggregate]);
        self.held(id)
    }

    pub async fn remove<A: Aggregate>(&mut self, id: Id<A>) -> Result<()> {
        self.get(id.clone()).await?;
        self.intend(id, Intent::Remove).await
    }

    pub async fn purge<A: Aggregate>(&mut self, id: Id<A>) -> Result<()> {
        self.intend(id, Intent::Purge).await
    }

    pub async fn purge_deleted_children<A: Aggregate>(&mut self, id: Id<A>) -> Result<()> {
        self.get(id.clone()).await?;
        self.entry(&id).ok_or_else(|| Error::not_found(id))?.deleted_children = DeletedChildren::Purge;
        Ok(())
    }

    pub async fn restore<A: Aggregate>(&mut self, id: Id<A>) -> Result<&mut Tracked<A>> {
        self.intend(id.clone(), Intent::Keep).await?;
        let store = self.store.clone();
        let tracked = self.held(id)?;
        if let Some(deletion) = store.soft_deletion(A::INFO) {
            deletion.mark(&mut **tracked, None);
        }
        Ok(tracked)
    }

    async fn intend<A: Aggregate>(&mut self, id: Id<A>, intent: Intent) -> Result<()> {
        if self.entry(&id).is_none() {
            self.track(self.store.including_deleted().load(std::slice::from_ref(&id)).await?);
        }
        self.entry(&id).ok_or_else(|| Error::not_found(id))?.intent = intent;
        Ok(())
    }

    async fn load_missing<A: Aggregate>(&mut self, ids: &[Id<A>]) -> Result<()> {
        let missing: Vec<_> = ids.iter().filter(|id| self.entry(id).is_none()).cloned().collect();
        if !missing.is_empty() {
            self.track(self.store.load(&missing).await?);
        }
        Ok(())
    }

    /// An instance that is already here wins.
    pub fn track<A: Aggregate>(&mut self, found: impl IntoIterator<Item = Tracked<A>>) {
        for tracked in found {
            let entry = self.entries.entry(tracked.identity().shared());
            entry.or_insert_with(|| Entry::new(Box::new(tracked), Intent::Keep));
        }
    }

    fn entry<A: Aggregate>(&mut self, id: &Id<A>) -> Option<&mut Entry> {
        let (place, _, entry) = self.entries.get_full_mut(id as &dyn AnyId)?;
        self.lent.insert(place);
        Some(entry)
    }

    /// Each once, in the order of `ids`.
    pub fn held_among<A: Aggregate>(&mut self, ids: &[Id<A>]) -> Vec<&mut Tracked<A>> {
        let (places, mut entries) = self.lend(ids.iter().map(|id| id as _));
        places.into_iter().filter_map(|place| entries.remove(&place?)?.kept()).collect()
    }

    pub fn held<A: Aggregate>(&mut self, id: Id<A>) -> Result<&mut Tracked<A>> {
        self.entry(&id).and_then(Entry::kept).ok_or_else(|| Error::not_found(id))
    }
}

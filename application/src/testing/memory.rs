//! A backend that keeps aggregates in a map.

use std::any::TypeId;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use holdfast_domain::DomainEvent;
use holdfast_domain::reflect::{AnyId, EntityInfo, Equality, Lineage, Node};
use tokio::sync::OwnedMutexGuard;

#[cfg(feature = "history")]
use super::history::{Histories, Record};
use super::keys::Sequences;
use super::unique::Keys;
use super::values::Unmapped;
#[cfg(feature = "history")]
use crate::backend::history::{Errand, Reply};
use crate::backend::{
    Effect, Filter, Found, Queues, Read, Receipt, Revision, Seal, Search, Start, Stored, Tally, Writing,
};
use crate::deleted_children::visible;
use crate::event::Envelope;
use crate::order::{self, Place};
use crate::{Conflict, Constraint, Cursor, Error, Fault, IdempotencyKey, Recorded, Result, Rules};

pub(super) struct Memory {
    state: Mutex<State>,
    /// Held by whoever writes.
    turn: Arc<tokio::sync::Mutex<()>>,
    /// The locks of roots.
    pub roots: Queues,
    pub conflicts_to_come: Arc<AtomicUsize>,
    pub keys: Arc<Keys>,
    rules: Arc<Rules>,
}

#[derive(Default)]
struct State {
    contents: Contents,
    /// Domain values cannot be serialized, so a cursor holds an index into these.
    places: Vec<Place>,
}

#[derive(Clone, Default)]
struct Contents {
    aggregates: HashMap<TypeId, HashMap<Arc<dyn AnyId>, Stored>>,
    sequences: Sequences,
    events: Vec<Envelope>,
    receipts: HashMap<String, Receipt>,
    #[cfg(feature = "history")]
    histories: Histories,
}

pub(super) const LOCK_TIMEOUT: Duration = Duration::from_secs(10);

impl Memory {
    pub fn new(rules: Arc<Rules>) -> Self {
        let (state, turn, conflicts_to_come, keys) = Default::default();
        Self { state, turn, roots: Queues::new(1), conflicts_to_come, keys, rules }
    }

    pub fn events<E: DomainEvent>(&self) -> Vec<Recorded<E>> {
        self.state().contents.events.iter().filter_map(Envelope::open).collect()
    }

    pub async fn turn(&self) -> Result<OwnedMutexGuard<()>> {
        // Without a wait there is no need for a tokio runtime.
        if let Ok(turn) = Arc::clone(&self.turn).try_lock_owned() {
            return Ok(turn);
        }
        let turn = tokio::time::timeout(LOCK_TIMEOUT, Arc::clone(&self.turn).lock_owned()).await;
        turn.map_err(|_| Error::Contention(Fault::new("another save held its lock too long; try again")))
    }

    pub fn copy(&self) -> Self {
        let state = State { contents: self.state().contents.clone(), places: Vec::new() };
        Self {
            state: state.into(),
            turn: Arc::default(),
            roots: self.roots.clone(),
            conflicts_to_come: Arc::clone(&self.conflicts_to_come),
            keys: Arc::clone(&self.keys),
            rules: Arc::clone(&self.rules),
        }
    }

    pub fn keep_receipt(&self, key: String, receipt: Receipt) {
        self.state().contents.receipts.insert(key, receipt);
    }

    pub fn take_over(&self, copy: &Self) {
        self.state().contents = std::mem::take(&mut copy.state().contents);
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn get(&self, root: &EntityInfo, id: &dyn AnyId) -> Option<&Stored> {
        self.contents.aggregates.get(&(root.type_id)())?.get(id)
    }

    fn all(&self, root: &EntityInfo) -> impl Iterator<Item = &Stored> + use<'_> {
        self.contents.aggregates.get(&(root.type_id)()).into_iter().flat_map(HashMap::values)
    }

    fn matching<'a>(
        &'a self,
        rules: &Rules,
        filter: &Filter,
        candidates: impl Iterator<Item = &'a Stored>,
    ) -> Result<Vec<&'a Stored>> {
        let referred_to = filter.targets.split_last().map_or(&[][..], |(_, others)| others);
        let related = referred_to.iter().flat_map(|info| self.all(info));
        let related = Vec::from_iter(related.map(|stored| visible(rules, &stored.root)));
        let related = Vec::from_iter(related.iter().map(|root| &**root));
        let mut found = Vec::new();
        for stored in candidates {
            let holds = filter.condition.holds(&*visible(rules, &stored.root), Some(&related));
            if holds.map_err(|error| Error::Query(Fault::new(error.to_string())))? {
                found.push(stored);
            }
        }
        Ok(found)
    }

    fn require_current(&self, revisions: &[Revision], forced: &AtomicUsize) -> Result<()> {
        let forced =
            forced.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)).is_ok();
        let is_stale = |(index, revision): &(usize, &Revision)| {
            let moved = |before: &Stored| {
                self.get(revision.info, before.root.any_id())
                    .is_none_or(|now| now.seal.version != before.seal.version)
            };
            (forced && *index == 0) || revision.before.as_ref().is_some_and(moved)
        };
        let mut stale =
            revisions.iter().enumerate().filter(is_stale).map(|(_, revision)| revision.aggregate.clone());
        stale.next().map_or(Ok(()), |first| Err(Error::Conflict(Conflict::new(first, stale))))
    }
}

impl Memory {
    /// It takes no lock, whatever the read.
    pub fn answer(&self, read: Read<'_>) -> Result<Found> {
        match read {
            Read::Ids(filter, ids) => self.load(filter, ids).map(Found::these),
            Read::Lock(filter, id, _) => self.load(filter, &[id]).map(Found::these),
            Read::Exists(filter, Some(id)) => Ok(Found::counted(self.load(filter, &[id])?.len() as u64)),
            Read::Exists(filter, None) => Ok(Found::counted(self.count(filter)?.min(1))),
            Read::Count(filter) => self.count(filter).map(Found::counted),
            Read::Search(search) => self.search(search, search.size),
            Read::Unlocked(search) => self.search(search, usize::MAX),
        }
    }

    #[cfg(feature = "history")]
    pub async fn run_errand(&self, root: &EntityInfo, errand: Errand<'_>) -> Result<Reply> {
        let writes = matches!(errand, Errand::Erase(..) | Errand::Purge(_));
        let _turn = if writes { Some(self.turn().await?) } else { None };
        Ok(self.state().contents.histories.run(root, errand))
    }

    pub fn kept_receipt(&self, key: &IdempotencyKey) -> Option<Receipt> {
        self.state().contents.receipts.get(key.digests().0).cloned()
    }

    fn load(&self, filter: &Filter, ids: &[&dyn AnyId]) -> Result<Vec<Stored>> {
        let state = self.state();
        let candidates = ids.iter().filter_map(|id| state.get(filter.root, *id));
        Ok(state.matching(&self.rules, filter, candidates)?.into_iter().map(loaded).collect())
    }

    fn count(&self, filter: &Filter) -> Result<u64> {
        let state = self.state();
        Ok(state.matching(&self.rules, filter, state.all(filter.root))?.len() as u64)
    }

    fn search(&self, search: &Search, size: usize) -> Result<Found> {
        let mut state = self.state();
        let matching = state.matching(&self.rules, &search.filter, state.all(search.filter.root))?;
        let mut sorted: Vec<_> = matching
            .into_iter()
            .map(|stored| (Place::of(&*visible(&self.rules, &stored.root), &search.sort), stored))
            .collect();
        sorted.sort_by(|(a, _), (b, _)| order::compare(a, b, &search.sort));
        let total = sorted.len() as u64;
        let skipped = match &search.start {
            Start::First => 0,
            Start::Counted { offset } => usize::try_from(*offset).unwrap_or(usize::MAX),
            Start::After(position) => {
                let index = position[..].try_into().ok().map(usize::from_be_bytes);
                let last = index.and_then(|index| state.places.get(index)).ok_or_else(Cursor::damaged)?;
                sorted.partition_point(|(place, _)| order::compare(place, last, &search.sort).is_le())
            }
        };
        let mut rest = sorted.into_iter().skip(skipped);
        let (mut places, aggregates): (Vec<_>, Vec<_>) = rest.by_ref().take(size).unzip();
        let aggregates = aggregates.into_iter().map(loaded).collect();
        let next = rest.next().filter(|_| search.look_ahead).and(places.pop()).map(|last| {
            state.places.push(last);
            (state.places.len() - 1).to_be_bytes().to_vec()
        });
        Ok(Found { aggregates, total, next })
    }

    /// For one who holds the turn.
    pub fn apply(&self, writing: &mut Writing) -> Result<Tally> {
        let revisions = &mut writing.revisions;
        let mut state = self.state();
        state.require_current(revisions, &self.conflicts_to_come)?;
        let mut tally =
            Tally { assigned: state.contents.sequences.assign(revisions)?.into(), ..Tally::default() };
        let is_taken = |revision: &&Revision| {
            revision.before.is_none()
                && revision
                    .after
                    .as_ref()
                    .is_some_and(|after| state.get(revision.info, after.any_id()).is_some())
        };
        if let Some(Revision { info, .. }) = revisions.iter().find(is_taken) {
            return Err(Error::UniqueViolation(Constraint::new(info.name, [info.fields[info.id_field]])));
        }

        // Users' code runs from here on, so it comes before anything is stored.
        let written = Vec::from_iter(revisions.iter().filter_map(|revision| revision.after.as_deref()));
        let replaced: HashSet<_> = revisions.iter().filter_map(Revision::id).collect();
        let all = state.contents.aggregates.values().flat_map(HashMap::values).map(|stored| &*stored.root);
        self.keys.check(&written, all.filter(|root| !replaced.contains(root.any_id())))?;
        let reloaded: Vec<_> = revisions
            .iter_mut()
            .map(|revision| (revision.after.as_deref().map(<dyn Node>::as_loaded), revision))
            .collect();
        #[cfg(feature = "history")]
        {
            let record = |(after, revision): &(Option<Arc<dyn Node>>, &mut Revision)| {
                let before = revision.id().and_then(|id| state.get(revision.info, id)).map(|it| &it.root);
                let record = Record::of(&self.rules, &writing.scope, revision, [before, after.as_ref()])?;
                Ok(record.map(|record| (revision.info, record)))
            };
            let records: Vec<_> = reloaded.iter().map(record).collect::<Result<_>>()?;
            for (root, record) in records.into_iter().flatten() {
                state.contents.histories.add(root, record);
            }
        }
        for (root, revision) in reloaded {
            let equality = Equality::new(Arc::new(Unmapped));
            revision.seal = Seal { version: Some(revision.next_version()), equality, ..Seal::default() };
            if revision.effect == Effect::Check {
                continue;
            }
            let table = state.contents.aggregates.entry((revision.info.type_id)()).or_default();
            let previous = revision.before.as_ref().and_then(|before| table.remove(before.root.any_id()));
            *match (previous, &root) {
                (None, _) => &mut tally.inserted,
                (Some(_), Some(_)) => &mut tally.updated,
                (Some(_), None) => &mut tally.deleted,
            } += 1;
            table.extend(
                root.map(|root| (root.any_id().shared(), Stored { root, seal: revision.seal.clone() })),
            );
        }
        state.contents.events.extend(writing.envelopes(&tally.assigned));
        Ok(tally)
    }
}

/// As in a database, the children of two loads are not known for one another's clones.
fn loaded(stored: &Stored) -> Stored {
    let mut root = stored.root.shallow_copy();
    root.visit_mut(&mut |node| {
        if !node.entity_info().is_root {
            Lineage::fresh().give(node);
        }
    });
    Stored { root: root.into(), seal: stored.seal.clone() }
}

impl std::fmt::Debug for Memory {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Memory").finish_non_exhaustive()
    }
}

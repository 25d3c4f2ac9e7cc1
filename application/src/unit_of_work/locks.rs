//! The locks of a unit of work, which all share the transaction of its next save.

use std::sync::Arc;

use holdfast_domain::reflect::AnyId;
use holdfast_domain::spec::Query;
use holdfast_domain::{Aggregate, Id};

use super::UnitOfWork;
use crate::hold::Hold;
use crate::identity_map::Entry;
use crate::tracked::AnyTracked;
use crate::{Error, Result, Tracked};

impl UnitOfWork {
    /// The aggregate with this id, once no one else has it locked. It stays locked until the next save, however that
    /// ends, or until this is dropped. Meanwhile this keeps a connection, on which it also reads.
    ///
    /// One that is here already is brought up to date. Lock several in one order everywhere, such as that of
    /// their ids, or two units of work may wait for each other until one fails.
    ///
    /// ```
    /// # use holdfast::prelude::*;
    /// # #[derive(Clone, Debug, PartialEq, Aggregate)]
    /// # struct Wallet { id: Id<Wallet>, coins: u32 }
    /// async fn pay(store: &Store, from: Id<Wallet>, to: Id<Wallet>) -> holdfast::Result<()> {
    ///     let mut work = store.unit_of_work();
    ///     for id in [from.min(to), from.max(to)] {
    ///         work.lock(id).await?;
    ///     }
    ///     work.get(from).await?.coins -= 1;
    ///     work.get(to).await?.coins += 1;
    ///     work.save_changes().await.map(drop)
    /// }
    /// ```
    ///
    /// # Errors
    /// [`Error::NotFound`] if there is none, and [`Error::Conflict`] if it has unsaved changes here and someone
    /// else has changed it too. [`Error::Contention`] if the wait runs out, which also releases the other locks.
    pub async fn lock<A: Aggregate>(&mut self, id: Id<A>) -> Result<&mut Tracked<A>> {
        let hold = self.hold();
        if self.needs_lock(&hold, &id) {
            let locked = self.map.store.lock(&hold, &id).await?;
            self.take_in(locked)?;
        }
        self.map.held(id)
    }

    /// Like [`lock`](Self::lock), but `None` at once if someone else has the lock.
    pub async fn try_lock<A: Aggregate>(&mut self, id: Id<A>) -> Result<Option<&mut Tracked<A>>> {
        let hold = self.hold();
        if self.needs_lock(&hold, &id) {
            let Some(locked) = self.map.store.try_lock(&hold, &id).await? else { return Ok(None) };
            self.take_in(locked)?;
        }
        self.map.held(id).map(Some)
    }

    /// [Locks](Self::lock) up to `most` of the first matches that no one else has locked, as a worker takes jobs
    /// from a queue. It leaves out those that are already locked or changed here.
    ///
    /// ```
    /// # use holdfast::prelude::*;
    /// # #[derive(Clone, Debug, PartialEq, Aggregate)]
    /// # struct Job { id: Id<Job>, is_done: bool }
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
    /// # let store = holdfast::testing::MemoryStore::new();
    /// # store.repository().add(Job { id: Id::new(), is_done: false }).await?;
    /// let mut work = store.unit_of_work();
    /// for job in work.claim(Job::query(|job| job.is_done.eq(false)), 10).await? {
    ///     job.is_done = true;
    /// }
    /// assert_eq!(work.save_changes().await?.updated(), 1);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// [`Error::Query`] if `most` is 0 or more than a page may hold.
    pub async fn claim<A: Aggregate>(
        &mut self,
        query: impl Into<Query<A>>,
        most: usize,
    ) -> Result<Vec<&mut Tracked<A>>> {
        let (hold, query) = (self.hold(), query.into());
        let taken =
            self.map.entries.iter().filter(|(id, entry)| hold.has(&***id) || entry.has_unsaved_work());
        let taken = Vec::from_iter(taken.filter_map(|(id, _)| id.downcast::<A>().cloned()));
        let query = if taken.is_empty() { query } else { query.without(taken) };
        let mut ids = Vec::new();
        for locked in self.map.store.claim(&hold, query, most).await? {
            ids.push(locked.identity().clone());
            self.take_in(locked)?;
        }
        Ok(self.map.held_among(&ids))
    }

    fn hold(&mut self) -> Arc<Hold> {
        Arc::clone(self.map.store.hold.get_or_insert_default())
    }

    /// One that was added here has no row yet.
    fn needs_lock(&self, hold: &Hold, id: &dyn AnyId) -> bool {
        let is_new = |entry: &Entry| entry.tracked.original().is_none();
        !hold.has(id) && !self.map.entries.get(id).is_some_and(is_new)
    }

    fn take_in<A: Aggregate>(&mut self, locked: Tracked<A>) -> Result<()> {
        let id = locked.identity().clone();
        let Some(entry) = self.map.entries.get_mut(&id as &dyn AnyId) else {
            self.map.track([locked]);
            return Ok(());
        };
        if !entry.has_unsaved_work() {
            entry.tracked = Box::new(locked);
            return Ok(());
        }
        let is_current =
            entry.tracked.stored().zip(AnyTracked::stored(&locked)).is_some_and(|(old, now)| old.is_as(&now));
        if is_current { Ok(()) } else { Err(Error::conflict(id)) }
    }
}

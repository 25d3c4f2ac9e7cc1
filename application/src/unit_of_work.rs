mod locks;

use std::fmt;

use holdfast_domain::spec::Query;
use holdfast_domain::{Aggregate, Id};

use crate::identity_map::{Entries, IdentityMap};
use crate::{
    Borrowed, IdempotencyKey, Matches, Result, SavePreview, SaveReport, Store, Together, Tracked, pipeline,
};

/// Changes to any number of aggregates, of any types, that are saved together or not at all.
///
/// It keeps one instance of each aggregate: asking for an id again returns that instance, unsaved
/// changes included, and runs no SQL. Nothing is written before
/// [`save_changes`](Self::save_changes), and dropping it discards what was not saved.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Account { id: Id<Account>, balance: i64 }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// # let store = holdfast::testing::MemoryStore::new();
/// # let old = store.repository().add(Account { id: Id::new(), balance: 70 }).await?.id();
/// let mut work = store.unit_of_work();
/// let balance = work.get(old).await?.balance();
/// work.add(Account { id: Id::new(), balance })?;
/// work.remove(old).await?;
/// let report = work.save_changes().await?;
/// assert_eq!((report.inserted(), report.deleted()), (1, 1));
/// # Ok(()) }
/// ```
pub struct UnitOfWork {
    map: IdentityMap,
}

impl UnitOfWork {
    pub(crate) fn new(store: Store) -> Self {
        Self { map: IdentityMap::new(store, Entries::default()) }
    }

    /// The aggregate with this id.
    ///
    /// # Errors
    /// [`Error::NotFound`](crate::Error::NotFound) if there is none, or if this unit of work has removed it.
    pub async fn get<A: Aggregate>(&mut self, id: Id<A>) -> Result<&mut Tracked<A>> {
        self.map.get(id).await
    }

    /// The aggregate with this id, or `None`.
    pub async fn find<A: Aggregate>(&mut self, id: Id<A>) -> Result<Option<&mut Tracked<A>>> {
        self.map.find(id).await
    }

    /// The aggregates with these ids, each once, in the order asked for. Those that are not here yet
    /// are loaded in one statement.
    ///
    /// # Errors
    /// [`Error::NotFound`](crate::Error::NotFound) for the first id that has none.
    pub async fn get_many<A: Aggregate>(&mut self, ids: &[Id<A>]) -> Result<Vec<&mut Tracked<A>>> {
        self.map.get_many(ids).await
    }

    /// Several aggregates at once, of any types, as a domain service needs them. Each part of the tuple that is
    /// not here yet takes one statement.
    ///
    /// ```
    /// # use holdfast::prelude::*;
    /// # #[derive(Clone, Debug, PartialEq, Aggregate)]
    /// # struct Wallet { id: Id<Wallet>, coins: u32 }
    /// # #[derive(Clone, Debug, PartialEq, Aggregate)]
    /// # struct Bill { id: Id<Bill>, due: u32 }
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
    /// # let mut work = holdfast::testing::MemoryStore::new().unit_of_work();
    /// # let wallet_id = work.add(Wallet { id: Id::new(), coins: 9 })?.id();
    /// # let bill_id = work.add(Bill { id: Id::new(), due: 4 })?.id();
    /// let (wallet, bill) = work.get_together((wallet_id, bill_id)).await?;
    /// wallet.coins -= std::mem::take(&mut bill.due);
    /// work.save_changes().await?;
    /// # assert_eq!(work.get(wallet_id).await?.coins(), 5);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// [`Error::NotFound`](crate::Error::NotFound) for the first id that has none, and
    /// [`Error::Usage`](crate::Error::Usage) for one that is given twice.
    pub async fn get_together<T: Together>(&mut self, ids: T) -> Result<Borrowed<'_, T>> {
        self.map.get_together(ids).await
    }

    /// A query that sees what was added, changed and removed here. [`Matches`] has an example.
    pub fn query<A: Aggregate>(&mut self, query: impl Into<Query<A>>) -> Matches<'_, A> {
        Matches::new(&mut self.map, query.into())
    }

    /// The aggregates that match as they are stored, in order. Those that are already here come as
    /// they are here, and those that were removed here are left out. [`query`](Self::query) goes by unsaved changes.
    ///
    /// # Errors
    /// As for [`Repository::list`](crate::Repository::list).
    pub async fn list<A: Aggregate>(&mut self, query: impl Into<Query<A>>) -> Result<Vec<&mut Tracked<A>>> {
        self.map.list(query).await
    }

    /// The first aggregate that matches as it is stored, and that was not removed here.
    pub async fn first<A: Aggregate>(
        &mut self,
        query: impl Into<Query<A>>,
    ) -> Result<Option<&mut Tracked<A>>> {
        self.map.first(query).await
    }

    /// Every aggregate of this type, in id order, as this unit of work sees them: with those it has
    /// added, and without those it has removed.
    pub async fn all<A: Aggregate>(&mut self) -> Result<Vec<&mut Tracked<A>>> {
        self.map.all().await
    }

    /// Adds a new aggregate, without reading anything. Adding an id that was removed here replaces
    /// the stored aggregate.
    ///
    /// # Errors
    /// [`Error::Usage`](crate::Error::Usage) if this unit of work already holds that id.
    pub fn add<A: Aggregate>(&mut self, aggregate: A) -> Result<&mut Tracked<A>> {
        self.map.add(aggregate)
    }

    /// The aggregate with this id, or else the one that `make` returns, which is added.
    ///
    /// If someone else adds one with that id first, the save fails with a [race](crate::Constraint::is_race),
    /// which [`retry`](crate::retry) repeats. So does any save that adds what an id or a query did not find.
    ///
    /// ```
    /// # use holdfast::prelude::*;
    /// # #[derive(Clone, Debug, PartialEq, Aggregate)]
    /// # #[holdfast(key = String)]
    /// # struct Page { id: Id<Page>, visits: u32 }
    /// async fn visit(store: &Store, path: &str) -> holdfast::Result<()> {
    ///     let mut work = store.unit_of_work();
    ///     work.find_or_add(Id::from_key(path), |id| Page { id, visits: 0 }).await?.visits += 1;
    ///     work.save_changes().await.map(drop)
    /// }
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
    /// # let store = holdfast::testing::MemoryStore::new();
    /// retry(|| visit(&store, "/")).await?;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// [`Error::Usage`](crate::Error::Usage) if `make` gives it another id.
    pub async fn find_or_add<A: Aggregate>(
        &mut self,
        id: Id<A>,
        make: impl FnOnce(Id<A>) -> A,
    ) -> Result<&mut Tracked<A>> {
        self.map.find_or_add(id, make).await
    }

    /// Takes in an aggregate that was loaded elsewhere, with its unsaved changes.
    ///
    /// # Errors
    /// [`Error::Usage`](crate::Error::Usage) if this unit of work already holds that id.
    pub fn attach<A: Aggregate>(&mut self, aggregate: Tracked<A>) -> Result<&mut Tracked<A>> {
        self.map.attach(aggregate)
    }

    /// Marks an aggregate for deletion, which is [soft](crate::Rules::soft_delete) if its type says so.
    /// It is loaded first if it is not here yet.
    ///
    /// # Errors
    /// [`Error::NotFound`](crate::Error::NotFound) if there is none.
    pub async fn remove<A: Aggregate>(&mut self, id: Id<A>) -> Result<()> {
        self.map.remove(id).await
    }

    /// Marks an aggregate for deletion with all its rows, even if it is soft-deleted or would be.
    ///
    /// # Errors
    /// [`Error::NotFound`](crate::Error::NotFound) if there is none.
    pub async fn purge<A: Aggregate>(&mut self, id: Id<A>) -> Result<()> {
        self.map.purge(id).await
    }

    /// Has the next save delete for good this aggregate's [soft-deleted](crate::Rules::soft_delete_child)
    /// children, and those that it removes.
    ///
    /// # Errors
    /// [`Error::NotFound`](crate::Error::NotFound) if there is no such aggregate.
    pub async fn purge_deleted_children<A: Aggregate>(&mut self, id: Id<A>) -> Result<()> {
        self.map.purge_deleted_children(id).await
    }

    /// Takes back a soft deletion, or a removal in this unit of work.
    ///
    /// # Errors
    /// [`Error::NotFound`](crate::Error::NotFound) if there is no such aggregate, deleted or not.
    pub async fn restore<A: Aggregate>(&mut self, id: Id<A>) -> Result<&mut Tracked<A>> {
        self.map.restore(id).await
    }

    /// Runs every changed entity's rules and the store's, then writes all changes in one transaction, in
    /// an order that keeps foreign and unique keys intact. With no changes it sends nothing.
    ///
    /// The unit of work stays usable. After a success its aggregates are as stored, and one with a
    /// generated key is found under [`SaveReport::stored_id`]. After an error, or if the future is
    /// dropped before the commit has returned, they are as they were before the call.
    ///
    /// # Errors
    /// [`Error::Conflict`](crate::Error::Conflict) if someone else changed one of the aggregates first, and
    /// [`Error::Invalid`](crate::Error::Invalid) with every broken rule.
    pub async fn save_changes(&mut self) -> Result<SaveReport> {
        self.save(None).await
    }

    /// Like [`save_changes`](Self::save_changes), with `key` stored in the same transaction, even if
    /// nothing changed. A SQL store needs the table for it: see `SqlStoreBuilder::idempotency_keys`.
    ///
    /// If a save with this key has been committed, or is committed meanwhile, this one writes nothing and
    /// runs none of the store's rules or handlers. Its report then [says so](SaveReport::is_repeat) and lists what the first
    /// [wrote](SaveReport::written), and the unit of work is emptied, so that it loads what is stored.
    ///
    /// If the connection breaks during the commit, it finds out what happened, and saves again if it must.
    ///
    /// # Errors
    /// [`Error::KeyReused`](crate::Error::KeyReused) if the first save had another fingerprint.
    /// [`Error::OutcomeUnknown`](crate::Error::OutcomeUnknown) only if the database stays out of reach, and
    /// the same call can then be made again.
    pub async fn save_changes_once(&mut self, key: &IdempotencyKey) -> Result<SaveReport> {
        self.save(Some(key)).await
    }

    /// What [`save_changes`](Self::save_changes) would do now, with nothing written and nothing changed in
    /// memory. Rules and in-save handlers run, and their SQL is rolled back. Versions are not checked.
    ///
    /// # Errors
    /// Those that the save would have before it writes, such as [`Error::Invalid`](crate::Error::Invalid).
    pub async fn preview(&self) -> Result<SavePreview> {
        pipeline::preview(&self.map.store, self.map.entries.clone()).await
    }

    async fn save(&mut self, key: Option<&IdempotencyKey>) -> Result<SaveReport> {
        let IdentityMap { store, entries, .. } = &mut self.map;
        // A replica may lack what this writes.
        store.replicas = None;
        pipeline::save(store, entries, key).await
    }
}

impl pipeline::Caller for Entries {
    fn copy(&self) -> Entries {
        self.clone()
    }

    fn replace(&mut self, saved: Entries) {
        *self = saved;
    }
}

impl fmt::Debug for UnitOfWork {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UnitOfWork").field("aggregates", &self.map.entries.len()).finish_non_exhaustive()
    }
}

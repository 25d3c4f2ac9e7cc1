//! A save in progress, as store-level rules see it.

use std::any::Any;
use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use holdfast_domain::reflect::SaveScope;
use holdfast_domain::spec::{Query, Spec};
use holdfast_domain::{Aggregate, Id};

use crate::backend::{LockSlot, Transaction};
use crate::identity_map::{Entries, IdentityMap};
use crate::{Borrowed, Matches, Result, Store, Together, Tracked};

/// The aggregates that are being saved, for a [rule](crate::Rules::rule) or an
/// [event handler](crate::Rules::on_event) to read and change.
///
/// It is a copy: if the save fails, the caller sees nothing of what was done here. Reads run in the
/// save's transaction, which the first of them opens, and under the store's scopes. [`query`](Self::query) sees
/// the unsaved changes, and the other queries match what is stored. Use this and never the store itself, which would wait for a
/// connection or a lock that the save holds.
///
/// ```
/// # use holdfast::{anyhow, prelude::*};
/// # #[derive(Clone, Debug, PartialEq, Aggregate)]
/// # struct Sale { id: Id<Sale>, day: Id<Tally> }
/// # #[derive(Clone, Debug, PartialEq, Aggregate)]
/// # struct Tally { id: Id<Tally>, sales: u32 }
/// async fn count_sales(changes: Changes<Sale>, save: &mut Save) -> anyhow::Result<()> {
///     let added = changes.iter().filter(|change| change.original().is_none());
///     for day in Vec::from_iter(added.filter_map(|change| Some(change.current()?.day()))) {
///         save.find_or_add(day, |id| Tally { id, sales: 0 }).await?.sales += 1;
///     }
///     Ok(())
/// }
///
/// let rules = Rules::new().rule("count sales", count_sales);
/// ```
pub struct Save {
    pub(crate) map: IdentityMap,
    /// How many of the entries are the caller's. Those of rules follow them.
    pub(crate) callers: usize,
    pub(crate) scope: SaveScope,
    /// `None` in a store that has no rules to run.
    pub(crate) transaction: Option<Arc<dyn Transaction>>,
    pub(crate) locks: BTreeSet<LockSlot>,
}

impl Save {
    pub(crate) fn new(store: &Store, entries: Entries, transaction: Option<Arc<dyn Transaction>>) -> Self {
        let inside =
            transaction.clone().map_or_else(|| store.clone(), |transaction| store.on_backend(transaction));
        let callers = entries.len();
        Self {
            map: IdentityMap::new(inside, entries),
            callers,
            scope: store.save_scope(),
            transaction,
            locks: BTreeSet::new(),
        }
    }

    /// The time of the save, as `SaveContext::now` gives it.
    pub fn now(&self) -> DateTime<Utc> {
        self.scope.now()
    }

    /// The value of this type that the caller attached with [`Store::with`](crate::Store::with).
    pub fn attached<V: Any>(&self) -> Option<&V> {
        self.scope.get()
    }

    /// Waits until no other save holds a lock on any of these names, and holds them until this one's
    /// transaction ends. What is read afterwards includes all that those saves wrote. An aggregate that
    /// was here before comes as it is. If a rule looks at it, before or after, the save is a conflict if it is stale.
    ///
    /// A version protects an aggregate that a rule changes. A lock also protects what it only reads, and
    /// what it finds absent, from other saves that take the same lock. Any number of names take one
    /// statement. Two names may now and then share a lock.
    ///
    /// ```
    /// # use holdfast::{anyhow, prelude::*};
    /// # #[derive(Clone, Debug, PartialEq, Aggregate)]
    /// # struct Booking { id: Id<Booking> }
    /// async fn at_most_ten(_: Changes<Booking>, save: &mut Save) -> anyhow::Result<()> {
    ///     save.lock(["bookings"]).await?;
    ///     anyhow::ensure!(save.count(Spec::<Booking>::always()).await? <= 10, "fully booked");
    ///     Ok(())
    /// }
    /// # let _ = Rules::new().before_commit("at most ten", at_most_ten);
    /// ```
    ///
    /// # Errors
    /// [`Error::Contention`](crate::Error::Contention) if the wait runs out.
    pub async fn lock(&mut self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Result<()> {
        let slots: BTreeSet<_> = names.into_iter().map(|name| LockSlot::of(name.as_ref())).collect();
        let slots = Vec::from_iter(slots.difference(&self.locks).copied());
        let Some(transaction) = self.transaction.as_ref().filter(|_| !slots.is_empty()) else {
            return Ok(());
        };
        for entry in self.map.entries.values_mut() {
            entry.reliance = entry.reliance.after_lock();
        }
        transaction.lock(&slots).await?;
        self.locks.extend(slots);
        Ok(())
    }

    /// As [`UnitOfWork::get`](crate::UnitOfWork::get).
    pub async fn get<A: Aggregate>(&mut self, id: Id<A>) -> Result<&mut Tracked<A>> {
        self.map.get(id).await
    }

    /// As [`UnitOfWork::find`](crate::UnitOfWork::find).
    pub async fn find<A: Aggregate>(&mut self, id: Id<A>) -> Result<Option<&mut Tracked<A>>> {
        self.map.find(id).await
    }

    /// As [`UnitOfWork::get_many`](crate::UnitOfWork::get_many).
    pub async fn get_many<A: Aggregate>(&mut self, ids: &[Id<A>]) -> Result<Vec<&mut Tracked<A>>> {
        self.map.get_many(ids).await
    }

    /// As [`UnitOfWork::get_together`](crate::UnitOfWork::get_together).
    pub async fn get_together<T: Together>(&mut self, ids: T) -> Result<Borrowed<'_, T>> {
        self.map.get_together(ids).await
    }

    /// As [`UnitOfWork::query`](crate::UnitOfWork::query). It sees what the caller and the rules have done.
    pub fn query<A: Aggregate>(&mut self, query: impl Into<Query<A>>) -> Matches<'_, A> {
        Matches::new(&mut self.map, query.into())
    }

    /// As [`UnitOfWork::list`](crate::UnitOfWork::list).
    pub async fn list<A: Aggregate>(&mut self, query: impl Into<Query<A>>) -> Result<Vec<&mut Tracked<A>>> {
        self.map.list(query).await
    }

    /// As [`UnitOfWork::first`](crate::UnitOfWork::first).
    pub async fn first<A: Aggregate>(
        &mut self,
        query: impl Into<Query<A>>,
    ) -> Result<Option<&mut Tracked<A>>> {
        self.map.first(query).await
    }

    /// How many stored aggregates match. None is loaded.
    pub async fn count<A: Aggregate>(&mut self, spec: Spec<A>) -> Result<u64> {
        self.map.store.count(spec).await
    }

    /// Whether any stored aggregate matches. None is loaded.
    pub async fn any<A: Aggregate>(&mut self, spec: Spec<A>) -> Result<bool> {
        self.map.store.any(spec).await
    }

    /// As [`UnitOfWork::add`](crate::UnitOfWork::add).
    pub fn add<A: Aggregate>(&mut self, aggregate: A) -> Result<&mut Tracked<A>> {
        self.map.add(aggregate)
    }

    /// As [`UnitOfWork::find_or_add`](crate::UnitOfWork::find_or_add).
    pub async fn find_or_add<A: Aggregate>(
        &mut self,
        id: Id<A>,
        make: impl FnOnce(Id<A>) -> A,
    ) -> Result<&mut Tracked<A>> {
        self.map.find_or_add(id, make).await
    }

    /// As [`UnitOfWork::remove`](crate::UnitOfWork::remove).
    pub async fn remove<A: Aggregate>(&mut self, id: Id<A>) -> Result<()> {
        self.map.remove(id).await
    }

    /// As [`UnitOfWork::purge`](crate::UnitOfWork::purge).
    pub async fn purge<A: Aggregate>(&mut self, id: Id<A>) -> Result<()> {
        self.map.purge(id).await
    }

    /// As [`UnitOfWork::purge_deleted_children`](crate::UnitOfWork::purge_deleted_children).
    pub async fn purge_deleted_children<A: Aggregate>(&mut self, id: Id<A>) -> Result<()> {
        self.map.purge_deleted_children(id).await
    }

    /// As [`UnitOfWork::restore`](crate::UnitOfWork::restore).
    pub async fn restore<A: Aggregate>(&mut self, id: Id<A>) -> Result<&mut Tracked<A>> {
        self.map.restore(id).await
    }

    #[doc(hidden)]
    pub fn transaction(&self) -> Option<Arc<dyn Any + Send + Sync>> {
        self.transaction.clone().map(|transaction| transaction as _)
    }
}

impl fmt::Debug for Save {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Save").field("now", &self.now()).finish_non_exhaustive()
    }
}

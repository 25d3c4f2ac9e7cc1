use std::fmt;
use std::marker::PhantomData;

use async_trait::async_trait;
use foldhash::HashSet;
use holdfast_domain::{Aggregate, Id, Snapshot};

use crate::pipeline::{self, Intent};
use crate::{Error, Result, Store, Tracked};

/// Loads and saves whole aggregates of one type. Use cases take it as `&dyn Repository<A>` or in an
/// `Arc`, and tests pass a `MockRepository`.
///
/// Each call stands alone: a load is one statement and a write is one transaction. To write several
/// aggregates together, use a [`UnitOfWork`](crate::UnitOfWork).
#[async_trait]
pub trait Repository<A: Aggregate>: Send + Sync {
    /// The aggregate with this id.
    ///
    /// # Errors
    /// [`Error::NotFound`] if there is none.
    async fn get(&self, id: Id<A>) -> Result<Tracked<A>>;

    /// The aggregate with this id, or `None`.
    async fn find(&self, id: Id<A>) -> Result<Option<Tracked<A>>>;

    /// The aggregates with these ids, each once, in the order asked for, from one consistent state.
    ///
    /// # Errors
    /// [`Error::NotFound`] for the first id that has none.
    async fn get_many(&self, ids: &[Id<A>]) -> Result<Vec<Tracked<A>>>;

    /// Every aggregate of this type, in id order, from one consistent state.
    async fn all(&self) -> Result<Vec<Tracked<A>>>;

    /// Whether an aggregate has this id. Only the root's key is read.
    async fn exists(&self, id: Id<A>) -> Result<bool>;

    /// Inserts a new aggregate, and returns it as stored: with its rules applied, its version and its
    /// generated keys.
    ///
    /// # Errors
    /// [`Error::UniqueViolation`] if its id is taken, and [`Error::Invalid`] if a rule refuses it.
    async fn add(&self, aggregate: A) -> Result<Tracked<A>>;

    /// Writes what changed since the aggregate was loaded or last saved, and returns the result. With
    /// no changes it sends nothing. After an error the aggregate is as it was before the call.
    ///
    /// # Errors
    /// [`Error::Conflict`] if someone else changed any part of it first, and [`Error::Invalid`] if a
    /// rule refuses it.
    async fn save(&self, aggregate: &mut Tracked<A>) -> Result<Snapshot<A>>;

    /// Deletes the aggregate with everything it owns. One that was never stored needs no deleting.
    ///
    /// # Errors
    /// [`Error::Conflict`] if someone else changed or removed it first, and [`Error::Invalid`] if one
    /// of its entities vetoes the removal.
    async fn remove(&self, aggregate: &Tracked<A>) -> Result<()>;
}

/// The [`Repository`] that [`Store::repository`] returns.
pub struct StoreRepository<A> {
    store: Store,
    aggregate: PhantomData<fn() -> A>,
}

impl<A> StoreRepository<A> {
    pub(crate) fn new(store: Store) -> Self {
        Self { store, aggregate: PhantomData }
    }
}

#[async_trait]
impl<A: Aggregate> Repository<A> for StoreRepository<A> {
    async fn get(&self, id: Id<A>) -> Result<Tracked<A>> {
        self.find(id.clone()).await?.ok_or_else(|| Error::not_found(id))
    }

    async fn find(&self, id: Id<A>) -> Result<Option<Tracked<A>>> {
        Ok(self.store.load(&[id]).await?.pop())
    }

    async fn get_many(&self, ids: &[Id<A>]) -> Result<Vec<Tracked<A>>> {
        let found = self.store.load(ids).await?;
        let present: HashSet<_> = found.iter().map(|aggregate| aggregate.identity()).collect();
        match ids.iter().find(|id| !present.contains(id)) {
            Some(missing) => Err(Error::not_found(missing.clone())),
            None => Ok(found),
        }
    }

    async fn all(&self) -> Result<Vec<Tracked<A>>> {
        self.store.load_all().await
    }

    async fn exists(&self, id: Id<A>) -> Result<bool> {
        self.store.backend.exists(A::INFO, &id).await
    }

    async fn add(&self, aggregate: A) -> Result<Tracked<A>> {
        let mut tracked = Tracked::new(aggregate);
        self.save(&mut tracked).await?;
        Ok(tracked)
    }

    async fn save(&self, aggregate: &mut Tracked<A>) -> Result<Snapshot<A>> {
        pipeline::save(&self.store, &mut [(aggregate, Intent::Keep)]).await?;
        Ok(aggregate.snapshot())
    }

    async fn remove(&self, aggregate: &Tracked<A>) -> Result<()> {
        pipeline::save(&self.store, &mut [(&mut aggregate.clone(), Intent::Remove)]).await.map(drop)
    }
}

impl<A> Clone for StoreRepository<A> {
    fn clone(&self) -> Self {
        Self::new(self.store.clone())
    }
}

impl<A: Aggregate> fmt::Debug for StoreRepository<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "StoreRepository<{}>", A::INFO.name)
    }
}

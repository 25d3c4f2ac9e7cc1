//! The repository of a store.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use async_trait::async_trait;
use foldhash::HashSet;
use futures_util::{TryStreamExt, stream};
use holdfast_domain::spec::{Query, Spec};
use holdfast_domain::{Aggregate, Id, Snapshot};

use super::Repository;
use crate::hold::Hold;
use crate::identity_map::{Entries, Entry, Intent};
use crate::pipeline::{self, Caller};
use crate::{
    AggregateStream, Cursor, CursorPage, Error, IdempotencyKey, Locked, Page, Result, Store, Tracked,
};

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
        self.list(Query::all()).await
    }

    async fn exists(&self, id: Id<A>) -> Result<bool> {
        self.store.exists(id).await
    }

    async fn list(&self, query: Query<A>) -> Result<Vec<Tracked<A>>> {
        self.store.list(query).await
    }

    async fn first(&self, query: Query<A>) -> Result<Option<Tracked<A>>> {
        self.store.first(query).await
    }

    async fn count(&self, spec: Spec<A>) -> Result<u64> {
        self.store.count(spec).await
    }

    async fn any(&self, spec: Spec<A>) -> Result<bool> {
        self.store.any(spec).await
    }

    async fn page(&self, query: Query<A>, offset: u64, size: usize) -> Result<Page<A>> {
        self.store.page(query, offset, size).await
    }

    async fn page_after(
        &self,
        query: Query<A>,
        cursor: Option<Cursor>,
        size: usize,
    ) -> Result<CursorPage<A>> {
        self.store.page_after(query, cursor, size).await
    }

    fn stream(&self, query: Query<A>, batch: usize) -> AggregateStream<A> {
        let store = self.store.clone();
        // The state is where the next page starts, or `None` after the last one.
        let pages = stream::try_unfold(Some(None), move |start| {
            let (store, query) = (store.clone(), query.clone());
            async move {
                let Some(cursor) = start else { return Ok::<_, Error>(None) };
                let page = store.page_after(query, cursor, batch).await?;
                let next = page.next().cloned().map(Some);
                Ok(Some((stream::iter(page.into_items().into_iter().map(Ok)), next)))
            }
        });
        Box::pin(pages.try_flatten())
    }

    async fn lock(&self, id: Id<A>) -> Result<Locked<A>> {
        let hold = Arc::<Hold>::default();
        Ok(Locked::new(self.store.lock(&hold, &id).await?, hold))
    }

    async fn try_lock(&self, id: Id<A>) -> Result<Option<Locked<A>>> {
        let hold = Arc::<Hold>::default();
        Ok(self.store.try_lock(&hold, &id).await?.map(|found| Locked::new(found, hold)))
    }

    async fn claim(&self, query: Query<A>) -> Result<Option<Locked<A>>> {
        let hold = Arc::<Hold>::default();
        Ok(self.store.claim(&hold, query, 1).await?.pop().map(|found| Locked::new(found, hold)))
    }

    async fn add(&self, aggregate: A) -> Result<Tracked<A>> {
        let mut tracked = Tracked::new(aggregate);
        self.save(&mut tracked).await?;
        Ok(tracked)
    }

    async fn add_once(&self, aggregate: A, key: &IdempotencyKey) -> Result<Tracked<A>> {
        let (mut work, id) = (self.store.on_primary().unit_of_work(), aggregate.identity().clone());
        work.add(aggregate)?;
        // What rules wrote is listed after it.
        let written = work.save_changes_once(key).await?.written().into_iter().next();
        work.get(written.unwrap_or(id)).await.cloned()
    }

    async fn find_or_add(&self, aggregate: A) -> Result<Tracked<A>> {
        super::find_or_add(&Self::new(self.store.on_primary()), aggregate).await
    }

    async fn save(&self, aggregate: &mut Tracked<A>) -> Result<Snapshot<A>> {
        pipeline::save(&self.store, &mut Keeping(aggregate), None).await?;
        Ok(aggregate.snapshot())
    }

    async fn remove(&self, aggregate: &Tracked<A>) -> Result<()> {
        pipeline::save(&self.store, &mut Removing(aggregate), None).await.map(drop)
    }

    async fn restore(&self, id: Id<A>) -> Result<Tracked<A>> {
        let mut work = self.store.on_primary().unit_of_work();
        work.restore(id.clone()).await?;
        work.save_changes().await?;
        work.get(id).await.cloned()
    }
}

struct Keeping<'a, A>(&'a mut Tracked<A>);

impl<A: Aggregate> Caller for Keeping<'_, A> {
    fn copy(&self) -> Entries {
        Entry::alone(self.0, Intent::Keep)
    }

    fn replace(&mut self, mut saved: Entries) {
        // It is not there if a rule removed it.
        if let Some(stored) = saved.values_mut().find_map(Entry::kept) {
            std::mem::swap(self.0, stored);
        }
    }
}

struct Removing<'a, A>(&'a Tracked<A>);

impl<A: Aggregate> Caller for Removing<'_, A> {
    fn copy(&self) -> Entries {
        Entry::alone(self.0, Intent::Remove)
    }

    fn replace(&mut self, _: Entries) {}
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

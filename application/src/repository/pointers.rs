//! A pointer to a repository is a repository.

use std::sync::Arc;

use async_trait::async_trait;
use holdfast_domain::spec::{Query, Spec};
use holdfast_domain::{Aggregate, Id, Snapshot};

use super::Repository;
use crate::{AggregateStream, Cursor, CursorPage, IdempotencyKey, Locked, Page, Result, Tracked};

macro_rules! forward {
    ($([$($generics:tt)*] $pointer:ty),*) => {$(
        #[async_trait]
        impl<A: Aggregate, $($generics)*> Repository<A> for $pointer {
            async fn get(&self, id: Id<A>) -> Result<Tracked<A>> {
                (**self).get(id).await
            }

            async fn find(&self, id: Id<A>) -> Result<Option<Tracked<A>>> {
                (**self).find(id).await
            }

            async fn get_many(&self, ids: &[Id<A>]) -> Result<Vec<Tracked<A>>> {
                (**self).get_many(ids).await
            }

            async fn all(&self) -> Result<Vec<Tracked<A>>> {
                (**self).all().await
            }

            async fn exists(&self, id: Id<A>) -> Result<bool> {
                (**self).exists(id).await
            }

            async fn list(&self, query: Query<A>) -> Result<Vec<Tracked<A>>> {
                (**self).list(query).await
            }

            async fn first(&self, query: Query<A>) -> Result<Option<Tracked<A>>> {
                (**self).first(query).await
            }

            async fn count(&self, spec: Spec<A>) -> Result<u64> {
                (**self).count(spec).await
            }

            async fn any(&self, spec: Spec<A>) -> Result<bool> {
                (**self).any(spec).await
            }

            async fn page(&self, query: Query<A>, offset: u64, size: usize) -> Result<Page<A>> {
                (**self).page(query, offset, size).await
            }

            async fn page_after(
                &self,
                query: Query<A>,
                cursor: Option<Cursor>,
                size: usize,
            ) -> Result<CursorPage<A>> {
                (**self).page_after(query, cursor, size).await
            }

            async fn lock(&self, id: Id<A>) -> Result<Locked<A>> {
                (**self).lock(id).await
            }

            async fn try_lock(&self, id: Id<A>) -> Result<Option<Locked<A>>> {
                (**self).try_lock(id).await
            }

            async fn claim(&self, query: Query<A>) -> Result<Option<Locked<A>>> {
                (**self).claim(query).await
            }

            async fn add(&self, aggregate: A) -> Result<Tracked<A>> {
                (**self).add(aggregate).await
            }

            async fn add_once(&self, aggregate: A, key: &IdempotencyKey) -> Result<Tracked<A>> {
                (**self).add_once(aggregate, key).await
            }

            async fn find_or_add(&self, aggregate: A) -> Result<Tracked<A>> {
                (**self).find_or_add(aggregate).await
            }

            async fn save(&self, aggregate: &mut Tracked<A>) -> Result<Snapshot<A>> {
                (**self).save(aggregate).await
            }

            async fn remove(&self, aggregate: &Tracked<A>) -> Result<()> {
                (**self).remove(aggregate).await
            }

            async fn restore(&self, id: Id<A>) -> Result<Tracked<A>> {
                (**self).restore(id).await
            }

            fn stream(&self, query: Query<A>, batch: usize) -> AggregateStream<A> {
                (**self).stream(query, batch)
            }
        }
    )*};
}

forward!(
    [R: Repository<A> + ?Sized] Arc<R>,
    [R: Repository<A> + ?Sized] Box<R>,
    [R: Repository<A> + ?Sized] &R
);

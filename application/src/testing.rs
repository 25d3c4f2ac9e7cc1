//! Unit tests for use cases, with no database.

mod backend;
#[cfg(feature = "history")]
mod history;
mod keys;
mod locks;
mod memory;
mod store;
mod transaction;
mod unique;
mod values;

use std::sync::Arc;

use holdfast_domain::reflect::{clear_events, pending_events};
use holdfast_domain::{Aggregate, DomainEvent, Entity, Version};
pub use mock::MockRepository;
pub use mockall;
pub use store::MemoryStore;
pub use unique::UniqueFields;

use crate::Tracked;
use crate::backend::Seal;

/// An aggregate as a repository would return it: stored at the first version, with no changes and
/// no events.
///
/// ```
/// # use holdfast::{prelude::*, testing::{MockRepository, loaded}};
/// # #[derive(Clone, Debug, PartialEq, Aggregate)]
/// # struct Note { id: Id<Note>, text: String }
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// let mut notes = MockRepository::new();
/// notes.expect_get().returning(|id| Ok(loaded(Note { id, text: "hello".into() })));
/// assert!(!notes.get(Id::new()).await?.has_changes());
/// # Ok(()) }
/// ```
pub fn loaded<A: Aggregate>(aggregate: A) -> Tracked<A> {
    loaded_at(aggregate, Version::FIRST)
}

/// Like [`loaded`], at a version of your choice.
pub fn loaded_at<A: Aggregate>(mut aggregate: A, version: Version) -> Tracked<A> {
    clear_events(&mut aggregate, None);
    Tracked::stored(Arc::new(aggregate), Seal { version: Some(version), ..Seal::default() })
}

/// The unsaved events of one type in an entity and those below it, in the order they were recorded.
pub fn recorded<E: DomainEvent + Clone>(entity: &impl Entity) -> Vec<E> {
    pending_events(entity, None).iter().filter_map(|pending| pending.event.downcast_ref().cloned()).collect()
}

mod mock {
    use async_trait::async_trait;
    use holdfast_domain::spec::{Query, Spec};
    use holdfast_domain::{Aggregate, Id, Snapshot};

    use crate::{AggregateStream, Cursor, CursorPage, IdempotencyKey, Locked, Page, Result, Tracked};

    mockall::mock! {
        /// A [`Repository`](crate::Repository) made with mockall: each method has an `expect_` twin.
        pub Repository<A: Aggregate> {}

        #[async_trait]
        impl<A: Aggregate> crate::Repository<A> for Repository<A> {
            async fn get(&self, id: Id<A>) -> Result<Tracked<A>>;
            async fn find(&self, id: Id<A>) -> Result<Option<Tracked<A>>>;
            async fn get_many(&self, ids: &[Id<A>]) -> Result<Vec<Tracked<A>>>;
            async fn all(&self) -> Result<Vec<Tracked<A>>>;
            async fn exists(&self, id: Id<A>) -> Result<bool>;
            async fn list(&self, query: Query<A>) -> Result<Vec<Tracked<A>>>;
            async fn first(&self, query: Query<A>) -> Result<Option<Tracked<A>>>;
            async fn count(&self, spec: Spec<A>) -> Result<u64>;
            async fn any(&self, spec: Spec<A>) -> Result<bool>;
            async fn page(&self, query: Query<A>, offset: u64, size: usize) -> Result<Page<A>>;
            async fn page_after(&self, query: Query<A>, cursor: Option<Cursor>, size: usize) -> Result<CursorPage<A>>;
            fn stream(&self, query: Query<A>, batch: usize) -> AggregateStream<A>;
            async fn lock(&self, id: Id<A>) -> Result<Locked<A>>;
            async fn try_lock(&self, id: Id<A>) -> Result<Option<Locked<A>>>;
            async fn claim(&self, query: Query<A>) -> Result<Option<Locked<A>>>;
            async fn add(&self, aggregate: A) -> Result<Tracked<A>>;
            async fn add_once(&self, aggregate: A, key: &IdempotencyKey) -> Result<Tracked<A>>;
            async fn save(&self, aggregate: &mut Tracked<A>) -> Result<Snapshot<A>>;
            async fn remove(&self, aggregate: &Tracked<A>) -> Result<()>;
            async fn restore(&self, id: Id<A>) -> Result<Tracked<A>>;
        }
    }
}

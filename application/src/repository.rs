mod of_store;
mod pointers;

use async_trait::async_trait;
use holdfast_domain::spec::{Query, Spec};
use holdfast_domain::{Aggregate, Id, Snapshot};
pub use of_store::StoreRepository;

use crate::{
    AggregateStream, Cursor, CursorPage, Error, Fault, IdempotencyKey, Locked, Page, Result, Tracked,
};

/// Loads and saves whole aggregates of one type. Use cases take it as `&dyn Repository<A>` or in an
/// `Arc`, and tests pass a `MockRepository`.
///
/// Each call stands alone: a load is one statement and a write is one transaction. To write several
/// aggregates together, use a [`UnitOfWork`](crate::UnitOfWork). An `Arc`, a `Box` or a reference to a repository is
/// one too.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Note { id: Id<Note>, text: String }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// let notes = holdfast::testing::MemoryStore::new().repository::<Note>();
/// let id = notes.add(Note { id: Id::new(), text: "draft".into() }).await?.id();
///
/// let mut note = notes.get(id).await?;
/// note.text = "final".into();
/// notes.save(&mut note).await?;
/// assert_eq!(notes.list(Note::query(|note| note.text.eq("final"))).await?.len(), 1);
///
/// notes.remove(&note).await?;
/// assert!(notes.find(id).await?.is_none());
/// # Ok(()) }
/// ```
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

    /// Every aggregate of this type, in id order: a [`list`](Self::list) with no condition.
    async fn all(&self) -> Result<Vec<Tracked<A>>>;

    /// Whether an aggregate has this id. Only the root's key is read.
    async fn exists(&self, id: Id<A>) -> Result<bool>;

    /// The aggregates that match, whole and in order, from one statement.
    ///
    /// # Errors
    /// [`Error::TooLarge`] if there are more than a page may hold.
    async fn list(&self, query: Query<A>) -> Result<Vec<Tracked<A>>>;

    /// The first aggregate that matches.
    async fn first(&self, query: Query<A>) -> Result<Option<Tracked<A>>>;

    /// How many match. None is loaded.
    async fn count(&self, spec: Spec<A>) -> Result<u64>;

    /// Whether any matches. None is loaded.
    async fn any(&self, spec: Spec<A>) -> Result<bool>;

    /// Up to `size` aggregates after the first `offset`, with the total. Later pages cost more.
    ///
    /// # Errors
    /// [`Error::Query`] if `size` is 0 or more than a page may hold.
    async fn page(&self, query: Query<A>, offset: u64, size: usize) -> Result<Page<A>>;

    /// Up to `size` aggregates after `cursor`, or from the start. Every page costs the same, and what
    /// others add or remove meanwhile makes it neither skip nor repeat an aggregate.
    ///
    /// # Errors
    /// [`Error::Cursor`] for a cursor from another sort order, and as for [`page`](Self::page).
    async fn page_after(&self, query: Query<A>, cursor: Option<Cursor>, size: usize)
    -> Result<CursorPage<A>>;

    /// Every aggregate that matches, loaded as cursor pages of `batch`. It holds one batch in memory
    /// and no connection between batches, so each batch is a state of its own. It ends after an error.
    fn stream(&self, query: Query<A>, batch: usize) -> AggregateStream<A>;

    /// The aggregate with this id, once no one else has it locked. Writers of a much-wanted aggregate then take
    /// turns, where they would conflict. [`Locked`] says how long the lock lasts, and has an example.
    ///
    /// # Errors
    /// [`Error::NotFound`] if there is none, and [`Error::Contention`] if the wait runs out.
    async fn lock(&self, _id: Id<A>) -> Result<Locked<A>> {
        Err(cannot("lock"))
    }

    /// Like [`lock`](Self::lock), but `None` at once if someone else has the lock.
    async fn try_lock(&self, _id: Id<A>) -> Result<Option<Locked<A>>> {
        Err(cannot("try_lock"))
    }

    /// Locks the first match that no one else has locked, as a worker takes a job from a queue.
    /// [`UnitOfWork::claim`](crate::UnitOfWork::claim) takes several.
    async fn claim(&self, _query: Query<A>) -> Result<Option<Locked<A>>> {
        Err(cannot("claim"))
    }

    /// Inserts a new aggregate, and returns it as stored: with its rules applied, its version and its
    /// generated keys.
    ///
    /// # Errors
    /// [`Error::UniqueViolation`] if its id is taken, and [`Error::Invalid`] if a rule refuses it.
    async fn add(&self, aggregate: A) -> Result<Tracked<A>>;

    /// Like [`add`](Self::add), unless a save with this key has been committed. It then returns the aggregate
    /// that the first one added, as it is now. See [`UnitOfWork::save_changes_once`](crate::UnitOfWork::save_changes_once).
    ///
    /// # Errors
    /// [`Error::KeyReused`] for another fingerprint, and [`Error::NotFound`] if that aggregate is gone.
    async fn add_once(&self, aggregate: A, key: &IdempotencyKey) -> Result<Tracked<A>>;

    /// The stored aggregate with this one's id. If there is none it adds this one, and if someone else is just
    /// then doing the same, both get the one that was added first.
    ///
    /// # Errors
    /// As for [`add`](Self::add), so also if a soft-deleted aggregate has the id, or one outside the scope.
    async fn find_or_add(&self, aggregate: A) -> Result<Tracked<A>> {
        find_or_add(self, aggregate).await
    }

    /// Writes what changed since the aggregate was loaded or last saved, and returns the result. With
    /// no changes it sends nothing. After an error the aggregate is as it was before the call.
    ///
    /// # Errors
    /// [`Error::Conflict`] if someone else changed any part of it first, and [`Error::Invalid`] if a
    /// rule refuses it.
    async fn save(&self, aggregate: &mut Tracked<A>) -> Result<Snapshot<A>>;

    /// Deletes the aggregate with everything it owns, or marks it if its type is
    /// [soft-deleted](crate::Rules::soft_delete). One that was never stored needs no deleting.
    ///
    /// # Errors
    /// [`Error::Conflict`] if someone else changed or removed it first, and [`Error::Invalid`] if one
    /// of its entities vetoes the removal.
    async fn remove(&self, aggregate: &Tracked<A>) -> Result<()>;

    /// Brings a soft-deleted aggregate back, through the same rules as any change.
    ///
    /// # Errors
    /// [`Error::NotFound`] if there is none, deleted or not.
    async fn restore(&self, id: Id<A>) -> Result<Tracked<A>>;
}

async fn find_or_add<A: Aggregate>(
    repository: &(impl Repository<A> + ?Sized),
    aggregate: A,
) -> Result<Tracked<A>> {
    let id = aggregate.identity().clone();
    if let Some(found) = repository.find(id.clone()).await? {
        return Ok(found);
    }
    match repository.add(aggregate).await {
        Err(taken @ Error::UniqueViolation(_)) => repository.find(id).await?.ok_or(taken),
        outcome => outcome,
    }
}

fn cannot(method: &str) -> Error {
    Error::Usage(Fault::new(format!(
        "this repository does not implement `{method}`; forward it to the store's"
    )))
}

mod lock;
mod race;
mod read;
mod refusal;
mod view;

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use holdfast_domain::reflect::{AnyId, Attachments, Moves, SaveScope, Tree};
use holdfast_domain::{Aggregate, Id, Version};
use view::{Deleted, Scopes};

use crate::backend::{Backend, Seen, Transaction};
use crate::hold::Hold;
use crate::misses::Misses;
use crate::{IdempotencyKey, Result, Rules, SaveReport, StoreRepository, UnitOfWork, telemetry};

/// Where aggregates are kept, as the application layer sees it: a source of repositories and units
/// of work that names no database.
///
/// `SqlStore` and `MemoryStore` dereference to one. Clones are cheap and share their connections.
///
/// ```
/// use holdfast::prelude::*;
/// # #[derive(Clone, Debug, PartialEq, Aggregate)]
/// # struct Note { id: Id<Note> }
///
/// async fn count_notes(store: &Store) -> holdfast::Result<u64> {
///     store.repository::<Note>().count(Spec::always()).await
/// }
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// assert_eq!(count_notes(&holdfast::testing::MemoryStore::new()).await?, 0);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Store {
    pub(crate) backend: Arc<dyn Backend>,
    pub(crate) rules: Arc<Rules>,
    attachments: Attachments,
    scopes: Scopes,
    deleted: Deleted,
    /// Those of the unit of work or the save that reads through it.
    pub(crate) misses: Option<Misses>,
    /// That of the unit of work that reads through it.
    pub(crate) hold: Option<Arc<Hold>>,
    /// What a replica must have to serve a read. `None` if reads are for the primary.
    pub(crate) replicas: Option<Arc<[Seen]>>,
}

impl Store {
    #[doc(hidden)]
    pub fn from_backend(backend: Arc<dyn Backend>, rules: impl Into<Arc<Rules>>) -> Self {
        telemetry::describe_metrics();
        Self {
            backend,
            rules: rules.into(),
            attachments: Attachments::default(),
            scopes: Scopes::Enforced,
            deleted: Deleted::Hidden,
            misses: None,
            hold: None,
            replicas: None,
        }
    }

    #[doc(hidden)]
    #[must_use]
    pub fn on_backend(&self, backend: Arc<dyn Backend>) -> Self {
        Self { backend, ..self.clone() }
    }

    /// The repository of one aggregate type. If the type is not mapped, each of its calls fails with
    /// [`Error::Unmapped`](crate::Error::Unmapped).
    pub fn repository<A: Aggregate>(&self) -> StoreRepository<A> {
        StoreRepository::new(self.clone())
    }

    /// Starts a unit of work. It holds no connection between calls, unless it [locks](UnitOfWork::lock).
    pub fn unit_of_work(&self) -> UnitOfWork {
        UnitOfWork::new(self.noting_misses())
    }

    /// The report of the committed save that had this key, as a repeat. Ask first where a use case would
    /// fail the second time before it gets to its save, as one that loads what it has removed does.
    ///
    /// # Errors
    /// [`Error::KeyReused`](crate::Error::KeyReused) if that save had another fingerprint.
    pub async fn find_save(&self, key: &IdempotencyKey) -> Result<Option<SaveReport>> {
        self.backend.receipt(key).await?.map(|receipt| SaveReport::repeat(key, receipt)).transpose()
    }

    /// The same store with `value` attached, for [scopes](Rules::scope) and for
    /// [`SaveContext::attached`](holdfast_domain::SaveContext::attached). It replaces an earlier value of the
    /// same type. Make one for each request, with the tenant or the acting user.
    #[must_use]
    pub fn with(&self, value: impl Any + Send + Sync) -> Self {
        let backend = self.backend.with(&value).unwrap_or_else(|| Arc::clone(&self.backend));
        #[cfg(feature = "history")]
        let attachments = crate::backend::history::attach(&self.attachments, value);
        #[cfg(not(feature = "history"))]
        let attachments = self.attachments.with(value);
        Self { backend, attachments, ..self.clone() }
    }

    /// The same store with every [scope](Rules::scope) switched off, for work across tenants.
    #[must_use]
    pub fn unscoped(&self) -> Self {
        Self { scopes: Scopes::Lifted, ..self.clone() }
    }

    /// The same store, in which [soft-deleted](Rules::soft_delete) aggregates are found too.
    #[must_use]
    pub fn including_deleted(&self) -> Self {
        Self { deleted: Deleted::Shown, ..self.clone() }
    }

    /// The same store, whose reads go to a replica, and so may be a little old. The primary serves them if no
    /// replica answers, or if the store has none.
    ///
    /// Saves, their rules and handlers, locks and transactions always use the primary. So does a unit of work once
    /// it has saved, and an attempt that [`retry`](crate::retry) repeats.
    #[must_use]
    pub fn on_replica(&self) -> Self {
        Self { replicas: Some(self.replicas.clone().unwrap_or_default()), ..self.clone() }
    }

    /// The same store, whose reads are no older than this version of that aggregate: the primary serves them
    /// while a replica lags behind it. That holds for lists and other aggregates too. Calls add up.
    ///
    /// Like [`on_replica`](Self::on_replica), it sends reads to a replica.
    ///
    /// ```
    /// # use holdfast::prelude::*;
    /// # #[derive(Clone, Debug, PartialEq, Aggregate)]
    /// # struct Note { id: Id<Note> }
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
    /// # let store = holdfast::testing::MemoryStore::new();
    /// let note = store.repository().add(Note { id: Id::new() }).await?;
    /// let notes = store.on_replica_with(note.id(), holdfast::Version::FIRST).repository::<Note>();
    /// assert_eq!(notes.all().await?.len(), 1);
    /// # Ok(()) }
    /// ```
    #[must_use]
    pub fn on_replica_with<A: Aggregate>(&self, id: Id<A>, version: Version) -> Self {
        let earlier = self.replicas.iter().flat_map(|seen| seen.iter().cloned());
        let seen = earlier.chain([Seen { root: A::INFO, id: AnyId::shared(&id), version }]).collect();
        Self { replicas: Some(seen), ..self.clone() }
    }

    pub(crate) fn on_primary(&self) -> Self {
        Self { replicas: None, ..self.clone() }
    }

    /// `None` if it has no rules that could use one.
    pub(crate) fn transaction_for_rules(&self) -> Option<Arc<dyn Transaction>> {
        self.rules.across.needs_transaction().then(|| Arc::clone(&self.backend).transaction())
    }

    /// For after-commit handlers, whose reads are no part of the use case.
    pub(crate) fn after_save(&self, backend: Arc<dyn Backend>) -> Self {
        Self { backend, misses: None, hold: None, replicas: None, ..self.clone() }
    }

    pub(crate) fn moves<'a>(&self, trees: impl Iterator<Item = Tree<'a>> + Clone) -> Moves {
        Moves::among(trees, &|root, entity| self.backend.storage().has_unique_id(root, entity))
    }

    pub(crate) fn save_scope(&self) -> SaveScope {
        SaveScope::new(self.rules.now(), self.attachments.clone())
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").finish_non_exhaustive()
    }
}

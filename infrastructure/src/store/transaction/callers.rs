//! Loads and saves inside a transaction that the caller ends.

use std::any::Any;
use std::fmt;
use std::ops::Deref;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use async_trait::async_trait;
use futures_util::future::BoxFuture;
#[cfg(feature = "history")]
use holdfast_application::backend::history::{Errand, Reply};
use holdfast_application::backend::{
    self, Backend, Certainty, Found, Joining, Keeping, Read, Receipt, Storage, Stored, Tally, Writing,
};
use holdfast_application::{IdempotencyKey, Result, Store};
use holdfast_domain::reflect::EntityInfo;

use super::{SaveTransaction, Turns, connection};
use crate::driver::Route;
use crate::idempotency;
use crate::store::Database;
use crate::store::backend::Key;

/// One database transaction for any number of loads, saves and statements of your own.
///
/// It dereferences to a [`Store`] whose repositories and units of work run inside it, and it is a
/// sea-orm connection. Dropping it rolls back. A save that fails is undone alone, through a
/// savepoint, and the transaction goes on, unless a deadlock on MySQL has ended it.
///
/// ```
#[doc = include_str!("../example.txt")]
/// # let store = SqlStore::builder().map(NoteMapping).connect("sqlite::memory:").await?;
/// # store.create_tables().await?;
/// use sea_orm::ConnectionTrait;
///
/// let transaction = store.begin().await?;
/// let note = transaction.repository().add(Note::new("Ada", "Buy tea")).await?;
/// transaction.execute_unprepared("UPDATE note SET text = upper(text)").await?;
/// transaction.commit().await?;
/// assert_eq!(store.repository().get(note.id()).await?.text(), "BUY TEA");
/// # Ok(()) }
/// ```
///
/// # After a rollback
/// A save that succeeded here has already updated its aggregates in memory, and a rollback does not
/// take that back: they look saved, with the next version and their generated keys. Load them again.
/// Saving a further change to one fails with [`Error::Conflict`](holdfast_application::Error::Conflict), even if another writer has reached
/// the same version meanwhile.
pub struct SqlTransaction {
    store: Store,
    turns: Arc<Turns>,
    /// The after-commit handlers of its saves.
    waiting: Arc<Waiting>,
}

type Waiting = Mutex<Vec<BoxFuture<'static, ()>>>;

/// Weak, so that a repository that outlives the transaction does not hold it open.
struct Joined {
    database: Arc<Database>,
    turns: Weak<Turns>,
    waiting: Weak<Waiting>,
}

impl SqlTransaction {
    pub(crate) fn new(store: &Store, database: &Arc<Database>, route: Route) -> Self {
        let (turns, waiting) = (Arc::new(Turns::new(database, route)), Arc::default());
        let joined = Joined {
            database: Arc::clone(database),
            turns: Arc::downgrade(&turns),
            waiting: Arc::downgrade(&waiting),
        };
        Self { store: store.on_backend(Arc::new(joined)), turns, waiting }
    }

    /// Makes everything in it permanent, and then runs the after-commit handlers of its saves.
    ///
    /// # Errors
    /// [`Error::Usage`](holdfast_application::Error::Usage), after rolling back, if one of your statements or a load failed in it or a
    /// call on it was dropped halfway.
    /// [`Error::OutcomeUnknown`](holdfast_application::Error::OutcomeUnknown) if the connection broke meanwhile.
    pub async fn commit(self) -> Result<()> {
        let health = self.turns.health.lock().await;
        let session = self.turns.session();
        // Deferred constraints and triggers run at the commit.
        let covered = async { health.require_sound().map(|()| session.cover())?.await };
        session.conclude(covered.await).await?;
        drop(health);
        let waiting = std::mem::take(&mut *self.waiting.lock().unwrap_or_else(PoisonError::into_inner));
        for handlers in waiting {
            handlers.await;
        }
        Ok(())
    }

    /// Undoes everything in it.
    ///
    /// # Errors
    /// If the connection is gone, which also undoes everything.
    pub async fn rollback(self) -> Result<()> {
        let _turn = self.turns.health.lock().await;
        self.turns.session().rollback().await
    }

    fn turns(&self) -> &Turns {
        &self.turns
    }
}

connection!(SqlTransaction);

impl Turns {
    /// What was read after a write may be rolled back with it.
    fn mark(&self, loaded: &mut [Stored]) {
        if self.record.may_have_written.load(Ordering::Relaxed) {
            for stored in loaded {
                stored.seal.certainty = Certainty::Provisional;
            }
        }
    }

    /// The outer error is one after which the transaction is doubtful.
    async fn save(&self, writing: &mut Writing) -> Result<Result<Tally>> {
        let session = self.session();
        // By hand, since sea-orm rolls back the outer transaction if a nested `begin` is dropped.
        session.command("SAVEPOINT holdfast").await?;
        self.note_write();
        let outcome =
            self.database.write_in(&self.session(), writing, Certainty::Provisional, Key::None).await;
        // The caller's own statements may yet change these rows, so they are not for the cache.
        let outcome = outcome.and_then(|(outcome, _)| outcome.certain());
        // After a deadlock MySQL has rolled back the whole transaction, and the savepoint is gone.
        if outcome.is_err() && session.command("ROLLBACK TO SAVEPOINT holdfast").await.is_err() {
            return outcome.map(Ok);
        }
        session.command("RELEASE SAVEPOINT holdfast").await?;
        Ok(outcome)
    }
}

impl Joined {
    fn turns(&self) -> Result<Turns> {
        Turns::of(&self.turns, &self.database)
    }
}

#[async_trait]
impl Backend for Joined {
    fn supports(&self, root: &'static EntityInfo) -> Result<()> {
        self.database.supports(root)
    }

    fn storage(&self) -> &dyn Storage {
        &*self.database
    }

    fn with(&self, value: &dyn Any) -> Option<Arc<dyn Backend>> {
        let database = self.database.under(value)?;
        Some(Arc::new(Self { database, turns: self.turns.clone(), waiting: self.waiting.clone() }))
    }

    async fn read(&self, read: Read<'_>) -> Result<Found> {
        let turns = self.turns()?;
        let mut found = turns.read(read).await?;
        turns.mark(&mut found.aggregates);
        Ok(found)
    }

    async fn look_again(&self, root: &'static EntityInfo) -> Result<()> {
        let turns = self.turns()?;
        turns.in_turn(self.database.mappings.look_again(&turns.session(), &[root]), Result::is_ok).await
    }

    async fn keeping(&self, root: &'static EntityInfo) -> Result<Option<Arc<dyn Keeping>>> {
        self.turns()?.keeping(root).await
    }

    async fn follow_joins(&self, aggregates: &mut [Joining]) -> Result<()> {
        let turns = self.turns()?;
        turns.in_turn(self.database.follow_joins_in(&turns.session(), aggregates), Result::is_ok).await
    }

    async fn write(&self, writing: &mut Writing) -> Result<Tally> {
        let turns = self.turns()?;
        turns.in_turn(turns.save(writing), Result::is_ok).await?
    }

    async fn preview(&self, writing: &mut Writing) -> Result<Vec<String>> {
        self.turns()?.preview(writing).await
    }

    async fn receipt(&self, key: &IdempotencyKey) -> Result<Option<Receipt>> {
        let turns = self.turns()?;
        turns
            .in_turn(idempotency::find(&turns.session(), &self.database.mappings.layouts, key), Result::is_ok)
            .await
    }

    #[cfg(feature = "history")]
    async fn history(&self, root: &'static EntityInfo, errand: Errand<'_>) -> Result<Reply> {
        let (turns, Database { histories, mappings, .. }) = (self.turns()?, &*self.database);
        let sound =
            |outcome: &Result<_>| matches!(outcome, Ok(_) | Err(holdfast_application::Error::Undecodable(_)));
        turns.in_turn(histories.run(&turns.session(), mappings, root, errand), sound).await
    }

    fn transaction(self: Arc<Self>) -> Arc<dyn backend::Transaction> {
        Arc::new(SaveTransaction::new(Arc::clone(&self.database), Some(self.turns.clone()), self))
    }

    fn outside_transaction(&self) -> Option<Arc<dyn Backend>> {
        Some(self.database.clone())
    }

    async fn after_commit(&self, work: BoxFuture<'static, ()>) {
        if let Some(waiting) = self.waiting.upgrade() {
            waiting.lock().unwrap_or_else(PoisonError::into_inner).push(work);
        }
    }
}

impl Deref for SqlTransaction {
    type Target = Store;

    fn deref(&self) -> &Store {
        &self.store
    }
}

impl fmt::Debug for SqlTransaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SqlTransaction").finish_non_exhaustive()
    }
}

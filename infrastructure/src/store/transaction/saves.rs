//! The transaction that one save shares with its store-level rules, its idempotency key and the loads that locked
//! its aggregates.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use async_trait::async_trait;
use holdfast_application::backend::{
    self, Backend, Certainty, Claim, Found, Joining, Keeping, LockSlot, Place, Read, Receipt, Storage, Tally,
    Wait, Writing,
};
use holdfast_application::{Error, Fault, IdempotencyKey, Result};
use holdfast_domain::reflect::EntityInfo;
use tokio::sync::{Mutex, OnceCell, OwnedMutexGuard};

use super::{Health, Turns, doubtful};
use crate::driver::{Purpose, classify};
use crate::idempotency::Taking;
use crate::load::Saved;
use crate::plan::{Plan, Step};
use crate::save;
use crate::store::Database;
use crate::store::backend::Key;

/// It begins only when a rule first needs it, so rules that read nothing cost no round trip.
pub(crate) struct SaveTransaction {
    database: Arc<Database>,
    /// The caller's transaction, in which this one is a savepoint.
    outer: Option<Weak<Turns>>,
    /// Takes the write if the session never begins.
    plain: Arc<dyn Backend>,
    begun: OnceCell<Arc<Turns>>,
    was_needed: AtomicBool,
    /// Something is to come between its write and its commit.
    outlasts_write: AtomicBool,
    /// The digest of the idempotency key that it holds.
    key: OnceLock<String>,
    saved: OnceLock<Saved>,
    /// The outer transaction's turn, from the savepoint to its release.
    outer_health: Mutex<Option<OwnedMutexGuard<Health>>>,
    /// In the queue for the first aggregate that it locked, until it may commit.
    place: Mutex<Option<Place>>,
}

impl SaveTransaction {
    pub fn on_pool(database: Arc<Database>) -> Self {
        Self::new(Arc::clone(&database), None, database)
    }

    pub(super) fn new(database: Arc<Database>, outer: Option<Weak<Turns>>, plain: Arc<dyn Backend>) -> Self {
        Self {
            database,
            outer,
            plain,
            begun: OnceCell::new(),
            was_needed: false.into(),
            outlasts_write: false.into(),
            key: OnceLock::new(),
            saved: OnceLock::new(),
            outer_health: Mutex::default(),
            place: Mutex::default(),
        }
    }

    pub fn database(&self) -> &Database {
        &self.database
    }

    pub(super) async fn turns(&self) -> Result<&Arc<Turns>> {
        self.begun.get_or_try_init(|| self.open(Purpose::Interactive)).await
    }

    async fn open(&self, purpose: Purpose) -> Result<Arc<Turns>> {
        // A rule ignored the failure of the first attempt, and went on without what it asked for.
        if self.was_needed.swap(true, Ordering::Relaxed) {
            return Err(doubtful());
        }
        let Some(outer) = &self.outer else {
            let session = self.database.session();
            // SQLite has the lock as it begins, so that cannot wait for the first statement.
            let begun = match purpose == Purpose::Locking && !session.can().has_one_writer {
                true => session.transaction_of_save(purpose).await?,
                false => session.transaction(purpose).await?,
            };
            return Ok(Arc::new(Turns::new(&self.database, begun.route().clone())));
        };
        let outer = Turns::of(outer, &self.database)?;
        let mut health = Arc::clone(&outer.health).lock_owned().await;
        health.require_sound()?;
        *health = Health::Doubtful;
        outer.session().cover().await?;
        outer.session().command("SAVEPOINT holdfast").await?;
        outer.note_write();
        *self.outer_health.lock().await = Some(health);
        Ok(Arc::new(Turns::new(&self.database, outer.route)))
    }

    /// `None` if no rule has needed the transaction.
    fn in_use(&self) -> Result<Option<&Turns>> {
        match self.begun.get() {
            None if self.was_needed.load(Ordering::Relaxed) => Err(doubtful()),
            begun => Ok(begun.map(|turns| &**turns)),
        }
    }

    /// The server may free the lock before it has flushed the commit, so the next in line gets ready.
    async fn make_way(&self) {
        self.place.lock().await.take();
    }

    /// Hands the outer transaction back. It stays doubtful if a statement fails.
    async fn leave_savepoint(&self, turns: &Turns, statements: &[&str]) -> Result<()> {
        let Some(mut health) = self.outer_health.lock().await.take() else { return Ok(()) };
        for statement in statements {
            turns.session().command(statement).await?;
        }
        *health = Health::Sound;
        Ok(())
    }
}

#[async_trait]
impl Backend for SaveTransaction {
    fn supports(&self, root: &'static EntityInfo) -> Result<()> {
        self.database.supports(root)
    }

    fn storage(&self) -> &dyn Storage {
        &*self.database
    }

    async fn read(&self, read: Read<'_>) -> Result<Found> {
        let open = async {
            match read {
                Read::Lock(_, _, Wait::Skip) => self.open(Purpose::TryingLock).await,
                Read::Lock(_, id, Wait::ForLock) => {
                    let place = self.database.queues.enter(id, self.database.pool.lock_timeout).await?;
                    *self.place.lock().await = Some(place);
                    self.open(Purpose::Locking).await
                }
                _ => self.open(Purpose::Interactive).await,
            }
        };
        self.begun.get_or_try_init(|| open).await?.read(read).await
    }

    async fn keeping(&self, root: &'static EntityInfo) -> Result<Option<Arc<dyn Keeping>>> {
        match self.in_use()? {
            Some(turns) => turns.keeping(root).await,
            None => self.plain.keeping(root).await,
        }
    }

    async fn follow_joins(&self, aggregates: &mut [Joining]) -> Result<()> {
        let Some(turns) = self.in_use()? else { return self.plain.follow_joins(aggregates).await };
        turns.in_turn(self.database.follow_joins_in(&turns.session(), aggregates), Result::is_ok).await
    }

    async fn write(&self, writing: &mut Writing) -> Result<Tally> {
        let Some(turns) = self.in_use()? else { return self.plain.write(writing).await };
        let certainty = if self.outer.is_some() { Certainty::Provisional } else { Certainty::Committed };
        let key = self.key.get().map_or(Key::None, |digest| Key::Held(digest));
        // With a key, the caller has a use for the commit's own error.
        if self.outer.is_none() && matches!(key, Key::None) && !self.outlasts_write.load(Ordering::Relaxed) {
            self.make_way().await;
            turns.session().end_with_save().await;
        }
        let (outcome, saved) = turns
            .in_turn(self.database.write_in(&turns.session(), writing, certainty, key), Result::is_ok)
            .await?;
        self.saved.get_or_init(|| saved);
        outcome.certain()
    }

    async fn preview(&self, writing: &mut Writing) -> Result<Vec<String>> {
        match self.in_use()? {
            Some(turns) => turns.preview(writing).await,
            None => self.plain.preview(writing).await,
        }
    }

    async fn receipt(&self, key: &IdempotencyKey) -> Result<Option<Receipt>> {
        self.plain.receipt(key).await
    }

    fn transaction(self: Arc<Self>) -> Arc<dyn backend::Transaction> {
        match self.begun.get().map(Arc::downgrade) {
            Some(turns) => Arc::new(Self::new(Arc::clone(&self.database), Some(turns), self)),
            None => Arc::clone(&self.plain).transaction(),
        }
    }
}

#[async_trait]
impl backend::Transaction for SaveTransaction {
    async fn begin(&self) -> Result<()> {
        self.outlasts_write.store(true, Ordering::Relaxed);
        self.turns().await.map(drop)
    }

    async fn claim(&self, claim: Claim<'_>) -> Result<()> {
        let turns = self.turns().await?;
        self.key.get_or_init(|| claim.key.digests().0.into());
        let (session, taking) = (turns.session(), Taking { claim, is_complete: false });
        let plan = Plan { steps: vec![Step::Own(&taking)], ..Plan::default() };
        let take = save::run(
            &session,
            &self.database.mappings,
            plan,
            &mut [],
            Certainty::Provisional,
            &|_, _, _| Ok(()),
        );
        turns.in_turn(take, Result::is_ok).await.map(drop)
    }

    async fn lock(&self, slots: &[LockSlot]) -> Result<()> {
        let turns = self.turns().await?;
        turns.in_turn(self.database.pool.driver.lock_slots(&turns.session(), slots), Result::is_ok).await
    }

    async fn commit(&self) -> Result<()> {
        let Some(turns) = self.in_use()? else { return Ok(()) };
        let health = *turns.health.lock().await;
        match health.require_sound() {
            Err(error) => {
                self.rollback().await;
                Err(self.explain(error))
            }
            Ok(()) if self.outer.is_some() => {
                self.leave_savepoint(turns, &["RELEASE SAVEPOINT holdfast"]).await
            }
            Ok(()) => {
                self.make_way().await;
                turns.session().commit().await?;
                // A rule's own SQL may have changed the rows too.
                if !turns.record.may_have_written.load(Ordering::Relaxed) {
                    self.saved.get().into_iter().for_each(Saved::cache);
                }
                Ok(())
            }
        }
    }

    async fn rollback(&self) {
        let Some(turns) = self.begun.get() else { return };
        // If this fails, the connection is gone or the engine has rolled back already.
        let _ = match self.outer {
            Some(_) => {
                self.leave_savepoint(turns, &["ROLLBACK TO SAVEPOINT holdfast", "RELEASE SAVEPOINT holdfast"])
                    .await
            }
            None => turns.session().rollback().await,
        };
    }

    fn explain(&self, error: Error) -> Error {
        let Some(failure) = self.begun.get().and_then(|turns| turns.record.failure.get()) else {
            return error;
        };
        match (classify(self.database.pool.driver, failure.clone(), None), error) {
            (passing @ (Error::Contention(_) | Error::Connection(_) | Error::ReadOnly(_)), _) => passing,
            (_, Error::Usage(_)) => {
                let message = "a rule's statement failed and the rule went on, so nothing was saved";
                Error::Database(Fault::new(message).caused_by(failure.clone()))
            }
            (_, error) => error,
        }
    }
}

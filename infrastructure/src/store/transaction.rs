//! Loads and saves inside a transaction that the caller ends.

use std::fmt;
use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use async_trait::async_trait;
use holdfast_application::backend::{Backend, Certainty, Change, Filter, Found, Search, Stored};
use holdfast_application::{Error, Fault, Result, SaveReport, Store};
use holdfast_domain::reflect::{AnyId, EntityInfo};
use sea_orm::{ConnectionTrait, DbBackend, DbErr, ExecResult, QueryResult, Statement};
use tokio::sync::Mutex;

use super::SqlStore;
use crate::engine::Engine;
use crate::plan::Plan;
use crate::query::Reading;
use crate::session::{OpenTransaction, Route, Session, ended};
use crate::write;

/// One database transaction for any number of loads, saves and statements of your own.
///
/// It dereferences to a [`Store`] whose repositories and units of work run inside it, and it is a
/// sea-orm connection. Dropping it rolls back. A save that fails is undone alone, through a
/// savepoint, and the transaction goes on, unless a deadlock on MySQL has ended it.
///
/// # After a rollback
/// A save that succeeded here has already updated its aggregates in memory, and a rollback does not
/// take that back: they look saved, with the next version and their generated keys. Load them again.
/// Saving a further change to one fails with [`Error::Conflict`], even if another writer has reached
/// the same version meanwhile.
pub struct SqlTransaction {
    store: Store,
    shared: Arc<Shared>,
}

struct Shared {
    engine: Arc<Engine>,
    route: Route,
    /// Held for a whole load or save, so that no other statement falls inside a savepoint.
    turn: Mutex<Health>,
    has_written: AtomicBool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Health {
    Sound,
    /// A statement failed or an operation was dropped halfway. The engine may have rolled back
    /// everything or nothing, and a commit would not tell which.
    Doubtful,
}

/// What a transaction did before Holdfast got it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum History {
    Nothing,
    Unknown,
}

/// Weak, so that a repository that outlives the transaction does not hold it open.
struct Joined {
    engine: Arc<Engine>,
    shared: Weak<Shared>,
}

impl SqlTransaction {
    pub(super) fn new(store: &SqlStore, open: OpenTransaction, history: History) -> Self {
        let engine = Arc::clone(&store.engine);
        let shared = Arc::new(Shared {
            engine: Arc::clone(&engine),
            route: Route::Transaction(open),
            turn: Mutex::new(Health::Sound),
            has_written: AtomicBool::new(history == History::Unknown),
        });
        Self { store: store.on_backend(Arc::new(Joined { engine, shared: Arc::downgrade(&shared) })), shared }
    }

    /// Makes everything in it permanent.
    ///
    /// # Errors
    /// [`Error::Usage`], after rolling back, if one of your statements or a load failed in it or a
    /// call on it was dropped halfway. [`Error::OutcomeUnknown`] if the connection broke meanwhile.
    pub async fn commit(self) -> Result<()> {
        let health = self.shared.turn.lock().await;
        self.shared.session().conclude(health.require_sound()).await
    }

    /// Undoes everything in it.
    ///
    /// # Errors
    /// If the connection is gone, which also undoes everything.
    pub async fn rollback(self) -> Result<()> {
        let _turn = self.shared.turn.lock().await;
        self.shared.session().rollback().await
    }

    async fn users_statement<T>(
        &self,
        statement: impl Future<Output = Result<T, DbErr>>,
    ) -> Result<T, DbErr> {
        let outcome =
            self.shared.in_turn(async { Ok(statement.await) }, |outcome| matches!(outcome, Ok(Ok(_)))).await;
        self.shared.has_written.store(true, Ordering::Relaxed);
        outcome.unwrap_or_else(|error| Err(DbErr::Custom(error.to_string())))
    }
}

impl Health {
    fn require_sound(self) -> Result<()> {
        let message =
            "a statement in this transaction failed or was cancelled, so it can only be rolled back";
        if self == Self::Sound { Ok(()) } else { Err(Error::Usage(Fault::new(message))) }
    }
}

impl Shared {
    fn session(&self) -> Session<'_> {
        Session::new(&self.engine, self.route.clone())
    }

    /// The transaction is doubtful from the start of `operation` until `sound` has seen its end.
    async fn in_turn<T>(
        &self,
        operation: impl Future<Output = Result<T>>,
        sound: fn(&Result<T>) -> bool,
    ) -> Result<T> {
        let mut health = self.turn.lock().await;
        health.require_sound()?;
        *health = Health::Doubtful;
        let outcome = operation.await;
        if sound(&outcome) {
            *health = Health::Sound;
        }
        outcome
    }

    /// What was read after a write may be rolled back with it.
    fn mark(&self, loaded: &mut [Stored]) {
        if self.has_written.load(Ordering::Relaxed) {
            loaded.iter_mut().for_each(|stored| stored.stamp.certainty = Certainty::Provisional);
        }
    }

    /// The outer error is one after which the transaction is doubtful.
    async fn save(&self, changes: &mut [Change]) -> Result<Result<SaveReport>> {
        let session = self.session();
        let schemas = match self.engine.schemas_of(&session, changes).await {
            Err(missing @ Error::Schema(_)) => return Ok(Err(missing)),
            schemas => schemas?,
        };
        let plan = match Plan::new(&schemas, changes) {
            Ok(plan) => plan,
            Err(refusal) => return Ok(Err(refusal)),
        };
        // By hand, since sea-orm rolls back the outer transaction if a nested `begin` is dropped.
        session.command("SAVEPOINT holdfast").await?;
        self.has_written.store(true, Ordering::Relaxed);
        let outcome = write::run(&self.session(), plan, &schemas, changes, write::Transaction::Callers).await;
        // After a deadlock MySQL has rolled back the whole transaction, and the savepoint is gone.
        if outcome.is_err() && session.command("ROLLBACK TO SAVEPOINT holdfast").await.is_err() {
            return outcome.map(Ok);
        }
        session.command("RELEASE SAVEPOINT holdfast").await?;
        Ok(outcome)
    }
}

/// Runs one read in its turn.
macro_rules! read {
    ($shared:ident, $filter:expr, |$reading:ident| $call:expr) => {{
        let session = $shared.session();
        let read = async {
            let $reading = Reading::new(&$shared.engine, &session, $filter).await?;
            $call.await
        };
        $shared.in_turn(read, reached_no_fault).await
    }};
}

#[async_trait]
impl Backend for Joined {
    fn supports(&self, root: &'static EntityInfo) -> Result<()> {
        self.engine.layout(root).map(drop)
    }

    async fn load(&self, filter: &Filter, ids: &[&dyn AnyId]) -> Result<Vec<Stored>> {
        let shared = self.shared.upgrade().ok_or_else(ended)?;
        let mut loaded = read!(shared, filter, |reading| reading.load(ids))?;
        shared.mark(&mut loaded);
        Ok(loaded)
    }

    async fn exists(&self, filter: &Filter, id: Option<&dyn AnyId>) -> Result<bool> {
        let shared = self.shared.upgrade().ok_or_else(ended)?;
        read!(shared, filter, |reading| reading.exists(id))
    }

    async fn count(&self, filter: &Filter) -> Result<u64> {
        let shared = self.shared.upgrade().ok_or_else(ended)?;
        read!(shared, filter, |reading| reading.count())
    }

    async fn search(&self, search: &Search) -> Result<Found> {
        let shared = self.shared.upgrade().ok_or_else(ended)?;
        let mut found = read!(shared, &search.filter, |reading| reading.search(search))?;
        shared.mark(&mut found.aggregates);
        Ok(found)
    }

    async fn write(&self, changes: &mut [Change]) -> Result<SaveReport> {
        let shared = self.shared.upgrade().ok_or_else(ended)?;
        shared.in_turn(shared.save(changes), Result::is_ok).await?
    }
}

/// These errors arise on this side of the connection.
fn reached_no_fault<T>(outcome: &Result<T>) -> bool {
    matches!(outcome, Ok(_) | Err(Error::Undecodable(_) | Error::Query(_) | Error::Cursor(_)))
}

#[async_trait]
impl ConnectionTrait for SqlTransaction {
    fn get_database_backend(&self) -> DbBackend {
        self.shared.engine.dialect.backend()
    }

    async fn execute_raw(&self, statement: Statement) -> Result<ExecResult, DbErr> {
        self.users_statement(self.shared.route.execute(statement)).await
    }

    async fn execute_unprepared(&self, sql: &str) -> Result<ExecResult, DbErr> {
        self.users_statement(self.shared.route.execute_unprepared(sql.to_owned())).await
    }

    async fn query_one_raw(&self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
        self.users_statement(self.shared.route.query_one(statement)).await
    }

    async fn query_all_raw(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        self.users_statement(self.shared.route.query_all(statement)).await
    }

    fn support_returning(&self) -> bool {
        self.shared.engine.connection.support_returning()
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

//! Transactions in which users' code runs between Holdfast's statements.

mod callers;
mod rules;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

pub use callers::SqlTransaction;
use holdfast_application::backend::{Filter, Found, Keeping, Search, Stored};
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::reflect::{AnyId, EntityInfo};
pub(crate) use rules::RuleTransaction;
pub use rules::{SaveConnection, SaveSql};
use sea_orm::DbErr;
use tokio::sync::Mutex;

/// Lets one operation use a transaction at a time, and remembers whether each of them ended well.
struct Turns {
    database: Arc<Database>,
    route: Route,
    opener: Opener,
    /// Held for a whole load or save, so that no other statement falls inside a savepoint.
    health: Arc<Mutex<Health>>,
    /// Of the first of the user's statements that failed.
    failure: OnceLock<DbErr>,
    may_have_written: AtomicBool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Health {
    Sound,
    /// A statement failed or an operation was dropped halfway. The engine may have rolled back
    /// everything or nothing, and a commit would not tell which.
    Doubtful,
}

impl Health {
    fn require_sound(self) -> Result<()> {
        if self == Self::Sound { Ok(()) } else { Err(doubtful()) }
    }
}

fn doubtful() -> Error {
    Error::Usage(Fault::new(
        "a statement in this transaction failed or was cancelled, so it can only be rolled back",
    ))
}

/// Runs one read in its turn.
macro_rules! read {
    ($turns:ident, $filter:expr, |$reading:ident| $call:expr) => {{
        let session = $turns.session();
        let read = async {
            let $reading = Reading::new(&$turns.database.mappings, &session, $filter).await?;
            $call.await
        };
        // These errors arise on this side of the connection.
        let sound = |outcome: &Result<_>| match outcome {
            Err(error @ Error::Query(_)) => std::error::Error::source(error).is_none(),
            _ => {
                matches!(outcome, Ok(_) | Err(Error::Undecodable(_) | Error::Cursor(_) | Error::TooLarge(_)))
            }
        };
        $turns.in_turn(read, sound).await
    }};
}

impl Turns {
    fn new(database: &Arc<Database>, route: Route, opener: Opener) -> Self {
        let health = Arc::new(Mutex::new(Health::Sound));
        Self {
            database: Arc::clone(database),
            route,
            opener,
            health,
            failure: OnceLock::new(),
            may_have_written: AtomicBool::new(opener == Opener::User),
        }
    }

    fn of(database: &Arc<Database>, open: OpenTransaction, opener: Opener) -> Self {
        Self::new(database, Route::Transaction(open), opener)
    }

    fn session(&self) -> Session<'_> {
        Session::new(&self.database.pool, self.route.clone())
    }

    /// The transaction is doubtful from the start of `operation` until `sound` has seen its end.
    async fn in_turn<T>(
        &self,
        operation: impl Future<Output = Result<T>>,
        sound: fn(&Result<T>) -> bool,
    ) -> Result<T> {
        let mut health = self.health.lock().await;
        health.require_sound()?;
        *health = Health::Doubtful;
        let outcome = operation.await;
        if sound(&outcome) {
            *health = Health::Sound;
        }
        outcome
    }

    async fn keeping(&self, root: &'static EntityInfo) -> Result<Option<Arc<dyn Keeping>>> {
        let (mappings, session) = (&self.database.mappings, self.session());
        let sound = |outcome: &Result<_>| matches!(outcome, Ok(_) | Err(Error::Schema(_)));
        let loader = match mappings.known(root) {
            Some(loader) => loader,
            None => self.in_turn(mappings.loader(&session, root), sound).await?,
        };
        Ok(loader.schema.keeping.clone())
    }

    async fn users_statement<T>(
        &self,
        statement: impl Future<Output = Result<T, DbErr>>,
    ) -> Result<T, DbErr> {
        self.may_have_written.store(true, Ordering::Relaxed);
        let outcome =
            self.in_turn(async { Ok(statement.await) }, |outcome| matches!(outcome, Ok(Ok(_)))).await;
        let outcome = outcome.map_err(|error| DbErr::Custom(error.to_string()))?;
        outcome.inspect_err(|error| _ = self.failure.get_or_init(|| error.clone()))
    }

    async fn load(&self, filter: &Filter, ids: &[&dyn AnyId]) -> Result<Vec<Stored>> {
        read!(self, filter, |reading| reading.load(ids))
    }

    async fn exists(&self, filter: &Filter, id: Option<&dyn AnyId>) -> Result<bool> {
        read!(self, filter, |reading| reading.exists(id))
    }

    async fn count(&self, filter: &Filter) -> Result<u64> {
        read!(self, filter, |reading| reading.count())
    }

    async fn search(&self, search: &Search) -> Result<Found> {
        read!(self, &search.filter, |reading| reading.search(search))
    }
}

/// Makes a type a sea-orm connection, given a method `turns`.
macro_rules! connection {
    ($ty:ty) => {
        #[async_trait::async_trait]
        impl sea_orm::ConnectionTrait for $ty {
            fn get_database_backend(&self) -> sea_orm::DbBackend {
                self.turns().database.pool.syntax.can().backend
            }

            async fn execute_raw(
                &self,
                statement: sea_orm::Statement,
            ) -> Result<sea_orm::ExecResult, sea_orm::DbErr> {
                let turns = self.turns();
                turns.users_statement(turns.route.execute(statement)).await
            }

            async fn execute_unprepared(&self, sql: &str) -> Result<sea_orm::ExecResult, sea_orm::DbErr> {
                let turns = self.turns();
                turns.users_statement(turns.route.execute_unprepared(sql.to_owned())).await
            }

            async fn query_one_raw(
                &self,
                statement: sea_orm::Statement,
            ) -> Result<Option<sea_orm::QueryResult>, sea_orm::DbErr> {
                let turns = self.turns();
                turns.users_statement(turns.route.query_one(statement)).await
            }

            async fn query_all_raw(
                &self,
                statement: sea_orm::Statement,
            ) -> Result<Vec<sea_orm::QueryResult>, sea_orm::DbErr> {
                let turns = self.turns();
                turns.users_statement(turns.route.query_all(statement)).await
            }

            fn support_returning(&self) -> bool {
                self.turns().database.pool.connection.support_returning()
            }
        }
    };
}

use connection;

use crate::driver::{OpenTransaction, Opener, Route, Session};
use crate::load::Reading;
use crate::store::Database;

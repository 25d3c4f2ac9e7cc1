//! Transactions in which users' code runs between Holdfast's statements.

mod callers;
mod rules;
mod saves;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};

pub use callers::SqlTransaction;
use holdfast_application::backend::{Found, Keeping, Read, Writing};
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::reflect::EntityInfo;
pub use rules::{SaveConnection, SaveSql};
pub(crate) use saves::SaveTransaction;
use sea_orm::DbErr;
use tokio::sync::Mutex;

use crate::driver::{Opener, Route, Session, ended};
use crate::load;
use crate::store::Database;

/// Lets one operation use a transaction at a time, and remembers whether each of them ended well.
#[derive(Clone)]
struct Turns {
    /// That of the handle whose turn it is, with its settings.
    database: Arc<Database>,
    route: Route,
    /// Held for a whole load or save, so that no other statement falls inside a savepoint.
    health: Arc<Mutex<Health>>,
    record: Arc<Record>,
}

struct Record {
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

impl Turns {
    fn new(database: &Arc<Database>, route: Route) -> Self {
        let record =
            Record { failure: OnceLock::new(), may_have_written: (route.opener() == Opener::User).into() };
        let health = Arc::new(Mutex::new(Health::Sound));
        Self { database: Arc::clone(database), route, health, record: record.into() }
    }

    /// Those of a transaction that may have ended, for one of its handles.
    fn of(turns: &Weak<Self>, database: &Arc<Database>) -> Result<Self> {
        Ok(Self { database: Arc::clone(database), ..Self::clone(&*turns.upgrade().ok_or_else(ended)?) })
    }

    fn session(&self) -> Session<'_> {
        Session::new(&self.database.pool, self.route.clone()).under(&self.database.settings)
    }

    fn note_write(&self) {
        self.record.may_have_written.store(true, Ordering::Relaxed);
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
        self.session().cover().await?;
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
        self.note_write();
        let outcome =
            self.in_turn(async { Ok(statement.await) }, |outcome| matches!(outcome, Ok(Ok(_)))).await;
        let outcome = outcome.map_err(|error| DbErr::Custom(error.to_string()))?;
        outcome.inspect_err(|error| _ = self.record.failure.get_or_init(|| error.clone()))
    }

    async fn read(&self, read: Read<'_>) -> Result<Found> {
        // These errors arise on this side of the connection.
        let sound = |outcome: &Result<_>| match outcome {
            Err(error @ (Error::Query(_) | Error::PermissionDenied(_))) => {
                std::error::Error::source(error).is_none()
            }
            _ => {
                matches!(outcome, Ok(_) | Err(Error::Undecodable(_) | Error::Cursor(_) | Error::TooLarge(_)))
            }
        };
        self.in_turn(load::read(&self.database.mappings, &self.session(), read), sound).await
    }

    async fn preview(&self, writing: &mut Writing) -> Result<Vec<String>> {
        // These errors arise on this side of the connection.
        let sound = |outcome: &Result<_>| {
            matches!(
                outcome,
                Ok(_) | Err(Error::Schema(_) | Error::Invalid(_) | Error::Unorderable(_) | Error::Usage(_))
            )
        };
        self.in_turn(self.database.preview_in(&self.session(), writing), sound).await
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
                self.turns().database.pool.link.connection.support_returning()
            }
        }
    };
}

use connection;

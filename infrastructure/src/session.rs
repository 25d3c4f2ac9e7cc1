//! Sends statements, on the pool or in a transaction.

mod finish;
mod open;

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};

use finish::finish_on_drop;
use holdfast_application::{Error, Fault, Result};
use open::Ending;
pub(crate) use open::{Open, OpenTransaction};
use sea_orm::{
    ConnectionTrait, DatabaseConnection, DbErr, ExecResult, QueryResult, Statement, TransactionTrait,
    TryGetableMany,
};

use crate::dialect::{Dialect, Purpose, Step};
use crate::engine::Engine;
use crate::failure::{classify, classify_commit};
use crate::schema::Table;
use crate::sql::Sql;

/// A statement that the store is about to send. It shows the text, never the values.
#[derive(Clone, Copy, Debug)]
pub struct SqlStatement<'a> {
    sql: &'a str,
}

impl SqlStatement<'_> {
    /// The text, with a placeholder for each value. A transaction shows as `BEGIN`, then `COMMIT` or
    /// `ROLLBACK`. Statements that travel together, as on SQLite and MariaDB, show one by one.
    pub fn sql(&self) -> &str {
        self.sql
    }
}

impl fmt::Display for SqlStatement<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.sql)
    }
}

#[derive(Clone)]
pub(crate) enum Route {
    Pool(DatabaseConnection),
    Transaction(OpenTransaction),
}

/// Runs `$call` on whichever connection the route leads to, to its end even if the caller is dropped.
macro_rules! on_route {
    ($route:expr, |$connection:ident| $call:expr) => {{
        let route = $route.clone();
        finish_on_drop(async move {
            match route {
                Route::Pool($connection) => $call.await,
                Route::Transaction(open) => match &open.lock().await.transaction {
                    Some($connection) => $call.await,
                    None => Err(DbErr::Custom("the transaction has ended".into())),
                },
            }
        })
        .await
    }};
}

impl Route {
    pub async fn query_all(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        on_route!(self, |connection| connection.query_all_raw(statement))
    }

    pub async fn query_one(&self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
        on_route!(self, |connection| connection.query_one_raw(statement))
    }

    pub async fn execute(&self, statement: Statement) -> Result<ExecResult, DbErr> {
        on_route!(self, |connection| connection.execute_raw(statement))
    }

    pub async fn execute_unprepared(&self, sql: String) -> Result<ExecResult, DbErr> {
        on_route!(self, |connection| connection.execute_unprepared(&sql))
    }
}

pub(crate) struct Session<'a> {
    engine: &'a Engine,
    route: Route,
    statements: AtomicUsize,
    rows: AtomicUsize,
}

impl<'a> Session<'a> {
    pub fn new(engine: &'a Engine, route: Route) -> Self {
        Self { engine, route, statements: AtomicUsize::new(0), rows: AtomicUsize::new(0) }
    }

    pub fn dialect(&self) -> &'static dyn Dialect {
        self.engine.dialect
    }

    pub fn engine(&self) -> &'a Engine {
        self.engine
    }

    pub fn in_transaction(&self) -> bool {
        matches!(self.route, Route::Transaction(_))
    }

    /// How many statements it has sent, without those that begin and end transactions.
    pub fn statements(&self) -> usize {
        self.statements.load(Ordering::Relaxed)
    }

    /// How many rows its queries have returned.
    pub fn rows(&self) -> usize {
        self.rows.load(Ordering::Relaxed)
    }

    /// Counts what another session did for it.
    pub fn count_in(&self, other: &Self) {
        self.statements.fetch_add(other.statements(), Ordering::Relaxed);
        self.rows.fetch_add(other.rows(), Ordering::Relaxed);
    }

    /// `table` is what an error is said to be about.
    pub async fn query(&self, sql: Sql, table: Option<&Table>) -> Result<Vec<QueryResult>> {
        let (values, most) = (sql.parameters(), self.dialect().max_parameters());
        if values > most {
            return Err(Error::Query(Fault::new(format!(
                "the query has {values} values, and this engine takes {most} in a statement; \
                 `is_in` holds any number of values as one"
            ))));
        }
        self.query_finished(sql.finish(self.dialect()), table).await
    }

    pub async fn query_finished(
        &self,
        statement: Statement,
        table: Option<&Table>,
    ) -> Result<Vec<QueryResult>> {
        let rows = self
            .route
            .query_all(self.announce(statement))
            .await
            .map_err(|error| classify(self.dialect(), error, table))?;
        self.rows.fetch_add(rows.len(), Ordering::Relaxed);
        Ok(rows)
    }

    /// Runs a statement that is a transaction of its own, and says whether it returned 1.
    ///
    /// It is not finished when dropped, or a save that was cancelled while it waited for a connection would
    /// be committed later. Only PostgreSQL comes here, and its driver recovers from a dropped query.
    pub async fn commit_alone(&self, sql: Sql) -> Result<bool> {
        match self.engine.connection.query_all_raw(self.announce(sql.finish(self.dialect()))).await {
            Ok(rows) => {
                Ok(rows.first().is_some_and(|row| row.try_get_by_index::<i32>(0).is_ok_and(|one| one == 1)))
            }
            // With no connection, nothing was sent.
            Err(error @ (DbErr::Conn(_) | DbErr::ConnectionAcquire(_))) => {
                Err(classify(self.dialect(), error, None))
            }
            Err(error) => Err(classify_commit(self.dialect(), error)),
        }
    }

    pub async fn execute(&self, sql: Sql, table: &Table) -> Result<ExecResult> {
        self.route
            .execute(self.announce(sql.finish(self.dialect())))
            .await
            .map_err(|error| classify(self.dialect(), error, Some(table)))
    }

    /// Runs the steps in one trip, and says whether each wrote all its rows.
    pub async fn script(&self, steps: Vec<Step>) -> Result<bool> {
        self.statements.fetch_add(steps.len(), Ordering::Relaxed);
        if !self.engine.observers.is_empty() {
            steps.iter().for_each(|step| self.observe(&step.sql.finished_text(self.dialect())));
        }
        let (sql, rows) = self.dialect().script(steps);
        let done = self.route.execute(sql.finish(self.dialect())).await;
        let done = done.map_err(|error| classify(self.dialect(), error, None))?;
        Ok(rows.is_none_or(|rows| done.rows_affected() == rows as u64))
    }

    /// A statement on one of Holdfast's own tables. Returns how many rows it matched.
    pub async fn change(&self, sql: Sql) -> Result<u64> {
        let done = self.route.execute(self.announce(sql.finish(self.dialect()))).await;
        done.map(|done| done.rows_affected()).map_err(|error| classify(self.dialect(), error, None))
    }

    /// Rows as tuples.
    pub async fn read<T: TryGetableMany>(&self, sql: Sql) -> Result<Vec<T>> {
        let rows = self.query(sql, None).await?;
        let tuples: Result<_, _> = rows.iter().map(QueryResult::try_get_many_by_index).collect();
        tuples.map_err(|error| classify(self.dialect(), error, None))
    }

    /// A statement with no values and no result.
    pub async fn command(&self, sql: &str) -> Result<()> {
        self.observe(sql);
        self.route
            .execute_unprepared(sql.to_owned())
            .await
            .map(drop)
            .map_err(|error| classify(self.dialect(), error, None))
    }

    /// Opens a transaction on the pool.
    pub async fn begin(&self, purpose: Purpose) -> Result<OpenTransaction> {
        let (engine, writes) = (self.engine, purpose != Purpose::Snapshot);
        let writer = match engine.writers.clone().filter(|_| writes) {
            None => None,
            Some(writers) => Some(tokio::time::timeout(engine.settings.lock_timeout, writers.lock_owned()).await.map_err(|_| {
                Error::Contention(Fault::new("another transaction of this store was in the way; nothing was saved, so try again"))
            })?),
        };
        self.observe("BEGIN");
        let (pool, options) = (engine.connection.clone(), self.dialect().transaction(purpose));
        let begun =
            finish_on_drop(async move { Ok(Open::share(pool.begin_with_options(options).await?, writer)) })
                .await;
        let open = begun.map_err(|error| classify(self.dialect(), error, None))?;
        if let Some(limit) = self
            .dialect()
            .limit_waits(engine.settings.lock_timeout)
            .filter(|_| writes && engine.waits_forever)
        {
            Self::new(engine, Route::Transaction(open.clone())).command(&limit).await?;
        }
        Ok(open)
    }

    /// A session in a new transaction, which [`conclude`](Self::conclude) ends.
    pub async fn transaction(&self, purpose: Purpose) -> Result<Self> {
        Ok(Self::new(self.engine, Route::Transaction(self.begin(purpose).await?)))
    }

    /// Commits after a success and rolls back after any error: once a statement has failed, a commit
    /// can report success with nothing stored.
    pub async fn conclude<T>(&self, outcome: Result<T>) -> Result<T> {
        match outcome {
            Ok(value) => self.commit().await.map(|()| value),
            Err(error) => {
                // If this fails the connection is gone, and the transaction with it.
                let _ = self.rollback().await;
                Err(error)
            }
        }
    }

    pub async fn commit(&self) -> Result<()> {
        let has_events = self.on_open(|open| open.has_events).await;
        self.end(Ending::Commit).await?.map_err(|error| classify_commit(self.dialect(), error))?;
        if has_events == Some(true) {
            self.engine.events_committed.notify_one();
        }
        Ok(())
    }

    pub async fn rollback(&self) -> Result<()> {
        self.end(Ending::Rollback).await?.map_err(|error| classify(self.dialect(), error, None))
    }

    /// `None` outside a transaction.
    pub async fn on_open<T>(&self, visit: impl FnOnce(&mut Open) -> T) -> Option<T> {
        match &self.route {
            Route::Transaction(open) => Some(visit(&mut *open.lock().await)),
            Route::Pool(_) => None,
        }
    }

    async fn end(&self, ending: Ending) -> Result<Result<(), DbErr>> {
        self.observe(ending.sql());
        let end = self.on_open(|open| open.end(ending)).await.flatten().ok_or_else(ended)?;
        Ok(finish_on_drop(end).await)
    }

    fn announce(&self, statement: Statement) -> Statement {
        self.statements.fetch_add(1, Ordering::Relaxed);
        self.observe(&statement.sql);
        statement
    }

    fn observe(&self, sql: &str) {
        for observer in &self.engine.observers {
            observer(&SqlStatement { sql });
        }
    }
}

pub(crate) fn ended() -> Error {
    Error::Usage(Fault::new(
        "the transaction has ended; get a repository or unit of work from the store instead",
    ))
}

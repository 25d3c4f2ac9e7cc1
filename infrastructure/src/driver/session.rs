//! Sends statements, on the pool or in a transaction, and counts them.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use holdfast_application::{Error, Fault, Result};
use holdfast_domain::BoxError;
use sea_orm::{DbErr, ExecResult, FromQueryResult, QueryResult, Statement, TransactionTrait, TryGetableMany};

use super::failure::classify_commit;
use super::finish::finish_on_drop;
use super::open::Ending;
use crate::catalog::{Capabilities, Column, Packing, Table};
use crate::driver::{Driver, Halt, Open, OpenTransaction, Pool, Purpose, Route, classify, explain_missing};
use crate::sql::{Command, Pack, Sql, Syntax, Vocabulary};
use crate::value::{Cell, Kind};

pub(crate) struct Session<'a> {
    pool: &'a Pool,
    route: Route,
    counts: Arc<Counts>,
}

#[derive(Default)]
struct Counts {
    statements: AtomicUsize,
    rows: AtomicUsize,
}

impl<'a> Session<'a> {
    pub fn new(pool: &'a Pool, route: Route) -> Self {
        Self { pool, route, counts: Arc::default() }
    }

    pub fn syntax(&self) -> &'a dyn Syntax {
        &*self.pool.syntax
    }

    pub fn can(&self) -> &'a Capabilities {
        self.pool.syntax.can()
    }

    pub fn driver(&self) -> &'static dyn Driver {
        self.pool.driver
    }

    /// The database's time, in microseconds since 1970.
    pub fn now(&self) -> &'static str {
        Vocabulary::of(self.can().backend).now
    }

    pub fn pool(&self) -> &'a Pool {
        self.pool
    }

    pub fn in_transaction(&self) -> bool {
        matches!(self.route, Route::Transaction(_))
    }

    /// How many statements it has sent, without those that begin and end transactions.
    pub fn statements(&self) -> usize {
        self.counts.statements.load(Ordering::Relaxed)
    }

    /// How many rows its queries have returned.
    pub fn rows(&self) -> usize {
        self.counts.rows.load(Ordering::Relaxed)
    }

    /// `table` is what an error is said to be about.
    pub async fn query(&self, sql: Sql, table: Option<&Table>) -> Result<Vec<QueryResult>> {
        let (values, most) = (sql.parameters(), self.can().statement.parameters);
        if values > most {
            return Err(Error::Query(Fault::new(format!(
                "the query has {values} values, and this engine takes {most} in a statement; \
                 `is_in` holds any number of values as one"
            ))));
        }
        self.query_finished(sql.finish(self.can()), table).await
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
            .map_err(|error| classify(self.driver(), error, table))?;
        self.counts.rows.fetch_add(rows.len(), Ordering::Relaxed);
        Ok(rows)
    }

    pub async fn execute(&self, sql: Sql, table: Option<&Table>) -> Result<ExecResult> {
        let done = self.route.execute(self.announce(sql.finish(self.can()))).await;
        done.map_err(|error| classify(self.driver(), error, table))
    }

    /// Sends a pack in one trip, and returns the first of its commands that found too few rows. Outside a
    /// transaction the pack is one of its own.
    pub async fn send<'s>(&self, Pack { commands, .. }: Pack<'s>) -> Result<Option<Command<'s>>> {
        if self.driver().can_send_packs() {
            return self.send_together(commands).await;
        }
        for command in commands {
            if let Some(short) = self.send_together(vec![command]).await? {
                return Ok(Some(short));
            }
        }
        Ok(None)
    }

    async fn send_together<'s>(&self, mut commands: Vec<Command<'s>>) -> Result<Option<Command<'s>>> {
        let (can, is_alone) = (self.can(), !self.in_transaction());
        let outcome = if let ([only], false) = (&mut commands[..], is_alone) {
            match self.route.execute(self.announce(std::mem::take(&mut only.sql).finish(can))).await {
                Ok(done) if only.is_counted && done.rows_affected() < only.rows as u64 => Err(Halt::Short(0)),
                done => done.map(drop).map_err(|error| Halt::Failed(Some(0), error)),
            }
        } else {
            if can.packing == Packing::Sequence {
                self.counts.statements.fetch_add(commands.len(), Ordering::Relaxed);
                for command in commands.iter().filter(|_| !self.pool.observers.is_empty()) {
                    self.pool.observe(&command.sql.finished_text(can));
                }
            }
            let lock_limit = (is_alone && self.pool.wait_limit.is_some()).then_some(self.pool.lock_timeout);
            let pack = self.syntax().pack(&mut commands, lock_limit).finish(can);
            let pack = if can.packing == Packing::Clauses { self.announce(pack) } else { pack };
            self.driver().send_pack(&self.route, pack, &commands).await
        };
        let (culprit, error) = match outcome {
            Ok(()) => return Ok(None),
            Err(Halt::Short(place)) => return Ok(Some(commands.swap_remove(place.min(commands.len() - 1)))),
            Err(Halt::Failed(place, error)) => (place.and_then(|place| commands.get(place)), error),
        };
        // With no connection, nothing was sent.
        let was_commit = is_alone && !matches!(error, DbErr::Conn(_) | DbErr::ConnectionAcquire(_));
        let explain = if was_commit { classify_commit } else { classify };
        let error = explain(self.driver(), error, culprit.and_then(|command| command.table));
        Err(match culprit {
            Some(Command { table: None, table_name, .. }) => explain_missing(table_name, error),
            _ => error,
        })
    }

    /// Reads one column of a result as the cell that its model holds.
    pub fn decode(&self, column: &Column, row: &QueryResult, index: usize) -> Result<Cell, BoxError> {
        if column.kind == Kind::Other {
            // sea-orm fails even on a NULL where the engine has no arrays.
            if column.is_array && self.driver().decode(row, index).is_ok_and(|cell| cell.is_null()) {
                return Ok(Cell::Null);
            }
            return Ok((column.get)(row, index)?.map_or(Cell::Null, Cell::from));
        }
        let stored = match self.driver().decode(row, index)? {
            Cell::Float(value) if column.kind == Kind::Decimal => {
                Cell::decimal_of(value, column.facts.limits.single_precision)?
            }
            stored => stored,
        };
        Ok(match (stored.coerce(column.kind)?, column.facts.limits.digits) {
            // SQLite forgets trailing zeros, which the servers show.
            (Cell::Decimal(mut value), Some((_, scale @ 1..28))) if i64::from(value.scale()) < scale => {
                value.rescale(scale as u32);
                Cell::Decimal(value)
            }
            (cell, _) => cell,
        })
    }

    /// Rows as tuples.
    pub async fn read<T: TryGetableMany>(&self, sql: Sql) -> Result<Vec<T>> {
        let rows = self.query(sql, None).await?;
        let tuples: Result<_, _> = rows.iter().map(QueryResult::try_get_many_by_index).collect();
        tuples.map_err(|error| classify(self.driver(), error, None))
    }

    /// Rows as structs, by the names of their columns.
    pub async fn records<T: FromQueryResult>(&self, sql: Sql) -> Result<Vec<T>> {
        let rows = self.query(sql, None).await?;
        let records: Result<_, _> = rows.iter().map(|row| T::from_query_result(row, "")).collect();
        records.map_err(|error| classify(self.driver(), error, None))
    }

    /// A statement with no values and no result.
    pub async fn command(&self, sql: &str) -> Result<()> {
        self.pool.observe(sql);
        self.route
            .execute_unprepared(sql.to_owned())
            .await
            .map(drop)
            .map_err(|error| classify(self.driver(), error, None))
    }

    /// Opens a transaction on the pool.
    pub async fn begin(&self, purpose: Purpose) -> Result<OpenTransaction> {
        let (pool, writes) = (self.pool, purpose != Purpose::Snapshot);
        let mut writer = None;
        if let Some(writers) = pool.writers.clone().filter(|_| writes) {
            let message = "another transaction of this store was in the way; nothing was saved, so try again";
            let turn = tokio::time::timeout(pool.lock_timeout, writers.lock_owned()).await;
            writer = Some(turn.map_err(|_| Error::Contention(Fault::new(message)))?);
        }
        pool.observe("BEGIN");
        let (connection, options) = (pool.connection.clone(), pool.driver.transaction(purpose));
        let begin = async move { Ok(Open::share(connection.begin_with_options(options).await?, writer)) };
        let open = finish_on_drop(begin).await.map_err(|error| classify(pool.driver, error, None))?;
        if let Some(limit) = pool.wait_limit.as_ref().filter(|_| writes) {
            Self::new(pool, Route::Transaction(open.clone())).command(limit).await?;
        }
        Ok(open)
    }

    /// A session in a new transaction, which [`conclude`](Self::conclude) ends. It counts on this one.
    pub async fn transaction(&self, purpose: Purpose) -> Result<Self> {
        let route = Route::Transaction(self.begin(purpose).await?);
        Ok(Self { pool: self.pool, route, counts: Arc::clone(&self.counts) })
    }

    /// Wakes a relay once what this session has written is committed.
    pub async fn announce_events(&self) {
        if self.on_open(|open| open.has_events = true).await.is_none() {
            self.pool.events_committed.notify_one();
        }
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
        self.end(Ending::Commit).await?.map_err(|error| classify_commit(self.driver(), error, None))?;
        if has_events == Some(true) {
            self.pool.events_committed.notify_one();
        }
        Ok(())
    }

    pub async fn rollback(&self) -> Result<()> {
        self.end(Ending::Rollback).await?.map_err(|error| classify(self.driver(), error, None))
    }

    /// `None` outside a transaction.
    pub async fn on_open<T>(&self, visit: impl FnOnce(&mut Open) -> T) -> Option<T> {
        match &self.route {
            Route::Transaction(open) => Some(visit(&mut *open.lock().await)),
            Route::Pool(_) => None,
        }
    }

    async fn end(&self, ending: Ending) -> Result<Result<(), DbErr>> {
        self.pool.observe(ending.sql());
        let end = self.on_open(|open| open.end(ending)).await.flatten().ok_or_else(ended)?;
        Ok(finish_on_drop(end).await)
    }

    fn announce(&self, statement: Statement) -> Statement {
        self.counts.statements.fetch_add(1, Ordering::Relaxed);
        self.pool.observe(&statement.sql);
        statement
    }
}

pub(crate) fn ended() -> Error {
    Error::Usage(Fault::new(
        "the transaction has ended; get a repository or unit of work from the store instead",
    ))
}

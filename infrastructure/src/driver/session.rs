//! Sends statements, on the pool or in a transaction, and counts them.

mod packs;
mod transaction;

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use holdfast_application::{Error, Fault, Result};
use holdfast_domain::BoxError;
pub(crate) use packs::Sent;
use sea_orm::{DbErr, ExecResult, FromQueryResult, QueryResult, Statement, TryGetableMany};
pub(crate) use transaction::ended;

use super::failure::answer;
use super::open::Ending;
use crate::catalog::{Capabilities, Column, Schema, Table};
use crate::driver::{Diagnosis, Driver, Pool, Purpose, RequestSettings, Route, classify};
use crate::sql::{Sql, Syntax, Vocabulary};
use crate::value::{Cell, Kind};

/// How many connections a statement may have to introduce to its types. See [`Diagnosis::Unprepared`].
const MOST_INTRODUCTIONS: usize = 256;

pub(crate) struct Session<'a> {
    pool: &'a Pool,
    route: Route,
    /// Never empty.
    settings: Option<&'a RequestSettings>,
    is_observed: bool,
    counts: Arc<Counts>,
}

#[derive(Default)]
struct Counts {
    statements: AtomicUsize,
    rows: AtomicUsize,
}

impl<'a> Session<'a> {
    pub fn new(pool: &'a Pool, route: Route) -> Self {
        Self { pool, route, settings: None, is_observed: true, counts: Arc::default() }
    }

    /// In a transaction, [`cover`](Self::cover) has to follow.
    pub fn under(self, settings: &'a RequestSettings) -> Self {
        Self { settings: Some(settings).filter(|settings| !settings.is_empty()), ..self }
    }

    /// For what the store asks on its own account, which is neither shown nor counted.
    pub fn aside(&self) -> Self {
        Self { route: self.route.clone(), is_observed: false, counts: Arc::default(), ..*self }
    }

    pub fn settings(&self) -> RequestSettings {
        self.settings.cloned().unwrap_or_default()
    }

    pub fn has_settings(&self) -> bool {
        self.settings.is_some()
    }

    /// For the seal of an aggregate that it reads or writes.
    pub fn reader_of(&self, schema: &Schema) -> Option<Arc<dyn Any + Send + Sync>> {
        schema.tables.iter().any(|table| table.facts.has_policies).then(|| Arc::new(self.settings()) as _)
    }

    pub fn route(&self) -> &Route {
        &self.route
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
        self.route.in_transaction()
    }

    /// Whether even one statement needs a transaction around it.
    pub fn lacks_shelter(&self) -> bool {
        !self.in_transaction() && (self.settings.is_some() || self.pool.link.is_shared())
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
        self.query_finished(self.finish_query(sql)?, table).await
    }

    pub fn finish_query(&self, sql: Sql) -> Result<Statement> {
        let (values, most) = (sql.parameters(), self.can().statement.parameters);
        if values > most {
            return Err(Error::Query(Fault::new(format!(
                "the query has {values} values, and this engine takes {most} in a statement; \
                 `is_in` holds any number of values as one"
            ))));
        }
        Ok(sql.finish(self.can()))
    }

    /// Hands over its rows as they come.
    pub async fn query_each(
        &self,
        statement: Statement,
        table: &Table,
        mut take: impl FnMut(&QueryResult) + Send,
    ) -> Result<()> {
        if self.lacks_shelter() {
            return Box::pin(self.query_finished(statement, Some(table)))
                .await
                .map(|rows| rows.iter().for_each(take));
        }
        let mut rows = 0;
        let mut count_and_take = |row: &QueryResult| {
            rows += 1;
            take(row);
        };
        let outcome = self.route.query_each(self.announce(statement), &mut count_and_take).await;
        self.counts.rows.fetch_add(rows, Ordering::Relaxed);
        outcome.map_err(|error| classify(self.driver(), error, Some(table)))
    }

    async fn query_finished(&self, statement: Statement, table: Option<&Table>) -> Result<Vec<QueryResult>> {
        let rows =
            self.exchange(statement, table, |route, it| async move { route.query_all(it).await }).await?;
        self.counts.rows.fetch_add(rows.len(), Ordering::Relaxed);
        Ok(rows)
    }

    pub async fn execute(&self, sql: Sql, table: Option<&Table>) -> Result<ExecResult> {
        self.exchange(sql.finish(self.can()), table, |route, it| async move { route.execute(it).await }).await
    }

    async fn exchange<T: Send, F: Future<Output = Result<T, DbErr>> + Send>(
        &self,
        statement: Statement,
        table: Option<&Table>,
        send: fn(Route, Statement) -> F,
    ) -> Result<T> {
        let outcome = if self.lacks_shelter() {
            Box::pin(self.sheltered(statement, send)).await?
        } else {
            send(self.route.clone(), self.announce(statement)).await
        };
        outcome.map_err(|error| classify(self.driver(), error, table))
    }

    /// Sends it in a transaction of its own.
    async fn sheltered<T: Send, F: Future<Output = Result<T, DbErr>> + Send>(
        &self,
        statement: Statement,
        send: fn(Route, Statement) -> F,
    ) -> Result<Result<T, DbErr>> {
        let mut introductions = 0..MOST_INTRODUCTIONS;
        loop {
            let own = self.transaction(Purpose::Statement).await?;
            let error = match send(own.route.clone(), self.announce(statement.clone())).await {
                Ok(done) => return Ok(own.end(Ending::Commit).await?.map(|()| done)),
                Err(error) => error,
            };
            let _ = own.rollback().await;
            // Outside a transaction the driver would have repeated it too.
            let diagnosis = answer(&error).map(|answer| self.driver().diagnose(answer));
            if !matches!(diagnosis, Some(Diagnosis::Unprepared | Diagnosis::Altered))
                || introductions.next().is_none()
            {
                return Ok(Err(error));
            }
        }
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
        let statement = Statement::from_string(self.can().backend, sql);
        if self.lacks_shelter() {
            let send = |route: Route, it: Statement| async move { route.execute_unprepared(it.sql).await };
            return self.exchange(statement, None, send).await.map(drop);
        }
        self.observe(sql);
        self.sent(self.route.execute_unprepared(statement.sql).await)
    }

    fn sent<T>(&self, outcome: Result<T, DbErr>) -> Result<()> {
        outcome.map(drop).map_err(|error| classify(self.driver(), error, None))
    }

    fn announce(&self, statement: Statement) -> Statement {
        self.counts.statements.fetch_add(1, Ordering::Relaxed);
        self.observe(&statement.sql);
        statement
    }

    fn observe(&self, sql: &str) {
        if self.is_observed {
            self.pool.observe(sql);
        }
    }
}

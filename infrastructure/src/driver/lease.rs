//! A connection that is taken from the pool past sea-orm, which spends a trip on each `BEGIN` and another on its
//! isolation, and copies each value. Its methods are named as sea-orm's are.

use std::time::Instant;

use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use sea_orm::{ConnAcquireErr, DbErr, ExecResult, QueryResult, RuntimeErr, Statement, Values};
use sea_query_sqlx::SqlxValues;
use sqlx::pool::{Pool, PoolConnection};
use sqlx::{AssertSqlSafe, Database, Executor, IntoArguments};

use super::connect::PING_AFTER;
use super::failure::answer;
use super::open::Ending;

/// How a transaction begins.
#[derive(Clone, Copy)]
pub(crate) struct Opening {
    pub alone: &'static str,
    /// What goes before and after a query, so that it begins in that one's trip.
    pub around: Option<[&'static str; 2]>,
}

pub(crate) struct Lease {
    wire: Box<dyn Wire>,
    state: State,
    /// When it was taken, or last had the whole answer to a query.
    heard: Instant,
}

#[derive(Clone, Copy)]
enum State {
    Outside,
    About(Opening),
    Inside,
}

type Rows<'a> = BoxStream<'a, Result<QueryResult, DbErr>>;

trait Wire: Send {
    fn fetch(&mut self, statement: Statement) -> Rows<'_>;

    fn execute(&mut self, statement: Statement) -> BoxFuture<'_, Result<ExecResult, DbErr>>;

    fn execute_text(&mut self, sql: String) -> BoxFuture<'_, Result<ExecResult, DbErr>>;

    /// It is closed in place of going back to the pool.
    fn condemn(&mut self);
}

impl Lease {
    pub(super) fn from<DB: Database>(pool: &Pool<DB>) -> BoxFuture<'_, Result<Self, DbErr>>
    where
        for<'c> &'c mut DB::Connection: Executor<'c, Database = DB>,
        SqlxValues: IntoArguments<DB>,
        QueryResult: From<DB::Row>,
        ExecResult: From<DB::QueryResult>,
    {
        Box::pin(async move {
            match pool.acquire().await {
                Ok(connection) => {
                    Ok(Self { wire: Box::new(connection), state: State::Outside, heard: Instant::now() })
                }
                Err(sqlx::Error::PoolTimedOut) => Err(DbErr::ConnectionAcquire(ConnAcquireErr::Timeout)),
                Err(sqlx::Error::PoolClosed) => {
                    Err(DbErr::ConnectionAcquire(ConnAcquireErr::ConnectionClosed))
                }
                Err(error) => Err(DbErr::Conn(cause(error))),
            }
        })
    }

    /// All that follows is one transaction. Nothing is sent yet.
    pub(super) fn begin(&mut self, opening: Opening) {
        self.state = State::About(opening);
    }

    /// Whether a query would now take the opening along.
    pub(super) fn is_about_to_begin(&self) -> bool {
        matches!(self.state, State::About(Opening { around: Some(_), .. }))
    }

    pub(super) fn is_inside(&self) -> bool {
        matches!(self.state, State::Inside)
    }

    /// Whether it has rested for so short a time that the pool would not ping it.
    pub(super) fn is_fresh(&self) -> bool {
        self.heard.elapsed() < PING_AFTER
    }

    /// A statement has ended its transaction.
    pub(super) fn note_end(&mut self) {
        self.state = State::Outside;
    }

    pub(super) async fn stream_raw(&mut self, mut statement: Statement) -> Result<Rows<'_>, DbErr> {
        if let State::About(Opening { around: Some([before, after]), .. }) = self.state {
            (self.state, statement.sql) = (State::Inside, [before, &statement.sql, after].concat());
        }
        self.open().await?;
        Ok(self.wire.fetch(statement))
    }

    pub(super) async fn query_all_raw(&mut self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        let rows = self.stream_raw(statement).await?.try_collect().await?;
        self.heard = Instant::now();
        Ok(rows)
    }

    pub(super) async fn query_one_raw(&mut self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
        Ok(self.query_all_raw(statement).await?.into_iter().next())
    }

    /// The opening goes apart, since it would spoil the count of rows.
    pub(super) async fn execute_raw(&mut self, statement: Statement) -> Result<ExecResult, DbErr> {
        self.open().await?;
        self.wire.execute(statement).await
    }

    pub(super) async fn execute_unprepared(&mut self, sql: &str) -> Result<ExecResult, DbErr> {
        self.open().await?;
        self.wire.execute_text(sql.into()).await
    }

    /// `unlock` frees what would outlive the transaction.
    pub(super) async fn end(mut self, ending: Ending, unlock: Option<&str>) -> Result<(), DbErr> {
        if !self.is_inside() {
            return Ok(());
        }
        let ended = self.wire.execute_text(ending.sql().into()).await.map(drop);
        // SQLite stays in a transaction whose commit it has refused.
        let left = match (&ended, ending) {
            (Err(_), Ending::Commit) => self.wire.execute_text(Ending::Rollback.sql().into()).await.map(drop),
            _ => ended.clone(),
        };
        let was_outside =
            |error| answer(&error).is_some_and(|it| it.message().ends_with("no transaction is active"));
        let is_unlocked = match unlock {
            Some(unlock) => self.wire.execute_text(unlock.into()).await.is_ok(),
            None => true,
        };
        if is_unlocked && left.err().is_none_or(was_outside) {
            self.state = State::Outside;
        }
        ended
    }

    async fn open(&mut self) -> Result<(), DbErr> {
        let State::About(opening) = self.state else { return Ok(()) };
        self.state = State::Inside;
        self.wire.execute_text(opening.alone.into()).await.map(drop)
    }
}

/// The pool knows nothing of its transaction, so the next borrower would be inside it.
impl Drop for Lease {
    fn drop(&mut self) {
        if self.is_inside() {
            self.wire.condemn();
        }
    }
}

impl<DB: Database> Wire for PoolConnection<DB>
where
    for<'c> &'c mut DB::Connection: Executor<'c, Database = DB>,
    SqlxValues: IntoArguments<DB>,
    QueryResult: From<DB::Row>,
    ExecResult: From<DB::QueryResult>,
{
    fn fetch(&mut self, statement: Statement) -> Rows<'_> {
        let rows = query(statement).fetch(&mut **self);
        rows.map(|row| row.map(Into::into).map_err(|error| DbErr::Query(cause(error)))).boxed()
    }

    fn execute(&mut self, statement: Statement) -> BoxFuture<'_, Result<ExecResult, DbErr>> {
        let done = Executor::execute(&mut **self, query(statement));
        Box::pin(async move { done.await.map(Into::into).map_err(|error| DbErr::Exec(cause(error))) })
    }

    fn execute_text(&mut self, sql: String) -> BoxFuture<'_, Result<ExecResult, DbErr>> {
        let done = Executor::execute(&mut **self, AssertSqlSafe(sql));
        Box::pin(async move { done.await.map(Into::into).map_err(|error| DbErr::Exec(cause(error))) })
    }

    fn condemn(&mut self) {
        self.close_on_drop();
    }
}

fn query<DB: Database>(
    Statement { sql, values, .. }: Statement,
) -> sqlx::query::Query<'static, DB, SqlxValues>
where
    SqlxValues: IntoArguments<DB>,
{
    sqlx::query_with(AssertSqlSafe(sql), SqlxValues(values.unwrap_or(Values(Vec::new()))))
}

fn cause(error: sqlx::Error) -> RuntimeErr {
    RuntimeErr::SqlxError(error.into())
}

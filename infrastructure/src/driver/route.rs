//! Where a statement goes: to the pool, or into a transaction.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, PoisonError};

use futures_util::future::{Either, select};
use futures_util::{StreamExt, TryStreamExt};
use sea_orm::{
    ConnectionTrait, DatabaseTransaction, DbBackend, DbErr, ExecResult, QueryResult, RuntimeErr, Statement,
    StreamTrait, TransactionOptions, TransactionTrait,
};
use tokio::sync::{Mutex, OwnedMutexGuard, watch};

use super::finish::finish_on_drop;
use super::open::{Ending, Holder};
use crate::driver::{Link, Open, Opener, Opening};

#[derive(Clone)]
pub(crate) struct Route {
    link: Arc<Link>,
    /// sea-orm rolls it back when the last holder lets go, and the lock sees to it that no statement is in
    /// flight then, which would make that drop panic.
    open: Option<Arc<Mutex<Open>>>,
    opener: Opener,
    /// From when the transaction began.
    lost: Option<watch::Receiver<()>>,
}

/// Runs `$call` on whichever connection the route leads to, to its end even if the caller is dropped.
macro_rules! on_route {
    ($route:expr, |$connection:ident| $call:expr) => {{
        let route = $route.clone();
        finish_on_drop(async move {
            let exchange = pin!(async {
                let Some(open) = &route.open else {
                    let $connection = &route.link.connection;
                    return $call.await;
                };
                match &mut open.lock().await.holder {
                    Some(Holder::SeaOrm($connection)) => $call.await,
                    Some(Holder::Lease($connection)) => $call.await,
                    None => Err(DbErr::Custom("the transaction has ended".into())),
                }
            });
            route.watching(exchange).await
        })
        .await
    }};
}

impl Route {
    pub fn to_pool(link: &Arc<Link>) -> Self {
        Self { link: Arc::clone(link), open: None, opener: Opener::Holdfast, lost: None }
    }

    pub fn joining(link: &Arc<Link>, transaction: DatabaseTransaction) -> Self {
        let (open, lost) = (Some(Open::share(Holder::SeaOrm(transaction), None)), link.beacon.watch_loss());
        Self { link: Arc::clone(link), open, opener: Opener::User, lost }
    }

    pub fn in_transaction(&self) -> bool {
        self.open.is_some()
    }

    pub fn opener(&self) -> Opener {
        self.opener
    }

    /// `None` outside a transaction.
    pub async fn on_open<T>(&self, visit: impl FnOnce(&mut Open) -> T) -> Option<T> {
        Some(visit(&mut *self.open.as_ref()?.lock().await))
    }

    /// `writer` is its place as this process's one writer.
    pub(super) async fn begin(
        link: &Arc<Link>,
        options: TransactionOptions,
        writer: Option<OwnedMutexGuard<()>>,
    ) -> Result<Self, DbErr> {
        let route = Self { lost: link.beacon.watch_loss(), ..Self::to_pool(link) };
        finish_on_drop(async move {
            let transaction = route.watching(pin!(route.link.connection.begin_with_options(options))).await?;
            Ok(Self { open: Some(Open::share(Holder::SeaOrm(transaction), writer)), ..route })
        })
        .await
    }

    /// To a connection of its own. With no `opening`, each statement on it commits.
    pub(super) async fn lease(
        link: &Arc<Link>,
        opening: Option<Opening>,
        writer: Option<OwnedMutexGuard<()>>,
    ) -> Result<Self, DbErr> {
        let route = Self { lost: link.beacon.watch_loss(), ..Self::to_pool(link) };
        finish_on_drop(async move {
            let mut lease = route.watching(route.link.driver.lease(&route.link.connection)).await?;
            opening.into_iter().for_each(|opening| lease.begin(opening));
            Ok(Self { open: Some(Open::share(Holder::Lease(lease), writer)), ..route })
        })
        .await
    }

    /// `None` if it has ended.
    pub(super) async fn end(&self, ending: Ending) -> Option<Result<(), DbErr>> {
        let (end, route) = (self.on_open(|open| open.end(ending)).await??, self.clone());
        Some(finish_on_drop(async move { route.watching(pin!(end)).await }).await)
    }

    pub async fn query_all(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        on_route!(self, |connection| connection.query_all_raw(statement))
    }

    /// Hands over the rows that have come whenever it has to wait for more, so that the database works meanwhile.
    pub async fn query_each(
        &self,
        statement: Statement,
        take: &mut (dyn FnMut(&QueryResult) + Send),
    ) -> Result<(), DbErr> {
        if self.in_transaction() || self.link.is_adopted {
            return Box::pin(self.query_all(statement)).await.map(|rows| rows.iter().for_each(take));
        }
        let (route, arrived) = (self.clone(), Arc::new(std::sync::Mutex::new(Vec::new())));
        let inbox = Arc::clone(&arrived);
        let mut exchange = pin!(finish_on_drop(async move {
            let exchange = pin!(async {
                let mut lease = route.link.driver.lease(&route.link.connection).await?;
                let mut rows = lease.stream_raw(statement).await?;
                while let Some(row) = rows.try_next().await? {
                    inbox.lock().unwrap_or_else(PoisonError::into_inner).push(row);
                }
                Ok(())
            });
            route.watching(exchange).await
        }));
        // SQLite frees a row under the lock that its thread needs to make the next, so its rows stay until the end.
        let (keeps, mut seen) = (self.link.connection.get_database_backend() == DbBackend::Sqlite, 0);
        poll_fn(|context| {
            let progress = exchange.as_mut().poll(context);
            let mut rows = arrived.lock().unwrap_or_else(PoisonError::into_inner);
            rows[seen..].iter().for_each(&mut *take);
            if keeps {
                seen = rows.len()
            } else {
                rows.clear()
            }
            progress
        })
        .await
    }

    /// The same as [`query_all`](Self::query_all), but outside a transaction it is not finished when dropped.
    pub async fn query_unless_dropped(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        if self.in_transaction() {
            return self.query_all(statement).await;
        }
        self.watching(self.link.connection.query_all_raw(statement)).await
    }

    /// The rows that came before an error, and that error.
    pub async fn query_until_error(
        &self,
        statement: Statement,
    ) -> Result<Vec<Result<QueryResult, DbErr>>, DbErr> {
        on_route!(self, |connection| async { Ok(connection.stream_raw(statement).await?.collect().await) })
    }

    /// Takes the rows into `state` as they arrive, and keeps none.
    pub async fn fold<T: Send + 'static>(
        &self,
        statement: Statement,
        mut state: T,
        take: fn(&mut T, &QueryResult),
    ) -> Result<T, DbErr> {
        on_route!(self, |connection| async {
            let mut rows = connection.stream_raw(statement).await?;
            while let Some(row) = rows.try_next().await? {
                take(&mut state, &row);
            }
            Ok(state)
        })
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

    /// Every exchange passes here. It is given up if its server is, and the link learns of its error.
    async fn watching<T>(
        &self,
        exchange: impl Future<Output = Result<T, DbErr>> + Unpin,
    ) -> Result<T, DbErr> {
        let outcome = match self.lost.clone().or_else(|| self.link.beacon.watch_loss()) {
            None => exchange.await,
            Some(mut lost) => match select(pin!(lost.changed()), exchange).await {
                Either::Left(_) => {
                    let silence =
                        std::io::Error::other("the server stopped answering, and another took its place");
                    return Err(DbErr::Query(RuntimeErr::SqlxError(sqlx::Error::Io(silence).into())));
                }
                Either::Right((outcome, _)) => outcome,
            },
        };
        outcome.inspect_err(|error| self.link.note(error))
    }
}

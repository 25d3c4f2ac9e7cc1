//! Begins and ends a session's transaction, and gives it its settings.

use std::sync::Arc;

use holdfast_application::{Error, Fault, Result};
use sea_orm::DbErr;
use tokio::sync::OwnedMutexGuard;

use super::Session;
use crate::driver::failure::classify_commit;
use crate::driver::open::Ending;
use crate::driver::request::values_of;
use crate::driver::{Opening, Purpose, Route, Sessions, classify};
use crate::sql::Sql;

impl Session<'_> {
    /// A session in a new transaction, which [`conclude`](Self::conclude) ends. It counts on this one.
    pub async fn transaction(&self, purpose: Purpose) -> Result<Self> {
        self.open(purpose, None).await
    }

    /// The same in fewer trips. A pool from elsewhere is left to sea-orm, whose callbacks may be watching it.
    pub async fn transaction_of_save(&self, purpose: Purpose) -> Result<Self> {
        self.open(purpose, (!self.pool.link.is_adopted).then(|| self.driver().opening(self.can(), purpose)))
            .await
    }

    async fn open(&self, purpose: Purpose, opening: Option<Opening>) -> Result<Self> {
        let (pool, writes) = (self.pool, purpose != Purpose::Snapshot);
        let settings =
            self.settings.map(|settings| pool.driver.set_locally(&settings.pairs())).transpose()?;
        let writer = if writes { self.writers_turn(purpose).await? } else { None };
        self.observe("BEGIN");
        let route = match opening {
            Some(_) => Route::lease(&pool.link, opening, writer).await,
            None => Route::begin(&pool.link, pool.driver.transaction(purpose), writer).await,
        };
        let route = route.map_err(|error| classify(pool.driver, error, None))?;
        let own = Self { route, counts: Arc::clone(&self.counts), ..*self };
        own.send_preamble().await?;
        if let Some(limit) = pool.wait_limit.as_ref().filter(|_| writes) {
            own.observe(limit);
            own.sent(own.route.execute_unprepared(limit.clone()).await)?;
        }
        if let Some(settings) = settings {
            own.route.on_open(|open| open.coverage.first = self.settings.cloned()).await;
            own.set(settings).await?;
        }
        Ok(own)
    }

    /// Makes sure that its transaction has this session's settings, and no others.
    pub async fn cover(&self) -> Result<()> {
        self.send_preamble().await?;
        let names = self.route.on_open(|open| open.coverage.due(self.settings)).await.unwrap_or_default();
        if names.is_empty() {
            return Ok(());
        }
        self.set(self.driver().set_locally(&values_of(&names, self.settings))?).await
    }

    /// It is not shown, as the settings of a connection are not.
    async fn send_preamble(&self) -> Result<()> {
        if let Sessions::Shared { preamble } = &self.pool.link.sessions
            && self.route.on_open(|open| std::mem::replace(&mut open.coverage.has_preamble, true)).await
                == Some(false)
        {
            self.sent(self.route.execute_unprepared(preamble.clone()).await)?;
        }
        Ok(())
    }

    async fn set(&self, settings: Sql) -> Result<()> {
        let statement = settings.finish(self.can());
        self.observe(&statement.sql);
        self.sent(self.route.execute(statement).await).map_err(|error| match error {
            Error::Database(_) | Error::Schema(_) => {
                let message =
                    "the database refuses one of the `RequestSettings`; check its name and its value";
                Error::Configuration(Fault::new(message).caused_by(error))
            }
            error => error,
        })
    }

    async fn writers_turn(&self, purpose: Purpose) -> Result<Option<OwnedMutexGuard<()>>> {
        let Some(writers) = self.pool.writers.clone() else { return Ok(None) };
        let turn = match purpose {
            Purpose::TryingLock => writers.try_lock_owned().ok(),
            _ => tokio::time::timeout(self.pool.lock_timeout, writers.lock_owned()).await.ok(),
        };
        let message = "another transaction of this store was in the way; nothing was saved, so try again";
        turn.map(Some).ok_or_else(|| Error::Contention(Fault::new(message)))
    }

    /// Lets the save that is written next commit its transaction, which must still be [concluded](Self::conclude).
    pub async fn end_with_save(&self) {
        self.route.on_open(|open| open.ends_with_save = true).await;
    }

    /// Wakes a relay once what this session has written is committed.
    pub async fn announce_events(&self) {
        if self.route.on_open(|open| open.has_events = true).await.is_none() {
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
        let has_events = self.route.on_open(|open| open.has_events).await;
        self.end(Ending::Commit).await?.map_err(|error| classify_commit(self.driver(), error, None))?;
        if has_events == Some(true) {
            self.pool.events_committed.notify_one();
        }
        Ok(())
    }

    pub async fn rollback(&self) -> Result<()> {
        self.sent(self.end(Ending::Rollback).await?)
    }

    pub(super) async fn end(&self, ending: Ending) -> Result<Result<(), DbErr>> {
        self.observe(ending.sql());
        self.route.end(ending).await.ok_or_else(ended)
    }
}

pub(crate) fn ended() -> Error {
    Error::Usage(Fault::new(
        "the transaction has ended; get a repository or unit of work from the store instead",
    ))
}

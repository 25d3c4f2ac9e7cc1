//! Serves reads from replicas, as long as they answer and have what the caller has seen.

mod replica;

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::future::{Either, select};
use holdfast_application::backend::{Found, Read, Seen};
use holdfast_application::telemetry::{self, Count};
use holdfast_application::{Error, Result};
pub(super) use replica::Replica;
use sea_orm::QueryResult;

use super::Database;
use crate::driver::{Pool, Purpose, Session};
use crate::load::Reading;
use crate::sql::Sql;

pub(super) struct Replicas {
    all: Vec<Arc<Replica>>,
    /// They take turns.
    served: AtomicUsize,
}

/// What a replica can be asked.
pub(super) trait Question: Sync {
    type Answer: Send;

    /// `None` if the primary should answer after all.
    fn ask(
        &self,
        database: &Database,
        session: &Session<'_>,
    ) -> impl Future<Output = Result<Option<Self::Answer>>> + Send;

    /// Whether its answer will have the version of this aggregate.
    fn reveals(&self, _seen: &Seen) -> bool {
        false
    }

    fn shows(_answer: &Self::Answer, _seen: &Seen) -> bool {
        false
    }
}

impl Replicas {
    pub fn new(all: Vec<Arc<Replica>>) -> Self {
        Self { all, served: AtomicUsize::new(0) }
    }

    /// `None` if it is left to the primary.
    pub async fn serve<Q: Question>(
        &self,
        database: &Database,
        question: &Q,
        seen: &[Seen],
    ) -> Result<Option<Q::Answer>> {
        let first = self.served.fetch_add(1, Ordering::Relaxed) % self.all.len().max(1);
        for replica in self.all[first..].iter().chain(&self.all[..first]) {
            let Some(pool) = replica.pool() else { continue };
            let (answer, silence) =
                (pin!(ask(database, &pool, question, seen)), pin!(replica.silence(&pool)));
            match select(answer, silence).await {
                Either::Left((Ok(Some(answer)), _)) => return Ok(Some(answer)),
                // The primary would say the same, or be as burdened.
                Either::Left((
                    Err(error @ (Error::TooLarge(_) | Error::Cursor(_) | Error::StatementTimeout(_))),
                    _,
                )) => {
                    return Err(error);
                }
                Either::Left((Err(Error::Connection(_) | Error::OutcomeUnknown(_)), _))
                | Either::Right(_) => replica.give_up(&pool),
                // It lags, in its rows or its tables, or the read was in the way of replication.
                Either::Left(_) => {}
            }
        }
        if !self.all.is_empty() {
            telemetry::count(Count::Fallbacks, None);
        }
        Ok(None)
    }
}

async fn ask<Q: Question>(
    database: &Database,
    pool: &Pool,
    question: &Q,
    seen: &[Seen],
) -> Result<Option<Q::Answer>> {
    let session = pool.session().under(&database.settings);
    if seen.iter().all(|seen| question.reveals(seen)) {
        let answer = question.ask(database, &session).await?;
        return Ok(answer.filter(|answer| seen.iter().all(|seen| Q::shows(answer, seen))));
    }
    // One address may stand for several servers, so the check and the read share a transaction.
    let snapshot = session.transaction(Purpose::Snapshot).await?;
    let answer = async {
        for Seen { root, id, version } in seen {
            let loader = database.mappings.loader(&database.session(), root).await?;
            if loader.version(&snapshot, &**id).await? < Some(*version) {
                return Ok(None);
            }
        }
        question.ask(database, &snapshot).await
    };
    snapshot.conclude(answer.await).await
}

impl Question for Read<'_> {
    type Answer = Found;

    async fn ask(&self, database: &Database, session: &Session<'_>) -> Result<Option<Found>> {
        // What the store knows of its tables comes from the primary alone.
        for target in &self.filter().targets {
            database.mappings.loader(&database.session(), target).await?;
        }
        let reading = Reading::new(&database.mappings, session, self.filter()).await?;
        let outcome = reading.answer(*self).await;
        if reading.is_in_doubt(&outcome) { Ok(None) } else { outcome.map(Some) }
    }

    fn reveals(&self, seen: &Seen) -> bool {
        matches!(self, Self::Ids(_, ids) if ids.contains(&&*seen.id))
    }

    fn shows(found: &Found, seen: &Seen) -> bool {
        found
            .aggregates
            .iter()
            .any(|it| it.root.any_id() == &*seen.id && it.seal.version >= Some(seen.version))
    }
}

/// That of a read model.
impl Question for Sql {
    type Answer = Vec<QueryResult>;

    async fn ask(&self, _: &Database, session: &Session<'_>) -> Result<Option<Vec<QueryResult>>> {
        session.query(self.clone(), None).await.map(Some)
    }
}

//! Sends a save's packs, and says which of their commands went wrong.

use std::sync::atomic::Ordering;

use holdfast_application::{Error, Fault, Result};
use sea_orm::{DbErr, QueryResult};

use super::Session;
use crate::catalog::Packing;
use crate::driver::failure::classify_commit;
use crate::driver::{Halt, Open, Route, classify, explain_missing};
use crate::sql::{Command, Pack, Verb};

pub(crate) enum Sent {
    /// With what it was to read.
    Whole(Vec<QueryResult>),
    /// The command in this place found too few rows.
    Short(usize),
}

impl Session<'_> {
    pub fn can_send_packs(&self) -> bool {
        self.can().packing != Packing::None && self.driver().can_send_packs()
    }

    /// Whether a pack that is all or nothing can go with no transaction around it.
    pub fn can_send_alone(&self) -> bool {
        !self.lacks_shelter() && (self.can().packing == Packing::Clauses || !self.pool.link.is_adopted)
    }

    /// Whether the last pack of a save can [commit](Pack::commits).
    pub async fn can_commit_in_pack(&self) -> bool {
        self.can().commits_in_packs && self.route.on_open(|open| open.is_about_to_end()).await == Some(true)
    }

    /// Sends a pack in one trip. Outside a transaction it is one of its own.
    pub async fn send(&self, pack: &mut Pack<'_>) -> Result<Sent> {
        let is_plain = matches!(&pack.commands[..], [only] if only.verb != Verb::Lock && only.tickets.is_empty())
            && pack.reading.is_none()
            && !pack.commits
            && self.route.on_open(|open| open.is_about_to_begin()).await == Some(false);
        let outcome = if is_plain || !self.can_send_packs() {
            Box::pin(self.send_apart(&mut pack.commands)).await.map(|()| Vec::new())
        } else {
            self.send_together(pack).await
        };
        match outcome {
            Ok(rows) => Ok(Sent::Whole(rows)),
            Err(Halt::Short(place)) => Ok(Sent::Short(place)),
            Err(Halt::Failed(place, error)) => Err(self.explain(pack, place, error)),
            Err(Halt::Doubtful(error)) => Err(Error::OutcomeUnknown(
                Fault::new("the database stopped the save as it ended, so it may or may not be stored; load to find out")
                    .caused_by(error),
            )),
        }
    }

    async fn send_apart(&self, commands: &mut [Command<'_>]) -> Result<(), Halt> {
        // A save that is cancelled while it waits for a connection must not be committed later.
        let route = match self.in_transaction() {
            true => self.route.clone(),
            false => {
                Route::lease(&self.pool.link, None, None).await.map_err(|error| Halt::Failed(None, error))?
            }
        };
        for (place, command) in commands.iter_mut().enumerate() {
            let statement = self.announce(std::mem::take(&mut command.sql).finish(self.can()));
            let done = route.execute(statement).await.map_err(|error| Halt::Failed(Some(place), error))?;
            if command.is_counted && done.rows_affected() < command.rows as u64 {
                return Err(Halt::Short(place));
            }
        }
        Ok(())
    }

    async fn send_together(&self, pack: &mut Pack<'_>) -> Result<Vec<QueryResult>, Halt> {
        let can = self.can();
        if can.packing == Packing::Sequence {
            self.counts.statements.fetch_add(pack.commands.len(), Ordering::Relaxed);
            for command in pack.commands.iter().filter(|_| !self.pool.observers.is_empty()) {
                self.observe(&command.sql.finished_text(can));
            }
        }
        let needs_limit = !self.in_transaction() && self.pool.wait_limit.is_some();
        let statement = self.syntax().pack(pack, needs_limit.then_some(self.pool.lock_timeout)).finish(can);
        let statement = if can.packing == Packing::Clauses { self.announce(statement) } else { statement };
        let rows = self.driver().send_pack(&self.route, statement, pack).await?;
        if pack.commits {
            self.route.on_open(Open::note_commit).await;
        }
        Ok(rows)
    }

    fn explain(&self, pack: &Pack, place: Option<usize>, error: DbErr) -> Error {
        let culprit = place.and_then(|place| pack.commands.get(place));
        // With no connection, nothing was sent.
        let was_commit = (pack.commits || !self.in_transaction())
            && !matches!(error, DbErr::Conn(_) | DbErr::ConnectionAcquire(_));
        let explain = if was_commit { classify_commit } else { classify };
        match (culprit, explain(self.driver(), error, culprit.and_then(|command| command.table))) {
            (Some(Command { verb: Verb::Claim, .. }), taken @ Error::UniqueViolation(_)) => {
                Error::Contention(
                    Fault::new("another save had the idempotency key; try again").caused_by(taken),
                )
            }
            (Some(Command { table: None, table_name, .. }), error) => explain_missing(table_name, error),
            (_, error) => error,
        }
    }
}

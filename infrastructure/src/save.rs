//! Carries out a plan. One executor takes its steps in order, and sends their statements in packs.
//!
//! It uses the layers up to `load`.

mod guard;
mod joins;
mod keys;
mod planning;
mod read_back;
mod reload;

use futures_util::future::join;
use guard::{Check, Roots};
use holdfast_application::backend::{Certainty, Outcome, Review, Seal, Spelling, Tally};
use holdfast_application::{Error, Result};
pub(crate) use joins::follow_joins;
use keys::Keys;
pub(crate) use planning::plan;
use sea_orm::QueryResult;

use crate::driver::{Purpose, Sent, Session};
use crate::load::Mappings;
use crate::plan::{Action, Batch, Plan, Step, Subject};
use crate::sql::{self, Command, Freshness, Pack};

struct Executor<'a, 's, 'r> {
    outer: &'a Session<'a>,
    /// The transaction that it has opened, if `outer` is in none and one was needed.
    own: Option<Session<'a>>,
    purpose: Purpose,
    certainty: Certainty,
    review: &'a Review,
    mappings: &'a Mappings,
    subjects: &'a mut [Subject<'s, 'r>],
    /// What has yet to be sent.
    pack: Pack<'s>,
    /// The rows in it, which are freed while it travels.
    spent: Vec<Batch<'s>>,
    /// Locked aggregates that are to be compared in the next pack's trip.
    comparison: Option<Roots<'s>>,
    /// The checks that went with a pack, whose failure does not say which aggregates are stale.
    packed_checks: Vec<(Check, Roots<'s>)>,
    keys: Keys,
    tally: Tally,
}

/// Writes in the session's transaction, or else commits. It leaves in each subject what the next load would
/// return. What can fail in that comes before the commit.
pub(crate) async fn run<'s>(
    session: &Session<'_>,
    mappings: &Mappings,
    Plan { steps, tally }: Plan<'s>,
    subjects: &mut [Subject<'s, '_>],
    certainty: Certainty,
    review: &Review,
) -> Result<Outcome> {
    for Subject { schema, revision } in &mut *subjects {
        let before = revision.before.as_ref().map(|before| &before.seal);
        revision.seal = Seal {
            version: revision.seal.version,
            certainty,
            spelling: if schema.spells_as_usual { Spelling::Usual } else { Spelling::Unknown },
            unseen: before.and_then(|before| before.unseen.clone()),
            reader: session.reader_of(schema),
            tip: before.and_then(|before| before.tip.clone()),
            equality: schema.equality.clone(),
            era: before.map_or_else(|| mappings.era(session, schema), |before| before.era),
        };
    }
    let compares = steps.iter().any(|step| matches!(step, Step::Compare(..)));
    let purpose = if compares { Purpose::LockAndCompare } else { Purpose::Write };
    let (pack, spent, comparison, packed_checks, keys) = Default::default();
    let mut executor = Executor {
        outer: session,
        own: None,
        purpose,
        certainty,
        review,
        mappings,
        subjects,
        pack,
        spent,
        comparison,
        packed_checks,
        keys,
        tally,
    };
    let mut outcome = executor.take(steps).await;
    if let Some(own) = executor.own.take() {
        outcome = own.conclude(outcome).await;
    }
    let doubt = match outcome {
        Ok(()) => None,
        Err(unknown @ Error::OutcomeUnknown(_)) => Some(unknown),
        Err(error) => return Err(Box::pin(executor.explain(error)).await),
    };
    Ok(Outcome { tally: Tally { statements: session.statements(), ..executor.tally }, doubt })
}

/// The text of each lock and write, one by one.
pub(crate) fn preview(session: &Session, plan: &Plan, subjects: &[Subject]) -> Result<Vec<String>> {
    let (syntax, mut all) = (session.syntax(), Vec::new());
    for step in &plan.steps {
        match step {
            Step::Lock(schema, roots) => match guard::packed_lock(session, schema, roots) {
                Some(lock) => all.push(lock.sql),
                None => all.extend(sql::locks(syntax, schema.root(), roots)),
            },
            Step::Checks(constraints, moment) => all.push(sql::checks(syntax, constraints, *moment)),
            _ => {}
        }
        all.extend(sql::commands(syntax, step, subjects, None)?.into_iter().map(|command| command.sql));
    }
    Ok(all.iter().map(|sql| sql.finished_text(syntax.can())).collect())
}

impl<'a, 's> Executor<'a, 's, '_> {
    /// Steps that few saves have are boxed, which keeps the future of the others small.
    async fn take(&mut self, steps: Vec<Step<'s>>) -> Result<()> {
        let mut steps = steps.into_iter();
        while let Some(step) = steps.next() {
            match step {
                Step::Lock(schema, roots) => Box::pin(self.lock(Roots { schema, roots })).await?,
                Step::Compare(schema, roots) => Box::pin(self.compare_soon(Roots { schema, roots })).await?,
                Step::Rows(batch) => self.write(batch).await?,
                Step::AdoptKeys if self.pack.generates_keys() && self.pack_ahead(steps.as_slice())? => {
                    Box::pin(self.send_last()).await?;
                    return self.adopt_keys();
                }
                Step::AdoptKeys => {
                    Box::pin(self.await_keys()).await?;
                    self.adopt_keys()?;
                }
                Step::Reload(schema, subjects) => Box::pin(self.reload_and_review(schema, &subjects)).await?,
                Step::Checks(constraints, moment) => {
                    self.catch_up().await?;
                    let checks = sql::checks(self.outer.syntax(), &constraints, moment);
                    Box::pin(self.session().execute(checks, None)).await?;
                }
                Step::Guard(_) | Step::Claim(_) | Step::Own(_) => {
                    let assigned = Some(&self.tally.assigned);
                    self.add_to_pack(sql::commands(self.outer.syntax(), &step, self.subjects, assigned)?)
                        .await?;
                }
            }
        }
        self.send_last().await
    }

    async fn send_last(&mut self) -> Result<()> {
        if !self.pack.can_commit_alone(self.outer.can()) || !self.outer.can_send_alone() {
            self.begin().await?;
        }
        self.pack.commits = self.session().can_commit_in_pack().await;
        self.send().await
    }

    async fn write(&mut self, mut batch: Batch<'s>) -> Result<()> {
        if batch.has_placeholders() && Box::pin(self.write_with_keys(&mut batch)).await? {
            return Ok(());
        }
        self.add_to_pack(sql::batch(self.outer.syntax(), &batch)).await?;
        if batch.action == Action::Delete && !batch.is_counted && batch.table.facts.has_policies {
            Box::pin(self.require_gone(&batch)).await?;
        }
        self.spent.push(batch);
        Ok(())
    }

    async fn add_to_pack(&mut self, commands: Vec<Command<'s>>) -> Result<()> {
        for command in commands {
            if !self.pack.takes(self.outer.can(), &command) {
                self.catch_up().await?;
            }
            self.pack.push(command);
        }
        Ok(())
    }

    /// Sends what is waiting, in a transaction that goes on.
    async fn catch_up(&mut self) -> Result<()> {
        Box::pin(async {
            self.begin().await?;
            self.send().await
        })
        .await
    }

    async fn begin(&mut self) -> Result<()> {
        if !self.session().in_transaction() {
            self.own.insert(self.outer.transaction_of_save(self.purpose).await?).end_with_save().await;
        }
        Ok(())
    }

    async fn send(&mut self) -> Result<()> {
        if let Some(roots) = self.comparison.take() {
            return Box::pin(self.compare_and_send(roots)).await;
        }
        self.deliver().await.map(drop)
    }

    /// Returns the rows of the pack's reading.
    async fn deliver(&mut self) -> Result<Vec<QueryResult>> {
        let mut pack = std::mem::take(&mut self.pack);
        if pack.commands.is_empty() {
            return Ok(Vec::new());
        }
        let spent = std::mem::take(&mut self.spent);
        let (sent, ()) = join(self.session().send(&mut pack), async { drop(spent) }).await;
        match sent? {
            Sent::Whole(rows) => self.learn_keys(&pack, &rows).map(|()| rows),
            // A root has another version, or something outside Holdfast deleted a row without moving that.
            Sent::Short(place) => {
                let subjects = pack.commands.get(place).or(pack.commands.last()).map(|short| &short.subjects);
                self.require_current(subjects.into_iter().flatten().copied())?;
                Err(guard::dropped_write())
            }
        }
    }

    fn session(&self) -> &Session<'a> {
        self.own.as_ref().unwrap_or(self.outer)
    }

    /// The caller's transaction may have read before.
    fn freshness(&self) -> Freshness {
        if self.certainty == Certainty::Committed { Freshness::Snapshot } else { Freshness::Latest }
    }
}

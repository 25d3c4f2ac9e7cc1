//! Carries out a plan. One executor takes its steps in order, and sends their statements in packs.
//!
//! It uses the layers up to `load`.

mod guard;
mod joins;
mod keys;
mod planning;
mod read_back;
mod reload;

use holdfast_application::backend::{Certainty, Review, Seal, Spelling, Tally};
use holdfast_application::{Conflict, Error, Result};
pub(crate) use joins::follow_joins;
use keys::Keys;
pub(crate) use planning::plan;

use crate::catalog::Schema;
use crate::driver::{Purpose, Session};
use crate::load::Mappings;
use crate::plan::{Action, Plan, Reload, Step, Subject};
use crate::sql::{self, Command, Freshness, Pack, Syntax};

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
    keys: Keys,
    tally: Tally,
}

/// Writes in the session's transaction, or else commits. It leaves in each subject what the next load would
/// return. That happens before the commit, so nothing is left to fail after it.
pub(crate) async fn run<'s>(
    session: &Session<'_>,
    mappings: &Mappings,
    Plan { steps, tally }: Plan<'s>,
    subjects: &mut [Subject<'s, '_>],
    certainty: Certainty,
    review: &Review,
) -> Result<Tally> {
    for Subject { schema, revision } in &mut *subjects {
        let spelling = if schema.spells_as_usual { Spelling::Usual } else { Spelling::Unknown };
        let unseen = revision.before.as_ref().and_then(|before| before.seal.unseen.clone());
        revision.seal = Seal {
            version: revision.seal.version,
            certainty,
            spelling,
            unseen,
            reader: session.reader_of(schema),
            tip: revision.before.as_ref().and_then(|before| before.seal.tip.clone()),
            equality: schema.equality.clone(),
        };
    }
    let compares = steps.iter().any(|step| matches!(step, Step::Compare(..)));
    let purpose = if compares { Purpose::LockAndCompare } else { Purpose::Write };
    let (pack, keys) = Default::default();
    let mut executor = Executor {
        outer: session,
        own: None,
        purpose,
        certainty,
        review,
        mappings,
        subjects,
        pack,
        keys,
        tally,
    };
    let mut outcome = executor.take(steps).await;
    if let Some(own) = &executor.own {
        outcome = own.conclude(outcome).await;
    }
    outcome.map(|()| Tally { statements: session.statements(), ..executor.tally })
}

/// The text of each lock and write, one by one.
pub(crate) fn preview(syntax: &dyn Syntax, plan: &Plan, subjects: &[Subject]) -> Result<Vec<String>> {
    let mut all = Vec::new();
    for step in &plan.steps {
        match step {
            Step::Lock(schema, roots) => all.extend(sql::locks(syntax, schema.root(), roots)),
            Step::Checks(constraints, moment) => all.push(sql::checks(syntax, constraints, *moment)),
            _ => {}
        }
        all.extend(sql::commands(syntax, step, subjects, None)?.into_iter().map(|command| command.sql));
    }
    Ok(all.iter().map(|sql| sql.finished_text(syntax.can())).collect())
}

impl<'a, 's> Executor<'a, 's, '_> {
    async fn take(&mut self, steps: Vec<Step<'s>>) -> Result<()> {
        for mut step in steps {
            if let Step::Rows(batch) = &mut step {
                self.draw_keys(batch).await?;
                self.keys.fill_in(batch);
                if batch.writes.is_empty() {
                    continue;
                }
            }
            let commands =
                sql::commands(self.outer.syntax(), &step, self.subjects, Some(&self.tally.assigned))?;
            match step {
                Step::Lock(schema, roots) => self.lock(schema, &roots).await?,
                Step::Compare(schema, roots) => self.compare(schema, &roots).await?,
                Step::Rows(batch) if batch.action == Action::Generate => {
                    self.generate(&batch, commands).await?
                }
                Step::AdoptKeys => self.tally.assigned = self.keys.adopt(self.subjects)?.into(),
                Step::Reload(schema, subjects) => self.reload_and_review(schema, &subjects).await?,
                Step::Checks(constraints, moment) => {
                    self.catch_up().await?;
                    self.session()
                        .execute(sql::checks(self.outer.syntax(), &constraints, moment), None)
                        .await?;
                }
                Step::Rows(batch)
                    if batch.action == Action::Delete
                        && !batch.is_counted
                        && batch.table.facts.has_policies =>
                {
                    self.add_to_pack(commands).await?;
                    self.require_gone(&batch).await?;
                }
                Step::Guard(_) | Step::Rows(_) | Step::Own(_) => self.add_to_pack(commands).await?,
            }
        }
        let last = std::mem::take(&mut self.pack);
        if !last.can_commit_alone(self.outer.can()) || self.outer.lacks_shelter() {
            self.begin().await?;
        }
        self.send(last).await
    }

    async fn add_to_pack(&mut self, commands: Vec<Command<'s>>) -> Result<()> {
        for command in commands {
            if let Some(full) = self.pack.push(self.outer.can(), command) {
                self.begin().await?;
                self.send(full).await?;
            }
        }
        Ok(())
    }

    async fn reload_and_review(&mut self, schema: &Schema, reloads: &[Reload]) -> Result<()> {
        let copy =
            |reload: &Reload| Some(self.subjects[reload.subject].revision.after.as_deref()?.shallow_copy());
        let sent = Vec::from_iter(reloads.iter().map(copy));
        self.reload(schema, reloads).await?;
        for (reload, sent) in reloads.iter().zip(sent) {
            let revision = &*self.subjects[reload.subject].revision;
            if let Some((sent, read)) = sent.as_deref().zip(revision.after.as_deref()) {
                (self.review)(revision.before.as_ref().map(|before| &*before.root), sent, read)?;
            }
        }
        Ok(())
    }

    /// Sends what is waiting, for a step that reads.
    async fn catch_up(&mut self) -> Result<()> {
        self.begin().await?;
        let pack = std::mem::take(&mut self.pack);
        self.send(pack).await
    }

    async fn begin(&mut self) -> Result<()> {
        if !self.session().in_transaction() {
            self.own = Some(self.outer.transaction(self.purpose).await?);
        }
        Ok(())
    }

    async fn send(&mut self, pack: Pack<'s>) -> Result<()> {
        if pack.commands.is_empty() {
            return Ok(());
        }
        // A root has another version, or something outside Holdfast deleted a row without moving that.
        match self.session().send(pack).await? {
            Some(short) => self.require_current(short.subjects),
            None => Ok(()),
        }
    }

    fn session(&self) -> &Session<'a> {
        self.own.as_ref().unwrap_or(self.outer)
    }

    /// The caller's transaction may have read before.
    fn freshness(&self) -> Freshness {
        if self.certainty == Certainty::Committed { Freshness::Snapshot } else { Freshness::Latest }
    }

    /// Fails with a conflict, unless no subject is `stale`.
    fn require_current(&self, stale: impl IntoIterator<Item = usize>) -> Result<()> {
        let stale: std::collections::BTreeSet<_> = stale.into_iter().collect();
        let mut aggregates =
            stale.into_iter().map(|subject| self.subjects[subject].revision.aggregate.clone());
        aggregates.next().map_or(Ok(()), |first| Err(Error::Conflict(Conflict::new(first, aggregates))))
    }
}

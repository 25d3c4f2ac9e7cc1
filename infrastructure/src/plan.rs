//! Turns changed aggregates into an ordered list of steps.
//!
//! It uses `value`, `mapping` and `catalog`. A plan is plain data, made with no I/O. Where only the database
//! can evaluate a constraint, the planner stops with questions, and goes on once it has the answers.

mod diff;
mod dragged;
mod obstacle;
mod order;
mod park;
mod question;
mod refusal;
mod rows;
mod spare;
mod step;
mod steps;
mod strangers;
#[cfg(test)]
mod tests;
mod unlink;
mod unseen;
mod untangle;
mod verdicts;
mod write;

use diff::Extent;
pub(crate) use diff::{differences, has_unique_ids};
use holdfast_application::backend::{Revision, Tally};
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::Version;
use holdfast_domain::reflect::Moves;
use order::{Order, Progress, Schedule};
pub(crate) use question::{Answer, Question, Specimen, Topic};
pub(crate) use step::{Ahead, Batch, Moment, Needs, OwnRows, OwnValue, OwnWrite, Reload, Root, Step};
pub(crate) use unseen::{Place, Unseen};
pub(crate) use write::{Action, Write};

use crate::catalog::{Capabilities, Schema};
use crate::mapping::FirstVersion;
use crate::value::Cell;

/// A random first version stays below this, so that JavaScript can still count it up.
const HIGHEST_FIRST_VERSION: i128 = 1 << 52;

/// One aggregate of a save, with its tables.
pub(crate) struct Subject<'s, 'r> {
    pub schema: &'s Schema,
    pub revision: &'r mut Revision,
}

#[derive(Default)]
pub(crate) struct Plan<'s> {
    pub steps: Vec<Step<'s>>,
    /// Counts each row once, though untangling may write it twice.
    pub tally: Tally,
}

pub(crate) enum Draft<'s> {
    Done(Plan<'s>),
    Asks(Box<Planner<'s>>, Vec<Question<'s>>),
}

/// A plan that is waiting for answers.
pub(crate) struct Planner<'s> {
    schedule: Schedule<'s>,
    moves: &'s Moves,
    tally: Tally,
}

impl<'s> Draft<'s> {
    /// Also gives each subject its next version, and new positions where the old ones have run out.
    pub fn new(can: &'s Capabilities, subjects: &mut [Subject<'s, '_>], moves: &'s Moves) -> Result<Self> {
        subjects.iter_mut().for_each(Subject::choose_version);
        let mut writes = diff::rows(subjects, moves, Extent::Changed);
        if writes.as_deref().ok().is_none_or(|writes| writes.iter().any(passes_a_bound))
            && subjects.iter_mut().filter_map(Subject::renumber).count() > 0
        {
            writes = diff::rows(subjects, moves, Extent::Changed);
        }
        let (writes, mut tally) = (writes?, Tally::default());
        for write in &writes {
            require_rollback(write)?;
            match write.action() {
                Action::Delete => tally.deleted += 1,
                Action::Update => tally.updated += 1,
                Action::Insert | Action::Generate => tally.inserted += 1,
            }
        }
        let schedule = match order::by_table(writes) {
            Ok(order) => return Self::done(subjects, order, tally),
            Err(writes) if concerns_resting_rows(&writes) => whole_schedule(can, subjects, moves)?,
            Err(writes) => Schedule::new(can, writes, Extent::Changed),
        };
        Box::new(Planner { schedule, moves, tally }).resume(subjects)
    }

    fn done(subjects: &[Subject<'s, '_>], order: Order<'s>, tally: Tally) -> Result<Self> {
        Ok(Self::Done(Plan { steps: steps::steps(subjects, order)?, tally }))
    }
}

impl<'s> Planner<'s> {
    pub fn learn(&mut self, question: Question<'s>, answer: Answer) {
        self.schedule.learn(question, answer);
    }

    pub fn resume(mut self: Box<Self>, subjects: &[Subject<'s, '_>]) -> Result<Draft<'s>> {
        loop {
            match self.schedule.advance()? {
                Progress::Done(order) => return Draft::done(subjects, order, self.tally),
                Progress::Asks(questions) => return Ok(Draft::Asks(self, questions)),
                Progress::StartsOver(reinserted) => {
                    self.schedule = whole_schedule(self.schedule.can, subjects, self.moves)?;
                    self.schedule.foresee(reinserted);
                }
            }
        }
    }
}

impl Subject<'_, '_> {
    fn choose_version(&mut self) {
        let (root, revision) = (self.schema.root(), &mut *self.revision);
        revision.seal.version =
            root.version.map(|column| {
                if revision.before.is_some() || root.first_version == FirstVersion::One {
                    return revision.next_version();
                }
                // The upper half of the range is left for it to count up in.
                Version::new(
                    fastrand::i128(1..=(root.ceiling(column) / 2).clamp(1, HIGHEST_FIRST_VERSION)) as u64
                )
            });
    }

    fn renumber(&mut self) -> Option<()> {
        diff::renumber(self.schema, self.schema.root(), self.revision.after.as_deref_mut()?).then_some(())
    }
}

/// A position that its column could hold may still be more than a check or the model allows.
fn passes_a_bound(write: &Write) -> bool {
    let is_beyond = |&(column, ceiling): &(usize, i128)| {
        write
            .after
            .as_ref()
            .is_some_and(|row| matches!(row[column], Cell::Int(position) if position > ceiling))
    };
    write.table.position_ceilings.iter().any(is_beyond)
}

fn require_rollback(write: &Write) -> Result<()> {
    let Some(engine) = &write.table.facts.storage_without_rollback else { return Ok(()) };
    let name = write.table.name();
    Err(Error::Schema(Fault::new(format!(
        "table `{name}` uses {engine}, which cannot roll back, so nothing was saved; run `ALTER TABLE {name} ENGINE = InnoDB`"
    ))))
}

/// Whether a key that rows refer to changes, or may pass from one row to another. Rows that stay as they are
/// could then be carried off by a cascade, or stand in the way.
fn concerns_resting_rows(writes: &[Write]) -> bool {
    rows::tables(writes).into_iter().any(|table| {
        let referred =
            Vec::from_iter((0..table.columns.len()).filter(|&column| table.is_referred_to(column)));
        let ours = || writes.iter().filter(|write| write.table.facts.id == table.facts.id);
        let is_beside_id = referred
            .iter()
            .any(|column| !table.id_columns.contains(column) && table.generated != Some(*column));
        ours().any(|write| {
            std::ptr::eq(write.table, table) && write.action() == Action::Update && write.moves(&referred)
        }) || (is_beside_id
            && ours().any(|write| write.before.is_none())
            && ours().any(|write| write.after.is_none()))
    })
}

fn whole_schedule<'s>(
    can: &'s Capabilities,
    subjects: &[Subject<'s, '_>],
    moves: &Moves,
) -> Result<Schedule<'s>> {
    Ok(Schedule::new(can, diff::rows(subjects, moves, Extent::Whole)?, Extent::Whole))
}

//! What a runner tells its caller.

mod adoption;
mod advice;

use std::fmt;
use std::time::Duration;

pub use adoption::Adoption;
pub(crate) use advice::{advice, advised};
use chrono::{DateTime, Utc};

/// Which way a migration runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Direction {
    /// It is applied.
    Up,
    /// It is reverted.
    Down,
}

/// Where a migration stands in a database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// It has yet to be applied, or it is repeatable and its file has changed.
    Pending,
    /// It is applied.
    Applied,
    /// It is applied, and its file has changed since.
    Edited,
    /// It began outside a transaction and has not finished. It may be running now.
    HalfApplied,
    /// The same, on its way down.
    HalfReverted,
    /// It is applied, and this binary does not have it, as during a rolling deploy.
    Unknown,
}

/// One line of [`Runner::status`](crate::Runner::status).
#[derive(Clone, Debug)]
pub struct MigrationStatus {
    pub(crate) name: String,
    pub(crate) state: State,
    pub(crate) applied_at: Option<i64>,
    /// Whether this binary has it.
    pub(crate) is_known: bool,
    pub(crate) held_back: Option<String>,
}

impl MigrationStatus {
    /// The migration's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Where it stands.
    pub fn state(&self) -> State {
        self.state
    }

    /// When it was applied.
    pub fn applied_at(&self) -> Option<DateTime<Utc>> {
        DateTime::from_timestamp(self.applied_at?, 0)
    }

    /// Why `up` refuses this pending migration, and what to do: another tool's history has it, or it may have
    /// been applied under another name.
    pub fn held_back(&self) -> Option<&str> {
        self.held_back.as_deref()
    }

    /// Whether the binary has nothing left to do, whatever a newer release is in the middle of.
    pub(crate) fn are_current(statuses: &[Self]) -> bool {
        statuses.iter().all(|status| !status.is_known || status.state == State::Applied)
    }

    /// Why no migration can run, if this one is the reason.
    pub(crate) fn obstacle(&self) -> Option<String> {
        let name = &self.name;
        match self.state {
            State::Edited => Some(format!(
                "`{name}` was edited after it was applied; restore the file and put the change in a new migration, \
                 or accept the edit with `resolve {name} --applied`"
            )),
            State::HalfApplied | State::HalfReverted => Some(format!(
                "`{name}` is {}, unless a runner is at it right now; complete or undo its changes yourself, \
                 then run `resolve {name} --applied` or `resolve {name} --pending`",
                self.state,
            )),
            State::Pending | State::Applied | State::Unknown => None,
        }
    }
}

/// What a run did.
#[derive(Clone, Debug, Default)]
pub struct Run {
    pub(crate) steps: Vec<Step>,
    pub(crate) unknown: Vec<String>,
    pub(crate) out_of_order: Vec<String>,
}

impl Run {
    /// The migrations that it applied or reverted, in order.
    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// The migrations that the database has and this binary does not.
    pub fn unknown(&self) -> &[String] {
        &self.unknown
    }

    /// The migrations that it applied although a later one had been applied before.
    pub fn out_of_order(&self) -> &[String] {
        &self.out_of_order
    }
}

/// One migration that was applied or reverted.
#[derive(Clone, Debug)]
pub struct Step {
    pub(crate) name: String,
    pub(crate) direction: Direction,
    pub(crate) elapsed: Duration,
}

impl Step {
    /// The migration's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether it was applied or reverted.
    pub fn direction(&self) -> Direction {
        self.direction
    }

    /// How long that took.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }
}

/// What [`Runner::on_progress`](crate::Runner::on_progress) is told.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Progress<'a> {
    /// Another runner has the lock.
    #[non_exhaustive]
    Waiting {
        /// A description of that runner.
        holder: &'a str,
    },
    /// A migration is about to run.
    #[non_exhaustive]
    Started {
        /// Its name.
        name: &'a str,
        /// Which way it runs.
        direction: Direction,
    },
    /// A migration sends a statement.
    #[non_exhaustive]
    Statement {
        /// The text, with no bound values.
        sql: &'a str,
    },
    /// A migration has finished.
    Finished(&'a Step),
    /// A migration is about to be applied, and one that sorts after it has been.
    #[non_exhaustive]
    OutOfOrder {
        /// Its name.
        name: &'a str,
        /// The last of those that it should have come before.
        after: &'a str,
    },
    /// A file has been recorded as applied, since it was under another name.
    #[non_exhaustive]
    Renamed {
        /// The name that it had.
        from: &'a str,
        /// The name that it has.
        to: &'a str,
    },
}

/// The SQL that would apply or revert one migration.
#[derive(Clone, Debug)]
pub struct DryRun {
    pub(crate) name: String,
    pub(crate) statements: Vec<String>,
    pub(crate) extent: Extent,
}

/// How much of a migration a [`DryRun`] shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Extent {
    /// All of it.
    Whole,
    /// All that it would send to the schema as it is now. It asks what exists, and the pending migrations
    /// before it may change the answer.
    Conditional,
    /// Its start. The last statement reads data, on which the rest depends.
    UpToRead,
    /// Its start. It then failed, as one does that needs the result of a write.
    UpToFailure,
}

impl DryRun {
    /// The migration's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its statements, with their values written in.
    pub fn statements(&self) -> &[String] {
        &self.statements
    }

    /// Whether those are all.
    pub fn extent(&self) -> Extent {
        self.extent
    }
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Up { "up" } else { "down" })
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Pending => "pending",
            Self::Applied => "applied",
            Self::Edited => "edited",
            Self::HalfApplied => "half-applied",
            Self::HalfReverted => "half-reverted",
            Self::Unknown => "unknown",
        })
    }
}

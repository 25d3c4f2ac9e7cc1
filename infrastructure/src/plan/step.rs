//! The steps of a save, and what each needs from those before it.

use std::sync::Arc;

use holdfast_application::Result;
use holdfast_domain::Version;
use holdfast_domain::reflect::Assigned;
use sea_orm::Value;

use crate::catalog::{Schema, Table, TableId};
use crate::plan::{Action, Subject, Write};
use crate::value::Row;

pub(crate) enum Step<'s> {
    /// Takes an idempotency key. All else waits for that.
    Claim(&'s dyn OwnRows),
    /// The root's own update, on condition of its version.
    Guard(Write<'s>),
    /// Locks roots of one type, and checks their versions.
    Lock(&'s Schema, Vec<Root>),
    /// Reads locked aggregates again, and checks that they are as they were loaded.
    Compare(&'s Schema, Vec<Root>),
    Rows(Batch<'s>),
    /// Puts the keys that the database has assigned into the aggregates.
    AdoptKeys,
    /// Reads written aggregates of one type again, for what the database did to them.
    Reload(&'s Schema, Vec<Reload>),
    /// Says when these constraints are checked. Each comes with its table.
    Checks(Vec<(&'s TableId, &'s str)>, Moment),
    Own(&'s dyn OwnRows),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Moment {
    Now,
    Later,
}

pub(crate) struct Reload {
    /// An index into the subjects.
    pub subject: usize,
    /// A cascade or a trigger may have undone a part of the save, so it is compared too.
    pub is_doubted: bool,
    /// A column may not have kept what it was sent, so that is compared.
    pub is_unsure: bool,
}

/// What a write needs from the steps before it. Each includes those above it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Needs {
    /// They have found the rows that they expected.
    Success,
    /// They have their locks.
    Locks,
    /// Their rows are there for the database to see.
    Rows,
    /// The database may answer it with work of its own, so it shares no statement with any other step.
    Isolation,
}

#[derive(Clone)]
pub(crate) struct Root {
    /// An index into the subjects.
    pub subject: usize,
    /// The cells of its id.
    pub key: Row,
    pub version: Option<Version>,
    /// Its version is missing or proves nothing, so it is read again and compared.
    pub compare: bool,
}

/// Writes of one kind to one table that can share a statement.
pub(crate) struct Batch<'s> {
    pub table: &'s Table,
    pub action: Action,
    pub writes: Vec<Write<'s>>,
    pub needs: Needs,
    /// Whether finding fewer rows than it has writes means that someone else has written.
    pub is_counted: bool,
}

impl Batch<'_> {
    /// Whether it generates keys, or refers to some that the save generates.
    pub fn has_placeholders(&self) -> bool {
        let rows = self.writes.iter().flat_map(|write| write.before.iter().chain(&write.after));
        rows.flatten().any(|cell| cell.ticket().is_some())
    }
}

/// Adds a save's rows to one of Holdfast's own tables.
pub(crate) trait OwnRows: Send + Sync {
    /// It is asked once the keys are `assigned`, or with none for a preview.
    fn write(&self, subjects: &[Subject], assigned: Option<&Arc<Assigned>>) -> Result<OwnWrite>;

    /// The same while the keys are still placeholders, for the database to put them in. `None` if it needs them.
    fn write_ahead(&self, _subjects: &[Subject]) -> Result<Option<OwnWrite<Ahead>>> {
        Ok(None)
    }
}

pub(crate) struct OwnWrite<V = OwnValue> {
    pub table: &'static str,
    /// An update finds its row by the first column.
    pub action: Action,
    pub columns: &'static [&'static str],
    pub rows: Vec<Vec<V>>,
}

pub(crate) enum OwnValue {
    Bound(Value),
    /// The database's time, on which processes on many machines agree.
    Now,
    /// On SQLite, a `seq` above all that this table has, and by the clock above any that it had.
    #[cfg_attr(not(feature = "history"), expect(dead_code))]
    Above(&'static str),
}

impl<T: Into<Value>> From<T> for OwnValue {
    fn from(value: T) -> Self {
        Self::Bound(value.into())
    }
}

/// A value that may wait for keys. In a text, each stands as its [mark](crate::value::mark).
#[cfg_attr(not(feature = "history"), expect(dead_code))]
pub(crate) enum Ahead {
    Ready(OwnValue),
    Text(String),
    /// Its UUIDs lose their hyphens, and then it is cut to so many characters.
    Short(String, usize),
    /// A string that holds nothing but an integer key becomes a number, unless it names a member.
    Json(String),
    /// The number and the [`digest`](crate::sql::digest) of each line, added up with wrapping.
    Sum(i64, String),
}

impl From<OwnValue> for Ahead {
    fn from(value: OwnValue) -> Self {
        Self::Ready(value)
    }
}

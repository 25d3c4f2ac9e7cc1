//! What a backend can be asked about the history that it keeps.

mod recorder;

use std::sync::Arc;

use chrono::{DateTime, Utc};
use holdfast_domain::Version;
use holdfast_domain::reflect::{AnyId, EntityInfo, Node};
pub(crate) use recorder::attach;
pub use recorder::{Author, Recorder, Treatment};

use super::Revision;
use crate::{Error, Fault, Result};

/// The order of an aggregate's entries, across all its lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position(pub i64);

impl Position {
    pub const START: Self = Self(0);
    pub const END: Self = Self(i64::MAX);
}

#[derive(Clone, Copy)]
pub enum Errand<'a> {
    Find(&'a dyn AnyId, Seek),
    /// The notes are neighbours, oldest first.
    Recall(&'a dyn AnyId, &'a [(&'a Note, Side)]),
    Erase(&'a dyn AnyId, Lives),
    /// Of each aggregate, it takes the entries that come before the first one after this time. The last of them
    /// stays as [`Deed::Kept`], unless it is a deletion.
    Purge(DateTime<Utc>),
}

#[derive(Clone, Copy)]
pub enum Seek {
    /// So many, from this position back.
    Back(Position, usize),
    /// The one that follows this position.
    After(Position),
    /// The newest that has this version, if it is of the last life. Otherwise it may be any.
    Version(Version),
    /// The one with the latest time up to this, or else the first, and the one that follows it.
    Time(DateTime<Utc>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Before,
    After,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lives {
    Last,
    All,
}

#[derive(Default)]
pub struct Reply {
    pub notes: Vec<Note>,
    /// One for each that was to be recalled. `None` where there is no record of it.
    pub states: Vec<Result<Option<State>>>,
    /// How many entries are gone.
    pub count: u64,
}

/// An entry without its states.
#[derive(Clone)]
pub struct Note {
    pub position: Position,
    pub deed: Deed,
    /// Any entry before it is of an aggregate that had the id earlier.
    pub begins_life: bool,
    /// No later entry begins a life.
    pub is_of_last_life: bool,
    /// The version that the save started from.
    pub previous: Option<Version>,
    pub version: Version,
    pub time: DateTime<Utc>,
    pub author: Author,
    /// At most how many entries before it are needed to read it.
    pub depth: usize,
}

impl Note {
    pub fn version_on(&self, side: Side) -> Option<Version> {
        if side == Side::After { Some(self.version) } else { self.previous }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Deed {
    Added,
    /// Also a soft removal.
    Changed,
    Deleted,
    /// No save, but the state that a purged one left.
    Kept,
}

impl Deed {
    pub fn of(revision: &Revision) -> Self {
        match (&revision.before, &revision.after) {
            (None, _) => Self::Added,
            (_, Some(_)) => Self::Changed,
            (_, None) => Self::Deleted,
        }
    }
}

/// A whole aggregate, with its soft-deleted children.
#[derive(Clone)]
pub struct State {
    pub root: Arc<dyn Node>,
    /// What was not mapped yet when it was recorded.
    pub blanks: Vec<Blank>,
}

/// A field that holds a stand-in, in each entity of its type.
#[derive(Clone)]
pub struct Blank {
    pub entity: &'static EntityInfo,
    pub field: usize,
    /// The path from the entity, if only this part of the field does.
    pub part: Option<String>,
}

impl Blank {
    pub fn is_in(&self, entity: &EntityInfo, field: usize) -> bool {
        self.field == field && (self.entity.type_id)() == (entity.type_id)()
    }

    pub fn name(&self) -> String {
        format!("{}.{}", self.entity.name, self.part.as_deref().unwrap_or(self.entity.fields[self.field]))
    }
}

impl PartialEq for Blank {
    fn eq(&self, other: &Self) -> bool {
        self.is_in(other.entity, other.field) && self.part == other.part
    }
}

pub fn not_kept(root: &EntityInfo) -> Error {
    let message = format!("the store keeps no history of {}; turn it on with `Rules::history`", root.name);
    Error::Configuration(Fault::new(message))
}

//! What a history is asked with, and what it answers.

use std::fmt;

use chrono::{DateTime, Utc};
use holdfast_domain::{Snapshot, Version};

use crate::backend::history::{Note, Position};
use crate::{Cursor, Difference, EventHeaders};

/// A point in an aggregate's past. A [`Version`], a time and a reference to an [`Entry`] convert into one.
///
/// A version is one of the aggregate that has the id now, or had it last. A time or an entry also reaches those that
/// had it earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AsOf(pub(super) Point);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Point {
    Version(Version),
    Time(DateTime<Utc>),
    Entry(Position),
}

impl From<Version> for AsOf {
    fn from(version: Version) -> Self {
        Self(Point::Version(version))
    }
}

impl From<DateTime<Utc>> for AsOf {
    fn from(time: DateTime<Utc>) -> Self {
        Self(Point::Time(time))
    }
}

impl From<&Entry> for AsOf {
    fn from(entry: &Entry) -> Self {
        Self(Point::Entry(entry.note.position))
    }
}

/// What is known of an aggregate at one point in its past.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Past<A> {
    /// It was exactly this.
    Known(Snapshot<A>),
    /// It was this, but the listed fields hold stand-ins: they are kept out of the history, or were added later. Each
    /// is named with its entity, as in `Line.discount`.
    Partly(Snapshot<A>, Vec<String>),
    /// It had been removed. A store that [includes deleted aggregates](crate::Store::including_deleted) gives a
    /// soft-deleted one instead.
    Removed,
    /// That is before the first addition on record.
    NotYetAdded,
    /// There is no record of it: history was off, outside SQL made that state, or it was purged or erased.
    Unknown,
}

impl<A> Past<A> {
    /// The state, if it is wholly or partly known.
    pub fn snapshot(&self) -> Option<&Snapshot<A>> {
        match self {
            Self::Known(snapshot) | Self::Partly(snapshot, _) => Some(snapshot),
            Self::Removed | Self::NotYetAdded | Self::Unknown => None,
        }
    }
}

/// What a save did to an aggregate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EntryKind {
    /// It added it, and so began a life of its id.
    Added,
    /// It changed it, or only took its events.
    Changed,
    /// It removed it softly.
    SoftDeleted,
    /// It took back a soft removal.
    Restored,
    /// It removed it for good.
    Removed,
}

/// One save of one aggregate. Its `Debug` form shows no values.
#[derive(Clone)]
pub struct Entry {
    pub(super) note: Note,
    pub(super) kind: EntryKind,
    pub(super) follows_gap: bool,
    pub(super) differences: Option<Vec<Difference>>,
}

impl Entry {
    /// The version that the save left. A removal has the one after the last.
    pub fn version(&self) -> Version {
        self.note.version
    }

    /// The time of the save, as its rules and stamps had it.
    pub fn time(&self) -> DateTime<Utc> {
        self.note.time
    }

    /// The [`ActingUser`](crate::ActingUser) that was attached, as it displays.
    pub fn user(&self) -> Option<&str> {
        self.note.author.user.as_deref()
    }

    /// The headers that were attached.
    pub fn headers(&self) -> &EventHeaders {
        &self.note.author.headers
    }

    /// What the save did.
    pub fn kind(&self) -> EntryKind {
        self.kind
    }

    /// Whether it is of the aggregate that has the id now, or had it last.
    pub fn is_of_last_life(&self) -> bool {
        self.note.is_of_last_life
    }

    /// Whether the save started from a version that has no entry.
    pub fn follows_gap(&self) -> bool {
        self.follows_gap
    }

    /// Each field that the save and its rules changed, without those that hold stand-ins. `None` if the states around
    /// it can no longer be read.
    pub fn differences(&self) -> Option<&[Difference]> {
        self.differences.as_deref()
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Entry");
        fields.field("version", &self.version()).field("kind", &self.kind).finish_non_exhaustive()
    }
}

/// Some entries, and where to go on.
#[derive(Clone, Debug)]
pub struct Entries {
    pub(super) items: Vec<Entry>,
    pub(super) next: Option<Cursor>,
}

impl Entries {
    /// Newest first.
    pub fn items(&self) -> &[Entry] {
        &self.items
    }

    /// The same, to keep.
    pub fn into_items(self) -> Vec<Entry> {
        self.items
    }

    /// The cursor of the older ones, or `None` if there are none.
    pub fn next(&self) -> Option<&Cursor> {
        self.next.as_ref()
    }
}

//! An aggregate as a backend has it, with what its next save needs to know.

use std::any::Any;
use std::sync::Arc;

use holdfast_domain::Version;
use holdfast_domain::reflect::{Equality, Node};

/// An aggregate as it is stored.
#[derive(Clone)]
pub struct Stored {
    pub root: Arc<dyn Node>,
    pub seal: Seal,
}

impl Stored {
    /// Whether no save lies between this and a later load.
    pub(crate) fn is_as(&self, now: &Self) -> bool {
        match self.seal.version {
            Some(_) => now.seal.version == self.seal.version,
            None => !self.seal.equality.differs(&*self.root, &*now.root),
        }
    }
}

/// How a backend later tells whether an aggregate is still as it was read.
#[derive(Clone, Debug, Default)]
pub struct Seal {
    pub version: Option<Version>,
    pub certainty: Certainty,
    pub spelling: Spelling,
    /// What counts as a change to it.
    pub equality: Equality,
    /// What its rows hold that the domain does not see, and that the next write needs.
    pub unseen: Option<Arc<dyn Any + Send + Sync>>,
    /// Where row security can hide its rows from a write: what to give [`Backend::with`](super::Backend::with) to see it as it was seen.
    pub reader: Option<Arc<dyn Any + Send + Sync>>,
    /// `None` if it has no history, or the backend did not come across that.
    pub tip: Option<Arc<Tip>>,
    /// That of the cache when it was read, if a save of it may go there.
    pub era: Option<Era>,
}

/// A time in which a cache knew of no change to its tables or its server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Era(pub u64);

/// The last entry of an aggregate's history, as far as the next one builds on it.
#[derive(Clone, Copy, Debug)]
pub struct Tip {
    pub is_deletion: bool,
    pub version: Version,
    /// Of the state that it left.
    pub checksum: i64,
    /// How many entries it is from the last that holds a whole state.
    pub depth: i64,
    /// How many bytes may follow before another has to.
    pub room: i64,
    /// The checksum of the mapping under which this process wrote it, if it did.
    pub written_under: Option<u64>,
}

impl Tip {
    pub fn is_same_entry(&self, other: &Self) -> bool {
        let entry = |it: &Self| (it.is_deletion, it.version, it.checksum, it.depth, it.room);
        entry(self) == entry(other)
    }
}

/// Whether the keys of an aggregate's rows are known to be stored as new ones would be, so that a write
/// need not look for them in other forms.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Spelling {
    #[default]
    Unknown,
    Usual,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Certainty {
    #[default]
    Committed,
    /// Written or read inside a caller's transaction. If that rolls back, another writer can give
    /// the same version to other content, so the version alone proves nothing.
    Provisional,
}

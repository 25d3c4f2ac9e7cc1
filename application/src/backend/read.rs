//! What a backend can be asked to read.

use std::sync::Arc;

use holdfast_domain::Version;
use holdfast_domain::reflect::{AnyId, EntityInfo, Expr, SortKey};

use super::{Backend, Stored};
use crate::Result;

/// The aggregates of an answer are whole, and all from one consistent state.
#[derive(Clone, Copy)]
pub enum Read<'a> {
    /// In no particular order. No id appears twice.
    Ids(&'a Filter, &'a [&'a dyn AnyId]),
    /// A total of 1 if any aggregate passes the filter, or the one with this id does.
    Exists(&'a Filter, Option<&'a dyn AnyId>),
    Count(&'a Filter),
    Search(&'a Search),
    /// The aggregate as it is once its root is locked. A backend with one lock for all may answer
    /// [`Error::Contention`](crate::Error::Contention) where it would have to wait.
    Lock(&'a Filter, &'a dyn AnyId, Wait),
    /// The first matches that no one else has locked, which it locks.
    Unlocked(&'a Search),
}

impl<'a> Read<'a> {
    pub fn filter(self) -> &'a Filter {
        match self {
            Self::Ids(filter, _) | Self::Exists(filter, _) | Self::Count(filter) | Self::Lock(filter, ..) => {
                filter
            }
            Self::Search(search) | Self::Unlocked(search) => &search.filter,
        }
    }
}

/// What to do about a root that someone else has locked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wait {
    ForLock,
    Skip,
}

/// A version of an aggregate that the caller has seen.
#[derive(Clone)]
pub struct Seen {
    pub root: &'static EntityInfo,
    pub id: Arc<dyn AnyId>,
    pub version: Version,
}

/// Which aggregates of one type a read may return, with scopes and soft deletion already in it.
pub struct Filter {
    pub root: &'static EntityInfo,
    pub condition: Expr,
    /// The types that the condition refers to, and then the root.
    pub targets: Vec<&'static EntityInfo>,
}

pub struct Search {
    pub filter: Filter,
    /// The id breaks ties, in the direction of the last key.
    pub sort: Vec<SortKey>,
    pub start: Start,
    pub size: usize,
    /// Whether to find out if more aggregates follow.
    pub look_ahead: bool,
}

pub enum Start {
    First,
    /// Also asks for the total.
    Counted {
        offset: u64,
    },
    /// An earlier [`Found::next`], which has been through a stranger's hands.
    After(Vec<u8>),
}

#[derive(Default)]
pub struct Found {
    pub aggregates: Vec<Stored>,
    pub total: u64,
    /// The position of the last aggregate, if more follow it.
    pub next: Option<Vec<u8>>,
}

impl Found {
    pub fn these(aggregates: Vec<Stored>) -> Self {
        Self { aggregates, ..Self::default() }
    }

    pub fn counted(total: u64) -> Self {
        Self { total, ..Self::default() }
    }
}

impl dyn Backend {
    pub(crate) async fn load(&self, filter: &Filter, ids: &[&dyn AnyId]) -> Result<Vec<Stored>> {
        Ok(self.read(Read::Ids(filter, ids)).await?.aggregates)
    }
}

//! The port that a storage adapter implements. It is for Holdfast's own crates, and is not part of
//! the public API.

use std::sync::Arc;

use async_trait::async_trait;
use holdfast_domain::reflect::{AnyId, EntityInfo, Expr, Node, SortKey};
use holdfast_domain::{AggregateRef, Version};

use crate::{Result, SaveReport};

#[async_trait]
pub trait Backend: Send + Sync + 'static {
    /// Fails if the backend cannot store this type.
    fn supports(&self, root: &'static EntityInfo) -> Result<()>;

    /// Whole aggregates, all from one consistent state, in no particular order. No id appears twice.
    async fn load(&self, filter: &Filter, ids: &[&dyn AnyId]) -> Result<Vec<Stored>>;

    /// Whether any aggregate passes the filter, or the one with this id does.
    async fn exists(&self, filter: &Filter, id: Option<&dyn AnyId>) -> Result<bool>;

    async fn count(&self, filter: &Filter) -> Result<u64>;

    /// Whole aggregates, all from one consistent state, in order.
    async fn search(&self, search: &Search) -> Result<Found>;

    /// Writes all of the changes or none, and leaves in each what the next load would return.
    async fn write(&self, changes: &mut [Change]) -> Result<SaveReport>;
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

pub struct Found {
    pub aggregates: Vec<Stored>,
    pub total: u64,
    /// The position of the last aggregate, if more follow it.
    pub next: Option<Vec<u8>>,
}

/// An aggregate as it is stored.
#[derive(Clone)]
pub struct Stored {
    pub root: Arc<dyn Node>,
    pub stamp: Stamp,
}

/// How a backend later tells whether an aggregate is still as it was read.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stamp {
    pub version: Option<Version>,
    pub certainty: Certainty,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Certainty {
    #[default]
    Committed,
    /// Written or read inside a caller's transaction. If that rolls back, another writer can give
    /// the same version to other content, so the version alone proves nothing.
    Provisional,
}

/// One aggregate's part of a save.
pub struct Change {
    pub info: &'static EntityInfo,
    /// Under the id that it had when the save began.
    pub aggregate: AggregateRef,
    /// `None` for an aggregate that is added.
    pub before: Option<Stored>,
    /// `None` for an aggregate that is removed.
    pub after: Option<Box<dyn Node>>,
    /// The backend sets this for `after`.
    pub stamp: Stamp,
}

/// What a backend did, for [`SaveReport`].
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub inserted: usize,
    pub updated: usize,
    pub deleted: usize,
    pub statements: usize,
    /// From each placeholder id to the id that the database assigned.
    pub assigned: foldhash::HashMap<Arc<dyn AnyId>, Arc<dyn AnyId>>,
}

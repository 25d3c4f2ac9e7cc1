//! The port that a storage adapter implements. It is for Holdfast's own crates, and is not part of
//! the public API.

use std::sync::Arc;

use async_trait::async_trait;
use holdfast_domain::reflect::{AnyId, EntityInfo, Node};
use holdfast_domain::{AggregateRef, Version};

pub use crate::pipeline::Rules;
use crate::{Result, SaveReport};

#[async_trait]
pub trait Backend: Send + Sync + 'static {
    /// Fails if the backend cannot store this type.
    fn supports(&self, root: &'static EntityInfo) -> Result<()>;

    /// Whole aggregates, all from one consistent state, in no particular order.
    async fn load(&self, root: &'static EntityInfo, selection: Selection<'_>) -> Result<Vec<Stored>>;

    async fn exists(&self, root: &'static EntityInfo, id: &dyn AnyId) -> Result<bool>;

    /// Writes all of the changes or none, and leaves in each what the next load would return.
    async fn write(&self, changes: &mut [Change]) -> Result<SaveReport>;
}

#[derive(Clone, Copy)]
pub enum Selection<'a> {
    All,
    /// No id appears twice.
    Ids(&'a [&'a dyn AnyId]),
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

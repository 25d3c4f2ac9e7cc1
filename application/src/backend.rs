//! The port that a storage adapter implements. It is for Holdfast's own crates, and is not part of
//! the public API.

#[cfg(feature = "history")]
pub mod history;
mod queues;
mod read;
mod stored;

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use chrono::{DateTime, Utc};
use futures_util::future::BoxFuture;
use holdfast_domain::reflect::{AnyId, Assigned, EntityInfo, Moves, Node, Pending, SaveScope, Value};
use holdfast_domain::{AggregateRef, Version};
pub use queues::{Place, Queues};
pub use read::{Filter, Found, Read, Search, Seen, Start, Wait};
pub use stored::{Certainty, Era, Seal, Spelling, Stored, Tip};

use crate::event::Envelope;
use crate::telemetry::Server;
use crate::{Error, IdempotencyKey, Result};

#[async_trait]
pub trait Backend: Send + Sync + 'static {
    /// Fails if the backend cannot store this type.
    fn supports(&self, root: &'static EntityInfo) -> Result<()>;

    fn storage(&self) -> &dyn Storage;

    /// The same backend with a value of [`Store::with`](crate::Store::with), if that concerns it.
    fn with(&self, _value: &dyn Any) -> Option<Arc<dyn Backend>> {
        None
    }

    /// Only a transaction is asked to lock.
    async fn read(&self, read: Read<'_>) -> Result<Found>;

    /// The same from a replica that has all of `seen`, if there is one.
    async fn read_replica(&self, read: Read<'_>, _seen: &[Seen]) -> Result<Found> {
        self.read(read).await
    }

    /// Makes sure that what it knows of this type's tables is current.
    async fn look_again(&self, _root: &'static EntityInfo) -> Result<()> {
        Ok(())
    }

    /// `None` if it keeps every value of this type as it is given, or refuses it.
    async fn keeping(&self, root: &'static EntityInfo) -> Result<Option<Arc<dyn Keeping>>>;

    /// Gives joined fields the values of the rows that their entities refer to by now. All are of one type.
    async fn follow_joins(&self, _aggregates: &mut [Joining]) -> Result<()> {
        Ok(())
    }

    /// Writes all of the revisions or none, and leaves in each what the next load would return.
    async fn write(&self, writing: &mut Writing) -> Result<Tally>;

    /// `None` if it takes an idempotency key only in a [`transaction`](Self::transaction).
    fn keyed_writer(&self) -> Option<&dyn KeyedWriter> {
        None
    }

    /// The text of the statements that would write this.
    async fn preview(&self, _writing: &mut Writing) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// What the committed save with this key left.
    async fn receipt(&self, key: &IdempotencyKey) -> Result<Option<Receipt>>;

    /// Reads or trims the history of a type. A backend that keeps one adds to it in each write.
    #[cfg(feature = "history")]
    async fn history(&self, root: &'static EntityInfo, _: history::Errand<'_>) -> Result<history::Reply> {
        Err(history::not_kept(root))
    }

    /// For one save that has store-level rules, a key or locked aggregates. In a transaction, a part of that.
    fn transaction(self: Arc<Self>) -> Arc<dyn Transaction>;

    /// Whether that could have come from its [`transaction`](Self::transaction).
    fn is_source_of(&self, _transaction: &dyn Transaction) -> bool {
        false
    }

    /// The backend underneath, if this one runs in a transaction of the caller's.
    fn outside_transaction(&self) -> Option<Arc<dyn Backend>> {
        None
    }

    /// Runs `work` once what was written so far is committed.
    async fn after_commit(&self, work: BoxFuture<'static, ()>) {
        work.await;
    }
}

/// A backend whose reads and write share a transaction. It begins when it is first needed, and rolls
/// back if it is dropped.
#[async_trait]
pub trait Transaction: Backend + Any {
    /// Makes sure that the write is not committed before [`commit`](Self::commit).
    async fn begin(&self) -> Result<()>;

    /// Begins, and takes the key, after waiting for any other transaction that has it. The write adds what
    /// it wrote. It fails with [`Error::UniqueViolation`] if a committed save has the key.
    async fn claim(&self, claim: Claim<'_>) -> Result<()>;

    /// The slots are sorted.
    async fn lock(&self, slots: &[LockSlot]) -> Result<()>;

    async fn commit(&self) -> Result<()>;

    async fn rollback(&self);

    /// The error to report, which is `error` unless the database caused it and knows better.
    fn explain(&self, error: Error) -> Error {
        error
    }
}

#[async_trait]
pub trait KeyedWriter: Sync {
    /// As [`Backend::write`], and it first takes the key, after waiting for any other save that has it. It fails if a
    /// committed one does.
    async fn write_once(&self, writing: &mut Writing, claim: Claim<'_>) -> Result<Outcome>;
}

/// What a backend knows of how an aggregate type is stored.
pub trait Storage: Send + Sync {
    fn server(&self) -> Server {
        Server::MEMORY
    }

    /// How often it has found tables to be other than it knew them.
    fn revision(&self) -> u64 {
        0
    }

    /// Whether no two stored entities of this one's type have one id, whatever their parents.
    fn has_unique_id(&self, root: &'static EntityInfo, entity: &dyn Node) -> bool;

    /// The names of the fields, of any of its entities, that only the database fills.
    fn read_only_fields(&self, _root: &'static EntityInfo) -> Vec<&'static str> {
        Vec::new()
    }

    /// Whether this field of one of its entities is such a one.
    fn is_read_only(&self, _root: &'static EntityInfo, _entity: &EntityInfo, _field: usize) -> bool {
        false
    }

    /// Whether the database may hide some of its rows from a reader.
    fn has_row_security(&self, _root: &'static EntityInfo) -> bool {
        false
    }

    /// The types of all its entities, if any of them has a joined field.
    fn entities_if_joined(&self, _root: &'static EntityInfo) -> Vec<&'static EntityInfo> {
        Vec::new()
    }
}

/// An aggregate whose joined fields may be out of date.
pub struct Joining {
    pub root: Box<dyn Node>,
    /// An earlier state, in which they were right.
    pub known: Option<Arc<dyn Node>>,
}

/// Judges an aggregate again once the database has put values of its own into it, and before the commit. It is
/// given the stored state, the one that was sent, and the one that was read back.
pub type Review = dyn Fn(Option<&dyn Node>, &dyn Node, &dyn Node) -> Result<()> + Send + Sync;

/// Where a backend keeps less of a value than it is given, and is allowed to. A place is a number that the
/// backend gives to the entities of one table. The root's is 0.
pub trait Keeping: Send + Sync {
    /// Whether that can happen to this field, or to the entities in it.
    fn concerns(&self, place: usize, field: usize) -> bool;

    /// The place of the entities in this field.
    fn below(&self, place: usize, field: usize) -> usize;

    /// What it would keep of the field's value, if that is something else.
    fn kept(&self, place: usize, entity: &dyn Node, field: usize) -> Option<Box<dyn Value>>;

    /// The latest time that the field can keep, up to the one that the save has stamped it with.
    fn stamp(
        &self,
        _place: usize,
        _entity: &dyn Node,
        _field: usize,
        _now: DateTime<Utc>,
    ) -> Option<Box<dyn Value>> {
        None
    }
}

#[derive(Clone, Copy)]
pub struct Claim<'a> {
    pub key: &'a IdempotencyKey,
    /// Random. It tells this run of a save from any other with the same key.
    pub attempt: i64,
}

#[derive(Clone)]
pub struct Receipt {
    pub fingerprint: String,
    pub attempt: i64,
    pub written: Vec<WrittenId>,
}

/// The `Id` of an aggregate.
pub type WrittenId = Arc<dyn Any + Send + Sync>;

/// The most levels that an aggregate can be allowed.
pub const DEEPEST: usize = 250;

/// What bounds a load.
#[derive(Clone, Copy, Debug)]
pub struct LoadLimits {
    pub rows: usize,
    pub depth: usize,
}

/// One of a fixed number of locks, so that a save cannot exhaust a server's lock table. Processes of
/// different releases must agree on a name's slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LockSlot(u16);

impl LockSlot {
    pub(crate) fn of(name: &str) -> Self {
        Self((crc32fast::hash(name.as_bytes()) % 1024) as u16)
    }

    pub fn number(self) -> u16 {
        self.0
    }
}

/// Everything that one save writes.
pub struct Writing {
    pub revisions: Vec<Revision>,
    /// Each with the index of its revision, in the order they were recorded.
    pub events: Vec<(usize, Pending)>,
    pub scope: SaveScope,
    pub moves: Arc<Moves>,
    pub review: Box<Review>,
}

impl Writing {
    /// The type and id of each aggregate whose rows it writes. A generated key is there once it is written.
    pub(crate) fn roots(&self) -> impl Iterator<Item = (&'static EntityInfo, Arc<dyn AnyId>)> {
        let revisions = self.revisions.iter().filter(|revision| revision.effect == Effect::Rows);
        revisions.filter_map(|revision| Some((revision.info, revision.id()?.shared())))
    }

    pub(crate) fn written(&self) -> Vec<WrittenId> {
        self.roots().map(|(_, id)| id as _).collect()
    }

    /// The events as they are once the revisions are written.
    pub(crate) fn envelopes(&self, assigned: &Arc<Assigned>) -> Vec<Envelope> {
        let envelope = |(revision, pending): &(usize, Pending)| {
            let revision = &self.revisions[*revision];
            Envelope {
                pending: pending.clone(),
                aggregate: revision
                    .after
                    .as_deref()
                    .map_or_else(|| revision.aggregate.clone(), <dyn Node>::reference),
                version: revision.seal.version,
                occurred_at: self.scope.now(),
                assigned: Some(Arc::clone(assigned)),
            }
        };
        self.events.iter().map(envelope).collect()
    }
}

/// One aggregate's part of a save.
pub struct Revision {
    pub info: &'static EntityInfo,
    /// Under the id that it had when the save began.
    pub aggregate: AggregateRef,
    /// `None` for an aggregate that is added.
    pub before: Option<Stored>,
    /// `None` for an aggregate that is removed.
    pub after: Option<Box<dyn Node>>,
    pub effect: Effect,
    /// The backend sets this, also for a removal.
    pub seal: Seal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// Its version moves, also if it only has events, so that they cannot be saved twice.
    Rows,
    /// A rule relied on it, so it is checked and locked, but stays as it is.
    Check,
}

impl Revision {
    /// With its generated key, once that has been written.
    pub fn id(&self) -> Option<&dyn AnyId> {
        Some(self.after.as_deref().or(self.before.as_ref().map(|before| &*before.root))?.any_id())
    }

    /// The version that the save leaves it with.
    pub fn next_version(&self) -> Version {
        let previous = self.before.as_ref().and_then(|before| before.seal.version).map_or(0, Version::get);
        Version::new(previous.saturating_add(u64::from(self.effect == Effect::Rows)))
    }
}

/// What a backend did, for [`SaveReport`](crate::SaveReport).
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub inserted: usize,
    pub updated: usize,
    pub deleted: usize,
    pub statements: usize,
    pub assigned: Arc<Assigned>,
}

/// A write that has not failed.
#[derive(Default)]
pub struct Outcome {
    pub tally: Tally,
    /// The answer to its commit was lost.
    pub doubt: Option<Error>,
}

impl Outcome {
    pub fn certain(self) -> Result<Tally> {
        self.doubt.map_or(Ok(self.tally), Err)
    }
}

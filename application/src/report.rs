use std::sync::{Arc, OnceLock};

use holdfast_domain::reflect::Assigned;
use holdfast_domain::{Aggregate, Id, Identified};

use crate::backend::{Receipt, Tally, WrittenId};
use crate::event::stored_id;
use crate::{Error, Fault, IdempotencyKey, Result, RuleFailure};

/// What a save wrote. Moving a root's version counts as an updated row.
///
/// ```
/// # use holdfast::{prelude::*, testing::MemoryStore};
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// #[holdfast(key = Generated<i64>)]
/// struct Ticket { id: Id<Ticket> }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// let mut work = MemoryStore::new().unit_of_work();
/// let placeholder = work.add(Ticket { id: Id::new() })?.id();
/// let report = work.save_changes().await?;
/// assert_eq!((report.inserted(), report.stored_id(placeholder).key().get()), (1, Some(&1)));
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, Default)]
pub struct SaveReport(Arc<Report>);

#[derive(Debug, Default)]
struct Report {
    tally: Tally,
    written: Vec<WrittenId>,
    is_repeat: bool,
    failed_handlers: OnceLock<Vec<RuleFailure>>,
}

impl SaveReport {
    pub(crate) fn new(tally: Tally, written: Vec<WrittenId>) -> Self {
        Self(Arc::new(Report { tally, written, ..Report::default() }))
    }

    /// The report of the earlier save that left `receipt`.
    pub(crate) fn repeat(key: &IdempotencyKey, receipt: Receipt) -> Result<Self> {
        let (_, fingerprint) = key.digests();
        if receipt.fingerprint != fingerprint {
            let message =
                "the idempotency key was used for another request; give each request a key of its own";
            return Err(Error::KeyReused(Fault::new(message)));
        }
        Ok(Self(Arc::new(Report { written: receipt.written, is_repeat: true, ..Report::default() })))
    }

    /// The aggregates of one type that were added, changed or removed: the caller's, and then those of
    /// rules. For a repeat, those of the first save.
    pub fn written<A: Aggregate>(&self) -> Vec<Id<A>> {
        self.0.written.iter().filter_map(|id| id.downcast_ref().cloned()).collect()
    }

    /// Whether an earlier save had the same idempotency key, so that this one wrote nothing.
    pub fn is_repeat(&self) -> bool {
        self.0.is_repeat
    }

    /// Rows inserted.
    pub fn inserted(&self) -> usize {
        self.0.tally.inserted
    }

    /// Rows updated.
    pub fn updated(&self) -> usize {
        self.0.tally.updated
    }

    /// Rows deleted.
    pub fn deleted(&self) -> usize {
        self.0.tally.deleted
    }

    /// Rows of aggregates that were inserted, updated or deleted.
    pub fn rows_written(&self) -> usize {
        self.inserted() + self.updated() + self.deleted()
    }

    /// Statements that the write took, without those of rules and those that begin and end the
    /// transaction.
    pub fn statements(&self) -> usize {
        self.0.tally.statements
    }

    /// The id under which an entity is stored. For a placeholder that this save replaced, that is
    /// the id the database assigned. Any other id comes back as it is.
    pub fn stored_id<T: Identified>(&self, id: Id<T>) -> Id<T> {
        stored_id(Some(self.assigned()), id)
    }

    /// The [after-commit handlers](crate::Rules::after_commit) that failed, once they have all run.
    /// Each is also logged as an error.
    pub fn failed_handlers(&self) -> &[RuleFailure] {
        self.0.failed_handlers.get().map_or(&[], Vec::as_slice)
    }

    pub(crate) fn set_failed_handlers(&self, failures: Vec<RuleFailure>) {
        self.0.failed_handlers.get_or_init(|| failures);
    }

    pub(crate) fn assigned(&self) -> &Arc<Assigned> {
        &self.0.tally.assigned
    }
}

use holdfast_domain::reflect::AnyId;
use holdfast_domain::{Id, Identified};

use crate::backend::Tally;

/// What a save wrote. Moving a root's version counts as an updated row.
#[derive(Clone, Debug, Default)]
pub struct SaveReport(Tally);

impl SaveReport {
    /// Rows inserted.
    pub fn inserted(&self) -> usize {
        self.0.inserted
    }

    /// Rows updated.
    pub fn updated(&self) -> usize {
        self.0.updated
    }

    /// Rows deleted.
    pub fn deleted(&self) -> usize {
        self.0.deleted
    }

    /// Rows inserted, updated or deleted.
    pub fn rows_written(&self) -> usize {
        self.inserted() + self.updated() + self.deleted()
    }

    /// Statements sent, without those that begin and end the transaction.
    pub fn statements(&self) -> usize {
        self.0.statements
    }

    /// The id under which an entity is stored. For a placeholder that this save replaced, that is
    /// the id the database assigned. Any other id comes back as it is.
    pub fn stored_id<T: Identified>(&self, id: Id<T>) -> Id<T> {
        self.0.assigned.get(&id as &dyn AnyId).and_then(|assigned| assigned.downcast().cloned()).unwrap_or(id)
    }
}

#[doc(hidden)]
impl From<Tally> for SaveReport {
    fn from(tally: Tally) -> Self {
        Self(tally)
    }
}

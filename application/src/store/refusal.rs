//! A second look at a write that was refused. The save has been rolled back.

use holdfast_domain::reflect::Expr;

use super::Store;
use super::race::Roots;
use crate::backend::Stored;
use crate::{Error, Fault, Result};

impl Store {
    /// Whether the refusal may rest on tables that have changed since the backend's `revision`.
    pub(crate) async fn is_outdated(&self, error: &Error, attempted: &Roots, revision: u64) -> bool {
        let rests_on_tables = matches!(
            error,
            Error::Invalid(_)
                | Error::UniqueViolation(_)
                | Error::ForeignKeyViolation(_)
                | Error::CheckViolation(_)
                | Error::Unorderable(_)
                | Error::Undecodable(_)
                | Error::Schema(_)
                | Error::Database(_)
        );
        if !rests_on_tables || attempted.is_empty() {
            return false;
        }
        let mut types = foldhash::HashSet::default();
        for (root, _) in attempted {
            if types.insert((root.type_id)()) && self.backend.look_again(root).await.is_err() {
                return false;
            }
        }
        self.backend.storage().revision() != revision
    }

    /// Row security hides a row from a write with no error, just as another writer would. But then nothing has
    /// changed. `guarded` are the stored states of the aggregates that have it.
    pub(crate) async fn judge_conflict(&self, error: Error, guarded: &[Stored]) -> Error {
        let Error::Conflict(conflict) = &error else { return error };
        let is_named = |copy: &&Stored| conflict.aggregates().contains(&copy.root.reference());
        let named = Vec::from_iter(guarded.iter().filter(is_named));
        if named.len() < conflict.aggregates().len() {
            return error;
        }
        for copy in named {
            if !self.is_unchanged(copy).await.unwrap_or(false) {
                return error;
            }
        }
        let message = format!("row security does not let this user write {}", conflict.aggregate());
        Error::PermissionDenied(Fault::new(message))
    }

    async fn is_unchanged(&self, Stored { root, seal }: &Stored) -> Result<bool> {
        let reader = seal.reader.as_deref().and_then(|reader| self.backend.with(reader));
        let filter =
            self.unscoped().including_deleted().narrowed(root.entity_info(), Expr::All(Vec::new()), 1)?;
        let now = reader.as_ref().unwrap_or(&self.backend).load(&filter, &[root.any_id()]).await?.pop();
        Ok(now.is_some_and(|now| {
            now.seal.version == seal.version && !seal.equality.differs(&**root, &*now.root)
        }))
    }
}

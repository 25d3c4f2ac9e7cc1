//! A transaction, and what has to happen when it ends.

use std::sync::Arc;

use sea_orm::{ConnectionTrait, DatabaseTransaction, DbErr};
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::request::Coverage;

pub(crate) struct Open {
    /// Empty once it has ended.
    pub transaction: Option<DatabaseTransaction>,
    /// Frees locks that belong to the connection and would outlive the transaction.
    pub unlock: Option<&'static str>,
    pub has_events: bool,
    pub(super) coverage: Coverage,
    /// Its place as this process's one writer.
    _writer: Option<OwnedMutexGuard<()>>,
}

/// Who began a transaction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Opener {
    Holdfast,
    /// Its isolation is unknown, it may have written, and it may be nested in another.
    User,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Commit,
    Rollback,
}

impl Ending {
    pub fn sql(self) -> &'static str {
        if self == Self::Commit { "COMMIT" } else { "ROLLBACK" }
    }
}

impl Open {
    pub(super) fn share(
        transaction: DatabaseTransaction,
        writer: Option<OwnedMutexGuard<()>>,
    ) -> Arc<Mutex<Self>> {
        Arc::new(Mutex::new(Self {
            transaction: Some(transaction),
            unlock: None,
            has_events: false,
            coverage: Coverage::default(),
            _writer: writer,
        }))
    }

    pub(super) fn end(&mut self, ending: Ending) -> Option<impl Future<Output = Result<(), DbErr>> + use<>> {
        let (transaction, unlock, writer) = (self.transaction.take()?, self.unlock, self._writer.take());
        Some(async move {
            let _writer = writer;
            let Some(unlock) = unlock else {
                return if ending == Ending::Commit {
                    transaction.commit().await
                } else {
                    transaction.rollback().await
                };
            };
            // sea-orm's own ending would give the connection back with the locks still held. The last
            // two steps fail only if the connection is gone, and its locks with it.
            let ended = transaction.execute_unprepared(ending.sql()).await;
            let _ = transaction.execute_unprepared(unlock).await;
            let _ = transaction.rollback().await;
            ended.map(drop)
        })
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        if self.unlock.is_some()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
            && let Some(rollback) = self.end(Ending::Rollback)
        {
            runtime.spawn(rollback);
        }
    }
}

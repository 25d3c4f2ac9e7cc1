//! A transaction, and what has to happen when it ends.

use std::sync::Arc;

use sea_orm::{ConnectionTrait, DatabaseTransaction, DbErr};
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::Lease;
use super::request::Coverage;

pub(crate) struct Open {
    /// Empty once it has ended.
    pub(super) holder: Option<Holder>,
    /// Frees locks that belong to the connection and would outlive the transaction.
    pub unlock: Option<&'static str>,
    pub has_events: bool,
    /// Nothing but the commit is to follow the save that is written next.
    pub ends_with_save: bool,
    pub(super) coverage: Coverage,
    /// Its place as this process's one writer.
    _writer: Option<OwnedMutexGuard<()>>,
}

/// What has a transaction's connection.
pub(super) enum Holder {
    SeaOrm(DatabaseTransaction),
    Lease(Lease),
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
    pub(super) fn share(holder: Holder, writer: Option<OwnedMutexGuard<()>>) -> Arc<Mutex<Self>> {
        Arc::new(Mutex::new(Self {
            holder: Some(holder),
            unlock: None,
            has_events: false,
            ends_with_save: false,
            coverage: Coverage::default(),
            _writer: writer,
        }))
    }

    /// Whether a query would now take the transaction's opening along.
    pub(super) fn is_about_to_begin(&self) -> bool {
        matches!(&self.holder, Some(Holder::Lease(lease)) if lease.is_about_to_begin())
    }

    /// Whether the save's last statement may take the commit along. The connection must have just answered in this
    /// transaction, so that one that broke while it rested gives an error which proves that nothing is saved.
    pub(super) fn is_about_to_end(&self) -> bool {
        let has_answered = |lease: &Lease| lease.is_inside() && lease.is_fresh();
        self.ends_with_save
            && self.unlock.is_none()
            && matches!(&self.holder, Some(Holder::Lease(lease)) if has_answered(lease))
    }

    /// A statement has taken the commit along, so its [`end`](Self::end) has nothing left to send.
    pub(super) fn note_commit(&mut self) {
        if let Some(Holder::Lease(lease)) = &mut self.holder {
            lease.note_end();
        }
    }

    pub(super) fn end(&mut self, ending: Ending) -> Option<impl Future<Output = Result<(), DbErr>> + use<>> {
        let (holder, unlock, writer) = (self.holder.take()?, self.unlock, self._writer.take());
        Some(async move {
            let _writer = writer;
            let transaction = match holder {
                Holder::SeaOrm(transaction) => transaction,
                Holder::Lease(lease) => return lease.end(ending, unlock).await,
            };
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
        if (self.unlock.is_some() || matches!(&self.holder, Some(Holder::Lease(lease)) if lease.is_inside()))
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
            && let Some(rollback) = self.end(Ending::Rollback)
        {
            runtime.spawn(rollback);
        }
    }
}

//! The transaction that keeps aggregates locked from their load to their save.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use foldhash::HashSet;
use holdfast_domain::reflect::AnyId;

use crate::backend::{Backend, Found, Read, Transaction};
use crate::identity_map::Entries;
use crate::{Error, Fault, Result, Store};

/// Empty before the first lock and after the save. Dropping it releases the locks.
#[derive(Default)]
pub(crate) struct Hold(Mutex<Held>);

#[derive(Default)]
struct Held {
    /// `None` also where the locks are those of the caller's own transaction.
    transaction: Option<Arc<dyn Transaction>>,
    ids: HashSet<Arc<dyn AnyId>>,
}

impl Hold {
    pub fn transaction(&self) -> Option<Arc<dyn Transaction>> {
        self.held().transaction.clone()
    }

    pub fn has(&self, id: &dyn AnyId) -> bool {
        self.held().ids.contains(id)
    }

    /// Adds what this read locks. An error, or a drop halfway, releases all that it held.
    pub async fn lock(&self, backend: &Arc<dyn Backend>, read: Read<'_>) -> Result<Found> {
        let mut held = self.take();
        let found = match backend.outside_transaction() {
            Some(_) => backend.read(read).await?,
            None => {
                held.transaction.get_or_insert_with(|| Arc::clone(backend).transaction()).read(read).await?
            }
        };
        held.ids.extend(found.aggregates.iter().map(|stored| stored.root.any_id().shared()));
        if !held.ids.is_empty() {
            *self.held() = held;
        } else if let Some(transaction) = held.transaction {
            transaction.rollback().await;
        }
        Ok(found)
    }

    /// The one whose transaction a save of these through `store` belongs in.
    pub fn of(store: &Store, entries: &Entries) -> Result<Option<Arc<Self>>> {
        let all =
            store.hold.clone().into_iter().chain(entries.values().filter_map(|entry| entry.tracked.hold()));
        let mut open = all.filter_map(|hold| Some((hold.transaction()?, hold)));
        let Some((transaction, first)) = open.next() else { return Ok(None) };
        let mistake = if open.any(|(_, other)| !Arc::ptr_eq(&first, &other)) {
            "these aggregates were locked apart, so they cannot be saved together; lock them in one unit of work"
        } else if !store.backend.is_source_of(&*transaction) {
            "a locked aggregate must be saved through the store that locked it, with the same `RequestSettings`"
        } else {
            return Ok(Some(first));
        };
        Err(Error::Usage(Fault::new(mistake)))
    }

    /// For the save, which ends it one way or the other.
    pub fn hand_over(&self) -> Option<Arc<dyn Transaction>> {
        self.take().transaction
    }

    fn take(&self) -> Held {
        std::mem::take(&mut *self.held())
    }

    fn held(&self) -> MutexGuard<'_, Held> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

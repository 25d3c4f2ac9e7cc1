//! What one of the in-memory store's writers has locked.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use foldhash::HashMap;
use holdfast_domain::reflect::AnyId;
use tokio::sync::OwnedMutexGuard;

use super::memory::{LOCK_TIMEOUT, Memory};
use crate::backend::{Place, Wait, Writing};
use crate::{Error, Fault, Result};

/// The roots are released before the turn, so that the next writer finds them free.
#[derive(Default)]
pub(super) struct Locks {
    roots: Mutex<HashMap<Arc<dyn AnyId>, Place>>,
    turn: OnceLock<OwnedMutexGuard<()>>,
}

impl Locks {
    pub async fn take_turn(&self, memory: &Memory) -> Result<()> {
        if self.turn.get().is_none() {
            let _ = self.turn.set(memory.turn().await?);
        }
        Ok(())
    }

    /// Says whether it has the lock now.
    pub async fn lock(&self, memory: &Memory, id: &dyn AnyId, wait: Wait) -> Result<bool> {
        if self.try_lock(memory, id) {
            return Ok(true);
        }
        if wait == Wait::ForLock {
            let place = memory.roots.enter(id, LOCK_TIMEOUT).await?;
            self.roots().insert(id.shared(), place);
        }
        Ok(wait == Wait::ForLock)
    }

    pub fn unlock(&self, id: &dyn AnyId) {
        self.roots().remove(id);
    }

    pub fn has(&self, id: &dyn AnyId) -> bool {
        self.roots().contains_key(id)
    }

    /// Takes the turn and the locks of the stored roots. It never waits for a root while it has the turn, which
    /// that root's holder needs in order to let go.
    pub async fn prepare_to_write(&self, memory: &Memory, writing: &Writing) -> Result<()> {
        let stored = writing.revisions.iter().flat_map(|revision| &revision.before);
        let ids = Vec::from_iter(stored.map(|stored| stored.root.any_id()));
        loop {
            let turn = if self.turn.get().is_none() { Some(memory.turn().await?) } else { None };
            match (ids.iter().find(|id| !self.try_lock(memory, **id)), turn) {
                (None, turn) => {
                    let _ = turn.map(|turn| self.turn.set(turn));
                    return Ok(());
                }
                (Some(id), Some(turn)) => {
                    drop(turn);
                    self.lock(memory, *id, Wait::ForLock).await?;
                }
                (Some(_), None) => {
                    let message = "someone else has an aggregate locked; nothing was saved, so try again";
                    return Err(Error::Contention(Fault::new(message)));
                }
            }
        }
    }

    fn try_lock(&self, memory: &Memory, id: &dyn AnyId) -> bool {
        let mut roots = self.roots();
        roots.contains_key(id)
            || memory.roots.try_enter(id).is_some_and(|place| roots.insert(id.shared(), place).is_none())
    }

    fn roots(&self) -> MutexGuard<'_, HashMap<Arc<dyn AnyId>, Place>> {
        self.roots.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

//! The in-memory store's stand-in for a transaction.

use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use holdfast_domain::reflect::{AnyId, EntityInfo};

use super::locks::Locks;
use super::memory::Memory;
use crate::backend::{
    Backend, Claim, Filter, Found, Keeping, LockSlot, Read, Receipt, Search, Storage, Stored, Tally,
    Transaction, Wait, Writing, WrittenId,
};
use crate::{Constraint, Error, IdempotencyKey, Result};

/// Once it has taken a rule's lock or written, every other writer waits. Once begun, it writes to a copy that its
/// commit puts in place.
pub(super) struct MemoryTransaction {
    pub memory: Arc<Memory>,
    locks: Locks,
    copy: OnceLock<Memory>,
    claimed: OnceLock<(String, Receipt)>,
    written: OnceLock<Vec<WrittenId>>,
}

impl MemoryTransaction {
    pub fn new(memory: Arc<Memory>) -> Self {
        Self {
            memory,
            locks: Locks::default(),
            copy: OnceLock::new(),
            claimed: OnceLock::new(),
            written: OnceLock::new(),
        }
    }

    async fn take_turn(&self) -> Result<()> {
        self.locks.take_turn(&self.memory).await
    }

    /// It keeps no new lock on one that is not there, or does not pass the filter.
    async fn load_locked(&self, filter: &Filter, id: &dyn AnyId, wait: Wait) -> Result<Option<Stored>> {
        let (had_lock, load) = (self.locks.has(id), || self.view().answer(Read::Ids(filter, &[id])));
        if load()?.aggregates.is_empty() || !self.locks.lock(&self.memory, id, wait).await? {
            return Ok(None);
        }
        let found = load()?.aggregates.pop();
        if found.is_none() && !had_lock {
            self.locks.unlock(id);
        }
        Ok(found)
    }

    async fn load_unlocked(&self, search: &Search) -> Result<Vec<Stored>> {
        let mut found = Vec::new();
        for candidate in self.view().answer(Read::Unlocked(search))?.aggregates {
            found.extend(self.load_locked(&search.filter, candidate.root.any_id(), Wait::Skip).await?);
            if found.len() == search.size {
                break;
            }
        }
        Ok(found)
    }

    fn view(&self) -> &Memory {
        self.copy.get().unwrap_or(&self.memory)
    }
}

#[async_trait]
impl Backend for MemoryTransaction {
    fn supports(&self, root: &'static EntityInfo) -> Result<()> {
        self.memory.supports(root)
    }

    fn storage(&self) -> &dyn Storage {
        self.memory.storage()
    }

    async fn read(&self, read: Read<'_>) -> Result<Found> {
        match read {
            Read::Lock(filter, id, wait) => {
                Ok(Found::these(Vec::from_iter(self.load_locked(filter, id, wait).await?)))
            }
            Read::Unlocked(search) => self.load_unlocked(search).await.map(Found::these),
            read => self.view().answer(read),
        }
    }

    async fn keeping(&self, root: &'static EntityInfo) -> Result<Option<Arc<dyn Keeping>>> {
        self.memory.keeping(root).await
    }

    async fn write(&self, writing: &mut Writing) -> Result<Tally> {
        self.locks.prepare_to_write(&self.memory, writing).await?;
        let tally = self.view().apply(writing)?;
        self.written.get_or_init(|| writing.written());
        Ok(tally)
    }

    async fn receipt(&self, key: &IdempotencyKey) -> Result<Option<Receipt>> {
        self.memory.receipt(key).await
    }

    fn transaction(self: Arc<Self>) -> Arc<dyn Transaction> {
        Arc::clone(&self.memory).transaction()
    }
}

#[async_trait]
impl Transaction for MemoryTransaction {
    async fn begin(&self) -> Result<()> {
        self.take_turn().await?;
        self.copy.get_or_init(|| self.memory.copy());
        Ok(())
    }

    async fn claim(&self, Claim { key, attempt }: Claim<'_>) -> Result<()> {
        self.take_turn().await?;
        if self.receipt(key).await?.is_some() {
            return Err(Error::UniqueViolation(Constraint::new("idempotency keys", ["key"])));
        }
        let (key, fingerprint) = key.digests();
        self.claimed.get_or_init(|| {
            (key.into(), Receipt { fingerprint: fingerprint.into(), attempt, written: Vec::new() })
        });
        Ok(())
    }

    async fn lock(&self, _: &[LockSlot]) -> Result<()> {
        self.take_turn().await
    }

    async fn commit(&self) -> Result<()> {
        if let Some(copy) = self.copy.get() {
            self.memory.take_over(copy);
        }
        if let Some((key, receipt)) = self.claimed.get().cloned() {
            let written = self.written.get().cloned().unwrap_or_default();
            self.memory.keep_receipt(key, Receipt { written, ..receipt });
        }
        Ok(())
    }

    async fn rollback(&self) {}
}

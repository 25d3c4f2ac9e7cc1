//! The in-memory store's stand-in for a transaction.

use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use holdfast_domain::reflect::{AnyId, EntityInfo};
use tokio::sync::{OnceCell, OwnedMutexGuard};

use super::memory::Memory;
use crate::backend::{
    Backend, Claim, Filter, Found, Keeping, LockSlot, Receipt, Search, Storage, Stored, Tally, Transaction,
    Writing, WrittenId,
};
use crate::{Constraint, Error, IdempotencyKey, Result};

/// Once it has locked or written, every other writer waits. Once begun, it writes to a copy that its
/// commit puts in place.
pub(super) struct MemoryTransaction {
    memory: Arc<Memory>,
    turn: OnceCell<OwnedMutexGuard<()>>,
    copy: OnceLock<Memory>,
    claimed: OnceLock<(String, Receipt)>,
    written: OnceLock<Vec<WrittenId>>,
}

impl MemoryTransaction {
    pub fn new(memory: Arc<Memory>) -> Self {
        Self {
            memory,
            turn: OnceCell::new(),
            copy: OnceLock::new(),
            claimed: OnceLock::new(),
            written: OnceLock::new(),
        }
    }

    async fn take_turn(&self) -> Result<()> {
        self.turn.get_or_try_init(|| self.memory.turn()).await.map(drop)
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

    async fn load(&self, filter: &Filter, ids: &[&dyn AnyId]) -> Result<Vec<Stored>> {
        self.view().load(filter, ids).await
    }

    async fn exists(&self, filter: &Filter, id: Option<&dyn AnyId>) -> Result<bool> {
        self.view().exists(filter, id).await
    }

    async fn count(&self, filter: &Filter) -> Result<u64> {
        self.view().count(filter).await
    }

    async fn search(&self, search: &Search) -> Result<Found> {
        self.view().search(search).await
    }

    async fn keeping(&self, root: &'static EntityInfo) -> Result<Option<Arc<dyn Keeping>>> {
        self.memory.keeping(root).await
    }

    async fn write(&self, writing: &mut Writing) -> Result<Tally> {
        self.take_turn().await?;
        let tally = self.view().apply(writing)?;
        self.written.get_or_init(|| writing.written());
        Ok(tally)
    }

    async fn receipt(&self, key: &IdempotencyKey) -> Result<Option<Receipt>> {
        self.memory.receipt(key).await
    }

    fn transaction_for_rules(self: Arc<Self>) -> Arc<dyn Transaction> {
        self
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

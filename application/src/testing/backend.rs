//! The in-memory store's side of the port, outside any transaction.

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use holdfast_domain::reflect::EntityInfo;

use super::locks::Locks;
use super::memory::Memory;
use super::transaction::MemoryTransaction;
use super::values::Unmapped;
#[cfg(feature = "history")]
use crate::backend::history::{Errand, Reply};
use crate::backend::{Backend, Found, Keeping, Read, Receipt, Storage, Tally, Transaction, Writing};
use crate::{IdempotencyKey, Result};

#[async_trait]
impl Backend for Memory {
    fn supports(&self, _: &'static EntityInfo) -> Result<()> {
        Ok(())
    }

    fn storage(&self) -> &dyn Storage {
        &*self.keys
    }

    async fn read(&self, read: Read<'_>) -> Result<Found> {
        self.answer(read)
    }

    async fn keeping(&self, _: &'static EntityInfo) -> Result<Option<Arc<dyn Keeping>>> {
        Ok(Some(Arc::new(Unmapped)))
    }

    async fn write(&self, writing: &mut Writing) -> Result<Tally> {
        let locks = Locks::default();
        locks.prepare_to_write(self, writing).await?;
        self.apply(writing)
    }

    async fn receipt(&self, key: &IdempotencyKey) -> Result<Option<Receipt>> {
        Ok(self.kept_receipt(key))
    }

    #[cfg(feature = "history")]
    async fn history(&self, root: &'static EntityInfo, errand: Errand<'_>) -> Result<Reply> {
        self.run_errand(root, errand).await
    }

    fn transaction(self: Arc<Self>) -> Arc<dyn Transaction> {
        Arc::new(MemoryTransaction::new(self))
    }

    fn is_source_of(&self, transaction: &dyn Transaction) -> bool {
        let ours = (transaction as &dyn Any).downcast_ref::<MemoryTransaction>();
        ours.is_some_and(|transaction| std::ptr::eq(&*transaction.memory, self))
    }
}

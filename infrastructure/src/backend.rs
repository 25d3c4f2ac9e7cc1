//! The application layer's port, served from the pool.

use std::sync::Arc;

use async_trait::async_trait;
use holdfast_application::backend::{
    self, Backend, Change, Filter, Found, Receipt, Search, Stored, Tally, Writing,
};
use holdfast_application::{IdempotencyKey, Result};
use holdfast_domain::reflect::{AnyId, EntityInfo};

use crate::engine::Engine;
use crate::plan::Plan;
use crate::query::Reading;
use crate::schema::Schema;
use crate::session::Session;
use crate::transaction::SaveSession;
use crate::write;

#[async_trait]
impl Backend for Engine {
    fn supports(&self, root: &'static EntityInfo) -> Result<()> {
        self.layout(root).map(drop)
    }

    async fn load(&self, filter: &Filter, ids: &[&dyn AnyId]) -> Result<Vec<Stored>> {
        Reading::new(self, &self.session(), filter).await?.load(ids).await
    }

    async fn exists(&self, filter: &Filter, id: Option<&dyn AnyId>) -> Result<bool> {
        Reading::new(self, &self.session(), filter).await?.exists(id).await
    }

    async fn count(&self, filter: &Filter) -> Result<u64> {
        Reading::new(self, &self.session(), filter).await?.count().await
    }

    async fn search(&self, search: &Search) -> Result<Found> {
        Reading::new(self, &self.session(), &search.filter).await?.search(search).await
    }

    async fn write(&self, writing: &mut Writing) -> Result<Tally> {
        let pool = self.session();
        let schemas = self.schemas_of(&pool, &writing.changes).await?;
        let plan = Plan::new(&schemas, &writing.changes)?;
        let session = pool.transaction(plan.purpose()).await?;
        let outcome = write::run(&session, plan, &schemas, writing, write::Transaction::Own).await;
        session.conclude(outcome).await
    }

    async fn receipt(&self, key: &IdempotencyKey) -> Result<Option<Receipt>> {
        crate::receipts::find(&self.session(), key).await
    }

    fn session_for_rules(self: Arc<Self>) -> Arc<dyn backend::Session> {
        Arc::new(SaveSession::on_pool(self))
    }
}

impl Engine {
    /// One for each change.
    pub(crate) async fn schemas_of(
        &self,
        session: &Session<'_>,
        changes: &[Change],
    ) -> Result<Vec<Arc<Schema>>> {
        let mut schemas = Vec::with_capacity(changes.len());
        for change in changes {
            schemas.push(self.schema(session, change.info).await?);
        }
        Ok(schemas)
    }
}

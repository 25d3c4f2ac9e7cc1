//! The application layer's port, served from the pool.

use std::sync::Arc;

use async_trait::async_trait;
use holdfast_application::backend::{Backend, Change, Selection, Stored};
use holdfast_application::{Result, SaveReport};
use holdfast_domain::reflect::{AnyId, EntityInfo};

use crate::engine::Engine;
use crate::plan::Plan;
use crate::schema::Schema;
use crate::session::Session;
use crate::{load, write};

#[async_trait]
impl Backend for Engine {
    fn supports(&self, root: &'static EntityInfo) -> Result<()> {
        Engine::supports(self, root)
    }

    async fn load(&self, root: &'static EntityInfo, selection: Selection<'_>) -> Result<Vec<Stored>> {
        let session = self.session();
        load::aggregates(&session, &*self.schema(&session, root).await?, selection).await
    }

    async fn exists(&self, root: &'static EntityInfo, id: &dyn AnyId) -> Result<bool> {
        let session = self.session();
        load::exists(&session, &*self.schema(&session, root).await?, id).await
    }

    async fn write(&self, changes: &mut [Change]) -> Result<SaveReport> {
        let pool = self.session();
        let schemas = self.schemas_of(&pool, changes).await?;
        let plan = Plan::new(&schemas, changes)?;
        let session = pool.transaction(plan.purpose()).await?;
        let outcome = write::run(&session, plan, &schemas, changes, write::Transaction::Own).await;
        session.conclude(outcome).await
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

//! A store's mappings, each bound to the live tables once those are there.

use std::any::TypeId;
use std::sync::{Arc, PoisonError, RwLock};

use foldhash::HashMap;
use holdfast_application::backend::LoadLimits;
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::reflect::EntityInfo;

use crate::catalog::{ColumnFacts, Schema};
use crate::driver::Session;
use crate::load::Loader;
use crate::mapping::{AggregateLayout, Hop, ModelInfo};
use crate::sql::Loading;

pub(crate) struct Mappings {
    /// In the order they were registered.
    pub layouts: Vec<Arc<AggregateLayout>>,
    limits: LoadLimits,
    /// A type is missing until its tables exist.
    loaders: RwLock<HashMap<TypeId, Arc<Loader>>>,
}

impl Mappings {
    pub fn new(layouts: Vec<Arc<AggregateLayout>>, limits: LoadLimits) -> Self {
        Self { layouts, limits, loaders: RwLock::default() }
    }

    pub fn layout(&self, root: &'static EntityInfo) -> Result<&Arc<AggregateLayout>> {
        let ty = (root.type_id)();
        self.layouts.iter().find(|layout| (layout.root.type_id)() == ty).ok_or(Error::Unmapped(root.name))
    }

    /// `None` if its tables have yet to be found.
    pub fn known(&self, root: &'static EntityInfo) -> Option<Arc<Loader>> {
        self.loaders.read().unwrap_or_else(PoisonError::into_inner).get(&(root.type_id)()).cloned()
    }

    /// Reads the database's catalog only if that has not succeeded before.
    pub async fn loader(&self, session: &Session<'_>, root: &'static EntityInfo) -> Result<Arc<Loader>> {
        match self.known(root) {
            Some(loader) => Ok(loader),
            None => self.reread(session, self.layout(root)?).await,
        }
    }

    /// Reads the catalog for every mapping, and returns what is missing from it.
    pub async fn reread_all(&self, session: &Session<'_>) -> Result<Vec<Error>> {
        let mut missing = Vec::new();
        for layout in &self.layouts {
            match self.reread(session, layout).await {
                Ok(_) => {}
                Err(error @ Error::Schema(_)) => missing.push(error),
                Err(error) => return Err(error),
            }
        }
        Ok(missing)
    }

    async fn reread(&self, session: &Session<'_>, layout: &Arc<AggregateLayout>) -> Result<Arc<Loader>> {
        let describe = async |model: &ModelInfo| {
            session.driver().describe(session, model.name()).await?.ok_or_else(|| {
                Error::Schema(Fault::new(format!(
                    "{} is stored in table `{}`, which the database does not have; \
                     run your migrations, or call `create_tables`",
                    layout.root.name, model.table,
                )))
            })
        };
        let mut all = Vec::new();
        for table in &layout.tables {
            let mut facts = describe(&table.model).await?;
            for (index, column) in table.columns.iter().enumerate() {
                if let Some(Hop { model, .. }) = column.through.last() {
                    let found = describe(model).await?.column(column.name).cloned();
                    facts.joined.extend(found.map(|found| (index, ColumnFacts { nullable: true, ..found })));
                }
            }
            all.push(facts);
        }
        let schema = Schema::bind(session.can(), layout, &all)?;
        let loading = Loading::new(session.syntax(), &schema.tables);
        let loader = Arc::new(Loader { schema, loading, limits: self.limits });
        let mut loaders = self.loaders.write().unwrap_or_else(PoisonError::into_inner);
        loaders.insert((layout.root.type_id)(), Arc::clone(&loader));
        Ok(loader)
    }
}

//! What all handles of one store share: the pool, the mappings and what is known of the schema.

use std::any::TypeId;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use foldhash::HashMap;
use holdfast_application::backend::LoadLimits;
use holdfast_application::{Error, Result, Rules};
use holdfast_domain::reflect::EntityInfo;
use sea_orm::DatabaseConnection;
use tokio::sync::{Mutex, Notify};

use crate::SqlStatement;
use crate::dialect::{self, Dialect};
use crate::layout::AggregateLayout;
use crate::schema::Schema;
use crate::session::{Route, Session};

pub(crate) type Observer = Box<dyn Fn(&SqlStatement<'_>) + Send + Sync>;

pub(crate) struct Engine {
    pub connection: DatabaseConnection,
    pub dialect: &'static dyn Dialect,
    pub observers: Vec<Observer>,
    pub settings: Settings,
    /// Where the engine has one writer, this process's writers queue here. That is fairer and quicker than
    /// polling for its lock, and nothing else rests on it.
    pub writers: Option<Arc<Mutex<()>>>,
    /// The pool's connections would wait for a lock without end, so each write sets a limit of its own.
    pub waits_forever: bool,
    /// Wakes a relay.
    pub events_committed: Notify,
    /// In the order they were registered.
    pub layouts: Vec<Arc<AggregateLayout>>,
    mapped: HashMap<TypeId, Mapped>,
}

#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub lock_timeout: Duration,
    pub keeps_keys: bool,
    pub load: LoadLimits,
    /// `None` if events are not stored.
    #[cfg(feature = "outbox")]
    pub outbox: Option<crate::outbox::Limits>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            lock_timeout: Duration::from_secs(10),
            keeps_keys: false,
            load: Rules::new().load_limits(),
            #[cfg(feature = "outbox")]
            outbox: None,
        }
    }
}

struct Mapped {
    layout: Arc<AggregateLayout>,
    /// Empty until its tables exist.
    schema: RwLock<Option<Arc<Schema>>>,
}

impl Engine {
    pub fn new(
        connection: DatabaseConnection,
        layouts: Vec<Arc<AggregateLayout>>,
        observers: Vec<Observer>,
        settings: Settings,
    ) -> Result<Self> {
        let mapped = |layout: &Arc<AggregateLayout>| {
            ((layout.root.type_id)(), Mapped { layout: Arc::clone(layout), schema: RwLock::default() })
        };
        let dialect = dialect::of(connection.get_database_backend())?;
        let mapped = layouts.iter().map(mapped).collect();
        Ok(Self {
            connection,
            dialect,
            observers,
            settings,
            writers: dialect.has_one_writer().then(Arc::default),
            waits_forever: false,
            events_committed: Notify::new(),
            mapped,
            layouts,
        })
    }

    pub fn session(&self) -> Session<'_> {
        Session::new(self, Route::Pool(self.connection.clone()))
    }

    pub fn layout(&self, root: &'static EntityInfo) -> Result<&AggregateLayout> {
        Ok(&self.mapped(root)?.layout)
    }

    /// Reads the database's catalog only if that has not succeeded before.
    pub async fn schema(&self, session: &Session<'_>, root: &'static EntityInfo) -> Result<Arc<Schema>> {
        let known = self.mapped(root)?.schema.read().unwrap_or_else(PoisonError::into_inner).clone();
        match known {
            Some(schema) => Ok(schema),
            None => self.reread(session, root).await,
        }
    }

    /// Reads the catalog for every mapping, and returns what is missing from it.
    pub async fn reread_all(&self) -> Result<Vec<Error>> {
        let session = self.session();
        let mut missing = Vec::new();
        for layout in &self.layouts {
            match self.reread(&session, layout.root).await {
                Ok(_) => {}
                Err(error @ Error::Schema(_)) => missing.push(error),
                Err(error) => return Err(error),
            }
        }
        Ok(missing)
    }

    async fn reread(&self, session: &Session<'_>, root: &'static EntityInfo) -> Result<Arc<Schema>> {
        let mapped = self.mapped(root)?;
        let schema = Arc::new(Schema::read(session, &mapped.layout).await?);
        *mapped.schema.write().unwrap_or_else(PoisonError::into_inner) = Some(Arc::clone(&schema));
        Ok(schema)
    }

    fn mapped(&self, root: &'static EntityInfo) -> Result<&Mapped> {
        self.mapped.get(&(root.type_id)()).ok_or(Error::Unmapped(root.name))
    }
}

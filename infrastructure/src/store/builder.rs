use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use holdfast_application::backend::Queues;
use holdfast_application::{Error, Fault, Result, Rules, Store};
use holdfast_domain::reflect::EntityInfo;
use holdfast_domain::{Aggregate, Entity};
use sea_orm::DatabaseConnection;

use super::inspect;
use super::replicas::{Replica, Replicas};
use crate::driver::{
    Link, Mode, Observer, Pool, PoolSettings, RequestSettings, SqlStatement, adopt, connect,
};
use crate::load::Mappings;
use crate::mapping::{AggregateLayout, Layout, Mapping};
use crate::store::{Database, Features, SqlStore};

/// One has an aggregate's lock, and the next is already waiting for it on the server.
const CONTENDERS: usize = 2;

/// Collects the mappings and rules of a [`SqlStore`].
///
/// A crate that brings its own aggregates can offer a function that takes a builder and returns it.
///
/// ```
#[doc = include_str!("example.txt")]
/// let store = SqlStore::builder()
///     .map(NoteMapping)
///     .rules(Rules::new().max_page_size(500))
///     .lock_timeout(std::time::Duration::from_secs(2))
///     .on_statement(|statement| println!("{statement}"))
///     .connect("sqlite::memory:")
///     .await?;
/// store.create_tables().await?;
/// assert!(store.repository::<Note>().page(Query::all(), 0, 501).await.is_err());
/// # Ok(()) }
/// ```
#[derive(Default)]
#[must_use]
pub struct SqlStoreBuilder {
    layouts: Vec<AggregateLayout>,
    /// The first, which `connect` and `build` report.
    mistake: Option<Error>,
    rules: Rules,
    observers: Vec<Observer>,
    pool: PoolSettings,
    features: Features,
    replicas: Vec<String>,
    /// Each with its size.
    caches: Vec<(&'static EntityInfo, usize)>,
    schema_interval: Interval,
}

struct Interval(Option<Duration>);

impl Default for Interval {
    fn default() -> Self {
        Self(Some(Duration::from_secs(5)))
    }
}

impl SqlStoreBuilder {
    /// Registers how one aggregate type is stored.
    pub fn map<M: Mapping>(self, mapping: M) -> Self {
        let layout = Layout::new(M::Aggregate::INFO);
        mapping.describe(&layout);
        self.add(layout)
    }

    fn add(mut self, layout: Layout) -> Self {
        let mistake = match AggregateLayout::complete(layout) {
            Ok(new) if self.layouts.iter().any(|known| (known.root.type_id)() == (new.root.type_id)()) => {
                Error::Mapping(Fault::new(format!(
                    "{} is mapped twice; a store holds one mapping of it",
                    new.root.name
                )))
            }
            Ok(new) => {
                self.layouts.push(new);
                return self;
            }
            Err(mistake) => mistake,
        };
        self.mistake.get_or_insert(mistake);
        self
    }

    /// Adds rules to those that it has, as [`Rules::and`] does.
    pub fn rules(mut self, rules: Rules) -> Self {
        self.rules = self.rules.and(rules);
        self
    }

    /// Stores the events of each save in the [outbox](crate::outbox), in the save's transaction.
    #[cfg(feature = "outbox")]
    pub fn outbox(mut self) -> Self {
        self.features.outbox.get_or_insert_default();
        self
    }

    /// Turns the outbox on, and refuses a save with an event whose payload, headers and aggregate id take
    /// more than this: 1,000,000 bytes unless set.
    #[cfg(feature = "outbox")]
    pub fn max_event_size(mut self, bytes: usize) -> Self {
        self.features.outbox.get_or_insert_default().event_bytes = bytes;
        self
    }

    /// Has `create_tables` and `check_schema` include the table of
    /// [idempotency keys](holdfast_application::UnitOfWork::save_changes_once).
    pub fn idempotency_keys(mut self) -> Self {
        self.features.keeps_keys = true;
        self
    }

    /// Keeps aggregates of this type in memory, up to so many entities in all. A load by id still asks the database, but
    /// reads the children only if the version has moved. So any other writer has to move that.
    ///
    /// [`connect`](Self::connect) and [`build`](Self::build) fail with [`Error::Configuration`] if the type's children could
    /// change while its version does not, or if that does not start `from random`.
    pub fn cache<A: Aggregate>(mut self, entities: usize) -> Self {
        self.caches.push((A::INFO, entities));
        self
    }

    /// How long a save waits for a lock before it fails with [`Error::Contention`]: ten seconds unless set,
    /// and on MySQL whole seconds. A limit in the URL, or of a connection given to [`build`](Self::build), comes
    /// first.
    pub fn lock_timeout(mut self, timeout: Duration) -> Self {
        // Zero would mean no limit on PostgreSQL, which also counts milliseconds in 31 bits.
        self.pool.lock_timeout = timeout.clamp(Duration::from_millis(1), Duration::from_secs(2_000_000));
        self
    }

    /// Calls `observer` just before each statement that the store sends, but for those with which it sets up
    /// connections and [watches the schema](Self::watch_schema).
    pub fn on_statement(mut self, observer: impl Fn(&SqlStatement<'_>) + Send + Sync + 'static) -> Self {
        self.observers.push(Arc::new(observer));
        self
    }

    /// The size of the pool that [`connect`](Self::connect) opens: 10 unless set. An in-memory SQLite
    /// database always has one connection.
    pub fn max_connections(mut self, connections: u32) -> Self {
        self.pool.max_connections = connections;
        self
    }

    /// How many connections that pool keeps open while nothing uses them: none unless set.
    pub fn min_connections(mut self, connections: u32) -> Self {
        self.pool.min_connections = connections;
        self
    }

    /// How long that pool keeps a connection that nothing uses: ten minutes unless set, and `None` for ever.
    pub fn idle_timeout(mut self, timeout: impl Into<Option<Duration>>) -> Self {
        self.pool.idle_timeout = timeout.into();
        self
    }

    /// The age at which that pool replaces a connection: 30 minutes unless set, and `None` for never.
    pub fn max_lifetime(mut self, lifetime: impl Into<Option<Duration>>) -> Self {
        self.pool.max_lifetime = lifetime.into();
        self
    }

    /// How long the pool that [`connect`](Self::connect) opens waits for a connection: 30 seconds
    /// unless set.
    pub fn acquire_timeout(mut self, timeout: Duration) -> Self {
        self.pool.acquire_timeout = timeout;
        self
    }

    /// Where the connections that [`connect`](Self::connect) opens look for tables on PostgreSQL: a
    /// schema, or several with commas between. The other engines ignore it.
    pub fn search_path(mut self, schemas: impl Into<String>) -> Self {
        self.pool.search_path = Some(schemas.into());
        self
    }

    /// Adds a replica, for the reads of [`SqlStore::on_replica`]. Several take turns. Each has a pool with the
    /// builder's settings. One that is down does not keep the store from starting.
    pub fn replica(mut self, url: impl Into<String>) -> Self {
        self.replicas.push(url.into());
        self
    }

    /// How often a store that is in use checks whether its tables have changed: every five seconds unless set, and
    /// `None` for never. That takes one statement, in the background. Whatever this is, the store also checks
    /// before it refuses something for a limit or a constraint.
    pub fn watch_schema(mut self, interval: impl Into<Option<Duration>>) -> Self {
        self.schema_interval = Interval(interval.into());
        self
    }

    #[doc(hidden)]
    pub fn only_inspecting(mut self) -> Self {
        self.pool.mode = Mode::Inspecting;
        self
    }

    /// A Mermaid flowchart of the aggregates: a box around the tables of each, a solid arrow to what a
    /// table owns, and a dotted one to what it refers to.
    ///
    /// # Errors
    /// [`Error::Mapping`].
    pub fn diagram(self) -> Result<String> {
        self.mistake.map_or_else(
            || Ok(inspect::diagram(&Vec::from_iter(self.layouts.into_iter().map(Arc::new)))),
            Err,
        )
    }

    /// Opens a pool on a `sqlite:`, `postgres:` or `mysql:` URL.
    ///
    /// A SQLite file is created if it is missing, and opened in WAL mode with foreign keys on. A PostgreSQL URL
    /// may lead through a pooler, or list several hosts.
    ///
    /// # Errors
    /// [`Error::Mapping`], [`Error::Configuration`] for a wrong URL or one with an option that would corrupt data
    /// or have no effect, or [`Error::Connection`].
    pub async fn connect(mut self, url: impl AsRef<str>) -> Result<SqlStore> {
        self.mistake.take().map_or(Ok(()), Err)?;
        let link = connect(url.as_ref(), &self.pool).await?;
        self.finish(link).await
    }

    /// Uses a connection that the application already has, with its settings.
    ///
    /// The tables need not exist yet: see [`SqlStore::reload_schema`].
    ///
    /// ```
    #[doc = include_str!("example.txt")]
    /// let connection = sea_orm::Database::connect("sqlite::memory:").await?;
    /// let store = SqlStore::builder().map(NoteMapping).build(connection).await?;
    /// store.create_tables().await?;
    /// assert_eq!(store.repository::<Note>().count(Spec::always()).await?, 0);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// [`Error::Mapping`], [`Error::Connection`], or [`Error::Configuration`] with the name of each setting
    /// that would corrupt data.
    pub async fn build(mut self, connection: DatabaseConnection) -> Result<SqlStore> {
        self.mistake.take().map_or(Ok(()), Err)?;
        if matches!(connection.inner, sea_orm::DatabaseConnectionType::Disconnected) {
            return Err(Error::Configuration(Fault::new(
                "the connection was never opened; use `Database::connect`",
            )));
        }
        let link = adopt(connection, &self.pool).await?;
        self.finish(link).await
    }

    async fn finish(self, link: Link) -> Result<SqlStore> {
        let pool = Arc::new(Pool::new(link, self.observers.clone(), self.pool.lock_timeout).await?);
        let replicas =
            self.replicas.into_iter().map(|url| Replica::open(url, &self.pool, &self.observers, &pool));
        let replicas = Arc::new(Replicas::new(try_join_all(replicas).await?));
        let mut layouts = self.layouts;
        for table in layouts.iter_mut().flat_map(|layout| &mut layout.tables) {
            table.live = table.entity.and_then(|entity| self.rules.live_children(entity)).cloned();
        }
        #[cfg(feature = "history")]
        for layout in &mut layouts {
            layout.tables[0].history = self.rules.recorder(layout.root).map(|recorder| recorder.name);
        }
        for (root, entities) in self.caches {
            let layout = layouts.iter_mut().find(|layout| (layout.root.type_id)() == (root.type_id)());
            layout.ok_or(Error::Unmapped(root.name))?.tables[0].cached = (entities > 0).then_some(entities);
        }
        let layouts = Vec::from_iter(layouts.into_iter().map(Arc::new));
        #[cfg(feature = "history")]
        let histories = Arc::new(crate::history::Histories::new(&layouts, &self.rules)?);
        let mappings = Mappings::new(layouts, self.rules.load_limits(), &pool, self.schema_interval.0);
        mappings.reread_all(&pool.session()).await?;
        mappings.require_cacheable()?;
        let database = Arc::new(Database {
            pool,
            mappings,
            features: self.features,
            #[cfg(feature = "history")]
            histories,
            replicas,
            queues: Queues::new(CONTENDERS),
            settings: RequestSettings::new(),
            has_search_path: self.pool.search_path.is_some(),
        });
        Ok(SqlStore { store: Store::from_backend(database.clone(), self.rules), database })
    }
}

impl fmt::Debug for SqlStoreBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SqlStoreBuilder").field("mappings", &self.layouts.len()).finish_non_exhaustive()
    }
}

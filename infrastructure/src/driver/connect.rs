//! Opens a pool from a URL. No message made here holds the URL's password.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::BoxError;
use sea_orm::{DatabaseConnection, DbBackend};
use sqlx::pool::{Pool, PoolOptions};
use sqlx::{ConnectOptions, Connection, Database};
use url::Url;

use crate::driver::{Beacon, Link};

const EXAMPLES: &str =
    "sqlite://app.db, postgres://user:password@host/database or mysql://user:password@host/database";

const TLS_ADVICE: &str = "TLS needs a server that offers it, a certificate that is trusted, and the feature \
     `tls-native-roots` or `tls-webpki-roots`";

/// A connection that has rested this long is pinged before use. Pinging every time would add a
/// round trip to each load.
pub(super) const PING_AFTER: Duration = Duration::from_secs(1);

/// A century. The pool adds its timeouts to the present moment, and panics if that overflows.
const LONGEST: Duration = Duration::from_hours(100 * 365 * 24);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Working,
    /// A SQLite file is neither created nor switched to WAL.
    Inspecting,
    /// It only reads, and of several hosts it prefers a standby.
    Replica,
}

#[derive(Clone, Debug)]
pub(crate) struct PoolSettings {
    pub mode: Mode,
    pub lock_timeout: Duration,
    pub search_path: Option<String>,
    pub min_connections: u32,
    pub max_connections: u32,
    pub acquire_timeout: Duration,
    pub idle_timeout: Option<Duration>,
    pub max_lifetime: Option<Duration>,
}

impl Default for PoolSettings {
    fn default() -> Self {
        Self {
            mode: Mode::Working,
            lock_timeout: Duration::from_secs(10),
            search_path: None,
            min_connections: 0,
            max_connections: 10,
            acquire_timeout: Duration::from_secs(30),
            idle_timeout: Some(Duration::from_mins(10)),
            max_lifetime: Some(Duration::from_mins(30)),
        }
    }
}

impl PoolSettings {
    pub fn pool<DB: Database>(&self) -> PoolOptions<DB> {
        PoolOptions::new()
            .min_connections(self.min_connections)
            .max_connections(self.max_connections)
            .idle_timeout(self.idle_timeout.map(|timeout| timeout.min(LONGEST)))
            .max_lifetime(self.max_lifetime.map(|lifetime| lifetime.min(LONGEST)))
            .acquire_timeout(self.acquire_timeout.min(LONGEST))
            .test_before_acquire(false)
    }

    pub fn server_pool<DB: Database>(&self, beacon: &Arc<Beacon>) -> PoolOptions<DB> {
        let beacon = Arc::clone(beacon);
        self.pool::<DB>().before_acquire(move |connection, since| {
            let is_retired = beacon.has_retired(since.age);
            Box::pin(async move { Ok(!is_retired && is_alive(connection, since.idle_for).await) })
        })
    }
}

pub(crate) async fn connect(url: &str, settings: &PoolSettings) -> Result<Link> {
    if settings.max_connections == 0 {
        return Err(Error::Configuration(Fault::new("`max_connections` must be at least 1")));
    }
    if settings.min_connections > settings.max_connections {
        return Err(Error::Configuration(Fault::new("`min_connections` must not exceed `max_connections`")));
    }
    if [settings.idle_timeout, settings.max_lifetime].contains(&Some(Duration::ZERO)) {
        let message = "`idle_timeout` and `max_lifetime` must not be zero; `None` sets no limit";
        return Err(Error::Configuration(Fault::new(message)));
    }
    let url = url.trim();
    let backend = match url.split_once(':').map_or("", |(scheme, _)| scheme) {
        "sqlite" => DbBackend::Sqlite,
        "postgres" | "postgresql" => DbBackend::Postgres,
        "mysql" | "mariadb" => DbBackend::MySql,
        _ => {
            let message =
                format!("the database URL names no supported engine; it should look like {EXAMPLES}");
            return Err(Error::Configuration(Fault::new(message)));
        }
    };
    super::of(backend)?.connect(&Address { url, backend }, settings).await
}

/// Takes over a pool that was opened elsewhere.
pub(crate) async fn adopt(connection: DatabaseConnection, settings: &PoolSettings) -> Result<Link> {
    super::of(connection.get_database_backend())?.adopt(connection, settings).await
}

type Options<DB> = <<DB as Database>::Connection as Connection>::Options;

async fn is_alive(connection: &mut impl Connection, rested: Duration) -> bool {
    rested < PING_AFTER || connection.ping().await.is_ok()
}

pub(crate) fn dedicated<DB: Database>(shared: &Pool<DB>) -> Pool<DB> {
    let one =
        shared.options().clone().min_connections(0).max_connections(1).idle_timeout(None).max_lifetime(None);
    // The shared pool's hooks may close a connection that works.
    one.before_acquire(|connection, since| {
        Box::pin(async move { Ok(is_alive(connection, since.idle_for).await) })
    })
    .after_release(|_, _| Box::pin(async { Ok(true) }))
    .connect_lazy_with(Options::<DB>::clone(&shared.connect_options()))
}

/// The pool hands out its connections in turn, so those that were there first go first.
pub(crate) fn drain<DB: Database>(pool: &Pool<DB>) -> BoxFuture<'static, ()> {
    let pool = pool.clone();
    Box::pin(async move {
        for _ in 0..pool.size() {
            let Ok(connection) = pool.acquire().await else { return };
            let _ = connection.close().await;
        }
    })
}

pub(crate) async fn answers<DB: Database>(pool: &Pool<DB>) -> bool {
    let Ok(mut connection) = pool.connect_options().connect().await else { return false };
    // A pooler takes the connection whatever became of its server.
    connection.ping().await.is_ok() && connection.close().await.is_ok()
}

pub(crate) struct Address<'a> {
    url: &'a str,
    backend: DbBackend,
}

impl<'a> Address<'a> {
    pub fn of_postgres(url: &'a str) -> Self {
        Self { url, backend: DbBackend::Postgres }
    }

    pub fn url(&self) -> &str {
        self.url
    }

    /// For the URL itself, or for what it says of one of its hosts.
    pub fn parse(&self, url: &str) -> Result<Url> {
        // An unescaped `/`, `?` or `#` in a password ends the host early, and part of the password
        // would be taken for the port, the database or an option.
        let parsed = Url::parse(url).map_err(|error| self.malformed(error))?;
        if parsed[url::Position::BeforePath..].contains(['@', '#']) {
            return Err(self.malformed("a special character is not percent-encoded"));
        }
        Ok(parsed)
    }

    /// Fails for an option that the driver would pass over in silence.
    pub fn require_known(&self, url: &Url, is_known: impl Fn(&str, &str) -> bool) -> Result<()> {
        let mut follows_password = false;
        for (name, value) in url.query_pairs() {
            if !is_known(&name, &value) {
                // It may be the rest of a password that has an unescaped `&`.
                let name = if follows_password { "one after `password`".into() } else { format!("`{name}`") };
                let message =
                    format!("the database URL has an option that would have no effect, {name}; remove it");
                return Err(Error::Configuration(Fault::new(message)));
            }
            follows_password |= name == "password";
        }
        Ok(())
    }

    /// One connection outside any pool, which would keep retrying a refusal and then report only that time ran out.
    pub async fn reach<O: ConnectOptions<Connection: Sized>>(
        &self,
        options: &O,
        patience: Duration,
    ) -> Result<O::Connection> {
        let advice =
            "check that the server is running, and the host, port, user, password and database in the URL";
        let connection = tokio::time::timeout(patience, options.connect()).await;
        connection.map_err(|elapsed| self.unreachable(advice, elapsed))?.map_err(|error| match error {
            sqlx::Error::Tls(_) => self.unreachable(TLS_ADVICE, error),
            _ => self.unreachable(advice, error),
        })
    }

    pub fn refused_setting(&self, error: sqlx::Error) -> Error {
        self.unreachable("the server refuses a setting of the session", error)
    }

    pub fn malformed(&self, cause: impl Into<BoxError>) -> Error {
        let message = format!(
            "the database URL is malformed; it should look like {EXAMPLES}, \
             with special characters in the password percent-encoded"
        );
        Error::Configuration(Fault::new(message).caused_by(cause))
    }

    pub fn unreachable(&self, advice: &str, cause: impl Into<BoxError>) -> Error {
        let place = self.url.split('?').next().unwrap_or_default();
        let place = match place.split_once("://").filter(|_| self.backend != DbBackend::Sqlite) {
            Some((scheme, rest)) => format!("{scheme}://{}", rest.rsplit('@').next().unwrap_or_default()),
            None => place.to_owned(),
        };
        Error::Connection(Fault::new(format!("cannot connect to {place}; {advice}")).caused_by(cause))
    }
}

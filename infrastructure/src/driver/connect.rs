//! Opens a pool from a URL. No message made here holds the URL's password.

use std::str::FromStr;
use std::time::Duration;

use holdfast_application::{Error, Fault, Result};
use holdfast_domain::BoxError;
use sea_orm::{DatabaseConnection, DbBackend};
use sqlx::pool::{Pool, PoolOptions};
use sqlx::{ConnectOptions, Connection, Database, Executor};

const EXAMPLES: &str =
    "sqlite://app.db, postgres://user:password@host/database or mysql://user:password@host/database";

const TLS_ADVICE: &str = "TLS needs a server that offers it, a certificate that is trusted, and the feature \
     `tls-native-roots` or `tls-webpki-roots`";

/// A connection that has rested this long is pinged before use. Pinging every time would add a
/// round trip to each load.
const PING_AFTER: Duration = Duration::from_secs(1);

/// A century. The pool adds its timeouts to the present moment, and panics if that overflows.
const LONGEST: Duration = Duration::from_hours(100 * 365 * 24);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Working,
    /// A SQLite file is neither created nor switched to WAL.
    Inspecting,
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
}

pub(crate) async fn connect(url: &str, settings: &PoolSettings) -> Result<DatabaseConnection> {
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

type Options<DB> = <<DB as Database>::Connection as Connection>::Options;

pub(crate) fn dedicated<DB: Database>(shared: &Pool<DB>) -> Pool<DB> {
    let one =
        shared.options().clone().min_connections(0).max_connections(1).idle_timeout(None).max_lifetime(None);
    one.connect_lazy_with(Options::<DB>::clone(&shared.connect_options()))
}

pub(crate) struct Address<'a> {
    url: &'a str,
    backend: DbBackend,
}

impl Address<'_> {
    pub fn url(&self) -> &str {
        self.url
    }

    /// `setup` is run on each new connection.
    pub async fn open_server<DB: Database>(
        &self,
        settings: &PoolSettings,
        setup: String,
        adjust: impl FnOnce(Options<DB>) -> Options<DB>,
    ) -> Result<Pool<DB>>
    where
        for<'c> &'c mut DB::Connection: Executor<'c, Database = DB>,
    {
        // An unescaped `/`, `?` or `#` in a password ends the host early, and part of the password
        // would be taken for the port, the database or an option.
        let parsed = url::Url::parse(self.url).map_err(|error| self.malformed(error))?;
        if parsed[url::Position::BeforePath..].contains(['@', '#']) {
            return Err(self.malformed("a special character is not percent-encoded"));
        }
        let options = adjust(Options::<DB>::from_str(self.url).map_err(|error| self.malformed(error))?);

        // A pool would keep retrying a refused connection, and then report only that time ran out.
        let advice =
            "check that the server is running, and the host, port, user, password and database in the URL";
        let first = tokio::time::timeout(settings.acquire_timeout, options.connect()).await;
        let first = first.map_err(|elapsed| self.unreachable(advice, elapsed))?;
        let first = first.map_err(|error| match error {
            sqlx::Error::Tls(_) => self.unreachable(TLS_ADVICE, error),
            _ => self.unreachable(advice, error),
        });
        let mut first = first?;
        let set_up = first.execute(sqlx::AssertSqlSafe(setup.clone())).await;
        let _ = first.close().await;
        set_up.map_err(|error| self.unreachable("the server refuses a setting of the session", error))?;

        let pool = settings.pool::<DB>().before_acquire(|connection, since| {
            Box::pin(async move { Ok(since.idle_for < PING_AFTER || connection.ping().await.is_ok()) })
        });
        let pool = pool.after_connect(move |connection, _| {
            let done = connection.execute(sqlx::AssertSqlSafe(setup.clone()));
            Box::pin(async move { done.await.map(drop) })
        });
        Ok(pool.connect_lazy_with(options))
    }

    pub fn malformed(&self, cause: impl Into<BoxError>) -> Error {
        let message = format!(
            "the database URL is malformed; it should look like {EXAMPLES}, \
             with special characters in the password percent-encoded"
        );
        Error::Configuration(Fault::new(message).caused_by(cause))
    }

    pub fn unreachable(&self, advice: &str, cause: impl Into<BoxError>) -> Error {
        let place = match url::Url::parse(self.url) {
            Ok(url) if self.backend != DbBackend::Sqlite => {
                let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
                format!("{}://{}{port}{}", url.scheme(), url.host_str().unwrap_or_default(), url.path())
            }
            _ => self.url.split('?').next().unwrap_or_default().to_owned(),
        };
        Error::Connection(Fault::new(format!("cannot connect to {place}; {advice}")).caused_by(cause))
    }
}

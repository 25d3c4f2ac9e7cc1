//! A store's connections, and what is known of their server.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use holdfast_application::{Error, Fault, Result};
use tokio::sync::{Mutex, Notify};

use crate::driver::{Driver, Link, Route, Session, classify};
use crate::sql::Syntax;

/// A statement that the store is about to send. It shows the text, never the values.
#[derive(Clone, Copy, Debug)]
pub struct SqlStatement<'a> {
    sql: &'a str,
}

impl SqlStatement<'_> {
    /// The text, with a placeholder for each value. A transaction shows as `BEGIN`, then `COMMIT` or
    /// `ROLLBACK`. Statements that travel together, as on SQLite and MariaDB, show one by one.
    pub fn sql(&self) -> &str {
        self.sql
    }
}

impl fmt::Display for SqlStatement<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.sql)
    }
}

pub(crate) type Observer = Arc<dyn Fn(&SqlStatement<'_>) + Send + Sync>;

pub(crate) struct Pool {
    pub link: Arc<Link>,
    pub driver: &'static dyn Driver,
    pub syntax: Box<dyn Syntax>,
    pub lock_timeout: Duration,
    /// Wakes a relay.
    pub events_committed: Notify,
    pub(super) observers: Vec<Observer>,
    /// Where the engine has one writer, this process's writers queue here. That is fairer and quicker than
    /// polling for its lock, and nothing else rests on it.
    pub(super) writers: Option<Arc<Mutex<()>>>,
    /// Set if the connections would wait for a lock without end, so that each write sets a limit of its own.
    pub(super) wait_limit: Option<String>,
}

impl Pool {
    pub async fn new(link: Link, observers: Vec<Observer>, lock_timeout: Duration) -> Result<Self> {
        let (driver, link) = (link.driver, Arc::new(link));
        let syntax = driver.syntax(&link.connection).await.map_err(|error| classify(driver, error, None))?;
        let writers = syntax.can().has_one_writer.then(Arc::default);
        let events_committed = Notify::new();
        let pool = Self {
            link,
            driver,
            syntax,
            lock_timeout,
            events_committed,
            observers,
            writers,
            wait_limit: None,
        };
        let harmful = driver.harmful_settings(&pool.session()).await?;
        if !harmful.is_empty() {
            return Err(Error::Configuration(Fault::new(format!(
                "the connection's settings would corrupt data; it needs {}",
                harmful.join(", and "),
            ))));
        }
        if !pool.link.is_adopted {
            return Ok(pool);
        }
        let wait_limit = driver.limit_waits(&pool.session(), lock_timeout).await?;
        Ok(Self { wait_limit, ..pool })
    }

    pub fn session(&self) -> Session<'_> {
        Session::new(self, Route::to_pool(&self.link))
    }

    pub(super) fn observe(&self, sql: &str) {
        for observer in &self.observers {
            observer(&SqlStatement { sql });
        }
    }
}

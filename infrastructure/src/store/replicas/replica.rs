//! One replica, and whether it is up. No request waits for one that is known to be down.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use holdfast_application::{Error, Fault, Result};
use tokio::time::{sleep, timeout};

use crate::driver::{Mode, Observer, Pool, PoolSettings, connect};

/// Between tries to reach one that is down, and between checks on one that is slow to answer.
const PAUSE: Duration = Duration::from_millis(500);

/// How long it has to take a new connection.
const PATIENCE: Duration = Duration::from_secs(2);

/// How long it has to get a pool going.
const PATIENCE_AT_START: Duration = Duration::from_secs(10);

pub(in crate::store) struct Replica {
    url: String,
    settings: PoolSettings,
    observers: Vec<Observer>,
    /// That of the primary, whose statements it gets.
    server: crate::catalog::Server,
    state: Mutex<State>,
    /// When it last took a new connection. Those who ask at one time share the answer.
    answered: tokio::sync::Mutex<Option<Instant>>,
}

enum State {
    Up(Arc<Pool>),
    Down { since: Instant },
    Sought,
}

impl Replica {
    /// One that is down is no error, but one that could never serve is.
    pub async fn open(
        url: String,
        settings: &PoolSettings,
        observers: &[Observer],
        primary: &Pool,
    ) -> Result<Arc<Self>> {
        let replica = Arc::new(Self {
            url,
            settings: PoolSettings { mode: Mode::Replica, ..settings.clone() },
            observers: observers.to_vec(),
            server: primary.syntax.can().server,
            state: State::Sought.into(),
            answered: None.into(),
        });
        match replica.seek().await {
            Err(error @ Error::Configuration(_)) => return Err(error),
            Err(error) => tracing::warn!(%error, "a replica is down, so the primary serves its reads"),
            Ok(()) => {}
        }
        Ok(replica)
    }

    /// `None` while it is down, and it is then sought in the background.
    pub fn pool(self: &Arc<Self>) -> Option<Arc<Pool>> {
        let mut state = self.state();
        match &*state {
            State::Up(pool) => return Some(Arc::clone(pool)),
            State::Down { since } if since.elapsed() >= PAUSE => {
                let (replica, runtime) = (Arc::clone(self), tokio::runtime::Handle::try_current().ok()?);
                *state = State::Sought;
                runtime.spawn(async move { replica.seek().await.is_ok() });
            }
            State::Down { .. } | State::Sought => {}
        }
        None
    }

    /// The next pool is a new one, since this one's connections may wait for ever.
    pub fn give_up(&self, pool: &Arc<Pool>) {
        let mut state = self.state();
        if matches!(&*state, State::Up(present) if Arc::ptr_eq(present, pool)) {
            tracing::warn!("a replica is down, so the primary serves its reads");
            *state = State::Down { since: Instant::now() };
        }
    }

    /// Returns once the server has stopped answering. A slow query is no reason to.
    pub async fn silence(&self, pool: &Arc<Pool>) {
        loop {
            sleep(PAUSE).await;
            let mut answered = self.answered.lock().await;
            if !matches!(&*self.state(), State::Up(present) if Arc::ptr_eq(present, pool)) {
                return;
            }
            if answered.is_none_or(|at| at.elapsed() >= PAUSE) {
                if timeout(PATIENCE, pool.driver.answers(&pool.link.connection)).await != Ok(true) {
                    return self.give_up(pool);
                }
                *answered = Some(Instant::now());
            }
        }
    }

    async fn seek(&self) -> Result<()> {
        let late = |late| Err(Error::Connection(Fault::new("a replica does not answer").caused_by(late)));
        let found = timeout(PATIENCE_AT_START, self.connect()).await.unwrap_or_else(late);
        *self.state() =
            found.as_ref().map_or(State::Down { since: Instant::now() }, |pool| State::Up(Arc::clone(pool)));
        found.map(drop)
    }

    async fn connect(&self) -> Result<Arc<Pool>> {
        let link = connect(&self.url, &self.settings).await?;
        let pool = Pool::new(link, self.observers.clone(), self.settings.lock_timeout).await?;
        if pool.syntax.can().server != self.server {
            return Err(Error::Configuration(Fault::new(
                "a replica must be of the same engine as the primary",
            )));
        }
        Ok(Arc::new(pool))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

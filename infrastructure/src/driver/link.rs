//! A pool of connections, and what keeps it pointed at a server that works.

use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::{Duration, Instant};

use holdfast_application::telemetry::Server;
use sea_orm::{DatabaseConnection, DbErr};
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;

use super::failure::answer;
use crate::driver::{Diagnosis, Driver};

/// Errors that come together replace the connections once.
const LEAST_LIFE: Duration = Duration::from_millis(200);

pub(crate) struct Link {
    pub connection: DatabaseConnection,
    pub driver: &'static dyn Driver,
    pub sessions: Sessions,
    pub beacon: Arc<Beacon>,
    /// The pool was opened elsewhere, so it does not heed the beacon.
    pub is_adopted: bool,
    /// They end with it.
    pub tasks: JoinSet<()>,
}

/// Who else uses a connection's session on the server.
pub(crate) enum Sessions {
    Own,
    /// A pooler lends one for each transaction. Outside a transaction the driver could prepare a statement on one
    /// session and run that of a stranger on another. So each is sent inside one, which starts with `preamble`.
    Shared {
        preamble: String,
    },
}

/// What a link, its pool's hooks and its tasks tell each other.
pub(crate) struct Beacon {
    server: RwLock<Server>,
    /// Connections from before this are closed in place of their next use.
    retired_at: Mutex<Option<Instant>>,
    /// A statement has met a server that is gone or takes no writes.
    pub trouble: Notify,
    /// Tells statements to stop waiting for a server that another has replaced. `None` if there is no other.
    lost: Option<watch::Sender<()>>,
}

impl Link {
    pub fn opened(connection: DatabaseConnection, driver: &'static dyn Driver, beacon: Arc<Beacon>) -> Self {
        Self { connection, driver, sessions: Sessions::Own, beacon, is_adopted: false, tasks: JoinSet::new() }
    }

    pub fn adopted(connection: DatabaseConnection, driver: &'static dyn Driver, server: Server) -> Self {
        Self { is_adopted: true, ..Self::opened(connection, driver, Arc::new(Beacon::fixed(server))) }
    }

    pub fn is_shared(&self) -> bool {
        matches!(self.sessions, Sessions::Shared { .. })
    }

    /// Replaces the connections after an error that each of them would go on to meet.
    pub(super) fn note(&self, error: &DbErr) {
        match answer(error).map(|answer| self.driver.diagnose(answer)) {
            Some(Diagnosis::Demoted | Diagnosis::Altered) if self.beacon.retire_unless_just_done() => {
                if let (true, Ok(runtime)) = (self.is_adopted, tokio::runtime::Handle::try_current()) {
                    runtime.spawn(self.driver.drain(&self.connection));
                }
                self.beacon.trouble.notify_one();
            }
            None | Some(Diagnosis::Disconnected) => self.beacon.trouble.notify_one(),
            Some(_) => {}
        }
    }
}

impl Beacon {
    pub fn fixed(server: Server) -> Self {
        Self { server: server.into(), retired_at: Mutex::default(), trouble: Notify::new(), lost: None }
    }

    /// For a pool that has other servers to turn to.
    pub fn movable(server: Server) -> Self {
        Self { lost: Some(watch::Sender::new(())), ..Self::fixed(server) }
    }

    pub fn server(&self) -> Server {
        self.server.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Says that new connections now lead to this one.
    pub fn moved_to(&self, server: Server) {
        *self.server.write().unwrap_or_else(PoisonError::into_inner) = server;
        *self.retired_at.lock().unwrap_or_else(PoisonError::into_inner) = Some(Instant::now());
    }

    pub fn give_up_waiting(&self) {
        self.lost.iter().for_each(|lost| lost.send_replace(()));
    }

    pub fn watch_loss(&self) -> Option<watch::Receiver<()>> {
        self.lost.as_ref().map(watch::Sender::subscribe)
    }

    pub fn has_retired(&self, age: Duration) -> bool {
        self.retired_at.lock().unwrap_or_else(PoisonError::into_inner).is_some_and(|at| at.elapsed() < age)
    }

    fn retire_unless_just_done(&self) -> bool {
        let mut retired_at = self.retired_at.lock().unwrap_or_else(PoisonError::into_inner);
        let is_due = retired_at.is_none_or(|at| at.elapsed() >= LEAST_LIFE);
        if is_due {
            *retired_at = Some(Instant::now());
        }
        is_due
    }
}

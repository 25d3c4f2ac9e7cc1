//! Follows other processes' migrations. A store that nothing uses sends nothing.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use tokio::sync::Mutex;

use crate::driver::{Pool, Session};
use crate::load::Mappings;

pub(super) struct Watch {
    mappings: Weak<Mappings>,
    pool: Arc<Pool>,
    interval: u64,
    started: Instant,
    /// When the next look is due. Times are in milliseconds.
    due: AtomicU64,
    /// Held for a look, so that they never take more than one connection.
    looking: Arc<Mutex<()>>,
}

impl Watch {
    pub fn new(mappings: Weak<Mappings>, pool: Arc<Pool>, interval: Duration) -> Self {
        let interval = millis(interval);
        Self {
            mappings,
            pool,
            interval,
            started: Instant::now(),
            due: interval.into(),
            looking: Arc::default(),
        }
    }

    /// Starts a look in the background, if one is due.
    pub fn note_use(&self, session: &Session<'_>) {
        let now = millis(self.started.elapsed());
        if now >= self.due.load(Ordering::Relaxed)
            && let Ok(looking) = Arc::clone(&self.looking).try_lock_owned()
            && let (Some(mappings), Ok(runtime)) =
                (self.mappings.upgrade(), tokio::runtime::Handle::try_current())
        {
            self.due.store(now.saturating_add(self.interval), Ordering::Relaxed);
            // The store's own user may see no table until it takes on a request's role.
            let (pool, settings) = (Arc::clone(&self.pool), session.settings());
            runtime.spawn(async move {
                let roots = Vec::from_iter(mappings.layouts.iter().map(|layout| layout.root));
                if let Err(error) = mappings.look_again(&pool.session().under(&settings), &roots).await {
                    tracing::warn!(%error, "the store cannot check whether its tables have changed");
                }
                drop(looking);
            });
        }
    }
}

fn millis(duration: Duration) -> u64 {
    u64::try_from(duration.as_millis()).unwrap_or(u64::MAX)
}

//! A fair queue in this process for each aggregate that is in demand.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use foldhash::HashMap;
use holdfast_domain::reflect::AnyId;
use tokio::sync::Semaphore;

use crate::{Error, Fault, Result};

#[derive(Clone)]
pub struct Queues {
    /// How many can be at the front of each.
    width: usize,
    all: Arc<Mutex<ById>>,
}

type ById = HashMap<Arc<dyn AnyId>, Weak<Queue>>;

/// It exists while anyone is in it.
struct Queue {
    id: Arc<dyn AnyId>,
    front: Semaphore,
    among: Queues,
}

/// A place at the front, until it is dropped.
pub struct Place(Arc<Queue>);

impl Queues {
    pub fn new(width: usize) -> Self {
        Self { width, all: Arc::default() }
    }

    pub fn try_enter(&self, id: &dyn AnyId) -> Option<Place> {
        let queue = self.queue(id);
        queue.front.try_acquire().ok()?.forget();
        Some(Place(queue))
    }

    /// It needs a tokio runtime only if it has to wait.
    pub async fn enter(&self, id: &dyn AnyId, patience: Duration) -> Result<Place> {
        if let Some(place) = self.try_enter(id) {
            return Ok(place);
        }
        let queue = self.queue(id);
        let permit = tokio::time::timeout(patience, queue.front.acquire()).await.ok().and_then(Result::ok);
        let late =
            || Error::Contention(Fault::new("someone else held the aggregate's lock too long; try again"));
        permit.ok_or_else(late)?.forget();
        Ok(Place(queue))
    }

    fn queue(&self, id: &dyn AnyId) -> Arc<Queue> {
        let mut all = self.all();
        all.get(id).and_then(Weak::upgrade).unwrap_or_else(|| {
            let queue =
                Arc::new(Queue { id: id.shared(), front: Semaphore::new(self.width), among: self.clone() });
            all.insert(id.shared(), Arc::downgrade(&queue));
            queue
        })
    }

    fn all(&self) -> MutexGuard<'_, ById> {
        self.all.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        let mut all = self.among.all();
        // A newcomer may have started another.
        if all.get(&self.id).is_some_and(|queue| queue.strong_count() == 0) {
            all.remove(&self.id);
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.0.front.add_permits(1);
    }
}

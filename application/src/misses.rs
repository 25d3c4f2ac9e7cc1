//! What a use case looked for and did not find.
//!
//! If its save then meets a taken unique value, and one of those things is there by now, it has lost a race.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use foldhash::HashSet;
use holdfast_domain::reflect::AnyId;

use crate::backend::Filter;

/// How many queries are remembered, and so asked again at most.
const QUERIES: usize = 1024;

#[derive(Clone, Default)]
pub(crate) struct Misses(Arc<Mutex<Missed>>);

#[derive(Default)]
pub(crate) struct Missed {
    pub ids: HashSet<Arc<dyn AnyId>>,
    /// The latest last.
    pub queries: VecDeque<Arc<Filter>>,
}

impl Misses {
    pub fn list(&self) -> MutexGuard<'_, Missed> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn add_query(&self, filter: Filter) {
        let queries = &mut self.list().queries;
        if queries.len() == QUERIES {
            queries.pop_front();
        }
        queries.push_back(Arc::new(filter));
    }
}

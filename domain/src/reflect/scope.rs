use std::any::Any;
use std::sync::Arc;

use chrono::{DateTime, SubsecRound, Utc};

/// What every rule of one save shares.
#[derive(Clone)]
pub struct SaveScope {
    pub(crate) now: DateTime<Utc>,
    pub(crate) attachments: Attachments,
}

impl SaveScope {
    pub fn new(now: DateTime<Utc>, attachments: Attachments) -> Self {
        // No server stores nanoseconds, and a stamp must equal what the next load returns.
        Self { now: now.trunc_subsecs(6), attachments }
    }

    pub fn get<V: Any>(&self) -> Option<&V> {
        self.attachments.get()
    }

    pub fn now(&self) -> DateTime<Utc> {
        self.now
    }
}

/// Values that a caller attached, looked up by type. The latest of a type wins.
#[derive(Clone, Default)]
pub struct Attachments(Arc<[Arc<dyn Any + Send + Sync>]>);

impl Attachments {
    #[must_use]
    pub fn with<V: Any + Send + Sync>(&self, value: V) -> Self {
        let others = self.0.iter().filter(|other| !other.is::<V>()).cloned();
        Self(others.chain([Arc::new(value) as _]).collect())
    }

    pub fn get<V: Any>(&self) -> Option<&V> {
        self.0.iter().find_map(|value| value.downcast_ref())
    }
}

use chrono::{DateTime, Utc};

/// Where a save gets the time. A `DateTime<Utc>` is a clock that stands still, and any
/// `Fn() -> DateTime<Utc>` is a clock too.
pub trait Clock: Send + Sync + 'static {
    /// The present moment. A save asks once.
    fn now(&self) -> DateTime<Utc>;
}

/// The operating system's clock, which stores use unless told otherwise.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub(crate) struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> DateTime<Utc> {
        Utc::now()
    }
}

impl Clock for DateTime<Utc> {
    fn now(&self) -> DateTime<Utc> {
        *self
    }
}

impl<F: Fn() -> DateTime<Utc> + Send + Sync + 'static> Clock for F {
    fn now(&self) -> DateTime<Utc> {
        self()
    }
}

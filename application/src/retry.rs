//! Rerunning a use case that lost a race.

use std::num::NonZeroU32;
use std::time::Duration;

use crate::Error;
use crate::attempt::Attempt;
use crate::telemetry::{self, Count};

/// Runs a use case with the default [`Retry`] policy.
///
/// ```
/// use holdfast::prelude::*;
/// # #[derive(Clone, Debug, PartialEq, Aggregate)]
/// # struct Counter { id: Id<Counter>, count: i64 }
/// # impl Counter { fn increment(&mut self) { self.count += 1 } }
///
/// async fn increment(counters: &dyn Repository<Counter>, id: Id<Counter>) -> holdfast::Result<i64> {
///     retry(|| async {
///         let mut counter = counters.get(id).await?;
///         counter.increment();
///         Ok(counters.save(&mut counter).await?.count())
///     })
///     .await
/// }
/// ```
///
/// # Errors
/// As for [`Retry::run`].
pub async fn retry<T, E: Retryable, F: Future<Output = Result<T, E>>>(
    use_case: impl FnMut() -> F,
) -> Result<T, E> {
    Retry::new().run(use_case).await
}

/// How often and how patiently to rerun a use case after a conflict, a lost race, a deadlock or a busy SQLite.
///
/// Each pause is random, between zero and a ceiling that doubles with each attempt.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// let briefly = holdfast::Retry::new().attempts(3);
/// assert_eq!(briefly.run(|| async { Ok::<_, holdfast::Error>(7) }).await?, 7);
/// # Ok(()) }
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Retry {
    attempts: NonZeroU32,
    first_pause: Duration,
    longest_pause: Duration,
}

impl Retry {
    /// Twenty attempts, with a ceiling that starts at 4 ms and stops at 500 ms.
    pub const fn new() -> Self {
        Self {
            attempts: NonZeroU32::MIN.saturating_add(19),
            first_pause: Duration::from_millis(4),
            longest_pause: Duration::from_millis(500),
        }
    }

    /// Runs the use case at most this often, the first time included. It always runs once.
    #[must_use]
    pub const fn attempts(mut self, attempts: u32) -> Self {
        self.attempts = NonZeroU32::MIN.saturating_add(attempts.saturating_sub(1));
        self
    }

    /// Sets where the ceiling on a pause starts and stops.
    #[must_use]
    pub const fn backoff(mut self, first: Duration, longest: Duration) -> Self {
        self.first_pause = first;
        self.longest_pause = longest;
        self
    }

    /// Runs `use_case` until it succeeds, fails for good or runs out of attempts. It must load its
    /// aggregates itself, so that each attempt starts from what is stored.
    ///
    /// # Errors
    /// The first error that is not [`Retryable::is_retryable`], or else the last one.
    pub async fn run<T, E: Retryable, F: Future<Output = Result<T, E>>>(
        self,
        mut use_case: impl FnMut() -> F,
    ) -> Result<T, E> {
        let (mut ceiling, mut attempt) = (self.first_pause.min(self.longest_pause), Attempt::First);
        for _ in 1..self.attempts.get() {
            match attempt.run(use_case()).await {
                Err(error) if error.is_retryable() => telemetry::count(Count::Retries, None),
                outcome => return outcome,
            }
            tokio::time::sleep(ceiling / 1024 * fastrand::u32(..=1024)).await;
            (ceiling, attempt) = (ceiling.saturating_mul(2).min(self.longest_pause), Attempt::Repeated);
        }
        attempt.run(use_case()).await
    }
}

impl Default for Retry {
    fn default() -> Self {
        Self::new()
    }
}

/// An error that knows whether running the use case again may help. Implement it for your own error
/// type by asking the [`Error`] that it wraps.
///
/// ```
/// enum Refusal { SoldOut, Store(holdfast::Error) }
///
/// impl holdfast::Retryable for Refusal {
///     fn is_retryable(&self) -> bool {
///         matches!(self, Self::Store(error) if error.is_retryable())
///     }
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "`retry` cannot tell whether a `{Self}` is worth another attempt",
    note = "add `impl holdfast::Retryable for {Self}`, and have `is_retryable` ask the `holdfast::Error` inside",
    note = "or return `holdfast::Result` or `anyhow::Result` from the use case"
)]
pub trait Retryable {
    /// True for [`Error::Conflict`], [`Error::Contention`], a server's [`Error::ReadOnly`] and a
    /// [lost race](crate::Constraint::is_race) to add something. After those nothing was saved.
    fn is_retryable(&self) -> bool;
}

impl Retryable for Error {
    fn is_retryable(&self) -> bool {
        match self {
            Self::Rule(failure) => failure.error().is_retryable(),
            Self::UniqueViolation(constraint) => constraint.is_race(),
            Self::ReadOnly(fault) => fault.may_pass,
            other => matches!(other, Self::Conflict(_) | Self::Contention(_)),
        }
    }
}

impl Retryable for anyhow::Error {
    fn is_retryable(&self) -> bool {
        self.chain().find_map(|cause| cause.downcast_ref::<Error>()).is_some_and(Error::is_retryable)
    }
}

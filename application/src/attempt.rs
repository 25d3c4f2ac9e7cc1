//! What the stores know of the attempt that `retry` is running. Repositories have no memory of their own.

use crate::misses::Misses;

tokio::task_local! {
    static RUNNING: (Attempt, Misses);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Attempt {
    First,
    /// The one before may have failed on what a replica gave it.
    Repeated,
}

impl Attempt {
    pub async fn run<T>(self, use_case: impl Future<Output = T>) -> T {
        RUNNING.scope((self, Misses::default()), use_case).await
    }

    pub fn is_repeated() -> bool {
        RUNNING.try_with(|(attempt, _)| *attempt == Self::Repeated).unwrap_or(false)
    }

    pub fn misses() -> Option<Misses> {
        RUNNING.try_with(|(_, misses)| misses.clone()).ok()
    }
}

use holdfast::Retryable;

/// What a use case returns.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a use case changed nothing.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The order is not at a version that the caller [expected](super::Expected).
    #[error("the order has changed since it was read; read it again")]
    Stale,
    /// The order is missing, a rule is broken, or the database failed.
    #[error(transparent)]
    Store(#[from] holdfast::Error),
}

impl Retryable for Error {
    fn is_retryable(&self) -> bool {
        matches!(self, Self::Store(error) if error.is_retryable())
    }
}

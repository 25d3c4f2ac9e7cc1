//! What PostgreSQL adds to an error. A detail may quote a row, so it goes in a cause and in no message or log.

use std::{error, fmt};

use holdfast_domain::BoxError;
use sea_orm_migration::DbErr;

#[derive(Debug)]
struct Advised {
    advice: String,
    error: DbErr,
}

/// The detail and the hint, each on a line of its own. Empty if there is neither.
#[cfg(feature = "postgres")]
pub(crate) fn advice(error: &DbErr) -> String {
    use sea_orm::RuntimeErr;
    use sea_orm::sqlx::postgres::PgDatabaseError;

    let (DbErr::Exec(RuntimeErr::SqlxError(cause)) | DbErr::Query(RuntimeErr::SqlxError(cause))) = error
    else {
        return String::new();
    };
    let reported = cause.as_database_error().and_then(|cause| cause.try_downcast_ref::<PgDatabaseError>());
    let Some(reported) = reported else { return String::new() };
    let lines = [("DETAIL", reported.detail()), ("HINT", reported.hint())].into_iter();
    lines.filter_map(|(label, text)| Some(format!("\n{label}: {}", text?))).collect()
}

#[cfg(not(feature = "postgres"))]
pub(crate) fn advice(_: &DbErr) -> String {
    String::new()
}

/// The error as a cause, which shows its advice if it has any.
pub(crate) fn advised(error: DbErr) -> BoxError {
    let advice = advice(&error);
    if advice.is_empty() { error.into() } else { Box::new(Advised { advice, error }) }
}

impl fmt::Display for Advised {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.error, self.advice)
    }
}

impl error::Error for Advised {
    fn source(&self) -> Option<&(dyn error::Error + 'static)> {
        Some(&self.error)
    }
}

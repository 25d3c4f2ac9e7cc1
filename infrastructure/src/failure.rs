//! Turns a driver's error into one that callers can match. The driver's message may quote row
//! values, so it stays in the source.

use holdfast_application::{Constraint, Error, Fault};
use sea_orm::{ConnAcquireErr, DbErr, RuntimeErr};

use crate::dialect::Dialect;
use crate::schema::Table;

pub(crate) enum Diagnosis {
    Unique(UniqueKeyName),
    ForeignKey,
    Check,
    Contention,
    /// A table or column.
    Missing,
    Disconnected,
    Other,
}

/// Engines name either the index or its columns.
pub(crate) enum UniqueKeyName {
    Index(String),
    Columns(Vec<String>),
}

pub(crate) fn classify(dialect: &dyn Dialect, error: DbErr, table: Option<&Table>) -> Error {
    let (diagnosis, name) = match &error {
        DbErr::ConnectionAcquire(ConnAcquireErr::Timeout) => {
            let message = "no database connection became available in time; \
                           the server may be down, or the pool too small or held by open transactions";
            return Error::PoolTimeout(Fault::new(message).caused_by(error));
        }
        DbErr::Exec(RuntimeErr::SqlxError(cause))
        | DbErr::Query(RuntimeErr::SqlxError(cause))
        | DbErr::Conn(RuntimeErr::SqlxError(cause)) => match &**cause {
            sqlx::Error::Database(reported) => match dialect.diagnose(&**reported) {
                Diagnosis::Other if matches!(error, DbErr::Conn(_)) => (Diagnosis::Disconnected, None),
                diagnosis => (diagnosis, reported.constraint().map(str::to_owned)),
            },
            sqlx::Error::Io(_)
            | sqlx::Error::Tls(_)
            | sqlx::Error::Protocol(_)
            | sqlx::Error::WorkerCrashed => (Diagnosis::Disconnected, None),
            _ => (Diagnosis::Other, None),
        },
        DbErr::ConnectionAcquire(_) | DbErr::Conn(_) => (Diagnosis::Disconnected, None),
        _ => (Diagnosis::Other, None),
    };
    let place = table.map(|table| format!(" on table `{}`", table.name())).unwrap_or_default();
    let constraint = |name, columns, error: DbErr| {
        Constraint::reported(table.map(|table| table.name().to_owned()), name, columns, Some(error.into()))
    };
    match diagnosis {
        Diagnosis::Unique(UniqueKeyName::Columns(columns)) => Error::UniqueViolation(constraint(None, columns, error)),
        Diagnosis::Unique(UniqueKeyName::Index(name)) => {
            let index = table.and_then(|table| table.indexes.iter().find(|index| index.name == name));
            let columns = index.iter().flat_map(|index| &index.columns).map(|(column, _)| column.clone()).collect();
            Error::UniqueViolation(constraint(Some(name), columns, error))
        }
        Diagnosis::ForeignKey => Error::ForeignKeyViolation(constraint(name, Vec::new(), error)),
        Diagnosis::Check => Error::CheckViolation(constraint(name, Vec::new(), error)),
        Diagnosis::Contention => Error::Contention(
            Fault::new(format!("another transaction was in the way{place}; nothing was saved, so try again")).caused_by(error),
        ),
        Diagnosis::Missing => Error::Schema(
            Fault::new(format!("a statement{place} needs a table or column that is not there; run your migrations"))
                .caused_by(error),
        ),
        Diagnosis::Disconnected => Error::Connection(
            Fault::new("the connection to the database failed, and nothing was saved; check that the server is running")
                .caused_by(error),
        ),
        Diagnosis::Other => {
            Error::Database(Fault::new(format!("the database refused a statement{place}")).caused_by(error))
        }
    }
}

/// Only an answer from the database proves that a commit did not happen.
pub(crate) fn classify_commit(dialect: &dyn Dialect, error: DbErr) -> Error {
    match classify(dialect, error.clone(), None) {
        Error::Connection(_) => Error::OutcomeUnknown(
            Fault::new("the connection broke during the commit, so the save may or may not be stored; load to find out")
                .caused_by(error),
        ),
        answered => answered,
    }
}

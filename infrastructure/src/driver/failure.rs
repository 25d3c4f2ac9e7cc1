//! Turns a driver's error into one that callers can match. The driver's message may quote row
//! values, so it stays in the source.

use holdfast_application::{Constraint, Error, Fault};
use sea_orm::{ConnAcquireErr, DbErr, RuntimeErr};
use sqlx::error::DatabaseError;

use crate::catalog::Table;
use crate::driver::Driver;
use crate::sql::PLACE_MARK;

pub(crate) enum Diagnosis {
    Unique(UniqueKeyName),
    /// Each with the name of its constraint, if the engine gives one.
    ForeignKey(Option<String>),
    Check(Option<String>),
    /// A value is not of its column's type, or the type has no such operator.
    Mistyped,
    Contention,
    /// A table or column.
    Missing,
    Disconnected,
    /// A table has changed under a statement that the connection had prepared.
    Altered,
    /// With no statement cache, the driver loses a statement by asking about a type that is new to the connection.
    Unprepared,
    /// The server takes no writes, though a new connection may lead to one that does.
    Demoted,
    ReadOnly,
    Denied,
    Stopped,
    Other,
}

/// Engines name either the index or its columns.
pub(crate) enum UniqueKeyName {
    Index(String),
    Columns(Vec<String>),
}

pub(crate) fn classify(driver: &dyn Driver, error: DbErr, table: Option<&Table>) -> Error {
    if let DbErr::ConnectionAcquire(ConnAcquireErr::Timeout) = error {
        let message = "no database connection became available in time; \
                       the server may be down, or the pool too small or held by open transactions";
        return Error::PoolTimeout(Fault::new(message).caused_by(error));
    }
    let is_cut = |cause: &sqlx::Error| {
        matches!(
            cause,
            sqlx::Error::Io(_) | sqlx::Error::Tls(_) | sqlx::Error::Protocol(_) | sqlx::Error::WorkerCrashed
        )
    };
    let is_unreachable =
        matches!(error, DbErr::ConnectionAcquire(_) | DbErr::Conn(_)) || cause(&error).is_some_and(is_cut);
    let diagnosis = match answer(&error).map_or(Diagnosis::Other, |answer| driver.diagnose(answer)) {
        Diagnosis::Other if is_unreachable => Diagnosis::Disconnected,
        diagnosis => diagnosis,
    };
    let place = table.map(|table| format!(" on table `{}`", table.name())).unwrap_or_default();
    let constraint = |name, columns, error: DbErr| {
        Constraint::reported(table.map(|table| table.name().to_owned()), name, columns, Some(error.into()))
    };
    match diagnosis {
        Diagnosis::Unique(UniqueKeyName::Columns(columns)) => Error::UniqueViolation(constraint(None, columns, error)),
        Diagnosis::Unique(UniqueKeyName::Index(name)) => {
            let columns = table.and_then(|Table { facts, .. }| {
                Some(facts.columns_of(facts.uniques.iter().find(|index| index.name == name)?))
            });
            let columns = columns.unwrap_or_default();
            Error::UniqueViolation(constraint(Some(name).filter(|name| !name.is_empty()), columns, error))
        }
        Diagnosis::ForeignKey(name) => Error::ForeignKeyViolation(constraint(name, Vec::new(), error)),
        Diagnosis::Check(name) => Error::CheckViolation(constraint(name, Vec::new(), error)),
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
        Diagnosis::Altered | Diagnosis::Unprepared => Error::Contention(
            Fault::new(format!("a statement{place} has to be prepared again; nothing was saved, so try again")).caused_by(error),
        ),
        Diagnosis::Demoted => Error::ReadOnly(
            Fault::new(format!("a write{place} reached a server or a transaction that is read-only; nothing was saved"))
                .caused_by(error)
                .passing(),
        ),
        Diagnosis::ReadOnly => {
            Error::ReadOnly(Fault::new(format!("a write{place} reached a read-only database; nothing was saved")).caused_by(error))
        }
        Diagnosis::Denied => Error::PermissionDenied(
            Fault::new(format!("the database's user may not run a statement{place}; check its grants and row security"))
                .caused_by(error),
        ),
        Diagnosis::Stopped => Error::StatementTimeout(
            Fault::new(format!("the database stopped a statement{place}, at its time limit or on request")).caused_by(error),
        ),
        Diagnosis::Mistyped | Diagnosis::Other => {
            Error::Database(Fault::new(format!("the database refused a statement{place}")).caused_by(error))
        }
    }
}

/// Only an answer from the database proves that a commit did not happen.
pub(crate) fn classify_commit(driver: &dyn Driver, error: DbErr, table: Option<&Table>) -> Error {
    match classify(driver, error.clone(), table) {
        Error::Connection(_) => Error::OutcomeUnknown(
            Fault::new("the connection broke during the commit, so the save may or may not be stored; load to find out")
                .caused_by(error),
        ),
        answered => answered,
    }
}

/// For an error about one of Holdfast's own tables.
pub(crate) fn explain_missing(table: &str, error: Error) -> Error {
    let Error::Schema(_) = error else { return error };
    Error::Schema(own_table_is_missing(table).caused_by(error))
}

pub(crate) fn own_table_is_missing(table: &str) -> Fault {
    Fault::new(format!(
        "the table `{table}` is not there; add Holdfast's migration of it to yours, or call `create_tables`"
    ))
}

/// For an error of a query, whose values and comparisons are the caller's.
pub(crate) fn explain_query(driver: &dyn Driver, error: Error) -> Error {
    if !answer_behind(&error).is_some_and(|answer| matches!(driver.diagnose(answer), Diagnosis::Mistyped)) {
        return error;
    }
    let message =
        "a column's type does not take one of the query's values, or cannot be compared in this way";
    Error::Query(Fault::new(message).caused_by(error))
}

/// The database's [`answer`] among the sources of an error.
pub(super) fn answer_behind(error: &Error) -> Option<&dyn DatabaseError> {
    let mut causes = std::iter::successors(std::error::Error::source(error), |cause| cause.source());
    causes.find_map(|cause| answer(cause.downcast_ref()?))
}

/// Its code, as most drivers have it.
pub(super) fn status_code(error: &Error) -> Option<String> {
    Some(answer_behind(error)?.code()?.into_owned())
}

/// What the database itself said.
pub(super) fn answer(error: &DbErr) -> Option<&dyn DatabaseError> {
    cause(error)?.as_database_error()
}

/// The place of the command that a pack's error is marked with, and the message without that mark.
pub(super) fn unmarked(message: &str) -> (Option<usize>, &str) {
    let Some((text, rest)) = message.rsplit_once(PLACE_MARK) else { return (None, message) };
    (rest.split_once(')').and_then(|(place, _)| place.parse().ok()), text)
}

fn cause(error: &DbErr) -> Option<&sqlx::Error> {
    match error {
        DbErr::Exec(RuntimeErr::SqlxError(cause))
        | DbErr::Query(RuntimeErr::SqlxError(cause))
        | DbErr::Conn(RuntimeErr::SqlxError(cause)) => Some(cause),
        _ => None,
    }
}

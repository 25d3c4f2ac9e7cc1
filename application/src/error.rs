//! The one error type.

mod detail;

use std::fmt;

pub use detail::{Conflict, Constraint, Fault, RuleFailure, Undecodable};
use holdfast_domain::{AggregateRef, Violation, Violations};

/// A result whose error is Holdfast's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Everything that can go wrong in a load or a save.
///
/// A save that fails with any of these changed nothing in memory, and nothing in the database
/// either, except after [`OutcomeUnknown`](Self::OutcomeUnknown).
///
/// Messages name aggregates, keys, tables and columns, but hold no password and no other row value.
/// The driver's own error, which may quote a value, is the [`source`](std::error::Error::source).
///
/// ```
/// use holdfast::{Error, Violation};
///
/// fn status(error: &Error) -> u16 {
///     match error {
///         Error::NotFound(_) => 404,
///         Error::Conflict(_) | Error::UniqueViolation(_) => 409,
///         Error::Invalid(_) => 422,
///         _ => 500,
///     }
/// }
/// assert_eq!(status(&Violation::new("is empty").into()), 422);
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// No aggregate has this id.
    NotFound(AggregateRef),
    /// Someone else changed or removed an aggregate after it was loaded. Worth a retry.
    Conflict(Conflict),
    /// The aggregate is not at a version that the caller [expected](crate::Tracked::require_version). Unlike
    /// a conflict, it is the caller's to resolve.
    Stale(AggregateRef),
    /// A rule refused the save, or a value does not fit its column exactly.
    Invalid(Violations),
    /// A key or another unique value is taken. Worth a retry if that [is a race](Constraint::is_race).
    UniqueViolation(Constraint),
    /// A row refers to one that does not exist, or a row that others refer to was deleted.
    ForeignKeyViolation(Constraint),
    /// A `CHECK` or `NOT NULL` constraint of the database refused a row.
    CheckViolation(Constraint),
    /// A stored value cannot become its field.
    Undecodable(Undecodable),
    /// A query is past a limit, or asks something of a field that its storage cannot answer.
    Query(Fault),
    /// More aggregates or rows match than one load may hold.
    TooLarge(Fault),
    /// A cursor is damaged, or is from another sort order.
    Cursor(Fault),
    /// The value that a scope needs is not attached, or a save would reach outside the scope.
    OutOfScope(Fault),
    /// A deadlock, a lock that was held too long, a busy SQLite, or a table that has just been altered. Worth a retry.
    Contention(Fault),
    /// No pooled connection became free in time.
    PoolTimeout(Fault),
    /// The database cannot be reached, or the connection broke before a commit was sent.
    Connection(Fault),
    /// The connection broke during the commit, or that was stopped, so the save may or may not be stored. Load the
    /// aggregate to find out, or save with an idempotency key.
    OutcomeUnknown(Fault),
    /// The database takes no writes: it is a standby, or the file or the transaction is read-only. On a server the
    /// store replaces its connections, so this is worth a retry.
    ReadOnly(Fault),
    /// The database's user lacks a privilege, or row security refused the row.
    PermissionDenied(Fault),
    /// The database stopped a statement, at its time limit or at an operator's request.
    StatementTimeout(Fault),
    /// The idempotency key belongs to a request with another fingerprint.
    KeyReused(Fault),
    /// The URL or another setting is wrong.
    Configuration(Fault),
    /// The store has no mapping for the aggregate type with this name.
    Unmapped(&'static str),
    /// A mapping contradicts itself, its entity or its model.
    Mapping(Fault),
    /// A table or column that a mapping needs is not in the database.
    Schema(Fault),
    /// A migration is malformed, was edited after it was applied, failed, or is half applied.
    Migration(Fault),
    /// A store-level rule or an in-save handler returned an error of its own.
    Rule(RuleFailure),
    /// Rules keep changing each other's work.
    Unsettled(Fault),
    /// No order of writes satisfies the unique and foreign keys at every step.
    Unorderable(Fault),
    /// The call makes no sense here, such as adding one id twice or using a finished transaction.
    Usage(Fault),
    /// Any other error of the database.
    Database(Fault),
}

impl Error {
    /// The error for a missing aggregate, for a mock to return.
    pub fn not_found(id: impl Into<AggregateRef>) -> Self {
        Self::NotFound(id.into())
    }

    /// The error for a stale save, for a mock to return.
    pub fn conflict(id: impl Into<AggregateRef>) -> Self {
        Self::Conflict(Conflict::new(id.into(), []))
    }

    /// The variant's name, for a metric or a log that must hold no values.
    pub fn name(&self) -> &'static str {
        macro_rules! names {
            ($($variant:ident)*) => { match self { $(Self::$variant(_) => stringify!($variant),)* } };
        }
        names! {
            NotFound Conflict Stale TooLarge Invalid UniqueViolation ForeignKeyViolation CheckViolation Undecodable Query
            Cursor OutOfScope Contention PoolTimeout Connection OutcomeUnknown KeyReused Configuration Unmapped
            Mapping Schema Migration Rule Unsettled Unorderable Usage Database ReadOnly PermissionDenied StatementTimeout
        }
    }

    /// What a save reports when one of its rules returns `cause`.
    pub(crate) fn from_rule(rule: &'static str, cause: anyhow::Error) -> Self {
        // That would be about some other save: this one has not been committed.
        if matches!(cause.downcast_ref(), Some(Self::OutcomeUnknown(_))) {
            return Self::Rule(RuleFailure::new(rule, cause));
        }
        (cause.downcast::<Self>())
            .or_else(|cause| cause.downcast::<Violation>().map(Self::from))
            .or_else(|cause| cause.downcast::<Violations>().map(Self::from))
            .or_else(|cause| cause.downcast::<holdfast_domain::ChildError>().map(Self::from))
            .unwrap_or_else(|cause| Self::Rule(RuleFailure::new(rule, cause)))
    }

    fn fault(&self) -> Option<&Fault> {
        match self {
            Self::Query(fault)
            | Self::TooLarge(fault)
            | Self::Cursor(fault)
            | Self::OutOfScope(fault)
            | Self::Contention(fault)
            | Self::PoolTimeout(fault)
            | Self::Connection(fault)
            | Self::OutcomeUnknown(fault)
            | Self::ReadOnly(fault)
            | Self::PermissionDenied(fault)
            | Self::StatementTimeout(fault)
            | Self::KeyReused(fault)
            | Self::Configuration(fault)
            | Self::Mapping(fault)
            | Self::Schema(fault)
            | Self::Migration(fault)
            | Self::Unsettled(fault)
            | Self::Unorderable(fault)
            | Self::Usage(fault)
            | Self::Database(fault) => Some(fault),
            Self::NotFound(_)
            | Self::Conflict(_)
            | Self::Stale(_)
            | Self::Invalid(_)
            | Self::UniqueViolation(_)
            | Self::ForeignKeyViolation(_)
            | Self::CheckViolation(_)
            | Self::Undecodable(_)
            | Self::Rule(_)
            | Self::Unmapped(_) => None,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotFound(aggregate) => write!(f, "{aggregate} does not exist"),
            Self::Conflict(conflict) => conflict.fmt(f),
            Self::Stale(aggregate) => write!(f, "{aggregate} has changed since it was read; read it again"),
            Self::Invalid(violations) => write!(f, "the save was refused: {violations}"),
            Self::UniqueViolation(constraint) => write!(f, "a unique value is already taken {constraint}"),
            Self::ForeignKeyViolation(constraint) => {
                write!(f, "a row refers to one that does not exist, or is still referred to, {constraint}")
            }
            Self::CheckViolation(constraint) => write!(f, "a row fails a check of the database {constraint}"),
            Self::Undecodable(row) => row.fmt(f),
            Self::Rule(failure) => failure.fmt(f),
            Self::Unmapped(name) => {
                write!(
                    f,
                    "the store has no mapping for {name}; add one with `.map(..)` when you build the store"
                )
            }
            other => other.fault().map_or(Ok(()), |fault| fault.fmt(f)),
        }
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        let source = match self {
            Self::UniqueViolation(constraint)
            | Self::ForeignKeyViolation(constraint)
            | Self::CheckViolation(constraint) => constraint.source.as_deref(),
            Self::Undecodable(row) => Some(&*row.source),
            Self::Rule(failure) => Some(failure.error().as_ref()),
            other => other.fault()?.source.as_deref(),
        };
        Some(source?)
    }
}

impl From<Violations> for Error {
    fn from(violations: Violations) -> Self {
        Self::Invalid(violations)
    }
}

impl From<Violation> for Error {
    fn from(violation: Violation) -> Self {
        Self::Invalid(violation.into())
    }
}

impl From<holdfast_domain::ChildError> for Error {
    fn from(error: holdfast_domain::ChildError) -> Self {
        Violation::from(error).into()
    }
}

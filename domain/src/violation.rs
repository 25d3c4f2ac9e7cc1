//! Broken rules, and where they are.

use std::borrow::Cow;
use std::error::Error;
use std::fmt;
use std::sync::Arc;

use crate::{AggregateRef, BoxError, ChildError};

/// Checks the state that a save is about to write. Implementing the trait is enough.
///
/// An entity is checked after every [`PrepareForSave`](crate::PrepareForSave) rule has run, if it or
/// one of its descendants changed. Any other type is checked when a field that holds it changed: directly, or
/// inside an option, a collection, a tuple, an id or a [`ValueObject`](crate::ValueObject). A value object that
/// is spread over columns is also checked when it is loaded.
///
/// ```
/// use holdfast::prelude::*;
///
/// struct Percent(u8);
///
/// impl Validate for Percent {
///     fn validate(&self, violations: &mut Violations) {
///         violations.require(self.0 <= 100, "", "must be at most 100");
///     }
/// }
///
/// let mut violations = Violations::new();
/// Percent(120).validate(&mut violations);
/// assert_eq!(violations.to_string(), "must be at most 100");
/// ```
pub trait Validate {
    /// Adds everything that is wrong.
    fn validate(&self, violations: &mut Violations);
}

/// One broken rule.
///
/// A rule gives the message and, if it likes, the field. The save adds the aggregate and the path
/// from its root, as in `departments[7].employees[42].name`.
///
/// ```
/// let violation = holdfast::Violation::new("must not be empty").at("street").at("office");
/// assert_eq!((violation.path(), violation.message()), ("office.street", "must not be empty"));
/// ```
#[derive(Clone, Debug)]
pub struct Violation {
    aggregate: Option<AggregateRef>,
    path: String,
    message: Cow<'static, str>,
    cause: Option<Arc<dyn Error + Send + Sync>>,
}

impl Violation {
    /// A violation of the entity as a whole.
    pub fn new(message: impl Into<Cow<'static, str>>) -> Self {
        Self { aggregate: None, path: String::new(), message: message.into(), cause: None }
    }

    /// A violation with your own error's message. [`cause`](Self::cause) gives the error back.
    pub fn from_error(error: impl Into<BoxError>) -> Self {
        let error = error.into();
        let described = Self::new(error.to_string());
        Self { cause: Some(error.into()), ..described }
    }

    /// Puts `field` in front of the path.
    #[must_use]
    pub fn at(mut self, field: &str) -> Self {
        if !field.is_empty() {
            self.path =
                if self.path.is_empty() { field.to_owned() } else { format!("{field}.{}", self.path) };
        }
        self
    }

    /// Says which aggregate broke the rule.
    #[must_use]
    pub fn of(mut self, aggregate: impl Into<AggregateRef>) -> Self {
        self.aggregate = Some(aggregate.into());
        self
    }

    /// The aggregate that broke the rule. A save always sets it.
    pub fn aggregate(&self) -> Option<&AggregateRef> {
        self.aggregate.as_ref()
    }

    /// The way from the root to the offending field or entity. Empty for the root itself.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// What is wrong.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The error that this violation was made from, if it is an `E`.
    pub fn cause<E: Error + 'static>(&self) -> Option<&E> {
        self.cause.as_deref()?.downcast_ref()
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.aggregate, self.path.as_str()) {
            (Some(aggregate), "") => write!(f, "{aggregate}: ")?,
            (Some(aggregate), path) => write!(f, "{aggregate}, {path}: ")?,
            (None, "") => {}
            (None, path) => write!(f, "{path}: ")?,
        }
        f.write_str(&self.message)
    }
}

impl Error for Violation {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        // The cause's own message is already this violation's.
        self.cause.as_deref()?.source()
    }
}

impl From<ChildError> for Violation {
    fn from(error: ChildError) -> Self {
        Self::from_error(error)
    }
}

/// Every rule that a save broke.
///
/// ```
/// let mut violations = holdfast::Violations::new();
/// violations.require(2 > 1, "price", "must be above the cost");
/// violations.require(!"".is_empty(), "name", "must not be empty");
/// assert_eq!(violations.len(), 1);
/// assert_eq!(violations.into_result().unwrap_err().to_string(), "name: must not be empty");
/// ```
#[derive(Clone, Debug, Default)]
pub struct Violations(Vec<Violation>);

impl Violations {
    /// None so far.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a violation.
    pub fn push(&mut self, violation: Violation) {
        self.0.push(violation);
    }

    /// Adds a violation at `field` unless the rule `holds`.
    pub fn require(&mut self, holds: bool, field: &str, message: impl Into<Cow<'static, str>>) {
        if !holds {
            self.push(Violation::new(message).at(field));
        }
    }

    /// `Ok` if there are none.
    ///
    /// # Errors
    /// The violations themselves.
    pub fn into_result(self) -> Result<(), Self> {
        if self.is_empty() { Ok(()) } else { Err(self) }
    }
}

impl std::ops::Deref for Violations {
    type Target = [Violation];

    fn deref(&self) -> &[Violation] {
        &self.0
    }
}

impl From<Violation> for Violations {
    fn from(violation: Violation) -> Self {
        Self(vec![violation])
    }
}

impl FromIterator<Violation> for Violations {
    fn from_iter<I: IntoIterator<Item = Violation>>(violations: I) -> Self {
        Self(violations.into_iter().collect())
    }
}

impl Extend<Violation> for Violations {
    fn extend<I: IntoIterator<Item = Violation>>(&mut self, violations: I) {
        self.0.extend(violations);
    }
}

impl IntoIterator for Violations {
    type Item = Violation;
    type IntoIter = std::vec::IntoIter<Violation>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl fmt::Display for Violations {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 10;
        for (index, violation) in self.iter().take(SHOWN).enumerate() {
            write!(f, "{}{violation}", if index == 0 { "" } else { "; " })?;
        }
        match self.len().saturating_sub(SHOWN) {
            0 => Ok(()),
            more => write!(f, "; and {more} more"),
        }
    }
}

impl Error for Violations {}

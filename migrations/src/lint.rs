//! Warns of what the pending migrations would do to a database that is in use.

mod report;

pub use report::{Finding, Harm, LintReport, Rule};

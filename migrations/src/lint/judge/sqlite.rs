//! What keeps writers waiting on SQLite, where a migration holds the database's one write lock.

use super::{Case, WHEN_QUIET, blocks};
use crate::lint::Rule;
use crate::lint::effect::Operation;
use crate::lint::report::Concern;

pub(super) fn blocking(case: &Case<'_>) -> Option<Concern> {
    let (rule, work) = match case.operation {
        Operation::Index(..) => (Rule::BlockingIndex, "builds an index on"),
        Operation::Check(_) | Operation::SetNotNull(_) => (Rule::BlockingConstraint, "checks every row of"),
        Operation::AddColumn(definition) if definition.has_check => {
            (Rule::BlockingConstraint, "checks every row of")
        }
        _ => return None,
    };
    let message = format!("{work} `{}` while all writers of the database wait", case.name);
    blocks(rule, message, &format!("SQLite has no other way, so {WHEN_QUIET}"))
}

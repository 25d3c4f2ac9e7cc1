//! Merges the lists and folders of an application into one order.

use std::collections::VecDeque;

use sea_orm_migration::MigrationName;

use super::Migration;
use crate::sql::{SqlMigration, Version};

/// Holdfast's own migrations start so, which is no time.
const UNDATED: &str = "m00000000_";

/// Each source keeps its order, except that the repeatable migrations of all come last.
pub(super) fn merge(sources: Vec<Vec<Migration>>) -> Vec<Migration> {
    let (mut queues, mut repeatable) = (Vec::new(), Vec::new());
    for source in sources {
        let mut queue = VecDeque::new();
        for migration in source {
            match migration {
                Migration::Sql(files) if files.is_repeatable() => repeatable.push(files),
                migration => queue.push_back(migration),
            }
        }
        queues.push(queue);
    }
    let mut ordered = Vec::new();
    while let Some(next) = earliest(&queues).and_then(|index| queues[index].pop_front()) {
        ordered.push(next);
    }
    repeatable.sort_by_cached_key(|files| SqlMigration::description(files));
    ordered.extend(repeatable.into_iter().map(Migration::Sql));
    ordered
}

/// The queue whose head comes next. Versions are compared as numbers, and a name with none as text.
fn earliest(queues: &[VecDeque<Migration>]) -> Option<usize> {
    let (mut versioned, mut others) = (Vec::new(), Vec::new());
    for (index, queue) in queues.iter().enumerate() {
        let Some(name) = queue.front().map(MigrationName::name) else { continue };
        match Version::of(name).filter(|_| !name.starts_with(UNDATED)) {
            Some(version) => versioned.push((version.as_time(), name, index)),
            None => others.push((name, index)),
        }
    }
    others.extend(versioned.into_iter().min().map(|(_, name, index)| (name, index)));
    others.into_iter().min().map(|(_, index)| index)
}

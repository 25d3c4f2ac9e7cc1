//! Refuses rows that the database could not hold, or that would never load again.

use foldhash::HashSet;
use holdfast_domain::reflect::Ticket;
use holdfast_domain::{Violation, Violations};

use super::{Diff, Entry, Purpose, Visit};
use crate::mapping::{Access, LinkLayout};
use crate::plan::Write;
use crate::value::Cell;

impl Diff<'_, '_> {
    /// Only cells that are written count: a value that is already stored may break a limit.
    pub(super) fn unstorable(&self) -> Violations {
        let (mut violations, mut generated) = (Violations::default(), HashSet::default());
        for (_, write) in &self.writes {
            if write.generates().is_some_and(|ticket| !generated.insert(ticket)) {
                violations.push(Violation::new(format!(
                    "one new row of `{}` is in two places",
                    write.table.name()
                )));
            }
        }
        for (visit, write) in &self.writes {
            let table = write.table;
            let cells = write.after.iter().flatten().enumerate().filter(|(index, _)| write.changes(*index));
            for (index, cell) in cells {
                let Some(problem) = problem(write, index, cell, self.tag(*visit, write, index), &generated)
                else {
                    continue;
                };
                let column = &table.columns[index];
                let violation =
                    Violation::new(format!("column `{}` of `{}` {problem}", column.name, table.name()));
                violations
                    .push(self.locate(*visit, violation.at(column.path.as_deref().unwrap_or_default())));
            }
        }
        violations
    }

    /// The constant that a load asks of this column of an entity's row.
    fn tag(&self, visit: usize, write: &Write, column: usize) -> Option<&Cell> {
        let Visit { table, entry, .. } = &self.visits[visit];
        let tags = if let Entry::Member { link, .. } = entry { &link.columns.tags } else { &table.tags };
        let tag = tags.iter().find(|(tagged, _)| *tagged == column && write.table.entity.is_some());
        tag.map(|(_, tag)| tag)
    }

    /// For a collection that has members.
    pub(super) fn require_link(&mut self, parent: usize, link: &LinkLayout) {
        let Visit { table, after: Some(after), .. } = &self.visits[parent] else { return };
        let absent = link.columns.key().find(|&(_, source)| after.row[source].is_null());
        let Some((_, source)) =
            absent.filter(|_| self.purpose == Purpose::Save && self.violations.is_empty())
        else {
            return;
        };
        let (column, name) = (table.columns[source].name, table.name());
        let message =
            format!("column `{column}` of `{name}` links these rows to their parent, so it cannot be NULL");
        self.refuse(parent, link.name, Violation::new(message));
    }
}

fn problem(
    write: &Write,
    index: usize,
    cell: &Cell,
    tag: Option<&Cell>,
    generated: &HashSet<Ticket>,
) -> Option<String> {
    let (table, column) = (write.table, &write.table.columns[index]);
    Some(match cell {
        _ if !column.is_written() => {
            write.before.as_ref()?;
            "is filled by the database, so a change cannot be saved".into()
        }
        _ if column.access == Access::Defaulted && write.before.is_none() => {
            if table.facts.fills(&column.facts, column.nullable) {
                return None;
            }
            "is mapped as `defaulted`, and has no default".into()
        }
        Cell::Null if column.has_zero_for_null() => return None,
        _ if tag.is_some_and(|tag| tag != cell) => {
            "must keep the value that the mapping's `where` asks for".into()
        }
        Cell::Pending(ticket) if column.path.is_none() || generated.contains(ticket) => return None,
        Cell::Pending(_) => "would refer to a new entity that is not in this save".into(),
        Cell::Null if column.facts.nullable && !table.id_columns.contains(&index) => return None,
        Cell::Null => "cannot be NULL".into(),
        _ => column.facts.limits.check(cell).err()?,
    })
}

//! One row on its way from one state to another.

use holdfast_domain::reflect::Ticket;

use crate::catalog::{ForeignKeyFacts, Table, Verbs};
use crate::value::{Cell, Row, pick};

/// In the order that is tried first: what is deleted or updated may make room for what is inserted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Action {
    Delete,
    Update,
    Insert,
    /// An insert whose key the database assigns.
    Generate,
}

/// One row, from one state to another. It has at least one of them.
#[derive(Clone)]
pub(crate) struct Write<'s> {
    pub table: &'s Table,
    /// An index into the subjects.
    pub subject: usize,
    pub before: Option<Row>,
    pub after: Option<Row>,
    /// The row passes from a removed entity to a new one, so its unmapped columns start afresh.
    pub is_takeover: bool,
}

impl Action {
    pub(super) fn between(table: &Table, before: Option<&Row>, after: Option<&Row>) -> Self {
        match (before, after) {
            (Some(_), Some(_)) => Self::Update,
            (None, Some(row)) if awaited(table, row).is_some() => Self::Generate,
            (None, Some(_)) => Self::Insert,
            (_, None) => Self::Delete,
        }
    }

    pub fn is_among(self, verbs: Verbs) -> bool {
        match self {
            Self::Delete => verbs.delete,
            Self::Update => verbs.update,
            Self::Insert | Self::Generate => verbs.insert,
        }
    }
}

impl<'s> Write<'s> {
    pub(super) fn new(table: &'s Table, subject: usize, before: Option<Row>, mut after: Option<Row>) -> Self {
        if let (Some(before), Some(after)) = (&before, &mut after) {
            pass_over_followed_joins(table, before, after);
        }
        Self { table, subject, before, after, is_takeover: false }
    }

    pub fn action(&self) -> Action {
        Action::between(self.table, self.before.as_ref(), self.after.as_ref())
    }

    /// The placeholder that this insert gets the real key for.
    pub fn generates(&self) -> Option<Ticket> {
        awaited(self.table, self.after.as_ref().filter(|_| self.before.is_none())?)
    }

    /// The row as it is found by its identity.
    pub fn row(&self) -> &[Cell] {
        self.before.as_deref().or(self.after.as_deref()).unwrap_or_default()
    }

    pub fn identity(&self) -> Row {
        pick(self.row(), &self.table.identity)
    }

    /// Whether the column has another value afterwards. An insert or a delete changes them all.
    pub fn changes(&self, column: usize) -> bool {
        let rows = self.before.as_ref().zip(self.after.as_ref());
        rows.is_none_or(|(before, after)| !self.table.holds_alike(column, before, after))
    }

    /// Whether it has anything to write.
    pub fn is_change(&self) -> bool {
        !self.table.rows_are_alike(self.before.as_ref(), self.after.as_ref())
    }

    /// Whether it sends a value that may not be stored as it is.
    pub fn is_unsure(&self) -> bool {
        let Some(after) = &self.after else { return false };
        self.table.unsure.iter().filter(|&&index| self.changes(index)).any(|&index| {
            let (column, new) = (&self.table.columns[index], &after[index]);
            !column.is_sure_of(new)
                || self.before.iter().any(|old| column.facts.limits.may_skip(&old[index], new))
        })
    }

    pub fn moves(&self, columns: &[usize]) -> bool {
        differ(self.before.as_ref(), self.after.as_ref(), columns)
    }

    /// Whether a trigger or a rule may do something else in its place.
    pub fn is_diverted(&self) -> bool {
        self.action().is_among(self.table.facts.triggers.divert)
    }

    /// Whether the database may answer it by running a trigger, or by deleting or changing other rows. The children of a
    /// deleted row have gone before it.
    pub fn sets_off_more(&self) -> bool {
        let facts = &self.table.facts;
        let sets_off = |key| self.sets_off(key);
        let cascades = facts.referrers.iter().any(sets_off)
            && (self.action() != Action::Delete || self.table.outside_referrers().any(sets_off));
        facts.is_elaborate || facts.triggers.see.any() || cascades
    }

    /// Whether the database deletes or changes the rows that refer to this one by `key`.
    pub fn sets_off(&self, key: &ForeignKeyFacts) -> bool {
        let mut targets = key.columns.iter().filter_map(|(_, to)| self.table.written(to));
        match self.action() {
            Action::Delete => key.on_delete.acts(),
            Action::Update => key.on_update.acts() && targets.any(|column| self.changes(column)),
            Action::Insert | Action::Generate => false,
        }
    }
}

/// Whether two states of a row differ in these columns. A missing row differs from any other.
pub(super) fn differ(one: Option<&Row>, other: Option<&Row>, columns: &[usize]) -> bool {
    match (one, other) {
        (Some(one), Some(other)) => columns.iter().any(|&column| one[column] != other[column]),
        (one, other) => one.is_some() != other.is_some(),
    }
}

/// The placeholder in the column that the database assigns.
pub(super) fn awaited(table: &Table, row: &Row) -> Option<Ticket> {
    row[table.generated?].ticket()
}

/// A joined field may have followed its key, or been looked up again for a row that moves. That is no attempt to
/// change it.
fn pass_over_followed_joins(table: &Table, before: &Row, after: &mut Row) {
    for (index, hop) in
        table.columns.iter().enumerate().filter_map(|(index, it)| Some((index, it.through.first()?)))
    {
        let leads_there =
            |&column: &usize| table.columns[column].owning || table.position_of(hop.by) == Some(column);
        if (0..before.len()).filter(leads_there).any(|column| before[column] != after[column]) {
            after[index] = before[index].clone();
        }
    }
}

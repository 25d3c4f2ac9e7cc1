//! A model of the rows that a save touches, as the database has them after each write.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::HashMap;
use foldhash::quality::FixedState;
use holdfast_domain::reflect::Ticket;

use super::write::{awaited, differ};
use crate::catalog::{Capabilities, Comparison, Nulls, Reaction, Reference, Table, Timing, UniqueKey};
use crate::plan::{Action, Specimen, Write};
use crate::value::{Cell, Row, pick};

/// One row through the whole save. `None` is a state in which it does not exist.
pub(super) struct Line<'s> {
    pub table: &'s Table,
    pub subject: usize,
    pub origin: Option<Row>,
    pub now: Option<Row>,
    /// A state to pass through on the way, which breaks a cycle.
    pub detour: Option<Detour>,
    pub goal: Option<Row>,
    pub is_takeover: bool,
}

#[derive(Clone)]
pub(super) enum Detour {
    /// As it is, but for these cells. A row that does not exist yet is as it will be.
    Patch {
        patch: Patch,
        then_absent: bool,
    },
    Absence,
}

pub(super) type Patch = Vec<(usize, Cell)>;

/// A foreign key between two of the save's tables, as far as their mappings write its columns.
pub(super) struct Edge<'s> {
    pub reference: &'s Reference,
    pub from: &'s Table,
    pub to: &'s Table,
    pub own: Vec<usize>,
    pub theirs: Vec<usize>,
    /// The database carries a change of the key over to the rows that refer to it.
    pub drags: bool,
}

/// A hash of a constraint and of one row's cells under it.
pub(super) type Mark = u64;

/// What a line has to do with a mark.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    /// It has those cells now, under a unique key.
    Holds,
    /// It has them now, where a foreign key leads.
    Offers,
    /// It refers to them now.
    Uses,
    /// It will have them in the end.
    Wants,
}

pub(super) struct Rows<'s> {
    pub lines: Vec<Line<'s>>,
    pub edges: Vec<Edge<'s>>,
    /// The line whose insert generates each key.
    pub generators: HashMap<Ticket, usize>,
    marks: BTreeSet<(Mark, Role, usize)>,
    cascades_in_circles: bool,
}

impl<'s> Line<'s> {
    /// The state that its next write leads to.
    pub fn next(&self) -> Option<Row> {
        match &self.detour {
            None => self.goal.clone(),
            Some(Detour::Absence) => None,
            Some(Detour::Patch { patch, .. }) => self.patched(patch),
        }
    }

    pub fn patched(&self, patch: &Patch) -> Option<Row> {
        let mut row = self.now.as_ref().or(self.goal.as_ref())?.clone();
        for (column, cell) in patch {
            row[*column] = cell.clone();
        }
        Some(row)
    }

    /// It replaces another patch, and goes before an absence.
    pub fn take_detour(&mut self, patch: Patch) {
        let then_absent =
            matches!(self.detour, Some(Detour::Absence | Detour::Patch { then_absent: true, .. }));
        self.detour = Some(Detour::Patch { patch, then_absent });
    }

    /// Says whether it had a detour.
    pub fn pass_detour(&mut self) -> bool {
        let passed = self.detour.take();
        self.detour =
            matches!(passed, Some(Detour::Patch { then_absent: true, .. })).then_some(Detour::Absence);
        passed.is_some()
    }

    pub fn is_done(&self) -> bool {
        self.detour.is_none() && self.table.rows_are_alike(self.now.as_ref(), self.goal.as_ref())
    }

    /// Whether these columns have the cells that they end with, and keep them on the way.
    pub fn rests(&self, columns: &[usize]) -> bool {
        !differ(self.now.as_ref(), self.goal.as_ref(), columns)
            && match &self.detour {
                None => true,
                Some(Detour::Absence | Detour::Patch { then_absent: true, .. }) => false,
                Some(Detour::Patch { patch, .. }) => {
                    patch.iter().all(|(column, _)| !columns.contains(column))
                }
            }
    }

    pub fn is_update(&self) -> bool {
        Action::between(self.table, self.now.as_ref(), self.goal.as_ref()) == Action::Update
    }
}

impl<'s> Rows<'s> {
    pub fn new(can: &Capabilities, writes: Vec<Write<'s>>) -> Self {
        let edges = edges(&tables(&writes));
        let line = |Write { table, subject, before, after, is_takeover }| Line {
            table,
            subject,
            origin: before.clone(),
            now: before,
            detour: None,
            goal: after,
            is_takeover,
        };
        let lines = Vec::from_iter(writes.into_iter().map(line));
        let mut rows = Self {
            lines,
            edges,
            generators: HashMap::default(),
            marks: BTreeSet::new(),
            cascades_in_circles: can.cascades_in_circles,
        };
        for (index, line) in rows.lines.iter().enumerate() {
            let generated =
                line.goal.as_ref().filter(|_| line.now.is_none()).and_then(|goal| awaited(line.table, goal));
            rows.generators.extend(generated.map(|ticket| (ticket, index)));
        }
        rows.marks = (0..rows.lines.len())
            .flat_map(|line| rows.present_marks(line).into_iter().chain(rows.final_marks(line)))
            .collect();
        rows
    }

    pub fn with(&self, role: Role, mark: Mark) -> impl Iterator<Item = usize> + use<'_, 's> {
        self.marks.range((mark, role, 0)..=(mark, role, usize::MAX)).map(|&(.., line)| line)
    }

    pub fn edges_from(&self, table: &'s Table) -> impl Iterator<Item = (usize, &Edge<'s>)> {
        self.edges.iter().enumerate().filter(move |(_, edge)| std::ptr::eq(edge.from, table))
    }

    pub fn edges_to(&self, table: &'s Table) -> impl Iterator<Item = (usize, &Edge<'s>)> {
        self.edges.iter().enumerate().filter(move |(_, edge)| std::ptr::eq(edge.to, table))
    }

    /// The lines of the same live table, through whichever mapping.
    pub fn lines_of(&self, table: &'s Table) -> impl Iterator<Item = (usize, &Line<'s>)> {
        self.lines.iter().enumerate().filter(move |(_, line)| line.table.facts.id == table.facts.id)
    }

    pub fn specimen(&self, line: usize, row: Row) -> Specimen<'s> {
        let Line { table, origin, .. } = &self.lines[line];
        Specimen { table, stored: origin.as_ref().map(|origin| pick(origin, &table.identity)), row, line }
    }

    /// The new state of this line, and of each that `ON UPDATE CASCADE` takes along.
    pub fn effects(&self, line: usize, next: Option<Row>) -> Vec<(usize, Option<Row>)> {
        let (mut effects, mut places) = (vec![(line, next)], HashMap::default());
        let mut unfollowed = vec![(0, Vec::new())];
        while let Some((place, mut passed)) = unfollowed.pop() {
            let Line { table, now: Some(now), .. } = &self.lines[effects[place].0] else { continue };
            passed.extend((!self.cascades_in_circles).then_some(&table.facts.id));
            for (_, edge) in
                self.edges_to(table).filter(|(_, edge)| edge.drags && !passed.contains(&&edge.from.facts.id))
            {
                let (Some(mark), Some(next)) = (edge.offered(now), &effects[place].1) else { continue };
                if edge.offered(next) == Some(mark) {
                    continue;
                }
                let cells = pick(next, &edge.theirs);
                for user in self.users(edge, mark).filter(|&user| user != line) {
                    let place = *places.entry(user).or_insert_with(|| {
                        effects.push((user, self.lines[user].now.clone()));
                        effects.len() - 1
                    });
                    if let Some(row) = effects[place].1.as_mut().filter(|row| edge.used(row) == Some(mark)) {
                        edge.own.iter().zip(&cells).for_each(|(&column, cell)| row[column] = cell.clone());
                        unfollowed.push((place, passed.clone()));
                    }
                }
            }
        }
        effects
    }

    pub fn users<'a>(&'a self, edge: &'a Edge, mark: Mark) -> impl Iterator<Item = usize> + use<'a, 's> {
        let from = std::ptr::from_ref(edge.from);
        self.with(Role::Uses, mark).filter(move |&user| std::ptr::eq(self.lines[user].table, from))
    }

    /// Returns the state that the line had.
    pub fn set_now(&mut self, line: usize, now: Option<Row>) -> Option<Row> {
        for mark in self.present_marks(line) {
            self.marks.remove(&mark);
        }
        let was = std::mem::replace(&mut self.lines[line].now, now);
        self.marks.extend(self.present_marks(line));
        was
    }

    /// Returns the goal that the line had.
    pub fn set_goal(&mut self, line: usize, goal: Option<Row>) -> Option<Row> {
        for mark in self.final_marks(line) {
            self.marks.remove(&mark);
        }
        let was = std::mem::replace(&mut self.lines[line].goal, goal);
        self.marks.extend(self.final_marks(line));
        was
    }

    fn present_marks(&self, line: usize) -> Vec<(Mark, Role, usize)> {
        let Line { table, now: Some(now), .. } = &self.lines[line] else { return Vec::new() };
        let held = table.uniques.iter().filter_map(|key| Some((held(key, now)?, Role::Holds, line)));
        let used = self.edges_from(table).filter_map(|(_, edge)| Some((edge.used(now)?, Role::Uses, line)));
        let offered =
            self.edges_to(table).filter_map(|(_, edge)| Some((edge.offered(now)?, Role::Offers, line)));
        held.chain(used).chain(offered).collect()
    }

    fn final_marks(&self, line: usize) -> Vec<(Mark, Role, usize)> {
        let Line { table, goal: Some(goal), .. } = &self.lines[line] else { return Vec::new() };
        let offered = self.edges_to(table).filter_map(|(_, edge)| edge.offered(goal));
        let marks = table.uniques.iter().filter_map(|key| held(key, goal)).chain(offered);
        marks.map(|mark| (mark, Role::Wants, line)).collect()
    }
}

impl Edge<'_> {
    /// What a row of `from` refers to.
    pub fn used(&self, row: &Row) -> Option<Mark> {
        self.mark(row, &self.own)
    }

    /// What a row of `to` is referred to by.
    pub fn offered(&self, row: &Row) -> Option<Mark> {
        self.mark(row, &self.theirs)
    }

    /// Whether the rows that refer to a key follow it, or can wait for it to come back.
    pub fn lets_its_key_move(&self) -> bool {
        let facts = &self.reference.facts;
        self.drags || (facts.on_update == Reaction::NoAction && facts.timing != Timing::Immediate)
    }

    pub fn can_be_null(&self) -> bool {
        self.own.iter().any(|&column| self.from.columns[column].facts.nullable)
    }

    fn mark(&self, row: &Row, columns: &[usize]) -> Option<Mark> {
        let mut hasher = FixedState::default().build_hasher();
        self.reference.signature.hash(&mut hasher);
        for (&column, &target) in columns.iter().zip(&self.theirs) {
            match &row[column] {
                Cell::Null => return None,
                // A mark that is too wide only adds an order.
                Cell::Text(text) if self.to.columns[target].facts.loose && !self.drags => {
                    text.trim_end().to_lowercase().hash(&mut hasher)
                }
                cell => cell.hash(&mut hasher),
            }
        }
        Some(hasher.finish())
    }
}

/// Rows with different marks cannot collide. Under an exact key, those with the same one do.
pub(super) fn held(key: &UniqueKey, row: &Row) -> Option<Mark> {
    let mut hasher = FixedState::default().build_hasher();
    key.signature.hash(&mut hasher);
    for (&column, &comparison) in key.columns.iter().zip(&key.comparisons) {
        match (&row[column], comparison) {
            (_, Comparison::Opaque) => {}
            (Cell::Null, _) if key.nulls == Nulls::Distinct => return None,
            (_, Comparison::Folded) => {}
            (cell, Comparison::Exact) => cell.hash(&mut hasher),
        }
    }
    Some(hasher.finish())
}

/// Each once.
pub(super) fn tables<'s>(writes: &[Write<'s>]) -> Vec<&'s Table> {
    let mut tables: Vec<&Table> = Vec::new();
    for write in writes {
        if !tables.iter().any(|known| std::ptr::eq(*known, write.table)) {
            tables.push(write.table);
        }
    }
    tables
}

fn edges<'s>(tables: &[&'s Table]) -> Vec<Edge<'s>> {
    let mut edges = Vec::new();
    for (&from, reference) in
        tables.iter().flat_map(|from| from.references.iter().map(move |key| (from, key)))
    {
        for &to in tables.iter().filter(|to| to.facts.id == reference.facts.to) {
            let pairs = reference.columns.iter().filter_map(|(own, name)| Some((*own, to.written(name)?)));
            let (own, theirs): (Vec<_>, Vec<_>) = pairs.unzip();
            let is_covered =
                |key: &UniqueKey| key.is_exact && key.columns.iter().all(|it| theirs.contains(it));
            if own.len() == reference.facts.columns.len()
                || to.uniques.iter().any(is_covered)
                || (reference.is_link && !own.is_empty())
            {
                let drags = reference.facts.on_update == Reaction::Cascade;
                edges.push(Edge { reference, from, to, own, theirs, drags });
            }
        }
    }
    edges
}

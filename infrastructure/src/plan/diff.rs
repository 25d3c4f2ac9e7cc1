//! Finds the rows that differ between the stored and the new state of each aggregate.
//!
//! It visits the entities that may differ, pairs those that left one place with those that turned up in
//! another, and then compares the rows of each pair. So a row that stays is always one update.

mod encode;
mod moves;
mod renumber;
mod storable;
mod values;

use foldhash::HashMap;
use holdfast_application::Result;
use holdfast_domain::reflect::{Address, AnyId, Member, Moves, Node, Path, Slot, SlotKind, Ticket};
use holdfast_domain::{Version, Violation, Violations};
pub(crate) use moves::has_unique_ids;
pub(super) use renumber::renumber;

use crate::catalog::{Schema, Table};
use crate::mapping::{Access, Content, LinkLayout, Writer};
use crate::plan::{Place, Subject, Unseen, Write};
use crate::value::{Cell, Row, pick};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Extent {
    /// Subtrees that share a pointer are skipped.
    Changed,
    /// Also the rows that stay as they are, each as a write that changes nothing.
    Whole,
}

/// Whether what cannot be stored is a violation.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Save,
    Compare,
}

/// An entity in one state, in the other, or in both.
struct Visit<'s, 'n> {
    schema: &'s Schema,
    table: &'s Table,
    subject: usize,
    entry: Entry<'s, 'n>,
    before: Option<State<'n>>,
    after: Option<State<'n>>,
}

#[derive(Clone, Copy)]
enum Entry<'s, 'n> {
    Root(&'n dyn Node),
    Member { parent: usize, link: &'s LinkLayout, kind: SlotKind, id: &'n dyn AnyId },
}

struct State<'n> {
    node: &'n dyn Node,
    row: Row,
    unseen: Option<&'n Unseen>,
}

struct Diff<'s, 'n> {
    extent: Extent,
    purpose: Purpose,
    /// Parents come before their children.
    visits: Vec<Visit<'s, 'n>>,
    /// Each with the visit that it comes from.
    writes: Vec<(usize, Write<'s>)>,
    violations: Violations,
}

/// The writes, in the order in which their entities were met.
pub(super) fn rows<'s>(
    subjects: &[Subject<'s, '_>],
    moves: &Moves,
    extent: Extent,
) -> Result<Vec<Write<'s>>> {
    let mut diff = Diff::new(extent, Purpose::Save);
    for (subject, Subject { schema, revision }) in subjects.iter().enumerate() {
        let stored = revision.before.as_ref();
        let before = stored.map(|stored| (&*stored.root, stored.seal.version));
        let after = revision.after.as_deref().map(|root| (root, revision.seal.version));
        diff.enter(schema, subject, [before, after], stored.and_then(|stored| Unseen::of(&stored.seal)));
    }
    diff.finish(moves)
}

/// The writes that lead from one state of an aggregate to another, its version and read-only fields aside.
pub(crate) fn differences<'s>(
    schema: &'s Schema,
    [one, other]: [Option<&dyn Node>; 2],
    unseen: Option<&Unseen>,
) -> Result<Vec<Write<'s>>> {
    let mut diff = Diff::new(Extent::Changed, Purpose::Compare);
    diff.enter(schema, 0, [one.map(|root| (root, None)), other.map(|root| (root, None))], unseen);
    diff.finish(&Moves::default())
}

impl<'s, 'n> Diff<'s, 'n> {
    fn new(extent: Extent, purpose: Purpose) -> Self {
        Self { extent, purpose, visits: Vec::new(), writes: Vec::new(), violations: Violations::default() }
    }

    fn enter(
        &mut self,
        schema: &'s Schema,
        subject: usize,
        roots: [Option<(&'n dyn Node, Option<Version>)>; 2],
        unseen: Option<&'n Unseen>,
    ) {
        let (table, Some((root, _))) = (schema.root(), roots[1].or(roots[0])) else { return };
        let placed = roots.map(|root| {
            let ((node, version), mut placed) = (root?, Writer::new(table.columns.len()));
            if let Some((column, version)) = table.version.zip(version) {
                placed.row[column] = Cell::Int(version.get().into());
            }
            for (column, tag) in &table.tags {
                placed.row[*column] = tag.clone();
            }
            Some((node, placed))
        });
        let visit = Visit { schema, table, subject, entry: Entry::Root(root), before: None, after: None };
        self.visit(visit, placed, unseen);
    }

    /// Adds a visit. Its entity comes in each state with the cells that its place gives it.
    fn visit(
        &mut self,
        visit: Visit<'s, 'n>,
        placed: [Option<(&'n dyn Node, Writer)>; 2],
        unseen: Option<&'n Unseen>,
    ) {
        let (index, table) = (self.visits.len(), visit.table);
        self.visits.push(visit);
        let [mut before, mut after] = placed.map(|placed| {
            placed.map(|(node, row)| State { node, row: self.encode(index, node, row), unseen })
        });
        if let Some(after) = after.as_ref().filter(|_| self.purpose == Purpose::Save) {
            self.require_return(index, before.as_ref().map(|before| before.node), after);
        }
        if let Some(column) = table.hidden_key() {
            let stored = before.as_mut().map(|before| {
                let id = pick(&before.row, &table.id_columns);
                let key = unseen.and_then(|unseen| unseen.key(self.stored_place(index), id));
                before.row[column] = key.cloned().unwrap_or_default();
                before.row[column].clone()
            });
            if let Some(after) = &mut after {
                after.row[column] = stored.unwrap_or_else(|| Cell::Pending(Ticket::next()));
            }
        }
        (self.visits[index].before, self.visits[index].after) = (before, after);
    }

    fn stored_place(&self, visit: usize) -> Place {
        let Entry::Member { parent, link, .. } = self.visits[visit].entry else { return Place::default() };
        let Visit { table, before, .. } = &self.visits[parent];
        before.as_ref().map(|before| Place::below(table, &before.row, link)).unwrap_or_default()
    }

    /// Visits the members of one collection that may differ.
    fn descend(&mut self, parent: usize, link: &'s LinkLayout, moves: &Moves) {
        let Visit { schema, subject, before, after, .. } = &self.visits[parent];
        let (schema, subject, table) = (*schema, *subject, &schema.tables[link.child]);
        let unseen = before.as_ref().and_then(|before| before.unseen);
        let [old, new] = [before, after].map(|state| state.as_ref()?.node.slot(link.field));
        let Some(kind) = new.or(old).map(|slot| slot.kind()) else { return };
        let members: Vec<(Option<Member>, Option<Member>)> = match new {
            Some(new) if self.extent == Extent::Changed && !self.visits[parent].moves(link) => {
                moves.changes(new, old).collect()
            }
            _ => {
                let twin = |slot: Option<&'n dyn Slot>, id| slot?.member(slot?.index_of_id(id)?);
                let stored = |it: Member<'n>| twin(old, it.id).filter(|old| moves.are_one(old.node, it.node));
                let present = new.iter().flat_map(|slot| slot.members()).map(|it| (stored(it), Some(it)));
                let all = old.iter().flat_map(|slot| slot.members());
                let gone =
                    all.filter(|it| twin(new, it.id).is_none_or(|new| !moves.are_one(it.node, new.node)));
                present.chain(gone.map(|it| (Some(it), None))).collect()
            }
        };
        self.visits.reserve(members.len());
        for (old, new) in members {
            let Some(id) = new.or(old).map(|member| member.id) else { continue };
            let Visit { before, after, .. } = &self.visits[parent];
            let placed = [(old, before), (new, after)].map(|(member, above)| {
                let (member, above) = member.zip(above.as_ref())?;
                let position = i128::from(member.position) + i128::from(link.columns.first_position);
                Some((member.node, encode::place(table, link, &above.row, position)))
            });
            if new.is_some() {
                self.require_link(parent, link);
            }
            let entry = Entry::Member { parent, link, kind, id };
            self.visit(Visit { schema, table, subject, entry, before: None, after: None }, placed, unseen);
        }
    }

    fn finish(mut self, moves: &Moves) -> Result<Vec<Write<'s>>> {
        let mut next = 0;
        while let Some(table) = self.visits.get(next).map(|visit| visit.table) {
            for link in table.links.iter().filter(|link| matches!(link.content, Content::Entities { .. })) {
                self.descend(next, link, moves);
            }
            next += 1;
        }
        self.follow_moves(moves);
        self.writes.reserve(self.visits.len());
        for index in 0..self.visits.len() {
            self.compare(index);
        }
        self.keep_value_rows();
        // A field that could not be encoded is NULL in its row, and would be reported again.
        std::mem::take(&mut self.violations).into_result()?;
        if self.purpose == Purpose::Save {
            self.unstorable().into_result()?;
        }
        Ok(self.writes.into_iter().map(|(_, write)| write).collect())
    }

    /// Gives each entity that moved the row that it had.
    fn follow_moves(&mut self, moves: &Moves) {
        let mut keys = HashMap::default();
        for (arrival, departure) in moves::pairs(&self.visits, moves) {
            let before = self.visits[departure].before.take();
            let visit = &mut self.visits[arrival];
            if let (Some(column), Some(before), Some(after)) =
                (visit.table.hidden_key(), &before, &visit.after)
            {
                keys.insert(after.row[column].clone(), before.row[column].clone());
            }
            visit.before = before;
        }
        if !keys.is_empty() {
            let cells =
                self.visits.iter_mut().flat_map(|visit| &mut visit.after).flat_map(|after| &mut after.row);
            for cell in cells {
                if let Some(key) = keys.get(cell) {
                    cell.clone_from(key);
                }
            }
        }
    }

    fn compare(&mut self, index: usize) {
        let table = self.visits[index].table;
        for link in &table.links {
            if let Content::Values(values) = &link.content {
                self.compare_values(index, link, values);
            }
        }
        let Visit { before, after, .. } = &mut self.visits[index];
        let [before, after] = [before, after].map(|state| state.take().map(|state| state.row));
        self.record(index, table, before, after);
    }

    fn record(&mut self, visit: usize, table: &'s Table, before: Option<Row>, mut after: Option<Row>) {
        if let (None, Some(row)) = (&before, &mut after) {
            // What the field holds only stands in for the default.
            for (cell, _) in
                row.iter_mut().zip(&table.columns).filter(|(_, it)| it.access == Access::Defaulted)
            {
                *cell = Cell::Null;
            }
        }
        let write = Write::new(table, self.visits[visit].subject, before, after);
        let is_change =
            if self.purpose == Purpose::Save { write.is_change() } else { write.before != write.after };
        if is_change || (self.extent == Extent::Whole && write.before.is_some()) {
            self.writes.push((visit, write));
        }
    }

    fn refuse(&mut self, visit: usize, field: &str, violation: Violation) {
        self.violations.push(self.locate(visit, violation.at(field)));
    }

    /// Gives a violation of a visit's entity its aggregate and its path.
    fn locate(&self, visit: usize, violation: Violation) -> Violation {
        Path::At(&address(&self.visits, visit)).locate(violation)
    }
}

fn address(visits: &[Visit], visit: usize) -> Address {
    match visits[visit].entry {
        Entry::Root(root) => Path::Root(root).address(),
        Entry::Member { parent, link, kind, id } => {
            Path::At(&address(visits, parent)).step(link.name, kind, id).address()
        }
    }
}

impl Visit<'_, '_> {
    /// Whether the members of this collection have other cells from their parent than they had.
    fn moves(&self, link: &LinkLayout) -> bool {
        let Some((before, after)) = self.before.as_ref().zip(self.after.as_ref()) else { return true };
        link.columns.copied().any(|(_, source)| before.row[source] != after.row[source])
    }
}

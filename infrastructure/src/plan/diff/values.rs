//! Compares collections of plain values. An item has no id, so it is known by its cells, or in a map by
//! those of its key.

use std::collections::VecDeque;

use foldhash::HashMap;
use holdfast_domain::reflect::Value;

use super::{Diff, Extent, Purpose, State, Visit, encode};
use crate::catalog::Table;
use crate::mapping::{LinkLayout, RowsKind, ValueRows, Writer};
use crate::plan::{Place, Write};
use crate::value::{Row, pick};

impl<'s> Diff<'s, '_> {
    pub(super) fn compare_values(&mut self, index: usize, link: &LinkLayout, values: &ValueRows) {
        let visit @ Visit { schema, table: parent, before, after, .. } = &self.visits[index];
        let table = &schema.tables[link.child];
        let [old, new] = [before, after].map(|state| state.as_ref()?.node.value(link.field));
        let is_same = (parent.entity.zip(old.zip(new))).is_some_and(|(entity, values)| {
            !schema.equality.field_differs(entity, link.field, values.into())
        });
        if is_same && self.extent == Extent::Changed && !visit.moves(link) {
            return;
        }
        let items = [old, new].map(|field| field.map(|field| (values.items)(field)));
        let [old, new] = items.each_ref().map(|items| Vec::from_iter(items.iter().flatten()));
        let noted = before.as_ref().and_then(|State { row, unseen, .. }| {
            (*unseen)?.positions(&Place::below(parent, row, link)).filter(|noted| noted.len() == old.len())
        });
        let first = i128::from(link.columns.first_position);
        let stored = noted.map_or_else(|| (first..).take(old.len()).collect(), <[_]>::to_vec);
        let handed_out = positions(table, link, &stored, new.len());

        let [old, new] =
            [(old, before, stored), (new, after, handed_out)].map(|(items, above, positions)| {
                let place = |position| Some(encode::place(table, link, &above.as_ref()?.row, position));
                Vec::from_iter(items.into_iter().zip(positions.into_iter().filter_map(place)))
            });
        let is_tried = self.purpose == Purpose::Save && !is_same && values.shape.may_lose();
        let [old, new] = [(old, false), (new, is_tried)].map(|(items, is_tried)| {
            let encode = |(item, mut placed): (&dyn Value, Writer)| {
                self.write_value((index, link.name), table, &values.shape, item, &mut placed);
                if is_tried {
                    self.require_value((index, link.name), table, &values.shape, item, &placed.row);
                }
                placed.row
            };
            items.into_iter().map(encode).collect::<Vec<_>>()
        });
        if !new.is_empty() {
            self.require_link(index, link);
        }
        let partners = partners(table, values, &old, &new);
        let mut old = Vec::from_iter(old.into_iter().map(Some));
        for (row, partner) in new.into_iter().zip(partners) {
            self.record(index, table, partner.and_then(|partner| old[partner].take()), Some(row));
        }
        for row in old.into_iter().flatten() {
            self.record(index, table, Some(row), None);
        }
    }

    /// Joins the delete and the insert of a value's row that have one identity. Where that includes the parent's
    /// key, the rows of two parents are two rows, even if one parent has taken the other's key.
    pub(super) fn keep_value_rows(&mut self) {
        let place = |(visit, write): &(usize, Write)| {
            let table = write.table;
            let is_bound = table.identity.iter().any(|&it| table.columns[it].owning) && !table.is_anonymous();
            (std::ptr::from_ref(table).addr(), is_bound.then_some(*visit), write.identity())
        };
        let values = || self.writes.iter().enumerate().filter(|(_, (_, write))| write.table.entity.is_none());
        let deletes = values().filter(|(_, (_, write))| write.after.is_none());
        let mut deleted: HashMap<_, _> = deletes.map(|(index, write)| (place(write), index)).collect();
        if deleted.is_empty() {
            return;
        }
        let inserts = values().filter(|(_, (_, write))| write.before.is_none());
        let pairs = inserts.filter_map(|(index, write)| Some((index, deleted.remove(&place(write))?)));
        for (insert, delete) in Vec::from_iter(pairs) {
            self.writes[insert].1.before = self.writes[delete].1.before.take();
        }
        let is_whole = self.extent == Extent::Whole;
        self.writes.retain(|(_, write)| write.is_change() || (is_whole && write.before.is_some()));
    }
}

/// The stored positions, handed out again in order. They start afresh where they would overflow.
fn positions(table: &Table, link: &LinkLayout, stored: &[i128], count: usize) -> Vec<i128> {
    let first = i128::from(link.columns.first_position);
    let further = stored.last().map_or(first, |last| last + 1)..;
    let positions: Vec<_> = stored.iter().copied().chain(further).take(count).collect();
    match link.columns.position.zip(positions.last()) {
        Some((column, last)) if *last > table.ceiling(column) => (first..).take(count).collect(),
        _ => positions,
    }
}

/// For each new row, the old one that it continues.
fn partners(table: &Table, values: &ValueRows, old: &[Row], new: &[Row]) -> Vec<Option<usize>> {
    let in_place = |rank: usize| (rank < old.len()).then_some(rank);
    // Where nothing can tell one row from another, the fewest writes are those by position.
    if values.kind == RowsKind::AtMostOne || (values.kind == RowsKind::List && table.is_anonymous()) {
        return (0..new.len()).map(in_place).collect();
    }
    let [old, new] =
        [old, new].map(|rows| Vec::from_iter(rows.iter().map(|row| pick(row, values.telling()))));
    // Equal items are told apart by the unchanged start and end of the list.
    let start = old.iter().zip(&new).take_while(|(old, new)| old == new).count();
    let end =
        old[start..].iter().rev().zip(new[start..].iter().rev()).take_while(|(old, new)| old == new).count();
    let mut unclaimed: HashMap<_, VecDeque<_>> = HashMap::default();
    for (rank, item) in old.iter().enumerate().take(old.len() - end).skip(start) {
        unclaimed.entry(item).or_default().push_back(rank);
    }
    let partner = |(rank, item)| match rank {
        _ if rank < start => Some(rank),
        _ if rank + end >= new.len() => Some(rank + old.len() - new.len()),
        _ => unclaimed.get_mut(item)?.pop_front(),
    };
    let mut partners: Vec<_> = new.iter().enumerate().map(partner).collect();
    if values.kind == RowsKind::List {
        // An item that gave way to another in its own place was edited.
        for rank in unclaimed.into_values().flatten().filter(|&rank| rank < new.len()) {
            partners[rank] = partners[rank].or(Some(rank));
        }
    }
    partners
}

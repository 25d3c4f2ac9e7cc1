//! Tells whether an aggregate is still as its last entry left it, which a migration can change without its version.
//!
//! A state's checksum is the sum of those of its rows, so that a change needs only the rows that it touches. It is only
//! ever compared for equality, and a release that computes another merely records one more whole state.
//!
//! Generated keys enter a row's checksum last, and in a way that the database can follow as it assigns them.

use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;
use holdfast_application::Result;
use holdfast_domain::reflect::{Node, SlotKind};

use super::format::Format;
use crate::mapping::RowsKind;
use crate::sql::digest;
use crate::value::{Cell, Row};

#[derive(Default)]
pub(super) struct Sum {
    /// Of the rows that wait for no key.
    pub known: i64,
    /// A line for each of the others, whose [`digest`] is to be added.
    pub awaited: String,
}

/// Stands for a collection.
struct Place {
    table: usize,
    /// Of the way to it, without its keys.
    hash: u64,
    /// The generated keys in the ids of its owners.
    keys: Row,
}

/// That of `after`, given a state and its checksum if one comes before it.
pub(super) fn of(format: &Format, before: Option<(&dyn Node, i64)>, after: &dyn Node) -> Result<Sum> {
    let (top, mut sum) = (Place { table: 0, hash: format.checksum, keys: Row::new() }, Sum::default());
    if let Some((before, checksum)) = before {
        sum.entity(format, &top, (before, 0), Some(after))?;
        sum.known = checksum.wrapping_sub(sum.known);
    }
    sum.entity(format, &top, (after, 0), before.map(|(before, _)| before))?;
    Ok(sum)
}

fn hash(value: impl Hash) -> u64 {
    FixedState::default().hash_one(value)
}

impl Sum {
    /// It leaves out what the entity shares with `other`.
    fn entity(
        &mut self,
        format: &Format,
        place: &Place,
        (node, position): (&dyn Node, i64),
        other: Option<&dyn Node>,
    ) -> Result<()> {
        let (mut row, layout) = (format.row(place.table, node)?, &format.layout.tables[place.table]);
        let keys = self.row(format, place, &mut row, position);
        for (link, name) in format.links(place.table) {
            let own =
                keys.iter().filter(|(column, _)| layout.id_columns.contains(column)).map(|(_, key)| key);
            let below = Place {
                table: link.child,
                hash: layout
                    .id_columns
                    .iter()
                    .fold(hash((place.hash, name)), |way, &id| hash((way, &row[id]))),
                keys: place.keys.iter().chain(own).cloned().collect(),
            };
            if let Some(slot) = node.slot(link.field) {
                for (twin, member) in slot.changes(other.and_then(|other| other.slot(link.field))) {
                    let Some(member) = member else { continue };
                    let position = if slot.kind() == SlotKind::Ordered { member.position } else { 0 };
                    self.entity(format, &below, (member.node, position), twin.map(|twin| twin.node))?;
                }
            } else if let Some(values) = link.values() {
                for (mut item, rank) in format.items(link, values, node)?.into_iter().zip(0_usize..) {
                    self.row(format, &below, &mut item, (values.kind == RowsKind::List).then_some(rank));
                }
            }
        }
        Ok(())
    }

    /// Adds a row, and takes out its generated keys, each with its column.
    fn row(
        &mut self,
        format: &Format,
        place: &Place,
        row: &mut Row,
        position: impl Hash,
    ) -> Vec<(usize, Cell)> {
        let take = |&column: &usize| {
            (!row[column].is_null()).then(|| (column, std::mem::replace(&mut row[column], Cell::Bool(true))))
        };
        let keys = Vec::from_iter(format.tables[place.table].keys.iter().filter_map(take));
        let (mut term, all) =
            (hash((place.hash, position, &row)), || place.keys.iter().chain(keys.iter().map(|it| &it.1)));
        if all().next().is_some() {
            let line = all().fold(term.to_string(), |line, key| line + " " + &key.to_text());
            term = if all().any(|key| key.ticket().is_some()) {
                self.awaited.extend([&line, "\n"]);
                0
            } else {
                digest(&line)
            };
        }
        self.known = self.known.wrapping_add_unsigned(term);
        keys
    }
}

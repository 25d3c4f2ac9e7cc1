//! Tells whether an aggregate is still as its last entry left it, which a migration can change without its version.
//!
//! A state's checksum is the sum of those of its rows, so that a change needs only the rows that it touches. It is only
//! ever compared for equality, and a release that computes another merely records one more whole state.

use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;
use holdfast_application::Result;
use holdfast_domain::reflect::{Node, SlotKind};

use super::format::Format;
use crate::mapping::RowsKind;

pub(super) fn of(format: &Format, root: &dyn Node) -> Result<i64> {
    sum(format, (0, format.checksum), root, 0, None)
}

/// That of `after`, given that of `before`.
pub(super) fn changed(format: &Format, checksum: i64, [before, after]: [&dyn Node; 2]) -> Result<i64> {
    let own = |one, other| sum(format, (0, format.checksum), one, 0, Some(other));
    Ok(checksum.wrapping_sub(own(before, after)?).wrapping_add(own(after, before)?))
}

fn hash(value: impl Hash) -> u64 {
    FixedState::default().hash_one(value)
}

/// It leaves out what the entity shares with `other`. `place` stands for its collection.
fn sum(
    format: &Format,
    (table, place): (usize, u64),
    node: &dyn Node,
    position: i64,
    other: Option<&dyn Node>,
) -> Result<i64> {
    let (row, layout) = (format.row(table, node)?, &format.layout.tables[table]);
    let mut total = hash((place, position, &row));
    for (link, key) in format.links(table) {
        let place = layout.id_columns.iter().fold(hash((place, key)), |place, &id| hash((place, &row[id])));
        if let Some(slot) = node.slot(link.field) {
            for (twin, member) in slot.changes(other.and_then(|other| other.slot(link.field))) {
                let Some(member) = member else { continue };
                let position = if slot.kind() == SlotKind::Ordered { member.position } else { 0 };
                let below =
                    sum(format, (link.child, place), member.node, position, twin.map(|twin| twin.node))?;
                total = total.wrapping_add(below.cast_unsigned());
            }
        } else if let Some(values) = link.values() {
            for (rank, item) in format.items(link, values, node)?.iter().enumerate() {
                total =
                    total.wrapping_add(hash((place, (values.kind == RowsKind::List).then_some(rank), item)));
            }
        }
    }
    Ok(total.cast_signed())
}

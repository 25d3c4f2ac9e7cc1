//! Which rows of an edited state are the old ones, and what that means for the bystander.

use super::family::{Column, Table};
use super::schema::{Action, Schema};
use super::state::{Row, State, Value};

/// The edited state, in which a row has its old mark exactly if it must keep its row in the database.
pub fn settle(schema: &Schema, before: &State, edited: &State) -> State {
    let mut after = edited.clone();
    // Parents come first, so each child sees what has become of its own.
    for index in 0..after.rows.len() {
        let row = after.rows[index];
        if !row.table.is_entity() {
            let same = before
                .of(row.table)
                .find(|old| old.parent == row.parent && old.agrees(&row, &[Column::Word]));
            after.rows[index].mark = same.map_or_else(|| after.fresh_mark(), |old| old.mark);
        } else if let Some(old) = before.get(row.mark)
            && schema.family.is_local(row.table)
            && old.parent != row.parent
            && is_made_anew(schema, old, &row)
        {
            after.mark_anew(index);
        }
    }
    after.link(schema.family);
    after
}

/// A local number has left one parent and arrived under another. One time in three the domain makes a new child
/// with that number, and otherwise it takes the old one there. A child with the old one's key gets its row anyway.
fn is_made_anew(schema: &Schema, old: &Row, new: &Row) -> bool {
    (new.mark + new.parent) % 3 == 0 && !old.agrees(new, schema.family.primary_key(new.table))
}

/// The stickers after a save that succeeds.
pub fn stickers(schema: &Schema, before: &State, after: &State) -> Vec<Row> {
    let Some(bystander) = schema.bystander else { return Vec::new() };
    let follow = |sticker: &Row| {
        let mut sticker = *sticker;
        let Some(old) = before.of(bystander.target).find(|row| row.agrees(&sticker, bystander.columns))
        else {
            return Some(sticker);
        };
        match (after.get(old.mark), bystander.key.on_update, bystander.key.on_delete) {
            (Some(new), Action::Cascade, _) => sticker.copy(new, bystander.columns),
            (None, _, Action::Cascade) => return None,
            (None, _, Action::SetNull) => {
                for &column in bystander.columns {
                    sticker[column] = Value::Null;
                }
            }
            _ => {}
        }
        Some(sticker)
    };
    before.stickers.iter().filter_map(follow).collect()
}

/// Stickers for some of the rows that were added, so that others stay free to go.
pub fn new_stickers(schema: &Schema, added: &[Row]) -> Vec<Row> {
    let Some(bystander) = schema.bystander else { return Vec::new() };
    let sticker = |row: &Row| {
        let mut sticker = Row::new(Table::Sticker, row.mark, 0);
        sticker.copy(row, bystander.columns);
        sticker
    };
    added.iter().filter(|row| row.table == bystander.target && row.mark % 2 == 0).map(sticker).collect()
}

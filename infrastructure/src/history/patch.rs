//! Writes the JSON merge patch from one state of an aggregate to another. From none, that is the whole state.

use holdfast_application::Result;
use holdfast_domain::Violation;
use holdfast_domain::reflect::{Equality, Member, Node, SlotKind};
use serde_json::{Map, Value as Json};

use super::cells::to_json;
use super::format::{Format, POSITION, UNRECORDABLE};
use crate::mapping::{LinkLayout, RowsKind, ValueRows};
use crate::sql::history::key_text;
use crate::value::{Cell, Row, pick};

pub(super) type Patch = Map<String, Json>;

/// It visits only what the two do not share.
pub(super) fn between(
    format: &Format,
    equality: &Equality,
    before: Option<&dyn Node>,
    after: &dyn Node,
) -> Result<String> {
    let walk = Walk { format, equality };
    let before = before.map(|node| walk.encode(0, node)).transpose()?;
    Ok(Json::Object(walk.entity(0, before.as_ref(), &walk.encode(0, after)?)?).to_string())
}

struct Walk<'a> {
    format: &'a Format,
    equality: &'a Equality,
}

struct Encoded<'a> {
    node: &'a dyn Node,
    row: Row,
}

impl Walk<'_> {
    fn encode<'n>(&self, table: usize, node: &'n dyn Node) -> Result<Encoded<'n>> {
        Ok(Encoded { node, row: self.format.row(table, node)? })
    }

    fn entity(&self, table: usize, before: Option<&Encoded>, after: &Encoded) -> Result<Patch> {
        let mut patch = self.cells(table, before.map(|before| &before.row), &after.row)?;
        let before = before.map(|before| before.node);
        for (link, key) in self.format.links(table) {
            let mut members = match link.values() {
                Some(values) => self.items(link, values, before, after.node)?,
                None => self.children(link, before, after.node)?,
            };
            // So that a removal comes before an addition that gets its key.
            members.sort_keys();
            if !members.is_empty() {
                patch.insert(key.clone(), members.into());
            }
        }
        Ok(patch)
    }

    fn cells(&self, table: usize, before: Option<&Row>, after: &Row) -> Result<Patch> {
        let mut patch = Patch::new();
        for (column, key) in &self.format.tables[table].columns {
            let json = |cell: &Cell| {
                let path = self.format.layout.tables[table].columns[*column].path.as_deref().unwrap_or(key);
                to_json(cell).ok_or_else(|| Violation::new(UNRECORDABLE).at(path))
            };
            let new = json(&after[*column])?;
            if new != before.map_or(Ok(Json::Null), |before| json(&before[*column]))? {
                patch.insert(key.clone(), new);
            }
        }
        Ok(patch)
    }

    fn children(&self, link: &LinkLayout, before: Option<&dyn Node>, after: &dyn Node) -> Result<Patch> {
        let mut patch = Patch::new();
        let Some(slot) = after.slot(link.field) else { return Ok(patch) };
        let keyed = |Member { node, position, .. }| -> Result<_> {
            let encoded = self.encode(link.child, node)?;
            let key = key_text(&pick(&encoded.row, &self.format.layout.tables[link.child].id_columns));
            Ok((key, position, encoded))
        };
        for (old, new) in slot.changes(before.and_then(|before| before.slot(link.field))) {
            let (mut old, new) = (old.map(keyed).transpose()?, new.map(keyed).transpose()?);
            // Ids that are `==` may still be spelled differently.
            if let Some((key, ..)) = old.take_if(|old| new.as_ref().is_none_or(|new| new.0 != old.0)) {
                patch.insert(key, Json::Null);
            }
            let Some((key, position, new)) = new else { continue };
            let mut member = self.entity(link.child, old.as_ref().map(|(.., old)| old), &new)?;
            if slot.kind() == SlotKind::Ordered && old.as_ref().is_none_or(|old| old.1 != position) {
                member.insert(POSITION.into(), position.into());
            }
            if old.is_none() || !member.is_empty() {
                patch.insert(key, member.into());
            }
        }
        Ok(patch)
    }

    fn items(
        &self,
        link: &LinkLayout,
        values: &ValueRows,
        before: Option<&dyn Node>,
        after: &dyn Node,
    ) -> Result<Patch> {
        let fields = before.and_then(|before| before.value(link.field)).zip(after.value(link.field));
        if fields.is_some_and(|it| !self.equality.field_differs(after.entity_info(), link.field, it.into())) {
            return Ok(Patch::new());
        }
        let keyed = |node| -> Result<foldhash::HashMap<_, _>> {
            let rows = self.format.items(link, values, node)?.into_iter().enumerate();
            let key = |rank: usize, row: &Row| match values.kind {
                RowsKind::Set => key_text(&pick(row, values.telling())),
                RowsKind::List | RowsKind::AtMostOne => rank.to_string(),
            };
            Ok(rows.map(|(rank, row)| (key(rank, &row), row)).collect())
        };
        let (mut old, mut patch) = (before.map(keyed).transpose()?.unwrap_or_default(), Patch::new());
        for (key, row) in keyed(after)? {
            let old = old.remove(&key);
            let item = self.cells(link.child, old.as_ref(), &row)?;
            if old.is_none() || !item.is_empty() {
                patch.insert(key, item.into());
            }
        }
        patch.extend(old.into_keys().map(|key| (key, Json::Null)));
        Ok(patch)
    }
}

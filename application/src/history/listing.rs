//! A page of entries, each with what its save changed.

use super::answers::{Entries, Entry, EntryKind};
use super::trail::{Trail, follows};
use crate::backend::history::{Deed, Note, Position, Seek, Side, State};
use crate::{Cursor, Result};

impl Trail<'_> {
    pub async fn page(&self, cursor: Option<Cursor>, size: usize) -> Result<Entries> {
        let order = format!("history of {}", self.recorder.name);
        let start = match cursor.map(|cursor| cursor.into_position(&order)).transpose()? {
            Some(bytes) => Position(i64::from_be_bytes(bytes.try_into().map_err(|_| Cursor::damaged())?)),
            None => Position::END,
        };
        let mut notes = self.find(Seek::Back(start, size + 1)).await?;
        notes.retain(|note| note.deed != Deed::Kept);
        let next = notes.get(size).map(|next| Cursor::new(&order, next.position.0.to_be_bytes().into()));
        let shown = &notes[..size.min(notes.len())];
        let sides = shown.iter().rev().flat_map(|note| [(note, Side::Before), (note, Side::After)]);
        let states = self.recall_all(&Vec::from_iter(sides)).await?;
        // One that no longer fits the domain's types must not hide the rest.
        let states = Vec::from_iter(states.into_iter().map(|state| state.ok().flatten()));
        let mut items = Vec::with_capacity(shown.len());
        for (index, (note, states)) in shown.iter().zip(states.as_chunks().0.iter().rev()).enumerate() {
            let follows_gap = note.deed != Deed::Added
                && !notes.get(index + 1).is_some_and(|earlier| follows(earlier, note));
            items.extend(self.entry(note, states.each_ref().map(Option::as_ref), follows_gap)?);
        }
        Ok(Entries { items, next })
    }

    /// `None` if the save left the aggregate outside the store's scopes.
    fn entry(&self, note: &Note, states: [Option<&State>; 2], follows_gap: bool) -> Result<Option<Entry>> {
        let [before, after] = states;
        let is_visible = match if note.deed == Deed::Deleted { before } else { after } {
            Some(state) => self.may_show(state, note)?,
            None => !self.store.has_scopes(self.recorder.root)?,
        };
        if !is_visible {
            return Ok(None);
        }
        let is_marked = |state: Option<&State>| {
            Some(self.store.soft_deletion(self.recorder.root)?.is_marked(&*state?.root))
        };
        let kind = match (note.deed, is_marked(before), is_marked(after)) {
            (Deed::Added, ..) => EntryKind::Added,
            (Deed::Deleted, ..) => EntryKind::Removed,
            (_, Some(false), Some(true)) => EntryKind::SoftDeleted,
            (_, Some(true), Some(false)) => EntryKind::Restored,
            _ => EntryKind::Changed,
        };
        let is_read =
            (before.is_some() || note.deed == Deed::Added) && (after.is_some() || note.deed == Deed::Deleted);
        // What came from outside the scopes is new to them.
        let before = match before {
            Some(state) if self.may_show(state, note)? => before,
            _ => None,
        };
        let differences = is_read.then(|| self.differences([before, after]));
        Ok(Some(Entry { note: note.clone(), kind, follows_gap, differences }))
    }
}

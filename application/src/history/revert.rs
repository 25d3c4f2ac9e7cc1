//! Makes a past state fit to be saved: what the history does not know, or no save may write, is as it is now.

use foldhash::HashMap;
use holdfast_domain::Violation;
use holdfast_domain::reflect::{AnyId, Lineage, Node, Path};

use super::trail::Trail;
use crate::backend::history::State;
use crate::{Result, deleted_children};

struct Walk<'a> {
    trail: &'a Trail<'a>,
    past: &'a State,
    /// The present entities that share their id with no other, soft-deleted ones included.
    elsewhere: HashMap<&'a dyn AnyId, Option<&'a dyn Node>>,
}

impl Trail<'_> {
    /// `present` is whole, with its soft-deleted children.
    pub fn revived(&self, past: &State, present: Option<&dyn Node>) -> Result<Box<dyn Node>> {
        let mut walk = Walk { trail: self, past, elsewhere: HashMap::default() };
        present.into_iter().for_each(|root| walk.note(root));
        let mut revived = deleted_children::visible(&self.store.rules, &past.root).shallow_copy();
        walk.entity(&mut *revived, present, &Path::Root(&*past.root))?;
        Ok(deleted_children::hide(&self.store.rules, &*revived).unwrap_or(revived))
    }
}

impl<'a> Walk<'a> {
    fn note(&mut self, node: &'a dyn Node) {
        self.elsewhere.entry(node.any_id()).and_modify(|twin| *twin = None).or_insert(Some(node));
        node.slots().flat_map(|(_, slot)| slot.members()).for_each(|member| self.note(member.node));
    }

    fn entity(&self, node: &mut dyn Node, present: Option<&dyn Node>, path: &Path) -> Result<(), Violation> {
        let (entity, Trail { store, recorder, .. }) = (node.entity_info(), self.trail);
        let present = present.or_else(|| self.moved(node));
        if !entity.is_root {
            present.map_or_else(Lineage::fresh, |present| present.any_id().lineage()).give(node);
        }
        for (field, name) in entity.fields.iter().enumerate() {
            let is_kept_out = recorder.kept_out().any(|(blank, _)| blank.is_in(entity, field));
            let stays = is_kept_out
                || self.past.blanks.iter().any(|blank| blank.is_in(entity, field) && blank.part.is_none())
                || store.backend.storage().is_read_only(recorder.root, entity, field);
            match present.filter(|_| stays) {
                Some(present) => keep(node, present, field),
                None if is_kept_out => {
                    let message = "is kept out of the history, so a revert cannot bring it back";
                    return Err(path.locate(Violation::new(message).at(name)));
                }
                None => self.children(node, present, field, path)?,
            }
        }
        node.rebuild_transient_fields();
        Ok(())
    }

    fn children(
        &self,
        node: &mut dyn Node,
        present: Option<&dyn Node>,
        field: usize,
        path: &Path,
    ) -> Result<(), Violation> {
        let name = node.entity_info().fields[field];
        let Some(slot) = node.slot_mut(field) else { return Ok(()) };
        let mut members = slot.contents();
        for member in &mut members {
            let (id, mut copy) = (member.node.any_id(), member.node.shallow_copy());
            let twin = present.and_then(|present| present.slot(field)?.find(id));
            self.entity(&mut *copy, twin, &path.step(name, slot.kind(), id))?;
            member.node = copy.into();
        }
        slot.refill(members);
        Ok(())
    }

    /// The same entity under another parent. Line 1 of one parent need not be line 1 of another.
    fn moved(&self, node: &dyn Node) -> Option<&'a dyn Node> {
        let is_unique = self.trail.store.backend.storage().has_unique_id(self.trail.recorder.root, node);
        *self.elsewhere.get(node.any_id()).filter(|_| is_unique)?
    }
}

fn keep(node: &mut dyn Node, present: &dyn Node, field: usize) {
    if let Some((value, present)) = node.value_mut(field).zip(present.value(field)) {
        value.assign(present);
    } else if let Some((slot, present)) = node.slot_mut(field).zip(present.slot(field)) {
        slot.refill(present.contents());
    }
}

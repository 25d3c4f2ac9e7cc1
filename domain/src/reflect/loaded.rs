//! An entity as the next load would give it.

use std::sync::Arc;

use super::{Interest, Node, Slot};

impl dyn Node {
    /// A copy whose transient fields are as a load would leave them. With none, it shares its children.
    pub fn as_loaded(&self) -> Arc<dyn Node> {
        let mut copy = self.shallow_copy();
        if self.is_altered_by_loading() {
            copy.visit_mut(&mut |node| {
                node.reset_transient_fields();
                node.rebuild_transient_fields();
            });
        }
        copy.into()
    }

    fn is_altered_by_loading(&self) -> bool {
        let (info, outline) = (self.entity_info(), self.value_outline());
        let in_slot = |slot: &dyn Slot| {
            slot.members()
                .take(if slot.is_flat() { 1 } else { usize::MAX })
                .any(|it| it.node.is_altered_by_loading())
        };
        info.has_transient_fields
            || info.after_load.is_some()
            || [Interest::TRANSIENT, Interest::AFTER_LOAD]
                .into_iter()
                .any(|it| outline.fields_with(it).next().is_some())
            || self.slots().any(|(_, slot)| in_slot(slot))
    }
}

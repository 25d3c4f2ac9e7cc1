//! Generates keys for the in-memory store, as a database would.

use std::any::TypeId;

use foldhash::HashMap;
use holdfast_domain::Violation;
use holdfast_domain::reflect::{Adjustment, Assigned};

use crate::Result;
use crate::backend::Revision;

/// The last number given to each entity type.
#[derive(Clone, Default)]
pub(super) struct Sequences(HashMap<TypeId, u64>);

impl Sequences {
    /// Replaces every placeholder in the revisions, and returns the ids that changed.
    pub fn assign(&mut self, revisions: &mut [Revision]) -> Result<Assigned> {
        let (mut numbers, mut found) = (HashMap::default(), false);
        for root in revisions.iter().filter_map(|revision| revision.after.as_deref()) {
            // On a copy, since a mutable visit stops the entities being shared with snapshots.
            root.shallow_copy().visit_mut(&mut |node| {
                let info = node.entity_info();
                for field in 0..info.fields.len() {
                    node.adjust_field(
                        field,
                        &mut Adjustment::Keys(&mut |ticket, owner| {
                            found = true;
                            if field == info.id_field && owner == (info.type_id)() {
                                let last = self.0.entry(owner).or_default();
                                *last += 1;
                                numbers.insert(ticket, *last);
                            }
                            None
                        }),
                    );
                }
            });
        }

        let mut assigned = HashMap::default();
        for revision in revisions.iter_mut().filter(|_| found) {
            let mut unsaved = None;
            let Some(root) = revision.after.as_deref_mut() else { continue };
            root.visit_mut(&mut |node| {
                let placeholder = node.any_id().shared();
                for (field, name) in node.entity_info().fields.iter().enumerate() {
                    node.adjust_field(
                        field,
                        &mut Adjustment::Keys(&mut |ticket, _| {
                            numbers.get(&ticket).copied().or_else(|| unsaved.replace(name).and(None))
                        }),
                    );
                    if let Some(slot) = node.slot_mut(field) {
                        slot.refile();
                    }
                }
                if *placeholder != *node.any_id() {
                    assigned.insert(placeholder, node.any_id().shared());
                }
                node.rebuild_transient_fields();
            });
            if let Some(field) = unsaved {
                let violation = Violation::new("would refer to a new entity that is not in this save");
                return Err(violation.at(field).of(revision.aggregate.clone()).into());
            }
        }
        Ok(assigned)
    }
}

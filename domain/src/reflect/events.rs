//! Finds the events in an aggregate. A state that was loaded or saved holds none, so whatever is
//! still shared with such a state is skipped.

use std::any::Any;
use std::sync::Arc;

use foldhash::HashMap;

use super::{AnyId, Node};
use crate::{BoxError, EventId, Events};

/// From each placeholder id to the id that the database assigned.
pub type Assigned = HashMap<Arc<dyn AnyId>, Arc<dyn AnyId>>;

pub type PayloadFn = fn(&dyn Any, &Arc<Assigned>) -> Result<String, BoxError>;

pub struct EventInfo {
    pub name: &'static str,
    /// It stays out of the outbox.
    pub local: bool,
    /// `None` unless it is `Serialize`.
    pub payload: Option<PayloadFn>,
}

#[derive(Clone)]
pub struct Pending {
    pub id: EventId,
    pub info: &'static EventInfo,
    pub event: Arc<dyn Any + Send + Sync>,
}

/// The events in `node` and below, each once, in the order they were recorded.
pub fn pending_events(node: &dyn Node, clean: Option<&dyn Node>) -> Vec<Pending> {
    let mut found = Vec::new();
    gather(node, clean, &mut found);
    // An entity that was cloned has the same events twice.
    found.sort_by_key(|pending| pending.id);
    found.dedup_by_key(|pending| pending.id);
    found
}

/// Removes the events in `node` and below.
pub fn clear_events(node: &mut dyn Node, clean: Option<&dyn Node>) {
    if let Some(events) = node.recorded_events_mut() {
        *events = Events::new();
    }
    for field in 0..node.entity_info().fields.len() {
        let Some(slot) = node.slot_mut(field) else { continue };
        slot.forget_left_events();
        let clean = clean.and_then(|clean| clean.slot(field));
        for pair in slot.unshared(clean) {
            let before = pair.before.and_then(|index| Some(clean?.member(index)?.node));
            if let Some(member) = pair.after.and_then(|index| slot.member_mut(index)) {
                clear_events(member, before);
            }
        }
    }
}

pub(crate) fn gather(node: &dyn Node, clean: Option<&dyn Node>, found: &mut Vec<Pending>) {
    let (mut next, mut waiting) = (Some((node, clean)), Vec::new());
    while let Some((node, clean)) = next {
        found.extend(node.recorded_events().into_iter().flat_map(|events| &events.0).cloned());
        for (field, slot) in node.slots() {
            found.extend_from_slice(&slot.left_events().0);
            let members = slot.changes(clean.and_then(|clean| clean.slot(field)));
            waiting
                .extend(members.filter_map(|(before, after)| Some((after?.node, before.map(|it| it.node)))));
        }
        next = waiting.pop();
    }
}

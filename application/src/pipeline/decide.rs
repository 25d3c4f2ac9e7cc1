//! Decides, once, what a save adds, changes, moves and removes. Stamps, vetoes and validation all go by it.

use holdfast_domain::reflect::SaveScope;

use super::moves::Departed;
use crate::identity_map::{Entry, Intent, Reliance};
use crate::{Save, Store};

pub(super) struct Decision<'a> {
    pub store: &'a Store,
    pub scope: &'a SaveScope,
    /// Each becomes one revision, in this order.
    pub aggregates: Vec<Decided<'a>>,
    /// What left its place in any of them. A child that moves to another aggregate keeps its row, and so its
    /// creation stamps. Left empty in a store that has no stamps.
    pub departed: Departed<'a>,
}

pub(super) struct Decided<'a> {
    pub entry: &'a Entry,
    pub fate: Fate,
    /// What left its place in this aggregate, if its present state is to be written.
    pub departed: Departed<'a>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fate {
    AddedOrChanged,
    /// It is written even if the copy was already marked, since that may be stale.
    SoftDeleted,
    Deleted,
    OnlyEvents,
    /// It is as it was, and a rule relied on that.
    Checked,
}

impl<'a> Decision<'a> {
    pub fn of(Save { map, scope, .. }: &'a mut Save) -> Self {
        let store = &map.store;
        let (mut aggregates, mut anywhere) = (Vec::new(), Departed::default());
        for entry in map.entries.values_mut() {
            let Some(fate) = Fate::of(entry, store) else { continue };
            entry.seen.revision = (fate != Fate::Checked).then_some(aggregates.len());
            let (original, current) = (entry.tracked.original(), entry.tracked.current());
            let departed = match fate {
                Fate::AddedOrChanged | Fate::SoftDeleted => Departed::between(original, current),
                Fate::Deleted | Fate::OnlyEvents | Fate::Checked => Departed::default(),
            };
            if store.rules.has_stamps
                && let Some(original) = original
            {
                match fate {
                    Fate::SoftDeleted | Fate::Deleted => anywhere.add_whole(original),
                    _ => anywhere.add(&departed),
                }
            }
            aggregates.push(Decided { entry, fate, departed });
        }
        Self { store, scope, aggregates, departed: anywhere }
    }
}

impl Fate {
    /// `None` for an aggregate that has no part in the write.
    fn of(entry: &Entry, store: &Store) -> Option<Self> {
        let is_relied_on = entry.reliance == Reliance::Relied;
        if !is_relied_on && (!entry.seen.is_touched || entry.seen.is_refused) {
            return None;
        }
        let current = entry.tracked.current();
        match (entry.intent, entry.tracked.original()) {
            (Intent::Keep, Some(original)) if !entry.tracked.equality().differs(original, current) => {
                if entry.seen.events.is_empty() {
                    is_relied_on.then_some(Self::Checked)
                } else {
                    Some(Self::OnlyEvents)
                }
            }
            (Intent::Keep, _) => Some(Self::AddedOrChanged),
            (_, None) => None,
            (Intent::Remove, _) if store.soft_deletion(current.entity_info()).is_some() => {
                Some(Self::SoftDeleted)
            }
            (Intent::Remove | Intent::Purge, _) => Some(Self::Deleted),
        }
    }
}

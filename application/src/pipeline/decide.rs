//! Decides, once, what a save adds, changes, moves and removes. Stamps, vetoes, validation and the planner all go
//! by it.

use std::sync::Arc;

use holdfast_domain::reflect::{Moves, SaveScope, Tree};

use crate::identity_map::{Entry, Intent, Reliance};
use crate::{Save, Store};

pub(super) struct Decision<'a> {
    pub store: &'a Store,
    pub scope: &'a SaveScope,
    /// Each becomes one revision, in this order.
    pub aggregates: Vec<Decided<'a>>,
    /// An entity that is gone from its place and is not among these is removed.
    pub moves: Arc<Moves>,
}

pub(super) struct Decided<'a> {
    pub entry: &'a Entry,
    pub fate: Fate,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fate {
    AddedOrChanged,
    /// By a removal, or by an edit that sets the mark. It is written even if the copy was already marked, since
    /// that may be stale.
    SoftDeleted,
    Deleted,
    OnlyEvents,
    /// It is as it was, and a rule relied on that.
    Checked,
}

impl<'a> Decision<'a> {
    pub fn of(Save { map, scope, .. }: &'a mut Save) -> Self {
        let (store, mut aggregates, mut refused) = (&map.store, Vec::new(), Vec::new());
        for entry in map.entries.values_mut() {
            let Some(fate) = Fate::of(entry, store) else {
                // The save will fail, and what moved there is no removal to be vetoed.
                refused
                    .extend(entry.seen.is_refused.then_some(Decided { entry, fate: Fate::AddedOrChanged }));
                continue;
            };
            entry.seen.revision = (fate != Fate::Checked).then_some(aggregates.len());
            aggregates.push(Decided { entry, fate });
        }
        let trees = aggregates.iter().chain(&refused).map(|&Decided { entry, fate }| Tree {
            before: entry.tracked.whole(),
            after: (fate != Fate::Deleted).then(|| entry.tracked.current()),
        });
        Self { store, scope, moves: Arc::new(store.moves(trees)), aggregates }
    }
}

impl Fate {
    /// `None` for an aggregate that has no part in the write.
    fn of(entry: &Entry, store: &Store) -> Option<Self> {
        let (is_relied_on, purges) = (entry.reliance == Reliance::Relied, entry.purges_children());
        if !is_relied_on && !purges && (!entry.seen.is_touched || entry.seen.is_refused) {
            return None;
        }
        let current = entry.tracked.current();
        let deletion = store.soft_deletion(current.entity_info());
        match (entry.intent, entry.tracked.original()) {
            (Intent::Keep, Some(original))
                if !purges && !entry.tracked.equality().differs(original, current) =>
            {
                if entry.seen.events.is_empty() {
                    is_relied_on.then_some(Self::Checked)
                } else {
                    Some(Self::OnlyEvents)
                }
            }
            (Intent::Keep, Some(original))
                if deletion.is_some_and(|it| it.is_marked(current) && !it.is_marked(original)) =>
            {
                Some(Self::SoftDeleted)
            }
            (Intent::Keep, _) => Some(Self::AddedOrChanged),
            (_, None) => None,
            (Intent::Remove, _) if deletion.is_some() => Some(Self::SoftDeleted),
            (Intent::Remove | Intent::Purge, _) => Some(Self::Deleted),
        }
    }
}

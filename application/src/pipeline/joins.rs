//! Keeps joined fields in step with the keys that they hang on, so that rules see what a load would bring.

use std::any::TypeId;

use holdfast_domain::reflect::{EntityInfo, Node};
use indexmap::IndexMap;

use crate::backend::Joining;
use crate::identity_map::{Entry, IdentityMap, Intent};
use crate::{Result, Store};

/// Says whether that changed anything. It costs a statement only where a key is new and a rule could tell.
pub(super) async fn run(IdentityMap { store, entries, lent }: &mut IdentityMap) -> Result<bool> {
    let mut types: IndexMap<TypeId, Option<Vec<&mut Entry>>> = IndexMap::new();
    let lent = IdentityMap::at(entries, lent.iter().copied()).map(|(_, entry)| entry);
    for entry in lent.filter(|entry| entry.intent != Intent::Purge && is_touched(entry)) {
        let root = entry.tracked.current().entity_info();
        if let Some(alike) =
            types.entry((root.type_id)()).or_insert_with(|| is_watched(store, root).then(Vec::new))
        {
            alike.push(entry);
        }
    }
    let mut has_changed = false;
    for entries in types.into_values().flatten() {
        let joining = |entry: &&mut Entry| Joining {
            root: entry.tracked.current().shallow_copy(),
            known: entry.seen.joined.clone().or_else(|| entry.tracked.shared_original()),
        };
        let mut aggregates = Vec::from_iter(entries.iter().map(joining));
        store.backend.follow_joins(&mut aggregates).await?;
        for (entry, Joining { root, .. }) in entries.into_iter().zip(aggregates) {
            if entry.tracked.equality().differs(entry.tracked.current(), &*root) {
                entry.tracked.set_current(root);
                has_changed = true;
            }
            entry.seen.joined = Some(entry.tracked.shared());
        }
    }
    Ok(has_changed)
}

fn is_touched(entry: &Entry) -> bool {
    let known: Option<&dyn Node> = entry.seen.joined.as_deref().or(entry.tracked.original());
    known.is_none_or(|known| !std::ptr::addr_eq(known, entry.tracked.current()))
}

fn is_watched(store: &Store, root: &'static EntityInfo) -> bool {
    store.backend.storage().entities_if_joined(root).into_iter().any(|entity| store.rules.watches(entity))
}

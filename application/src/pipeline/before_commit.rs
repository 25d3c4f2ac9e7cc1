//! Runs the rules that see the written rows.

use std::any::TypeId;
use std::sync::Arc;

use foldhash::HashMap;
use holdfast_domain::reflect::{EntityInfo, Expr};
use indexmap::IndexMap;

use super::spans;
use crate::backend::Stored;
use crate::identity_map::{Entries, Entry, Reliance};
use crate::{ChangeSet, Conflict, Error, Fault, Result, Save, Store};

/// The save holds only what was written. `earlier` is all that it held before the write.
pub(super) async fn run(save: &mut Save, changes: ChangeSet, earlier: &Entries) -> Result<()> {
    let (written, locks) = (save.map.entries.len(), save.locks.len());
    for (name, rule) in &Arc::clone(&save.map.store.rules).across.before_commit {
        let Some(running) = rule(changes.clone(), save) else { continue };
        spans::rule(name, running).await.map_err(|cause| Error::from_rule(name, cause))?;
        if let Some(entry) = save.map.entries.values().find(|entry| entry.has_unsaved_work()) {
            return Err(Error::Usage(Fault::new(format!(
                "the before-commit rule `{name}` changed {} after the rows were written; register it with `Rules::rule`",
                entry.tracked.current().reference(),
            ))));
        }
    }
    if save.locks.len() == locks {
        return Ok(());
    }
    // The write checked what was relied on by then. These locks vouch for what else was read before them.
    let was_read = |entry: &&Entry| entry.reliance == Reliance::Read && entry.seen.revision.is_none();
    let relied = save.map.entries.values().skip(written).filter(|entry| entry.reliance == Reliance::Relied);
    let stored = earlier.values().filter(was_read).chain(relied).filter_map(|entry| entry.tracked.stored());
    require_current(&save.map.store, stored.collect()).await
}

async fn require_current(store: &Store, copies: Vec<Stored>) -> Result<()> {
    let mut types: IndexMap<TypeId, (&'static EntityInfo, Vec<Stored>)> = IndexMap::new();
    for copy in copies {
        let root = copy.root.entity_info();
        types.entry((root.type_id)()).or_insert((root, Vec::new())).1.push(copy);
    }
    let (everything, mut stale) = (store.unscoped().including_deleted(), Vec::new());
    for (root, copies) in types.values() {
        let ids = foldhash::HashSet::from_iter(copies.iter().map(|copy| copy.root.any_id()));
        let filter = everything.narrowed(root, Expr::All(Vec::new()), 1)?;
        let loaded = store.backend.load(&filter, &Vec::from_iter(ids)).await?;
        let loaded: HashMap<_, _> = loaded.iter().map(|stored| (stored.root.any_id(), stored)).collect();
        let is_stale = |copy: &&Stored| loaded.get(copy.root.any_id()).is_none_or(|now| !copy.is_as(now));
        stale.extend(copies.iter().filter(is_stale).map(|copy| copy.root.reference()));
    }
    let mut stale = stale.into_iter();
    stale.next().map_or(Ok(()), |first| Err(Error::Conflict(Conflict::new(first, stale))))
}

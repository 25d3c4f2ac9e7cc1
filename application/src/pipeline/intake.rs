//! Takes in what the caller or a rule has done: runs the entities' own rules, and logs the changes and events.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::Arc;

use foldhash::HashSet;
use holdfast_domain::reflect::{Moves, Node, SaveScope, Tree, clear_events, pending_events};
use holdfast_domain::{EventId, Violations};

use super::prepare::{self, Stop};
use super::{depth, joins};
use crate::change::{Batch, Outcome};
use crate::event::Envelope;
use crate::identity_map::{Entry, IdentityMap, Intent};
use crate::{AnyChange, Error, Fault, Origin, Result, Save, Store};

#[derive(Default)]
pub(super) struct Logs {
    /// Left empty in a store that has no rule to read them.
    pub changes: Vec<AnyChange>,
    pub events: Vec<(Origin, Envelope)>,
    event_ids: HashSet<EventId>,
    /// The stored and the latest state of each aggregate that was touched, by its place.
    states: BTreeMap<usize, [Option<Arc<dyn Node>>; 2]>,
}

/// One look at all the aggregates.
struct Intake<'a> {
    store: &'a Store,
    scope: &'a SaveScope,
    origin: Origin,
    moves: &'a dyn Deref<Target = Moves>,
    logs: &'a mut Logs,
    batch: Batch,
    refusals: Violations,
}

impl Logs {
    /// Logs what was touched since the last call as the work of `origin`. Returns what `prepare_for_save` refused.
    pub async fn take_in(
        &mut self,
        Save { map, scope, .. }: &mut Save,
        origin: Origin,
    ) -> Result<Violations> {
        let most = map.store.rules.load_limits().depth;
        map.lent.retain(|&place| is_new_to_the_save(&map.entries[place]));
        for entry in map.lent.iter().map(|&place| &map.entries[place]) {
            depth::check(
                entry.tracked.current(),
                entry.seen.state.as_deref().or(entry.tracked.original()),
                most,
            )?;
        }
        joins::run(map).await?;
        let mut refusals = self.look(map, scope, origin)?;
        // An entity's rule may have pointed it at another row.
        if refusals.is_empty() && joins::run(map).await? {
            refusals = self.look(map, scope, origin)?;
        }
        map.lent.clear();
        Ok(refusals)
    }

    fn look(
        &mut self,
        IdentityMap { store, entries, lent }: &mut IdentityMap,
        scope: &SaveScope,
        origin: Origin,
    ) -> Result<Violations> {
        let mut states = std::mem::take(&mut self.states);
        for (&place, entry) in lent.iter().map(|place| (place, &entries[*place])) {
            let stays = entry.intent == Intent::Keep || is_soft_removal(store, entry);
            states.insert(place, [entry.tracked.shared_original(), stays.then(|| entry.tracked.shared())]);
        }
        let moves = LazyCell::new(|| {
            store.moves(
                states
                    .values()
                    .map(|[before, after]| Tree { before: before.as_deref(), after: after.as_deref() }),
            )
        });
        let (batch, refusals) = (Batch::default(), Violations::new());
        let mut intake = Intake { store, scope, origin, moves: &moves, logs: self, batch, refusals };
        for (_, entry) in
            IdentityMap::at(entries, lent.iter().copied()).filter(|(_, entry)| is_new_to_the_save(entry))
        {
            intake.aggregate(entry)?;
        }
        let Intake { batch, refusals, .. } = intake;
        drop(moves);
        self.states = states;
        if !store.rules.across.in_save.is_empty() {
            let moves = store.moves(batch.trees());
            self.changes.extend(batch.finish(moves));
        }
        Ok(refusals)
    }
}

fn is_new_to_the_save(Entry { tracked, intent, seen, .. }: &Entry) -> bool {
    let last = seen.state.as_deref().or(tracked.original());
    *intent != seen.intent || last.is_none_or(|last| !std::ptr::addr_eq(last, tracked.current()))
}

pub(super) fn is_soft_removal(store: &Store, entry: &Entry) -> bool {
    let stored = entry.tracked.original().filter(|_| entry.intent == Intent::Remove);
    stored.is_some_and(|stored| store.soft_deletion(stored.entity_info()).is_some())
}

impl Intake<'_> {
    fn aggregate(&mut self, entry: &mut Entry) -> Result<()> {
        let (original, given) = (entry.tracked.shared_original(), entry.tracked.shared());
        let deletion =
            self.store.soft_deletion(given.entity_info()).filter(|_| is_soft_removal(self.store, entry));
        let Entry { tracked, intent, events, seen, .. } = entry;
        // What rules were last shown, which is nothing if it was removed then.
        let shown = seen.state.take().or(original.clone()).filter(|_| seen.intent == Intent::Keep);
        let settled = shown.as_deref().or(original.as_deref());
        let is_kept = *intent == Intent::Keep;
        if let (Origin::Rule(name), false, None, Some(added)) = (self.origin, is_kept, &original, &shown) {
            let added = added.reference();
            let message =
                format!("the rule `{name}` removed {added}, which this save adds; refuse the save instead");
            return Err(Error::Usage(Fault::new(message)));
        }
        seen.removed = (!is_kept).then(|| Arc::clone(&given));
        let mut current = Arc::clone(&given);
        if let Some(deletion) = deletion.filter(|deletion| !deletion.is_marked(&*given)) {
            let mut marked = given.shallow_copy();
            deletion.mark(&mut *marked, Some(self.scope.now()));
            current = marked.into();
        }
        let equality = tracked.equality().clone();
        let is_changed = |state: &dyn Node| settled.is_none_or(|settled| equality.differs(settled, state));
        let has_changes = is_changed(&*current);
        let is_touched = !is_kept || seen.intent != Intent::Keep || has_changes;
        if !is_touched && events.is_empty() && pending_events(&*current, settled).is_empty() {
            seen.state = Some(current);
            return Ok(());
        }
        if let Some(original) = &original {
            self.store.require_in_scope(&**original)?;
        }

        let mut next = current.shallow_copy();
        if (is_kept || deletion.is_some()) && has_changes {
            let setting = prepare::Setting {
                store: self.store,
                scope: self.scope,
                equality: &equality,
                moves: self.moves,
            };
            match prepare::run(&setting, &mut *next, original.as_deref(), settled, &*current) {
                Ok(()) => {}
                Err(Stop::Unsettled(error)) => return Err(error),
                Err(Stop::Refused(violation)) => {
                    self.refusals.push(violation);
                    seen.is_refused = true;
                }
            }
        }
        let recorded = pending_events(&*next, settled);
        if !recorded.is_empty() {
            clear_events(&mut *next, settled);
        }
        let is_news = !is_kept || shown.is_none() || is_changed(&*next);
        let is_edited = deletion.is_some() && is_changed(&*given);
        tracked.set_current(next);
        let after = tracked.shared();
        if is_news {
            seen.origin.get_or_insert(self.origin);
            let outcome = match deletion {
                Some(deletion) => Outcome::SoftDeleted {
                    edited: is_edited.then(|| deletion.undone(&*after, &*given).into()),
                    kept: Arc::clone(&after),
                },
                None if is_kept => Outcome::Kept(Arc::clone(&after)),
                None => Outcome::Deleted,
            };
            self.batch.push(shown, outcome, self.origin, &equality);
        }
        // An aggregate that was added and removed again never happened.
        let happened = is_kept || original.is_some();
        for pending in std::mem::take(events).into_iter().chain(recorded) {
            if happened && self.logs.event_ids.insert(pending.id) {
                seen.events.push(pending.clone());
                let (aggregate, version, occurred_at) =
                    (after.reference(), tracked.version(), self.scope.now());
                let envelope = Envelope { pending, aggregate, version, occurred_at, assigned: None };
                self.logs.events.push((self.origin, envelope));
            }
        }
        (seen.state, seen.intent, seen.is_touched) = (Some(after), *intent, true);
        Ok(())
    }
}

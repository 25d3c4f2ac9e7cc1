//! Runs each entity's rules, the store's rules and the in-save handlers, until nothing more changes.
//!
//! Changes and events go into two logs. Each rule reads on from where it stopped, so it sees
//! everything once.

use std::sync::Arc;

use foldhash::HashSet;
use holdfast_domain::reflect::{Node, clear_events, pending_events};
use holdfast_domain::{EventId, Violations};
use indexmap::IndexSet;

use super::prepare::{self, MAX_PASSES, Stop};
use super::{depth, spans};
use crate::event::Envelope;
use crate::identity_map::{Entry, Intent};
use crate::rules::Reaction;
use crate::{AnyChange, ChangeSet, Error, Fault, Origin, Result, Save};

#[derive(Default)]
struct Logs {
    changes: Vec<AnyChange>,
    events: Vec<(Origin, Envelope)>,
    event_ids: HashSet<EventId>,
}

/// Returns what `prepare_for_save` refused, if that can be reported together with what validation finds.
pub(super) async fn run(save: &mut Save) -> Result<Violations> {
    let rules = Arc::clone(&save.map.store.rules);
    let mut logs = Logs::default();
    let refusals = logs.take_in(save, Origin::Caller)?;
    if rules.across.in_save.is_empty() {
        return Ok(refusals);
    }
    // Validating the other aggregates now would report what a rule has yet to put right.
    refusals.into_result()?;

    let mut readers: Vec<_> =
        rules.across.in_save.iter().map(|(name, reaction)| (*name, reaction, 0)).collect();
    let mut rounds = Vec::new();
    while rounds.len() < MAX_PASSES {
        let start = (logs.changes.len(), logs.events.len());
        for (name, reaction, read) in &mut readers {
            if logs.turn(save, name, reaction, read).await.map_err(|cause| Error::from_rule(name, cause))? {
                logs.take_in(save, Origin::Rule(name))?.into_result()?;
                if let Reaction::Changes(_) = reaction {
                    *read = logs.changes.len();
                }
            }
        }
        if start == (logs.changes.len(), logs.events.len()) {
            return Ok(Violations::new());
        }
        rounds.push(start);
    }
    Err(logs.unsettled(rounds[MAX_PASSES / 2]))
}

impl Logs {
    /// Shows a rule what is new to it, and says whether it ran.
    async fn turn(
        &self,
        save: &mut Save,
        name: &'static str,
        reaction: &Reaction,
        read: &mut usize,
    ) -> anyhow::Result<bool> {
        let mut ran = false;
        match reaction {
            Reaction::Changes(rule) => {
                let new = self.changes[std::mem::replace(read, self.changes.len())..].to_vec();
                if let Some(running) = rule(ChangeSet(new), save) {
                    ran = spans::rule(name, running).await.map(|()| true)?;
                }
            }
            Reaction::Event(handler) => {
                for (_, event) in &self.events[std::mem::replace(read, self.events.len())..] {
                    if let Some(running) = handler(event, save) {
                        ran = spans::rule(name, running).await.map(|()| true)?;
                    }
                }
            }
        }
        Ok(ran)
    }

    /// Prepares what was touched since the last turn, and logs it as the work of `origin`. Returns what
    /// `prepare_for_save` refused.
    fn take_in(&mut self, Save { map, scope, .. }: &mut Save, origin: Origin) -> Result<Violations> {
        let mut refusals = Violations::new();
        for Entry { tracked, intent, events, seen, .. } in map.entries.values_mut() {
            let last = seen.state.as_deref().or(tracked.original());
            if *intent == seen.intent && last.is_some_and(|last| std::ptr::addr_eq(last, tracked.current())) {
                continue;
            }
            let (stored, mut current) = (tracked.stored(), tracked.shared());
            let original = stored.as_ref().map(|stored| &*stored.root);
            let last = seen.state.take().or_else(|| Some(Arc::clone(&stored.as_ref()?.root)));
            let before = last.filter(|_| seen.intent == Intent::Keep);
            let settled = before.as_deref().or(original);

            let is_kept = *intent == Intent::Keep;
            if let (Origin::Rule(name), false, None, Some(added)) = (origin, is_kept, original, &before) {
                let message = format!(
                    "the rule `{name}` removed {}, which this save adds; refuse the save instead",
                    added.reference()
                );
                return Err(Error::Usage(Fault::new(message)));
            }
            let is_removed = *intent == Intent::Remove && original.is_some();
            let deletion = map.store.soft_deletion(current.entity_info()).filter(|_| is_removed);
            seen.removed = (!is_kept).then(|| Arc::clone(&current));
            if let Some(deletion) =
                deletion.filter(|deletion| deletion.is_live.holds(&*current, None) == Ok(true))
            {
                let mut marked = current.shallow_copy();
                deletion.mark(&mut *marked, Some(scope.now()));
                current = marked.into();
            }
            let equality = tracked.equality().clone();
            let is_changed =
                |state: &dyn Node| settled.is_none_or(|settled| equality.differs(settled, state));
            let is_touched = !is_kept || seen.intent != Intent::Keep || is_changed(&*current);
            if !is_touched && events.is_empty() && pending_events(&*current, settled).is_empty() {
                seen.state = Some(current);
                continue;
            }
            if let Some(original) = original {
                map.store.require_in_scope(original)?;
            }

            let most = map.store.rules.load_limits().depth;
            depth::check(&*current, settled, most)?;
            let mut next = current.shallow_copy();
            if (is_kept || deletion.is_some()) && is_changed(&*current) {
                match prepare::run(&mut *next, original, settled, &*current, (scope, &equality, most)) {
                    Ok(()) => {}
                    Err(Stop::Unsettled(error)) => return Err(error),
                    Err(Stop::Refused(violation)) => {
                        refusals.push(violation);
                        seen.is_refused = true;
                    }
                }
            }
            let recorded = pending_events(&*next, settled);
            if !recorded.is_empty() {
                clear_events(&mut *next, settled);
            }
            let events = std::mem::take(events).into_iter().chain(recorded);
            let is_news = !is_kept || before.is_none() || is_changed(&*next);
            tracked.set_current(next);
            let after = tracked.shared();
            if is_news {
                seen.origin.get_or_insert(origin);
                self.changes.extend(AnyChange::between(
                    before,
                    is_kept.then(|| Arc::clone(&after)),
                    origin,
                    &equality,
                ));
            }
            // An aggregate that was added and removed again never happened.
            for pending in
                events.filter(|event| (is_kept || original.is_some()) && self.event_ids.insert(event.id))
            {
                seen.events.push(pending.clone());
                let version = stored.as_ref().and_then(|stored| stored.seal.version);
                let envelope = Envelope {
                    pending,
                    aggregate: after.reference(),
                    version,
                    occurred_at: scope.now(),
                    assigned: None,
                };
                self.events.push((origin, envelope));
            }
            (seen.state, seen.intent) = (Some(after), *intent);
            seen.is_touched = true;
        }
        Ok(refusals)
    }

    /// Names who was still at work from these places in the two logs on.
    fn unsettled(&self, (changes, events): (usize, usize)) -> Error {
        const SHOWN: usize = 8;
        let changes = self.changes[changes..].iter().map(|change| (change.origin(), change.aggregate()));
        let events = self.events[events..].iter().map(|(origin, event)| (*origin, event.aggregate.clone()));
        let (mut rules, mut aggregates) = (IndexSet::new(), IndexSet::new());
        for (origin, aggregate) in changes.chain(events) {
            if let Origin::Rule(name) = origin {
                rules.insert(format!("`{name}`"));
                aggregates.insert(aggregate.to_string());
            }
        }
        let more = aggregates.len().checked_sub(SHOWN).filter(|more| *more > 0);
        Error::Unsettled(Fault::new(format!(
            "the rules {} still set each other off after {MAX_PASSES} rounds, on {}{}; make one stop when it has nothing to change",
            Vec::from_iter(rules).join(", "),
            Vec::from_iter(aggregates.into_iter().take(SHOWN)).join(", "),
            more.map(|more| format!(" and {more} more")).unwrap_or_default(),
        )))
    }
}

//! Runs each entity's rules, the store's rules and the in-save handlers, until nothing more changes.
//!
//! Changes and events go into two logs. Each rule reads on from where it stopped, so it sees everything once.
//! The handlers share one queue, so that no event overtakes an earlier one.

use std::collections::BTreeMap;
use std::sync::Arc;

use holdfast_domain::{EventId, Violations};
use indexmap::IndexSet;

use super::intake::Logs;
use super::prepare::MAX_PASSES;
use super::spans;
use crate::rules::Reaction;
use crate::{ChangeSet, Error, Fault, Origin, Result, Save};

struct Turns<'a> {
    /// A rule or handler is known by its place among these.
    reactions: &'a [(&'static str, Reaction)],
    logs: Logs,
    /// How many of the changes each rule has been shown.
    read: Vec<usize>,
    /// Each event with each handler that has yet to meet it, and its place in the log.
    queue: BTreeMap<(EventId, usize), usize>,
}

/// Returns what `prepare_for_save` refused, if that can be reported together with what validation finds.
pub(super) async fn run(save: &mut Save) -> Result<Violations> {
    let rules = Arc::clone(&save.map.store.rules);
    let reactions = &rules.across.in_save[..];
    let mut turns =
        Turns { reactions, logs: Logs::default(), read: vec![0; reactions.len()], queue: BTreeMap::new() };
    let refusals = turns.take_in(save, Origin::Caller).await?;
    if reactions.is_empty() {
        return Ok(refusals);
    }
    // Validating the other aggregates now would report what a rule has yet to put right.
    refusals.into_result()?;

    let mut rounds = Vec::new();
    while rounds.len() < MAX_PASSES {
        let start = turns.progress();
        for turn in 0..reactions.len() {
            turns.show_changes(save, turn).await?;
            turns.deliver_events(save, turn).await?;
        }
        if start == turns.progress() {
            return Ok(Violations::new());
        }
        rounds.push(start);
    }
    Err(turns.unsettled(rounds[MAX_PASSES / 2]))
}

impl Turns<'_> {
    async fn take_in(&mut self, save: &mut Save, origin: Origin) -> Result<Violations> {
        let known = self.logs.events.len();
        let refusals = self.logs.take_in(save, origin).await?;
        for (place, (_, event)) in self.logs.events.iter().enumerate().skip(known) {
            for (handler, (_, reaction)) in self.reactions.iter().enumerate() {
                if matches!(reaction, Reaction::Event(handled, _) if *handled == (*event.pending.event).type_id())
                {
                    self.queue.insert((event.pending.id, handler), place);
                }
            }
        }
        Ok(refusals)
    }

    async fn show_changes(&mut self, save: &mut Save, turn: usize) -> Result<()> {
        let (name, Reaction::Changes(rule)) = &self.reactions[turn] else { return Ok(()) };
        let new = self.logs.changes[self.read[turn]..].to_vec();
        if let Some(running) = rule(ChangeSet(new), save) {
            spans::rule(name, running).await.map_err(|cause| Error::from_rule(name, cause))?;
        } else {
            self.read[turn] = self.logs.changes.len();
            return Ok(());
        }
        self.take_in(save, Origin::Rule(name)).await?.into_result()?;
        self.read[turn] = self.logs.changes.len();
        Ok(())
    }

    /// Gives a handler the events that wait for it. Earlier ones go to their own handlers first.
    async fn deliver_events(&mut self, save: &mut Save, turn: usize) -> Result<()> {
        let Some(last) = self.queue.keys().rev().find(|(_, handler)| *handler == turn).copied() else {
            return Ok(());
        };
        let next =
            |queue: &BTreeMap<_, usize>| queue.range(..=last).next().map(|(&key, &place)| (key, place));
        while let Some((key @ (_, index), place)) = next(&self.queue) {
            self.queue.remove(&key);
            let (name, Reaction::Event(_, handler)) = &self.reactions[index] else { continue };
            if let Some(running) = handler(&self.logs.events[place].1, save) {
                spans::rule(name, running).await.map_err(|cause| Error::from_rule(name, cause))?;
            }
            if next(&self.queue).is_none_or(|((_, following), _)| following != index) {
                self.take_in(save, Origin::Rule(name)).await?.into_result()?;
            }
        }
        Ok(())
    }

    fn progress(&self) -> (usize, usize) {
        (self.logs.changes.len(), self.logs.events.len())
    }

    /// Names who was still at work from these places in the two logs on.
    fn unsettled(&self, (changes, events): (usize, usize)) -> Error {
        const SHOWN: usize = 8;
        let changes = self.logs.changes[changes..].iter().map(|change| (change.origin(), change.aggregate()));
        let events =
            self.logs.events[events..].iter().map(|(origin, event)| (*origin, event.aggregate.clone()));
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

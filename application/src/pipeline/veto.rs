//! Asks each stored entity that a save removes for its veto, and no other.

use foldhash::HashSet;
use holdfast_domain::reflect::{Member, Node, Path};
use holdfast_domain::{AggregateRef, Violations};

use super::decide::{Decided, Decision, Fate};

#[derive(Clone, Copy, PartialEq)]
enum Lot {
    Stays,
    Goes,
}

pub(super) fn run(decision: &Decision) -> Violations {
    let is_going = |it: &&Decided| matches!(it.fate, Fate::SoftDeleted | Fate::Deleted);
    let going = decision.aggregates.iter().filter(is_going).map(|it| it.entry.tracked.current().reference());
    let mut walk = Walk { decision, going: going.collect(), violations: Violations::new() };
    for decided @ Decided { entry, .. } in &decision.aggregates {
        let Some(original) = entry.tracked.original() else { continue };
        // Entities answer in their present state, so a root can be closed and removed in one save.
        let present = entry.seen.removed.as_deref().unwrap_or(entry.tracked.current());
        let lot = if is_going(&decided) { Lot::Goes } else { Lot::Stays };
        walk.entity(original, Some(present), lot, &Path::Root(original));
    }
    walk.violations
}

struct Walk<'a> {
    decision: &'a Decision<'a>,
    going: HashSet<AggregateRef>,
    violations: Violations,
}

impl Walk<'_> {
    fn entity(&mut self, original: &dyn Node, present: Option<&dyn Node>, lot: Lot, path: &Path) {
        for (field, stored) in original.slots() {
            let slot = present.and_then(|present| present.slot(field));
            let members: Vec<(Member, Option<&dyn Node>)> = match slot {
                Some(slot) if lot == Lot::Stays => (self.decision.moves.changes(slot, Some(stored)))
                    .filter_map(|(before, after)| Some((before?, after.map(|after| after.node))))
                    .collect(),
                _ => stored
                    .members()
                    .map(|member| (member, slot.and_then(|slot| slot.find(member.id))))
                    .collect(),
            };
            for (member, present) in members {
                let path = path.member(original, field, stored, member.id);
                let (present, lot) = match (self.decision.moves.out_of(&path), present) {
                    (Some(moved), _) if self.going.contains(&moved.to.aggregate) => {
                        (Some(&*moved.after), Lot::Goes)
                    }
                    (Some(moved), _) => (Some(&*moved.after), Lot::Stays),
                    (None, Some(present)) if self.decision.moves.are_one(member.node, present) => {
                        (Some(present), lot)
                    }
                    (None, _) => (None, Lot::Goes),
                };
                self.entity(member.node, present, lot, &path);
            }
        }
        if lot == Lot::Goes
            && let Some(before_removal) = original.entity_info().before_removal
            && let Err(violation) = before_removal(present.unwrap_or(original), original, self.decision.scope)
        {
            self.violations.push(path.locate(violation));
        }
    }
}

//! Runs `prepare_for_save` on what changed, children before parents.

use std::cell::OnceCell;

use holdfast_domain::Violation;
use holdfast_domain::reflect::{AnyId, Equality, Node, Path, SaveScope};

use super::moves::Departed;
use crate::{Error, Fault};

/// How often a rule may run before the save gives up on it.
pub(super) const MAX_PASSES: usize = 16;

pub(super) enum Stop {
    Refused(Violation),
    Unsettled(Error),
}

/// Runs every rule that is due on `copy`, which starts as a copy of `current`.
pub(super) fn run(
    copy: &mut dyn Node,
    original: Option<&dyn Node>,
    settled: Option<&dyn Node>,
    current: &dyn Node,
    (scope, equality, most_levels): (&SaveScope, &Equality, usize),
) -> Result<(), Stop> {
    let walk = Walk {
        scope,
        equality,
        most_levels,
        states: (original, current),
        departed: OnceCell::new(),
        outer: None,
    };
    walk.entity(copy, Known { settled, original, depth: 1 }, Arrival::Stayed, &Path::Root(current))
}

/// The earlier states of one entity, and its level.
#[derive(Clone, Copy)]
struct Known<'a> {
    /// The last state that its rules have seen. Only a difference from this makes them due.
    settled: Option<&'a dyn Node>,
    /// The stored state, which rules are shown.
    original: Option<&'a dyn Node>,
    depth: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Arrival {
    Stayed,
    /// It is new to its parent, which makes its rule due even if no field changed.
    Came,
}

struct Walk<'a> {
    scope: &'a SaveScope,
    equality: &'a Equality,
    most_levels: usize,
    /// The stored and present state of the entity that the walk starts from.
    states: (Option<&'a dyn Node>, &'a dyn Node),
    departed: OnceCell<Departed<'a>>,
    /// The walk in which a rule made the changes that this one follows up.
    outer: Option<&'a dyn Originals>,
}

trait Originals {
    /// What an entity that is new to its parent is stored as, if the caller or a rule moved it there.
    fn of_moved(&self, id: &dyn AnyId) -> Option<&dyn Node>;
}

impl Originals for Walk<'_> {
    fn of_moved(&self, id: &dyn AnyId) -> Option<&dyn Node> {
        let departed = self.departed.get_or_init(|| Departed::between(self.states.0, self.states.1));
        departed.original(id).or_else(|| self.outer?.of_moved(id))
    }
}

impl Walk<'_> {
    fn entity(&self, node: &mut dyn Node, known: Known, arrival: Arrival, path: &Path) -> Result<(), Stop> {
        self.children(node, known, path)?;
        let Some(prepare) = node.entity_info().prepare else { return Ok(()) };
        // The children's rules may have undone the only change.
        if arrival == Arrival::Stayed
            && known.settled.is_some_and(|settled| !self.equality.differs(settled, node))
        {
            return Ok(());
        }
        let run = |node: &mut dyn Node, previous: Option<&dyn Node>| {
            prepare(node, [known.original, previous], self.scope)
                .map_err(|violation| Stop::Refused(path.locate(violation)))
        };
        if node.slots().next().is_none() {
            return run(node, known.settled);
        }
        let mut previous: Option<Box<dyn Node>> = None;
        for _ in 0..MAX_PASSES {
            let before_rule = node.shallow_copy();
            run(node, previous.as_deref().or(known.settled))?;
            // A child that this rule changed gets its own rule run. If that changes it further,
            // whatever this rule derived from it is stale.
            let after_rule = node.shallow_copy();
            let states = (known.original, &*after_rule);
            let follow_up = Walk { states, departed: OnceCell::new(), outer: Some(self), ..*self };
            follow_up.children(node, Known { settled: Some(&*before_rule), ..known }, path)?;
            if !self.equality.differs(&*after_rule, node) {
                return Ok(());
            }
            drop(follow_up);
            previous = Some(after_rule);
        }
        let culprit = format!("the prepare-for-save rules of {} and its children", node.entity_info().name);
        let message = format!("{culprit} still change each other's work after {MAX_PASSES} passes");
        Err(Stop::Unsettled(Error::Unsettled(Fault::new(path.locate(Violation::new(message)).to_string()))))
    }

    fn children(&self, node: &mut dyn Node, known: Known, path: &Path) -> Result<(), Stop> {
        for (field, name) in node.entity_info().fields.iter().enumerate() {
            let Some(slot) = node.slot_mut(field) else { continue };
            // A rule may add levels of its own.
            if known.depth >= self.most_levels && slot.count() > 0 {
                return Err(Stop::Refused(
                    super::depth::too_deep(self.most_levels).of(path.root().reference()),
                ));
            }
            let settled_slot = known.settled.and_then(|settled| settled.slot(field));
            let original_slot = known.original.and_then(|original| original.slot(field));
            for pair in slot.unshared(settled_slot) {
                let Some((index, member)) = pair.after.and_then(|index| Some((index, slot.member(index)?)))
                else {
                    continue;
                };
                let settled = pair.before.and_then(|index| Some(settled_slot?.member(index)?.node));
                let has_rules =
                    member.node.entity_info().prepare.is_some() || member.node.slots().next().is_some();
                if !has_rules || settled.is_some_and(|settled| !self.equality.differs(settled, member.node)) {
                    continue;
                }
                let original =
                    original_slot.and_then(|slot| slot.find(member.id)).or_else(|| self.of_moved(member.id));
                let arrival = if settled.is_some() { Arrival::Stayed } else { Arrival::Came };
                let known = Known { settled: settled.or(original), original, depth: known.depth + 1 };
                let (id, kind) = (member.id.shared(), slot.kind());
                if let Some(child) = slot.member_mut(index) {
                    self.entity(child, known, arrival, &path.step(name, kind, &*id))?;
                }
            }
        }
        Ok(())
    }
}

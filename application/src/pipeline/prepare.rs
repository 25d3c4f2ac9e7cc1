//! Runs `prepare_for_save` on what changed, children before parents.

use std::cell::LazyCell;
use std::ops::Deref;

use holdfast_domain::Violation;
use holdfast_domain::reflect::{AnyId, EntityInfo, Equality, Moves, Node, Path, SaveScope, Tree};

use crate::{Error, Fault, Store};

/// How often a rule may run before the save gives up on it.
pub(super) const MAX_PASSES: usize = 16;

pub(super) enum Stop {
    Refused(Violation),
    Unsettled(Error),
}

pub(super) struct Setting<'a> {
    pub store: &'a Store,
    pub scope: &'a SaveScope,
    pub equality: &'a Equality,
    /// Among all the aggregates of the save. They are worked out when a rule first needs them.
    pub moves: &'a dyn Deref<Target = Moves>,
}

/// Runs every rule that is due on `copy`, which starts as a copy of `current`.
pub(super) fn run(
    setting: &Setting,
    copy: &mut dyn Node,
    original: Option<&dyn Node>,
    settled: Option<&dyn Node>,
    current: &dyn Node,
) -> Result<(), Stop> {
    let walk = Walk { setting, root: current.entity_info(), follows: None };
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
    setting: &'a Setting<'a>,
    root: &'static EntityInfo,
    /// If it follows up what an entity's rule did: the moves below that entity, and the walk that ran the rule.
    follows: Option<(&'a dyn Deref<Target = Moves>, &'a Self)>,
}

impl Walk<'_> {
    /// What an entity that is new to its parent is stored as, if the caller or a rule moved it there.
    fn before_move(&self, id: &dyn AnyId, path: &Path) -> Option<&dyn Node> {
        let (mut walk, all) = (self, &**self.setting.moves);
        while let Some((below, outer)) = walk.follows {
            if let Some(moved) = below.of(id) {
                return Some(&*moved.before);
            }
            walk = outer;
        }
        let moved = if self.follows.is_some() { all.of(id) } else { all.into_place(path) };
        Some(&*moved?.before)
    }

    fn entity(&self, node: &mut dyn Node, known: Known, arrival: Arrival, path: &Path) -> Result<(), Stop> {
        self.children(node, known, path)?;
        let Some(prepare) = node.entity_info().prepare else { return Ok(()) };
        // The children's rules may have undone the only change.
        if arrival == Arrival::Stayed
            && known.settled.is_some_and(|settled| !self.setting.equality.differs(settled, node))
        {
            return Ok(());
        }
        let run = |node: &mut dyn Node, previous: Option<&dyn Node>| {
            prepare(node, [known.original, previous], self.setting.scope)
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
            self.follow_up(node, Known { settled: Some(&*before_rule), ..known }, &*after_rule, path)?;
            if !self.setting.equality.differs(&*after_rule, node) {
                return Ok(());
            }
            previous = Some(after_rule);
        }
        let culprit = format!("the prepare-for-save rules of {} and its children", node.entity_info().name);
        let message = format!("{culprit} still change each other's work after {MAX_PASSES} passes");
        Err(Stop::Unsettled(Error::Unsettled(Fault::new(path.locate(Violation::new(message)).to_string()))))
    }

    /// Runs the rules of the children that `node`'s own rule has changed. It starts as a copy of `current`.
    fn follow_up(
        &self,
        node: &mut dyn Node,
        known: Known,
        current: &dyn Node,
        path: &Path,
    ) -> Result<(), Stop> {
        let moves = LazyCell::new(|| {
            let storage = self.setting.store.backend.storage();
            let tree = Tree { before: known.original, after: Some(current) };
            Moves::among([tree].into_iter(), &|_, entity| storage.has_unique_id(self.root, entity))
        });
        Walk { follows: Some((&moves, self)), ..*self }.children(node, known, path)
    }

    fn children(&self, node: &mut dyn Node, known: Known, path: &Path) -> Result<(), Stop> {
        for (field, name) in node.entity_info().fields.iter().enumerate() {
            let Some(slot) = node.slot_mut(field) else { continue };
            // A rule may add levels of its own.
            let most = self.setting.store.rules.load_limits().depth;
            if known.depth >= most && slot.count() > 0 {
                return Err(Stop::Refused(super::depth::too_deep(most).of(path.address().aggregate)));
            }
            let settled_slot = known.settled.and_then(|settled| settled.slot(field));
            let original_slot = known.original.and_then(|original| original.slot(field));
            for pair in slot.unshared(settled_slot) {
                let Some((index, member)) = pair.after.and_then(|index| Some((index, slot.member(index)?)))
                else {
                    continue;
                };
                let is_it = |earlier: &&dyn Node| {
                    earlier.any_id().lineage() == member.node.any_id().lineage()
                        || self.setting.moves.are_one(*earlier, member.node)
                };
                let settled =
                    pair.before.and_then(|index| Some(settled_slot?.member(index)?.node)).filter(is_it);
                let has_rules =
                    member.node.entity_info().prepare.is_some() || member.node.slots().next().is_some();
                if !has_rules
                    || settled.is_some_and(|settled| !self.setting.equality.differs(settled, member.node))
                {
                    continue;
                }
                let id = member.id.shared();
                let path = path.step(name, slot.kind(), &*id);
                let original = original_slot.and_then(|slot| slot.find(member.id)).filter(is_it);
                let original = original.or_else(|| self.before_move(member.node.any_id(), &path));
                let arrival = if settled.is_some() { Arrival::Stayed } else { Arrival::Came };
                let known = Known { settled: settled.or(original), original, depth: known.depth + 1 };
                if let Some(child) = slot.member_mut(index) {
                    self.entity(child, known, arrival, &path)?;
                }
            }
        }
        Ok(())
    }
}

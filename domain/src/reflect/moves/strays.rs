//! Finds the entities that have no counterpart in their place in the other state.

use foldhash::HashSet;

use super::{Life, Moves, Tree, is_displaced, life};
use crate::reflect::{Address, EntityInfo, Member, Node, Path};

pub(super) struct Stray<'a> {
    pub node: &'a dyn Node,
    pub root: &'static EntityInfo,
    pub address: Address,
    /// The stray that it stands in.
    pub parent: Option<usize>,
    pub field: usize,
}

/// A first look, which is all that most saves need.
#[derive(Default)]
pub(super) struct Survey<'a> {
    /// The topmost entities that left their place, and those that are new in theirs.
    strays: [Vec<&'a dyn Node>; 2],
    /// Entities with one id in one place, and of different lineages.
    doubtful: Vec<[&'a dyn Node; 2]>,
}

impl<'a> Survey<'a> {
    /// The stored entities in whose place another stands under their id. `None` if nothing can have moved.
    pub fn displaced(
        trees: impl Iterator<Item = Tree<'a>>,
        staying: &HashSet<Life>,
    ) -> Option<HashSet<Life>> {
        let mut survey = Self::default();
        for Tree { before, after } in trees {
            survey.entity([before, after]);
        }
        if survey.doubtful.is_empty() {
            return survey.strays.iter().all(|strays| !strays.is_empty()).then(HashSet::default);
        }
        let mut lives = [0, 1].map(|side| {
            let mut lives = HashSet::from_iter(survey.doubtful.iter().map(|pair| life(pair[side].any_id())));
            let mut waiting = survey.strays[side].clone();
            while let Some(node) = waiting.pop() {
                lives.insert(life(node.any_id()));
                waiting.extend(node.slots().flat_map(|(_, slot)| slot.members()).map(|member| member.node));
            }
            lives
        });
        lives[0].retain(|life| !staying.contains(life));
        let displaced = survey.doubtful.into_iter().filter(|pair| is_displaced(*pair, &lives));
        Some(displaced.map(|[old, _]| life(old.any_id())).collect())
    }

    fn entity(&mut self, states: [Option<&'a dyn Node>; 2]) {
        for [old, new] in
            members(states, &Moves::default()).map(|(_, members)| members.map(|it| Some(it?.node)))
        {
            if let Some((old, new)) = old.zip(new) {
                self.doubtful
                    .extend((old.any_id().lineage() != new.any_id().lineage()).then_some([old, new]));
                self.entity([Some(old), Some(new)]);
            } else {
                self.strays[0].extend(old);
                self.strays[1].extend(new);
            }
        }
    }
}

/// The departures and the arrivals, each with parents first.
pub(super) fn all<'a>(trees: impl Iterator<Item = Tree<'a>>, moves: &Moves) -> [Vec<Stray<'a>>; 2] {
    fn collect<'a>(
        (root, moves): (&'static EntityInfo, &Moves),
        states: [Option<&'a dyn Node>; 2],
        (path, parent): (&Path, Option<usize>),
        found: &mut [Vec<Stray<'a>>; 2],
    ) {
        let Some(owner) = states[1].or(states[0]) else { return };
        for (field, pair) in members(states, moves) {
            let Some((Member { id, node, .. }, slot)) = pair[1].or(pair[0]).zip(owner.slot(field)) else {
                continue;
            };
            let path = path.member(owner, field, slot, id);
            let side = pair.iter().position(Option::is_none).map(|absent| &mut found[1 - absent]);
            let stray = side.map(|strays| {
                strays.push(Stray { node, root, address: path.address(), parent, field });
                strays.len() - 1
            });
            collect((root, moves), pair.map(|member| Some(member?.node)), (&path, stray), found);
        }
    }
    let mut found = [Vec::new(), Vec::new()];
    for Tree { before, after } in trees {
        let Some(root) = after.or(before) else { continue };
        collect((root.entity_info(), moves), [before, after], (&Path::Root(root), None), &mut found);
    }
    found
}

/// The members that may differ between two states of an entity, each with its field.
fn members<'a>(
    [before, after]: [Option<&'a dyn Node>; 2],
    moves: &Moves,
) -> impl Iterator<Item = (usize, [Option<Member<'a>>; 2])> {
    after.or(before).into_iter().flat_map(|either| either.slots()).flat_map(move |(field, slot)| {
        let stored = after.and(before).and_then(|before| before.slot(field));
        moves
            .changes(slot, stored)
            .map(move |(old, new)| (field, if after.is_some() { [old, new] } else { [new, None] }))
    })
}

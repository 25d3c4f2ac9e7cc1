//! Tells a child that moved to another parent from one that was removed and another that was added.
//!
//! Hooks, vetoes, stamps, differences and the planner all ask here. An entity that left one place is the one
//! that turned up in another if
//!
//! - its parent moved, and it stayed with its parent;
//! - their ids are equal, and the store gives no two entities of that type one id; or
//! - their ids are equal, and have one [`Lineage`].
//!
//! Two entities with one id in one place are the same, unless either of them has moved.

mod strays;

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use strays::{Stray, Survey};

use super::{Address, AnyId, EntityInfo, Equality, Lineage, Member, Node, Pair, Path, Slot};
use crate::AggregateRef;

/// One aggregate in two states, of which either may be absent.
#[derive(Clone, Copy)]
pub struct Tree<'a> {
    pub before: Option<&'a dyn Node>,
    pub after: Option<&'a dyn Node>,
}

/// The entities that stand elsewhere than they did, among all the aggregates of a save.
#[derive(Default)]
pub struct Moves {
    /// Parents come before their children.
    all: Vec<Move>,
    by_origin: HashMap<Address, usize>,
    by_destination: HashMap<Address, usize>,
    by_lineage: HashMap<Life, usize>,
    /// Those that leave or enter each aggregate, other than with their parent.
    by_aggregate: HashMap<AggregateRef, Vec<usize>>,
    /// The stored entities in whose place another stands under their id.
    displaced: HashSet<Life>,
}

type Life = (Arc<dyn AnyId>, Lineage);

fn life(id: &dyn AnyId) -> Life {
    (id.shared(), id.lineage())
}

pub struct Move {
    pub from: Address,
    pub to: Address,
    pub before: Arc<dyn Node>,
    pub after: Arc<dyn Node>,
}

impl Moves {
    /// `has_unique_id` is given the type of a root and an entity below it.
    pub fn among<'a>(
        trees: impl Iterator<Item = Tree<'a>> + Clone,
        has_unique_id: &dyn Fn(&'static EntityInfo, &dyn Node) -> bool,
    ) -> Self {
        let (moves, carried) = Self::find(trees.clone(), &HashSet::default(), has_unique_id);
        if moves.displaced.is_empty() || carried.is_empty() {
            return moves;
        }
        // A child that went along with its parent has not left, so a copy of it displaces nothing.
        Self::find(trees, &carried, has_unique_id).0
    }

    /// Also returns the children that only went along with their parent. `staying` is known to be such.
    fn find<'a>(
        trees: impl Iterator<Item = Tree<'a>> + Clone,
        staying: &HashSet<Life>,
        has_unique_id: &dyn Fn(&'static EntityInfo, &dyn Node) -> bool,
    ) -> (Self, HashSet<Life>) {
        let (mut moves, mut carried) = (Self::default(), HashSet::default());
        let Some(displaced) = Survey::displaced(trees.clone(), staying) else { return (moves, carried) };
        moves.displaced = displaced;
        let [departures, arrivals] = strays::all(trees, &moves);
        let mut barred = HashSet::default();
        let partners = loop {
            match pair([&departures, &arrivals], &barred, staying, &mut moves.displaced, has_unique_id) {
                Ok(partners) => break partners,
                Err(arrivals) => barred.extend(arrivals),
            }
        };
        for (departure, partner) in departures.iter().zip(&partners) {
            let Some(arrival) = partner.map(|partner| &arrivals[partner]) else { continue };
            moves.by_origin.insert(departure.address.clone(), moves.all.len());
            moves.by_destination.insert(arrival.address.clone(), moves.all.len());
            let id = arrival.node.any_id();
            moves.by_lineage.insert(life(id), moves.all.len());
            let is_carried = arrival.parent.is_some()
                && arrival.parent == departure.parent.and_then(|parent| partners[parent])
                && arrival.field == departure.field;
            if is_carried && id.lineage() == departure.node.any_id().lineage() {
                carried.insert(life(id));
            }
            let ends = HashSet::from_iter([&departure.address.aggregate, &arrival.address.aggregate]);
            for aggregate in ends.into_iter().filter(|_| !is_carried) {
                moves.by_aggregate.entry(aggregate.clone()).or_default().push(moves.all.len());
            }
            moves.all.push(Move {
                from: departure.address.clone(),
                to: arrival.address.clone(),
                before: departure.node.shallow_copy().into(),
                after: arrival.node.shallow_copy().into(),
            });
        }
        (moves, carried)
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn all(&self) -> &[Move] {
        &self.all
    }

    /// The places in [`all`](Self::all) of those that leave or enter this aggregate, other than with their parent.
    pub fn touching(&self, aggregate: &AggregateRef) -> &[usize] {
        self.by_aggregate.get(aggregate).map_or(&[], Vec::as_slice)
    }

    /// Whether two entities with one id, the earlier and the later in one place, are one.
    pub fn are_one(&self, before: &dyn Node, after: &dyn Node) -> bool {
        let id = before.any_id();
        self.displaced.is_empty()
            || id.lineage() == after.any_id().lineage()
            || !self.displaced.contains(&life(id))
    }

    /// As [`Slot::unshared`], in which two entities that are not [one](Self::are_one) are a removal and an addition.
    pub fn pairs(&self, slot: &dyn Slot, before: Option<&dyn Slot>) -> Vec<Pair> {
        let mut pairs = slot.unshared(before);
        for index in (0..pairs.len()).filter(|_| !self.displaced.is_empty()) {
            if let (Some(old), Some(new)) = members(pairs[index], slot, before)
                && !self.are_one(old.node, new.node)
            {
                let before = pairs[index].before.take();
                pairs.push(Pair { before, after: None });
            }
        }
        pairs
    }

    /// The members behind [`pairs`](Self::pairs), as (before, after).
    pub fn changes<'s>(
        &self,
        slot: &'s dyn Slot,
        before: Option<&'s dyn Slot>,
    ) -> impl Iterator<Item = (Option<Member<'s>>, Option<Member<'s>>)> + use<'s> {
        self.pairs(slot, before).into_iter().map(move |pair| members(pair, slot, before))
    }

    /// The move of an entity that is no longer at this path.
    pub fn out_of(&self, path: &Path) -> Option<&Move> {
        self.at(&self.by_origin, path)
    }

    /// The move of an entity that is new at this path.
    pub fn into_place(&self, path: &Path) -> Option<&Move> {
        self.at(&self.by_destination, path)
    }

    /// The move of an entity that may since have gone on from where it arrived.
    pub fn of(&self, id: &dyn AnyId) -> Option<&Move> {
        Some(&self.all[*self.by_lineage.get(&life(id))?])
    }

    fn at(&self, index: &HashMap<Address, usize>, path: &Path) -> Option<&Move> {
        if self.is_empty() { None } else { Some(&self.all[*index.get(&path.address())?]) }
    }
}

/// Whether two entities with one id under one parent are two, given the lives that left a place and those that
/// came to one. Where nothing differs the aggregate may not be saved at all, so its child cannot have gone anywhere.
fn is_displaced([old, new]: [&dyn Node; 2], [left, came]: &[HashSet<Life>; 2]) -> bool {
    old.any_id().lineage() != new.any_id().lineage()
        && (came.contains(&life(old.any_id())) || left.contains(&life(new.any_id())))
        && Equality::default().differs(old, new)
}

fn members<'s>(
    pair: Pair,
    slot: &'s dyn Slot,
    before: Option<&'s dyn Slot>,
) -> (Option<Member<'s>>, Option<Member<'s>>) {
    (pair.before.and_then(|index| before?.member(index)), pair.after.and_then(|index| slot.member(index)))
}

/// The arrival of each departure. It fails with the arrivals that were taken from afar and turn out to stand
/// where a moved parent had a child with their id, which makes them that child.
fn pair(
    [departures, arrivals]: [&[Stray]; 2],
    barred: &HashSet<usize>,
    staying: &HashSet<Life>,
    displaced: &mut HashSet<Life>,
    has_unique_id: &dyn Fn(&'static EntityInfo, &dyn Node) -> bool,
) -> Result<Vec<Option<usize>>, Vec<usize>> {
    let mut lives = [departures, arrivals]
        .map(|strays| HashSet::from_iter(strays.iter().map(|it| life(it.node.any_id()))));
    lives[0].retain(|life| !staying.contains(life));
    let mut by_parent = HashMap::default();
    let mut by_id: HashMap<(&dyn AnyId, Option<Lineage>), VecDeque<usize>> = HashMap::default();
    for (index, arrival) in arrivals.iter().enumerate() {
        let id = arrival.node.any_id();
        by_parent.extend(arrival.parent.map(|parent| ((parent, arrival.field, id), index)));
        if !barred.contains(&index) {
            by_id.entry((id, Some(id.lineage()))).or_default().push_back(index);
            if has_unique_id(arrival.root, arrival.node) {
                by_id.entry((id, None)).or_default().push_back(index);
            }
        }
    }
    let (mut partners, mut is_taken) = (Vec::new(), vec![false; arrivals.len()]);
    let mut disputed = Vec::new();
    for departure in departures {
        let id = departure.node.any_id();
        let heir = departure.parent.and_then(|parent| partners[parent]);
        let mut carried = heir.and_then(|heir| by_parent.get(&(heir, departure.field, id)).copied());
        if carried
            .take_if(|arrival| is_displaced([departure.node, arrivals[*arrival].node], &lives))
            .is_some()
        {
            displaced.insert(life(id));
        }
        disputed.extend(carried.filter(|&arrival| is_taken[arrival]));
        let mut take = |lineage| {
            let candidates = by_id.get_mut(&(id, lineage))?;
            std::iter::from_fn(|| candidates.pop_front()).find(|&arrival| !is_taken[arrival])
        };
        let partner = carried
            .or_else(|| take(Some(id.lineage())))
            .or_else(|| has_unique_id(departure.root, departure.node).then(|| take(None))?);
        if let Some(arrival) = partner {
            is_taken[arrival] = true;
        }
        partners.push(partner);
    }
    if disputed.is_empty() { Ok(partners) } else { Err(disputed) }
}

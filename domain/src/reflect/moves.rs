//! Tells a child that moved to another parent from one that was removed and another that was added.
//!
//! Hooks, vetoes, stamps, differences and the planner all ask here. An entity that left one place is the one
//! that turned up in another if
//!
//! - its parent moved, and it stayed with its parent;
//! - their ids are equal, and the store gives no two entities of that type one id; or
//! - their ids are equal, and have one [`Lineage`].

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::{Address, AnyId, EntityInfo, Lineage, Member, Node, Path};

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
    by_lineage: HashMap<(Arc<dyn AnyId>, Lineage), usize>,
}

pub struct Move {
    pub from: Address,
    pub to: Address,
    pub before: Arc<dyn Node>,
    pub after: Arc<dyn Node>,
    /// It only went along with its parent.
    pub is_carried: bool,
}

/// An entity that has no counterpart in its place in the other state.
struct Stray<'a> {
    node: &'a dyn Node,
    root: &'static EntityInfo,
    address: Address,
    /// The stray that it stands in.
    parent: Option<usize>,
    field: usize,
}

impl Moves {
    /// `has_unique_id` is given the type of a root and an entity below it.
    pub fn among<'a>(
        trees: impl Iterator<Item = Tree<'a>> + Clone,
        has_unique_id: &dyn Fn(&'static EntityInfo, &dyn Node) -> bool,
    ) -> Self {
        let pairs = |trees: Tree<'a>| Some((trees.before?, trees.after));
        let reversed = |tree: Tree<'a>| Tree { before: tree.after, after: tree.before };
        let (left, came) = (trees.clone().filter_map(pairs), trees.map(reversed).filter_map(pairs));
        if !left.clone().any(|(one, other)| has_strays(one, other))
            || !came.clone().any(|(one, other)| has_strays(one, other))
        {
            return Self::default();
        }
        let (departures, arrivals) = (strays(left), strays(came));
        let mut barred = HashSet::default();
        let partners = loop {
            match pair(&departures, &arrivals, &barred, has_unique_id) {
                Ok(partners) => break partners,
                Err(arrivals) => barred.extend(arrivals),
            }
        };
        let mut moves = Self::default();
        for (departure, partner) in departures.iter().zip(&partners) {
            let Some(arrival) = partner.map(|partner| &arrivals[partner]) else { continue };
            moves.by_origin.insert(departure.address.clone(), moves.all.len());
            moves.by_destination.insert(arrival.address.clone(), moves.all.len());
            let id = arrival.node.any_id();
            moves.by_lineage.insert((id.shared(), id.lineage()), moves.all.len());
            moves.all.push(Move {
                from: departure.address.clone(),
                to: arrival.address.clone(),
                before: departure.node.shallow_copy().into(),
                after: arrival.node.shallow_copy().into(),
                is_carried: arrival.parent.is_some()
                    && arrival.parent == departure.parent.and_then(|parent| partners[parent])
                    && arrival.field == departure.field,
            });
        }
        moves
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn all(&self) -> &[Move] {
        &self.all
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
        Some(&self.all[*self.by_lineage.get(&(id.shared(), id.lineage()))?])
    }

    fn at(&self, index: &HashMap<Address, usize>, path: &Path) -> Option<&Move> {
        if self.is_empty() { None } else { Some(&self.all[*index.get(&path.address())?]) }
    }
}

/// Whether `one` has a descendant that is not in the same place under `other`.
fn has_strays(one: &dyn Node, other: Option<&dyn Node>) -> bool {
    one.slots().any(|(field, slot)| match other {
        None => slot.count() > 0,
        Some(other) => slot.changes(other.slot(field)).any(|members| match members {
            (Some(theirs), Some(ours)) => has_strays(ours.node, Some(theirs.node)),
            (_, ours) => ours.is_some(),
        }),
    })
}

/// All such descendants of each root, parents first.
fn strays<'a>(roots: impl Iterator<Item = (&'a dyn Node, Option<&'a dyn Node>)>) -> Vec<Stray<'a>> {
    fn collect<'a>(
        (root, path): (&'static EntityInfo, &Path),
        (one, other): (&'a dyn Node, Option<&'a dyn Node>),
        parent: Option<usize>,
        found: &mut Vec<Stray<'a>>,
    ) {
        for (field, slot) in one.slots() {
            for (theirs, ours) in slot.changes(other.and_then(|other| other.slot(field))) {
                let Some(Member { id, node, .. }) = ours else { continue };
                let path = path.member(one, field, slot, id);
                let stray = theirs.is_none().then_some(found.len());
                if stray.is_some() {
                    found.push(Stray { node, root, address: path.address(), parent, field });
                }
                collect((root, &path), (node, theirs.map(|theirs| theirs.node)), stray, found);
            }
        }
    }
    let mut found = Vec::new();
    for (root, other) in roots {
        collect((root.entity_info(), &Path::Root(root)), (root, other), None, &mut found);
    }
    found
}

/// The arrival of each departure. It fails with the arrivals that were taken from afar and turn out to stand
/// where a moved parent had a child with their id, which makes them that child.
fn pair(
    departures: &[Stray],
    arrivals: &[Stray],
    barred: &HashSet<usize>,
    has_unique_id: &dyn Fn(&'static EntityInfo, &dyn Node) -> bool,
) -> Result<Vec<Option<usize>>, Vec<usize>> {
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
        let carried = heir.and_then(|heir| by_parent.get(&(heir, departure.field, id)).copied());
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

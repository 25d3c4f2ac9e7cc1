//! Gives an entity that turned up in one place the row of one that left another.
//!
//! The save has decided which entities moved. Beyond those, a new entity takes over a row only where it would
//! have that row's key.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::FixedState;
use holdfast_domain::reflect::{Address, Moves, Path};

use super::{Entry, Visit, address};
use crate::catalog::Table;
use crate::value::{Row, pick};

/// What two visits of one kind of table have in common.
#[derive(PartialEq, Eq, Hash)]
enum Sign {
    /// Where it moved from.
    Moved(Address),
    /// An id that no other row has.
    Id(Row),
    /// The departure of its parent, its field there, and its id.
    Parent(usize, usize, Row),
    /// It includes the parent's key, and so proves less than the rest: parents may have swapped theirs.
    Identity(Row),
}

/// Each arrival with its departure, as indexes into `visits`.
pub(super) fn pairs(visits: &[Visit], moves: &Moves) -> Vec<(usize, usize)> {
    let only =
        |has: fn(&Visit) -> bool| Vec::from_iter((0..visits.len()).filter(|&index| has(&visits[index])));
    let departures = only(|visit| visit.after.is_none());
    let arrivals = if departures.is_empty() { Vec::new() } else { only(|visit| visit.before.is_none()) };
    if arrivals.is_empty() {
        return Vec::new();
    }
    let mut kins = HashMap::default();
    let mut kin = |table: &Table| *kins.entry(std::ptr::from_ref(table)).or_insert_with(|| kin(table));
    let parent =
        |visit: &Visit| if let Entry::Member { parent, .. } = visit.entry { Some(parent) } else { None };
    let place = |index| (!moves.is_empty()).then(|| address(visits, index));
    let mut left: HashMap<_, VecDeque<usize>> = HashMap::default();
    for &index in &departures {
        let visit = &visits[index];
        let moved = place(index).filter(|place| moves.out_of(&Path::At(place)).is_some());
        for sign in moved.map(Sign::Moved).into_iter().chain(signs(visit, parent(visit))) {
            left.entry((kin(visit.table), sign)).or_default().push_back(index);
        }
    }

    // Each sign is tried for all arrivals before the next weaker one. A pair gives its children a sign.
    let (mut partners, mut is_taken) = (vec![None; visits.len()], vec![false; visits.len()]);
    for strength in 0..=WEAKEST {
        for &index in &arrivals {
            let visit = &visits[index];
            if partners[index].is_some() {
                continue;
            }
            let signs = if strength == 0 {
                let moved = place(index).and_then(|place| moves.into_place(&Path::At(&place)));
                Vec::from_iter(moved.map(|moved| Sign::Moved(moved.from.clone())))
            } else {
                signs(visit, parent(visit).and_then(|parent| partners[parent]))
            };
            partners[index] = signs.into_iter().filter(|sign| sign.weakness() <= strength).find_map(|sign| {
                let candidates = left.get_mut(&(kin(visit.table), sign))?;
                std::iter::from_fn(|| candidates.pop_front()).find(|&departure| !is_taken[departure])
            });
            if let Some(departure) = partners[index] {
                is_taken[departure] = true;
            }
        }
    }
    arrivals.into_iter().filter_map(|arrival| Some((arrival, partners[arrival]?))).collect()
}

const WEAKEST: u8 = 2;

impl Sign {
    fn weakness(&self) -> u8 {
        match self {
            Self::Moved(_) => 0,
            Self::Id(_) | Self::Parent(..) => 1,
            Self::Identity(_) => WEAKEST,
        }
    }
}

/// Those in the row of a visit with one state. `parent` is the departure of its parent.
fn signs(visit: &Visit, parent: Option<usize>) -> Vec<Sign> {
    let (table, Some(state)) = (visit.table, visit.before.as_ref().or(visit.after.as_ref())) else {
        return Vec::new();
    };
    let id = pick(&state.row, &table.id_columns);
    match visit.entry {
        Entry::Member { link, .. } if !has_unique_ids(table) => {
            let carried = parent.map(|parent| Sign::Parent(parent, link.field, id));
            carried.into_iter().chain([Sign::Identity(pick(&state.row, &table.identity))]).collect()
        }
        _ => vec![Sign::Id(id)],
    }
}

/// Whether no two of its rows have one id, whatever their parents.
pub(crate) fn has_unique_ids(table: &Table) -> bool {
    let is_id = |columns: &[usize]| columns.iter().all(|column| table.id_columns.contains(column));
    is_id(&table.identity) || table.uniques.iter().any(|key| key.is_exact && is_id(&key.columns))
}

/// The same for tables whose rows are interchangeable, also in the mappings of different roots.
fn kin(table: &Table) -> u64 {
    let columns = Vec::from_iter(table.columns.iter().map(|column| column.name));
    let entity = table.entity.map(|entity| (entity.type_id)());
    FixedState::default().hash_one((&table.facts.id, entity, columns, &table.identity))
}

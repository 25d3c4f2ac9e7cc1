//! Changes field by field, as text.

use std::fmt;

use holdfast_domain::reflect::{AnyId, EntityInfo, Equality, Moves, Node, Path, Slot, SlotKind};

/// One field's value before and after a change, each in its `Debug` form. It displays as
/// `path: before -> after`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Difference {
    path: String,
    before: Option<String>,
    after: Option<String>,
    is_moved: bool,
}

impl Difference {
    /// The way from the root, as in `lines[7].price`. For a new order of children, that of their collection,
    /// whose values are then lists of ids.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// `None` for a field of an entity that is new there.
    pub fn before(&self) -> Option<&str> {
        self.before.as_deref()
    }

    /// `None` for a field of an entity that is no longer there.
    pub fn after(&self) -> Option<&str> {
        self.after.as_deref()
    }

    /// Whether its entity came or went by a move, and so is neither added nor deleted.
    /// [`AnyChange::moves`](crate::AnyChange::moves) says from where and to where.
    pub fn is_moved(&self) -> bool {
        self.is_moved
    }
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}: {} -> {}",
            self.path,
            self.before().unwrap_or("(none)"),
            self.after().unwrap_or("(none)")
        )
    }
}

/// Each of the two states may be absent.
pub(crate) fn between(
    states: [Option<&dyn Node>; 2],
    equality: &Equality,
    moves: &Moves,
    path: &Path,
) -> Vec<Difference> {
    Walk { equality, moves, is_wanted: &|_, _| true, found: Vec::new() }.run(states, path)
}

/// The same for some of the fields, in states that need not be of one save.
#[cfg(feature = "history")]
pub(crate) fn among(states: [Option<&dyn Node>; 2], is_wanted: Choice, path: &Path) -> Vec<Difference> {
    let (equality, moves) = &Default::default();
    Walk { equality, moves, is_wanted, found: Vec::new() }.run(states, path)
}

type Choice<'a> = &'a dyn Fn(&EntityInfo, usize) -> bool;

struct Walk<'a> {
    equality: &'a Equality,
    moves: &'a Moves,
    is_wanted: Choice<'a>,
    found: Vec<Difference>,
}

impl Walk<'_> {
    fn run(mut self, states: [Option<&dyn Node>; 2], path: &Path) -> Vec<Difference> {
        self.entity(states, path);
        self.found
    }

    fn entity(&mut self, [before, after]: [Option<&dyn Node>; 2], path: &Path) {
        let Some(either) = after.or(before) else { return };
        let info = either.entity_info();
        let is_moved = (after.is_none() && self.moves.out_of(path).is_some())
            || (before.is_none() && self.moves.into_place(path).is_some());
        let is_wanted = self.is_wanted;
        for (field, name) in info.fields.iter().enumerate().filter(|(field, _)| is_wanted(info, *field)) {
            let own = || path.step(name, SlotKind::Single, either.any_id()).text();
            let Some(kind) = either.slot(field).map(|slot| slot.kind()) else {
                let [old, new] = [before, after].map(|state| state?.value(field));
                if old.zip(new).is_none_or(|values| self.equality.field_differs(info, field, values.into())) {
                    let [before, after] = [old, new].map(|value| Some(format!("{:?}", value?)));
                    self.found.push(Difference { path: own(), before, after, is_moved });
                }
                continue;
            };
            let [old, new] = [before, after].map(|state| state?.slot(field));
            let members: Vec<_> = match new {
                Some(new) => self.moves.changes(new, old).collect(),
                None => {
                    old.into_iter().flat_map(|old| old.members()).map(|member| (Some(member), None)).collect()
                }
            };
            if let Some((old, new)) =
                old.zip(new).filter(|_| kind == SlotKind::Ordered && !members.is_empty())
                && is_reordered(old, new)
            {
                let [before, after] = [old, new].map(|slot| Some(format!("{:?}", order(slot))));
                self.found.push(Difference { path: own(), before, after, is_moved });
            }
            for (was, is) in members {
                let Some(member) = is.or(was) else { continue };
                self.entity([was, is].map(|member| Some(member?.node)), &path.step(name, kind, member.id));
            }
        }
    }
}

/// Whether it takes more than removing children and adding others at the end to get from one to the other.
fn is_reordered(old: &dyn Slot, new: &dyn Slot) -> bool {
    let stayed = order(old).into_iter().filter(|id| new.index_of_id(*id).is_some());
    stayed.zip(order(new)).any(|(was, is)| was != is)
}

fn order(slot: &dyn Slot) -> Vec<&dyn AnyId> {
    let mut members: Vec<_> = slot.members().collect();
    members.sort_by_key(|member| member.position);
    members.into_iter().map(|member| member.id).collect()
}

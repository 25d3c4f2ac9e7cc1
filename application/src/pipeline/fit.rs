//! Cuts values to what the backend keeps of them, so that rules see what will be stored.

use chrono::{DateTime, Utc};
use holdfast_domain::Violation;
use holdfast_domain::reflect::{Node, Value};

use crate::backend::Keeping;
use crate::{Result, Rules, Save, Store};

const SAME_IDS: &str = "two ids differ only in digits that are not stored";

/// What to change in one entity. Finding that first leaves all others shared with the caller's.
#[derive(Default)]
struct Edits {
    values: Vec<(usize, Box<dyn Value>)>,
    /// By field and index.
    members: Vec<(usize, usize, Edits)>,
}

struct Walk<'a> {
    keeping: &'a dyn Keeping,
    rules: &'a Rules,
    now: DateTime<Utc>,
}

/// Fits what the caller has changed.
pub(super) async fn run(Save { map, scope, .. }: &mut Save) -> Result<()> {
    let mut is_renamed = false;
    for entry in map.entries.values_mut() {
        let (current, original) = (entry.tracked.current(), entry.tracked.original());
        if let Some(edits) = edits(&map.store, current, original, scope.now()).await? {
            let mut fitted = current.shallow_copy();
            edits.apply(&mut *fitted).map_err(|violation| violation.of(current.reference()))?;
            is_renamed |= fitted.any_id() != current.any_id();
            entry.tracked.set_current(fitted);
        }
    }
    if is_renamed {
        for entry in std::mem::take(&mut map.entries).into_values() {
            if let Some(twin) = map.entries.insert(entry.tracked.current().any_id().shared(), entry) {
                return Err(Violation::new(SAME_IDS).of(twin.tracked.current().reference()).into());
            }
        }
    }
    Ok(())
}

/// Fits what rules and stamps have changed since.
pub(super) async fn again(
    store: &Store,
    root: &mut dyn Node,
    original: Option<&dyn Node>,
    now: DateTime<Utc>,
) -> Result<()> {
    let Some(edits) = edits(store, root, original, now).await? else { return Ok(()) };
    Ok(edits.apply(root).map_err(|violation| violation.of(root.reference()))?)
}

async fn edits(
    store: &Store,
    root: &dyn Node,
    original: Option<&dyn Node>,
    now: DateTime<Utc>,
) -> Result<Option<Edits>> {
    if original.is_some_and(|original| std::ptr::addr_eq(original, root)) {
        return Ok(None);
    }
    let Some(keeping) = store.backend.keeping(root.entity_info()).await? else { return Ok(None) };
    let walk = Walk { keeping: &*keeping, rules: &store.rules, now };
    Ok(walk.entity(0, root, original, store.rules.load_limits().depth))
}

impl Walk<'_> {
    /// An aggregate with more than `levels` is about to be refused.
    fn entity(
        &self,
        place: usize,
        node: &dyn Node,
        original: Option<&dyn Node>,
        levels: usize,
    ) -> Option<Edits> {
        let (mut edits, below) = (Edits::default(), levels.checked_sub(1)?);
        for field in (0..node.entity_info().fields.len()).filter(|&field| self.keeping.concerns(place, field))
        {
            let Some(slot) = node.slot(field) else {
                edits.values.extend(self.value(place, node, field, original).map(|value| (field, value)));
                continue;
            };
            let (place, stored) = (self.keeping.below(place, field), original.and_then(|it| it.slot(field)));
            for pair in slot.unshared(stored) {
                let Some((index, member)) = pair.after.and_then(|index| Some((index, slot.member(index)?)))
                else {
                    continue;
                };
                let original = pair.before.and_then(|index| Some(stored?.member(index)?.node));
                let found = self.entity(place, member.node, original, below);
                edits.members.extend(found.map(|found| (field, index, found)));
            }
        }
        (!edits.values.is_empty() || !edits.members.is_empty()).then_some(edits)
    }

    /// What is stored already stays as it is.
    fn value(
        &self,
        place: usize,
        node: &dyn Node,
        field: usize,
        original: Option<&dyn Node>,
    ) -> Option<Box<dyn Value>> {
        let value = node.value(field)?;
        if original.and_then(|original| original.value(field)).is_some_and(|stored| stored.equals(value)) {
            return None;
        }
        let is_now = value.equals(&self.now) || value.equals(&Some(self.now));
        if is_now && self.rules.sets_time(node.entity_info(), field) {
            return self.keeping.stamp(place, node, field, self.now);
        }
        self.keeping.kept(place, node, field)
    }
}

impl Edits {
    fn apply(self, node: &mut dyn Node) -> Result<(), Violation> {
        for (field, fitted) in self.values {
            if let Some(value) = node.value_mut(field) {
                value.assign(&*fitted);
            }
        }
        let mut renamed = Vec::new();
        for (field, index, edits) in self.members {
            let Some(member) = node.slot_mut(field).and_then(|slot| slot.member_mut(index)) else { continue };
            if edits.values.iter().any(|(field, _)| *field == member.entity_info().id_field) {
                renamed.push(field);
            }
            edits.apply(member)?;
        }
        renamed.dedup();
        for field in renamed {
            let name = node.entity_info().fields[field];
            let Some(slot) = node.slot_mut(field) else { continue };
            slot.refile();
            if slot.members().zip(slot.members().skip(1)).any(|(one, next)| one.id == next.id) {
                return Err(Violation::new(SAME_IDS).at(name));
            }
        }
        node.rebuild_transient_fields();
        Ok(())
    }
}

//! Changes field by field, as text.

use std::fmt;

use holdfast_domain::reflect::{self, Equality, Node, Path, SlotKind};

/// One field's value before and after a change, each in its `Debug` form. It displays as
/// `path: before -> after`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Difference {
    path: String,
    before: Option<String>,
    after: Option<String>,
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
    [before, after]: [Option<&dyn Node>; 2],
    equality: &Equality,
    path: &Path,
    found: &mut Vec<Difference>,
) {
    let Some(either) = after.or(before) else { return };
    for (field, name) in either.entity_info().fields.iter().enumerate() {
        let own = || path.step(name, SlotKind::Single, either.any_id()).text();
        let Some(kind) = either.slot(field).map(|slot| slot.kind()) else {
            let [old, new] = [before, after].map(|state| state?.value(field));
            if old
                .zip(new)
                .is_none_or(|values| equality.field_differs(either.entity_info(), field, values.into()))
            {
                let [before, after] = [old, new].map(|value| Some(format!("{:?}", value?)));
                found.push(Difference { path: own(), before, after });
            }
            continue;
        };
        let [old, new] = [before, after].map(|state| state?.slot(field));
        let members: Vec<_> = match new {
            Some(new) => new.changes(old).collect(),
            None => {
                old.into_iter().flat_map(|old| old.members()).map(|member| (Some(member), None)).collect()
            }
        };
        if let Some((old, new)) = old.zip(new).filter(|(old, new)| {
            members.iter().all(|pair| pair.0.is_some() && pair.1.is_some()) && !old.same_order(*new)
        }) {
            found.push(Difference { path: own(), before: Some(order(old)), after: Some(order(new)) });
        }
        for (was, is) in members {
            let Some(member) = is.or(was) else { continue };
            between(
                [was, is].map(|member| Some(member?.node)),
                equality,
                &path.step(name, kind, member.id),
                found,
            );
        }
    }
}

fn order(slot: &dyn reflect::Slot) -> String {
    let mut members: Vec<_> = slot.members().collect();
    members.sort_by_key(|member| member.position);
    format!("{:?}", Vec::from_iter(members.iter().map(|member| member.id)))
}

//! What the in-memory store keeps of a value, and what it takes for a change, with no mapping to ask.

use holdfast_domain::reflect::{EntityInfo, Likeness, Node, Value};

use crate::backend::Keeping;

pub(super) struct Unmapped;

impl Keeping for Unmapped {
    fn concerns(&self, _: usize, _: usize) -> bool {
        true
    }

    fn below(&self, place: usize, _: usize) -> usize {
        place
    }

    fn kept(&self, _: usize, entity: &dyn Node, field: usize) -> Option<Box<dyn Value>> {
        entity.in_microseconds(field)
    }
}

impl Likeness for Unmapped {
    /// A form that differs from that of a clone, as one with an address does, says nothing.
    fn tells_apart(&self, _: &EntityInfo, _: usize, [one, other]: [&dyn Value; 2]) -> bool {
        let ours = words(one);
        ours != words(other) && ours == words(&*one.boxed())
    }
}

/// Those of its `Debug` form. They are sorted, since equal sets show their members in any order.
fn words(value: &dyn Value) -> Vec<String> {
    let form = format!("{value:?}");
    let mut words = Vec::from_iter(form.split([',', ' ', '{', '}']).map(str::to_owned));
    words.sort_unstable();
    words
}

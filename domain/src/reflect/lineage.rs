//! Tells a child from another that merely has the same number.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use super::Node;
use crate::{Entity, Id, Identified};

/// A mark that a child's id gets when the child first enters a collection. Clones of the child keep it, and
/// an id that is made from a key has none. It has no part in comparing ids, and is never stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Lineage(u32);

impl Lineage {
    pub const NONE: Self = Self(0);

    pub fn fresh() -> Self {
        // A mark is compared only between equal ids in one save, so the count may wrap. It is never even.
        static NEXT: AtomicU32 = AtomicU32::new(1);
        Self(NEXT.fetch_add(2, Ordering::Relaxed))
    }

    /// The child with a mark, which is a new one unless it has one.
    pub(crate) fn ensure<T: Entity>(mut child: Arc<T>) -> Arc<T> {
        if child.identity().0.lineage == Self::NONE {
            Self::fresh().give(Arc::<T>::make_mut(&mut child));
        }
        child
    }

    /// A child that replaces `old` where it stands is that child from then on, unless it is another already.
    pub(crate) fn succeed<T: Entity>(mut child: T, old: &T) -> Arc<T> {
        if child.identity().0.lineage == Self::NONE {
            old.identity().0.lineage.give(&mut child);
        }
        Arc::new(child)
    }

    /// `child` is a `T`.
    pub(super) fn give_as<T: Identified>(self, child: &mut dyn Node) {
        let id = child.value_mut(child.entity_info().id_field);
        if let Some(id) = id.and_then(|id| (id as &mut dyn Any).downcast_mut::<Id<T>>()) {
            id.0.lineage = self;
        }
    }

    pub fn give(self, child: &mut dyn Node) {
        child.any_id().marker()(self, child);
    }
}

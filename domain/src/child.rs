//! An optional single child.

use std::fmt;
use std::sync::Arc;

use crate::reflect::{Collection, Lineage, Member, Node, Pair, Restored, Slot, SlotKind, downcast_arc};
use crate::{ChildError, Entity, Events};

/// At most one child entity. The derived getter returns `Option<&T>`.
///
/// Setting a child with another id deletes the old one and inserts the new one.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Person { id: Id<Person>, passport: Child<Passport> }
///
/// #[derive(Clone, Debug, PartialEq, Entity)]
/// struct Passport { id: Id<Passport>, country: String }
///
/// let mut person = Person { id: Id::new(), passport: Child::none() };
/// person.passport.set(Passport { id: Id::new(), country: "NO".into() });
/// assert_eq!(person.passport().map(Passport::country), Some("NO"));
/// ```
#[derive(PartialEq, Eq)]
pub struct Child<T: 'static> {
    child: Option<Arc<T>>,
    /// The unsaved events of children that were taken out.
    left: Events,
}

impl<T: Entity> Child<T> {
    /// No child.
    pub fn none() -> Self {
        Self::default()
    }

    /// This child.
    pub fn some(child: T) -> Self {
        Some(child).into()
    }

    /// The child, if there is one.
    pub fn get(&self) -> Option<&T> {
        self.child.as_deref()
    }

    /// The child, to change. Snapshots keep the old value.
    pub fn get_mut(&mut self) -> Option<&mut T> {
        self.child.as_mut().map(Arc::make_mut)
    }

    /// Makes `child` the child, and returns the one it replaces.
    pub fn set(&mut self, child: T) -> Option<T> {
        let heir = match &self.child {
            Some(old) if old.identity() == child.identity() => Lineage::succeed(child, old),
            _ => Lineage::ensure(Arc::new(child)),
        };
        let replaced = self.take();
        self.child = Some(heir);
        replaced
    }

    /// Removes the child and returns it.
    pub fn take(&mut self) -> Option<T> {
        let taken = self.child.take()?;
        Some(self.left.release(taken))
    }
}

impl<T> Drop for Child<T> {
    fn drop(&mut self) {
        if let Some(child) = self.child.take() {
            crate::unwind::free(child);
        }
    }
}

impl<T> Clone for Child<T> {
    fn clone(&self) -> Self {
        Self { child: self.child.clone(), left: self.left.clone() }
    }
}

impl<T> Default for Child<T> {
    fn default() -> Self {
        Self { child: None, left: Events::new() }
    }
}

impl<T: Entity> From<Option<T>> for Child<T> {
    fn from(child: Option<T>) -> Self {
        Self { child: child.map(Arc::new).map(Lineage::ensure), left: Events::new() }
    }
}

impl<T: fmt::Debug> fmt::Debug for Child<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.child.fmt(f)
    }
}

#[cfg(feature = "serde")]
impl<T: serde::Serialize> serde::Serialize for Child<T> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.child.as_deref().serialize(serializer)
    }
}

impl<T: Entity> Slot for Child<T> {
    fn kind(&self) -> SlotKind {
        Self::KIND
    }

    fn count(&self) -> usize {
        usize::from(self.child.is_some())
    }

    fn member(&self, _: usize) -> Option<Member<'_>> {
        self.get().map(|child| Member { id: child.identity(), position: 0, node: child })
    }

    fn member_mut(&mut self, _: usize) -> Option<&mut dyn Node> {
        self.get_mut().map(|child| child as &mut dyn Node)
    }

    fn index_of_id(&self, id: &dyn crate::reflect::AnyId) -> Option<usize> {
        self.get().filter(|child| id.downcast() == Some(child.identity())).map(|_| 0)
    }

    fn unshared(&self, before: Option<&dyn Slot>) -> Vec<Pair> {
        let before = before.and_then(<dyn Slot>::downcast::<Self>).and_then(|before| before.child.as_ref());
        match (before, &self.child) {
            (None, None) => Vec::new(),
            (None, Some(_)) => vec![Pair::added(0)],
            (Some(_), None) => vec![Pair::removed(0)],
            (Some(old), Some(new)) if Arc::ptr_eq(old, new) => Vec::new(),
            (Some(old), Some(new)) if old.identity() == new.identity() => vec![Pair::kept(0, 0)],
            (Some(_), Some(_)) => vec![Pair::removed(0), Pair::added(0)],
        }
    }

    fn same_order(&self, _: &dyn Slot) -> bool {
        true
    }

    fn refile(&mut self) {
        self.child = self.child.take().map(Lineage::ensure);
    }

    fn contents(&self) -> Vec<Restored> {
        self.child.iter().map(|child| Restored { position: 0, node: child.clone() }).collect()
    }

    fn refill(&mut self, members: Vec<Restored>) {
        if let Ok(filled) = Self::restore(members) {
            *self = filled;
        }
    }

    fn left_events(&self) -> &Events {
        &self.left
    }

    fn forget_left_events(&mut self) {
        self.left = Events::new();
    }
}

impl<T: Entity> Collection for Child<T> {
    type Entity = T;
    const KIND: SlotKind = SlotKind::Single;

    fn restore(mut members: Vec<Restored>) -> Result<Self, ChildError> {
        let child = members.pop().and_then(|member| downcast_arc(member.node)).map(Lineage::ensure);
        if members.is_empty() {
            Ok(Self { child, left: Events::new() })
        } else {
            Err(ChildError::Several { entity: T::INFO.name })
        }
    }
}

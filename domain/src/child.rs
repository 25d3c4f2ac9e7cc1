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
    /// What a backend holds may have soft-deleted children beside the live one. These follow `child` in id order.
    rest: Vec<Arc<T>>,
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
        Self { child: self.child.clone(), rest: self.rest.clone(), left: self.left.clone() }
    }
}

impl<T> Default for Child<T> {
    fn default() -> Self {
        Self { child: None, rest: Vec::new(), left: Events::new() }
    }
}

impl<T: Entity> From<Option<T>> for Child<T> {
    fn from(child: Option<T>) -> Self {
        Self { child: child.map(Arc::new).map(Lineage::ensure), rest: Vec::new(), left: Events::new() }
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

impl<T: Entity> Child<T> {
    fn all(&self) -> impl Iterator<Item = &Arc<T>> {
        self.child.iter().chain(&self.rest)
    }

    fn of(children: impl Iterator<Item = Arc<T>>) -> Self {
        let (mut child, mut rest) = (None::<Arc<T>>, Vec::<Arc<T>>::new());
        for mut next in children.map(Lineage::ensure) {
            let Some(first) = &mut child else {
                child = Some(next);
                continue;
            };
            if next.identity() < first.identity() {
                std::mem::swap(first, &mut next);
            }
            rest.insert(rest.partition_point(|other| other.identity() < next.identity()), next);
        }
        Self { child, rest, left: Events::new() }
    }
}

impl<T: Entity> Slot for Child<T> {
    fn kind(&self) -> SlotKind {
        Self::KIND
    }

    fn count(&self) -> usize {
        self.all().count()
    }

    fn member(&self, index: usize) -> Option<Member<'_>> {
        self.all().nth(index).map(|child| Member { id: child.identity(), position: 0, node: &**child })
    }

    fn member_mut(&mut self, index: usize) -> Option<&mut dyn Node> {
        Some(Arc::<T>::make_mut(self.child.iter_mut().chain(&mut self.rest).nth(index)?))
    }

    fn index_of_id(&self, id: &dyn crate::reflect::AnyId) -> Option<usize> {
        self.all().position(|child| id.downcast() == Some(child.identity()))
    }

    fn unshared(&self, before: Option<&dyn Slot>) -> Vec<Pair> {
        let before = before.and_then(<dyn Slot>::downcast::<Self>);
        let mut pairs = Vec::new();
        for (old, child) in before.into_iter().flat_map(Self::all).enumerate() {
            match self.all().enumerate().find(|(_, ours)| ours.identity() == child.identity()) {
                Some((_, ours)) if Arc::ptr_eq(ours, child) => {}
                Some((new, _)) => pairs.push(Pair::kept(old, new)),
                None => pairs.push(Pair::removed(old)),
            }
        }
        let is_new =
            |child: &Arc<T>| before.is_none_or(|before| before.index_of_id(child.identity()).is_none());
        pairs.extend(
            self.all().enumerate().filter(|(_, child)| is_new(child)).map(|(new, _)| Pair::added(new)),
        );
        pairs
    }

    fn same_order(&self, _: &dyn Slot) -> bool {
        true
    }

    fn refile(&mut self) {
        let left = std::mem::take(&mut self.left);
        *self = Self::of(self.child.take().into_iter().chain(self.rest.drain(..)));
        self.left = left;
    }

    fn contents(&self) -> Vec<Restored> {
        self.all().map(|child| Restored { position: 0, node: child.clone() }).collect()
    }

    fn refill(&mut self, members: Vec<Restored>) {
        *self = Self::of(members.into_iter().filter_map(|member| downcast_arc(member.node)));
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

    fn restore(members: Vec<Restored>, deleted: usize) -> Result<Self, ChildError> {
        if members.len() > deleted + 1 {
            return Err(ChildError::Several { entity: T::INFO.name });
        }
        Ok(Self::of(members.into_iter().filter_map(|member| downcast_arc(member.node))))
    }
}

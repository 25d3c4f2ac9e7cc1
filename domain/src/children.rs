//! The collection through which an entity owns others.

mod error;
mod iter;
mod ordered;
mod reconcile;
mod slot;

use std::borrow::Borrow;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

pub use error::ChildError;
pub use iter::{Iter, IterMut};
pub use ordered::{ById, ByPosition, ChildOrder, OrderedChildren};

use crate::reflect::Lineage;
use crate::{Entity, Events, Id, Identified};

/// The entities that a parent owns, keyed by id.
///
/// They are kept in id order, so memory and the next load always agree. For UUID v7 and generated
/// keys that is the order of creation. Use [`OrderedChildren`] when the domain chooses the order.
///
/// The collection is copy-on-write: a clone shares every child, and a change copies only the child
/// it touches. That is what makes snapshots cheap and lets a save skip untouched subtrees. A lookup
/// is a binary search.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, Entity)]
/// struct Line {
///     id: Id<Line>,
///     quantity: u32,
/// }
///
/// let id = Id::new();
/// let mut lines: Children<Line> = [Line { id, quantity: 1 }].into();
/// let earlier = lines.clone();
/// lines.require_mut(id)?.quantity = 2;
/// assert_eq!((earlier.require(id)?.quantity(), lines.require(id)?.quantity()), (1, 2));
/// # Ok::<(), holdfast::ChildError>(())
/// ```
pub struct Children<T: Identified, O = ById> {
    members: Arc<Members<T>>,
    order: PhantomData<fn() -> O>,
}

struct Members<T: Identified> {
    /// Sorted by id, with no id twice.
    entries: Vec<Entry<T>>,
    /// Indexes into `entries`, by rising position. Empty unless the order is `ByPosition`.
    sequence: Vec<usize>,
    /// The unsaved events of children that were taken out.
    left: Events,
}

struct Entry<T: Identified> {
    /// Kept beside the child, so that a child that overwrites its id cannot break the sorting.
    id: Id<T>,
    /// The number in the position column. Gaps are kept, so a removal rewrites no other row.
    position: i64,
    child: Arc<T>,
}

impl<T: Entity, O: ChildOrder> Children<T, O> {
    /// No children.
    pub fn new() -> Self {
        Self::from_sorted(Vec::new())
    }

    /// How many children there are.
    pub fn len(&self) -> usize {
        self.members.entries.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.members.entries.is_empty()
    }

    /// The children, in order.
    pub fn iter(&self) -> Iter<'_, T> {
        Iter::new(&self.members)
    }

    /// The children, in order, to change. Those that stay as they were are still not written.
    ///
    /// ```
    /// # use holdfast::prelude::*;
    /// # #[derive(Clone, Debug, PartialEq, Entity)]
    /// # struct Line { id: Id<Line>, product: String, quantity: u32 }
    /// let mut lines = Children::<Line>::new();
    /// for product in ["lamp", "desk", "lamp"] {
    ///     match lines.iter_mut().find(|line| line.product == product) {
    ///         Some(line) => line.quantity += 1,
    ///         None => _ = lines.insert(Line { id: Id::new(), product: product.into(), quantity: 1 }),
    ///     }
    /// }
    /// assert!(lines.iter().map(Line::quantity).eq([2, 1]));
    /// ```
    pub fn iter_mut(&mut self) -> IterMut<'_, T> {
        IterMut::new(Arc::make_mut(&mut self.members))
    }

    /// Whether a child has this id.
    pub fn contains(&self, id: impl Borrow<Id<T>>) -> bool {
        self.search(id.borrow()).is_ok()
    }

    /// The child with this id.
    pub fn get(&self, id: impl Borrow<Id<T>>) -> Option<&T> {
        self.search(id.borrow()).ok().map(|index| &*self.members.entries[index].child)
    }

    /// The child with this id, to change. A save refuses a child whose id was overwritten.
    pub fn get_mut(&mut self, id: impl Borrow<Id<T>>) -> Option<&mut T> {
        let index = self.search(id.borrow()).ok()?;
        Some(self.child_mut(index))
    }

    /// Like [`get`](Self::get), for use with `?`.
    ///
    /// # Errors
    /// [`ChildError::Unknown`] if no child has this id.
    pub fn require(&self, id: impl Borrow<Id<T>>) -> Result<&T, ChildError> {
        Ok(&self.members.entries[self.locate(id.borrow())?].child)
    }

    /// Like [`get_mut`](Self::get_mut), for use with `?`.
    ///
    /// # Errors
    /// [`ChildError::Unknown`] if no child has this id.
    pub fn require_mut(&mut self, id: impl Borrow<Id<T>>) -> Result<&mut T, ChildError> {
        let index = self.locate(id.borrow())?;
        Ok(self.child_mut(index))
    }

    /// Adds a child, last if the collection is ordered. A child with the same id is replaced where
    /// it stands, and returned.
    pub fn insert(&mut self, child: T) -> Option<T> {
        let found = self.search(child.identity());
        let members = Arc::make_mut(&mut self.members);
        match found {
            Ok(index) => {
                let place = &mut members.entries[index].child;
                let heir = Lineage::succeed(child, place);
                Some(members.left.release(std::mem::replace(place, heir)))
            }
            Err(index) => {
                let last = members.sequence.last().map(|&last| members.entries[last].position);
                let position = last.map_or(0, |last| last.saturating_add(1));
                if O::POSITIONED {
                    if index < members.entries.len() {
                        for other in members.sequence.iter_mut().filter(|other| **other >= index) {
                            *other += 1;
                        }
                    }
                    members.sequence.push(index);
                }
                members.entries.insert(index, Entry::new(Arc::new(child), position));
                None
            }
        }
    }

    /// Takes a child out. The save deletes it with its descendants, unless it is inserted under
    /// another parent first, in this aggregate or another of the same save. That is a move, and keeps its
    /// row. Where ids only count within a parent, a child that is made anew with the same id is another child.
    ///
    /// # Errors
    /// [`ChildError::Unknown`] if no child has this id.
    pub fn remove(&mut self, id: impl Borrow<Id<T>>) -> Result<T, ChildError> {
        let index = self.locate(id.borrow())?;
        let members = Arc::make_mut(&mut self.members);
        members.sequence.retain(|&other| other != index);
        for other in members.sequence.iter_mut().filter(|other| **other > index) {
            *other -= 1;
        }
        let removed = members.entries.remove(index).child;
        Ok(members.left.release(removed))
    }

    /// Removes the children for which `keep` is false.
    pub fn retain(&mut self, mut keep: impl FnMut(&T) -> bool) {
        let kept = self.members.entries.iter().filter(|entry| keep(&entry.child)).cloned().collect();
        self.replace_with(Self::from_sorted(kept));
    }

    /// Removes every child.
    pub fn clear(&mut self) {
        self.replace_with(Self::new());
    }

    /// Keeps the events of the children that `next` lacks.
    fn replace_with(&mut self, mut next: Self) {
        let mut left = self.members.left.clone();
        for entry in self.members.entries.iter().filter(|entry| !next.contains(&entry.id)) {
            left.adopt(&*entry.child);
        }
        Arc::make_mut(&mut next.members).left = left;
        *self = next;
    }

    fn from_sorted(entries: Vec<Entry<T>>) -> Self {
        let mut sequence = Vec::new();
        if O::POSITIONED {
            sequence.extend(0..entries.len());
            sequence.sort_by_key(|&index| entries[index].position);
        }
        Self { members: Arc::new(Members { entries, sequence, left: Events::new() }), order: PhantomData }
    }

    fn from_unsorted(mut entries: Vec<Entry<T>>) -> Result<Self, ChildError> {
        entries.sort_by(|a, b| a.id.cmp(&b.id));
        match entries.windows(2).find(|pair| pair[0].id == pair[1].id) {
            Some(pair) => Err(ChildError::duplicate(&pair[0].id)),
            None => Ok(Self::from_sorted(entries)),
        }
    }

    fn search(&self, id: &Id<T>) -> Result<usize, usize> {
        self.members.entries.binary_search_by(|entry| entry.id.cmp(id))
    }

    fn locate(&self, id: &Id<T>) -> Result<usize, ChildError> {
        self.search(id).map_err(|_| ChildError::unknown(id))
    }

    fn child_mut(&mut self, index: usize) -> &mut T {
        Arc::make_mut(&mut Arc::make_mut(&mut self.members).entries[index].child)
    }
}

impl<T: Entity> Entry<T> {
    fn new(child: Arc<T>, position: i64) -> Self {
        let child = Lineage::ensure(child);
        Self { id: child.identity().clone(), position, child }
    }
}

impl<T: Identified> Clone for Entry<T> {
    fn clone(&self) -> Self {
        Self { id: self.id.clone(), position: self.position, child: Arc::clone(&self.child) }
    }
}

impl<T: Identified> Clone for Members<T> {
    fn clone(&self) -> Self {
        Self { entries: self.entries.clone(), sequence: self.sequence.clone(), left: self.left.clone() }
    }
}

impl<T: Identified> Drop for Members<T> {
    fn drop(&mut self) {
        crate::unwind::free(std::mem::take(&mut self.entries));
    }
}

impl<T: Identified, O> Clone for Children<T, O> {
    fn clone(&self) -> Self {
        Self { members: Arc::clone(&self.members), order: PhantomData }
    }
}

impl<T: Entity, O: ChildOrder> Default for Children<T, O> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Entity + PartialEq, O: ChildOrder> PartialEq for Children<T, O> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.members, &other.members) || self.iter().eq(other)
    }
}

impl<T: Entity + Eq, O: ChildOrder> Eq for Children<T, O> {}

impl<T: Entity + fmt::Debug, O: ChildOrder> fmt::Debug for Children<T, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self).finish()
    }
}

#[cfg(feature = "serde")]
impl<T: Entity + serde::Serialize, O: ChildOrder> serde::Serialize for Children<T, O> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self)
    }
}

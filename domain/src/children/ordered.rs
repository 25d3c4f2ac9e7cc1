use std::borrow::Borrow;
use std::cmp::Ordering;
use std::sync::Arc;

use super::{ChildError, Children};
use crate::{Entity, Id};

/// Children in an order that the domain chooses, stored in a position column.
///
/// Stored positions rise strictly but may have gaps: a removal rewrites no other row, and a reorder
/// hands the same numbers round among the children that move.
///
/// ```
/// # use holdfast::prelude::*;
/// # #[derive(Clone, Debug, PartialEq, Entity)]
/// # #[holdfast(key = i32)]
/// # struct Line { id: Id<Line>, quantity: u32 }
/// let mut lines: OrderedChildren<Line> = [1, 2, 3].map(|id| Line { id: Id::from_key(id), quantity: 1 }).into();
/// lines.move_to(Id::from_key(3), 0)?;
/// assert!(lines.iter().map(|line| line.id().into_key()).eq([3, 1, 2]));
/// # Ok::<(), ChildError>(())
/// ```
pub type OrderedChildren<T> = Children<T, ByPosition>;

/// How [`Children`] are ordered: [`ById`] or [`ByPosition`].
pub trait ChildOrder: sealed::Sealed + 'static {}

/// The order of plain [`Children`].
#[derive(Debug)]
pub struct ById(());

/// The order of [`OrderedChildren`].
#[derive(Debug)]
pub struct ByPosition(());

impl ChildOrder for ById {}
impl ChildOrder for ByPosition {}

mod sealed {
    pub trait Sealed {
        const POSITIONED: bool;
    }

    impl Sealed for super::ById {
        const POSITIONED: bool = false;
    }

    impl Sealed for super::ByPosition {
        const POSITIONED: bool = true;
    }
}

impl<T: Entity> OrderedChildren<T> {
    /// How many children come before this one.
    pub fn index_of(&self, id: impl Borrow<Id<T>>) -> Option<usize> {
        self.rank(id.borrow()).ok()
    }

    /// Moves a child so that `index` children come before it. An index past the end means last.
    ///
    /// # Errors
    /// [`ChildError::Unknown`] if no child has this id.
    pub fn move_to(&mut self, id: impl Borrow<Id<T>>, index: usize) -> Result<(), ChildError> {
        let mut sequence = self.members.sequence.clone();
        let moved = sequence.remove(self.rank(id.borrow())?);
        sequence.insert(index.min(sequence.len()), moved);
        self.arrange(sequence);
        Ok(())
    }

    /// Makes two children change places.
    ///
    /// # Errors
    /// [`ChildError::Unknown`] if either id belongs to no child.
    pub fn swap(&mut self, a: impl Borrow<Id<T>>, b: impl Borrow<Id<T>>) -> Result<(), ChildError> {
        let mut sequence = self.members.sequence.clone();
        sequence.swap(self.rank(a.borrow())?, self.rank(b.borrow())?);
        self.arrange(sequence);
        Ok(())
    }

    /// Sorts the children. Equal ones keep their order.
    pub fn sort_by(&mut self, mut compare: impl FnMut(&T, &T) -> Ordering) {
        let entries = &self.members.entries;
        let mut sequence = self.members.sequence.clone();
        sequence.sort_by(|&a, &b| compare(&entries[a].child, &entries[b].child));
        self.arrange(sequence);
    }

    fn rank(&self, id: &Id<T>) -> Result<usize, ChildError> {
        let index = self.locate(id)?;
        self.members.sequence.iter().position(|&other| other == index).ok_or_else(|| ChildError::unknown(id))
    }
}

impl<T: Entity, O: ChildOrder> Children<T, O> {
    /// Hands the present positions out again, in the order of `sequence`.
    pub(super) fn arrange(&mut self, sequence: Vec<usize>) {
        if sequence == self.members.sequence {
            return;
        }
        let members = Arc::make_mut(&mut self.members);
        let positions: Vec<_> =
            members.sequence.iter().map(|&index| members.entries[index].position).collect();
        let mut lowest_free = i64::MIN;
        for (&index, position) in sequence.iter().zip(positions) {
            // Stored positions may tie, and a tie cannot hold the new order.
            members.entries[index].position = position.max(lowest_free);
            lowest_free = members.entries[index].position.saturating_add(1);
        }
        members.sequence = sequence;
    }
}

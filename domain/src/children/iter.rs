use std::ops::Range;
use std::sync::Arc;

use super::{ChildOrder, Children, Entry, Members};
use crate::{Entity, Identified};

/// Iterates over [`Children`] in their order.
pub struct Iter<'a, T: Identified> {
    members: &'a Members<T>,
    remaining: Range<usize>,
}

impl<'a, T: Identified> Iter<'a, T> {
    pub(super) fn new(members: &'a Members<T>) -> Self {
        Self { members, remaining: 0..members.entries.len() }
    }

    fn at(&self, rank: usize) -> &'a T {
        &self.members.entries[self.members.sequence.get(rank).copied().unwrap_or(rank)].child
    }
}

impl<'a, T: Identified> Iterator for Iter<'a, T> {
    type Item = &'a T;

    fn next(&mut self) -> Option<&'a T> {
        self.nth(0)
    }

    fn nth(&mut self, skipped: usize) -> Option<&'a T> {
        self.remaining.nth(skipped).map(|rank| self.at(rank))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.remaining.size_hint()
    }
}

impl<T: Identified> DoubleEndedIterator for Iter<'_, T> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.remaining.next_back().map(|rank| self.at(rank))
    }
}

impl<T: Identified> ExactSizeIterator for Iter<'_, T> {}

impl<T: Identified> Clone for Iter<'_, T> {
    fn clone(&self) -> Self {
        Self { members: self.members, remaining: self.remaining.clone() }
    }
}

impl<'a, T: Entity, O: ChildOrder> IntoIterator for &'a Children<T, O> {
    type Item = &'a T;
    type IntoIter = Iter<'a, T>;

    fn into_iter(self) -> Iter<'a, T> {
        self.iter()
    }
}

/// Iterates over [`Children`] in their order, to change them.
pub struct IterMut<'a, T>(std::vec::IntoIter<&'a mut Arc<T>>);

impl<'a, T: Identified> IterMut<'a, T> {
    pub(super) fn new(members: &'a mut Members<T>) -> Self {
        let mut children = Vec::from_iter(members.entries.iter_mut().map(|entry| Some(&mut entry.child)));
        if !members.sequence.is_empty() {
            children = members.sequence.iter().map(|&index| children[index].take()).collect();
        }
        Self(Vec::from_iter(children.into_iter().flatten()).into_iter())
    }
}

impl<'a, T: Clone> Iterator for IterMut<'a, T> {
    type Item = &'a mut T;

    fn next(&mut self) -> Option<&'a mut T> {
        self.0.next().map(Arc::make_mut)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<T: Clone> DoubleEndedIterator for IterMut<'_, T> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.next_back().map(Arc::make_mut)
    }
}

impl<T: Clone> ExactSizeIterator for IterMut<'_, T> {}

impl<'a, T: Entity, O: ChildOrder> IntoIterator for &'a mut Children<T, O> {
    type Item = &'a mut T;
    type IntoIter = IterMut<'a, T>;

    fn into_iter(self) -> IterMut<'a, T> {
        self.iter_mut()
    }
}

/// As with [`Children::insert`], a later child replaces an earlier one with the same id.
impl<T: Entity, O: ChildOrder> FromIterator<T> for Children<T, O> {
    fn from_iter<I: IntoIterator<Item = T>>(children: I) -> Self {
        let position = |rank| if O::POSITIONED { rank } else { 0 };
        let mut entries: Vec<_> =
            (0..).zip(children).map(|(rank, child)| Entry::new(Arc::new(child), position(rank))).collect();
        entries.sort_by(|a, b| a.id.cmp(&b.id));
        entries.dedup_by(|later, earlier| {
            let same = later.id == earlier.id;
            if same {
                std::mem::swap(&mut later.child, &mut earlier.child);
            }
            same
        });
        Self::from_sorted(entries)
    }
}

impl<T: Entity, O: ChildOrder> Extend<T> for Children<T, O> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, children: I) {
        for child in children {
            self.insert(child);
        }
    }
}

impl<T: Entity, O: ChildOrder, const N: usize> From<[T; N]> for Children<T, O> {
    fn from(children: [T; N]) -> Self {
        children.into_iter().collect()
    }
}

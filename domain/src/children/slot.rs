//! How the save pipeline and the loader see `Children`.

use std::cmp::Ordering;
use std::sync::Arc;

use super::{ChildError, ChildOrder, Children, Entry};
use crate::reflect::{AnyId, Collection, Member, Node, Pair, Restored, Slot, SlotKind, downcast_arc};
use crate::{Entity, Events};

impl<T: Entity, O: ChildOrder> Slot for Children<T, O> {
    fn kind(&self) -> SlotKind {
        Self::KIND
    }

    fn count(&self) -> usize {
        self.len()
    }

    fn member(&self, index: usize) -> Option<Member<'_>> {
        let entry = self.members.entries.get(index)?;
        Some(Member { id: &entry.id, position: entry.position, node: &*entry.child })
    }

    fn member_mut(&mut self, index: usize) -> Option<&mut dyn Node> {
        (index < self.len()).then(|| self.child_mut(index) as &mut dyn Node)
    }

    fn index_of_id(&self, id: &dyn AnyId) -> Option<usize> {
        self.search(id.downcast()?).ok()
    }

    fn unshared(&self, before: Option<&dyn Slot>) -> Vec<Pair> {
        let Some(before) = before.and_then(<dyn Slot>::downcast::<Self>) else {
            return (0..self.len()).map(Pair::added).collect();
        };
        let mut pairs = Vec::new();
        if Arc::ptr_eq(&before.members, &self.members) {
            return pairs;
        }
        let (old, new) = (&before.members.entries, &self.members.entries);
        let (mut o, mut n) = (0, 0);
        while o < old.len() && n < new.len() {
            if Arc::ptr_eq(&old[o].child, &new[n].child) && old[o].position == new[n].position {
                (o, n) = (o + 1, n + 1);
                continue;
            }
            let pair = match old[o].id.cmp(&new[n].id) {
                Ordering::Less => Pair::removed(o),
                Ordering::Greater => Pair::added(n),
                Ordering::Equal => Pair::kept(o, n),
            };
            o += usize::from(pair.before.is_some());
            n += usize::from(pair.after.is_some());
            pairs.push(pair);
        }
        pairs.extend((o..old.len()).map(Pair::removed));
        pairs.extend((n..new.len()).map(Pair::added));
        pairs
    }

    fn same_order(&self, other: &dyn Slot) -> bool {
        other.downcast::<Self>().is_some_and(|other| other.members.sequence == self.members.sequence)
    }

    fn refile(&mut self) {
        let mut entries: Vec<_> = self
            .members
            .entries
            .iter()
            .map(|entry| Entry::new(Arc::clone(&entry.child), entry.position))
            .collect();
        entries.sort_by(|a, b| a.id.cmp(&b.id));
        *self = Self::from_sorted(entries);
    }

    fn contents(&self) -> Vec<Restored> {
        let restored = |entry: &Entry<T>| Restored { position: entry.position, node: entry.child.clone() };
        self.members.entries.iter().map(restored).collect()
    }

    fn refill(&mut self, members: Vec<Restored>) {
        if let Ok(filled) = Self::restore(members, 0) {
            *self = filled;
        }
    }

    fn renumber(&mut self) {
        let members = Arc::make_mut(&mut self.members);
        for (&index, position) in members.sequence.iter().zip(0..) {
            members.entries[index].position = position;
        }
    }

    fn left_events(&self) -> &Events {
        &self.members.left
    }

    fn forget_left_events(&mut self) {
        if !self.members.left.is_empty() {
            Arc::make_mut(&mut self.members).left = Events::new();
        }
    }
}

impl<T: Entity, O: ChildOrder> Collection for Children<T, O> {
    type Entity = T;
    const KIND: SlotKind = if O::POSITIONED { SlotKind::Ordered } else { SlotKind::Unordered };

    fn restore(members: Vec<Restored>, _: usize) -> Result<Self, ChildError> {
        let entry = |member: Restored| Some(Entry::new(downcast_arc(member.node)?, member.position));
        Self::from_unsorted(members.into_iter().filter_map(entry).collect())
    }
}

use std::sync::Arc;

use super::{ChildError, ChildOrder, Children, Entry};
use crate::{Entity, Id};

impl<T: Entity, O: ChildOrder> Children<T, O> {
    /// Makes the children match an incoming list, such as the body of a request.
    ///
    /// An item whose `id_of` is `Some` updates that child, one whose `id_of` is `None` creates a new
    /// one, and children that no item names are removed. Ordered children take the list's order.
    ///
    /// ```
    /// # use holdfast::prelude::*;
    /// # #[derive(Clone, Debug, PartialEq, Entity)]
    /// # #[holdfast(key = i32)]
    /// # struct Line { id: Id<Line>, quantity: u32 }
    /// let mut lines: Children<Line> = [1, 2].map(|id| Line { id: Id::from_key(id), quantity: 1 }).into();
    /// let request = [(Some(Id::from_key(2)), 5), (None, 8)];
    /// lines.reconcile(
    ///     request,
    ///     |(id, _)| *id,
    ///     |line, (_, quantity)| Ok::<_, ChildError>(line.quantity = quantity),
    ///     |(_, quantity)| Ok(Line { id: Id::from_key(3), quantity }),
    /// )?;
    /// assert!(lines.iter().map(Line::quantity).eq([5, 8]));
    /// # Ok::<(), ChildError>(())
    /// ```
    ///
    /// # Errors
    /// [`ChildError::Unknown`] for an id that is not in this collection, so a request can never reach
    /// another parent's child. [`ChildError::Duplicate`] for an id that is listed twice. Any error of
    /// `update` or `create`. After an error the collection is as it was.
    pub fn reconcile<I, E: From<ChildError>>(
        &mut self,
        items: impl IntoIterator<Item = I>,
        id_of: impl Fn(&I) -> Option<Id<T>>,
        mut update: impl FnMut(&mut T, I) -> Result<(), E>,
        mut create: impl FnMut(I) -> Result<T, E>,
    ) -> Result<(), E> {
        let mut last = self.members.entries.iter().map(|entry| entry.position).max().unwrap_or(-1);
        let mut entries = Vec::new();
        for item in items {
            entries.push(if let Some(id) = id_of(&item) {
                let mut entry = self.members.entries[self.locate(&id)?].clone();
                update(Arc::make_mut(&mut entry.child), item)?;
                entry
            } else {
                last = if O::POSITIONED { last.saturating_add(1) } else { 0 };
                Entry::new(Arc::new(create(item)?), last)
            });
        }
        let listed: Vec<_> = entries.iter().map(|entry| entry.id.clone()).collect();
        self.replace_with(Self::from_unsorted(entries)?);
        if O::POSITIONED {
            self.arrange(listed.iter().filter_map(|id| self.search(id).ok()).collect());
        }
        Ok(())
    }
}

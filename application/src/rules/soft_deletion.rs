//! Removing an aggregate or a child by marking it.

use chrono::{DateTime, Utc};
use holdfast_domain::reflect::{EntityInfo, Expr, Node};
use holdfast_domain::spec::{Field, Fields, OptionalField, Spec};
use holdfast_domain::{Aggregate, Entity};

use super::Rules;

pub(crate) struct SoftDeletion {
    /// Among the entity's stored fields.
    pub field: usize,
    pub is_live: Expr,
}

impl SoftDeletion {
    pub fn is_marked(&self, entity: &dyn Node) -> bool {
        self.is_live.holds(entity, None) == Ok(false)
    }

    /// With no `moment`, it takes the mark away.
    pub fn mark(&self, entity: &mut dyn Node, moment: Option<DateTime<Utc>>) {
        // The field takes the one that has its type.
        if let Some(value) = entity.value_mut(self.field) {
            value.assign(&moment);
            value.assign(&moment.is_some());
            value.assign(&Some(moment.is_some()));
        }
    }

    /// A copy of `marked` whose mark is as it is in `earlier`.
    pub fn undone(&self, marked: &dyn Node, earlier: &dyn Node) -> Box<dyn Node> {
        let mut copy = marked.shallow_copy();
        if let Some((value, earlier)) = copy.value_mut(self.field).zip(earlier.value(self.field)) {
            value.assign(earlier);
        }
        copy
    }
}

impl Rules {
    /// Makes removing an `A` set this field of its root to the time of the save, cut to what its column keeps,
    /// and hides the aggregates in which it is set.
    ///
    /// ```
    /// # use holdfast::{chrono::{DateTime, Utc}, prelude::*, testing::MemoryStore};
    /// #[derive(Clone, Debug, PartialEq, Aggregate)]
    /// struct Note { id: Id<Note>, deleted_at: Option<DateTime<Utc>> }
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
    /// let store = MemoryStore::with_rules(Rules::new().soft_delete::<Note>(|note| note.deleted_at));
    /// let notes = store.repository();
    /// let note = notes.add(Note { id: Id::new(), deleted_at: None }).await?;
    /// notes.remove(&note).await?;
    /// assert!(notes.find(note.id()).await?.is_none());
    /// notes.restore(note.id()).await?;
    /// # Ok(()) }
    /// ```
    pub fn soft_delete<A: Aggregate>(
        self,
        field: impl FnOnce(<A as Fields>::Fields) -> OptionalField<A, DateTime<Utc>>,
    ) -> Self {
        self.soft_delete_child(field)
    }

    /// Like [`soft_delete`](Self::soft_delete), for a flag that is true in a removed aggregate. The field is a
    /// `bool`, or an `Option` of one whose `None` counts as false.
    pub fn soft_delete_flag<A: Aggregate>(self, field: impl Into<Field<A, bool>>) -> Self {
        self.soft_delete_child_flag(field)
    }

    /// Makes a `T` that is taken out of its collection keep its row and all below it, with this field set to the
    /// time of the save. Aggregates and specifications leave such children out, and
    /// [`Tracked::deleted`](crate::Tracked::deleted) lists them. A new child with the id of one takes over its row.
    ///
    /// ```
    /// # use holdfast::{chrono::{DateTime, Utc}, prelude::*, testing::MemoryStore};
    /// #[derive(Clone, Debug, PartialEq, Aggregate)]
    /// struct Order { id: Id<Order>, lines: Children<Line> }
    ///
    /// #[derive(Clone, Debug, PartialEq, Entity)]
    /// struct Line { id: Id<Line>, deleted_at: Option<DateTime<Utc>> }
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
    /// let store = MemoryStore::with_rules(Rules::new().soft_delete_child::<Line>(|line| line.deleted_at));
    /// let lines = [Line { id: Id::new(), deleted_at: None }].into();
    /// let mut order = store.repository().add(Order { id: Id::new(), lines }).await?;
    /// order.lines.clear();
    /// store.repository().save(&mut order).await?;
    /// assert!(order.lines().is_empty());
    /// assert_eq!(Tracked::deleted::<Line>(&order).len(), 1);
    /// # Ok(()) }
    /// ```
    pub fn soft_delete_child<T: Entity>(
        self,
        field: impl FnOnce(<T as Fields>::Fields) -> OptionalField<T, DateTime<Utc>>,
    ) -> Self {
        let deleted_at = field(T::fields());
        self.soft_deletion(deleted_at.own_name(), deleted_at.is_none())
    }

    /// Like [`soft_delete_child`](Self::soft_delete_child), for a flag as in
    /// [`soft_delete_flag`](Self::soft_delete_flag).
    pub fn soft_delete_child_flag<T: Entity>(self, field: impl Into<Field<T, bool>>) -> Self {
        let is_deleted = field.into();
        self.soft_deletion(is_deleted.own_name(), is_deleted.ne(true))
    }

    fn soft_deletion<T: Entity>(mut self, name: Option<&str>, is_live: Spec<T>) -> Self {
        let index = T::INFO.fields.iter().position(|field| name == Some(field));
        self.of_mut::<T>().soft_deletion =
            index.map(|field| SoftDeletion { field, is_live: is_live.into_expr().0 });
        self.has_soft_deleted_children |= !T::INFO.is_root;
        self
    }

    /// What tells the live children of this type from those that are soft-deleted.
    #[doc(hidden)]
    pub fn live_children(&self, child: &EntityInfo) -> Option<&Expr> {
        Some(&self.soft_deletion_of_child(child)?.is_live)
    }

    pub(crate) fn soft_deletion_of_child(&self, child: &EntityInfo) -> Option<&SoftDeletion> {
        self.of((child.type_id)())?.soft_deletion.as_ref().filter(|_| !child.is_root)
    }
}

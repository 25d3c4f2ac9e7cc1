//! Removing an aggregate by marking its root.

use chrono::{DateTime, Utc};
use holdfast_domain::Aggregate;
use holdfast_domain::reflect::{Expr, Node};
use holdfast_domain::spec::{Field, Fields, OptionalField, Spec};

use super::Rules;

pub(crate) struct SoftDeletion {
    /// Among the root's stored fields.
    pub field: usize,
    pub is_live: Expr,
}

impl SoftDeletion {
    /// With no `moment`, it takes the mark away.
    pub fn mark(&self, root: &mut dyn Node, moment: Option<DateTime<Utc>>) {
        // The field takes the one that has its type.
        if let Some(value) = root.value_mut(self.field) {
            value.assign(&moment);
            value.assign(&moment.is_some());
            value.assign(&Some(moment.is_some()));
        }
    }
}

impl Rules {
    /// Makes removing an `A` set this field of its root to the time of the save, cut to what its column keeps,
    /// and hides the aggregates in which it is set.
    pub fn soft_delete<A: Aggregate>(
        self,
        field: impl FnOnce(<A as Fields>::Fields) -> OptionalField<A, DateTime<Utc>>,
    ) -> Self {
        let deleted_at = field(A::fields());
        self.soft_deletion(deleted_at.own_name(), deleted_at.is_none())
    }

    /// Like [`soft_delete`](Self::soft_delete), for a flag that is true in a removed aggregate. The field is a
    /// `bool`, or an `Option` of one whose `None` counts as false.
    pub fn soft_delete_flag<A: Aggregate>(self, field: impl Into<Field<A, bool>>) -> Self {
        let is_deleted = field.into();
        self.soft_deletion(is_deleted.own_name(), is_deleted.ne(true))
    }

    fn soft_deletion<A: Aggregate>(mut self, name: Option<&str>, is_live: Spec<A>) -> Self {
        let index = A::INFO.fields.iter().position(|field| name == Some(field));
        self.of_mut::<A>().soft_deletion =
            index.map(|field| SoftDeletion { field, is_live: is_live.into_expr().0 });
        self
    }
}

//! Entities with their types erased.
//!
//! The derives describe an entity through these traits, so that comparing, preparing, loading and
//! saving are ordinary code that is compiled once, not once for each aggregate. This module is for
//! Holdfast's own crates and generated code, and is not part of the public API.

mod adjust;
mod announcement;
mod compare;
mod editor;
pub(crate) mod events;
mod lineage;
mod loaded;
mod moves;
mod outline;
mod parts;
mod path;
mod probe;
mod scope;
mod scout;
mod survey;

use std::any::{Any, TypeId};
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

pub use adjust::Adjustment;
pub use announcement::{Announcement, VariantField};
pub use compare::{Equality, Likeness, differs_as_stored};
pub use editor::{Editor, without_transient_fields};
pub use inventory;
pub use lineage::Lineage;
pub use moves::{Move, Moves, Tree};
pub use outline::{Outline, visit_values, without_repeats};
pub use parts::{Parts, Step, Visit};
pub use path::{Address, Path};
pub use probe::{Absent, IdField, Probe};
pub use scope::{Attachments, SaveScope};
pub use scout::{Loads, Quiet, Scout, Stray, Unremarkable, Warns};
pub use survey::{Interest, Survey};
pub use uuid::Uuid;

pub use crate::if_a_method_clashes_with_this_getter_mark_the_field_holdfast_no_getter;
pub use crate::key::Ticket;
pub use crate::spec::expr::*;
pub use crate::spec::fold::replacements as case_replacements;
pub use crate::undescribed;
use crate::{ChildError, Entity, Events, Id, Identified, Violation, Violations};
pub use events::{Assigned, EventInfo, PayloadFn, Pending, clear_events, pending_events};

/// Given the entity, its original and its previous state.
pub type PrepareFn = fn(&mut dyn Node, [Option<&dyn Node>; 2], &SaveScope) -> Result<(), Violation>;
pub type RemovalFn = fn(&dyn Node, &dyn Node, &SaveScope) -> Result<(), Violation>;
pub type ValidateFn = fn(&dyn Any, &mut Violations);
pub type AfterLoadFn = fn(&mut dyn Any);

/// Writes a getter. The compiler words the error for two methods of one name, and quotes this macro's name in it.
#[doc(hidden)]
#[macro_export]
macro_rules! if_a_method_clashes_with_this_getter_mark_the_field_holdfast_no_getter {
    ([$($attributes:tt)*] $($method:tt)*) => { $($attributes)* pub fn $($method)* };
}

/// Answers a `mapping!` in place of a type that has no derive, and so no macro to list its fields.
#[doc(hidden)]
#[macro_export]
macro_rules! undescribed {
    ([$($next:tt)*] $($rest:tt)*) => { $($next)* ! { $($rest)* {} } };
}

pub struct EntityInfo {
    pub name: &'static str,
    pub type_id: fn() -> TypeId,
    pub is_root: bool,
    /// The stored fields. Transient ones are invisible to reflection.
    pub fields: &'static [&'static str],
    pub id_field: usize,
    /// Other than its events.
    pub has_transient_fields: bool,
    pub prepare: Option<PrepareFn>,
    pub before_removal: Option<RemovalFn>,
    pub validate: Option<ValidateFn>,
    pub after_load: Option<AfterLoadFn>,
}

/// Any entity.
pub trait Node: Any + Send + Sync {
    fn entity_info(&self) -> &'static EntityInfo;
    fn any_id(&self) -> &dyn AnyId;
    fn stored_field(&self, index: usize) -> Option<Field<'_>>;
    fn stored_field_mut(&mut self, index: usize) -> Option<FieldMut<'_>>;
    /// A copy that shares its children with the original.
    fn shallow_copy(&self) -> Box<dyn Node>;
    fn reset_transient_fields(&mut self);
    fn recorded_events(&self) -> Option<&Events> {
        None
    }
    fn recorded_events_mut(&mut self) -> Option<&mut Events> {
        None
    }
    fn value_outline(&self) -> &'static Outline {
        Outline::empty()
    }
    fn adjust_field(&mut self, field: usize, how: &mut Adjustment) {
        adjust::adjust(self.value_outline(), self.stored_field_mut(field), how);
    }
}

pub enum Field<'a> {
    Value(&'a dyn Value),
    Slot(&'a dyn Slot),
}

pub enum FieldMut<'a> {
    Value(&'a mut dyn Value),
    Slot(&'a mut dyn Slot),
}

impl dyn Node {
    pub fn value(&self, field: usize) -> Option<&dyn Value> {
        match self.stored_field(field)? {
            Field::Value(value) => Some(value),
            Field::Slot(_) => None,
        }
    }

    pub fn value_mut(&mut self, field: usize) -> Option<&mut dyn Value> {
        match self.stored_field_mut(field)? {
            FieldMut::Value(value) => Some(value),
            FieldMut::Slot(_) => None,
        }
    }

    pub fn slot(&self, field: usize) -> Option<&dyn Slot> {
        match self.stored_field(field)? {
            Field::Slot(slot) => Some(slot),
            Field::Value(_) => None,
        }
    }

    pub fn slot_mut(&mut self, field: usize) -> Option<&mut dyn Slot> {
        match self.stored_field_mut(field)? {
            FieldMut::Slot(slot) => Some(slot),
            FieldMut::Value(_) => None,
        }
    }

    /// Each field that holds children, with its index.
    pub fn slots(&self) -> impl Iterator<Item = (usize, &dyn Slot)> {
        (0..self.entity_info().fields.len()).filter_map(|field| Some((field, self.slot(field)?)))
    }

    /// Visits every entity below this one, and then this one.
    pub fn visit_mut(&mut self, visit: &mut dyn FnMut(&mut dyn Node)) {
        for field in 0..self.entity_info().fields.len() {
            let Some(slot) = self.slot_mut(field) else { continue };
            for index in 0..slot.count() {
                if let Some(member) = slot.member_mut(index) {
                    member.visit_mut(visit);
                }
            }
        }
        visit(self);
    }

    pub fn rebuild_transient_fields(&mut self) {
        self.rebuild_values();
        if let Some(after_load) = self.entity_info().after_load {
            after_load(self);
        }
    }

    pub fn reference(&self) -> crate::AggregateRef {
        crate::AggregateRef::erased(self.entity_info(), self.any_id())
    }
}

pub fn downcast_arc<T: Node>(node: Arc<dyn Node>) -> Option<Arc<T>> {
    (node as Arc<dyn Any + Send + Sync>).downcast().ok()
}

/// A stored field that holds no entities.
#[diagnostic::on_unimplemented(
    message = "a stored field must be `Clone + Debug + PartialEq + Send + Sync`, and `{Self}` is not",
    note = "saves compare fields to find what changed; mark a field `#[holdfast(transient)]` to leave it out"
)]
pub trait Value: Any + fmt::Debug + Send + Sync {
    /// By `==`, with the transient fields of value objects left out.
    fn equals(&self, other: &dyn Any) -> bool;
    fn assign(&mut self, other: &dyn Value);
    fn boxed(&self) -> Box<dyn Value>;
}

#[diagnostic::do_not_recommend]
impl<V: Any + Clone + fmt::Debug + PartialEq + Send + Sync> Value for V {
    fn equals(&self, other: &dyn Any) -> bool {
        let Some(other) = other.downcast_ref::<V>() else { return false };
        let equal = |one: &dyn Any, other: &dyn Any| one.downcast_ref::<V>() == other.downcast_ref();
        other == self || editor::equal_as_stored(self, other, equal)
    }

    fn assign(&mut self, other: &dyn Value) {
        if let Some(other) = (other as &dyn Any).downcast_ref() {
            self.clone_from(other);
        }
    }

    fn boxed(&self) -> Box<dyn Value> {
        Box::new(self.clone())
    }
}

/// Any `Id<T>`. Ids of two types are never equal.
pub trait AnyId: Any + fmt::Debug + Send + Sync {
    fn same_id(&self, other: &dyn AnyId) -> bool;
    fn compare_id(&self, other: &dyn AnyId) -> Ordering;
    fn hash_id(&self, state: &mut dyn Hasher);
    fn shared(&self) -> Arc<dyn AnyId>;
    fn lineage(&self) -> Lineage;
    /// What gives a lineage to an entity with an id of this type.
    fn marker(&self) -> fn(Lineage, &mut dyn Node);
    fn key_type(&self) -> TypeId;
}

impl<T: Identified> AnyId for Id<T> {
    fn same_id(&self, other: &dyn AnyId) -> bool {
        other.downcast() == Some(self)
    }

    fn compare_id(&self, other: &dyn AnyId) -> Ordering {
        Some(self).cmp(&other.downcast())
    }

    fn hash_id(&self, mut state: &mut dyn Hasher) {
        self.hash(&mut state);
    }

    fn shared(&self) -> Arc<dyn AnyId> {
        Arc::new(self.clone())
    }

    fn lineage(&self) -> Lineage {
        self.0.lineage
    }

    fn marker(&self) -> fn(Lineage, &mut dyn Node) {
        Lineage::give_as::<T>
    }

    fn key_type(&self) -> TypeId {
        TypeId::of::<T::Key>()
    }
}

impl dyn AnyId {
    pub fn downcast<T: Identified>(&self) -> Option<&Id<T>> {
        (self as &dyn Any).downcast_ref()
    }
}

impl PartialEq for dyn AnyId {
    fn eq(&self, other: &Self) -> bool {
        self.same_id(other)
    }
}

impl Eq for dyn AnyId {}

impl Hash for dyn AnyId {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.hash_id(state);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SlotKind {
    Single,
    Unordered,
    Ordered,
}

/// A field that holds entities. Its members are indexed in id order.
pub trait Slot: Any + Send + Sync {
    fn kind(&self) -> SlotKind;
    fn count(&self) -> usize;
    fn member(&self, index: usize) -> Option<Member<'_>>;
    fn member_mut(&mut self, index: usize) -> Option<&mut dyn Node>;
    fn index_of_id(&self, id: &dyn AnyId) -> Option<usize>;
    /// Matches members with those of `before` by id, and leaves out each that has the same pointer
    /// and position on both sides. The rest may differ.
    fn unshared(&self, before: Option<&dyn Slot>) -> Vec<Pair>;
    /// For two slots with the same ids.
    fn same_order(&self, other: &dyn Slot) -> bool;
    /// Sorts the members again after the database assigned their keys.
    fn refile(&mut self);
    /// Its members, shared with it.
    fn contents(&self) -> Vec<Restored>;
    /// Replaces its members with these, which have distinct ids.
    fn refill(&mut self, members: Vec<Restored>);
    /// Keeps the order, with positions that count from 0.
    fn renumber(&mut self) {}
    /// The events of members that were taken out.
    fn left_events(&self) -> &Events;
    fn forget_left_events(&mut self);

    /// Whether no member has collections. They are of one type, so the first speaks for all.
    fn is_flat(&self) -> bool {
        self.member(0).is_none_or(|first| first.node.slots().next().is_none())
    }
}

impl dyn Slot {
    pub fn downcast<S: Slot>(&self) -> Option<&S> {
        (self as &dyn Any).downcast_ref()
    }

    pub fn members(&self) -> impl Iterator<Item = Member<'_>> {
        (0..self.count()).filter_map(|index| self.member(index))
    }

    pub fn find(&self, id: &dyn AnyId) -> Option<&dyn Node> {
        Some(self.member(self.index_of_id(id)?)?.node)
    }

    /// The members behind [`Slot::unshared`], as (before, after).
    pub fn changes<'a>(
        &'a self,
        before: Option<&'a dyn Slot>,
    ) -> impl Iterator<Item = (Option<Member<'a>>, Option<Member<'a>>)> {
        self.unshared(before).into_iter().map(move |pair| {
            (
                pair.before.and_then(|index| before?.member(index)),
                pair.after.and_then(|index| self.member(index)),
            )
        })
    }
}

#[derive(Clone, Copy)]
pub struct Member<'a> {
    /// The id that the member is filed under.
    pub id: &'a dyn AnyId,
    pub position: i64,
    pub node: &'a dyn Node,
}

/// One id's index in an older and a newer slot.
#[derive(Clone, Copy)]
pub struct Pair {
    pub before: Option<usize>,
    pub after: Option<usize>,
}

impl Pair {
    pub(crate) fn added(after: usize) -> Self {
        Self { before: None, after: Some(after) }
    }

    pub(crate) fn removed(before: usize) -> Self {
        Self { before: Some(before), after: None }
    }

    pub(crate) fn kept(before: usize, after: usize) -> Self {
        Self { before: Some(before), after: Some(after) }
    }
}

/// A slot that a loader can fill.
#[diagnostic::on_unimplemented(
    message = "`children(..)` maps `Children<T>`, `OrderedChildren<T>` or `Child<T>`, and this field is `{Self}`",
    note = "a collection of plain values is mapped with `rows(..)`"
)]
pub trait Collection: Slot + Sized {
    type Entity: Entity;
    const KIND: SlotKind;

    /// `deleted` says how many of the members are soft-deleted.
    fn restore(members: Vec<Restored>, deleted: usize) -> Result<Self, ChildError>;
}

pub struct Restored {
    pub position: i64,
    pub node: Arc<dyn Node>,
}

//! The walk that changes what lies inside a field.

use std::any::{Any, TypeId};

use super::{Adjustment, Interest, Node, Outline, Value};

pub(super) enum Job<'a, 'b> {
    Adjust(&'a mut Adjustment<'b>),
    /// Gives transient fields their `Default`.
    Reset,
    /// Runs `AfterLoad`, parts first.
    Rebuild,
}

pub struct Editor<'a, 'b> {
    outline: &'a Outline,
    pub(super) job: Job<'a, 'b>,
    /// The type of the nearest id around the value.
    pub(super) owner: TypeId,
}

impl<'a, 'b> Editor<'a, 'b> {
    pub(super) fn new(outline: &'a Outline, job: Job<'a, 'b>) -> Self {
        Self { outline, job, owner: TypeId::of::<()>() }
    }

    pub(super) fn interest(&self) -> Interest {
        match self.job {
            Job::Adjust(Adjustment::Keys(_)) => Interest::KEYS,
            Job::Adjust(Adjustment::Microseconds) => Interest::TIMES,
            Job::Reset => Interest::TRANSIENT,
            Job::Rebuild => Interest::AFTER_LOAD,
        }
    }

    pub fn resets(&self) -> bool {
        matches!(self.job, Job::Reset)
    }

    pub fn part(&mut self, value: &mut dyn Any) {
        let Some(kind) = self.outline.kind((*value).type_id(), self.interest()) else { return };
        kind.edit(value, self);
        if let (Job::Rebuild, Some(after_load)) = (&self.job, kind.after_load) {
            after_load(value);
        }
    }

    /// Edits the values in an entity's own fields.
    pub fn fields(&mut self, entity: &mut dyn Node) {
        for field in entity.value_outline().fields_with(self.interest()) {
            if let Some(value) = entity.value_mut(field) {
                self.part(value);
            }
        }
    }

    /// The same for an entity that is held as a plain value. No store gives such a one its key.
    pub fn stray(&mut self, entity: &mut dyn Node) {
        if !matches!(self.job, Job::Adjust(_)) {
            self.fields(entity);
        }
    }

    pub(super) fn key(&mut self, owner: TypeId, key: &mut dyn Any) {
        let outer = std::mem::replace(&mut self.owner, owner);
        self.part(key);
        self.owner = outer;
    }

    /// For a part that cannot be changed in place. `None` if there is nothing to change in it.
    pub(super) fn edited_copy<T: Any>(&mut self, value: &T) -> Option<T> {
        let access = self.outline.kind(TypeId::of::<T>(), self.interest())?.access.as_ref()?;
        let mut copy = (access.copy)(value)?;
        self.part(&mut *copy);
        copy.downcast().ok().map(|copy| *copy)
    }
}

impl dyn Node {
    /// Gives the transient fields of its value objects their `Default`.
    pub fn reset_values(&mut self) {
        Editor::new(self.value_outline(), Job::Reset).fields(self);
    }

    /// Runs the `AfterLoad` of its value objects.
    pub fn rebuild_values(&mut self) {
        Editor::new(self.value_outline(), Job::Rebuild).fields(self);
    }
}

impl dyn Value {
    /// A copy with `Default` in the transient fields of the value objects in it, if it can have any.
    pub fn without_transient_fields(&self) -> Option<Box<dyn Value>> {
        let outline = Outline::with_transient_fields((self as &dyn Any).type_id())?;
        let mut copy = self.boxed();
        Editor::new(outline, Job::Reset).part(&mut *copy);
        Some(copy)
    }
}

/// The same for a value whose type is known.
pub fn without_transient_fields<T: Any>(value: &T) -> Option<T> {
    Editor::new(Outline::with_transient_fields(TypeId::of::<T>())?, Job::Reset).edited_copy(value)
}

/// Whether two values that are not `==` differ in transient fields alone.
pub(super) fn equal_as_stored(
    one: &dyn Value,
    other: &dyn Value,
    equal: fn(&dyn Any, &dyn Any) -> bool,
) -> bool {
    one.without_transient_fields()
        .is_some_and(|one| other.without_transient_fields().is_some_and(|other| equal(&*one, &*other)))
}

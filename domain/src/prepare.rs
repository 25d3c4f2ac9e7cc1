//! The rules that run on an entity before it is written.

use std::any::Any;
use std::fmt;

use chrono::{DateTime, Utc};

use crate::Violation;
use crate::reflect::SaveScope;

/// An entity's last word before it is written. Implementing the trait is enough: no attribute or
/// registration can be forgotten.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Note {
///     id: Id<Note>,
///     text: String,
/// }
///
/// impl PrepareForSave for Note {
///     fn prepare_for_save(&mut self, _: &SaveContext<Self>) -> Result<(), Violation> {
///         self.text = self.text.trim().to_owned();
///         Ok(())
///     }
/// }
///
/// let mut note = Note { id: Id::new(), text: " hello ".into() };
/// note.prepare_for_save(&SaveContext::new(chrono::Utc::now()))?;
/// assert_eq!(note.text(), "hello");
/// # Ok::<(), Violation>(())
/// ```
pub trait PrepareForSave: Sized {
    /// Runs for an added, moved or changed entity and for each ancestor of an added, changed or
    /// removed one, children before parents. It runs again only if another rule, an entity's or the
    /// store's, changes this entity or one of its descendants afterwards.
    ///
    /// It works on a copy: if the save fails, the caller's aggregate is as it was.
    ///
    /// # Errors
    /// A violation refuses the whole save.
    fn prepare_for_save(&mut self, context: &SaveContext<Self>) -> Result<(), Violation> {
        let _ = context;
        Ok(())
    }

    /// Runs for a stored entity that is about to be deleted, alone or with an ancestor. An entity
    /// that moves to another parent in the same aggregate is not deleted.
    ///
    /// # Errors
    /// A violation refuses the whole save.
    fn before_removal(&self, context: &SaveContext<Self>) -> Result<(), Violation> {
        let _ = context;
        Ok(())
    }
}

/// What a rule knows about the save it runs in.
///
/// ```
/// use holdfast::SaveContext;
///
/// struct Offer { price: i64 }
/// struct Clerk(&'static str);
///
/// let stored = Offer { price: 10 };
/// let context = SaveContext::new(chrono::Utc::now()).with_original(&stored).with(Clerk("ada"));
/// let change = context.changed(&Offer { price: 12 }, |offer| &offer.price).unwrap();
/// assert_eq!((change.before(), change.after()), (&10, &12));
/// assert_eq!(context.attached::<Clerk>().unwrap().0, "ada");
/// ```
pub struct SaveContext<'a, T> {
    pub(crate) original: Option<&'a T>,
    pub(crate) previous: Option<&'a T>,
    pub(crate) scope: SaveScope,
    /// A copy without the transient fields of its value objects, if it has any.
    pub(crate) as_stored: fn(&T) -> Option<Box<T>>,
}

/// A field's stored value and the different one that is about to be saved.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FieldChange<V> {
    before: V,
    after: V,
}

impl<V> FieldChange<V> {
    #[doc(hidden)]
    pub fn between(before: V, after: V) -> Option<Self>
    where
        V: PartialEq,
    {
        (before != after).then_some(Self { before, after })
    }

    /// The stored value.
    pub fn before(&self) -> &V {
        &self.before
    }

    /// The new value.
    pub fn after(&self) -> &V {
        &self.after
    }
}

impl<'a, T> SaveContext<'a, T> {
    /// The context of a new entity saved at `now`, for unit tests of a rule.
    pub fn new(now: DateTime<Utc>) -> Self {
        let scope = SaveScope::new(now, Default::default());
        Self { original: None, previous: None, scope, as_stored: |_| None }
    }

    /// Makes this the context of an entity that is stored as `original`.
    #[must_use]
    pub fn with_original(mut self, original: &'a T) -> Self {
        (self.original, self.previous) = (Some(original), Some(original));
        self
    }

    /// Attaches a value for [`attached`](Self::attached).
    #[must_use]
    pub fn with(mut self, value: impl Any + Send + Sync) -> Self {
        self.scope.attachments = self.scope.attachments.with(value);
        self
    }

    /// The entity as it is stored, or `None` if it is new.
    pub fn original(&self) -> Option<&'a T> {
        self.original
    }

    /// The entity as this rule left it when it last ran in this save, or else as it is stored. Compare with
    /// this before you record an event, so that a second run does not record it again.
    pub fn previous(&self) -> Option<&'a T> {
        self.previous
    }

    /// One reading of the store's clock for the whole save, in whole microseconds.
    pub fn now(&self) -> DateTime<Utc> {
        self.scope.now
    }

    /// The value of this type that the caller attached to the store, such as the acting user.
    pub fn attached<V: Any>(&self) -> Option<&V> {
        self.scope.attachments.get()
    }

    /// Both values of a field that differs from the stored one. `None` if it does not, or if the
    /// entity is new.
    pub fn changed<V: Clone + PartialEq>(
        &self,
        current: &T,
        field: impl Fn(&T) -> &V,
    ) -> Option<FieldChange<V>> {
        let original = self.original?;
        let (before, after) = (field(original), field(current));
        let differs_as_stored = || {
            let states = (self.as_stored)(original).zip((self.as_stored)(current));
            states.is_none_or(|(original, current)| field(&original) != field(&current))
        };
        (before != after && differs_as_stored())
            .then(|| FieldChange { before: before.clone(), after: after.clone() })
    }
}

impl<T> fmt::Debug for SaveContext<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SaveContext").field("now", &self.scope.now).finish_non_exhaustive()
    }
}

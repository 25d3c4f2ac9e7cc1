//! Entities, aggregates and the rules they carry. Nothing here does I/O or knows a database.

mod child;
mod children;
mod entity;
mod event;
mod id;
mod key;
mod prepare;
#[doc(hidden)]
pub mod reflect;
mod snapshot;
pub mod spec;
mod unwind;
mod violation;

pub use child::Child;
pub use children::{ById, ByPosition, ChildError, ChildOrder, Children, Iter, IterMut, OrderedChildren};
pub use entity::{AfterLoad, Aggregate, Entity, Restore, ValueObject};
pub use event::{DomainEvent, EventId, Events};
pub use id::{AggregateRef, Id, Identified};
pub use key::{Generated, Key, NewKey};
pub use prepare::{FieldChange, PrepareForSave, SaveContext};
pub use snapshot::{Snapshot, Version};
pub use violation::{Validate, Violation, Violations};

/// Any error, as the cause of one of Holdfast's.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

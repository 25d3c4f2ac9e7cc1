//! The traits that the derives implement.

use crate::reflect::{EntityInfo, Node};
use crate::spec::Fields;
use crate::{Id, Identified, Violations};

/// An object with an identity that lives inside an aggregate. Derive it.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an entity",
    note = "add `#[derive(Entity)]`, or `#[derive(Aggregate)]` if it is a root"
)]
pub trait Entity: Node + Identified + Restore + Fields + Clone {
    #[doc(hidden)]
    const INFO: &'static EntityInfo;

    /// The entity's id, whatever its field is called.
    fn identity(&self) -> &Id<Self>;
}

/// The root of an aggregate: the only kind of entity that is loaded and saved. Derive it.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an aggregate root",
    note = "only a type with `#[derive(Aggregate)]` is loaded and saved; reach a child through its root"
)]
pub trait Aggregate: Entity {
    /// Keeps a child from being made a root by an empty `impl`.
    #[doc(hidden)]
    const USE_THE_DERIVE: ();
}

/// A struct with private fields and no identity that a mapping spreads over several columns. Derive it.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be spread over columns",
    note = "add `#[derive(ValueObject)]`"
)]
pub trait ValueObject: Restore + Fields {
    #[doc(hidden)]
    const HAS_TRANSIENT_FIELDS: bool = false;

    /// A copy of the fields, for a mapping to store.
    fn memento(&self) -> Self::Memento;

    #[doc(hidden)]
    fn check(&self, violations: &mut Violations);
}

/// Rebuilds a value from storage. This is for mappings: it passes by the type's constructors and
/// runs none of its rules.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be mapped field by field",
    note = "derive `Aggregate`, `Entity` or `ValueObject` for it"
)]
pub trait Restore: Sized {
    /// A generated struct with one public field for each stored field.
    type Memento;

    /// The value with these fields. Transient fields get their `Default`.
    fn restore(memento: Self::Memento) -> Self;
}

/// Rebuilds an entity's `#[holdfast(transient)]` fields. Implementing the trait is enough.
pub trait AfterLoad {
    /// Runs once the entity and all its descendants are loaded, and again when a save gives any of
    /// them a value from the database. It must leave stored fields alone.
    fn after_load(&mut self);
}

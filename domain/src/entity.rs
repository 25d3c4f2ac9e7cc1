//! The traits that the derives implement.

use crate::reflect::{EntityInfo, Node, Outline};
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

    #[doc(hidden)]
    const OUTLINE: fn() -> &'static Outline = Outline::empty;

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

/// A struct or an enum with no identity, whose inside Holdfast can map and validate. Derive it.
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
    /// A generated struct with one public field for each stored field. An enum is its own.
    type Memento;

    /// The value with these fields. Transient fields get their `Default`.
    fn restore(memento: Self::Memento) -> Self;
}

/// Rebuilds the `#[holdfast(transient)]` fields of an entity or a value object. Implementing the trait is enough.
///
/// ```
/// use holdfast::prelude::*;
///
/// #[derive(Clone, Debug, PartialEq, ValueObject)]
/// struct Square { side: u32, #[holdfast(transient)] area: u32 }
///
/// impl AfterLoad for Square {
///     fn after_load(&mut self) {
///         self.area = self.side * self.side;
///     }
/// }
///
/// let mut square = Square { side: 3, area: 0 };
/// square.after_load();
/// assert_eq!(square.area, 9);
/// ```
pub trait AfterLoad {
    /// Runs once all that is inside it is loaded and rebuilt, and again when a save gives any of
    /// that a value from the database. It must leave stored fields alone.
    fn after_load(&mut self);
}

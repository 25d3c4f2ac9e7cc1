//! Domain-driven aggregates on sea-orm: load one whole, change it through its root, and save exactly
//! what changed.
//!
//! 1. Write the domain with the [`Aggregate`](macro@Aggregate) and [`Entity`](macro@Entity) derives,
//!    [`Id`] and [`Children`]. Give it rules with [`PrepareForSave`] and [`Validate`].
//! 2. Say how it is stored with `mapping!`, and build a `SqlStore`.
//! 3. Write use cases against a [`Repository`], or a [`UnitOfWork`] for several aggregates, and wrap
//!    them in [`retry`].
//!
//! `examples/quickstart.rs` is a whole program, and `docs/` is the manual.
//!
//! | Feature | Adds |
//! |---|---|
//! | none | The domain and application layers, with neither sea-orm nor sqlx. |
//! | `sqlite` (default), `postgres`, `mysql` | `mapping!`, `SqlStore` and that engine's driver. |
//! | `sql` | The same with no driver, for a crate that only declares mappings. |
//! | `migrations` | A runner for sea-orm-migration's migrations. |
//! | `serde` | `Serialize` for snapshots, children and ids, and `Deserialize` for ids. |
//! | `testing` | `MemoryStore`, `MockRepository`, and what a mock returns. |

#[cfg(feature = "testing")]
pub use holdfast_application::testing;
pub use holdfast_application::{
    AggregateStream, Clock, Conflict, Constraint, Cursor, CursorPage, Error, Fault, Page, Repository, Result,
    Retry, Retryable, Rules, SaveReport, Store, StoreRepository, SystemClock, Tracked, Undecodable,
    UnitOfWork, retry,
};
pub use holdfast_domain::{
    AfterLoad, Aggregate, AggregateRef, BoxError, Child, ChildError, Children, Entity, FieldChange,
    Generated, Id, Identified, Key, NewKey, OrderedChildren, PrepareForSave, SaveContext, Snapshot, Validate,
    ValueObject, Version, Violation, Violations,
};
#[cfg(feature = "sql")]
pub use holdfast_infrastructure::{
    Grouping, SqlStatement, SqlStore, SqlStoreBuilder, SqlTransaction, mapping, sea_orm, sql_spec,
};
#[cfg(feature = "sql")]
pub use holdfast_macros::mapping;
pub use holdfast_macros::{Aggregate, Entity, ValueObject};
#[cfg(feature = "migrations")]
pub use holdfast_migrations as migrations;

pub use holdfast_domain::spec;

/// The types that go with [`Children`].
pub mod children {
    pub use holdfast_domain::{ById, ByPosition, Iter, Order};
}

/// What most modules need: `use holdfast::prelude::*;`. It leaves out [`Error`] and [`Result`], so
/// that they hide no one else's.
pub mod prelude {
    pub use crate::spec::{Fields, Query, Spec};
    pub use crate::{
        AfterLoad, Aggregate, Child, ChildError, Children, Entity, Generated, Id, OrderedChildren,
        PrepareForSave, Repository, Rules, SaveContext, Snapshot, Store, Tracked, UnitOfWork, Validate,
        ValueObject, Violation, Violations, retry,
    };
    #[cfg(feature = "sql")]
    pub use crate::{SqlStore, mapping};
}

/// For generated code only.
#[doc(hidden)]
pub mod __private {
    pub use holdfast_domain::Restore;
    pub use holdfast_domain::reflect::{
        Absent, AnyId, Assign, EntityInfo, Field, FieldMut, Node, Placeholders, Probe, Uuid,
    };
}

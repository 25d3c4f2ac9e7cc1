//! Domain-driven aggregates on sea-orm: load one whole, change it through its root, and save exactly
//! what changed.
//!
//! 1. Write the domain with the [`Aggregate`](macro@Aggregate) and [`Entity`](macro@Entity) derives,
//!    [`Id`] and [`Children`]. Give it rules with [`PrepareForSave`] and [`Validate`].
//! 2. Name its table with `mapping!`, which writes the sea-orm models or uses yours, and build a `SqlStore`.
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
//! | `migrations` | The migration runner and its command line. |
//! | `outbox` | Events stored with their save, and the relay that delivers them. |
//! | `history` | Each save on record, and any aggregate as it was at any version or time. |
//! | `nats` | A publisher for NATS JetStream. |
//! | `tls-native-roots`, `tls-webpki-roots` | TLS to the database with rustls, trusting the system's or Mozilla's certificates. |
//! | `metrics` | Durations and counts, through the `metrics` crate. |
//! | `serde` | `Serialize` for snapshots, children and ids, and `Deserialize` for ids. |
//! | `testing` | `MemoryStore`, `MockRepository`, and what a mock returns. |

pub use holdfast_application::{
    ActingUser, AggregateStream, AnyChange, Borrowed, Change, ChangeKind, ChangeSet, Changes, Clock,
    Conflict, Constraint, Cursor, CursorPage, Difference, Error, EventHeaders, Fault, IdempotencyKey, Locked,
    Matches, Move, Origin, Page, Recorded, Repository, Result, Retry, Retryable, RuleFailure, Rules, Save,
    SavePreview, SaveReport, SaveRule, Store, StoreRepository, Together, Tracked, Undecodable, UnitOfWork,
    Watched, retry,
};
pub use holdfast_domain::{
    AfterLoad, Aggregate, AggregateRef, BoxError, Child, ChildError, Children, DomainEvent, Entity, EventId,
    Events, FieldChange, Generated, Id, Identified, Key, NewKey, OrderedChildren, PrepareForSave,
    SaveContext, Snapshot, Validate, ValueObject, Version, Violation, Violations,
};

#[cfg(feature = "sql")]
pub use holdfast_infrastructure::{
    Finding, FindingKind, Grouping, RequestSettings, SaveConnection, SaveSql, SchemaReport, SqlStatement,
    SqlStore, SqlStoreBuilder, SqlTransaction, mapping, sea_orm, sql_spec,
};
#[cfg(feature = "sql")]
pub use holdfast_macros::mapping;
pub use holdfast_macros::{Aggregate, DomainEvent, Entity, ValueObject};

pub use holdfast_domain::spec;

#[doc(no_inline)]
pub use {anyhow, async_trait::async_trait, chrono, uuid};

/// Runs sea-orm-migration's migrations and SQL files, under a lock, with their history in
/// `seaql_migrations`.
///
/// Gather them in [`Migrations`](migrations::Migrations). Then call a [`Runner`](migrations::Runner) at
/// start-up, or embed the [`Cli`](migrations::Cli). `docs/migrations.md` is the manual.
///
/// ```
/// use holdfast::SqlStore;
/// use holdfast::migrations::{Migrations, Runner};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// let store = SqlStore::builder().connect("sqlite::memory:").await?;
/// let files = [("m1_notes.up.sql".to_owned(), b"CREATE TABLE note (id integer)".to_vec())];
/// let runner = Runner::new(&store, Migrations::new().sql(files.into_iter().collect()));
/// runner.up().await?;
/// assert!(runner.dry_run().await?.is_empty());
/// # Ok(()) }
/// ```
#[cfg(feature = "migrations")]
pub mod migrations {
    #[cfg(feature = "history")]
    pub use holdfast_migrations::history;
    #[doc(no_inline)]
    pub use holdfast_migrations::sea_orm_migration;
    pub use holdfast_migrations::{
        Adoption, Cli, DatabaseArgs, Direction, DryRun, Extent, Finding, GeneratedMigration, Harm,
        LintReport, MigrationStatus, Migrations, Progress, Resolution, Rule, Run, Runner, SqlFiles, State,
        Step, idempotency_keys, sql_files,
    };
    #[cfg(feature = "outbox")]
    pub use holdfast_migrations::{outbox, outbox_index};
}

/// Stores events in the transaction of their save, and delivers them from there.
///
/// Build the store with [`SqlStoreBuilder::outbox`], and run a [`Relay`](outbox::Relay) with a
/// [`Publisher`](outbox::Publisher) in any number of processes. `docs/events.md` has the table's format.
///
/// ```
/// use holdfast::SqlStore;
/// use holdfast::outbox::InProcess;
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// let store = SqlStore::builder().outbox().connect("sqlite::memory:").await?;
/// store.create_tables().await?;
/// let report = store.outbox().relay(InProcess::new()).drain().await?;
/// assert_eq!((report.delivered(), store.outbox().backlog().await?.waiting()), (0, 0));
/// # Ok(()) }
/// ```
#[cfg(feature = "outbox")]
pub mod outbox {
    #[cfg(feature = "nats")]
    pub use holdfast_infrastructure::outbox::NatsPublisher;
    #[cfg(feature = "nats")]
    #[doc(no_inline)]
    pub use holdfast_infrastructure::outbox::async_nats;
    pub use holdfast_infrastructure::outbox::{
        Backlog, InProcess, Outbox, OutboxEvent, ParkedEvent, Publisher, Relay, RelayReport,
    };
}

/// Any aggregate as it was at any version or time, and who changed what.
///
/// Turn it on for a type with [`Rules::history`], and read it through [`Store::history`]. `docs/history.md` is the manual.
#[cfg(feature = "history")]
pub mod history {
    pub use holdfast_application::history::{
        AsOf, Entries, Entry, EntryKind, FieldOf, History, Past, Recording,
    };
}

/// Unit tests for use cases, with no database.
///
/// [`MemoryStore`](testing::MemoryStore) behaves like the real store. A
/// [`MockRepository`](testing::MockRepository) runs no rules and checks no versions: it returns what the
/// test tells it to. [`Error::not_found`] and [`Error::conflict`] make the usual errors.
#[cfg(feature = "testing")]
pub mod testing {
    #[doc(no_inline)]
    pub use holdfast_application::testing::mockall;
    pub use holdfast_application::testing::{
        MemoryStore, MockRepository, UniqueFields, loaded, loaded_at, recorded,
    };
}

/// The types that go with [`Children`].
pub mod children {
    pub use holdfast_domain::{ById, ByPosition, ChildOrder, Iter, IterMut};
}

/// What most modules need: `use holdfast::prelude::*;`. It leaves out [`Error`] and [`Result`], so
/// that they hide no one else's.
pub mod prelude {
    #[doc(no_inline)]
    pub use crate::spec::{Fields, Query, Spec};
    #[doc(no_inline)]
    pub use crate::{
        AfterLoad, Aggregate, Changes, Child, ChildError, Children, DomainEvent, Entity, Events, Generated,
        Id, OrderedChildren, PrepareForSave, Recorded, Repository, Rules, Save, SaveContext, Snapshot, Store,
        Tracked, UnitOfWork, Validate, ValueObject, Violation, Violations, retry,
    };
    #[cfg(feature = "sql")]
    #[doc(no_inline)]
    pub use crate::{SaveSql, SqlStore, mapping};
}

/// For generated code only.
#[doc(hidden)]
pub mod __private {
    pub use holdfast_domain::Restore;
    pub use holdfast_domain::reflect::*;
    #[cfg(feature = "sql")]
    pub use holdfast_macros::mapping_with_answers;
}

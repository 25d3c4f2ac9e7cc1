//! Stores aggregates in SQL databases, on sea-orm.
//!
//! Its modules are layers, and each uses only those before it: `value`, `mapping`, `catalog`, `plan` and
//! `sql`, which do no I/O; then `driver`, `load`, `save`, `outbox`, `idempotency`, `history` and `store`.

// With no driver the crate still serves to declare mappings, but nothing can reach a database.
#![cfg_attr(
    not(all(
        feature = "sqlite",
        feature = "postgres",
        feature = "mysql",
        feature = "outbox",
        feature = "history"
    )),
    allow(dead_code, unused_imports)
)]

mod catalog;
mod driver;
#[cfg(feature = "history")]
mod history;
mod idempotency;
mod load;
pub mod mapping;
#[cfg(feature = "outbox")]
pub mod outbox;
mod plan;
mod save;
mod sql;
mod store;
mod value;

pub use driver::{RequestSettings, SqlStatement};
pub use sea_orm;
pub use sql::sql_spec;
pub use store::{
    Finding, FindingKind, Grouping, SaveConnection, SaveSql, SchemaReport, SqlStore, SqlStoreBuilder,
    SqlTransaction,
};
#[doc(hidden)]
pub use {sql::Ddl, store::Draft, store::DraftStep, store::Stop, store::own_tables, store::survey};

//! Stores aggregates in SQL databases, on sea-orm.
//!
//! A `mapping` becomes a `layout`, which meets the live database as a `schema`. From there `query`
//! and `load` read aggregates, and `plan` and `write` save them. Whatever differs between engines is in `dialect`.

// With no driver the crate still serves to declare mappings, but nothing can reach a database.
#![cfg_attr(
    not(all(feature = "sqlite", feature = "postgres", feature = "mysql", feature = "outbox")),
    allow(dead_code, unused_imports)
)]

mod backend;
mod cell;
mod connect;
mod dialect;
mod engine;
mod failure;
mod inspect;
mod layout;
mod load;
pub mod mapping;
#[cfg(feature = "outbox")]
pub mod outbox;
#[doc(hidden)]
pub mod own_tables;
mod plan;
mod query;
mod receipts;
mod schema;
mod session;
mod sql;
mod store;
mod transaction;
mod write;

pub use inspect::{Finding, FindingKind, SchemaReport};
pub use query::sql_spec;
pub use sea_orm;
pub use session::SqlStatement;
pub use store::{Grouping, SqlStore, SqlStoreBuilder};
pub use transaction::{SaveConnection, SaveSql, SqlTransaction};
#[doc(hidden)]
pub use {inspect::Draft, schema::Step};

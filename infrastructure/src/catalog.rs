//! The live tables as plain data, and a layout bound to them.
//!
//! A model does not know that a column is a `varchar(70)`, keeps two decimals or is part of a unique
//! index. The database does, and exact values and a working order of writes both depend on it.
//!
//! It uses `value` and `mapping`, and does no I/O: a driver fills in the facts.

mod capabilities;
mod column;
mod constraints;
pub(crate) mod expression;
mod facts;
mod keeping;
mod keys;
mod likeness;
mod listing;
mod schema;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use capabilities::{Capabilities, Capacity, KeyRetrieval, Packing, Server};
pub(crate) use column::{Author, Column, Template};
pub(crate) use constraints::{Comparison, ForeignKeyFacts, KeyPart, Nulls, Reaction, Timing, UniqueFacts};
pub(crate) use facts::{ColumnFacts, Family, IndexFacts, TableFacts, TableId, Triggers, Verbs};
pub(crate) use keys::{Check, Reference, UniqueKey};
pub(crate) use listing::Listed;
pub use listing::TableKind;
pub(crate) use schema::{Schema, Table};

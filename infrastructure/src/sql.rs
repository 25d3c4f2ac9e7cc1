//! Turns plans, loads and queries into statement text and parameters. Each engine's syntax has a module.
//!
//! A statement about many rows joins its table, `t`, to a relation `v` made of parameters, whose
//! columns are `c0`, `c1` and so on. So its cost grows with the rows and its shape does not.
//!
//! It uses `value`, `mapping`, `catalog` and `plan`, and does no I/O.

mod ahead;
mod branches;
mod chained;
mod defining;
pub(crate) mod history;
mod locking;
#[cfg(feature = "mysql")]
mod mysql;
mod own;
mod pack;
#[cfg(feature = "postgres")]
mod postgres;
mod probe;
mod query;
mod querying;
mod select;
mod source;
#[cfg(feature = "sqlite")]
mod sqlite;
mod syntax;
#[cfg(test)]
mod tests;
mod text;
mod wanted;
mod write;

pub(crate) use ahead::ahead;
#[cfg(feature = "history")]
pub(crate) use ahead::digest;
pub(crate) use branches::{Branch, LinkId, Loading};
pub(crate) use chained::chained;
pub use defining::Ddl;
pub(crate) use defining::{ColumnChange, Defining, Numbering, Retyping};
pub(crate) use locking::{counted_lock, lock_roots, lock_rows, locks, versions};
#[cfg(feature = "mysql")]
pub(crate) use mysql::MySql;
pub(crate) use own::{Vocabulary, among, micros};
pub(crate) use pack::{Command, PLACE_MARK, Pack, Verb};
#[cfg(feature = "postgres")]
pub(crate) use postgres::Postgres;
pub(crate) use probe::probes;
pub use query::sql_spec;
pub(crate) use query::{Ordered, Translator, next_position};
pub(crate) use querying::{Named, Querying};
pub(crate) use select::{Freshness, Select};
pub(crate) use source::{Paging, Source, link_condition, tagged, top_level_condition};
#[cfg(feature = "sqlite")]
pub(crate) use sqlite::Sqlite;
pub(crate) use syntax::{Operand, Relation, Syntax};
pub(crate) use text::Sql;
pub(crate) use wanted::{Owner, Wanted, serves};
pub(crate) use write::{batch, checks, chunks, commands, matching, next_key, survivors};

//! What the statements on Holdfast's own tables share. Their times are microseconds since 1970, UTC.

use std::time::Duration;

use holdfast_application::{Error, Fault, Result};

use crate::cell::{Cell, Row};
use crate::dialect::Dialect;
use crate::engine::Engine;
use crate::sql::Sql;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OwnTable {
    Idempotency,
    #[cfg(feature = "outbox")]
    Outbox,
}

impl OwnTable {
    pub fn name(self) -> &'static str {
        match self {
            #[cfg(feature = "outbox")]
            Self::Outbox => crate::outbox::TABLE,
            Self::Idempotency => crate::receipts::TABLE,
        }
    }

    pub fn statements(self, backend: sea_orm::DbBackend) -> Result<Vec<String>> {
        Ok(self.definition(crate::dialect::of(backend)?))
    }

    pub(crate) fn definition(self, dialect: &dyn Dialect) -> Vec<String> {
        match self {
            #[cfg(feature = "outbox")]
            Self::Outbox => crate::outbox::definition(dialect.vocabulary()),
            Self::Idempotency => crate::receipts::definition(dialect.vocabulary()),
        }
    }
}

impl Engine {
    /// Those that this store writes to.
    pub(crate) fn own_tables(&self) -> impl Iterator<Item = OwnTable> + use<> {
        [
            #[cfg(feature = "outbox")]
            self.settings.outbox.map(|_| OwnTable::Outbox),
            self.settings.keeps_keys.then_some(OwnTable::Idempotency),
        ]
        .into_iter()
        .flatten()
    }
}

/// Longer spans are cut to this, so that a sum with the time cannot overflow.
const A_THOUSAND_YEARS: Duration = Duration::from_secs(1_000 * 366 * 86_400);

pub(crate) fn micros(span: Duration) -> i64 {
    span.min(A_THOUSAND_YEARS).as_micros() as i64
}

/// Writes ` IN (..)`. The list is padded to a power of two, so that few statements have to be prepared.
pub(crate) fn among<'s>(sql: &'s mut Sql, numbers: &[i64]) -> &'s mut Sql {
    let padded = numbers.iter().cycle().take(numbers.len().next_power_of_two());
    sql.push(" IN (").list(", ", padded, |sql, number| _ = sql.bind(*number)).push(")")
}

/// An aggregate's id as text: a key of one column as it reads, and one of several as a JSON array of those.
pub(crate) fn key_text(key: &Row) -> String {
    match &key[..] {
        [only] => cell_text(only),
        parts => serde_json::Value::from_iter(parts.iter().map(cell_text)).to_string(),
    }
}

pub(crate) fn cell_text(cell: &Cell) -> String {
    if let Cell::Text(text) = cell { text.clone() } else { cell.to_string() }
}

pub(crate) fn explain_missing(table: &str, error: Error) -> Error {
    let Error::Schema(_) = error else { return error };
    let message = format!(
        "the table `{table}` is not there; add Holdfast's migration of it to yours, or call `create_tables`"
    );
    Error::Schema(Fault::new(message).caused_by(error))
}

//! The tables that Holdfast keeps for itself.

use holdfast_application::Result;

use crate::sql::Vocabulary;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OwnTable {
    #[cfg(feature = "history")]
    History,
    Idempotency,
    #[cfg(feature = "outbox")]
    Outbox,
}

impl OwnTable {
    pub fn name(self) -> &'static str {
        match self {
            #[cfg(feature = "outbox")]
            Self::Outbox => crate::outbox::TABLE,
            #[cfg(feature = "history")]
            Self::History => crate::history::TABLE,
            Self::Idempotency => crate::idempotency::TABLE,
        }
    }

    /// The statements that make the table as all of its migrations leave it.
    pub(crate) fn latest_statements(self, backend: sea_orm::DbBackend) -> Result<Vec<String>> {
        match self {
            #[cfg(feature = "outbox")]
            Self::Outbox => Ok(crate::outbox::latest_definition(backend)),
            _ => self.statements(backend),
        }
    }

    /// Those of its first migration.
    pub fn statements(self, backend: sea_orm::DbBackend) -> Result<Vec<String>> {
        let words = Vocabulary::of(backend);
        Ok(match self {
            #[cfg(feature = "outbox")]
            Self::Outbox => crate::outbox::definition(&words),
            #[cfg(feature = "history")]
            Self::History => crate::history::definition(backend),
            Self::Idempotency => crate::idempotency::definition(&words),
        })
    }
}

//! The layout of the outbox's table. It is a stored format: a change needs a new version and a migration.

use std::collections::BTreeMap;

use chrono::DateTime;
use holdfast_application::{Error, Result, Undecodable};
use holdfast_domain::{BoxError, Version};
use sea_orm::DbBackend;
use serde_json::value::RawValue;

use super::{OutboxEvent, ParkedEvent};
use crate::driver::Session;
use crate::sql::{Sql, Vocabulary};

pub(crate) const TABLE: &str = "holdfast_outbox";

/// A relay leaves rows of a later format, and those behind them, to a later release.
pub(super) const FORMAT: i64 = 1;

pub(super) const WAITING: i64 = 0;
pub(super) const PARKED: i64 = 1;
pub(super) const DELIVERED: i64 = 2;

#[derive(Clone, Copy)]
pub(super) enum Index {
    State,
    Stream,
    /// A table may lack it.
    Waiting,
}

impl Index {
    pub fn name(self) -> &'static str {
        match self {
            Self::State => "holdfast_outbox_state",
            Self::Stream => "holdfast_outbox_stream",
            Self::Waiting => "holdfast_outbox_waiting",
        }
    }
}

/// The index of the waiting events by stream, which has a migration of its own.
pub struct WaitingIndex {
    /// A query that returns a row if the index is there and can be used.
    pub finding: &'static str,
    /// The statements that make way for it in a table that is there.
    pub clearing: &'static [&'static str],
    /// The statements that make it.
    pub creating: &'static [&'static str],
    /// The statements that undo both.
    pub dropping: &'static [&'static str],
    pub(super) index: Index,
    /// Selects the waiting rows through it. With `state = 0`, PostgreSQL could take the older index by
    /// stream, which also holds the delivered rows.
    pub(super) condition: &'static str,
}

impl WaitingIndex {
    const POSTGRES: Self = Self {
        finding: "SELECT 1 FROM pg_index WHERE indexrelid = to_regclass('holdfast_outbox_waiting') \
                  AND indrelid = to_regclass('holdfast_outbox') AND indisvalid",
        clearing: &[],
        creating: &[
            "CREATE INDEX IF NOT EXISTS holdfast_outbox_waiting ON holdfast_outbox (stream, seq) WHERE state < 1",
        ],
        dropping: &["DROP INDEX holdfast_outbox_waiting"],
        index: Index::Waiting,
        condition: "state < 1",
    };

    const MYSQL: Self = Self {
        finding: "SELECT 1 FROM information_schema.statistics WHERE table_schema = database() \
                  AND table_name = 'holdfast_outbox' AND index_name = 'holdfast_outbox_waiting'",
        clearing: &[],
        creating: &["CREATE INDEX holdfast_outbox_waiting ON holdfast_outbox (state, stream, seq)"],
        dropping: &["DROP INDEX holdfast_outbox_waiting ON holdfast_outbox"],
        index: Index::Waiting,
        condition: "state = 0",
    };

    /// SQLite commits whole pages, and among many streams each event has a page of any index by stream to itself.
    /// So the older index is made over for both uses, and loses the delivered rows. SQLite matches a condition by its
    /// form, and the three forms are those of every release's relay.
    const SQLITE: Self = Self {
        finding: "SELECT 1 FROM pragma_index_info('holdfast_outbox_stream') WHERE seqno = 0 AND name = 'state'",
        clearing: &["DROP INDEX IF EXISTS holdfast_outbox_stream"],
        creating: &[
            "CREATE INDEX IF NOT EXISTS holdfast_outbox_stream ON holdfast_outbox (state, stream, seq) \
             WHERE state = 0 OR state = 1 OR state IN (0, 1)",
        ],
        dropping: &[
            "DROP INDEX IF EXISTS holdfast_outbox_stream",
            "CREATE INDEX holdfast_outbox_stream ON holdfast_outbox (stream, state, seq)",
        ],
        index: Index::Stream,
        condition: "state = 0",
    };

    /// As that engine has it.
    pub fn of(backend: DbBackend) -> Self {
        match backend {
            DbBackend::Postgres => Self::POSTGRES,
            DbBackend::MySql => Self::MYSQL,
            _ => Self::SQLITE,
        }
    }
}

/// The table as its first migration makes it.
pub(crate) fn definition(words: &Vocabulary) -> Vec<String> {
    with_indexes(words, &[])
}

/// The table as all of its migrations leave it.
pub(crate) fn latest_definition(backend: DbBackend) -> Vec<String> {
    let words = Vocabulary::of(backend);
    if words.inline_indexes.is_some() {
        return with_indexes(&words, &[("waiting", "state, stream, seq")]);
    }
    // Right after the table, so that an index that it redefines is never made in its first form.
    let mut statements = definition(&words);
    statements.splice(1..1, WaitingIndex::of(backend).creating.iter().map(ToString::to_string));
    statements
}

fn with_indexes(words: &Vocabulary, later: &[(&str, &str)]) -> Vec<String> {
    let Vocabulary { serial, text, .. } = words;
    let columns = format!(
        "seq {serial}, format_version bigint NOT NULL, id varchar(36) NOT NULL, event_type varchar(200) NOT NULL, \
         aggregate_type {text} NOT NULL, aggregate_id {text} NOT NULL, aggregate_version bigint, \
         occurred_at bigint NOT NULL, headers {text} NOT NULL, payload {text} NOT NULL, stream bigint NOT NULL, \
         state bigint NOT NULL DEFAULT {WAITING}, attempts bigint NOT NULL DEFAULT 0, \
         due_at bigint NOT NULL DEFAULT 0, claim bigint, last_error {text}"
    );
    words.create_table(
        TABLE,
        &columns,
        &[&[("state", "state, seq"), ("stream", "stream, state, seq")], later].concat(),
    )
}

#[derive(sea_orm::FromQueryResult)]
pub(super) struct Row {
    pub seq: i64,
    pub format_version: i64,
    pub id: String,
    pub event_type: String,
    aggregate_type: String,
    aggregate_id: String,
    aggregate_version: Option<i64>,
    occurred_at: i64,
    headers: String,
    payload: String,
    pub stream: i64,
    pub attempts: i64,
    last_error: Option<String>,
}

impl Row {
    /// `source` is all that follows `FROM`.
    pub async fn read(session: &Session<'_>, source: Sql) -> Result<Vec<Self>> {
        let mut sql = Sql::new(
            "SELECT seq, format_version, id, event_type, aggregate_type, aggregate_id, aggregate_version, \
             occurred_at, headers, payload, stream, attempts, last_error FROM ",
        );
        sql.absorb(source);
        session.records(sql).await
    }

    pub fn event(&self) -> Result<OutboxEvent> {
        let damaged = |column, cause: BoxError| {
            Error::Undecodable(Undecodable::new(TABLE, self.seq.to_string(), column, cause))
        };
        let headers: BTreeMap<String, String> =
            serde_json::from_str(&self.headers).map_err(|error| damaged("headers", error.into()))?;
        Ok(OutboxEvent {
            id: self.id.parse().map_err(|error: uuid::Error| damaged("id", error.into()))?,
            event_type: self.event_type.clone(),
            aggregate_type: self.aggregate_type.clone(),
            aggregate_id: self.aggregate_id.clone(),
            aggregate_version: self.aggregate_version.map(|version| Version::new(version.unsigned_abs())),
            occurred_at: DateTime::from_timestamp_micros(self.occurred_at)
                .ok_or_else(|| damaged("occurred_at", "it is out of range".into()))?,
            headers: headers.into_iter().collect(),
            payload: RawValue::from_string(self.payload.clone())
                .map_err(|error| damaged("payload", error.into()))?,
        })
    }

    pub fn parked(&self) -> ParkedEvent {
        let (attempts, last_error) =
            (self.attempts.try_into().unwrap_or(u32::MAX), self.last_error.clone().unwrap_or_default());
        ParkedEvent {
            id: self.id.parse::<uuid::Uuid>().unwrap_or_default().into(),
            event: self.event().ok(),
            attempts,
            last_error,
        }
    }
}

//! The table of idempotency keys. It is a stored format: a change needs a new version and a migration.
//!
//! It adds that table's rows to a plan, and uses the layers up to `driver`.

use std::sync::Arc;
use std::time::Duration;

use holdfast_application::backend::{Claim, Effect, Receipt, WrittenId};
use holdfast_application::{Error, Fault, IdempotencyKey, Result, Undecodable};
use holdfast_domain::BoxError;
use holdfast_domain::reflect::{Assigned, Value};

use crate::driver::{Session, explain_missing};
use crate::mapping::{AggregateLayout, Reader, TableLayout};
use crate::plan::{Action, OwnRows, OwnValue, OwnWrite, Subject};
use crate::sql::{Sql, Vocabulary, micros};
use crate::value::{Cell, Kind};

pub(crate) const TABLE: &str = "holdfast_idempotency";

const FORMAT: i64 = 1;

/// How many rows one statement of a purge deletes, so that it holds no lock for long.
const PURGE_BATCH: usize = 512;

/// Each root's table, with the text of each column of its key.
type Roots = Vec<(String, Vec<String>)>;

pub(crate) fn definition(words: &Vocabulary) -> Vec<String> {
    let columns = format!(
        "key_digest varchar(64) NOT NULL PRIMARY KEY, format_version bigint NOT NULL, fingerprint varchar(64) NOT NULL, \
         attempt bigint NOT NULL, created_at bigint NOT NULL, aggregates {} NOT NULL",
        words.text,
    );
    words.create_table(TABLE, &columns, &[("age", "created_at")])
}

/// Takes a key, and fails if another save has it.
pub(crate) struct Taking<'a> {
    pub claim: Claim<'a>,
    /// Whether it lists what the save writes. If not, a [`Completion`] has to follow.
    pub is_complete: bool,
}

impl OwnRows for Taking<'_> {
    fn write(&self, subjects: &[Subject], _: Option<&Arc<Assigned>>) -> Result<OwnWrite> {
        let (key, fingerprint) = self.claim.key.digests();
        let columns = &["key_digest", "format_version", "fingerprint", "attempt", "created_at", "aggregates"];
        let row = vec![
            key.into(),
            FORMAT.into(),
            fingerprint.into(),
            self.claim.attempt.into(),
            OwnValue::Now,
            list(if self.is_complete { subjects } else { &[] })?.into(),
        ];
        Ok(OwnWrite { table: TABLE, action: Action::Insert, columns, rows: vec![row] })
    }
}

/// Adds what a save has written to the row of the key with this digest.
pub(crate) struct Completion<'a>(pub &'a str);

impl OwnRows for Completion<'_> {
    fn write(&self, subjects: &[Subject], _: Option<&Arc<Assigned>>) -> Result<OwnWrite> {
        let rows = vec![vec![self.0.into(), list(subjects)?.into()]];
        Ok(OwnWrite { table: TABLE, action: Action::Update, columns: &["key_digest", "aggregates"], rows })
    }
}

fn list(subjects: &[Subject]) -> Result<String> {
    let mut roots = Roots::new();
    for Subject { schema, revision } in
        subjects.iter().filter(|subject| subject.revision.effect == Effect::Rows)
    {
        let cells = revision.id().and_then(|id| schema.root().id_cells(id));
        let Some(cells) = cells.filter(|cells| !cells.iter().any(|cell| matches!(cell, Cell::Other(_))))
        else {
            let message = format!("the id of {} cannot be kept with an idempotency key", revision.aggregate);
            return Err(Error::Usage(Fault::new(message)));
        };
        roots.push((schema.root().name().into(), cells.iter().map(Cell::to_text).collect()));
    }
    Ok(serde_json::json!(roots).to_string())
}

pub(crate) async fn find(
    session: &Session<'_>,
    layouts: &[Arc<AggregateLayout>],
    key: &IdempotencyKey,
) -> Result<Option<Receipt>> {
    let (key, _) = key.digests();
    let mut sql = Sql::new(format!(
        "SELECT format_version, fingerprint, attempt, aggregates FROM {TABLE} WHERE key_digest = "
    ));
    sql.bind(key);
    let Some((format, fingerprint, attempt, roots)) =
        session.read::<(i64, String, i64, String)>(sql).await.map_err(explain)?.pop()
    else {
        return Ok(None);
    };
    let read = || -> Result<_, BoxError> {
        if format != FORMAT {
            return Err("a later release wrote it".into());
        }
        let roots: Roots = serde_json::from_str(&roots)?;
        let mut written = Vec::new();
        for (table, key) in roots {
            let layouts = layouts.iter().map(|layout| &layout.tables[0]);
            for root in layouts.filter(|root| root.name() == table && root.id_columns.len() == key.len()) {
                written.push(id(root, &key)?);
            }
        }
        Ok(written)
    };
    let written =
        read().map_err(|cause| Error::Undecodable(Undecodable::new(TABLE, key, "aggregates", cause)))?;
    Ok(Some(Receipt { fingerprint, attempt, written }))
}

pub(crate) async fn purge(session: &Session<'_>, older_than: Duration) -> Result<u64> {
    let (now, mut purged) = (session.now(), 0);
    loop {
        let mut old = Sql::new(format!("created_at <= {now} - "));
        old.bind(micros(older_than));
        let mut select = Sql::new(format!("SELECT key_digest FROM {TABLE}"));
        select.filter(&old).push(&format!(" LIMIT {PURGE_BATCH}"));
        let keys = session.read::<(String,)>(select).await.map_err(explain)?;
        if !keys.is_empty() {
            let mut delete = Sql::new(format!("DELETE FROM {TABLE}"));
            delete
                .filter(&old)
                .push(" AND key_digest IN (")
                .list(", ", &keys, |sql, (key,)| _ = sql.bind(key))
                .push(")");
            purged += session.execute(delete, None).await?.rows_affected();
        }
        if keys.len() < PURGE_BATCH {
            return Ok(purged);
        }
    }
}

fn id(root: &TableLayout, key: &[String]) -> Result<WrittenId, BoxError> {
    let mut row = vec![Cell::Null; root.columns.len()];
    for (&column, text) in root.id_columns.iter().zip(key) {
        row[column] = match root.columns[column].kind {
            Kind::Bytes => {
                let byte = |pair: &[u8]| Ok(u8::from_str_radix(std::str::from_utf8(pair)?, 16)?);
                Cell::Bytes(text.as_bytes().chunks(2).map(byte).collect::<Result<_, BoxError>>()?)
            }
            kind => Cell::Text(text.clone()).coerce(kind)?,
        };
    }
    let field = root.id_field().ok_or("the root has no id")?;
    let id: Arc<dyn Value> =
        (field.read)(&mut Reader::new(&root.columns, &mut row)).map_err(|error| error.cause)?.into();
    Ok(id)
}

fn explain(error: Error) -> Error {
    explain_missing(TABLE, error)
}

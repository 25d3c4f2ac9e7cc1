//! Stores a save's events.
//!
//! This comes after the roots are locked or inserted, so the events of one aggregate get their `seq` in
//! the order of their commits. Those of different aggregates may commit in any order, which is why a
//! relay keeps a state in each row, and no high-water mark.

use std::collections::BTreeMap;
use std::sync::Arc;

use holdfast_application::backend::Revision;
use holdfast_application::{Error, EventHeaders, Fault, Result};
use holdfast_domain::Violation;
use holdfast_domain::reflect::{Assigned, Pending, SaveScope};
use sha2::{Digest, Sha256};

use super::table::{FORMAT, TABLE};
use crate::catalog::Schema;
use crate::plan::{Action, OwnRows, OwnWrite, Subject};
use crate::value::Cell;

const COLUMNS: &[&str] = &[
    "format_version",
    "id",
    "event_type",
    "aggregate_type",
    "aggregate_id",
    "aggregate_version",
    "occurred_at",
    "headers",
    "payload",
    "stream",
];

#[derive(Clone, Copy, Debug)]
pub(crate) struct EventLimits {
    /// Of the payload, the headers and the aggregate's id together.
    pub event_bytes: usize,
}

impl Default for EventLimits {
    /// With its envelope that fits in a NATS message.
    fn default() -> Self {
        Self { event_bytes: 1_000_000 }
    }
}

/// Those of a save's events that go into the outbox.
pub(crate) struct Events<'a> {
    /// Each with the index of its subject.
    events: Vec<&'a (usize, Pending)>,
    scope: &'a SaveScope,
    limits: EventLimits,
}

impl<'a> Events<'a> {
    /// `None` if there are none.
    pub fn among(events: &'a [(usize, Pending)], scope: &'a SaveScope, limits: EventLimits) -> Option<Self> {
        let events: Vec<_> = events.iter().filter(|(_, event)| !event.info.local).collect();
        (!events.is_empty()).then_some(Self { events, scope, limits })
    }
}

impl OwnRows for Events<'_> {
    fn write(&self, subjects: &[Subject], assigned: Option<&Arc<Assigned>>) -> Result<OwnWrite> {
        let headers: BTreeMap<_, _> = self.scope.get().into_iter().flat_map(EventHeaders::iter).collect();
        let (headers, mut rows) = (serde_json::Value::from_iter(headers).to_string(), Vec::new());
        for (subject, event) in &self.events {
            let Subject { schema, revision } = &subjects[*subject];
            let id = aggregate_id(schema, revision)?;
            let payload =
                assigned.map_or(Ok(String::new()), |assigned| payload(revision, event, assigned))?;
            // The id counts as it is in a message, where escapes can make it six times as long.
            let id_size = serde_json::Value::from(id.as_str()).to_string().len() - "\"\"".len();
            let size = id_size + headers.len() + payload.len();
            if size > self.limits.event_bytes {
                let (name, most) = (event.info.name, self.limits.event_bytes);
                let message =
                    format!("the event `{name}` takes {size} bytes, and `max_event_size` is {most}");
                return Err(Violation::new(message).of(revision.aggregate.clone()).into());
            }
            let stream = stream(revision.info.name, &id);
            rows.push(vec![
                FORMAT.into(),
                event.id.to_string().into(),
                event.info.name.into(),
                revision.info.name.into(),
                id.into(),
                revision.seal.version.and_then(|version| i64::try_from(version.get()).ok()).into(),
                self.scope.now().timestamp_micros().into(),
                headers.as_str().into(),
                payload.into(),
                stream.into(),
            ]);
        }
        Ok(OwnWrite { table: TABLE, action: Action::Insert, columns: COLUMNS, rows })
    }
}

/// A key of one column as it reads, and one of several as a JSON array of those.
fn aggregate_id(schema: &Schema, revision: &Revision) -> Result<String> {
    match revision.id().and_then(|id| schema.root().id_cells(id)).as_deref() {
        Some([only]) => Ok(only.to_text()),
        Some(parts) => Ok(serde_json::Value::from_iter(parts.iter().map(Cell::to_text)).to_string()),
        None => {
            Err(Error::Mapping(Fault::new(format!("the id of {} has no stored form", revision.aggregate))))
        }
    }
}

fn payload(revision: &Revision, event: &Pending, assigned: &Arc<Assigned>) -> Result<String> {
    let name = event.info.name;
    let Some(write) = event.info.payload else {
        return Err(Error::Configuration(Fault::new(format!(
            "the event `{name}` cannot go into the outbox; derive `Serialize` for it, or mark it `#[holdfast(local)]`"
        ))));
    };
    write(&*event.event, assigned).map_err(|cause| {
        let message = format!("the event `{name}` cannot be written as JSON: {cause}");
        Violation::new(message).of(revision.aggregate.clone()).into()
    })
}

/// A short, indexable stand-in for an aggregate. Two that share one are merely kept in one order.
fn stream(aggregate_type: &str, id: &str) -> i64 {
    let digest = Sha256::new().chain_update(aggregate_type).chain_update(" ").chain_update(id).finalize();
    digest.first_chunk().copied().map_or(0, i64::from_be_bytes)
}

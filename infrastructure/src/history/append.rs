//! Adds a save's entries. That comes after its roots are locked or inserted, so one aggregate's are numbered in order.

use std::sync::{Arc, Mutex, PoisonError};

use holdfast_application::backend::history::Deed;
use holdfast_application::backend::{Effect, Revision, Stored, Tip};
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::reflect::{Assigned, SaveScope};

use super::format::Format;
use super::table::{FORMAT, Stream, kind_of, number};
use super::{Histories, TABLE, checksum, patch};
use crate::catalog::Schema;
use crate::plan::{Action, OwnRows, OwnValue, OwnWrite, Subject};

const COLUMNS: &[&str] = &[
    "format_version",
    "stream",
    "aggregate_id",
    "kind",
    "begins_life",
    "previous_version",
    "aggregate_version",
    "saved_at",
    "acting_user",
    "headers",
    "checksum",
    "depth",
    "room",
    "legend",
    "base",
    "patch",
];

/// Reading one more row takes about as long as reading so many more bytes.
const ROW_COST: i64 = 256;

/// The patches that follow a small state may grow to this.
const LEAST_ROOM: i64 = 4_096;

pub(crate) struct Appending<'a> {
    histories: &'a Histories,
    scope: &'a SaveScope,
    /// Each with the index of its subject.
    tips: Mutex<Vec<(usize, Tip)>>,
}

/// What an entry builds on.
#[derive(Default)]
struct Footing {
    /// Of the state before the save.
    checksum: i64,
    /// The last entry, if it left exactly that.
    last: Option<Tip>,
    begins_life: bool,
}

impl<'a> Appending<'a> {
    /// `None` if the save has no entries.
    pub fn of(histories: &'a Histories, revisions: &[Revision], scope: &'a SaveScope) -> Option<Self> {
        let has_entries =
            !histories.is_empty() && revisions.iter().any(|it| histories.recording(it).is_some());
        has_entries.then(|| Self { histories, scope, tips: Mutex::default() })
    }

    /// Tells the saved aggregates where their histories end now.
    pub fn seal(&self, subjects: &mut [Subject]) {
        for (subject, tip) in self.tips.lock().unwrap_or_else(PoisonError::into_inner).drain(..) {
            subjects[subject].revision.seal.tip = Some(Arc::new(tip));
        }
    }

    fn footing(&self, format: &Format, Stored { root, seal }: &Stored) -> Result<Footing> {
        let Some(&tip) = seal.tip.as_deref() else {
            return Ok(Footing { checksum: checksum::of(format, &**root)?, ..Footing::default() });
        };
        let is_own = tip.written_under == Some(format.checksum);
        let checksum = if is_own { tip.checksum } else { checksum::of(format, &**root)? };
        let is_erased = self.histories.erased().contains(&(tip.version, tip.checksum));
        let begins_life = is_erased || tip.is_deletion || Some(tip.version) > seal.version;
        let is_last = !begins_life && Some(tip.version) == seal.version && tip.checksum == checksum;
        Ok(Footing { checksum, last: is_last.then_some(tip), begins_life })
    }

    fn entry(&self, format: &Format, schema: &Schema, revision: &Revision) -> Result<(Vec<OwnValue>, Tip)> {
        let (stored, after, deed) = (revision.before.as_ref(), revision.after.as_deref(), Deed::of(revision));
        let (Some(id), Some(version)) = (revision.id(), revision.seal.version) else {
            return Err(Error::Mapping(Fault::new(format!("{} has no version", revision.aggregate))));
        };
        let footing = stored.map(|stored| self.footing(format, stored)).transpose()?;
        let Footing { checksum, last, begins_life } =
            footing.unwrap_or(Footing { begins_life: true, ..Footing::default() });
        let before = stored.map(|stored| &*stored.root);
        let checksum = match (before, after) {
            (Some(before), Some(after)) => checksum::changed(format, checksum, [before, after])?,
            (None, Some(after)) => checksum::of(format, after)?,
            (_, None) => checksum,
        };

        let write = |before, after| patch::between(format, &schema.equality, before, after);
        let patch = after.map(|after| write(before, after)).transpose()?;
        let cost = patch.as_ref().map_or(0, |patch| patch.len() as i64 + ROW_COST);
        let last = last.filter(|last| last.room >= cost);
        let base = before.filter(|_| last.is_none()).map(|before| write(None, before)).transpose()?;
        let (depth, room) = match (last, &base) {
            (Some(last), _) => (last.depth + 1, last.room - cost),
            (None, Some(base)) => (0, ((base.len() as i64).max(LEAST_ROOM) - cost).max(0)),
            (None, None) => (0, cost.max(LEAST_ROOM)),
        };

        let (Stream { stream, id }, author) = (Stream::of(format, id), format.recorder.author(self.scope)?);
        let previous = stored.and_then(|stored| stored.seal.version);
        let row = vec![
            FORMAT.into(),
            stream.into(),
            id.into(),
            kind_of(deed).into(),
            i64::from(begins_life).into(),
            previous.map(number).into(),
            number(version).into(),
            self.scope.now().timestamp_micros().into(),
            author.user.into(),
            serde_json::Value::from_iter(author.headers.iter()).to_string().into(),
            checksum.into(),
            depth.into(),
            room.into(),
            last.is_none().then(|| format.legend.clone()).into(),
            base.into(),
            patch.into(),
        ];
        let (is_deletion, written_under) = (deed == Deed::Deleted, Some(format.checksum));
        Ok((row, Tip { is_deletion, version, checksum, depth, room, written_under }))
    }
}

impl Histories {
    fn recording(&self, revision: &Revision) -> Option<&Format> {
        self.format(revision.info).filter(|_| revision.effect == Effect::Rows)
    }
}

impl OwnRows for Appending<'_> {
    fn write(&self, subjects: &[Subject], _: Option<&Arc<Assigned>>) -> Result<OwnWrite> {
        let (mut rows, mut tips) = (Vec::new(), Vec::new());
        for (index, Subject { schema, revision }) in subjects.iter().enumerate() {
            if let Some(format) = self.histories.recording(revision) {
                let (row, tip) = self.entry(format, schema, revision)?;
                rows.push(row);
                tips.push((index, tip));
            }
        }
        *self.tips.lock().unwrap_or_else(PoisonError::into_inner) = tips;
        Ok(OwnWrite { table: TABLE, action: Action::Insert, columns: COLUMNS, rows })
    }
}

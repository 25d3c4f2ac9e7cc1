//! Adds a save's entries. That comes after its roots are locked or inserted, so one aggregate's are numbered in order.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use holdfast_application::backend::history::Deed;
use holdfast_application::backend::{Effect, Revision, Stored, Tip};
use holdfast_application::{Error, Fault, Result};
use holdfast_domain::reflect::{Assigned, SaveScope};
use sea_orm::DbBackend;

use super::checksum::{self, Sum};
use super::format::Format;
use super::table::{FORMAT, kind_of, number};
use super::{Histories, TABLE, patch};
use crate::plan::{Action, Ahead, OwnRows, OwnValue, OwnWrite, Subject};
use crate::sql::history::{LONGEST_STREAM, key_text, stream, uncut_stream};
use crate::value::Row;

/// Only SQLite is given the first. The last four are those in which generated keys may stand.
const COLUMNS: &[&str] = &[
    "seq",
    "format_version",
    "kind",
    "begins_life",
    "previous_version",
    "aggregate_version",
    "saved_at",
    "acting_user",
    "headers",
    "depth",
    "room",
    "legend",
    "base",
    "stream",
    "aggregate_id",
    "checksum",
    "patch",
];

/// Reading one more row takes about as long as reading so many more bytes.
const ROW_COST: i64 = 256;

/// The patches that follow a small state may grow to this.
const LEAST_ROOM: i64 = 4_096;

/// The database goes through all of a save's keys for each entry, so for more than these a trip is the smaller cost.
const MOST_AHEAD: usize = 64;

pub(crate) struct Appending<'a> {
    histories: &'a Histories,
    scope: &'a SaveScope,
    backend: DbBackend,
    ends: Mutex<Vec<End>>,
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

/// Where a subject's history ends after the save.
#[derive(Clone, Copy)]
struct End {
    subject: usize,
    tip: Tip,
    /// The checksum before the save, if the tip's has yet to be worked out with the keys.
    unfinished: Option<i64>,
}

struct Entry {
    /// Its values between `seq` and the last four.
    plain: [OwnValue; 12],
    keyed: Keyed,
    end: End,
}

/// What the last four are made of.
struct Keyed {
    name: &'static str,
    id: Row,
    sum: Sum,
    patch: Option<String>,
}

impl<'a> Appending<'a> {
    /// `None` if the save has no entries.
    pub fn of(
        histories: &'a Histories,
        revisions: &[Revision],
        scope: &'a SaveScope,
        backend: DbBackend,
    ) -> Option<Self> {
        let has_entries =
            !histories.is_empty() && revisions.iter().any(|it| histories.recording(it).is_some());
        has_entries.then(|| Self { histories, scope, backend, ends: Mutex::default() })
    }

    /// Tells the saved aggregates where their histories end now.
    pub fn seal(&self, subjects: &mut [Subject]) {
        for End { subject, tip, unfinished } in self.ends().drain(..) {
            let revision = &mut *subjects[subject].revision;
            let finish =
                |before| Some(sum_after(self.histories.recording(revision)?, revision, before).ok()?.known);
            let checksum = unfinished.map_or(Some(tip.checksum), finish);
            revision.seal.tip = checksum.map(|checksum| Arc::new(Tip { checksum, ..tip }));
        }
    }

    fn ends(&self) -> MutexGuard<'_, Vec<End>> {
        self.ends.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn footing(&self, format: &Format, Stored { root, seal }: &Stored) -> Result<Footing> {
        let whole = || checksum::of(format, None, &**root).map(|sum| sum.known);
        let Some(&tip) = seal.tip.as_deref() else {
            return Ok(Footing { checksum: whole()?, ..Footing::default() });
        };
        let checksum = if tip.written_under == Some(format.checksum) { tip.checksum } else { whole()? };
        let is_erased = self.histories.erased().contains(&(tip.version, tip.checksum));
        let begins_life = is_erased || tip.is_deletion || Some(tip.version) > seal.version;
        let is_last = !begins_life && Some(tip.version) == seal.version && tip.checksum == checksum;
        Ok(Footing { checksum, last: is_last.then_some(tip), begins_life })
    }

    fn entry(
        &self,
        format: &Format,
        subject: usize,
        Subject { schema, revision }: &Subject,
    ) -> Result<Entry> {
        let (stored, deed) = (revision.before.as_ref(), Deed::of(revision));
        let (Some(id), Some(version)) = (revision.id(), revision.seal.version) else {
            return Err(Error::Mapping(Fault::new(format!("{} has no version", revision.aggregate))));
        };
        let footing = stored.map(|stored| self.footing(format, stored)).transpose()?;
        let Footing { checksum, last, begins_life } =
            footing.unwrap_or(Footing { begins_life: true, ..Footing::default() });
        let (before, sum) = (stored.map(|stored| &*stored.root), sum_after(format, revision, checksum)?);

        let write = |before, after| patch::between(format, &schema.equality, before, after);
        let patch = revision.after.as_deref().map(|after| write(before, after)).transpose()?;
        let cost = patch.as_ref().map_or(0, |patch| patch.len() as i64 + ROW_COST);
        let last = last.filter(|last| last.room >= cost);
        let base = before.filter(|_| last.is_none()).map(|before| write(None, before)).transpose()?;
        let (depth, room) = match (last, &base) {
            (Some(last), _) => (last.depth + 1, last.room - cost),
            (None, Some(base)) => (0, ((base.len() as i64).max(LEAST_ROOM) - cost).max(0)),
            (None, None) => (0, cost.max(LEAST_ROOM)),
        };

        let (is_deletion, written_under) = (deed == Deed::Deleted, Some(format.checksum));
        let tip = Tip { is_deletion, version, checksum: sum.known, depth, room, written_under };
        let end = End { subject, tip, unfinished: (!sum.awaited.is_empty()).then_some(checksum) };
        let author = format.recorder.author(self.scope)?;
        let plain = [
            FORMAT.into(),
            kind_of(deed).into(),
            i64::from(begins_life).into(),
            stored.and_then(|stored| stored.seal.version).map(number).into(),
            number(version).into(),
            self.scope.now().timestamp_micros().into(),
            author.user.into(),
            serde_json::Value::from_iter(author.headers.iter()).to_string().into(),
            depth.into(),
            room.into(),
            last.is_none().then(|| format.legend.clone()).into(),
            base.into(),
        ];
        let id = format.layout.tables[0].id_cells(id).unwrap_or_default();
        Ok(Entry { plain, keyed: Keyed { name: format.recorder.name, id, sum, patch }, end })
    }

    /// `values` gives an entry's last four values.
    fn rows<V: From<OwnValue>>(
        &self,
        subjects: &[Subject],
        values: fn(Keyed) -> [V; 4],
    ) -> Result<OwnWrite<V>> {
        let recorded = subjects.iter().enumerate().filter_map(|(index, subject)| {
            Some(self.entry(self.histories.recording(subject.revision)?, index, subject))
        });
        let mut entries = recorded.collect::<Result<Vec<_>>>()?;
        // A new aggregate may get the key of one that is removed.
        entries.sort_by_key(|entry| !entry.end.tip.is_deletion);
        *self.ends() = entries.iter().map(|entry| entry.end).collect();
        let is_numbered = self.backend == DbBackend::Sqlite;
        let row = |(index, Entry { plain, keyed, .. })| {
            // SQLite counts on from the first.
            let seq =
                is_numbered.then(|| if index == 0 { OwnValue::Above(TABLE) } else { None::<i64>.into() });
            seq.into_iter().chain(plain).map(V::from).chain(values(keyed)).collect()
        };
        Ok(OwnWrite {
            table: TABLE,
            action: Action::Insert,
            columns: &COLUMNS[usize::from(!is_numbered)..],
            rows: entries.into_iter().enumerate().map(row).collect(),
        })
    }
}

/// The checksum that a revision leaves, given that of the state before it.
fn sum_after(format: &Format, revision: &Revision, before: i64) -> Result<Sum> {
    match revision.after.as_deref() {
        Some(after) => checksum::of(format, revision.before.as_ref().map(|it| (&*it.root, before)), after),
        None => Ok(Sum { known: before, ..Sum::default() }),
    }
}

impl Histories {
    fn recording(&self, revision: &Revision) -> Option<&Format> {
        self.format(revision.info).filter(|_| revision.effect == Effect::Rows)
    }
}

impl OwnRows for Appending<'_> {
    fn write(&self, subjects: &[Subject], _: Option<&Arc<Assigned>>) -> Result<OwnWrite> {
        self.rows(subjects, |Keyed { name, id, sum, patch }| {
            [stream(name, &id).into(), key_text(&id).into(), sum.known.into(), patch.into()]
        })
    }

    fn write_ahead(&self, subjects: &[Subject]) -> Result<Option<OwnWrite<Ahead>>> {
        let values = |Keyed { name, id, sum, patch }| {
            [
                Ahead::Short(uncut_stream(name, &id), LONGEST_STREAM),
                Ahead::Text(key_text(&id)),
                Ahead::Sum(sum.known, sum.awaited),
                patch.map_or(Ahead::Ready(None::<String>.into()), Ahead::Json),
            ]
        };
        (subjects.len() <= MOST_AHEAD).then(|| self.rows(subjects, values)).transpose()
    }
}

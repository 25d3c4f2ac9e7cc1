//! The in-memory store's history. Its states share all that they have in common, so it keeps each whole.

use std::any::TypeId;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use foldhash::HashMap;
use holdfast_domain::reflect::{AnyId, EntityInfo, Node, SaveScope};

use crate::backend::history::{Deed, Errand, Lives, Note, Position, Reply, Seek, Side, State};
use crate::backend::{Effect, Revision};
use crate::{Result, Rules};

/// The records of each aggregate, oldest first.
type Streams = HashMap<Arc<dyn AnyId>, Arc<Vec<Record>>>;

#[derive(Clone, Default)]
pub(super) struct Histories {
    types: HashMap<TypeId, Streams>,
    written: i64,
}

#[derive(Clone)]
pub(super) struct Record {
    id: Arc<dyn AnyId>,
    note: Note,
    before: Option<Arc<dyn Node>>,
    after: Option<Arc<dyn Node>>,
}

impl Record {
    /// `None` if the revision adds no entry. `states` are those before and after it, as a load gives them.
    pub fn of(
        rules: &Rules,
        scope: &SaveScope,
        revision: &Revision,
        states: [Option<&Arc<dyn Node>>; 2],
    ) -> Result<Option<Self>> {
        let recorder = rules.recorder(revision.info).filter(|_| revision.effect == Effect::Rows);
        let Some((recorder, id)) = recorder.zip(revision.id()) else { return Ok(None) };
        recorder.check()?;
        let [before, after] =
            states.map(|state| state.map(|it| recorder.redacted(Arc::clone(it))).transpose());
        let note = Note {
            position: Position::START,
            deed: Deed::of(revision),
            begins_life: revision.before.is_none(),
            is_of_last_life: true,
            previous: revision.before.as_ref().and_then(|before| before.seal.version),
            version: revision.next_version(),
            time: scope.now(),
            author: recorder.author(scope)?,
            depth: 0,
        };
        Ok(Some(Self { id: id.shared(), note, before: before?, after: after? }))
    }
}

impl Histories {
    pub fn add(&mut self, root: &EntityInfo, mut record: Record) {
        self.written += 1;
        record.note.position = Position(self.written);
        let of_type = self.types.entry((root.type_id)()).or_default();
        let records = Arc::make_mut(of_type.entry(Arc::clone(&record.id)).or_default());
        record.note.begins_life |= records.last().is_some_and(|last| last.note.deed == Deed::Deleted);
        records.push(record);
    }

    pub fn run(&mut self, root: &EntityInfo, errand: Errand) -> Reply {
        let (all, mut reply) = (self.types.entry((root.type_id)()).or_default(), Reply::default());
        let of = |id| all.get(id).map_or(&[][..], |records| records);
        match errand {
            Errand::Find(id, seek) => reply.notes = find(of(id), seek),
            Errand::Recall(id, wanted) => {
                reply.states = wanted.iter().map(|(note, side)| Ok(recall(of(id), note, *side))).collect();
            }
            Errand::Erase(id, lives) => {
                if let Some(records) = all.get_mut(id).map(Arc::make_mut) {
                    let first = if lives == Lives::All { 0 } else { last_life(records) };
                    reply.count = saves(&records.split_off(first));
                }
            }
            Errand::Purge(time) => {
                reply.count = all.values_mut().map(|records| purge(Arc::make_mut(records), time)).sum();
            }
        }
        reply
    }
}

fn last_life(records: &[Record]) -> usize {
    records.iter().rposition(|record| record.note.begins_life).unwrap_or(0)
}

fn saves(records: &[Record]) -> u64 {
    records.iter().filter(|record| record.note.deed != Deed::Kept).count() as u64
}

fn find(records: &[Record], seek: Seek) -> Vec<Note> {
    let back = records.iter().enumerate().rev().map(|(index, record)| (index, &record.note));
    let found: Vec<_> = match seek {
        Seek::Back(start, count) => back.filter(|(_, note)| note.position <= start).take(count).collect(),
        Seek::After(position) => back.rev().filter(|(_, note)| note.position > position).take(1).collect(),
        Seek::Version(version) => back.filter(|(_, note)| note.version == version).take(1).collect(),
        Seek::Time(time) => {
            let start = records.iter().rposition(|record| record.note.time <= time).unwrap_or(0);
            back.rev().skip(start).take(2).collect()
        }
    };
    let last_life = last_life(records);
    found
        .into_iter()
        .map(|(index, note)| Note { is_of_last_life: index >= last_life, ..note.clone() })
        .collect()
}

fn recall(records: &[Record], note: &Note, side: Side) -> Option<State> {
    let record = &records[records.binary_search_by_key(&note.position, |it| it.note.position).ok()?];
    let root = if side == Side::Before { &record.before } else { &record.after };
    Some(State { root: Arc::clone(root.as_ref()?), blanks: Vec::new() })
}

fn purge(records: &mut Vec<Record>, time: DateTime<Utc>) -> u64 {
    let young = records.iter().position(|record| record.note.time > time).unwrap_or(records.len());
    let old = Vec::from_iter(records.drain(..young));
    if let Some(last) = old.last().filter(|last| last.after.is_some()).cloned() {
        let note = Note { deed: Deed::Kept, previous: None, author: Default::default(), ..last.note };
        records.insert(0, Record { note, before: None, ..last });
    }
    saves(&old)
}

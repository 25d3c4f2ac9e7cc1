//! One aggregate's entries, as far as a store may see them, and the states that they vouch for.

use chrono::{DateTime, Utc};
use holdfast_domain::reflect::{AnyId, Expr, Path};
use holdfast_domain::{AggregateRef, Version};

use super::answers::Point;
use crate::backend::Stored;
use crate::backend::history::{Blank, Deed, Errand, Note, Position, Recorder, Reply, Seek, Side, State};
use crate::{Difference, Error, Result, Store, deleted_children, difference};

pub(super) struct Trail<'a> {
    pub store: &'a Store,
    pub recorder: &'a Recorder,
    id: &'a dyn AnyId,
    /// As it is stored, soft-deleted or not.
    pub live: Option<Stored>,
    present: Present,
}

/// How what is stored relates to the last entry.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Present {
    Recorded,
    /// It has been changed or deleted since, at some unknown time.
    Ahead,
    /// It has no entries. Any that there are belong to an aggregate that had the id earlier.
    Unrecorded,
}

pub(super) enum Recollection {
    State(State, Version),
    Removed,
    NotYetAdded,
    Unknown,
}

impl<'a> Trail<'a> {
    /// Fails as a load would if the aggregate is outside the store's scopes, or last was.
    pub async fn open(store: &'a Store, recorder: &'a Recorder, id: &'a dyn AnyId) -> Result<Self> {
        let is_scoped = store.has_scopes(recorder.root)?;
        let all = store.unscoped().including_deleted().narrowed(recorder.root, Expr::All(Vec::new()), 1)?;
        let live = store.backend.load(&all, &[id]).await?.pop();
        let mut trail = Self { store, recorder, id, live, present: Present::Recorded };
        let is_visible = match &trail.live {
            Some(live) => {
                trail.present = trail.relate(live).await?;
                store.is_in_scope(&*deleted_children::visible(&store.rules, &live.root))?
            }
            // The policies of its table may be what hides it, and they cannot judge a row that is gone.
            None if store.obeys_row_security(recorder.root) => false,
            None => {
                let last = trail.last().await?.ok_or_else(|| trail.not_found())?;
                let side = if last.deed == Deed::Deleted { Side::Before } else { Side::After };
                trail.present = if side == Side::Before { Present::Recorded } else { Present::Ahead };
                match if is_scoped { trail.recall(&last, side).await? } else { None } {
                    Some(state) => trail.is_in_scope(&state)? == Some(true),
                    None => !is_scoped,
                }
            }
        };
        if is_visible { Ok(trail) } else { Err(trail.not_found()) }
    }

    async fn relate(&self, Stored { seal, .. }: &Stored) -> Result<Present> {
        let last = match &seal.tip {
            Some(tip) => Some((tip.is_deletion, tip.version)),
            None => self.last().await?.map(|last| (last.deed == Deed::Deleted, last.version)),
        };
        Ok(match last.zip(seal.version) {
            Some(((false, last), now)) if last == now => Present::Recorded,
            Some(((false, last), now)) if last < now => Present::Ahead,
            _ => Present::Unrecorded,
        })
    }

    pub fn not_found(&self) -> Error {
        Error::NotFound(AggregateRef::erased(self.recorder.root, self.id))
    }

    pub async fn ask(&self, errand: Errand<'_>) -> Result<Reply> {
        self.store.backend.history(self.recorder.root, errand).await
    }

    pub async fn find(&self, seek: Seek) -> Result<Vec<Note>> {
        let mut notes = self.ask(Errand::Find(self.id, seek)).await?.notes;
        for note in &mut notes {
            note.is_of_last_life &= self.has_entries_of_last_life();
        }
        Ok(notes)
    }

    pub fn has_entries_of_last_life(&self) -> bool {
        self.present != Present::Unrecorded
    }

    async fn last(&self) -> Result<Option<Note>> {
        Ok(self.find(Seek::Back(Position::END, 1)).await?.pop())
    }

    pub async fn recall_all(&self, wanted: &[(&Note, Side)]) -> Result<Vec<Result<Option<State>>>> {
        Ok(self.ask(Errand::Recall(self.id, wanted)).await?.states)
    }

    async fn recall(&self, note: &Note, side: Side) -> Result<Option<State>> {
        self.recall_all(&[(note, side)]).await?.pop().unwrap_or(Ok(None))
    }

    pub async fn at(&self, point: Point) -> Result<Recollection> {
        match point {
            Point::Version(version) => self.at_version(version).await,
            Point::Time(time) => self.at_time(time).await,
            Point::Entry(position) => match self.find(Seek::Back(position, 1)).await?.pop() {
                Some(note) if note.position == position => self.beside(&note, Side::After).await,
                _ => Ok(Recollection::Unknown),
            },
        }
    }

    /// As the save left it, or else as the next one found it, or else as it is now.
    async fn at_version(&self, version: Version) -> Result<Recollection> {
        let next = Version::new(version.get().saturating_add(1));
        for (sought, side) in [(version, Side::After), (next, Side::Before)] {
            let is_it = |note: &Note| note.is_of_last_life && note.version_on(side) == Some(version);
            let Some(note) = self.find(Seek::Version(sought)).await?.pop().filter(is_it) else { continue };
            match self.beside(&note, side).await? {
                Recollection::Unknown => {}
                known => return Ok(known),
            }
        }
        let Some(live) = self.live.as_ref().filter(|live| live.seal.version == Some(version)) else {
            return Ok(Recollection::Unknown);
        };
        let root = self.recorder.redacted(live.root.clone())?;
        Ok(Recollection::State(State { root, blanks: Vec::new() }, version))
    }

    async fn at_time(&self, time: DateTime<Utc>) -> Result<Recollection> {
        let mut found = self.find(Seek::Time(time)).await?.into_iter().peekable();
        let (mut earlier, mut later) = (found.next_if(|note| note.time <= time), found.next());
        // Where clocks disagree, a later entry may have an earlier time.
        while let Some(next) = later.take_if(|next| next.time <= time) {
            later = self.find(Seek::After(next.position)).await?.pop();
            earlier = Some(next);
        }
        let Some(earlier) = earlier else {
            let is_added = later.is_some_and(|first| first.deed == Deed::Added);
            return Ok(if is_added { Recollection::NotYetAdded } else { Recollection::Unknown });
        };
        let lasted = later.map_or(self.present == Present::Recorded, |later| follows(&earlier, &later));
        if lasted || earlier.time == time {
            self.beside(&earlier, Side::After).await
        } else {
            Ok(Recollection::Unknown)
        }
    }

    async fn beside(&self, note: &Note, side: Side) -> Result<Recollection> {
        if (note.deed, side) == (Deed::Deleted, Side::After) {
            return Ok(Recollection::Removed);
        }
        match self.recall(note, side).await?.zip(note.version_on(side)) {
            Some((state, _)) if !self.may_show(&state, note)? => Err(self.not_found()),
            Some((state, version)) => Ok(Recollection::State(state, version)),
            None => Ok(Recollection::Unknown),
        }
    }

    /// A state that lacks what the scopes test goes by the present, if it is of the same aggregate.
    pub fn may_show(&self, state: &State, note: &Note) -> Result<bool> {
        Ok(self.is_in_scope(state)?.unwrap_or(note.is_of_last_life))
    }

    /// `None` if the scopes test a field that it has a stand-in for.
    fn is_in_scope(&self, state: &State) -> Result<Option<bool>> {
        let names = Vec::from_iter(self.blanks(state).map(|blank| blank.entity.fields[blank.field]));
        if self.store.scopes_test(self.recorder.root, &names)? {
            return Ok(None);
        }
        self.store.is_in_scope(&*deleted_children::visible(&self.store.rules, &state.root)).map(Some)
    }

    /// Each field of it that holds a stand-in.
    pub fn blanks<'s>(&'s self, state: &'s State) -> impl Iterator<Item = &'s Blank> {
        self.recorder.kept_out().map(|(blank, _)| blank).chain(&state.blanks)
    }

    /// It leaves out each field that only one of them knows, or that neither does.
    pub fn differences(&self, states: [Option<&State>; 2]) -> Vec<Difference> {
        let both = || states.into_iter().flatten();
        let is_shared =
            |blank: &Blank| states.iter().all(|it| it.is_some_and(|it| it.blanks.contains(blank)));
        let blanks = both().flat_map(|state| self.blanks(state));
        let unknown = Vec::from_iter(blanks.filter(|blank| blank.part.is_none() || !is_shared(blank)));
        let roots = states.map(|state| Some(deleted_children::visible(&self.store.rules, &state?.root)));
        let roots = roots.each_ref().map(Option::as_deref);
        let Some(root) = roots[1].or(roots[0]) else { return Vec::new() };
        let is_known = |entity: &_, field| !unknown.iter().any(|blank| blank.is_in(entity, field));
        difference::among(roots, &is_known, &Path::Root(root))
    }
}

/// Whether nothing that is not on record lies between two neighbours.
pub(super) fn follows(earlier: &Note, later: &Note) -> bool {
    match earlier.deed {
        Deed::Deleted => later.deed == Deed::Added,
        _ => !later.begins_life && later.previous == Some(earlier.version),
    }
}

//! Any aggregate as it was at any version or time.
//!
//! A backend keeps the entries and recalls the states beside them. What those prove, and who may see them, is decided
//! here, for every store alike.

mod answers;
mod listing;
mod recording;
mod revert;
mod trail;

use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

pub use answers::{AsOf, Entries, Entry, EntryKind, Past};
use chrono::{DateTime, TimeDelta, Utc};
use holdfast_domain::reflect::Node;
use holdfast_domain::{Aggregate, Id, Violation};
pub use recording::{FieldOf, Recording};
use trail::{Recollection, Trail};

use crate::backend::history::{Errand, Lives, Recorder, not_kept};
use crate::backend::{Seal, Stored};
use crate::tracked::AnyTracked;
use crate::{Cursor, Difference, Error, Fault, Repository, Result, Store, Tracked};

/// The past of the aggregates of one type, which [`Rules::history`](crate::Rules::history) has the store keep.
///
/// ```
/// use holdfast::history::Recording;
/// use holdfast::{Version, prelude::*, testing::MemoryStore};
///
/// #[derive(Clone, Debug, PartialEq, Aggregate)]
/// struct Note { id: Id<Note>, text: String }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// let store = MemoryStore::with_rules(Rules::new().history(Recording::<Note>::new()));
/// let mut note = store.repository().add(Note { id: Id::new(), text: "draft".into() }).await?;
/// note.text = "final".into();
/// store.repository().save(&mut note).await?;
///
/// let first = store.history().get(note.id(), Version::FIRST).await?;
/// assert_eq!(first.snapshot().map(|note| note.text()), Some("draft"));
/// # Ok(()) }
/// ```
///
/// # Errors
/// A call about one aggregate fails with [`Error::NotFound`] if it is neither stored nor on record, or is outside the
/// store's scopes, or last was. Every call fails with [`Error::Configuration`] if the type has no history.
pub struct History<A> {
    store: Store,
    aggregate: PhantomData<fn() -> A>,
}

impl Store {
    /// The history of one aggregate type. It is read from the primary.
    pub fn history<A: Aggregate>(&self) -> History<A> {
        History { store: self.on_primary(), aggregate: PhantomData }
    }
}

impl<A: Aggregate> History<A> {
    /// Up to `size` entries, newest first, from `cursor` or from the last save. Those that left the aggregate outside the
    /// store's scopes are passed over, so a page may be short and not the last.
    ///
    /// # Errors
    /// As for [`Repository::page_after`].
    pub async fn entries(&self, id: Id<A>, cursor: Option<Cursor>, size: usize) -> Result<Entries> {
        self.store.require_page_size(size, "entries")?;
        self.trail(&id).await?.page(cursor, size).await
    }

    /// The aggregate as of a version, a time or an entry.
    ///
    /// # Errors
    /// [`Error::NotFound`] if it was outside the store's scopes then, and [`Error::Undecodable`] if today's types refuse
    /// what it held.
    pub async fn get(&self, id: Id<A>, as_of: impl Into<AsOf>) -> Result<Past<A>> {
        let trail = self.trail(&id).await?;
        Ok(match trail.at(as_of.into().0).await? {
            Recollection::State(state, _) if self.store.hides(&*state.root) => Past::Removed,
            Recollection::State(state, version) => {
                let blanks = Vec::from_iter(trail.blanks(&state).map(|blank| blank.name()));
                let seal = Seal { version: Some(version), ..Seal::default() };
                let snapshot =
                    Tracked::<A>::loaded(Stored { root: state.root, seal }, &self.store.rules)?.snapshot();
                if blanks.is_empty() { Past::Known(snapshot) } else { Past::Partly(snapshot, blanks) }
            }
            Recollection::Removed => Past::Removed,
            Recollection::NotYetAdded => Past::NotYetAdded,
            Recollection::Unknown => Past::Unknown,
        })
    }

    /// Each field that differs between two points, with its path. `None` if either is [unknown](Past::Unknown). Fields
    /// that hold stand-ins are left out.
    ///
    /// # Errors
    /// As for [`get`](Self::get).
    pub async fn differences(
        &self,
        id: Id<A>,
        from: impl Into<AsOf>,
        to: impl Into<AsOf>,
    ) -> Result<Option<Vec<Difference>>> {
        let (points, mut states) = ([from.into(), to.into()], [None, None]);
        let trail = self.trail(&id).await?;
        for (AsOf(point), place) in points.into_iter().zip(&mut states) {
            match trail.at(point).await? {
                Recollection::State(state, _) => *place = Some(state),
                Recollection::Removed | Recollection::NotYetAdded => {}
                Recollection::Unknown => return Ok(None),
            }
        }
        Ok(Some(trail.differences(states.each_ref().map(Option::as_ref))))
    }

    /// Saves the aggregate as it was then, as a new version and through every rule. One that has been removed is added
    /// again. Fields that are read-only, kept out or newer than that state stay as they are.
    ///
    /// # Errors
    /// Those of [`get`](Self::get) and of a save. [`Error::Invalid`] if there is no state to go back to, or if it has
    /// an entity that is gone and whose fields are not all on record.
    pub async fn revert(&self, id: Id<A>, as_of: impl Into<AsOf>) -> Result<Tracked<A>> {
        let as_of = as_of.into();
        let trail = self.trail(&id).await?;
        let revived = Self::revived(&trail, &id, as_of, trail.live.as_ref().map(|live| &*live.root)).await?;
        let mut tracked = match trail.live {
            Some(live) => Tracked::loaded(live, &self.store.rules)?,
            None => return self.store.repository().add(revived).await,
        };
        *tracked = revived;
        self.store.repository().save(&mut tracked).await?;
        Ok(tracked)
    }

    /// Like [`revert`](Self::revert), but only in memory, for you to save: with other changes, under a lock, or after
    /// [`require_version`](Tracked::require_version). It takes the place of any unsaved changes and events.
    pub async fn rewind(&self, aggregate: &mut Tracked<A>, as_of: impl Into<AsOf>) -> Result<()> {
        let (id, as_of) = (aggregate.identity().clone(), as_of.into());
        let trail = self.trail(&id).await?;
        **aggregate = Self::revived(&trail, &id, as_of, aggregate.whole()).await?;
        Ok(())
    }

    /// Deletes the entries of one aggregate, and says how many. Under a scope it leaves those of any that had the id
    /// earlier. The next save records the state that it finds, so erase after the last change that has to be forgotten.
    pub async fn erase(&self, id: Id<A>) -> Result<u64> {
        let trail = self.trail(&id).await?;
        let lives = match self.store.has_scopes(A::INFO)? || self.store.obeys_row_security(A::INFO) {
            true if !trail.has_entries_of_last_life() => return Ok(0),
            true => Lives::Last,
            false => Lives::All,
        };
        Ok(trail.ask(Errand::Erase(&id, lives)).await?.count)
    }

    /// Deletes the entries of this type that are at least this old, and says how many. The state that an aggregate had
    /// at that time stays, with no user and no headers, so all that came later still reads.
    ///
    /// # Errors
    /// [`Error::OutOfScope`] if the type has a scope or row security, unless the store is [unscoped](Store::unscoped).
    pub async fn purge(&self, older_than: Duration) -> Result<u64> {
        let recorder = self.recorder()?;
        if self.store.has_scopes(A::INFO).unwrap_or(true) || self.store.obeys_row_security(A::INFO) {
            let message = format!("a purge reaches every {}; use `store.unscoped()`", A::INFO.name);
            return Err(Error::OutOfScope(Fault::new(message)));
        }
        let age = TimeDelta::from_std(older_than).ok();
        let time = age.and_then(|age| self.store.rules.now().checked_sub_signed(age));
        let errand = Errand::Purge(time.unwrap_or(DateTime::<Utc>::MIN_UTC));
        Ok(self.store.backend.history(recorder.root, errand).await?.count)
    }

    async fn revived(trail: &Trail<'_>, id: &Id<A>, as_of: AsOf, present: Option<&dyn Node>) -> Result<A> {
        let message = match trail.at(as_of.0).await? {
            Recollection::State(state, _) => {
                let revived: Box<dyn Any> = trail.revived(&state, present)?;
                return revived.downcast().map(|revived| *revived).map_err(|_| trail.not_found());
            }
            Recollection::Removed | Recollection::NotYetAdded => {
                "did not exist then, so there is nothing to go back to"
            }
            Recollection::Unknown => "has no recorded state then, so there is nothing to go back to",
        };
        Err(Violation::new(message).of(id.clone()).into())
    }

    fn recorder(&self) -> Result<&Recorder> {
        let recorder = self.store.rules.recorder(A::INFO).ok_or_else(|| not_kept(A::INFO))?;
        recorder.check().map(|()| &**recorder)
    }

    async fn trail<'a>(&'a self, id: &'a Id<A>) -> Result<Trail<'a>> {
        Trail::open(&self.store, self.recorder()?, id).await
    }
}

impl<A> Clone for History<A> {
    fn clone(&self) -> Self {
        Self { store: self.store.clone(), aggregate: PhantomData }
    }
}

impl<A: Aggregate> fmt::Debug for History<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "History<{}>", A::INFO.name)
    }
}

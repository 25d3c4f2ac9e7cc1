//! Queries that see the unsaved changes of a unit of work or a save.
//!
//! The backend answers for the aggregates that are as it has them, and memory for the others.

mod division;

use std::fmt;
use std::sync::Arc;

use holdfast_domain::reflect::{Node, SortKey};
use holdfast_domain::spec::Query;
use holdfast_domain::{Aggregate, Id};

use crate::identity_map::IdentityMap;
use crate::order::{self, Place};
use crate::{Result, Tracked};

/// A query on the aggregates as a unit of work or a save has them: with those that it has added, without those that
/// it has removed, and by their present values where it has changed them. References lead to those too.
///
/// Each method takes one statement, and one more for each reference that unsaved aggregates are tested through.
/// Unsaved ones are tested in memory, so a `sql_spec` fails with [`Error::Query`](crate::Error::Query) while there are any of its type.
///
/// ```
/// # use holdfast::prelude::*;
/// # #[derive(Clone, Debug, PartialEq, Aggregate)]
/// # struct Seat { id: Id<Seat>, is_taken: bool }
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// # let store = holdfast::testing::MemoryStore::new();
/// store.repository().add(Seat { id: Id::new(), is_taken: false }).await?;
/// let free = Seat::spec(|seat| seat.is_taken.eq(false));
///
/// let mut work = store.unit_of_work();
/// if let Some(seat) = work.query(free.clone()).first().await? {
///     seat.is_taken = true;
/// }
/// assert_eq!(work.query(free).count().await?, 0);
/// # Ok(()) }
/// ```
#[must_use = "a query runs when one of its methods is awaited"]
pub struct Matches<'a, A> {
    map: &'a mut IdentityMap,
    query: Query<A>,
}

impl<'a, A: Aggregate> Matches<'a, A> {
    pub(crate) fn new(map: &'a mut IdentityMap, query: Query<A>) -> Self {
        Self { map, query }
    }

    /// All of them, in order.
    ///
    /// # Errors
    /// As for [`Repository::list`](crate::Repository::list).
    pub async fn list(self) -> Result<Vec<&'a mut Tracked<A>>> {
        let mut search = self.map.store.list_search(self.query)?;
        let unsaved = self.map.divide(&mut search.filter).await?;
        let sort = search.sort.clone();
        let stored = self.map.store.found::<A>(search).await?;
        let ids = in_order(&stored, &unsaved, &sort);
        self.map.track(stored);
        Ok(self.map.held_among(&ids))
    }

    /// The first of them.
    pub async fn first(self) -> Result<Option<&'a mut Tracked<A>>> {
        let mut search = self.map.store.first_search(self.query)?;
        let unsaved = self.map.divide(&mut search.filter).await?;
        let sort = search.sort.clone();
        let stored = self.map.store.found::<A>(search).await?;
        let Some(id) = in_order(&stored, &unsaved, &sort).into_iter().next() else { return Ok(None) };
        self.map.track(stored.into_iter().filter(|stored| *stored.identity() == id));
        self.map.held(id).map(Some)
    }

    /// How many there are. None is loaded.
    pub async fn count(self) -> Result<u64> {
        let mut filter = self.map.store.filter(self.query.into_parts().0)?;
        let unsaved = self.map.divide(&mut filter).await?;
        Ok(self.map.store.count_passing(filter).await? + unsaved.len() as u64)
    }

    /// Whether there is any. None is loaded.
    pub async fn any(self) -> Result<bool> {
        let mut filter = self.map.store.filter(self.query.into_parts().0)?;
        Ok(!self.map.divide(&mut filter).await?.is_empty() || self.map.store.any_passing(filter).await?)
    }
}

fn in_order<A: Aggregate>(stored: &[Tracked<A>], unsaved: &[Arc<dyn Node>], sort: &[SortKey]) -> Vec<Id<A>> {
    let mut unsaved = Vec::from_iter(unsaved.iter().map(|root| (Place::of(&**root, sort), &**root)));
    unsaved.sort_by(|(one, _), (other, _)| order::compare(one, other, sort));
    let (mut unsaved, mut all) = (unsaved.into_iter().peekable(), Vec::new());
    // The stored ones stay in the backend's order.
    for root in stored.iter().map(|stored| &**stored as &dyn Node) {
        let place = Place::of(root, sort);
        while let Some((_, earlier)) =
            unsaved.next_if(|(other, _)| order::compare(other, &place, sort).is_lt())
        {
            all.push(earlier);
        }
        all.push(root);
    }
    all.extend(unsaved.map(|(_, root)| root));
    all.into_iter().filter_map(|root| root.any_id().downcast().cloned()).collect()
}

impl<A> fmt::Debug for Matches<'_, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Matches").field(&self.query).finish()
    }
}

//! The loads that lock, which repositories and units of work share.

use holdfast_domain::spec::{Query, Spec};
use holdfast_domain::{Aggregate, Id};

use super::Store;
use crate::backend::{Read, Start, Wait};
use crate::hold::Hold;
use crate::{Error, Result, Tracked};

impl Store {
    pub(crate) async fn lock<A: Aggregate>(&self, hold: &Hold, id: &Id<A>) -> Result<Tracked<A>> {
        let filter = self.filter(Spec::<A>::always())?;
        let found = hold.lock(&self.backend, Read::Lock(&filter, id, Wait::ForLock)).await?;
        self.track(found.aggregates)?.pop().ok_or_else(|| self.not_found(id))
    }

    /// `None` if someone else has the lock.
    pub(crate) async fn try_lock<A: Aggregate>(&self, hold: &Hold, id: &Id<A>) -> Result<Option<Tracked<A>>> {
        let (filter, had_locks) = (self.filter(Spec::<A>::always())?, hold.transaction().is_some());
        let found = match hold.lock(&self.backend, Read::Lock(&filter, id, Wait::Skip)).await {
            // The one lock of the whole backend is taken, and nothing was lost in finding that out.
            Err(Error::Contention(_)) if !had_locks && self.backend.outside_transaction().is_none() => {
                return Ok(None);
            }
            found => self.track(found?.aggregates)?.pop(),
        };
        if found.is_none() && !self.on_primary().exists(id.clone()).await? {
            return Err(Error::not_found(id.clone()));
        }
        Ok(found)
    }

    pub(crate) async fn claim<A: Aggregate>(
        &self,
        hold: &Hold,
        query: Query<A>,
        most: usize,
    ) -> Result<Vec<Tracked<A>>> {
        let mut search = self.search(query, Start::First, most)?;
        search.look_ahead = false;
        self.track(hold.lock(&self.backend, Read::Unlocked(&search)).await?.aggregates)
    }

    fn not_found<A: Aggregate>(&self, id: &Id<A>) -> Error {
        self.missed_id(id);
        Error::not_found(id.clone())
    }
}

//! An aggregate whose root is locked.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use crate::Tracked;
use crate::hold::Hold;

/// An aggregate that no one else can save or lock until this one is saved, removed or dropped. It dereferences to a
/// [`Tracked`], and comes from [`Repository::lock`](crate::Repository::lock) and its kin.
///
/// The lock is the database's, so it holds across processes, and it keeps a connection meanwhile. Any save ends
/// it: also one that fails, is cancelled or has nothing to write. What is left is an ordinary aggregate. In a
/// transaction of your own the lock lasts as long as that does.
///
/// ```
/// # use holdfast::prelude::*;
/// # #[derive(Clone, Debug, PartialEq, Aggregate)]
/// # struct Stock { id: Id<Stock>, sold: u32 }
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// # let stocks = holdfast::testing::MemoryStore::new().repository();
/// # let id = stocks.add(Stock { id: Id::new(), sold: 0 }).await?.id();
/// let mut stock = stocks.lock(id).await?;
/// assert!(stocks.try_lock(id).await?.is_none());
/// stock.sold += 1;
/// stocks.save(&mut stock).await?;
/// assert!(stocks.try_lock(id).await?.is_some());
/// # Ok(()) }
/// ```
#[must_use = "dropping it releases the lock"]
pub struct Locked<A> {
    tracked: Tracked<A>,
    /// A clone of the aggregate is saved under the lock too, but does not keep it.
    _hold: Arc<Hold>,
}

impl<A> Locked<A> {
    pub(crate) fn new(mut tracked: Tracked<A>, hold: Arc<Hold>) -> Self {
        Tracked::set_hold(&mut tracked, &hold);
        Self { tracked, _hold: hold }
    }

    /// Gives up the lock and keeps the aggregate, with its unsaved changes.
    ///
    /// It is called as `Locked::release(order)`, so that it hides no method of the root.
    pub fn release(aggregate: Self) -> Tracked<A> {
        aggregate.tracked
    }
}

/// One that holds no lock, for a mock to return.
impl<A> From<Tracked<A>> for Locked<A> {
    fn from(tracked: Tracked<A>) -> Self {
        Self { tracked, _hold: Arc::default() }
    }
}

impl<A> Deref for Locked<A> {
    type Target = Tracked<A>;

    fn deref(&self) -> &Tracked<A> {
        &self.tracked
    }
}

impl<A> DerefMut for Locked<A> {
    fn deref_mut(&mut self) -> &mut Tracked<A> {
        &mut self.tracked
    }
}

impl<A: fmt::Debug> fmt::Debug for Locked<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Locked").field(&self.tracked).finish()
    }
}

//! What an order was, and how it came to be. That stays on record after it is cancelled.

use holdfast::history::{Entries, History};
use holdfast::prelude::*;
use holdfast::{Cursor, Result, Version};

use crate::domain::Order;

/// A page of an order's saves, newest first.
pub async fn changes(
    history: &History<Order>,
    id: Id<Order>,
    after: Option<Cursor>,
    size: usize,
) -> Result<Entries> {
    history.entries(id, after, size).await
}

/// An order as it was at one version. `None` if that is not on record, or is its cancellation.
pub async fn show_version(
    history: &History<Order>,
    id: Id<Order>,
    version: Version,
) -> Result<Option<Snapshot<Order>>> {
    Ok(history.get(id, version).await?.snapshot().cloned())
}

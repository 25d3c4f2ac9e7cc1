use holdfast::{Tracked, Version};

use super::{Error, Result};
use crate::domain::Order;

/// The versions of an order that a change is meant for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Expected {
    /// Whichever is stored.
    Any,
    /// One that the caller has seen.
    OneOf(Vec<Version>),
}

impl Expected {
    /// The save then checks that the order is still at this version, so no change can slip in between.
    pub(super) fn check(&self, order: &Tracked<Order>) -> Result<()> {
        match self {
            Self::Any => Ok(()),
            Self::OneOf(seen) if order.version().is_some_and(|version| seen.contains(&version)) => Ok(()),
            Self::OneOf(_) => Err(Error::Stale),
        }
    }
}

use holdfast::{Result, Tracked, Version};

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
    pub(super) fn check(&self, order: &Tracked<Order>) -> Result<()> {
        match self {
            Self::Any => Ok(()),
            Self::OneOf(seen) => order.require_version(seen),
        }
    }
}

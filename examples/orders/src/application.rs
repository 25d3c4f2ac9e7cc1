//! The use cases, and the rule that spans orders.

mod expected;
mod past;
mod scaling;
mod use_cases;

pub use expected::Expected;
use holdfast::Rules;
use holdfast::history::Recording;
pub use past::{changes, show_version};
pub use use_cases::{cancel, change_quantity, list, place, ship, show};

use crate::domain::Order;

/// What every store of orders enforces, the real one and the in-memory one alike.
pub fn rules() -> Rules {
    Rules::new().rule("scale orders by label", scaling::scale_by_label).history(Recording::<Order>::new())
}

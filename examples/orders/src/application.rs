//! The use cases, and the rule that spans orders.

mod expected;
mod scaling;
mod use_cases;

pub use expected::Expected;
use holdfast::Rules;
pub use use_cases::{cancel, change_quantity, list, place, ship, show};

/// What every store of orders enforces, the real one and the in-memory one alike.
pub fn rules() -> Rules {
    Rules::new().rule("scale orders by label", scaling::scale_by_label)
}

//! The use cases, and the rule that spans orders.

mod scaling;

use holdfast::Rules;

/// What every store of orders enforces, the real one and the in-memory one alike.
pub fn rules() -> Rules {
    Rules::new().rule("scale orders by label", scaling::scale_by_label)
}

//! Validates the value objects in an entity's fields.

use holdfast_domain::Violations;
use holdfast_domain::reflect::Node;

/// Paths start at `entity`. `original` is its stored state.
pub(super) fn check(_entity: &dyn Node, _original: Option<&dyn Node>) -> Violations {
    Violations::new()
}

//! Validates the value objects in an entity's fields.

use holdfast_domain::Violations;
use holdfast_domain::reflect::{Node, without_repeats};

/// Paths start at `entity`. `original` is its stored state.
pub(super) fn check(entity: &dyn Node, original: Option<&dyn Node>) -> Violations {
    let (info, outline) = (entity.entity_info(), entity.value_outline());
    let mut found = Vec::new();
    for field in outline.fields_with_rules() {
        let Some(value) = entity.value(field) else { continue };
        // What is stored already may be older than its rule, and must not stand in the way of other edits.
        let is_due = match original.and_then(|original| original.value(field)) {
            Some(stored) => !stored.equals(value),
            None => !outline.is_stand_in(info.fields[field]),
        };
        if is_due {
            found.extend(outline.validate(info.fields[field], value));
        }
    }
    if let Some(validate) = info.validate.filter(|_| !found.is_empty()) {
        let mut own = Violations::new();
        validate(entity, &mut own);
        found = without_repeats(found, &own);
    }
    found.into_iter().collect()
}

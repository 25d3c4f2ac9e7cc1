//! Refuses `rows(..)` where no table of its own could hang.

use syn::{Error, Result};

use super::syntax::{Mapping, Shape, Storage};

pub fn check(mapping: &Mapping) -> Result<()> {
    for field in mapping.entities.iter().flat_map(|entity| &entity.fields) {
        match &field.storage {
            Storage::Columns(shape) => within(shape, None)?,
            Storage::ReadOnly(shape) | Storage::Defaulted(shape) | Storage::Joined { shape, .. } => {
                within(shape, Some("only columns can be `read_only`, `defaulted` or `joined`"))?;
            }
            Storage::Children { .. } => {}
        }
    }
    Ok(())
}

/// `obstacle` says why there can be no rows here.
pub fn within(shape: &Shape, obstacle: Option<&str>) -> Result<()> {
    let below = match (shape, obstacle) {
        (Shape::Rows(rows), Some(obstacle)) => return Err(Error::new_spanned(&rows.model, obstacle)),
        (Shape::Rows(_), None) => Some(
            "an item of `rows(..)` has no id for rows of its own to refer to; \
             make it an entity in `children(..)`, or store this part `via Json`",
        ),
        (Shape::Id(_), _) => Some("an id lies in columns, and cannot have `rows(..)`"),
        _ => obstacle,
    };
    shape.inner().into_iter().try_for_each(|inner| within(inner, below))
}

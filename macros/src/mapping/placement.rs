//! Refuses `rows(..)` where no table of its own could hang, and defaults where the model is the user's.

use syn::{Error, Result};

use super::syntax::{Entity, Listing, Mapping, Shape, Storage};

pub const NEEDS_BY: &str = "expected `by` after this, then the column that holds the parent's key";

/// An entity that has a model of the user's must state everything, and can define nothing.
pub fn check_models(mapping: &Mapping) -> Result<()> {
    let of_models = mapping.entities.iter().filter(|entity| entity.table.is_none());
    for field in of_models.flat_map(|Entity { fields, .. }| fields) {
        match &field.storage {
            Storage::Children { label, link } if link.by.is_empty() => {
                return Err(Error::new(label.span(), NEEDS_BY));
            }
            storage => storage.shape().map_or(Ok(()), is_whole)?,
        }
    }
    Ok(())
}

pub fn is_whole(shape: &Shape) -> Result<()> {
    let only = |what: &str| format!("only an entity that is mapped to a `table \"name\"` can {what}");
    let partial = || only("leave parts to `..`");
    match shape {
        Shape::Column { name, definition, .. } if definition.ty.is_some() || definition.default.is_some() => {
            return Err(Error::new(name.span(), only("give a column a type or a default")));
        }
        Shape::Object { ty, listing: Listing::Partial, .. } => return Err(Error::new_spanned(ty, partial())),
        Shape::Match { discriminator, variants, listing }
            if *listing == Listing::Partial || variants.iter().any(|it| it.listing == Listing::Partial) =>
        {
            return Err(Error::new(discriminator.span(), partial()));
        }
        Shape::Rows(rows) => match &rows.table {
            Some(table) => return Err(Error::new(table.name.span(), only("keep its rows in one"))),
            None if rows.link.by.is_empty() => return Err(Error::new_spanned(&rows.model, NEEDS_BY)),
            None => {}
        },
        _ => {}
    }
    shape.inner().into_iter().try_for_each(is_whole)
}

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

//! Finds the column of a model's field for `mapping!`, which sees only the field's name.
//!
//! The macro writes the `Column` variant that sea-orm derives from that name. Where there is none, because of
//! `enum_name` or `ignore`, the path leads to a constant of the macro's own, an [`Unlisted`].

use sea_orm::{ColumnTrait, EntityTrait, IdenStatic, Iterable, ModelTrait};

use super::ColumnOf;

/// Stands for a variant that the enum does not have.
#[derive(Clone, Copy, Debug)]
pub struct Unlisted;

#[derive(Debug)]
pub struct Listed;

/// A column of the model `M`.
#[derive(Debug)]
pub struct Named<M: ModelTrait> {
    /// `None` for a field that the model ignores, as sea-orm-cli has it do with a type that it does not know.
    pub(super) variant: Option<ColumnOf<M>>,
    pub(super) name: &'static str,
}

pub trait Names<M: ModelTrait, How> {
    fn variant(self, field: &str) -> Option<ColumnOf<M>>;
}

impl<M: ModelTrait<Entity: EntityTrait<Column = C>>, C> Names<M, Listed> for C {
    fn variant(self, _: &str) -> Option<C> {
        Some(self)
    }
}

impl<M: ModelTrait> Names<M, Unlisted> for Unlisted {
    /// A column's JSON key is the name of its field, in the case that serde was asked for.
    fn variant(self, field: &str) -> Option<ColumnOf<M>> {
        let letters = |name: &str| name.replace(['_', '-'], "").to_lowercase();
        let is_renamed = |column: &ColumnOf<M>| letters(&format!("{column:?}")) != letters(column.json_key());
        let all = ColumnOf::<M>::iter;
        all()
            .find(|column| column.json_key() == field)
            .or_else(|| all().filter(is_renamed).find(|column| letters(column.json_key()) == letters(field)))
            .or_else(|| all().find(|column| column.as_str() == field))
    }
}

impl<M: ModelTrait> Named<M> {
    /// The column of the model's field with this name.
    pub fn of<How>(column: impl Names<M, How>, field: &'static str) -> Self {
        column.variant(field).map_or(Self { variant: None, name: field }, Self::listed)
    }

    pub(super) fn listed(column: ColumnOf<M>) -> Self {
        Self { variant: Some(column), name: column.as_str() }
    }
}

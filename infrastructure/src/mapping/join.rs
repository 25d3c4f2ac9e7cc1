use std::marker::PhantomData;

use sea_orm::sea_query::ValueType;
use sea_orm::{ModelTrait, TryGetable};

use super::{Column, ColumnLayout, ColumnOf, Hop, Layout, ModelInfo, Named};

/// The row of the model `N` that a row of the model `M` refers to, directly or through other tables.
/// Its columns can be loaded into [read-only](super::Table::read_only) fields.
#[derive(Debug)]
pub struct Join<'l, M, N> {
    pub(super) layout: &'l Layout,
    pub(super) table: usize,
    pub(super) hops: Vec<Hop>,
    pub(super) types: PhantomData<fn(M, N)>,
}

impl<'l, M, N: ModelTrait> Join<'l, M, N> {
    /// Goes on to the row of the model `O` whose primary key is in `by`.
    pub fn join<O: ModelTrait>(&self, by: ColumnOf<N>) -> Join<'l, M, O> {
        self.join_named(Named::listed(by))
    }

    #[doc(hidden)]
    pub fn join_named<O: ModelTrait>(&self, by: Named<N>) -> Join<'l, M, O> {
        let hop = Hop { by: by.name, model: ModelInfo::of::<O::Entity>() };
        if hop.model.primary_key.len() != 1 {
            self.layout
                .mistakes
                .borrow_mut()
                .push(format!("`{}` needs a primary key of one column to be joined", hop.model.table));
        }
        let hops = self.hops.iter().cloned().chain([hop]).collect();
        Join { layout: self.layout, table: self.table, hops, types: PhantomData }
    }

    /// One of that row's columns, which is NULL if there is no such row. `field` picks the model's
    /// matching field, which gives the column's type.
    pub fn column<C>(&self, column: ColumnOf<N>, field: fn(&N) -> &C) -> Column<'l, M, C>
    where
        C: ValueType + TryGetable + Into<sea_orm::Value>,
    {
        self.column_named(Named::listed(column), field)
    }

    #[doc(hidden)]
    pub fn column_named<C>(&self, column: Named<N>, _field: fn(&N) -> &C) -> Column<'l, M, C>
    where
        C: ValueType + TryGetable + Into<sea_orm::Value>,
    {
        let column = ColumnLayout::of::<C>(column);
        let nullable = column.nullable || !self.hops.is_empty();
        let index = self
            .layout
            .add_column(self.table, ColumnLayout { nullable, through: self.hops.clone(), ..column });
        Column { layout: self.layout, table: self.table, index, types: PhantomData }
    }
}

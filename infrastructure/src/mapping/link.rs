use std::marker::PhantomData;

use sea_orm::ModelTrait;

use super::stored::Counter;
use super::{Column, ColumnOf, LinkColumns, Named, Tag};

/// How the rows of the model `M`, which hold `T`s, belong to a parent stored in the model `P`.
#[derive(Debug)]
#[must_use]
pub struct Link<P, M, T> {
    pub(super) child: usize,
    pub(super) columns: LinkColumns,
    pub(super) types: PhantomData<fn(P, M) -> T>,
}

impl<P: ModelTrait, M, T> Link<P, M, T> {
    /// Adds a column that holds the parent's key. Give one for each column of the parent's primary
    /// key, in its order.
    pub fn by<C>(mut self, column: Column<M, C>) -> Self {
        self.columns.by.push(column.index);
        self
    }

    /// Adds a column of the parent to refer to in place of its primary key.
    pub fn to(self, column: ColumnOf<P>) -> Self {
        self.to_named(Named::listed(column))
    }

    #[doc(hidden)]
    pub fn to_named(mut self, column: Named<P>) -> Self {
        self.columns.to_names.push(column.name);
        self
    }

    /// Takes only the rows with this constant, and gives it to new ones.
    pub fn tagged(mut self, tag: Tag) -> Self {
        self.columns.tags.push((tag.column, tag.cell));
        self
    }

    /// Keeps the order of the rows in this column.
    pub fn ordered_by<C: Counter>(mut self, column: Column<M, C>) -> Self {
        self.columns.position = Some(column.index);
        self
    }

    /// Gives the first row of an ordered collection this position, in place of 0.
    pub fn counting_from(mut self, first: u16) -> Self {
        self.columns.first_position = first.into();
        self
    }

    /// Copies a column of the parent's row into each row, such as the key of the root.
    pub fn keeping<C>(self, column: Column<M, C>, source: ColumnOf<P>) -> Self {
        self.keeping_named(column, Named::listed(source))
    }

    #[doc(hidden)]
    pub fn keeping_named<C>(mut self, column: Column<M, C>, source: Named<P>) -> Self {
        self.columns.kept_names.push((column.index, source.name));
        self
    }
}

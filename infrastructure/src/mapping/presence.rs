//! What a shape asks of a column that stored rows do not have yet.

use super::{ColumnLayout, Form, Shape};
use crate::value::Cell;

/// Something by which a row shows that it holds a part of a value.
#[derive(Clone)]
pub(crate) enum Sign<'a> {
    /// One of these columns is not NULL.
    AnyOf(Vec<usize>),
    Tag(usize, &'a Cell),
}

impl Shape {
    /// The tags of the variants that this column tells apart.
    pub fn tags_in(&self, column: usize) -> Vec<&Cell> {
        let mut tags =
            Vec::from_iter(self.tags.iter().filter(|tag| tag.column == column).map(|tag| &tag.cell));
        tags.extend(self.form.inner().flat_map(|inner| inner.tags_in(column)));
        tags
    }

    /// The kinds of row that would not load with NULL in a new column, each as the signs that it shows. Every new
    /// column is taken to be NULL, and one with no signs stands for all rows.
    pub fn rows_needing<'s>(
        &'s self,
        column: usize,
        table: &[ColumnLayout],
        is_new: &dyn Fn(usize) -> bool,
    ) -> Vec<Vec<Sign<'s>>> {
        let within = |inner: &'s Self, sign: Option<Sign<'s>>| {
            let mut kinds = inner.rows_needing(column, table, is_new);
            for signs in &mut kinds {
                signs.extend(sign.clone());
            }
            kinds
        };
        let every_row_if = |holds: bool| Vec::from_iter(holds.then(Vec::new));
        match &self.form {
            _ if !self.columns.contains(&column) => Vec::new(),
            Form::Column(_) => every_row_if(self.required.contains(&column)),
            Form::Optional(inner) => {
                let old = Vec::from_iter(inner.telling(table).filter(|&telling| !is_new(telling)));
                if old.is_empty() { Vec::new() } else { within(inner, Some(Sign::AnyOf(old))) }
            }
            Form::Composite(_) if self.tags.iter().any(|tag| tag.column == column) => {
                every_row_if(!self.tags.iter().any(|tag| tag.cell.is_null()))
            }
            Form::Composite(pieces) => {
                let kinds = pieces.iter().flat_map(|piece| match &piece.variant {
                    Some(tag) if is_new(tag.column) && !tag.cell.is_null() => Vec::new(),
                    Some(tag) if !is_new(tag.column) => {
                        within(&piece.shape, Some(Sign::Tag(tag.column, &tag.cell)))
                    }
                    _ => within(&piece.shape, None),
                });
                kinds.collect()
            }
        }
    }

    /// Whether each part that has `column`, and lies wholly in new columns, loads from this made-up row.
    pub fn takes(
        &self,
        column: usize,
        row: &[Cell],
        table: &[ColumnLayout],
        is_new: &dyn Fn(usize) -> bool,
    ) -> bool {
        if !self.columns.contains(&column) {
            return true;
        }
        if self.columns.iter().all(|&own| is_new(own) && !row[own].is_null()) {
            return self.try_decode(row, table).is_some();
        }
        let tags = Vec::from_iter(self.tags.iter().filter(|tag| tag.column == column));
        (tags.is_empty() || tags.iter().any(|tag| tag.cell == row[column]))
            && self.form.inner().all(|inner| inner.takes(column, row, table, is_new))
    }
}

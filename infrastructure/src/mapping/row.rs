//! The row that a codec writes or reads.

use std::any::Any;

use holdfast_domain::BoxError;

use super::ColumnLayout;
use crate::value::{Cell, Row, nulls};

/// Why a value could not be written or read. The store adds where it happened.
#[derive(Debug)]
pub struct CodecError {
    pub(crate) columns: Vec<usize>,
    pub(crate) cause: BoxError,
}

#[derive(Debug)]
pub(crate) struct Disagreement;

impl std::error::Error for Disagreement {}

impl std::fmt::Display for Disagreement {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("two fields give this column different values")
    }
}

impl CodecError {
    pub(crate) fn new(columns: impl IntoIterator<Item = usize>, cause: impl Into<BoxError>) -> Self {
        Self { columns: columns.into_iter().collect(), cause: cause.into() }
    }
}

/// A row being written. Columns that no codec sets are NULL.
#[derive(Debug)]
pub struct Writer {
    pub(crate) row: Row,
}

impl Writer {
    pub(crate) fn new(width: usize) -> Self {
        Self { row: nulls(width) }
    }

    pub(crate) fn put(&mut self, column: usize, cell: Cell) -> Result<(), CodecError> {
        match self.row.get_mut(column) {
            Some(slot) if slot.is_null() => *slot = cell,
            // Composite keys may share a column, as long as they agree on it.
            Some(slot) if *slot == cell || cell.is_null() => {}
            _ => return Err(CodecError::new([column], Disagreement)),
        }
        Ok(())
    }
}

/// A row being loaded, with the children that belong to it.
pub struct Reader<'a> {
    pub(crate) columns: &'a [ColumnLayout],
    pub(crate) row: &'a mut [Cell],
    /// One finished collection for each of the table's links.
    pub(crate) owned: Vec<Option<Box<dyn Any>>>,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(columns: &'a [ColumnLayout], row: &'a mut [Cell]) -> Self {
        Self { columns, row, owned: Vec::new() }
    }

    pub(crate) fn peek(&self, column: usize) -> &Cell {
        self.row.get(column).unwrap_or(&Cell::Null)
    }

    pub(crate) fn take(&mut self, column: usize) -> Cell {
        match self.row.get_mut(column) {
            Some(cell) if !self.columns[column].read_again => std::mem::take(cell),
            cell => cell.cloned().unwrap_or_default(),
        }
    }
}

impl std::fmt::Debug for Reader<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Reader").finish_non_exhaustive()
    }
}

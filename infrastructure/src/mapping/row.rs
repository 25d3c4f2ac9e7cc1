//! The row that a codec writes or reads.

use std::any::Any;

use holdfast_domain::BoxError;
use holdfast_domain::reflect::Value;

use super::ColumnLayout;
use crate::value::{Cell, Row, nulls};

/// Why a value could not be written or read. The store adds where it happened.
#[derive(Debug)]
pub struct CodecError {
    pub(crate) columns: Vec<usize>,
    pub(crate) cause: BoxError,
    /// The way to the part of the value that failed.
    pub(crate) path: String,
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
        Self { columns: columns.into_iter().collect(), cause: cause.into(), path: String::new() }
    }

    pub(crate) fn under(self, name: &str) -> Self {
        Self { path: joined(name, &self.path), ..self }
    }
}

/// Two paths as one. Either may be empty.
pub(crate) fn joined(outer: &str, inner: &str) -> String {
    let dot = if outer.is_empty() || inner.is_empty() { "" } else { "." };
    format!("{outer}{dot}{inner}")
}

/// The collections inside a value, each with its link. Those with no items are left out.
type Nested = Vec<(usize, Box<dyn Value>)>;

/// A row being written. Columns that no codec sets are NULL.
#[derive(Debug)]
pub struct Writer {
    pub(crate) row: Row,
    pub(super) owned: Nested,
}

impl Writer {
    pub(crate) fn new(width: usize) -> Self {
        Self { row: nulls(width), owned: Vec::new() }
    }

    pub(super) fn collection(&self, link: usize) -> Option<&dyn Value> {
        self.owned.iter().find(|(holder, _)| *holder == link).map(|(_, collection)| &**collection)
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
    /// One finished collection for each of the table's links. One inside a value is `None` if it has no rows.
    pub(crate) owned: Vec<Option<Box<dyn Any>>>,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(columns: &'a [ColumnLayout], row: &'a mut [Cell]) -> Self {
        Self { columns, row, owned: Vec::new() }
    }

    /// With the collections that a write has given.
    pub(super) fn owning(mut self, nested: Nested) -> Self {
        for (link, collection) in nested {
            self.owned.resize_with(self.owned.len().max(link + 1), || None);
            self.owned[link] = Some(collection);
        }
        self
    }

    /// Whether the link has a collection that nothing has taken yet.
    pub(crate) fn has_collection(&self, link: usize) -> bool {
        self.owned.get(link).is_some_and(Option::is_some)
    }

    pub(super) fn take_collection<D: 'static>(&mut self, link: usize) -> Option<D> {
        Some(*self.owned.get_mut(link)?.take()?.downcast().ok()?)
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

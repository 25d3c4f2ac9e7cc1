//! A codec's structure with its types erased, which is what a specification is translated by.

use std::any::Any;
use std::sync::Arc;

use super::{CodecError, Writer};

type Write = dyn Fn(&dyn Any, &mut Writer) -> Result<(), CodecError> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Shape {
    write: Arc<Write>,
    /// Each once, in the order they were declared.
    pub columns: Vec<usize>,
    pub parts: Vec<(String, Arc<Shape>)>,
    /// The shape inside an `optional`.
    pub present: Option<Arc<Shape>>,
    /// Its one column is ordered as its values are.
    pub keeps_order: bool,
}

impl Shape {
    pub(super) fn new<D: 'static>(
        write: Arc<super::codec::Write<D>>,
        used: impl Iterator<Item = usize>,
    ) -> Self {
        let mut columns = Vec::new();
        for column in used {
            if !columns.contains(&column) {
                columns.push(column);
            }
        }
        let write = move |value: &dyn Any, row: &mut Writer| {
            write(
                value.downcast_ref().ok_or_else(|| CodecError::new([], "the mapping is for another type"))?,
                row,
            )
        };
        Self { write: Arc::new(write), columns, parts: Vec::new(), present: None, keeps_order: false }
    }

    pub fn write(&self, value: &dyn Any, row: &mut Writer) -> Result<(), CodecError> {
        (self.write)(value, row)
    }

    pub fn part(&self, name: &str) -> Option<&Self> {
        self.parts.iter().find(|(part, _)| part == name).map(|(_, shape)| &**shape)
    }
}

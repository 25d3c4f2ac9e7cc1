//! Changes a field by way of its rows, which reaches a cell however deep it lies in the value.

use holdfast_domain::reflect::Value;

use super::{AggregateLayout, CodecError, LinkLayout, ReadAny, Reader, Shape, Writer};
use crate::value::{Row, nulls};

/// Is given a table, the shape of a value and its row there. Says whether the value is to be read again.
type Edit<'a> = &'a mut dyn FnMut(usize, &Shape, &mut Row) -> bool;

/// `None` where nothing was edited.
type Outcome = Result<Option<Box<dyn Value>>, Unreadable>;

/// An edited row that does not load.
pub(crate) struct Unreadable {
    pub table: usize,
    pub row: Row,
    pub error: CodecError,
}

impl AggregateLayout {
    /// What the value of an entity's field loads as once `edit` has seen each of its rows.
    pub fn rewritten(&self, table: usize, field: usize, value: &dyn Value, edit: Edit) -> Outcome {
        match (self.tables[table].field(field), self.tables[table].link(field)) {
            (Some(field), _) => self.rewrite_value(table, (&field.shape, &field.read), value, edit),
            (None, Some(link)) => self.rewrite_items(link, value, edit),
            (None, None) => Ok(None),
        }
    }

    fn rewrite_value(
        &self,
        table: usize,
        (shape, read): (&Shape, &ReadAny),
        value: &dyn Value,
        edit: Edit,
    ) -> Outcome {
        let layout = &self.tables[table];
        let mut writer = Writer::new(layout.columns.len());
        if shape.write(value, &mut writer).is_err() {
            return Ok(None);
        }
        let Writer { mut row, mut owned } = writer;
        let mut is_edited = edit(table, shape, &mut row);
        for (link, collection) in &mut owned {
            if let Some(edited) = self.rewrite_items(&layout.links[*link], &**collection, edit)? {
                (*collection, is_edited) = (edited, true);
            }
        }
        if !is_edited {
            return Ok(None);
        }
        let outcome = read(&mut Reader::new(&layout.columns, &mut row).owning(owned));
        outcome.map(Some).map_err(|error| Unreadable { table, row, error })
    }

    fn rewrite_items(&self, link: &LinkLayout, collection: &dyn Value, edit: Edit) -> Outcome {
        let Some(values) = link.values() else { return Ok(None) };
        let (items, mut edited) = ((values.members)(collection), Vec::new());
        for item in &items {
            edited.push(self.rewrite_value(link.child, (&values.shape, &values.read), item, edit)?);
        }
        if edited.iter().all(Option::is_none) {
            return Ok(None);
        }
        let items =
            edited.into_iter().zip(&items).map(|(edited, item)| edited.unwrap_or_else(|| item.boxed()));
        values.collect(items.collect()).map(Some).ok_or_else(|| Unreadable {
            table: link.child,
            row: nulls(self.tables[link.child].columns.len()),
            error: CodecError::new(values.telling().iter().copied(), "two entries would have the same key"),
        })
    }
}

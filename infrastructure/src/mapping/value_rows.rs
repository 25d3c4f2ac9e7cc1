//! A collection of plain values in a table of its own, as a field or as a part of one.

use std::any::Any;

use holdfast_domain::reflect::Value;

use super::row_set::{Items, RowSet};
use super::{Codec, Form, ReadAny, RowsKind, Shape, Writer};

/// What a specification calls the parts of a map's entry.
pub(crate) const MAP_KEY: &str = "key";
const MAP_VALUE: &str = "value";

type BoxedValue = Box<dyn Value>;
type FindItems = dyn for<'a> Fn(&'a dyn Any) -> Items<'a> + Send + Sync;

pub(crate) struct ValueRows {
    pub kind: RowsKind,
    /// Of one item.
    pub shape: Shape,
    /// The columns of a map's key.
    pub key: Option<Vec<usize>>,
    pub read: ReadAny,
    /// Given the value of the entity's field, wherever in that the collection lies.
    pub items: Box<FindItems>,
    /// Given the collection itself.
    pub members: fn(&dyn Any) -> Items<'_>,
    count: fn(&dyn Any) -> usize,
    collect: fn(Vec<BoxedValue>) -> BoxedValue,
}

impl ValueRows {
    /// For a map whose item is not mapped as a pair, `key` stays `None`.
    pub(super) fn of<D: RowSet>(item: Codec<D::Item>) -> Self {
        let members: fn(&dyn Any) -> Items<'_> = |all| all.downcast_ref().map_or(Items::NONE, D::items);
        let (read, mut shape, mut key) = (item.reader(), item.shape, None);
        if D::IS_MAP
            && let Form::Composite(pieces) = &mut shape.form
            && let [first, second] = &mut pieces[..]
        {
            (first.name, second.name) = (MAP_KEY.into(), MAP_VALUE.into());
            key = Some(first.shape.columns.clone());
        }
        Self {
            kind: D::KIND,
            shape,
            key,
            read,
            items: Box::new(members),
            members,
            count: |all| all.downcast_ref().map_or(0, D::count),
            collect: |items| {
                let items = items.into_iter().filter_map(|item| (item as Box<dyn Any>).downcast().ok());
                Box::new(D::from_items(items.map(|item| *item)))
            },
        }
    }

    /// Says that the collection is the part of a field of this shape that `link` holds. A value that cannot be
    /// written has no items, and is refused with its field.
    pub(super) fn nest(&mut self, field: Shape, link: usize) {
        let (members, width) = (self.members, field.columns.iter().max().map_or(0, |last| last + 1));
        self.items = Box::new(move |value| {
            let mut writer = Writer::new(width);
            let owned = field.write(value, &mut writer).ok().and_then(|()| writer.collection(link));
            owned.map_or(Items::NONE, |collection| members(collection).into_copies())
        });
    }

    /// The columns by which an item is the same item as before.
    pub fn telling(&self) -> &[usize] {
        self.key.as_ref().unwrap_or(&self.shape.columns)
    }

    /// `None` if two entries of a map have one key, so that one would be lost.
    pub fn collect(&self, items: Vec<BoxedValue>) -> Option<BoxedValue> {
        let (count, collection) = (items.len(), (self.collect)(items));
        (self.key.is_none() || (self.count)(&*collection) == count).then_some(collection)
    }
}

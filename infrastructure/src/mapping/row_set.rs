//! The collections of plain values that can live in a table of their own.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::hash::{BuildHasher, Hash};

use holdfast_domain::reflect::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowsKind {
    AtMostOne,
    /// Also a map, whose items are pairs.
    Set,
    List,
}

/// The items of a collection. A map has no pairs to lend, and a value object only gives out copies.
pub enum Items<'a> {
    Lent(Vec<&'a dyn Value>),
    Copied(Vec<Box<dyn Value>>),
}

#[diagnostic::on_unimplemented(
    message = "`rows(..)` maps an `Option`, `Vec`, `BTreeSet`, `HashSet`, `BTreeMap` or `HashMap`, and this field is `{Self}`",
    note = "entities are mapped with `children(..)`"
)]
pub trait RowSet: Value + Sized {
    type Item: Value;
    const KIND: RowsKind;
    const IS_MAP: bool = false;

    fn count(&self) -> usize;
    fn items(&self) -> Items<'_>;
    fn from_items(items: impl Iterator<Item = Self::Item>) -> Self;
}

impl<'a> Items<'a> {
    pub(super) const NONE: Self = Self::Lent(Vec::new());

    fn lent<T: Value>(items: impl IntoIterator<Item = &'a T>) -> Self {
        Self::Lent(items.into_iter().map(|item| item as _).collect())
    }

    fn pairs<K: Clone + 'a, V: Clone + 'a>(entries: impl IntoIterator<Item = (&'a K, &'a V)>) -> Self
    where
        (K, V): Value,
    {
        Self::Copied(
            entries.into_iter().map(|(key, value)| Box::new((key.clone(), value.clone())) as _).collect(),
        )
    }

    pub(super) fn into_copies(self) -> Items<'static> {
        Items::Copied(match self {
            Self::Lent(items) => items.into_iter().map(Value::boxed).collect(),
            Self::Copied(items) => items,
        })
    }
}

impl<'i> IntoIterator for &'i Items<'_> {
    type Item = &'i dyn Value;
    type IntoIter = std::vec::IntoIter<Self::Item>;

    fn into_iter(self) -> Self::IntoIter {
        match self {
            Items::Lent(items) => items.clone().into_iter(),
            Items::Copied(items) => Vec::from_iter(items.iter().map(|item| &**item)).into_iter(),
        }
    }
}

impl<T: Value + Clone + PartialEq> RowSet for Option<T> {
    type Item = T;
    const KIND: RowsKind = RowsKind::AtMostOne;

    fn count(&self) -> usize {
        self.iter().len()
    }

    fn items(&self) -> Items<'_> {
        Items::lent(self)
    }

    fn from_items(mut items: impl Iterator<Item = T>) -> Self {
        items.next()
    }
}

macro_rules! collections {
    ($([$($generics:tt)*] $collection:ty: $kind:ident of $item:ty, $items:ident, $is_map:literal;)*) => {$(
        impl<$($generics)*> RowSet for $collection {
            type Item = $item;
            const KIND: RowsKind = RowsKind::$kind;
            const IS_MAP: bool = $is_map;

            fn count(&self) -> usize {
                self.len()
            }

            fn items(&self) -> Items<'_> {
                Items::$items(self)
            }

            fn from_items(items: impl Iterator<Item = $item>) -> Self {
                items.collect()
            }
        }
    )*};
}

collections! {
    [T: Value + Clone + PartialEq] Vec<T>: List of T, lent, false;
    [T: Value + Clone + Ord] BTreeSet<T>: Set of T, lent, false;
    [T: Value + Clone + Eq + Hash, S: BuildHasher + Clone + Default + Send + Sync + 'static]
        HashSet<T, S>: Set of T, lent, false;
    [K: Value + Clone + Ord, V: Value + Clone + PartialEq] BTreeMap<K, V>: Set of (K, V), pairs, true;
    [K: Value + Clone + Eq + Hash, V: Value + Clone + PartialEq, S: BuildHasher + Clone + Default + Send + Sync + 'static]
        HashMap<K, V, S>: Set of (K, V), pairs, true;
}

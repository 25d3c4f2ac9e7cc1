//! The collections of plain values that can live in a table of their own.

use std::collections::{BTreeSet, HashSet};
use std::hash::{BuildHasher, Hash};

use holdfast_domain::reflect::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowsKind {
    AtMostOne,
    Set,
    List,
}

#[diagnostic::on_unimplemented(
    message = "`rows(..)` maps an `Option`, `BTreeSet`, `HashSet` or `Vec`, and this field is `{Self}`",
    note = "entities are mapped with `children(..)`"
)]
pub trait RowSet: Value + Sized {
    type Item: Value;
    const KIND: RowsKind;

    fn items(&self) -> impl Iterator<Item = &Self::Item>;
    fn from_items(items: impl Iterator<Item = Self::Item>) -> Self;
}

impl<T: Value + Clone + PartialEq> RowSet for Option<T> {
    type Item = T;
    const KIND: RowsKind = RowsKind::AtMostOne;

    fn items(&self) -> impl Iterator<Item = &T> {
        self.iter()
    }

    fn from_items(mut items: impl Iterator<Item = T>) -> Self {
        items.next()
    }
}

impl<T: Value + Clone + PartialEq> RowSet for Vec<T> {
    type Item = T;
    const KIND: RowsKind = RowsKind::List;

    fn items(&self) -> impl Iterator<Item = &T> {
        self.iter()
    }

    fn from_items(items: impl Iterator<Item = T>) -> Self {
        items.collect()
    }
}

impl<T: Value + Clone + Ord> RowSet for BTreeSet<T> {
    type Item = T;
    const KIND: RowsKind = RowsKind::Set;

    fn items(&self) -> impl Iterator<Item = &T> {
        self.iter()
    }

    fn from_items(items: impl Iterator<Item = T>) -> Self {
        items.collect()
    }
}

impl<T, S> RowSet for HashSet<T, S>
where
    T: Value + Clone + Eq + Hash,
    S: BuildHasher + Clone + Default + Send + Sync + 'static,
{
    type Item = T;
    const KIND: RowsKind = RowsKind::Set;

    fn items(&self) -> impl Iterator<Item = &T> {
        self.iter()
    }

    fn from_items(items: impl Iterator<Item = T>) -> Self {
        items.collect()
    }
}

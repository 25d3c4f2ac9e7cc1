// These are warnings. Only the fields of `Cart` and `Wrapping` get one.
#![deny(deprecated)]

use std::collections::BTreeMap;

use holdfast::prelude::*;

#[derive(Clone, Debug, PartialEq, Entity)]
struct Item {
    id: Id<Item>,
}

type Shelves = BTreeMap<String, Vec<Box<Item>>>;

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Cart {
    id: Id<Cart>,
    items: Vec<Item>,
    gift: Option<Item>,
    bare: Item,
    aliased: Shelves,
    optional_children: Option<Children<Item>>,
    generic: Labelled<Item>,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Wrapping {
    items: Children<Item>,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Labelled<T>(T, String);

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Reference<T: holdfast::Identified>(Id<T>);

type Items = OrderedChildren<Item>;

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Receipt {
    id: Id<Receipt>,
    #[holdfast(as_value)]
    copies: Vec<Item>,
    ids: Vec<Id<Item>>,
    reference: Reference<Item>,
    cart: Option<Snapshot<Cart>>,
    items: Items,
    favourite: Child<Item>,
}

fn main() {}

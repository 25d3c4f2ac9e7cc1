//! The aggregate, once with given keys and once with generated ones, and how it takes on a state.

use std::any::Any;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Debug;

use holdfast::prelude::*;
use holdfast::{Identified, SaveReport};

use super::family::{Column, Table};
use super::state::{PENDING, Row, State, Value};

pub trait Number: Copy + From<i32> {
    /// The key of a new entity, for which the state has the id `pending`.
    fn placeholder(pending: i32) -> Self;
    fn stored(self) -> Option<i32>;
}

impl Number for i32 {
    fn placeholder(pending: i32) -> Self {
        pending
    }

    fn stored(self) -> Option<i32> {
        Some(self)
    }
}

impl Number for Generated<i32> {
    fn placeholder(_: i32) -> Self {
        Id::<generated::Shop>::new().into_key()
    }

    fn stored(self) -> Option<i32> {
        self.get().copied()
    }
}

/// The ids of one save.
pub struct Keys<K> {
    placeholders: BTreeMap<i32, K>,
    /// Those of the children that the aggregates hold, by the marks of their rows.
    held: BTreeMap<i32, Box<dyn Any + Send>>,
}

impl<K: Number> Keys<K> {
    pub fn new() -> Self {
        Self { placeholders: BTreeMap::new(), held: BTreeMap::new() }
    }

    pub fn id<T: Identified<Key = K>>(&mut self, id: i32) -> Id<T> {
        let key = if id < PENDING {
            id.into()
        } else {
            *self.placeholders.entry(id).or_insert_with(|| K::placeholder(id))
        };
        Id::from_key(key)
    }

    /// A child that was there before keeps its very id, as one that is taken out and put elsewhere does.
    fn id_of<T: Identified<Key = K>>(&mut self, row: &Row) -> Id<T> {
        let id = self.id(row.id());
        self.held
            .get(&row.mark)
            .and_then(|held| held.downcast_ref())
            .copied()
            .filter(|held| *held == id)
            .unwrap_or(id)
    }
}

pub trait Domain: Aggregate + Identified<Key: Number> + Clone + Debug + PartialEq {
    fn empty(id: Id<Self>) -> Self;
    /// Changes it in place, as a domain would, so that shelves that stay keep their positions.
    fn take_on(&mut self, state: &State, row: &Row, keys: &mut Keys<Self::Key>);
    /// Notes the ids of its children, for a `state` that it is in.
    fn lend_ids(&self, state: &State, row: &Row, keys: &mut Keys<Self::Key>);
    /// The id that a save has stored for an id of the state.
    fn stored_id(report: &SaveReport, table: Table, id: i32, keys: &mut Keys<Self::Key>) -> Option<i32>;
}

fn text(row: &Row, column: Column) -> String {
    row[column].text().to_owned()
}

macro_rules! domain {
    ($module:ident, $($key:tt)*) => {
        pub mod $module {
            use super::*;

            #[derive(Clone, Debug, PartialEq, Aggregate)]
            #[holdfast(key = $($key)*)]
            pub struct Shop {
                pub(crate) id: Id<Shop>,
                pub(crate) code: String,
                pub(crate) pick: Option<Id<Shelf>>,
                pub(crate) shelves: OrderedChildren<Shelf>,
                pub(crate) tags: BTreeSet<String>,
            }

            #[derive(Clone, Debug, PartialEq, Entity)]
            #[holdfast(key = $($key)*)]
            pub struct Shelf {
                pub(crate) id: Id<Shelf>,
                pub(crate) code: String,
                pub(crate) name: String,
                pub(crate) lane: i32,
                pub(crate) phase: String,
                pub(crate) main: bool,
                pub(crate) tins: Children<Tin>,
                pub(crate) steps: Vec<String>,
            }

            #[derive(Clone, Debug, PartialEq, Entity)]
            #[holdfast(key = $($key)*)]
            pub struct Tin {
                pub(crate) id: Id<Tin>,
                pub(crate) name: String,
                pub(crate) lane: i32,
                pub(crate) phase: String,
                pub(crate) main: bool,
                pub(crate) pick: Option<Id<Tin>>,
            }

            fn tin(row: &Row, keys: &mut Keys<$($key)*>) -> Tin {
                Tin {
                    id: keys.id_of(row),
                    name: text(row, Column::Name),
                    lane: row[Column::Lane].number().unwrap(),
                    phase: text(row, Column::Phase),
                    main: row[Column::Main] == Value::Flag(true),
                    pick: row[Column::Pick].number().map(|id| keys.id(id)),
                }
            }

            fn shelf(state: &State, row: &Row, keys: &mut Keys<$($key)*>) -> Shelf {
                Shelf {
                    id: keys.id_of(row),
                    code: text(row, Column::Code),
                    name: text(row, Column::Name),
                    lane: row[Column::Lane].number().unwrap(),
                    phase: text(row, Column::Phase),
                    main: row[Column::Main] == Value::Flag(true),
                    tins: state.children(row, Table::Tin).map(|row| tin(row, keys)).collect(),
                    steps: state.children(row, Table::Step).map(|row| text(row, Column::Word)).collect(),
                }
            }

            impl Domain for Shop {
                fn empty(id: Id<Self>) -> Self {
                    Self { id, code: String::new(), pick: None, shelves: [].into(), tags: [].into() }
                }

                fn take_on(&mut self, state: &State, row: &Row, keys: &mut Keys<Self::Key>) {
                    self.code = text(row, Column::Code);
                    self.pick = row[Column::Pick].number().map(|id| keys.id(id));
                    self.tags = state.children(row, Table::Tag).map(|row| text(row, Column::Word)).collect();
                    let shelves: Vec<_> =
                        state.children(row, Table::Shelf).map(|row| shelf(state, row, keys)).collect();
                    self.shelves.retain(|old| shelves.iter().any(|new| new.id == old.id));
                    for (place, shelf) in shelves.into_iter().enumerate() {
                        let id = shelf.id;
                        self.shelves.insert(shelf);
                        if self.shelves.index_of(id) != Some(place) {
                            self.shelves.move_to(id, place).unwrap();
                        }
                    }
                }

                fn lend_ids(&self, state: &State, row: &Row, keys: &mut Keys<Self::Key>) {
                    for row in state.children(row, Table::Shelf) {
                        let shelf = self.shelves.require(keys.id(row.id())).unwrap();
                        keys.held.insert(row.mark, Box::new(shelf.id));
                        for row in state.children(row, Table::Tin) {
                            let tin = shelf.tins.require(keys.id(row.id())).unwrap();
                            keys.held.insert(row.mark, Box::new(tin.id));
                        }
                    }
                }

                fn stored_id(
                    report: &SaveReport,
                    table: Table,
                    id: i32,
                    keys: &mut Keys<Self::Key>,
                ) -> Option<i32> {
                    match table {
                        Table::Shop => report.stored_id(keys.id::<Shop>(id)).into_key().stored(),
                        Table::Shelf => report.stored_id(keys.id::<Shelf>(id)).into_key().stored(),
                        _ => report.stored_id(keys.id::<Tin>(id)).into_key().stored(),
                    }
                }
            }
        }
    };
}

domain!(given, i32);
domain!(generated, Generated<i32>);

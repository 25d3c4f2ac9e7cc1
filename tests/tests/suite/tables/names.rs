//! Each derived type is also a hidden macro. That must disturb no other name, and a mapping must find the right one.

#![deny(unused, non_local_definitions)]

use holdfast::prelude::*;
use holdfast::sea_orm::{EntityTrait, IdenStatic, Iterable};

fn columns<E: EntityTrait>(_: E) -> String {
    Vec::from_iter(E::Column::iter().map(|column| column.as_str())).join(" ")
}

macro_rules! Cash {
    ($cents:expr) => {
        Cash { cents: $cents, is_counted: false }
    };
}

mod namesakes {
    use holdfast::prelude::*;
    use thiserror::Error;

    #[derive(Clone, Debug, PartialEq, Error, ValueObject)]
    #[error("{code}")]
    pub struct Error {
        code: i32,
    }

    #[derive(Clone, Debug, PartialEq, Entity)]
    pub struct Entity {
        id: Id<Entity>,
    }

    #[derive(Clone, Debug, PartialEq, Hash, ValueObject)]
    pub struct Hash(String);

    #[derive(Clone, Debug, PartialEq, ValueObject)]
    pub struct Cash {
        pub cents: i64,
        pub is_counted: bool,
    }

    #[derive(Clone, Debug, PartialEq, ValueObject)]
    #[holdfast(no_macro)]
    pub struct Word(String);

    pub use std::concat as Word;

    #[derive(Clone, Debug, PartialEq, ValueObject)]
    pub struct Pair<T, const N: usize>(T, T);

    pub use std::format as Pair;

    #[derive(Clone, Debug, PartialEq, Aggregate)]
    pub struct Till {
        id: Id<Till>,
        error: Error,
        hash: Hash,
        word: Word,
        cash: Cash,
        pair: Pair<i32, 2>,
        entities: Children<Entity>,
    }

    pub fn float() -> Vec<Cash> {
        vec![Cash!(Pair!("0{}", Word!(0, 5)).parse().unwrap())]
    }
}

mapping! { struct TillMapping; namesakes::Till => table "till" }

#[test]
fn a_type_may_have_the_name_of_a_macro_or_a_derive() {
    assert_eq!(namesakes::float()[0].cents, 5);
    assert_eq!(columns(till::Entity), "id error_code hash word cash_cents cash_is_counted pair_0 pair_1");
    assert_eq!(columns(till::entities::Entity), "id till_id");
}

macro_rules! context {
    ($module:ident with $part:ident) => {
        pub mod $module {
            use holdfast::prelude::*;

            #[derive(Clone, Debug, PartialEq, ValueObject)]
            pub struct Size {
                $part: i32,
            }

            #[derive(Clone, Debug, PartialEq, Aggregate)]
            pub struct Item {
                id: Id<Item>,
                size: Size,
            }
        }
    };
}

context!(sales with pieces);
context!(stock with pallets);

mod shadowing {
    pub use super::sales::*;

    type Measure = super::stock::Size;

    #[derive(Clone, Debug, PartialEq, holdfast::Aggregate)]
    pub struct Item {
        id: holdfast::Id<Item>,
        size: Size,
        measure: Measure,
    }
}

use sales::{Item as Renamed, Size};
use shadowing::Item as Shadow;

mapping! { struct SalesMapping; Renamed => table "sold" }
mapping! { struct StockMapping; self::stock::Item => table "stocked" }

mod inner {
    use super::sales::Size;

    holdfast::mapping! {
        pub struct ShadowMapping;
        super::shadowing::Item => table "type" { measure: super::stock::Size { .. } }
    }

    holdfast::mapping! {
        #[cfg(any())]
        struct Absent;
        Nothing => table "nothing"
    }
}

#[test]
fn types_of_one_name_are_told_apart() {
    assert_eq!(columns(sold::Entity), "id size_pieces");
    assert_eq!(columns(stocked::Entity), "id size_pallets");
    assert_eq!(<Shadow as holdfast::Entity>::INFO.fields, ["id", "size", "measure"]);
    assert_eq!(columns(inner::r#type::Entity), "id size_pieces measure_pallets");
}

#[test]
fn a_type_may_be_declared_in_a_function() {
    #[derive(Clone, Debug, PartialEq, ValueObject)]
    pub struct Item(i32);

    #[derive(Clone, Debug, PartialEq, Aggregate)]
    struct r#Local {
        id: Id<Local>,
        item: Item,
    }

    assert_eq!(Local { id: Id::new(), item: Item(1) }.item(), &Item(1));
}

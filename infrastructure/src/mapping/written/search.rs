//! Chooses the type of a model's field.
//!
//! The macro sees only how a field's type is spelled, so the compiler chooses with a [`Search`]. The outcome reaches the
//! model as a number. That keeps private types out of a public model, and a field that cannot be stored gives one error
//! and not one for each use of its column.

use std::marker::PhantomData;

use chrono::{DateTime, FixedOffset, Local, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use holdfast_domain::{BoxError, Generated, Id, Identified, ValueObject};
use rust_decimal::Decimal;
use uuid::Uuid;

use crate::mapping::U64;
use crate::mapping::announced::Of;

/// Added to the code of a type, it gives that of an `Option` of it.
pub const NULLABLE: u8 = 128;

pub struct Code<const CODE: u8>;

pub trait Decoded {
    type Type;
}

/// The type of a model's field.
pub type Held<const CODE: u8> = <Code<CODE> as Decoded>::Type;

#[diagnostic::on_unimplemented(
    message = "this field cannot be stored: Holdfast has no column for `{Self}`",
    label = "no default for this field",
    note = "for a struct or an enum of yours, derive `ValueObject`",
    note = "for any other type, give the field a converter in the mapping: `field via Text`, `field via Json` or `field via (to, from)`",
    note = "if an alias hides the type, name it: `field: Type {{ .. }}`, `field: children(Type)` or `field: rows(table \"name\")`",
    note = "to leave the field out, mark it `#[holdfast(transient)]`"
)]
pub trait Storable {
    const CODE: u8;
}

macro_rules! codes {
    ($($code:literal: $held:ty $(, $others:ty)*;)*) => {$(
        impl Decoded for Code<$code> {
            type Type = $held;
        }

        impl Decoded for Code<{ $code | NULLABLE }> {
            type Type = Option<$held>;
        }

        codes!(@ $code: $held $(, $others)*);
    )*};
    (@ $code:literal: $($field:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl Storable for $field {
            const CODE: u8 = $code;
        }
    )*};
}

// Each type that a model can have, and then the other fields that it holds.
codes! {
    0: bool;
    1: i16, i8, u8;
    2: i32, u16;
    3: i64, u32, isize;
    4: U64, u64, usize;
    5: f32;
    6: f64;
    7: Decimal;
    8: String;
    9: Vec<u8>;
    10: Uuid;
    11: serde_json::Value;
    12: NaiveDate;
    13: NaiveTime;
    14: NaiveDateTime;
    15: DateTime<Utc>;
    16: DateTime<FixedOffset>;
    17: DateTime<Local>;
    18: time::Date;
    19: time::Time;
    20: time::PrimitiveDateTime;
    21: time::OffsetDateTime;
}

/// Narrows a field's type down to a column's. Each call finds the inherent method if the type meets that impl's bounds,
/// and otherwise [`Unchanged`]'s.
pub struct Search<T, const NULL: u8>(PhantomData<T>);

/// A type that later steps leave alone.
pub struct Settled<T>(PhantomData<T>);

#[diagnostic::do_not_recommend]
impl<T: Storable> Storable for Settled<T> {
    const CODE: u8 = T::CODE;
}

impl<T> Of<T> {
    pub fn search(&self) -> Search<T, 0> {
        Search(PhantomData)
    }
}

pub const fn code<T: Storable, const NULL: u8>(_: fn() -> Search<T, NULL>) -> u8 {
    T::CODE | NULL
}

macro_rules! steps {
    ($($step:ident: [$($parameters:tt)*] $from:ty => $to:ty, $null:ident $(where $bounded:ty)?;)*) => {
        pub trait Unchanged: Sized {
            fn unless_derived(self) -> Self {
                self
            }

            $(fn $step(self) -> Self {
                self
            })*
        }

        $(impl<$($parameters)*, const NULL: u8> Search<$from, NULL>
        $(where $bounded: TryFrom<T, Error: Into<BoxError>>, T: TryFrom<$bounded, Error: Into<BoxError>>)?
        {
            pub fn $step(self) -> Search<$to, $null> {
                Search(PhantomData)
            }
        })*
    };
}

steps! {
    in_option: [T] Option<T> => T, NULLABLE;
    in_id: [T: Identified] Id<T> => T::Key, NULL;
    // What counts up is signed on PostgreSQL, and so must be all that refers to it.
    or_counter: [T: Counts] Generated<T> => i64, NULL;
    in_generated: [T] Generated<T> => T, NULL;
    or_itself: [T: Storable] T => Settled<T>, NULL;
    or_text: [T] T => Settled<String>, NULL where String;
    or_uuid: [T] T => Settled<Uuid>, NULL where Uuid;
    or_decimal: [T] T => Settled<Decimal>, NULL where Decimal;
    or_i64: [T] T => Settled<i64>, NULL where i64;
    or_i32: [T] T => Settled<i32>, NULL where i32;
}

impl<T, const NULL: u8> Unchanged for Search<T, NULL> {}

/// No type has it.
#[diagnostic::on_unimplemented(
    message = "this field cannot be stored: the mapping does not see the inside of the value object `{Self}`",
    label = "its type was not found by its name",
    note = "import the type where the mapping is, or name it there: `field: path::Type {{ .. }}`",
    note = "to store it in one column through `From` or `TryFrom`, give that column's type: `field as String`"
)]
pub trait Seen {}

/// Its conversions must not stand in for its shape, or an import would decide how it is stored.
impl<T: ValueObject, const NULL: u8> Search<T, NULL> {
    pub fn unless_derived(self) -> Search<Settled<String>, NULL>
    where
        T: Seen,
    {
        Search(PhantomData)
    }
}

pub trait Counts {}

impl Counts for u64 {}
impl Counts for usize {}

//! Writes an event as JSON, with nothing turned into `null` on the way.

use std::any::Any;
use std::cell::RefCell;
use std::sync::Arc;

use serde::ser::{self, Error as _, Serialize};
use serde_json::Error;

use crate::reflect::Assigned;
use crate::{BoxError, Id, Identified};

thread_local! {
    /// Set while a payload is written. `Serialize` has no other way to be given context.
    static ASSIGNED: RefCell<Option<Arc<Assigned>>> = const { RefCell::new(None) };
}

pub(crate) fn write<E: Serialize + Any>(
    event: &dyn Any,
    assigned: &Arc<Assigned>,
) -> Result<String, BoxError> {
    struct Restore(Option<Arc<Assigned>>);

    impl Drop for Restore {
        fn drop(&mut self) {
            ASSIGNED.set(self.0.take());
        }
    }

    let event = event.downcast_ref::<E>().ok_or("the event is of another type")?;
    let _restore = Restore(ASSIGNED.replace(Some(Arc::clone(assigned))));
    event.serialize(Finite)?;
    Ok(serde_json::to_string(event)?)
}

/// The id that a placeholder in the payload being written has become.
pub(crate) fn assigned_to<T: Identified>(id: &Id<T>) -> Option<Id<T>> {
    let id: &dyn crate::reflect::AnyId = id;
    ASSIGNED.with_borrow(|assigned| assigned.as_ref()?.get(id)?.downcast().cloned())
}

pub(crate) fn is_being_written() -> bool {
    ASSIGNED.with_borrow(Option::is_some)
}

/// Fails on a NaN or an infinity, for which serde_json would write `null`.
struct Finite;

macro_rules! accept {
    ($outcome:ty = $value:expr; $($method:ident($($argument:ty),*))*) => {$(
        fn $method(self $(, _: $argument)*) -> Result<$outcome, Error> {
            Ok($value)
        }
    )*};
}

macro_rules! look_inside {
    ($($method:ident($this:ty $(, $argument:ty)*))*) => {$(
        fn $method<T: Serialize + ?Sized>(self: $this, $(_: $argument,)* value: &T) -> Result<(), Error> {
            value.serialize(Finite)
        }
    )*};
}

macro_rules! compounds {
    ($($part:ident { $($methods:tt)* })*) => {$(
        impl ser::$part for Finite {
            type Ok = ();
            type Error = Error;

            look_inside!($($methods)*);
            accept!(() = (); end());
        }
    )*};
}

compounds! {
    SerializeSeq { serialize_element(&mut Self) }
    SerializeTuple { serialize_element(&mut Self) }
    SerializeTupleStruct { serialize_field(&mut Self) }
    SerializeTupleVariant { serialize_field(&mut Self) }
    SerializeMap { serialize_key(&mut Self) serialize_value(&mut Self) }
    SerializeStruct { serialize_field(&mut Self, &'static str) }
    SerializeStructVariant { serialize_field(&mut Self, &'static str) }
}

impl ser::Serializer for Finite {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    fn serialize_f64(self, number: f64) -> Result<(), Error> {
        if number.is_finite() { Ok(()) } else { Err(Error::custom("JSON has no NaN and no infinity")) }
    }

    fn serialize_f32(self, number: f32) -> Result<(), Error> {
        self.serialize_f64(number.into())
    }

    accept! {
        () = ();
        serialize_bool(bool) serialize_char(char) serialize_str(&str) serialize_bytes(&[u8])
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64) serialize_i128(i128)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64) serialize_u128(u128)
        serialize_none() serialize_unit() serialize_unit_struct(&'static str)
        serialize_unit_variant(&'static str, u32, &'static str)
    }

    accept! {
        Self = Self;
        serialize_seq(Option<usize>) serialize_map(Option<usize>) serialize_tuple(usize)
        serialize_tuple_struct(&'static str, usize) serialize_struct(&'static str, usize)
        serialize_tuple_variant(&'static str, u32, &'static str, usize)
        serialize_struct_variant(&'static str, u32, &'static str, usize)
    }

    look_inside! {
        serialize_some(Self)
        serialize_newtype_struct(Self, &'static str)
        serialize_newtype_variant(Self, &'static str, u32, &'static str)
    }
}

//! Lets a store change what lies inside a field with no mapping to guide it.

use std::any::TypeId;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::hash::Hash;

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, SubsecRound, TimeZone};
use uuid::Uuid;

use super::{Node, Ticket, Value};
use crate::key::State;
use crate::{Generated, Id, Identified};

pub enum Adjustment<'a> {
    /// Given a placeholder and the type whose id it is, returns the number of its key, if it has one yet.
    Keys(&'a mut dyn FnMut(Ticket, TypeId) -> Option<u64>),
    /// Drops the digits of a time below a microsecond.
    Microseconds,
}

pub trait Adjust {
    /// `owner` is the type of the nearest id around the value.
    fn adjust(&mut self, _owner: TypeId, _how: &mut Adjustment) {}
}

impl dyn Node {
    /// The field's value without digits below a microsecond, if it has any.
    pub fn in_microseconds(&self, field: usize) -> Option<Box<dyn Value>> {
        let mut copy = self.shallow_copy();
        copy.adjust_field(field, &mut Adjustment::Microseconds);
        let (value, cut) = self.value(field).zip(copy.value(field))?;
        // A NaN differs even from itself.
        (!value.equals(cut) && value.equals(value)).then(|| cut.boxed())
    }
}

macro_rules! generated {
    ($($key:ty => $from_number:expr),*) => {$(
        impl Adjust for Generated<$key> {
            fn adjust(&mut self, owner: TypeId, how: &mut Adjustment) {
                if let (State::Pending(ticket), Adjustment::Keys(assign)) = (&self.0, how)
                    && let Some(key) = assign(*ticket, owner).and_then($from_number)
                {
                    self.0 = State::Assigned(key);
                }
            }
        }
    )*};
}

fn narrow<K: TryFrom<u64>>(number: u64) -> Option<K> {
    number.try_into().ok()
}

generated!(i16 => narrow, i32 => narrow, i64 => narrow, u16 => narrow, u32 => narrow, u64 => Some);
generated!(Uuid => |number| Some(Uuid::from_u64_pair(0, number)));

macro_rules! times {
    ($([$($generics:tt)*] $ty:ty => $cut:expr),*) => {$(
        impl<$($generics)*> Adjust for $ty {
            fn adjust(&mut self, _: TypeId, how: &mut Adjustment) {
                let cut: fn(&Self) -> Self = $cut;
                if let Adjustment::Microseconds = how {
                    *self = cut(self);
                }
            }
        }
    )*};
}

times!(
    [Zone: TimeZone] DateTime<Zone> => |at| at.clone().trunc_subsecs(6),
    [] NaiveDateTime => |at| at.trunc_subsecs(6),
    [] NaiveTime => |at| at.trunc_subsecs(6)
);

#[cfg(feature = "time")]
times!(
    [] time::OffsetDateTime => |at| at.replace_microsecond(at.microsecond()).unwrap_or(*at),
    [] time::PrimitiveDateTime => |at| at.replace_microsecond(at.microsecond()).unwrap_or(*at),
    [] time::Time => |at| at.replace_microsecond(at.microsecond()).unwrap_or(*at)
);

/// They hold nothing to adjust, and may share a tuple with something that does.
macro_rules! plain {
    ($($ty:ty),*) => {$(impl Adjust for $ty {})*};
}

plain!(bool, i8, i16, i32, i64, u16, u32, u64, String, Uuid, NaiveDate);

impl<T: Identified<Key: Adjust>> Adjust for Id<T> {
    fn adjust(&mut self, _: TypeId, how: &mut Adjustment) {
        let mut key = self.key().clone();
        key.adjust(TypeId::of::<T>(), how);
        *self = Self::from_key(key);
    }
}

macro_rules! tuples {
    ($(($($part:ident $index:tt),*)),*) => {$(
        impl<$($part: Adjust),*> Adjust for ($($part,)*) {
            fn adjust(&mut self, owner: TypeId, how: &mut Adjustment) {
                $(self.$index.adjust(owner, how);)*
            }
        }
    )*};
}

tuples!((A 0, B 1), (A 0, B 1, C 2), (A 0, B 1, C 2, D 3));

macro_rules! sets {
    ($($set:ident [$($bound:tt)*]),*) => {$(
        impl<V: Adjust $($bound)*> Adjust for $set<V> {
            fn adjust(&mut self, owner: TypeId, how: &mut Adjustment) {
                let mut items = Vec::from_iter(std::mem::take(self));
                items.adjust(owner, how);
                self.extend(items);
            }
        }
    )*};
}

sets!(BTreeSet [+ Ord], HashSet [+ Eq + Hash]);

macro_rules! containers {
    ($($container:ident<$($key:ident)?> $items:ident),*) => {$(
        impl<$($key,)? V: Adjust> Adjust for $container<$($key,)? V> {
            fn adjust(&mut self, owner: TypeId, how: &mut Adjustment) {
                for item in self.$items() {
                    item.adjust(owner, how);
                }
            }
        }
    )*};
}

containers!(Option<> iter_mut, Vec<> iter_mut, VecDeque<> iter_mut, BTreeMap<K> values_mut, HashMap<K> values_mut);

//! Lets a store change what lies inside a field with no mapping to guide it.

use std::any::{Any, TypeId};

use chrono::{DateTime, NaiveDateTime, NaiveTime, SubsecRound, TimeZone};
use uuid::Uuid;

use super::editor::Job;
use super::{Editor, FieldMut, Interest, Node, Outline, Parts, Survey, Ticket, Value};
use crate::Generated;
use crate::key::State;

pub enum Adjustment<'a> {
    /// Given a placeholder and the type whose id it is, returns the number of its key, if it has one yet.
    Keys(&'a mut dyn FnMut(Ticket, TypeId) -> Option<u64>),
    /// Drops the digits of a time below a microsecond.
    Microseconds,
}

pub(super) fn adjust(outline: &Outline, field: Option<FieldMut>, how: &mut Adjustment) {
    if let Some(FieldMut::Value(value)) = field {
        Editor::new(outline, Job::Adjust(how)).part(value);
    }
}

impl dyn Node {
    /// The field's value without digits below a microsecond, if it has any.
    pub fn in_microseconds(&self, field: usize) -> Option<Box<dyn Value>> {
        let outline = self.value_outline();
        let value = self.value(field).filter(|_| outline.concerns(field, Interest::TIMES))?;
        let mut cut = value.boxed();
        adjust(outline, Some(FieldMut::Value(&mut *cut)), &mut Adjustment::Microseconds);
        // A NaN differs even from itself.
        (!value.equals(&*cut) && value.equals(value)).then_some(cut)
    }
}

fn leaf<T: Any>(survey: &mut Survey, interest: Interest) -> Vec<TypeId> {
    survey.note::<T>(interest);
    Vec::new()
}

macro_rules! generated {
    ($($key:ty => $from_number:expr),*) => {$(
        impl Parts for Generated<$key> {
            type Then<Rest> = Rest;

            fn survey(survey: &mut Survey) -> Vec<TypeId> {
                leaf::<Self>(survey, Interest::KEYS)
            }

            fn edit_parts(&mut self, editor: &mut Editor) {
                if let (State::Pending(ticket), Job::Adjust(Adjustment::Keys(assign))) = (&self.0, &mut editor.job)
                    && let Some(key) = assign(*ticket, editor.owner).and_then($from_number)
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
        impl<$($generics)*> Parts for $ty {
            type Then<Rest> = Rest;

            fn survey(survey: &mut Survey) -> Vec<TypeId> {
                leaf::<Self>(survey, Interest::TIMES)
            }

            fn edit_parts(&mut self, editor: &mut Editor) {
                let cut: fn(&Self) -> Self = $cut;
                if let Job::Adjust(Adjustment::Microseconds) = editor.job {
                    *self = cut(self);
                }
            }
        }
    )*};
}

times!(
    [Zone: TimeZone + Any] DateTime<Zone> => |at| at.clone().trunc_subsecs(6),
    [] NaiveDateTime => |at| at.trunc_subsecs(6),
    [] NaiveTime => |at| at.trunc_subsecs(6)
);

#[cfg(feature = "time")]
times!(
    [] time::OffsetDateTime => |at| at.replace_microsecond(at.microsecond()).unwrap_or(*at),
    [] time::PrimitiveDateTime => |at| at.replace_microsecond(at.microsecond()).unwrap_or(*at),
    [] time::Time => |at| at.replace_microsecond(at.microsecond()).unwrap_or(*at)
);

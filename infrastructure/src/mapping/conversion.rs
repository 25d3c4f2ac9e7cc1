//! What is known of the way from a field's value to its one column.

use std::any::TypeId;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{Json, Text, Tuple};

#[derive(Debug)]
pub struct Conversion {
    pub(crate) route: Route,
    /// It is an enum with no fields, to judge by its size.
    pub(crate) is_enum: bool,
    /// Whether the order of small whole numbers is kept, once that has been tried.
    pub(crate) orders_small_integers: OnceLock<bool>,
    /// It has panicked on a value that was made up to try it.
    pub(crate) is_brittle: AtomicBool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Route {
    /// The field has the model's type, or is another width of number.
    Plain,
    /// `From` or `TryFrom`.
    From,
    Converter,
    /// A converter that says that it keeps the order.
    Ordered,
    /// A converter of ours that refuses what it could not give back.
    Checked,
}

impl Conversion {
    /// Of a field of type `D` in a column of type `C`.
    pub(super) fn direct<D: 'static, C: 'static>() -> Self {
        let numbers = [TypeId::of::<i8>(), TypeId::of::<i16>(), TypeId::of::<i32>(), TypeId::of::<i64>()];
        let unsigned = [TypeId::of::<u8>(), TypeId::of::<u16>(), TypeId::of::<u32>(), TypeId::of::<u64>()];
        let ty = TypeId::of::<D>();
        let is_plain = ty == TypeId::of::<C>() || numbers.contains(&ty) || unsigned.contains(&ty);
        Self::new::<D>(if is_plain { Route::Plain } else { Route::From })
    }

    /// Of a field of type `D` through a converter of type `V`.
    pub(super) fn via<D: 'static, V: 'static>(keeps_order: bool) -> Self {
        let is_ours = [TypeId::of::<Text>(), TypeId::of::<Json>()].contains(&TypeId::of::<V>());
        Self::new::<D>(match (is_ours, keeps_order) {
            _ if TypeId::of::<V>() == TypeId::of::<Tuple>() => Route::From,
            (true, _) => Route::Checked,
            (false, true) => Route::Ordered,
            (false, false) => Route::Converter,
        })
    }

    /// Of a newtype `D` around a field that is converted like this. Its order may be one of its own.
    pub(super) fn wrapped<D: 'static>(&self) -> Self {
        let outer = Self::new::<D>(if self.route == Route::Plain { Route::From } else { self.route });
        Self { is_enum: self.is_enum, ..outer }
    }

    fn new<D: 'static>(route: Route) -> Self {
        let has_spare_values = size_of::<Option<D>>() == size_of::<D>();
        let is_enum = size_of::<D>() <= 2 && has_spare_values && TypeId::of::<D>() != TypeId::of::<bool>();
        Self { route, is_enum, orders_small_integers: OnceLock::new(), is_brittle: false.into() }
    }

    /// Whether it must not be given a cell that was made up.
    pub(crate) fn is_risky(&self) -> bool {
        self.is_brittle.load(Ordering::Relaxed) || (self.route == Route::From && cfg!(panic = "abort"))
    }

    /// Whether only trying it shows that a value comes back.
    pub(crate) fn may_lose(&self) -> bool {
        matches!(self.route, Route::From | Route::Converter | Route::Ordered)
    }
}

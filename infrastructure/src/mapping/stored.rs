//! Which domain types fit which column types without a converter.
//!
//! The `How` parameters are always inferred. They keep impls apart that would otherwise overlap.

use std::any::Any;
use std::marker::PhantomData;

use holdfast_domain::{BoxError, Generated, Id, Identified};
use sea_orm::Value;
use sea_orm::sea_query::{Nullable, ValueType};

use super::{Conversion, Target};
use crate::value::Cell;

/// Whether a column holds a key that the database assigns, and whose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyOrigin {
    NotGenerated,
    /// A `Generated<K>` that is not inside an id yet.
    Bare,
    /// The key of the id around it.
    Own,
    /// The key of an id that is itself part of another id.
    Borrowed,
}

impl KeyOrigin {
    pub(super) const fn inside_id(self) -> Self {
        match self {
            Self::NotGenerated => Self::NotGenerated,
            Self::Bare => Self::Own,
            Self::Own | Self::Borrowed => Self::Borrowed,
        }
    }
}

/// The type of a model's field, without its `Option`. The commonest take a short cut past sea-orm's `Value`.
pub trait Plain: ValueType + Nullable + Into<Value> + 'static {
    fn into_cell(mut self) -> Cell {
        let this: &mut dyn Any = &mut self;
        if let Some(number) = this.downcast_ref::<i64>() {
            Cell::Int((*number).into())
        } else if let Some(uuid) = this.downcast_ref() {
            Cell::Uuid(*uuid)
        } else if let Some(text) = this.downcast_mut() {
            Cell::Text(std::mem::take(text))
        } else {
            Cell::from(self.into())
        }
    }

    fn from_cell(mut cell: Cell) -> Result<Self, BoxError> {
        let mut field: Option<Self> = None;
        let place: &mut dyn Any = &mut field;
        match &mut cell {
            Cell::Int(number) => fill(place, || <i64 as TryFrom<i128>>::try_from(*number).ok()),
            Cell::Uuid(uuid) => fill(place, || Some(*uuid)),
            Cell::Text(text) => fill(place, || Some(std::mem::take(text))),
            _ => {}
        }
        if let Some(field) = field {
            return Ok(field);
        }
        if cell.is_null() {
            return Err("it is NULL, and the field is not an `Option`".into());
        }
        <Self as ValueType>::try_from(cell.into_value(Self::array_type())?)
            .map_err(|_| format!("the stored value is no `{}`", Self::type_name()).into())
    }
}

impl<C: ValueType + Nullable + Into<Value> + 'static> Plain for C {}

/// It does nothing unless the place is an `Option<T>`.
#[inline]
fn fill<T: 'static>(place: &mut dyn Any, value: impl FnOnce() -> Option<T>) {
    if let Some(place) = place.downcast_mut::<Option<T>>() {
        *place = value();
    }
}

/// The type of a model's field: a [`Plain`] or an `Option` of one.
pub trait MaybeNull<How> {
    type Plain: Plain;
}

impl<C: Plain> MaybeNull<Direct> for C {
    type Plain = C;
}

impl<C: Plain> MaybeNull<Optional<Direct>> for Option<C> {
    type Plain = C;
}

pub struct Direct;
pub struct InId<How>(PhantomData<How>);
pub struct InGenerated<How>(PhantomData<How>);
pub struct NotNull<How>(PhantomData<How>);
pub struct Optional<How>(PhantomData<How>);
pub struct Required<How>(PhantomData<How>);

/// Only an `Option` field may sit in a nullable column.
pub struct Strict;
/// Any field may, and NULL is then an error on load.
pub struct Lenient;

pub trait Scalar<C, How>: Sized + 'static {
    const ORIGIN: KeyOrigin;
    const TARGET: Option<fn() -> Target> = None;
    const CONVERSION: fn() -> Conversion;
    fn store(self) -> Result<Cell, BoxError>;
    fn load(cell: Cell) -> Result<Self, BoxError>;
}

impl<D, C> Scalar<C, Direct> for D
where
    C: Plain + TryFrom<D, Error: Into<BoxError>>,
    D: TryFrom<C, Error: Into<BoxError>> + 'static,
{
    const ORIGIN: KeyOrigin = KeyOrigin::NotGenerated;
    const CONVERSION: fn() -> Conversion = Conversion::direct::<D, C>;

    fn store(self) -> Result<Cell, BoxError> {
        <C as TryFrom<D>>::try_from(self).map(C::into_cell).map_err(Into::into)
    }

    fn load(cell: Cell) -> Result<Self, BoxError> {
        D::try_from(C::from_cell(cell)?).map_err(Into::into)
    }
}

impl<T: Identified<Key: Scalar<C, How>>, C, How> Scalar<C, InId<How>> for Id<T> {
    const ORIGIN: KeyOrigin = <T::Key as Scalar<C, How>>::ORIGIN.inside_id();
    const TARGET: Option<fn() -> Target> = Some(Target::of::<T>);
    const CONVERSION: fn() -> Conversion = <T::Key as Scalar<C, How>>::CONVERSION;

    fn store(self) -> Result<Cell, BoxError> {
        self.into_key().store()
    }

    fn load(cell: Cell) -> Result<Self, BoxError> {
        T::Key::load(cell).map(Self::from_key)
    }
}

impl<K: Scalar<C, How>, C, How> Scalar<C, InGenerated<How>> for Generated<K> {
    const ORIGIN: KeyOrigin = KeyOrigin::Bare;
    const CONVERSION: fn() -> Conversion = K::CONVERSION;

    fn store(self) -> Result<Cell, BoxError> {
        self.into_assigned().map_or_else(|ticket| Ok(Cell::Pending(ticket)), K::store)
    }

    fn load(cell: Cell) -> Result<Self, BoxError> {
        K::load(cell).map(Self::from)
    }
}

#[diagnostic::on_unimplemented(
    message = "a field of type `{Self}` cannot be stored in a column of type `{C}`",
    label = "no conversion for this column",
    note = "implement `From` or `TryFrom` in both directions, or name a converter: `column via Converter`",
    note = "if sea-orm-cli made the model's field a `String` for want of a type, give it the real type and take `select_as` off",
    note = "an `Option` field needs a nullable column; any other field needs `required(column)` to sit in one"
)]
pub trait Stored<C, Mode, How>: Clone + 'static {
    const ORIGIN: KeyOrigin;
    const TARGET: Option<fn() -> Target>;
    const CONVERSION: fn() -> Conversion;
    fn to_cell(&self) -> Result<Cell, BoxError>;
    fn from_cell(cell: Cell) -> Result<Self, BoxError>;
}

#[diagnostic::do_not_recommend]
impl<D: Scalar<C, How> + Clone, C, Mode, How> Stored<C, Mode, NotNull<How>> for D {
    const ORIGIN: KeyOrigin = <D as Scalar<C, How>>::ORIGIN;
    const TARGET: Option<fn() -> Target> = <D as Scalar<C, How>>::TARGET;
    const CONVERSION: fn() -> Conversion = <D as Scalar<C, How>>::CONVERSION;

    fn to_cell(&self) -> Result<Cell, BoxError> {
        self.clone().store()
    }

    fn from_cell(cell: Cell) -> Result<Self, BoxError> {
        D::load(cell)
    }
}

#[diagnostic::do_not_recommend]
impl<D: Scalar<C, How> + Clone, C, Mode, How> Stored<Option<C>, Mode, Optional<How>> for Option<D> {
    const ORIGIN: KeyOrigin = <D as Scalar<C, How>>::ORIGIN;
    const TARGET: Option<fn() -> Target> = <D as Scalar<C, How>>::TARGET;
    const CONVERSION: fn() -> Conversion = <D as Scalar<C, How>>::CONVERSION;

    fn to_cell(&self) -> Result<Cell, BoxError> {
        self.clone().map_or(Ok(Cell::Null), D::store)
    }

    fn from_cell(cell: Cell) -> Result<Self, BoxError> {
        (!cell.is_null()).then(|| D::load(cell)).transpose()
    }
}

#[diagnostic::do_not_recommend]
impl<D: Scalar<C, How> + Clone, C, How> Stored<Option<C>, Lenient, Required<How>> for D {
    const ORIGIN: KeyOrigin = <D as Scalar<C, How>>::ORIGIN;
    const TARGET: Option<fn() -> Target> = <D as Scalar<C, How>>::TARGET;
    const CONVERSION: fn() -> Conversion = <D as Scalar<C, How>>::CONVERSION;

    fn to_cell(&self) -> Result<Cell, BoxError> {
        self.clone().store()
    }

    fn from_cell(cell: Cell) -> Result<Self, BoxError> {
        D::load(cell)
    }
}

/// The type of a version or position column.
#[diagnostic::on_unimplemented(message = "a version or position column must be an integer, not `{Self}`")]
pub trait Counter {}

impl Counter for i8 {}
impl Counter for i16 {}
impl Counter for i32 {}
impl Counter for i64 {}
impl Counter for u8 {}
impl Counter for u16 {}
impl Counter for u32 {}
impl Counter for u64 {}
impl<C: Counter> Counter for Option<C> {}

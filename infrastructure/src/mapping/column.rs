//! One column, and the codecs that start from it.

use std::any::{Any, TypeId};
use std::marker::PhantomData;
use std::sync::Arc;

use holdfast_domain::BoxError;
use holdfast_domain::reflect::without_transient_fields;
use sea_orm::Value;
use sea_orm::sea_query::ValueType;

use super::codec::{ColumnUse, Role};
use super::stored::{KeyOrigin, Lenient, MaybeNull, Plain, Stored, Strict};
use super::{Codec, CodecError, Conversion, Convert, Form, Layout, Part, Reader, Target, UnixMicros, Writer};
use crate::value::Cell;

/// A column of the model `M`, whose field has the type `C`.
#[derive(Debug)]
pub struct Column<'l, M, C> {
    pub(super) layout: &'l Layout,
    pub(super) table: usize,
    pub(super) index: usize,
    pub(super) types: PhantomData<fn(M) -> C>,
}

impl<M, C: 'static> Column<'_, M, C> {
    /// Stores a field that has the column's type or converts to and from it with `From` or `TryFrom`.
    /// An id is stored as its key, and `None` as NULL.
    pub fn value<D: Stored<C, Strict, How>, How>(self) -> Codec<D> {
        direct(self.index, D::ORIGIN, D::TARGET, (D::CONVERSION)(), D::to_cell, D::from_cell)
    }

    /// Like [`value`](Self::value), and a field that is not an `Option` may sit in a nullable column.
    /// A stored NULL then fails the load.
    pub fn required<D: Stored<C, Lenient, How>, How>(self) -> Codec<D> {
        direct(self.index, D::ORIGIN, D::TARGET, (D::CONVERSION)(), D::to_cell, D::from_cell)
    }

    /// Stores a field through a converter.
    pub fn via<D: 'static, How>(self, converter: impl Convert<D, C::Plain>) -> Codec<D>
    where
        C: MaybeNull<How>,
    {
        fn conversion<D: 'static, C, V: Convert<D, C>>(converter: &V) -> Conversion {
            Conversion::via::<D, V>(converter.keeps_order())
        }
        // It drops only the digits that no store keeps, also where nothing else can reach them.
        let cuts = converter.type_id() == TypeId::of::<UnixMicros>();
        let codec = converted(self.index, conversion(&converter), Arc::new(converter));
        if cuts { codec.rounded() } else { codec }
    }

    /// A constant in this column, which marks an enum's variant, one of a parent's collections or a root's
    /// rows. `None` is NULL.
    pub fn tag(self, value: impl Into<Value>) -> Tag
    where
        C: ValueType,
    {
        let cell = Cell::from(value.into());
        let is_held = |value| C::try_from(value).is_ok();
        if !(cell.clone().into_value(C::array_type()).is_ok_and(is_held)
            || (cell.is_null() && C::is_option()))
        {
            self.layout.reject_column(self.table, self.index, &format!("cannot hold the tag {cell}"));
        }
        Tag { column: self.index, cell }
    }

    /// This column as the one that tells an enum's variants apart.
    pub fn discriminator(self) -> Discriminator {
        Discriminator { column: self.index }
    }
}

fn direct<D: 'static>(
    column: usize,
    origin: KeyOrigin,
    target: Option<fn() -> Target>,
    conversion: Conversion,
    store: fn(&D) -> Result<Cell, BoxError>,
    load: fn(Cell) -> Result<D, BoxError>,
) -> Codec<D> {
    let mut codec = single(column, origin, conversion, store, load);
    codec.uses[0].refers_to.extend(target.map(|target| target()));
    codec
}

fn converted<D: 'static, C: Plain>(
    column: usize,
    conversion: Conversion,
    converter: Arc<dyn Convert<D, C>>,
) -> Codec<D> {
    let reading = Arc::clone(&converter);
    single(
        column,
        KeyOrigin::NotGenerated,
        conversion,
        move |field| {
            // What a transient field holds is not stored, and need not come back.
            let stored = without_transient_fields(field);
            converter.to_column(stored.as_ref().unwrap_or(field)).map(C::into_cell)
        },
        move |cell| reading.to_field(C::from_cell(cell)?),
    )
}

fn single<D: 'static>(
    column: usize,
    origin: KeyOrigin,
    conversion: Conversion,
    store: impl Fn(&D) -> Result<Cell, BoxError> + Send + Sync + 'static,
    load: impl Fn(Cell) -> Result<D, BoxError> + Send + Sync + 'static,
) -> Codec<D> {
    // No conversion of the user's is given a NULL.
    let is_required = load(Cell::Null).is_err();
    Codec::new(
        vec![ColumnUse { is_required, ..ColumnUse::new(column, origin) }],
        Form::Column(Arc::new(conversion)),
        move |value, row| row.put(column, store(value).map_err(|cause| CodecError::new([column], cause))?),
        move |row| load(row.take(column)).map_err(|cause| CodecError::new([column], cause)),
    )
}

/// A constant in a column.
#[derive(Clone, Debug)]
pub struct Tag {
    pub(super) column: usize,
    pub(super) cell: Cell,
}

impl Tag {
    /// Puts the constant into the row.
    ///
    /// # Errors
    /// If another field has given the column another value.
    pub fn write(&self, row: &mut Writer) -> Result<(), CodecError> {
        row.put(self.column, self.cell.clone())
    }

    /// Whether the row holds the constant.
    pub fn is_in(&self, row: &Reader) -> bool {
        *row.peek(self.column) == self.cell
    }

    /// The column, as a part of a [`composite`](Codec::composite).
    pub fn part(&self, name: &str) -> Part {
        Part { role: Role::Tag(self.clone()), ..Discriminator { column: self.column }.part(name) }
    }
}

/// The column that tells an enum's variants apart.
#[derive(Clone, Copy, Debug)]
pub struct Discriminator {
    column: usize,
}

impl Discriminator {
    /// The error for a row that holds none of the tags.
    pub fn unknown(&self) -> CodecError {
        CodecError::new([self.column], "the stored value names none of the mapped variants")
    }

    /// The column, as a part of a [`composite`](Codec::composite).
    pub fn part(&self, name: &str) -> Part {
        Part {
            uses: vec![ColumnUse::new(self.column, KeyOrigin::NotGenerated).under(name)],
            role: Role::Discriminator,
        }
    }
}

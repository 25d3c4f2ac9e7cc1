//! A codec's structure with its types erased, which is what queries and saves reason by.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::{CodecError, ColumnLayout, Conversion, Reader, Tag, Writer, codec};
use crate::value::{Cell, Row, nulls};

type Write = dyn Fn(&dyn Any, &mut Writer) -> Result<(), CodecError> + Send + Sync;
type Read = dyn Fn(&mut Reader) -> Result<Box<dyn Any>, CodecError> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Shape {
    write: Arc<Write>,
    read: Arc<Read>,
    /// Each once, in the order they were declared.
    pub columns: Vec<usize>,
    /// Those that are never NULL while the value is there.
    pub(super) required: Vec<usize>,
    pub form: Form,
    /// Its `==` may look at what is not stored.
    pub has_transient_fields: bool,
}

#[derive(Clone)]
pub(crate) enum Form {
    Column(Arc<Conversion>),
    /// With the shape of the value that is there.
    Optional(Arc<Shape>),
    Composite(Vec<Piece>),
}

/// A part of a composite.
#[derive(Clone)]
pub(crate) struct Piece {
    pub(super) name: String,
    pub(super) shape: Arc<Shape>,
    /// The tag of the variant that it belongs to.
    pub(super) variant: Option<Tag>,
}

impl Shape {
    pub(super) fn new<D: 'static>(
        (write, read): (Arc<codec::Write<D>>, Arc<codec::Read<D>>),
        uses: &[codec::ColumnUse],
        form: Form,
    ) -> Self {
        let mut columns = Vec::new();
        for used in uses {
            if !columns.contains(&used.column) {
                columns.push(used.column);
            }
        }
        let write = move |value: &dyn Any, row: &mut Writer| {
            write(
                value.downcast_ref().ok_or_else(|| CodecError::new([], "the mapping is for another type"))?,
                row,
            )
        };
        let has_transient_fields = form.inner().any(|inner| inner.has_transient_fields);
        Self {
            write: Arc::new(write),
            read: Arc::new(move |row| Ok(Box::new(read(row)?))),
            columns,
            required: uses.iter().filter(|used| used.is_required).map(|used| used.column).collect(),
            has_transient_fields,
            form,
        }
    }

    pub fn write(&self, value: &dyn Any, row: &mut Writer) -> Result<(), CodecError> {
        (self.write)(value, row)
    }

    /// A row of this table with nothing but the value in it.
    pub fn encode(&self, value: &dyn Any, table: &[ColumnLayout]) -> Result<Row, CodecError> {
        let mut writer = Writer::new(table.len());
        self.write(value, &mut writer).map(|()| writer.row)
    }

    /// The value that this row would load with.
    pub fn decode(&self, row: &[Cell], table: &[ColumnLayout]) -> Result<Box<dyn Any>, CodecError> {
        let mut copy = nulls(row.len());
        for &column in &self.columns {
            copy[column] = row[column].clone();
        }
        (self.read)(&mut Reader::new(table, &mut copy))
    }

    /// Like [`decode`](Self::decode), for a row that was made up. A `From` that takes such a cell to be impossible
    /// may panic, so it is given no other, and none at all where a panic would end the process.
    pub fn try_decode(&self, row: &[Cell], table: &[ColumnLayout]) -> Option<Box<dyn Any>> {
        let is_risky = self.leaves().into_iter().filter_map(Self::conversion).any(Conversion::is_risky);
        if is_risky { None } else { self.decode_or_none(row, table) }
    }

    /// Like [`decode`](Self::decode), for a row that is stored and that the caller has not asked for.
    pub fn decode_or_none(&self, row: &[Cell], table: &[ColumnLayout]) -> Option<Box<dyn Any>> {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.decode(row, table).ok()));
        if outcome.is_err() {
            for conversion in self.leaves().into_iter().filter_map(Self::conversion) {
                conversion.is_brittle.store(true, Ordering::Relaxed);
            }
        }
        outcome.ok()?
    }

    /// Whether only trying it shows that a value comes back.
    pub fn may_lose(&self) -> bool {
        self.conversion().is_some_and(Conversion::may_lose) || self.form.inner().any(Self::may_lose)
    }

    pub fn part(&self, name: &str) -> Option<&Self> {
        let Form::Composite(pieces) = &self.form else { return None };
        pieces.iter().find(|piece| piece.name == name).map(|piece| &*piece.shape)
    }

    /// `None` unless it is one column and nothing around that.
    pub fn conversion(&self) -> Option<&Conversion> {
        if let Form::Column(conversion) = &self.form { Some(conversion) } else { None }
    }

    /// The shapes of one column each that it is made of.
    pub fn leaves(&self) -> Vec<&Self> {
        match self.form {
            Form::Column(_) => vec![self],
            _ => self.form.inner().flat_map(Self::leaves).collect(),
        }
    }

    pub fn has_variants(&self) -> bool {
        matches!(&self.form, Form::Composite(pieces) if pieces.iter().any(|piece| piece.variant.is_some()))
            || self.form.inner().any(Self::has_variants)
    }

    /// The columns that are all NULL where an optional value of this shape is absent. One that another field
    /// fills says nothing, unless there is no other way to tell.
    pub fn telling<'a>(&'a self, table: &'a [ColumnLayout]) -> impl Iterator<Item = usize> + 'a {
        let has_own = self.required.iter().any(|&column| !table[column].is_shared);
        self.columns.iter().copied().filter(move |&column| !has_own || !table[column].is_shared)
    }

    /// Whether a load of this row would look at the column. It passes over those of other variants.
    pub fn looks_at(&self, column: usize, row: &[Cell], table: &[ColumnLayout]) -> bool {
        match &self.form {
            _ if !self.columns.contains(&column) => false,
            Form::Column(_) => true,
            Form::Optional(inner) if inner.telling(table).all(|telling| row[telling].is_null()) => {
                inner.telling(table).any(|telling| telling == column)
            }
            Form::Optional(inner) => inner.looks_at(column, row, table),
            Form::Composite(pieces) => {
                let mut holders =
                    pieces.iter().filter(|piece| piece.shape.columns.contains(&column)).peekable();
                holders.peek().is_none()
                    || holders.any(|Piece { shape, variant, .. }| {
                        variant.as_ref().is_none_or(|tag| row[tag.column] == tag.cell)
                            && shape.looks_at(column, row, table)
                    })
            }
        }
    }
}

impl Form {
    fn inner(&self) -> impl Iterator<Item = &Shape> {
        let (one, pieces) = match self {
            Self::Column(_) => (None, &[][..]),
            Self::Optional(inner) => (Some(&**inner), &[][..]),
            Self::Composite(pieces) => (None, &pieces[..]),
        };
        one.into_iter().chain(pieces.iter().map(|piece| &*piece.shape))
    }
}

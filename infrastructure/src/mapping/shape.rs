//! A codec's structure with its types erased, which is what queries and saves reason by.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::codec::step;
use super::row::joined;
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
    /// The table's links that hold the collections inside it.
    pub links: Vec<usize>,
    pub(super) nature: Nature,
    /// Those of its own variants, if it is an enum.
    pub(super) tags: Vec<Tag>,
}

/// What a composite is, beyond its pieces.
#[derive(Clone)]
pub(super) enum Nature {
    Plain,
    /// It has none: it is the collection that this link holds.
    Rows(usize),
    /// A converter makes it of its one piece.
    Converted(Arc<Conversion>),
    /// It wraps one column, and can be compared as that is.
    Newtype(Arc<Conversion>),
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
            links: form.inner().flat_map(|inner| inner.links.iter().copied()).collect(),
            nature: Nature::Plain,
            tags: Vec::new(),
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
        (self.read)(&mut Reader::new(table, &mut self.own_cells(row)))
    }

    /// Like [`decode`](Self::decode), for the row that `value` was written to, with the collections inside that.
    pub fn reread(
        &self,
        value: &dyn Any,
        row: &[Cell],
        table: &[ColumnLayout],
    ) -> Result<Box<dyn Any>, CodecError> {
        if self.links.is_empty() {
            return self.decode(row, table);
        }
        let mut writer = Writer::new(table.len());
        self.write(value, &mut writer)?;
        (self.read)(&mut Reader::new(table, &mut self.own_cells(row)).owning(writer.owned))
    }

    /// The path of an optional part of this value that is there, and has no rows and only shared columns to show it.
    pub fn unmarked(&self, value: &dyn Any, table: &[ColumnLayout]) -> Option<String> {
        fn find(shape: &Shape, written: &Writer, table: &[ColumnLayout]) -> Option<String> {
            let is_filled = |column: usize| !written.row[column].is_null();
            match &shape.form {
                _ if shape.links.is_empty() => None,
                Form::Optional(inner)
                    if inner.columns.iter().copied().any(is_filled)
                        && !inner.telling(table).any(is_filled)
                        && inner.links.iter().all(|&link| written.collection(link).is_none()) =>
                {
                    Some(String::new())
                }
                Form::Optional(inner) => find(inner, written, table),
                Form::Composite(pieces) => pieces
                    .iter()
                    .find_map(|piece| Some(joined(step(&piece.name), &find(&piece.shape, written, table)?))),
                Form::Column(_) => None,
            }
        }
        let mut writer = Writer::new(table.len());
        self.write(value, &mut writer).ok()?;
        find(self, &writer, table)
    }

    fn own_cells(&self, row: &[Cell]) -> Row {
        let mut copy = nulls(row.len());
        for &column in &self.columns {
            copy[column] = row[column].clone();
        }
        copy
    }

    /// Like [`decode`](Self::decode), for a row that was made up. A `From` that takes such a cell to be impossible
    /// may panic, so it is given no other, and none at all where a panic would end the process.
    pub fn try_decode(&self, row: &[Cell], table: &[ColumnLayout]) -> Option<Box<dyn Any>> {
        let is_risky = self.converts(&Conversion::is_risky);
        if is_risky { None } else { self.decode_or_none(row, table) }
    }

    /// Like [`decode`](Self::decode), for a row that is stored and that the caller has not asked for.
    pub fn decode_or_none(&self, row: &[Cell], table: &[ColumnLayout]) -> Option<Box<dyn Any>> {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.decode(row, table).ok()));
        if outcome.is_err() {
            self.mark_brittle();
        }
        outcome.ok()?
    }

    fn mark_brittle(&self) {
        if let Some(conversion) = self.own_conversion().or(self.conversion()) {
            conversion.is_brittle.store(true, Ordering::Relaxed);
        }
        self.form.inner().for_each(Self::mark_brittle);
    }

    /// Whether only trying it shows that a value comes back.
    pub fn may_lose(&self) -> bool {
        self.converts(&Conversion::may_lose)
    }

    /// Whether any conversion on the way to its columns passes the test.
    pub fn converts(&self, test: &dyn Fn(&Conversion) -> bool) -> bool {
        self.own_conversion().is_some_and(test) || self.form.inner().any(|inner| inner.converts(test))
    }

    fn own_conversion(&self) -> Option<&Conversion> {
        match (&self.form, &self.nature) {
            (Form::Column(conversion), _) | (_, Nature::Converted(conversion)) => Some(conversion),
            _ => None,
        }
    }

    /// The link that holds it, if it is a collection in rows.
    pub fn link(&self) -> Option<usize> {
        if let Nature::Rows(link) = self.nature { Some(link) } else { None }
    }

    pub fn part(&self, name: &str) -> Option<&Self> {
        let Form::Composite(pieces) = &self.form else { return None };
        pieces.iter().find(|piece| piece.name == name).map(|piece| &*piece.shape)
    }

    /// `None` unless it is one column and nothing around that but a newtype.
    pub fn conversion(&self) -> Option<&Conversion> {
        match (&self.form, &self.nature) {
            (Form::Column(conversion), _) | (_, Nature::Newtype(conversion)) => Some(conversion),
            _ => None,
        }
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
        let has_own = !self.links.is_empty() || self.required.iter().any(|&column| !table[column].is_shared);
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
    pub(super) fn inner(&self) -> impl Iterator<Item = &Shape> {
        let (one, pieces) = match self {
            Self::Column(_) => (None, &[][..]),
            Self::Optional(inner) => (Some(&**inner), &[][..]),
            Self::Composite(pieces) => (None, &pieces[..]),
        };
        one.into_iter().chain(pieces.iter().map(|piece| &*piece.shape))
    }
}

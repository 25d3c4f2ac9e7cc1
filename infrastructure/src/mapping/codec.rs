//! How one value lies in one or more columns.

use std::any::Any;
use std::sync::Arc;

use holdfast_domain::reflect::Value;
use holdfast_domain::{Id, Identified, ValueObject, Violations};

use super::stored::KeyOrigin;
use super::{CodecError, Reader, Writer};

type Write<D> = dyn Fn(&D, &mut Writer) -> Result<(), CodecError> + Send + Sync;
type Read<D> = dyn Fn(&mut Reader) -> Result<D, CodecError> + Send + Sync;

/// Writes a `D` to columns and reads it back. Start from a [`Column`](super::Column).
pub struct Codec<D> {
    write: Arc<Write<D>>,
    read: Arc<Read<D>>,
    pub(super) uses: Vec<ColumnUse>,
}

/// One column's place in a value.
#[derive(Clone, Debug)]
pub(super) struct ColumnUse {
    pub column: usize,
    /// The way to it from the value, as in `street`.
    pub path: String,
    pub origin: KeyOrigin,
    /// The value can be absent as a whole, which needs NULL here.
    pub optional: bool,
}

/// The columns of one part of a [`composite`](Codec::composite).
#[derive(Debug)]
pub struct Part(pub(super) Vec<ColumnUse>);

impl ColumnUse {
    pub fn new(column: usize, origin: KeyOrigin) -> Self {
        Self { column, path: String::new(), origin, optional: false }
    }

    pub fn under(&self, name: &str) -> Self {
        let dot = if name.is_empty() || self.path.is_empty() { "" } else { "." };
        Self { path: format!("{name}{dot}{}", self.path), ..self.clone() }
    }
}

impl<D: 'static> Codec<D> {
    pub(super) fn new(
        uses: Vec<ColumnUse>,
        write: impl Fn(&D, &mut Writer) -> Result<(), CodecError> + Send + Sync + 'static,
        read: impl Fn(&mut Reader) -> Result<D, CodecError> + Send + Sync + 'static,
    ) -> Self {
        Self { write: Arc::new(write), read: Arc::new(read), uses }
    }

    /// A codec for a value made of `parts`, which are other codecs and tags. `columns` lists the
    /// [`part`](Self::part) of each.
    pub fn composite<P: Send + Sync + 'static>(
        columns: Vec<Part>,
        parts: P,
        write: fn(&P, &D, &mut Writer) -> Result<(), CodecError>,
        read: fn(&P, &mut Reader) -> Result<D, CodecError>,
    ) -> Self {
        let for_writing = Arc::new(parts);
        let for_reading = Arc::clone(&for_writing);
        Self::new(
            columns.into_iter().flat_map(|part| part.0).collect(),
            move |value, row| write(&for_writing, value, row),
            move |row| read(&for_reading, row),
        )
    }

    /// This codec's columns, as the part of a composite that errors call `name`.
    pub fn part(&self, name: &str) -> Part {
        Part(self.uses.iter().map(|used| used.under(name)).collect())
    }

    /// Puts `value` into the row.
    ///
    /// # Errors
    /// If a conversion refuses it.
    pub fn write(&self, value: &D, row: &mut Writer) -> Result<(), CodecError> {
        (self.write)(value, row)
    }

    /// Takes the value out of the row.
    ///
    /// # Errors
    /// If a conversion refuses what is stored.
    pub fn read(&self, row: &mut Reader) -> Result<D, CodecError> {
        (self.read)(row)
    }

    /// Stores `None` as NULL in all of the columns.
    pub fn optional(self) -> Codec<Option<D>> {
        let Self { write, read, uses } = self;
        let columns = columns_of(&uses);
        let written = Arc::clone(&columns);
        Codec::new(
            uses.into_iter().map(|used| ColumnUse { optional: true, ..used }).collect(),
            move |value: &Option<D>, row| {
                let Some(value) = value else { return Ok(()) };
                write(value, row)?;
                if written.iter().all(|&column| row.row[column].is_null()) {
                    let cause = "every part of the value is empty, so it would load as absent";
                    return Err(CodecError::new(written.iter().copied(), cause));
                }
                Ok(())
            },
            move |row| {
                let present = columns.iter().any(|&column| !row.peek(column).is_null());
                present.then(|| read(row)).transpose()
            },
        )
    }

    /// Turns the codec of a key into that of an id with such a key.
    pub fn id<T: Identified<Key = D>>(self) -> Codec<Id<T>> {
        let Self { write, read, uses } = self;
        Codec::new(
            uses.into_iter().map(|used| ColumnUse { origin: used.origin.inside_id(), ..used }).collect(),
            move |id: &Id<T>, row| write(id.key(), row),
            move |row| read(row).map(Id::from_key),
        )
    }

    /// Checks the value object on every write and load, if it implements `Validate`.
    #[must_use]
    pub fn validated(self) -> Self
    where
        D: ValueObject,
    {
        let Self { write, read, uses } = self;
        let columns = columns_of(&uses);
        let check = move |value: &D| {
            let mut violations = Violations::new();
            value.check(&mut violations);
            violations
                .into_result()
                .map_err(|violations| CodecError::new(columns.iter().copied(), violations))
        };
        let check_written = check.clone();
        Self::new(
            uses,
            move |value, row| check_written(value).and_then(|()| write(value, row)),
            move |row| read(row).and_then(|value| check(&value).map(|()| value)),
        )
    }
}

fn columns_of(uses: &[ColumnUse]) -> Arc<[usize]> {
    let mut columns: Vec<_> = uses.iter().map(|used| used.column).collect();
    columns.sort_unstable();
    columns.dedup();
    columns.into()
}

impl<D> Clone for Codec<D> {
    fn clone(&self) -> Self {
        Self { write: Arc::clone(&self.write), read: Arc::clone(&self.read), uses: self.uses.clone() }
    }
}

impl<D> std::fmt::Debug for Codec<D> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Codec").finish_non_exhaustive()
    }
}

/// Any `Codec<D>`.
pub(crate) trait AnyCodec: Send + Sync {
    fn write_any(&self, value: &dyn Any, row: &mut Writer) -> Result<(), CodecError>;
    fn read_any(&self, row: &mut Reader) -> Result<Box<dyn Value>, CodecError>;
}

impl<D: Value> AnyCodec for Codec<D> {
    fn write_any(&self, value: &dyn Any, row: &mut Writer) -> Result<(), CodecError> {
        let value =
            value.downcast_ref().ok_or_else(|| CodecError::new([], "the mapping is for another type"))?;
        self.write(value, row)
    }

    fn read_any(&self, row: &mut Reader) -> Result<Box<dyn Value>, CodecError> {
        Ok(Box::new(self.read(row)?))
    }
}

//! How one value lies in one or more columns.

use std::sync::Arc;

use holdfast_domain::reflect::Value;
use holdfast_domain::{Id, Identified, ValueObject, Violations};

use super::row::joined;
use super::row_set::RowSet;
use super::shape::{Nature, Piece};
use super::stored::KeyOrigin;
use super::{CodecError, Conversion, Convert, Form, Reader, Shape, Tag, Target, Writer};

pub(crate) const ALL_EMPTY: &str = "every part of the value is empty, so it would load as absent";

pub(super) type Write<D> = dyn Fn(&D, &mut Writer) -> Result<(), CodecError> + Send + Sync;
pub(super) type Read<D> = dyn Fn(&mut Reader) -> Result<D, CodecError> + Send + Sync;

/// Writes a `D` to columns and reads it back. Start from a [`Column`](super::Column).
pub struct Codec<D> {
    write: Arc<Write<D>>,
    read: Arc<Read<D>>,
    pub(super) uses: Vec<ColumnUse>,
    pub(super) shape: Shape,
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
    /// The value has no part that is NULL here.
    pub is_required: bool,
    pub rounds: bool,
    pub refers_to: Vec<Target>,
}

/// The columns of one part of a [`composite`](Codec::composite).
pub struct Part {
    pub(super) uses: Vec<ColumnUse>,
    pub(super) role: Role,
}

pub(super) enum Role {
    Value(String, Arc<Shape>),
    Discriminator,
    Tag(Tag),
}

impl ColumnUse {
    pub fn new(column: usize, origin: KeyOrigin) -> Self {
        Self {
            column,
            path: String::new(),
            origin,
            optional: false,
            is_required: true,
            rounds: false,
            refers_to: Vec::new(),
        }
    }

    pub fn under(&self, name: &str) -> Self {
        Self { path: joined(name, &self.path), ..self.clone() }
    }
}

impl<D: 'static> Codec<D> {
    pub(super) fn new(
        uses: Vec<ColumnUse>,
        form: Form,
        write: impl Fn(&D, &mut Writer) -> Result<(), CodecError> + Send + Sync + 'static,
        read: impl Fn(&mut Reader) -> Result<D, CodecError> + Send + Sync + 'static,
    ) -> Self {
        let (write, read): (Arc<Write<D>>, Arc<Read<D>>) = (Arc::new(write), Arc::new(read));
        let shape = Shape::new((Arc::clone(&write), Arc::clone(&read)), &uses, form);
        Self { write, read, uses, shape }
    }

    /// A codec for a value made of `parts`, which are other codecs and tags. `columns` lists the
    /// [`part`](Self::part) of each. Those that follow a tag belong to its variant.
    pub fn composite<P: Send + Sync + 'static>(
        columns: Vec<Part>,
        parts: P,
        write: fn(&P, &D, &mut Writer) -> Result<(), CodecError>,
        read: fn(&P, &mut Reader) -> Result<D, CodecError>,
    ) -> Self {
        let for_writing = Arc::new(parts);
        let for_reading = Arc::clone(&for_writing);
        let tag = |part: &Part| if let Role::Tag(tag) = &part.role { Some(tag.clone()) } else { None };
        let tags = columns.iter().filter_map(tag).collect();
        let (uses, form) = assemble(columns);
        let mut codec = Self::new(
            uses,
            form,
            move |value, row| write(&for_writing, value, row),
            move |row| read(&for_reading, row),
        );
        codec.shape.tags = tags;
        codec
    }

    /// This codec's columns, as the part of a composite that errors call `name`.
    pub fn part(&self, name: &str) -> Part {
        let uses = self.uses.iter().map(|used| used.under(step(name))).collect();
        Part { uses, role: Role::Value(name.to_owned(), Arc::new(self.shape.clone())) }
    }

    /// Puts `value` into the row.
    ///
    /// # Errors
    /// If a conversion refuses it.
    pub fn write(&self, value: &D, row: &mut Writer) -> Result<(), CodecError> {
        (self.write)(value, row)
    }

    /// Like [`write`](Self::write), for the [`part`](Self::part) with this name.
    #[doc(hidden)]
    pub fn write_part(&self, name: &str, value: &D, row: &mut Writer) -> Result<(), CodecError> {
        self.write(value, row).map_err(|error| error.under(step(name)))
    }

    /// Takes the value out of the row.
    ///
    /// # Errors
    /// If a conversion refuses what is stored.
    pub fn read(&self, row: &mut Reader) -> Result<D, CodecError> {
        (self.read)(row)
    }

    /// Stores `None` as NULL in all of the columns that no other field fills, and as no rows.
    pub fn optional(self) -> Codec<Option<D>> {
        let Self { write, read, uses, shape } = self;
        let (written, links, present) = (shape.columns.clone(), shape.links.clone(), Arc::new(shape));
        Codec::new(
            uses.into_iter().map(|used| ColumnUse { optional: true, is_required: false, ..used }).collect(),
            Form::Optional(Arc::clone(&present)),
            move |value: &Option<D>, row| {
                let Some(value) = value else { return Ok(()) };
                write(value, row)?;
                let has_rows = links.iter().any(|&link| row.collection(link).is_some());
                if !has_rows && written.iter().all(|&column| row.row[column].is_null()) {
                    let columns = if links.is_empty() { &written[..] } else { &[] };
                    return Err(CodecError::new(columns.iter().copied(), ALL_EMPTY));
                }
                Ok(())
            },
            move |row| {
                let is_there = present.telling(row.columns).any(|column| !row.peek(column).is_null())
                    || present.links.iter().any(|&link| row.has_collection(link));
                is_there.then(|| read(row)).transpose()
            },
        )
    }

    /// Stores an `E` as the `D` that a converter makes of it. That is how a type whose fields are out of reach lies
    /// in several columns.
    pub fn via<E: 'static, V: Convert<E, D>>(self, converter: V) -> Codec<E> {
        let (uses, form) = assemble(vec![self.part("")]);
        let Self { write, read, shape, .. } = self;
        let fail = move |cause| CodecError::new(shape.columns.iter().copied(), cause);
        let (fail_reading, converter) = (fail.clone(), Arc::new(converter));
        let reading = Arc::clone(&converter);
        let mut codec = Codec::new(
            uses,
            form,
            move |value, row| write(&converter.to_column(value).map_err(&fail)?, row),
            move |row| reading.to_field(read(row)?).map_err(&fail_reading),
        );
        codec.shape.nature = Nature::Converted(Arc::new(Conversion::via::<E, V>(false)));
        codec.shape.has_transient_fields = false;
        codec
    }

    /// Lets a save cut a time, or round a number, to what the columns keep, where it would refuse it. The
    /// aggregate then holds what was stored.
    #[must_use]
    pub fn rounded(mut self) -> Self {
        for used in &mut self.uses {
            used.rounds = true;
        }
        self
    }

    /// Turns the codec of a key into that of an id with such a key.
    pub fn id<T: Identified<Key = D>>(self) -> Codec<Id<T>> {
        let Self { write, read, mut uses, shape } = self;
        for used in &mut uses {
            used.refers_to.push(Target::of::<T>());
        }
        let mut codec = Codec::new(
            uses.into_iter().map(|used| ColumnUse { origin: used.origin.inside_id(), ..used }).collect(),
            shape.form,
            move |id: &Id<T>, row| write(id.key(), row),
            move |row| read(row).map(Id::from_key),
        );
        (codec.shape.links, codec.shape.nature, codec.shape.tags) = (shape.links, shape.nature, shape.tags);
        codec
    }

    /// Checks the value object on every write and load, if it implements `Validate`.
    #[must_use]
    pub fn validated(self) -> Self
    where
        D: ValueObject,
    {
        let Self { write, read, uses, shape: Shape { columns, form, links, nature, tags, .. } } = self;
        let nature = wrapped::<D>(&form).map_or(nature, |it| Nature::Newtype(Arc::new(it)));
        let check = move |value: &D| {
            let mut violations = Violations::new();
            value.check(&mut violations);
            violations
                .into_result()
                .map_err(|violations| CodecError::new(columns.iter().copied(), violations))
        };
        let check_written = check.clone();
        let mut codec = Self::new(
            uses,
            form,
            move |value, row| check_written(value).and_then(|()| write(value, row)),
            move |row| read(row).and_then(|value| check(&value).map(|()| value)),
        );
        codec.shape.has_transient_fields |= D::HAS_TRANSIENT_FIELDS;
        (codec.shape.links, codec.shape.nature, codec.shape.tags) = (links, nature, tags);
        codec
    }
}

impl<D: RowSet> Codec<D> {
    /// Of the collection that one of the table's links holds. It has no columns.
    pub(super) fn in_rows(link: usize) -> Self {
        let mut codec = Self::new(
            Vec::new(),
            Form::Composite(Vec::new()),
            move |collection: &D, row| {
                if collection.count() > 0 {
                    row.owned.push((link, collection.boxed()));
                }
                Ok(())
            },
            move |row| Ok(row.take_collection(link).unwrap_or_else(|| D::from_items(std::iter::empty()))),
        );
        (codec.shape.links, codec.shape.nature) = (vec![link], Nature::Rows(link));
        codec
    }
}

/// What a part's name adds to a path. The number of a tuple struct's field adds nothing.
pub(super) fn step(name: &str) -> &str {
    if name.starts_with(|first: char| first.is_ascii_digit()) { "" } else { name }
}

/// The conversion of a newtype around one column that is never NULL.
fn wrapped<D: 'static>(form: &Form) -> Option<Conversion> {
    let Form::Composite(pieces) = form else { return None };
    match &pieces[..] {
        [Piece { name, shape, variant: None }] if name == "0" && !shape.required.is_empty() => {
            Some(shape.conversion()?.wrapped::<D>())
        }
        _ => None,
    }
}

fn assemble(parts: Vec<Part>) -> (Vec<ColumnUse>, Form) {
    let (mut all, mut pieces, mut variant) = (Vec::new(), Vec::new(), None);
    for Part { uses, role } in parts {
        all.extend(uses);
        match role {
            Role::Value(name, shape) => pieces.push(Piece { name, shape, variant: variant.clone() }),
            Role::Discriminator => variant = None,
            Role::Tag(tag) => variant = Some(tag),
        }
    }
    (all, Form::Composite(pieces))
}

impl<D: Value> Codec<D> {
    pub(super) fn reader(&self) -> ReadAny {
        let read = Arc::clone(&self.read);
        Box::new(move |row| Ok(Box::new(read(row)?)))
    }
}

/// Reads a value whose type is erased.
pub(crate) type ReadAny = Box<dyn Fn(&mut Reader) -> Result<Box<dyn Value>, CodecError> + Send + Sync>;

impl std::fmt::Debug for Part {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Part").finish_non_exhaustive()
    }
}

impl<D> std::fmt::Debug for Codec<D> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Codec").finish_non_exhaustive()
    }
}

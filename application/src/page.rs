//! Parts of a long result.

use std::fmt;
use std::pin::Pin;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::{Error, Fault, Result, Tracked};

/// Aggregates as they are loaded, batch by batch.
///
/// ```
#[doc = include_str!("page_example.txt")]
/// use futures_util::TryStreamExt;
///
/// let (mut stream, mut sum) = (seats.stream(Query::all(), 2), 0);
/// while let Some(seat) = stream.try_next().await? {
///     sum += seat.number();
/// }
/// assert_eq!(sum, 15);
/// # Ok(()) }
/// ```
pub type AggregateStream<A> = Pin<Box<dyn futures_util::Stream<Item = Result<Tracked<A>>> + Send>>;

/// The aggregates at an offset, and how many match in all.
///
/// ```
#[doc = include_str!("page_example.txt")]
/// let by_number = Query::<Seat>::all().sort_by(|seat| seat.number.asc());
/// let page = seats.page(by_number, 2, 2).await?;
/// assert_eq!(Vec::from_iter(page.items().iter().map(|seat| seat.number())), [3, 4]);
/// assert_eq!(page.total(), 5);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Page<A> {
    items: Vec<Tracked<A>>,
    total: u64,
}

impl<A> Page<A> {
    /// A page, for a mock to return.
    pub fn new(items: Vec<Tracked<A>>, total: u64) -> Self {
        Self { items, total }
    }

    /// Its aggregates, in order.
    pub fn items(&self) -> &[Tracked<A>] {
        &self.items
    }

    /// Its aggregates, to keep or change.
    pub fn into_items(self) -> Vec<Tracked<A>> {
        self.items
    }

    /// How many aggregates matched, in the same state of the database.
    pub fn total(&self) -> u64 {
        self.total
    }
}

/// The aggregates after a cursor, and where to go on.
///
/// ```
#[doc = include_str!("page_example.txt")]
/// let first = seats.page_after(Query::all(), None, 3).await?;
/// let second = seats.page_after(Query::all(), first.next().cloned(), 3).await?;
/// assert_eq!((first.items().len(), second.items().len(), second.next()), (3, 2, None));
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct CursorPage<A> {
    items: Vec<Tracked<A>>,
    next: Option<Cursor>,
}

impl<A> CursorPage<A> {
    /// A page, for a mock to return.
    pub fn new(items: Vec<Tracked<A>>, next: Option<Cursor>) -> Self {
        Self { items, next }
    }

    /// Its aggregates, in order.
    pub fn items(&self) -> &[Tracked<A>] {
        &self.items
    }

    /// Its aggregates, to keep or change.
    pub fn into_items(self) -> Vec<Tracked<A>> {
        self.items
    }

    /// The cursor of the next page, or `None` if this is the last.
    pub fn next(&self) -> Option<&Cursor> {
        self.next.as_ref()
    }
}

/// A place in a sorted result. `Display` and `FromStr` turn it into text that a URL holds as it is.
///
/// It is opaque but not secret: it holds the sort values of the aggregate before it.
///
/// ```
#[doc = include_str!("page_example.txt")]
/// use holdfast::{Cursor, Error};
///
/// let page = seats.page_after(Query::all(), None, 3).await?;
/// let text = page.next().map(Cursor::to_string).unwrap_or_default();
/// assert_eq!(page.next(), Some(&text.parse()?));
/// assert!(matches!(text[1..].parse::<Cursor>(), Err(Error::Cursor(_))));
/// # Ok(()) }
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Cursor {
    /// A checksum of the aggregate type and the sort order.
    order: u32,
    /// In the backend's own encoding.
    position: Vec<u8>,
}

/// The first byte of a cursor. The order's checksum, the position and a checksum of it all follow.
const FORMAT: u8 = 1;

impl Cursor {
    pub(crate) fn new(order: &str, position: Vec<u8>) -> Self {
        Self { order: crc32fast::hash(order.as_bytes()), position }
    }

    pub(crate) fn into_position(self, order: &str) -> Result<Vec<u8>> {
        if self.order != crc32fast::hash(order.as_bytes()) {
            return Err(Error::Cursor(Fault::new(
                "the cursor is from another sort order; start again from the first page",
            )));
        }
        Ok(self.position)
    }

    #[doc(hidden)]
    pub fn damaged() -> Error {
        Error::Cursor(Fault::new("the cursor is damaged; start again from the first page"))
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = [&[FORMAT][..], &self.order.to_be_bytes(), &self.position].concat();
        bytes.extend(crc32fast::hash(&bytes).to_be_bytes());
        f.write_str(&URL_SAFE_NO_PAD.encode(bytes))
    }
}

impl FromStr for Cursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bytes = URL_SAFE_NO_PAD.decode(text).unwrap_or_default();
        let intact =
            bytes.split_last_chunk().filter(|(body, sum)| crc32fast::hash(body).to_be_bytes() == **sum);
        match intact.and_then(|(body, _)| body.strip_prefix(&[FORMAT])?.split_first_chunk()) {
            Some((order, position)) => {
                Ok(Self { order: u32::from_be_bytes(*order), position: position.to_vec() })
            }
            None => Err(Self::damaged()),
        }
    }
}

impl fmt::Debug for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cursor").finish_non_exhaustive()
    }
}

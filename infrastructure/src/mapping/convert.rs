//! Converters, for `SHAPE via Converter`.

use std::fmt::Display;
use std::str::FromStr;

use holdfast_domain::BoxError;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Converts between a field of type `D` and a column of type `C`, where `From` and `TryFrom` will
/// not do. A pair of functions, `(to_column, to_field)`, is a converter too. After a shape of several
/// columns, as in `(amount, currency) via Converter`, `C` is what that shape stores: here a tuple.
///
/// What `to_field` returns must equal what `to_column` was given. A save refuses a value for which it
/// does not, unless the field is mapped as `rounded(..)`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` does not convert a field of type `{D}` to a column of type `{C}`",
    note = "for an `Option` field, write `optional(column via Converter)`"
)]
pub trait Convert<D, C>: Send + Sync + 'static {
    /// The value to store.
    ///
    /// # Errors
    /// An error refuses the save, with the field's path.
    fn to_column(&self, field: &D) -> Result<C, BoxError>;

    /// The value that was stored.
    ///
    /// # Errors
    /// An error fails the load, with the table, key and column.
    fn to_field(&self, column: C) -> Result<D, BoxError>;

    /// Whether a greater field never gives a smaller column. Only then can a query compare or sort by it.
    fn keeps_order(&self) -> bool {
        false
    }
}

impl<D, C, F, G, E1, E2> Convert<D, C> for (F, G)
where
    F: Fn(&D) -> Result<C, E1> + Send + Sync + 'static,
    G: Fn(C) -> Result<D, E2> + Send + Sync + 'static,
    E1: Into<BoxError>,
    E2: Into<BoxError>,
{
    fn to_column(&self, field: &D) -> Result<C, BoxError> {
        self.0(field).map_err(Into::into)
    }

    fn to_field(&self, column: C) -> Result<D, BoxError> {
        self.1(column).map_err(Into::into)
    }
}

/// Stores a field as a tuple, through `From` or `TryFrom` in both directions: `position: (x, y) via Tuple`.
///
/// ```
/// use holdfast::mapping::{Convert, Tuple};
///
/// let columns: (f64, f64) = Tuple.to_column(&[59.9, 10.7])?;
/// assert_eq!(columns, (59.9, 10.7));
/// # Ok::<(), holdfast::BoxError>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Tuple;

impl<D, C> Convert<D, C> for Tuple
where
    D: Clone + TryFrom<C, Error: Into<BoxError>>,
    C: TryFrom<D, Error: Into<BoxError>>,
{
    fn to_column(&self, field: &D) -> Result<C, BoxError> {
        C::try_from(field.clone()).map_err(Into::into)
    }

    fn to_field(&self, column: C) -> Result<D, BoxError> {
        D::try_from(column).map_err(Into::into)
    }
}

/// Stores a field as text, through `Display` and `FromStr`.
#[derive(Clone, Copy, Debug)]
pub struct Text;

impl<D: Display + FromStr<Err: Into<BoxError>> + PartialEq> Convert<D, String> for Text {
    fn to_column(&self, field: &D) -> Result<String, BoxError> {
        let text = field.to_string();
        if text.parse::<D>().is_ok_and(|parsed| parsed == *field) {
            Ok(text)
        } else {
            Err("its text would not parse back to the same value".into())
        }
    }

    fn to_field(&self, column: String) -> Result<D, BoxError> {
        column.parse().map_err(Into::into)
    }
}

/// Stores a field as a JSON document, through serde, in a JSON or a text column.
///
/// A value that would not come back the same, such as a NaN, is refused.
#[derive(Clone, Copy, Debug)]
pub struct Json;

impl<D: Serialize + DeserializeOwned + PartialEq> Convert<D, serde_json::Value> for Json {
    fn to_column(&self, field: &D) -> Result<serde_json::Value, BoxError> {
        let document = serde_json::to_value(field)?;
        same_after_reading(field, D::deserialize(&document)).map(|()| document)
    }

    fn to_field(&self, column: serde_json::Value) -> Result<D, BoxError> {
        Ok(serde_json::from_value(column)?)
    }
}

impl<D: Serialize + DeserializeOwned + PartialEq> Convert<D, String> for Json {
    fn to_column(&self, field: &D) -> Result<String, BoxError> {
        let text = serde_json::to_string(field)?;
        same_after_reading(field, serde_json::from_str(&text)).map(|()| text)
    }

    fn to_field(&self, column: String) -> Result<D, BoxError> {
        Ok(serde_json::from_str(&column)?)
    }
}

fn same_after_reading<D: PartialEq>(field: &D, read: serde_json::Result<D>) -> Result<(), BoxError> {
    if read.is_ok_and(|read| read == *field) {
        Ok(())
    } else {
        Err("it would not come back from JSON as the same value (a NaN, a skipped field, an unsaved id?)"
            .into())
    }
}

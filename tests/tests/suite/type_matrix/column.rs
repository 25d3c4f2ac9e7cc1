//! What the matrix knows of a column type: the field types that it meets, and the values that it must keep.

use super::fields::{Field, Value};
use super::samples::ordinary;
use super::texts::Texts;

/// A group of field types. `String` is in none, since it meets every column.
#[derive(Clone, Copy, PartialEq)]
pub enum Family {
    Numbers,
    Times,
    Uuids,
    Documents,
    Binary,
    Arrays,
}

/// The families that a text column meets.
pub const SCALARS: &[Family] =
    &[Family::Numbers, Family::Times, Family::Uuids, Family::Documents, Family::Binary];

fn family(field: Field) -> Option<Family> {
    use Field::*;
    match field {
        String => None,
        Bool | I16 | I32 | I64 | U8 | U32 | U64 | F32 | F64 | Decimal => Some(Family::Numbers),
        Date | Time | Local | Instant => Some(Family::Times),
        Uuid => Some(Family::Uuids),
        Json => Some(Family::Documents),
        Bytes => Some(Family::Binary),
        I32s | Strings | Decimals | F64s | Instants => Some(Family::Arrays),
    }
}

#[derive(Clone)]
pub struct Column {
    pub declared: String,
    pub table_options: &'static str,
    families: Vec<Family>,
    /// `None` for a type that holds text as such, and so may respell nothing.
    pub texts: Option<Texts>,
    /// Values that it must keep, and that `eq` must find.
    pub natural: Vec<Value>,
}

impl Column {
    /// A type that holds text as such.
    pub fn text(declared: &str) -> Self {
        let (families, natural) = (SCALARS.to_vec(), vec![ordinary(Field::String)]);
        Self { declared: declared.to_owned(), table_options: "", families, texts: None, natural }
    }

    /// A type that holds the bytes of a text as they are.
    pub fn binary(declared: &str) -> Self {
        Self { families: vec![Family::Binary, Family::Uuids], natural: Vec::new(), ..Self::text(declared) }
    }

    /// A type that reads a text as a value of its own.
    pub fn new(declared: &str, families: &[Family], texts: Texts) -> Self {
        let natural = Vec::from_iter(texts.canonical.first().map(|text| Value::String(text.to_string())));
        Self { families: families.to_vec(), texts: Some(texts), natural, ..Self::text(declared) }
    }

    pub fn meeting(mut self, family: Family) -> Self {
        self.families.push(family);
        self
    }

    /// It must keep the ordinary value of each of these field types.
    pub fn keeping(mut self, fields: &[Field]) -> Self {
        self.natural.extend(fields.iter().copied().map(ordinary));
        self
    }

    pub fn keeping_value(mut self, value: Value) -> Self {
        self.natural.push(value);
        self
    }

    pub fn goes_with(&self, field: Field) -> bool {
        family(field).is_none_or(|family| self.families.contains(&family))
    }

    pub fn name(&self) -> String {
        let declared = if self.declared.is_empty() { "no type" } else { &self.declared };
        format!("{declared} {}", self.table_options).trim_end().to_owned()
    }
}

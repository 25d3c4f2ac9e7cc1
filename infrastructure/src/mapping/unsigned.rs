//! The model's type for a `u64`.

use std::fmt;
use std::num::TryFromIntError;

use rust_decimal::Decimal;
use sea_orm::sea_query::{ArrayType, Nullable, ValueType, ValueTypeErr};
use sea_orm::{ColIdx, ColumnType, DbErr, QueryResult, TryFromU64, TryGetError, TryGetable, Value};

/// A `u64` that sea-orm reads on every engine, where it reads a bare one only on MySQL.
///
/// A model that `mapping!` writes has it for a field of type `u64` or `usize`.
///
/// ```
/// use holdfast::mapping::U64;
///
/// assert_eq!(u64::from(U64::from(7)), 7);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct U64(pub u64);

impl From<u64> for U64 {
    fn from(number: u64) -> Self {
        Self(number)
    }
}

impl From<U64> for u64 {
    fn from(number: U64) -> Self {
        number.0
    }
}

impl TryFrom<usize> for U64 {
    type Error = TryFromIntError;

    fn try_from(number: usize) -> Result<Self, Self::Error> {
        number.try_into().map(Self)
    }
}

impl TryFrom<U64> for usize {
    type Error = TryFromIntError;

    fn try_from(number: U64) -> Result<Self, Self::Error> {
        number.0.try_into()
    }
}

impl fmt::Display for U64 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl From<U64> for Value {
    fn from(number: U64) -> Self {
        number.0.into()
    }
}

impl Nullable for U64 {
    fn null() -> Value {
        u64::null()
    }
}

impl ValueType for U64 {
    fn try_from(value: Value) -> Result<Self, ValueTypeErr> {
        <u64 as ValueType>::try_from(value).map(Self)
    }

    fn type_name() -> String {
        "U64".into()
    }

    fn array_type() -> ArrayType {
        ArrayType::BigUnsigned
    }

    fn column_type() -> ColumnType {
        ColumnType::BigUnsigned
    }
}

impl TryFromU64 for U64 {
    fn try_from_u64(number: u64) -> Result<Self, DbErr> {
        Ok(Self(number))
    }
}

/// Its column is unsigned on MySQL, an integer on SQLite and a decimal on PostgreSQL.
impl TryGetable for U64 {
    fn try_get_by<I: ColIdx>(row: &QueryResult, index: I) -> Result<Self, TryGetError> {
        let number = match u64::try_get_by(row, index) {
            Err(TryGetError::DbErr(_)) => match i64::try_get_by(row, index) {
                Err(TryGetError::DbErr(_)) => Decimal::try_get_by(row, index)?,
                signed => signed?.into(),
            },
            unsigned => return unsigned.map(Self),
        };
        let whole = number.try_into().ok().filter(|_| number.is_integer());
        whole.map(Self).ok_or_else(|| TryGetError::DbErr(DbErr::Type("the stored number is no `u64`".into())))
    }
}

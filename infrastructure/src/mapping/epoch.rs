//! Converters for a time that is kept as a count since 1970.

use chrono::{DateTime, NaiveDateTime, Utc};
use holdfast_domain::BoxError;

use super::Convert;

macro_rules! epoch {
    ($($(#[$doc:meta])* $name:ident: $count:ident, $moment:expr;)*) => {$(
        $(#[$doc])*
        ///
        /// The field is a `DateTime<Utc>` or a `NaiveDateTime`, and queries can compare and sort by it. A save
        /// refuses a time that lies between two counts, unless it is a stamp or is mapped as `rounded(..)`.
        #[derive(Clone, Copy, Debug)]
        pub struct $name;

        impl<C: TryFrom<i64> + TryInto<i64>> Convert<DateTime<Utc>, C> for $name {
            fn to_column(&self, field: &DateTime<Utc>) -> Result<C, BoxError> {
                field.$count().try_into().map_err(|_| "the time is outside the range of its column".into())
            }

            fn to_field(&self, column: C) -> Result<DateTime<Utc>, BoxError> {
                Ok(column.try_into().ok().and_then($moment).ok_or("the time is too distant")?)
            }

            fn keeps_order(&self) -> bool {
                true
            }
        }

        impl<C: TryFrom<i64> + TryInto<i64>> Convert<NaiveDateTime, C> for $name {
            fn to_column(&self, field: &NaiveDateTime) -> Result<C, BoxError> {
                self.to_column(&field.and_utc())
            }

            fn to_field(&self, column: C) -> Result<NaiveDateTime, BoxError> {
                self.to_field(column).map(|moment: DateTime<Utc>| moment.naive_utc())
            }

            fn keeps_order(&self) -> bool {
                true
            }
        }
    )*};
}

epoch! {
    /// Stores a time as seconds since 1970, UTC.
    UnixSeconds: timestamp, |seconds| DateTime::from_timestamp(seconds, 0);
    /// Stores a time as milliseconds since 1970, UTC.
    UnixMillis: timestamp_millis, DateTime::from_timestamp_millis;
    /// Stores a time as microseconds since 1970, UTC.
    UnixMicros: timestamp_micros, DateTime::from_timestamp_micros;
}

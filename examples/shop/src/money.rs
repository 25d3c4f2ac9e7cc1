use holdfast::prelude::*;

/// An amount in one currency.
#[derive(Clone, Debug, PartialEq, ValueObject)]
pub struct Money {
    cents: i64,
    currency: String,
}

impl Money {
    /// So many cents of a euro.
    pub fn euros(cents: i64) -> Self {
        Self { cents, currency: "EUR".into() }
    }
}

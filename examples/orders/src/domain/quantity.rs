use std::fmt;
use std::str::FromStr;

use holdfast::Violation;
use rust_decimal::Decimal;
use serde::Serialize;

const PLACES: u32 = 6;
/// With six places that is 15 digits, which every engine holds exactly.
const LIMIT: i64 = 1_000_000_000;
/// `Decimal`'s parser recurses for each leading zero, so a long text could overflow the stack.
const LONGEST_TEXT: usize = 32;

/// An amount from 0 to under a billion, with at most six decimal places. In JSON it is a string.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize)]
pub struct Quantity(Decimal);

/// The ratio of two quantities, kept exact.
#[derive(Clone, Copy, Debug)]
pub struct Factor {
    numerator: i128,
    denominator: i128,
}

impl Quantity {
    /// By what it has to be multiplied to give `other`. `None` for zero.
    pub fn factor_to(self, other: Self) -> Option<Factor> {
        (!self.0.is_zero()).then(|| Factor { numerator: other.millionths(), denominator: self.millionths() })
    }

    /// The product, rounded half up to six places.
    pub fn times(self, factor: Factor) -> Result<Self, Violation> {
        let millionths =
            (2 * self.millionths() * factor.numerator + factor.denominator) / (2 * factor.denominator);
        Decimal::try_from_i128_with_scale(millionths, PLACES).unwrap_or(Decimal::MAX).try_into()
    }

    fn millionths(self) -> i128 {
        self.0.mantissa() * 10_i128.pow(PLACES - self.0.scale())
    }
}

impl PartialEq for Factor {
    fn eq(&self, other: &Self) -> bool {
        self.numerator * other.denominator == other.numerator * self.denominator
    }
}

impl TryFrom<Decimal> for Quantity {
    type Error = Violation;

    fn try_from(amount: Decimal) -> Result<Self, Violation> {
        let amount = amount.normalize();
        let problem = match amount {
            _ if amount < Decimal::ZERO => "must not be negative",
            _ if amount >= LIMIT.into() => "must be under a billion",
            _ if amount.scale() > PLACES => "must have at most six decimal places",
            _ => return Ok(Self(amount)),
        };
        Err(Violation::new(problem).at("quantity"))
    }
}

impl FromStr for Quantity {
    type Err = Violation;

    fn from_str(text: &str) -> Result<Self, Violation> {
        Some(text)
            .filter(|text| text.len() <= LONGEST_TEXT && !text.contains('_'))
            .and_then(|text| Decimal::from_str_exact(text).ok())
            .ok_or_else(|| {
                Violation::new("must be a decimal number of at most 15 digits, as in \"2.5\"").at("quantity")
            })?
            .try_into()
    }
}

impl From<Quantity> for Decimal {
    fn from(quantity: Quantity) -> Self {
        quantity.0
    }
}

impl fmt::Display for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

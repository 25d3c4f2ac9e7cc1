//! Takes from a value the digits that its column has no room for.

use chrono::{NaiveTime, SubsecRound};
use rust_decimal::{Decimal, RoundingStrategy};

use crate::value::{Cell, Fraction, Limits};

impl Cell {
    /// A time with only these digits, and any other cell as it is. It is never later than it was.
    pub(crate) fn cut(&self, fraction: Fraction) -> Self {
        match (self, fraction) {
            (Self::DateTime(moment), Fraction::WholeDays) => {
                Self::DateTime(moment.date().and_time(NaiveTime::MIN))
            }
            (Self::DateTime(moment), Fraction::Digits(digits)) => {
                Self::DateTime(moment.trunc_subsecs(digits as u16))
            }
            (Self::Time(time), Fraction::Digits(digits)) => Self::Time(time.trunc_subsecs(digits as u16)),
            _ => self.with_elements(|element| element.cut(fraction)),
        }
    }

    /// An array with each element replaced, and any other cell as it is.
    #[cfg_attr(not(feature = "postgres"), expect(unused_variables))]
    fn with_elements(&self, replace: impl Fn(&Self) -> Self) -> Self {
        #[cfg(feature = "postgres")]
        if let Self::Other(array) = self
            && let sea_orm::Value::Array(ty, _) = &**array
            && let Some(elements) = self.elements()
            && let Some(elements) = elements.map(|it| replace(&it).into_value(ty.clone()).ok()).collect()
        {
            return Self::from(sea_orm::Value::Array(ty.clone(), Some(Box::new(elements))));
        }
        self.clone()
    }
}

impl Limits {
    /// A time is cut, and a number goes to the nearest that the column holds. A half goes away from zero.
    pub fn round(&self, cell: &Cell) -> Cell {
        match cell {
            Cell::Decimal(value) => Cell::Decimal(self.round_decimal(*value)),
            Cell::Float(value) => Cell::Float(self.round_float(*value)),
            Cell::Other(_) => cell.with_elements(|element| self.round(element)),
            _ => cell.cut(self.fraction),
        }
    }

    fn round_decimal(&self, value: Decimal) -> Decimal {
        let half_up = RoundingStrategy::MidpointAwayFromZero;
        let value = match self.digits {
            Some((_, scale @ 0..)) => value.round_dp_with_strategy(scale as u32, half_up),
            Some((_, scale @ -28..0)) => {
                let step = Decimal::from_i128_with_scale(10_i128.pow(scale.unsigned_abs() as u32), 0);
                (value / step).round_dp_with_strategy(0, half_up).checked_mul(step).unwrap_or(value)
            }
            _ => value,
        };
        let length = value.mantissa().unsigned_abs().checked_ilog10().map_or(0, |log| i64::from(log) + 1);
        let most = self.significant.filter(|&most| length > most);
        most.and_then(|most| value.round_sf_with_strategy(most as u32, half_up)).unwrap_or(value)
    }

    fn round_float(&self, value: f64) -> f64 {
        let mut rounded = value;
        if let Some((_, places)) = self.digits {
            let exact = value.to_string().parse().map(|value| self.round_decimal(value).to_string());
            rounded = exact
                .unwrap_or_else(|_| format!("{value:.*}", places.max(0) as usize))
                .parse()
                .unwrap_or(value);
        }
        if let Some(most) = self.float_digits {
            rounded = format!("{rounded:.*e}", most as usize - 1).parse().unwrap_or(rounded);
        }
        if self.single_precision {
            rounded = (rounded as f32).into();
        }
        // A number that is too large is refused, and not made an infinity.
        if rounded.is_finite() { rounded } else { value }
    }
}

//! What a column holds exactly. Engines round, cut and pad in silence, so this is checked first.

use std::ops::RangeInclusive;

use chrono::{Datelike, NaiveDateTime, NaiveTime, Timelike};
use serde_json::Value as Json;

use crate::value::{Cell, Kind, Respelling};

/// Each limit applies only to the cells that it can apply to. Those of an array apply to its elements.
#[derive(Clone, PartialEq)]
pub(crate) struct Limits {
    /// The kinds that are known to come back as they were sent, within these limits. Any other is read back.
    pub exact: &'static [Kind],
    /// The engine may put another whole number in the place of one outside these.
    pub sure_integers: Option<RangeInclusive<i128>>,
    pub respelling: Respelling,
    pub holds_arrays: bool,
    /// It can hold `0000-00-00`, which loads as NULL.
    pub zero_dates: bool,
    pub integers: Option<RangeInclusive<i128>>,
    /// Precision and scale.
    pub digits: Option<(i64, i64)>,
    /// How many digits of a decimal survive, where it is kept as a float.
    pub significant: Option<i64>,
    /// How many digits of a float survive, where it is kept as a decimal.
    pub float_digits: Option<i64>,
    /// It keeps every number as a float.
    pub floats: bool,
    pub single_precision: bool,
    pub finite: bool,
    pub characters: Option<u64>,
    pub bytes: Option<u64>,
    pub exact_bytes: Option<u64>,
    pub repertoire: Repertoire,
    pub choices: Option<Vec<String>>,
    /// False for a type that is written as text but has a syntax, such as an enum.
    pub any_text: bool,
    pub refuses_nul: bool,
    pub strips_spaces: bool,
    /// Text that looks like a number becomes one.
    pub converts_numerals: bool,
    pub fraction: Fraction,
    pub moments: Option<RangeInclusive<NaiveDateTime>>,
    pub json_depth: usize,
    pub rewrites_json_numbers: bool,
    /// It takes `12` and `12.0` in JSON for the same, and may skip an update from one to the other.
    pub equates_json_numbers: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Repertoire {
    Unicode,
    BasicPlane,
    Windows1252,
    Ascii,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fraction {
    WholeDays,
    /// Of a second.
    Digits(u32),
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            exact: &[],
            sure_integers: None,
            respelling: Respelling::Never,
            holds_arrays: false,
            zero_dates: false,
            floats: false,
            integers: None,
            digits: None,
            significant: None,
            float_digits: None,
            single_precision: false,
            finite: false,
            characters: None,
            bytes: None,
            exact_bytes: None,
            repertoire: Repertoire::Unicode,
            choices: None,
            any_text: true,
            refuses_nul: false,
            strips_spaces: false,
            converts_numerals: false,
            // SQLite could keep nanoseconds, but then a save would work there and fail on a server.
            fraction: Fraction::Digits(6),
            moments: None,
            // serde_json reads no deeper.
            json_depth: 127,
            rewrites_json_numbers: false,
            equates_json_numbers: false,
        }
    }
}

impl Fraction {
    pub fn digits(digits: i64) -> Self {
        Self::Digits(digits.clamp(0, 6) as u32)
    }
}

/// Completes "the column ...". It never quotes the value.
type Refusal = String;

fn require(holds: bool, refusal: impl FnOnce() -> Refusal) -> Result<(), Refusal> {
    if holds { Ok(()) } else { Err(refusal()) }
}

fn significant(numeral: &str, most: Option<i64>) -> Result<(), Refusal> {
    let Some(most) = most else { return Ok(()) };
    let digits: String = numeral.chars().filter(char::is_ascii_digit).collect();
    require(digits.trim_matches('0').len() as i64 <= most, || format!("keeps only {most} significant digits"))
}

/// Writes out a number such as `1.5E-7`, without its sign.
pub(super) fn in_plain_digits(numeral: &str) -> String {
    // No column has this many digits, so a number that is cut here is refused all the same.
    const FARTHEST: i64 = 200_000;
    let Some((mantissa, exponent)) = numeral.split_once(['e', 'E']) else { return numeral.to_owned() };
    let exponent = exponent.parse().unwrap_or(FARTHEST).clamp(-FARTHEST, FARTHEST);
    let (whole, fraction) =
        mantissa.trim_start_matches('-').split_once('.').unwrap_or((mantissa.trim_start_matches('-'), ""));
    let padding = "0".repeat(exponent.unsigned_abs() as usize);
    let mut digits = format!("{padding}{whole}{fraction}{padding}");
    digits.insert(((padding.len() + whole.len()) as i64 + exponent) as usize, '.');
    digits
}

/// The numbers in a type such as `numeric(10,2)`.
pub(crate) fn type_arguments(declared: &str) -> (Option<i64>, Option<i64>) {
    let inside =
        declared.split_once('(').and_then(|(_, rest)| rest.split_once(')')).map_or("", |(inside, _)| inside);
    let mut numbers = inside.split(',').map(|number| number.trim().parse().ok());
    (numbers.next().flatten(), numbers.next().flatten())
}

impl Limits {
    pub fn integer(self, bits: u32, signed: bool) -> Self {
        let range = if signed { -(1 << (bits - 1))..=(1 << (bits - 1)) - 1 } else { 0..=(1 << bits) - 1 };
        let (exact, respelling) = (Kind::NUMBERS_AND_FLAGS, Respelling::Number);
        Self { integers: Some(range), digits: Some((20, 0)), exact, respelling, ..self }
    }

    pub fn float(self, bits: u32) -> Self {
        let significant = Some(if bits == 32 { 6 } else { 15 });
        let (exact, respelling) = (Kind::NUMBERS, Respelling::Number);
        Self { floats: true, single_precision: bits == 32, significant, exact, respelling, ..self }
    }

    pub fn check(&self, cell: &Cell) -> Result<(), Refusal> {
        if let Some(mut elements) = cell.elements() {
            require(self.holds_arrays, || "cannot hold an array; store the field `via Json`".into())?;
            return elements.try_for_each(|element| {
                require(!element.is_null(), || "cannot be sent an array with a NULL in it".into())?;
                let is_sendable = !matches!(element, Cell::Int(value) if i64::try_from(value).is_err());
                require(is_sendable, || "cannot be sent an array with a number past `i64::MAX`".into())?;
                self.scalar(&element)
            });
        }
        if self.holds_arrays { Ok(()) } else { self.scalar(cell) }
    }

    fn scalar(&self, cell: &Cell) -> Result<(), Refusal> {
        match cell {
            Cell::Int(value) if self.floats => {
                let float = if self.single_precision { f64::from(*value as f32) } else { *value as f64 };
                require(float as i128 == *value, || {
                    "keeps floats, and would round this whole number".into()
                })?;
                self.scale(&value.to_string())
            }
            Cell::Int(value) if self.characters.is_some() && self.integers.is_none() => {
                self.size(&value.to_string())
            }
            Cell::Int(value) => match &self.integers {
                Some(range) => {
                    require(range.contains(value), || {
                        format!("holds only {} to {}", range.start(), range.end())
                    })?;
                    self.digits
                        .filter(|&digits| digits != (20, 0))
                        .map_or(Ok(()), |_| self.scale(&value.to_string()))
                }
                None => self.numeral(&value.to_string()),
            },
            Cell::Decimal(value) => self.numeral(&value.to_string()),
            Cell::Float(value) => self.real(*value),
            Cell::Uuid(_) => {
                let has_room = self.characters.is_none_or(|most| most == 32 || most >= 36);
                require(has_room, || "is too short for a UUID".into()).and_then(|()| self.length(16))
            }
            Cell::Text(text) => self.text(text),
            Cell::Bytes(bytes) => self.length(bytes.len()),
            Cell::Date(date) => self.moment((*date).into()),
            Cell::DateTime(moment) => self.moment(*moment),
            Cell::Time(time) => self.time(*time),
            Cell::Json(json) => self.json(json, 0).and_then(|()| self.size(&json.to_string())),
            // Such as a `BigDecimal`.
            Cell::Other(value) if self.digits.is_some() || self.significant.is_some() => {
                self.numeral(&in_plain_digits(&value.to_string()))
            }
            _ => Ok(()),
        }
    }

    /// Takes a number written out in plain digits.
    fn numeral(&self, numeral: &str) -> Result<(), Refusal> {
        self.scale(numeral)?;
        self.size(numeral)?;
        significant(numeral, self.significant)
    }

    fn scale(&self, numeral: &str) -> Result<(), Refusal> {
        let Some((precision, scale)) = self.digits else { return Ok(()) };
        let (whole, fraction) = numeral.split_once('.').unwrap_or((numeral, ""));
        let (whole, fraction) = (whole.trim_start_matches(['-', '0']), fraction.trim_end_matches('0'));
        let zeros = (whole.len() - whole.trim_end_matches('0').len()) as i64;
        let places = if fraction.is_empty() { -zeros } else { fraction.len() as i64 };
        let is_zero = whole.is_empty() && fraction.is_empty();
        require(is_zero || places <= scale, || {
            let kept = match scale {
                0.. => format!("{scale} decimal places"),
                _ => format!("multiples of 1{}", "0".repeat(scale.unsigned_abs() as usize)),
            };
            format!("keeps only {kept}; round the value first, or map the field as `rounded(..)`")
        })?;
        require(whole.len() as i64 <= (precision - scale).max(0), || {
            format!("holds only {} digits before the decimal point", precision - scale)
        })
    }

    fn real(&self, value: f64) -> Result<(), Refusal> {
        require(!value.is_nan(), || "cannot give NaN back as an equal value".into())?;
        require(value.is_finite() || !self.finite, || "cannot hold an infinity".into())?;
        require(!self.single_precision || f64::from(value as f32) == value, || "holds only an f32".into())?;
        if self.digits == Some((20, 0)) && self.integers.is_some() {
            self.scalar(&Cell::Int(value as i128))?;
        }
        if self.digits.is_none() && self.float_digits.is_none() {
            return Ok(());
        }
        let numeral = if self.single_precision { (value as f32).to_string() } else { value.to_string() };
        self.scale(&numeral).and_then(|()| significant(&numeral, self.float_digits))
    }

    fn text(&self, text: &str) -> Result<(), Refusal> {
        require(!self.refuses_nul || !text.contains('\0'), || "cannot hold a NUL character".into())?;
        require(!self.strips_spaces || !text.ends_with(' '), || "drops trailing spaces".into())?;
        if let Some(choices) = &self.choices {
            require(choices.iter().any(|choice| choice == text), || {
                format!("holds only {}", choices.join(", "))
            })?;
        }
        self.size(text)
    }

    fn size(&self, text: &str) -> Result<(), Refusal> {
        if let Some(most) = self.characters.filter(|&most| text.len() as u64 > most) {
            let length = text.chars().count() as u64;
            require(length <= most, || {
                format!("holds at most {most} characters, and the text has {length}")
            })?;
        }
        let fits = |letter: char| match self.repertoire {
            Repertoire::Unicode => true,
            Repertoire::BasicPlane => letter <= '\u{ffff}',
            Repertoire::Windows1252 => {
                letter.is_ascii()
                    || ('\u{a0}'..='\u{ff}').contains(&letter)
                    || "€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ".contains(letter)
            }
            Repertoire::Ascii => letter.is_ascii(),
        };
        require(text.is_ascii() || text.chars().all(fits), || {
            "has a character set that cannot hold this text".into()
        })?;
        self.length(text.len())
    }

    fn length(&self, length: usize) -> Result<(), Refusal> {
        match (self.exact_bytes, self.bytes) {
            (Some(exact), _) => {
                require(length as u64 == exact, || format!("holds exactly {exact} bytes, not {length}"))
            }
            (_, Some(most)) => {
                require(length as u64 <= most, || format!("holds at most {most} bytes, not {length}"))
            }
            _ => Ok(()),
        }
    }

    fn moment(&self, moment: NaiveDateTime) -> Result<(), Refusal> {
        require((1..=9999).contains(&moment.year()), || "holds only the years 1 to 9999".into())?;
        if let Some(range) = &self.moments {
            require(range.contains(&moment), || format!("holds only {} to {}", range.start(), range.end()))?;
        }
        self.time(moment.time())
    }

    fn time(&self, time: NaiveTime) -> Result<(), Refusal> {
        require(time.nanosecond() < 1_000_000_000, || "cannot hold a leap second".into())?;
        match self.fraction {
            Fraction::WholeDays => require(time == NaiveTime::MIN, || "holds only whole days".into()),
            Fraction::Digits(digits) => {
                require(time.nanosecond().is_multiple_of(10_u32.pow(9 - digits)), || {
                    format!(
                        "keeps only {digits} digits of a second; cut the value with `trunc_subsecs({digits})`, or map the field as `rounded(..)`"
                    )
                })
            }
        }
    }

    fn json(&self, json: &Json, depth: usize) -> Result<(), Refusal> {
        let text = |text: &str| {
            require(!self.refuses_nul || !text.contains('\0'), || "cannot hold a NUL character".into())
        };
        let room = || {
            require(depth < self.json_depth, || format!("holds JSON only {} levels deep", self.json_depth))
        };
        match json {
            Json::String(value) => text(value),
            Json::Array(items) => {
                room().and_then(|()| items.iter().try_for_each(|item| self.json(item, depth + 1)))
            }
            Json::Object(members) => room().and_then(|()| {
                members
                    .iter()
                    .try_for_each(|(name, member)| text(name).and_then(|()| self.json(member, depth + 1)))
            }),
            // Written as `1e16`, such a float comes back in plain digits, which read as an integer.
            Json::Number(number) if self.rewrites_json_numbers && number.is_f64() => {
                let integral = number.as_f64().is_some_and(|value| (1e16..1.9e19).contains(&value.abs()));
                require(!integral, || "would turn a large float in this JSON into an integer".into())
            }
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Limits, in_plain_digits};

    #[test]
    fn an_exponent_counts_toward_the_scale_and_the_precision() {
        let limits = Limits { digits: Some((10, 2)), ..Limits::default() };
        for (numeral, fits) in
            [("1E-7", false), ("-1.5E-1", true), ("1.25e-1", false), ("9.9e+7", true), ("1e+8", false)]
        {
            assert_eq!(limits.numeral(&in_plain_digits(numeral)).is_ok(), fits, "{numeral}");
        }
    }
}

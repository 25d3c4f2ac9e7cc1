//! Several texts for one value.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::ops::Range;

use chrono::{DateTime, FixedOffset, TimeDelta};
use rust_decimal::Decimal;

use super::limits::in_plain_digits;
use crate::value::{Cell, Kind};

/// How a column that parses text may write it anew.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Respelling {
    /// Any other text is a loss.
    Never,
    Number,
    Moment,
    Time,
    Uuid,
    Json,
    Address,
    /// Words with commas between, in any order.
    Members,
    /// It quotes and sorts words, and may cap a number.
    Words,
    /// It counts microseconds, in whichever unit they are given.
    Interval,
    /// It has a syntax of its own and refuses what does not follow that, but it may round a number.
    Own,
}

/// How many words of a text [`variations`] changes.
const MOST_WORDS: usize = 64;

impl Respelling {
    /// Whether what the column gave back for `sent` is the same value.
    pub fn keeps(self, sent: &Cell, stored: &Cell) -> bool {
        let (Cell::Text(ours), Cell::Text(theirs)) = (sent, stored) else { return sent == stored };
        let is_same_as = |kind| {
            let [sent, stored] = [sent, stored].map(|cell| cell.clone().coerce(kind).ok());
            sent.is_some() && sent == stored
        };
        ours == theirs
            || match self {
                Self::Never => false,
                // Zeros in front are what tells a code from a number.
                Self::Number => !is_padded(ours) && number(ours).is_some_and(|it| Some(it) == number(theirs)),
                Self::Moment => is_same_as(Kind::DateTime) && keeps_digits(ours, theirs, 6),
                Self::Time => is_same_as(Kind::Time) && keeps_digits(ours, theirs, 6),
                Self::Uuid => is_same_as(Kind::Uuid),
                Self::Json => is_same_as(Kind::Json) && keeps_digits(ours, theirs, 0),
                Self::Address => ours.parse::<IpAddr>().is_ok_and(|address| theirs.parse() == Ok(address)),
                Self::Members => members(ours) == members(theirs),
                Self::Words => {
                    let kept = theirs.to_lowercase();
                    words(ours).all(|word| kept.contains(&ours[word].to_lowercase()))
                }
                Self::Interval => keeps_digits(ours, theirs, 6),
                Self::Own => keeps_digits(ours, theirs, 0),
            }
    }

    /// One text for all that spell the same value, as far as that is known without the server.
    pub fn one_form(self, cell: Cell) -> Cell {
        let Cell::Text(text) = &cell else { return cell };
        let parsed = |kind| cell.clone().coerce(kind).ok();
        let form = match self {
            Self::Number => number(text).map(|(is_negative, whole, fraction)| {
                let (sign, point) =
                    (if is_negative { "-" } else { "" }, if fraction.is_empty() { "" } else { "." });
                format!("{sign}0{whole}{point}{fraction}")
            }),
            Self::Members => Some(Vec::from_iter(members(text)).join(",")),
            Self::Address => text.parse::<IpAddr>().ok().map(|address| address.to_string()),
            Self::Uuid | Self::Moment | Self::Time => {
                match [Kind::Uuid, Kind::DateTime, Kind::Time].into_iter().find_map(parsed) {
                    Some(Cell::Uuid(uuid)) => Some(uuid.to_string()),
                    Some(Cell::DateTime(moment)) => Some(moment.to_string()),
                    Some(Cell::Time(time)) => Some(time.to_string()),
                    _ => None,
                }
            }
            _ => None,
        };
        form.map_or(cell, Cell::Text)
    }

    /// Like [`keeps`](Self::keeps) for an array, which may have been sent as one text.
    pub fn keeps_each(self, sent: &Cell, stored: &Cell) -> bool {
        let [sent, stored] = [sent, stored].map(|array| match array {
            Cell::Text(text) => array_parts(text),
            _ => array.elements().map_or_else(|| vec![array.clone()], Iterator::collect),
        });
        sent.len() == stored.len() && sent.iter().zip(&stored).all(|(sent, stored)| self.keeps(sent, stored))
    }
}

/// The elements in an array's text, with its braces and commas between them.
fn array_parts(text: &str) -> Vec<Cell> {
    let (mut parts, mut letters) = (Vec::new(), text.chars().peekable());
    while let Some(first) = letters.find(|letter| !letter.is_whitespace()) {
        let mut part = String::new();
        match first {
            '{' | '}' | ',' => part.push(first),
            '"' => {
                while let Some(letter) = letters.next().filter(|letter| *letter != '"') {
                    part.extend(if letter == '\\' { letters.next() } else { Some(letter) });
                }
            }
            _ => {
                part.push(first);
                part.extend(std::iter::from_fn(|| letters.next_if(|letter| !"{},".contains(*letter))));
                part.truncate(part.trim_end().len());
            }
        }
        parts.push(Cell::Text(part));
    }
    parts
}

fn is_padded(number: &str) -> bool {
    matches!(number.trim().trim_start_matches(['-', '+']).as_bytes(), [b'0', b'0'..=b'9', ..])
}

/// Whether it is negative, and its digits before and after the point. It may be an amount of money.
fn number(text: &str) -> Option<(bool, String, String)> {
    let bare = text.trim().replace(['$', ','], "");
    bare.parse::<f64>().ok()?;
    let plain = in_plain_digits(bare.trim_start_matches(['-', '+']));
    let (whole, fraction) = plain.split_once('.').unwrap_or((&plain, ""));
    let (whole, fraction) = (whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
    Some((bare.starts_with('-') && whole.len() + fraction.len() > 0, whole.into(), fraction.into()))
}

fn members(text: &str) -> BTreeSet<String> {
    text.split(',').map(|member| member.trim_end().to_lowercase()).collect()
}

/// Whether each fraction in `sent` that is longer than `places`, and each number too long for a float, is still there.
fn keeps_digits(sent: &str, stored: &str, places: usize) -> bool {
    sent.split(|letter: char| !letter.is_ascii_digit() && letter != '.').all(|numeral| {
        let (whole, fraction) = numeral.split_once('.').unwrap_or((numeral, ""));
        let (whole, fraction) = (whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
        (fraction.len() <= places || stored.contains(&format!(".{fraction}")))
            && (whole.len() <= 15 || stored.contains(whole))
    })
}

/// Cells that are much like this one. A type may take some of them for the same value, or order them otherwise.
pub(crate) fn variations(cell: &Cell) -> Vec<Cell> {
    fn around<T>(neighbours: [Option<T>; 2], cell: fn(T) -> Cell) -> Vec<Cell> {
        neighbours.into_iter().flatten().map(cell).collect()
    }
    let day = TimeDelta::days(1);
    let text = match cell {
        Cell::Int(value) => return vec![Cell::Int(value - 1), Cell::Int(value + 1)],
        Cell::Decimal(value) => {
            return around([value.checked_sub(Decimal::ONE), value.checked_add(Decimal::ONE)], Cell::Decimal);
        }
        Cell::Float(value) => return [value - 1.0, value + 1.0, value * 2.0].map(Cell::Float).into(),
        Cell::Bool(flag) => return vec![Cell::Bool(!flag)],
        Cell::Date(date) => return around([date.pred_opt(), date.succ_opt()], Cell::Date),
        Cell::DateTime(at) => {
            return around([-day, day].map(|step| at.checked_add_signed(step)), Cell::DateTime);
        }
        Cell::Time(time) => return vec![Cell::Time(*time - day / 24), Cell::Time(*time + day / 24)],
        Cell::Text(text) => text,
        _ => return Vec::new(),
    };
    let mut texts = vec![text.to_uppercase(), text.to_lowercase(), format!("{text} "), format!(" {text}")];
    let mut replace = |place: Range<usize>, new: &str| {
        texts.push([&text[..place.start], new, &text[place.end..]].concat());
    };
    for place in words(text).take(MOST_WORDS) {
        let word = &text[place.clone()];
        if word.starts_with(|first: char| first.is_ascii_digit()) {
            for new in [format!("{word}0"), format!("{word}.0"), format!("-{word}"), "9".into(), "10".into()]
            {
                replace(place.clone(), &new);
            }
            for (length, new) in in_other_zones(&text[place.start..]) {
                replace(place.start..place.start + length, &new);
            }
        } else {
            replace(place.clone(), &word.to_uppercase());
            replace(place, &word.to_lowercase());
        }
    }
    texts.sort_unstable();
    texts.dedup();
    texts.into_iter().filter(|other| other != text).map(Cell::Text).collect()
}

/// The runs of letters, and those of digits.
fn words(text: &str) -> impl Iterator<Item = Range<usize>> {
    let mut letters = text.char_indices().peekable();
    std::iter::from_fn(move || {
        let (start, first) = letters.find(|(_, letter)| letter.is_alphanumeric())?;
        let is_alike = |letter: char| letter.is_alphanumeric() && letter.is_numeric() == first.is_numeric();
        while letters.next_if(|(_, letter)| is_alike(*letter)).is_some() {}
        Some(start..letters.peek().map_or(text.len(), |(end, _)| *end))
    })
}

/// If the text starts with a time that has an offset: the length of that, and the same instant with another offset.
fn in_other_zones(text: &str) -> impl Iterator<Item = (usize, String)> {
    let forms = [("%FT%T%.f%#z", "%FT%T%.f%:z"), ("%F %T%.f %#z", "%F %T%.f %:z")];
    forms.into_iter().filter_map(|(read, write)| {
        let (moment, rest) = DateTime::parse_and_remainder(text, read).ok()?;
        let zone =
            FixedOffset::east_opt(if moment.offset().local_minus_utc() == 3_600 { 7_200 } else { 3_600 })?;
        Some((text.len() - rest.len(), moment.with_timezone(&zone).format(write).to_string()))
    })
}

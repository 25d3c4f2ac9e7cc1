//! The version that a migration's name starts with.

use std::ops::Range;

use chrono::NaiveDate;

/// The digits of a time to the second.
pub(super) const FULL_TIME: usize = 14;

/// The lengths of the groups of digits in which tools and people write a time or a day.
const TIMES: [&[usize]; 5] = [&[8, 6], &[8, 2, 2, 2], &[4, 2, 2, 6], &[4, 2, 2, 2, 2, 2], &[4, 2, 2]];

/// Such as `7`, `V1.2`, `m20260131_120000` or `2026-01-31-120000`.
pub(crate) struct Version<'a> {
    name: &'a str,
    /// Where each group of digits is. There is at least one.
    groups: Vec<Range<usize>>,
    /// How many groups make up the first number: several for a time that is written in parts.
    leading: usize,
}

/// What versions are compared by: their numbers, with no zeros at the end.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank(Vec<u128>);

impl<'a> Version<'a> {
    pub fn of(name: &'a str) -> Option<Self> {
        let group = |start: usize| {
            let length = name.get(start..)?.bytes().take_while(u8::is_ascii_digit).count();
            name[start..start + length].parse::<u128>().ok().map(|_| start..start + length)
        };
        let mut groups = vec![group(name.len() - name.trim_start_matches(['m', 'v', 'V']).len())?];
        loop {
            let last = &groups[groups.len() - 1];
            let Some(next) = group(last.end + 1) else { break };
            let is_time_of_day = groups.len() == 1 && (last.len(), next.len()) == (8, 6);
            // In `1_2fa` the 2 is part of a word.
            let is_part = name[last.end..].starts_with(['.', '_', '-'])
                && !name[next.end..].starts_with(char::is_alphabetic);
            if !is_time_of_day && !is_part {
                break;
            }
            groups.push(next);
        }
        let lengths: Vec<_> = groups.iter().map(Range::len).collect();
        let leading = TIMES.iter().find(|time| lengths.starts_with(time)).map_or(1, |time| time.len());
        let mut version = Self { name, groups, leading };
        if !lengths.starts_with(TIMES[0]) && !version.is_dated() {
            version.leading = 1;
        }
        Some(version)
    }

    /// The digits of its first number.
    pub(super) fn digits(&self) -> String {
        self.groups[..self.leading].iter().map(|group| &self.name[group.clone()]).collect()
    }

    /// The name up to the end of its first number.
    pub(super) fn head(&self) -> &'a str {
        &self.name[..self.groups[self.leading - 1].end]
    }

    /// The name before its last group of digits, that group, and the rest.
    pub(super) fn around_last(&self) -> (&'a str, &'a str, &'a str) {
        let last = self.groups[self.groups.len() - 1].clone();
        (&self.name[..last.start], &self.name[last.clone()], &self.name[last.end..])
    }

    /// Whether it is a day, or a time to the hour, the minute or the second.
    pub(super) fn is_dated(&self) -> bool {
        let digits = self.digits();
        matches!(digits.len(), 8 | 10 | 12 | FULL_TIME)
            && ("1990".."2200").contains(&&digits[..4])
            && NaiveDate::parse_from_str(&digits[..8], "%Y%m%d").is_ok()
    }

    pub(super) fn is_full_time(&self) -> bool {
        self.digits().len() == FULL_TIME
    }

    /// Whether it is only a day, which several migrations may share.
    pub(super) fn is_day(&self) -> bool {
        self.is_dated() && self.digits().len() == 8 && self.groups.len() == self.leading
    }

    /// Each group is a number of its own.
    pub(super) fn as_written(&self) -> Rank {
        Rank::new(self.numbers(0))
    }

    /// A time is one number however it is written, and a day is its first second.
    pub fn as_time(&self) -> Rank {
        let width = if self.is_dated() { FULL_TIME } else { 0 };
        let first = format!("{:0<width$}", self.digits()).parse().ok();
        Rank::new(first.into_iter().chain(self.numbers(self.leading)))
    }

    fn numbers(&self, from: usize) -> impl Iterator<Item = u128> {
        self.groups[from..].iter().filter_map(|group| self.name[group.clone()].parse().ok())
    }
}

impl Rank {
    fn new(numbers: impl Iterator<Item = u128>) -> Self {
        let mut numbers: Vec<_> = numbers.collect();
        while numbers.last() == Some(&0) {
            numbers.pop();
        }
        Self(numbers)
    }
}

/// The first number of a name's version, with a day as its first second. Names with none come last.
pub(crate) fn number(name: &str) -> u128 {
    Version::of(name).map_or(u128::MAX, |version| version.as_time().0.first().copied().unwrap_or(0))
}

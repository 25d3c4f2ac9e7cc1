//! What happened to one pair of a column type and a field type.

use std::fmt::{self, Display};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Connect,
    Insert,
    Update,
    Batch,
    Filter,
    Range,
    Cursor,
}

#[derive(Default)]
pub struct Record {
    pub pair: String,
    /// The outcomes of the inserts of values.
    pub kept: usize,
    pub respelled: usize,
    pub refused: usize,
    /// The outcomes of the queries.
    pub answered: usize,
    pub declined: usize,
    faults: Vec<(Step, String)>,
}

/// At most `length` characters, on one line.
pub fn brief(text: impl Display, length: usize) -> String {
    let text = text.to_string().replace(char::is_control, " ");
    let ellipsis = if text.chars().count() > length { "…" } else { "" };
    format!("{text:.length$}{ellipsis}")
}

impl Record {
    pub fn new(pair: String) -> Self {
        Self { pair, ..Self::default() }
    }

    pub fn fault(&mut self, step: Step, value: impl Display, what: impl Display) {
        let line = format!("{} | {step:?} | {} | {}", self.pair, brief(value, 70), brief(what, 220));
        self.faults.push((step, line));
    }

    /// The first fault of each of the first few steps that have any.
    pub fn first_faults(&self) -> Option<String> {
        let (mut steps, mut lines) = (Vec::new(), Vec::new());
        for (step, line) in &self.faults {
            if steps.len() < 4 && !steps.contains(step) {
                steps.push(*step);
                lines.push(line.as_str());
            }
        }
        match self.faults.len() - lines.len() {
            _ if lines.is_empty() => None,
            0 => Some(lines.join("\n")),
            more => Some(format!("{} (and {more} more)", lines.join("\n"))),
        }
    }
}

impl Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { pair, kept, respelled, refused, answered, declined, faults } = self;
        write!(f, "{pair}: {kept} kept, {respelled} respelled, {refused} refused; ")?;
        write!(f, "{answered} queries answered, {declined} declined; {} faults", faults.len())?;
        for (_, line) in faults {
            write!(f, "\n    {line}")?;
        }
        Ok(())
    }
}

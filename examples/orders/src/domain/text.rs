//! An order's name and label. Both compare exactly: case, accents and trailing spaces count.

use std::str::FromStr;

use holdfast::Violation;
use serde::Serialize;

const LONGEST: usize = 200;

/// What an order is called: one line of at most 200 characters, and not blank.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Name(String);

/// What groups orders: one line of at most 200 characters.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Label(String);

impl Label {
    /// Whether it is the empty label, which groups nothing.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl TryFrom<String> for Name {
    type Error = Violation;

    fn try_from(text: String) -> Result<Self, Violation> {
        if text.trim().is_empty() {
            return Err(Violation::new("must not be blank").at("name"));
        }
        one_line(text, "name").map(Self)
    }
}

impl TryFrom<String> for Label {
    type Error = Violation;

    fn try_from(text: String) -> Result<Self, Violation> {
        one_line(text, "label").map(Self)
    }
}

fn one_line(text: String, field: &str) -> Result<String, Violation> {
    if text.chars().count() > LONGEST {
        Err(Violation::new(format!("must have at most {LONGEST} characters")).at(field))
    } else if text.contains(char::is_control) {
        Err(Violation::new("must have no control characters").at(field))
    } else {
        Ok(text)
    }
}

impl FromStr for Name {
    type Err = Violation;

    fn from_str(text: &str) -> Result<Self, Violation> {
        text.to_owned().try_into()
    }
}

impl FromStr for Label {
    type Err = Violation;

    fn from_str(text: &str) -> Result<Self, Violation> {
        text.to_owned().try_into()
    }
}

impl AsRef<str> for Name {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl AsRef<str> for Label {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl From<Name> for String {
    fn from(name: Name) -> Self {
        name.0
    }
}

impl From<Label> for String {
    fn from(label: Label) -> Self {
        label.0
    }
}

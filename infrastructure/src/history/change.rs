//! Reads a merge patch with its members in order. One may stand twice, if a new child took the key of a removed one.

use std::fmt;

use holdfast_application::backend::DEEPEST;
use holdfast_domain::BoxError;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::Value as Json;

use super::format::is_link_key;

/// Of one row and all below it.
#[derive(Default)]
pub(super) struct Change {
    pub cells: Vec<(String, Json)>,
    pub below: Vec<(String, Members)>,
}

/// `None` for one that is removed.
pub(super) struct Members(pub Vec<(String, Option<Change>)>);

pub(super) fn parse(text: &str) -> Result<Change, BoxError> {
    // The parser's own limit is lower than an aggregate's, each of whose levels is two of these.
    if nesting(text) > 2 * (DEEPEST + 1) {
        return Err("it is nested too deeply".into());
    }
    let mut parser = serde_json::Deserializer::from_str(text);
    parser.disable_recursion_limit();
    let change = Change::deserialize(&mut parser)?;
    Ok(parser.end().map(|()| change)?)
}

/// How deep the brackets go that stand outside strings.
fn nesting(json: &str) -> usize {
    let (mut bytes, mut is_in_text, mut depth, mut deepest) = (json.bytes(), false, 0_usize, 0);
    while let Some(byte) = bytes.next() {
        match byte {
            b'\\' => _ = bytes.next(),
            b'"' => is_in_text = !is_in_text,
            b'{' | b'[' if !is_in_text => (depth, deepest) = (depth + 1, deepest.max(depth + 1)),
            b'}' | b']' if !is_in_text => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    deepest
}

impl<'de> Deserialize<'de> for Change {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Change {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the patch of a row")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(key) = map.next_key::<String>()? {
            if is_link_key(&key) {
                self.below.push((key, map.next_value()?));
            } else {
                self.cells.push((key, map.next_value()?));
            }
        }
        Ok(self)
    }
}

impl<'de> Deserialize<'de> for Members {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the patch of a collection")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

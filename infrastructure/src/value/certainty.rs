//! What is known, before a value is sent, of how its column will keep it.

use serde_json::Value as Json;
use uuid::Uuid;

use crate::value::{Cell, Kind, Limits, Respelling};

impl Limits {
    /// Whether a cell of this kind that passes [`check`](Self::check) is known to come back as it is.
    pub fn is_sure_of(&self, cell: &Cell, kind: Kind) -> bool {
        let is_numeral = |text: &str| self.converts_numerals && text.trim().parse::<f64>().is_ok();
        match cell {
            Cell::Null | Cell::Pending(_) => true,
            Cell::Text(text) if self.respelling == Respelling::Uuid && !self.holds_arrays => {
                text.parse::<Uuid>().is_ok_and(|uuid| uuid.to_string() == *text)
            }
            _ if !self.exact.contains(&kind) => false,
            Cell::Int(value) => self.sure_integers.as_ref().is_none_or(|sure| sure.contains(value)),
            Cell::Text(text) => !is_numeral(text),
            Cell::Json(json) => !(self.converts_numerals && json.is_number()),
            Cell::Uuid(uuid) => {
                !self.converts_numerals || !is_numeral(uuid.simple().encode_lower(&mut [0; 32]))
            }
            _ => true,
        }
    }

    /// Whether the engine may see no reason to replace one cell with the other.
    pub fn may_skip(&self, old: &Cell, new: &Cell) -> bool {
        matches!((old, new), (Cell::Json(old), Cell::Json(new)) if self.equates_json_numbers && same_numbers(old, new))
    }

    /// Whether a cell of this kind can be one that it is not sure of, or that it may skip.
    pub fn may_alter(&self, kind: Kind) -> bool {
        !self.exact.contains(&kind)
            || (kind == Kind::Int && self.sure_integers.is_some())
            || (kind == Kind::Json && self.equates_json_numbers)
            || (matches!(kind, Kind::Text | Kind::Json | Kind::Uuid) && self.converts_numerals)
    }

    /// Whether it stores two cells that are `==` differently.
    pub fn tells_apart(&self, one: &Cell, other: &Cell) -> bool {
        match (one, other) {
            (Cell::Decimal(one), Cell::Decimal(other)) => self.keeps_scale() && one.scale() != other.scale(),
            (Cell::Float(one), Cell::Float(other)) => {
                *one == 0.0 && self.floats && one.is_sign_negative() != other.is_sign_negative()
            }
            _ => one.elements().zip(other.elements()).is_some_and(|(ones, others)| {
                ones.zip(others).any(|(one, other)| self.tells_apart(&one, &other))
            }),
        }
    }

    /// Whether a decimal keeps its trailing zeros.
    pub fn keeps_scale(&self) -> bool {
        self.digits.is_none() && self.significant.is_none() && !self.exact.is_empty()
    }
}

/// Whether two documents are the same but for the types of their numbers.
fn same_numbers(one: &Json, other: &Json) -> bool {
    match (one, other) {
        (Json::Number(one), Json::Number(other)) => one.as_f64() == other.as_f64(),
        (Json::Array(ones), Json::Array(others)) => {
            ones.len() == others.len() && ones.iter().zip(others).all(|(one, other)| same_numbers(one, other))
        }
        (Json::Object(ones), Json::Object(others)) => {
            ones.len() == others.len()
                && ones
                    .iter()
                    .all(|(name, one)| others.get(name).is_some_and(|other| same_numbers(one, other)))
        }
        _ => one == other,
    }
}

//! What clients send, and how it becomes domain values.

use holdfast::{Cursor, Violation, Violations};
use serde::Deserialize;

use super::Problem;
use crate::domain::{Label, Order, Quantity};

const USUAL_PAGE: usize = 50;
const LARGEST_PAGE: usize = 1_000;

#[derive(Deserialize)]
pub struct NewOrder {
    name: String,
    label: String,
    quantity: String,
}

#[derive(Deserialize)]
pub struct Amount {
    quantity: String,
}

#[derive(Deserialize)]
pub struct Listing {
    label: Option<String>,
    cursor: Option<String>,
    limit: Option<usize>,
}

impl NewOrder {
    /// The order, or what is wrong with each of its fields.
    pub fn into_order(self) -> Result<Order, Violations> {
        match (self.name.try_into(), self.label.try_into(), self.quantity.parse()) {
            (Ok(name), Ok(label), Ok(quantity)) => Ok(Order::place(name, label, quantity)),
            (name, label, quantity) => {
                Err([name.err(), label.err(), quantity.err()].into_iter().flatten().collect())
            }
        }
    }
}

impl Amount {
    pub fn quantity(&self) -> Result<Quantity, Violation> {
        self.quantity.parse()
    }
}

impl Listing {
    pub fn label(&self) -> Result<Option<Label>, Violation> {
        self.label.as_deref().map(str::parse).transpose()
    }

    pub fn cursor(&self) -> holdfast::Result<Option<Cursor>> {
        self.cursor.as_deref().map(str::parse).transpose()
    }

    pub fn size(&self) -> Result<usize, Problem> {
        match self.limit.unwrap_or(USUAL_PAGE) {
            size @ 1..=LARGEST_PAGE => Ok(size),
            _ => Err(Problem::bad_request(format!("limit must be from 1 to {LARGEST_PAGE}"))),
        }
    }
}

use std::fmt;

use chrono::NaiveDateTime;
use holdfast::Identified;
use holdfast::prelude::*;
use rust_decimal::Decimal;

use super::Track;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
pub struct Invoice {
    id: Id<Invoice>,
    customer: Id<Customer>,
    date: NaiveDateTime,
    billing: Address,
    total: Decimal,
    lines: Children<Line>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = Generated<i32>)]
pub struct Line {
    id: Id<Line>,
    track: Id<Track>,
    unit_price: Decimal,
    #[holdfast(copy)]
    quantity: Quantity,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
pub struct Address {
    city: Option<String>,
    country: Option<String>,
}

/// Invoices refer to customers, which this program never loads.
pub enum Customer {}

impl Identified for Customer {
    type Key = i32;
}

impl Invoice {
    pub fn add_line(&mut self, track: Id<Track>, unit_price: Decimal, quantity: Quantity) -> Id<Line> {
        let id = Id::new();
        self.lines.insert(Line { id, track, unit_price, quantity });
        id
    }

    pub fn set_quantity(&mut self, line: Id<Line>, quantity: Quantity) -> Result<(), ChildError> {
        self.lines.require_mut(line)?.quantity = quantity;
        Ok(())
    }

    pub fn remove_line(&mut self, line: Id<Line>) -> Result<(), ChildError> {
        self.lines.remove(line).map(drop)
    }

    /// Takes every line mutably and changes none.
    pub fn touch(&mut self) {
        self.lines.iter_mut().for_each(drop);
    }
}

impl PrepareForSave for Invoice {
    fn prepare_for_save(&mut self, _: &SaveContext<Self>) -> Result<(), Violation> {
        self.total = self.lines.iter().map(Line::amount).sum();
        Ok(())
    }
}

impl Line {
    pub fn amount(&self) -> Decimal {
        self.unit_price * Decimal::from(self.quantity.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quantity(i32);

#[derive(Debug, thiserror::Error)]
#[error("a quantity must be at least 1")]
pub struct TooFew;

impl TryFrom<i32> for Quantity {
    type Error = TooFew;

    fn try_from(count: i32) -> Result<Self, TooFew> {
        if count >= 1 { Ok(Self(count)) } else { Err(TooFew) }
    }
}

impl From<Quantity> for i32 {
    fn from(quantity: Quantity) -> Self {
        quantity.0
    }
}

impl fmt::Display for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

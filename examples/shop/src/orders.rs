//! An [`Order`] and what it is made of.

use holdfast::prelude::*;

use crate::Money;

/// Whether an order has been paid.
#[derive(Clone, Debug, PartialEq, ValueObject)]
pub enum Status {
    /// Not yet.
    Open,
    /// In full.
    Paid,
}

/// Where an order goes.
#[derive(Clone, Debug, PartialEq, ValueObject)]
pub struct Address {
    street: String,
    city: String,
}

/// What a customer has asked for.
#[derive(Clone, Debug, PartialEq, Aggregate)]
pub struct Order {
    id: Id<Order>,
    customer: String,
    status: Status,
    lines: Children<Line>,
}

/// One product in an order.
#[derive(Clone, Debug, PartialEq, Entity)]
pub struct Line {
    id: Id<Line>,
    price: Money,
}

impl Order {
    /// An open order with one line.
    pub fn new(customer: &str, price: Money) -> Self {
        let lines = [Line { id: Id::new(), price }].into();
        Self { id: Id::new(), customer: customer.into(), status: Status::Open, lines }
    }
}

/// The same in the next release.
pub mod next {
    use holdfast::prelude::*;

    use super::{Address, Money, Status};

    /// It has gained `priority`, `delivery` and `notes`.
    #[derive(Clone, Debug, PartialEq, Aggregate)]
    pub struct Order {
        id: Id<Order>,
        customer: String,
        priority: u8,
        status: Status,
        delivery: Option<Address>,
        notes: Vec<String>,
        lines: Children<Line>,
    }

    /// It has gained `is_gift`.
    #[derive(Clone, Debug, PartialEq, Entity)]
    pub struct Line {
        id: Id<Line>,
        price: Money,
        is_gift: bool,
    }

    impl Order {
        /// Sets all that is new.
        pub fn send_as_gift(&mut self, street: &str, city: &str) {
            self.priority = 2;
            self.delivery = Some(Address { street: street.into(), city: city.into() });
            self.notes.push("no invoice".into());
            for line in &mut self.lines {
                line.is_gift = true;
            }
        }
    }
}

use holdfast::prelude::*;
use rust_decimal::Decimal;
use serde::Serialize;

use super::{Factor, Label, Name, Quantity};

/// A quantity of something, shipped in parts.
#[derive(Clone, Debug, PartialEq, Serialize, Aggregate)]
pub struct Order {
    id: Id<Order>,
    /// No two orders have the same.
    name: Name,
    /// Orders with the same label keep their proportions, unless it is empty.
    label: Label,
    #[holdfast(copy)]
    quantity: Quantity,
    shipments: Children<Shipment>,
    #[serde(skip)]
    events: Events,
}

/// A part of an order that has left.
#[derive(Clone, Debug, PartialEq, Serialize, Entity)]
pub struct Shipment {
    id: Id<Shipment>,
    #[holdfast(copy)]
    quantity: Quantity,
}

/// What other systems are told.
#[derive(Clone, Debug, PartialEq, Serialize, DomainEvent)]
#[holdfast(name = "order")]
#[serde(tag = "kind", rename_all = "snake_case")]
#[expect(missing_docs, reason = "the names say it")]
pub enum OrderEvent {
    Placed { name: Name, label: Label, quantity: Quantity },
    QuantityChanged { from: Quantity, to: Quantity },
    Shipped { shipment: Id<Shipment>, quantity: Quantity },
    Cancelled,
}

impl Order {
    /// A new order with no shipments.
    pub fn place(name: Name, label: Label, quantity: Quantity) -> Self {
        let mut events = Events::new();
        events.record(OrderEvent::Placed { name: name.clone(), label: label.clone(), quantity });
        Self { id: Id::new(), name, label, quantity, shipments: Children::new(), events }
    }

    /// Changes the quantity. The save refuses one below what has been shipped.
    pub fn set_quantity(&mut self, quantity: Quantity) {
        if quantity != self.quantity {
            self.events.record(OrderEvent::QuantityChanged { from: self.quantity, to: quantity });
            self.quantity = quantity;
        }
    }

    /// Multiplies the quantity.
    pub fn scale(&mut self, factor: Factor) -> Result<(), Violation> {
        self.set_quantity(self.quantity.times(factor).map_err(|violation| violation.of(self.id))?);
        Ok(())
    }

    /// Adds a shipment. The save refuses one that takes the total past the quantity.
    pub fn ship(&mut self, quantity: Quantity) {
        let id = Id::new();
        self.shipments.insert(Shipment { id, quantity });
        self.events.record(OrderEvent::Shipped { shipment: id, quantity });
    }

    /// Announces that the order is about to be removed.
    pub fn cancel(&mut self) {
        self.events.record(OrderEvent::Cancelled);
    }
}

impl Validate for Order {
    fn validate(&self, violations: &mut Violations) {
        let shipped: Decimal = self.shipments.iter().map(|shipment| Decimal::from(shipment.quantity)).sum();
        violations.require(
            shipped <= self.quantity.into(),
            "shipments",
            "must not add up to more than the quantity",
        );
    }
}

impl Validate for Shipment {
    fn validate(&self, violations: &mut Violations) {
        violations.require(!Decimal::from(self.quantity).is_zero(), "quantity", "must be more than zero");
    }
}

//! What an order is, and what may happen to one.

mod order;
mod quantity;

pub use order::{Order, OrderEvent, Shipment};
pub use quantity::{Factor, Quantity};

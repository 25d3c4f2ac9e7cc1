//! What an order is, and what may happen to one.

mod order;
mod quantity;
mod text;

pub use order::{Order, OrderEvent, Shipment};
pub use quantity::{Factor, Quantity};
pub use text::{Label, Name};

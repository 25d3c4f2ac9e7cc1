//! What can be done with orders. A use case that loses a race starts again from what is stored.

use holdfast::prelude::*;
use holdfast::{Cursor, CursorPage, IdempotencyKey, Result};

use super::Expected;
use crate::domain::{Label, Order, Quantity};

/// Stores a new order. If `key` has already placed one like it, this returns that order as it is now.
pub async fn place(
    orders: &dyn Repository<Order>,
    order: Order,
    key: Option<IdempotencyKey>,
) -> Result<Snapshot<Order>> {
    let key = key.map(|key| {
        key.fingerprint(order.name().as_ref())
            .fingerprint(order.label().as_ref())
            .fingerprint(order.quantity().to_string())
    });
    let add = || match &key {
        Some(key) => orders.add_once(order.clone(), key),
        None => orders.add(order.clone()),
    };
    retry(add).await.map(|order| order.snapshot())
}

/// One order.
pub async fn show(orders: &dyn Repository<Order>, id: Id<Order>) -> Result<Snapshot<Order>> {
    Ok(orders.get(id).await?.snapshot())
}

/// A page of all orders, or of those with one label, oldest first.
pub async fn list(
    orders: &dyn Repository<Order>,
    label: Option<Label>,
    after: Option<Cursor>,
    size: usize,
) -> Result<CursorPage<Order>> {
    let query = label.map_or_else(Query::all, |label| Order::query(|order| order.label.eq(label)));
    orders.page_after(query, after, size).await
}

/// Sets an order's quantity. The store's [rules](super::rules) scale its label's other orders in the same save.
pub async fn change_quantity(
    orders: &dyn Repository<Order>,
    id: Id<Order>,
    expected: &Expected,
    quantity: Quantity,
) -> Result<Snapshot<Order>> {
    retry(|| async {
        let mut order = orders.get(id).await?;
        expected.check(&order)?;
        order.set_quantity(quantity);
        orders.save(&mut order).await
    })
    .await
}

/// Adds a shipment to an order.
pub async fn ship(
    orders: &dyn Repository<Order>,
    id: Id<Order>,
    expected: &Expected,
    quantity: Quantity,
) -> Result<Snapshot<Order>> {
    retry(|| async {
        let mut order = orders.get(id).await?;
        expected.check(&order)?;
        order.ship(quantity);
        orders.save(&mut order).await
    })
    .await
}

/// Removes an order with its shipments.
pub async fn cancel(orders: &dyn Repository<Order>, id: Id<Order>, expected: &Expected) -> Result<()> {
    retry(|| async {
        let mut order = orders.get(id).await?;
        expected.check(&order)?;
        order.cancel();
        orders.remove(&order).await
    })
    .await
}

#[cfg(test)]
mod tests_in_memory;
#[cfg(test)]
mod tests_with_mocks;

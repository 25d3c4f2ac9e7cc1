//! When an order's quantity changes, the other orders with its label change by the same factor.

use std::collections::BTreeMap;

use holdfast::prelude::*;

use crate::domain::{Factor, Label, Order};

pub async fn scale_by_label(changes: Changes<Order>, save: &mut Save) -> anyhow::Result<()> {
    // `None` for a label whose orders changed by different factors, or from zero.
    let mut factors: BTreeMap<&Label, Option<Factor>> = BTreeMap::new();
    for change in changes.by_caller() {
        if let (Some(order), Some(quantity)) = (change.current(), change.field(Order::quantity)) {
            let factor = quantity.before().factor_to(*quantity.after());
            let agreed = factors.entry(order.label()).or_insert(factor);
            *agreed = agreed.filter(|_| *agreed == factor);
        }
    }
    factors.retain(|label, factor| !label.is_empty() && factor.is_some());
    if factors.is_empty() {
        return Ok(());
    }

    // Saves in one label take turns, so each finds the orders that the one before it left.
    save.lock(factors.keys()).await?;
    let labelled = Order::spec(|order| order.label.is_in(factors.keys().copied().cloned()));
    for order in save.list(labelled).await? {
        if let Some(&Some(factor)) = factors.get(order.label())
            && !changes.includes(order.id())
        {
            order.scale(factor)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests;

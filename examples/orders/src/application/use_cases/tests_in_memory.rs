//! The in-memory store shows what a use case achieves, with the real rules, versions and events.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::testing::MemoryStore;
use holdfast::{Error, IdempotencyKey, Version};

use crate::application::{self, Expected};
use crate::domain::{Order, OrderEvent};

fn store() -> MemoryStore {
    MemoryStore::with_rules(application::rules())
}

fn order(name: &str, label: &str, quantity: &str) -> Result<Order> {
    Ok(Order::place(name.parse()?, label.parse()?, quantity.parse()?))
}

async fn place(store: &Store, name: &str, label: &str, quantity: &str) -> Result<Id<Order>> {
    Ok(application::place(&store.repository(), order(name, label, quantity)?, None).await?.id())
}

#[tokio::test]
async fn a_key_places_one_order_and_is_refused_for_another() -> Result<()> {
    let (store, key) = (store(), Some(IdempotencyKey::new("k")));
    let first = application::place(&store.repository(), order("A", "X", "2.5")?, key.clone()).await?;
    assert_eq!(application::place(&store.repository(), order("A", "X", "2.50")?, key.clone()).await?, first);
    for other in [order("B", "X", "2.5")?, order("A", "Y", "2.5")?, order("A", "X", "3")?] {
        let outcome = application::place(&store.repository(), other, key.clone()).await;
        assert!(matches!(outcome, Err(Error::KeyReused(_))));
    }
    assert_eq!(store.repository::<Order>().count(Spec::always()).await?, 1);
    assert_eq!(store.events::<OrderEvent>().len(), 1);
    Ok(())
}

#[tokio::test]
async fn shipments_stop_at_the_quantity() -> Result<()> {
    let store = store();
    let (orders, id) = (store.repository(), place(&store, "A", "X", "3").await?);
    application::ship(&orders, id, &Expected::Any, "3".parse()?).await?;
    let outcome = application::ship(&orders, id, &Expected::Any, "0.000001".parse()?).await;
    let Err(Error::Invalid(violations)) = outcome else { panic!("{outcome:?}") };
    assert_eq!(Vec::from_iter(violations.iter().map(Violation::path)), ["shipments"]);
    assert_eq!(application::show(&orders, id).await?.shipments().len(), 1);
    Ok(())
}

#[tokio::test]
async fn a_conflict_that_leaves_the_expected_version_is_retried_and_scales_once() -> Result<()> {
    let store = store();
    let orders = store.repository();
    let (a, b) = (place(&store, "A", "X", "3").await?, place(&store, "B", "X", "4").await?);
    store.conflict_on_next_save();
    application::change_quantity(&orders, a, &Expected::OneOf(vec![Version::FIRST]), "6".parse()?).await?;
    assert_eq!(application::show(&orders, b).await?.quantity(), "8".parse()?);
    Ok(())
}

#[tokio::test]
async fn pages_hold_the_orders_of_the_exact_label() -> Result<()> {
    let store = store();
    let orders = store.repository();
    for (name, label) in [("A", "X"), ("B", "x"), ("C", "X"), ("D", "X "), ("E", "X")] {
        place(&store, name, label, "1").await?;
    }
    let first = application::list(&orders, Some("X".parse()?), None, 2).await?;
    let last = application::list(&orders, Some("X".parse()?), first.next().cloned(), 2).await?;
    let names = first.items().iter().chain(last.items()).map(|order| order.name().as_ref());
    assert_eq!(Vec::from_iter(names), ["A", "C", "E"]);
    assert_eq!(last.next(), None);
    Ok(())
}

#[tokio::test]
async fn a_cancelled_order_is_gone_and_announced() -> Result<()> {
    let store = store();
    let (orders, id) = (store.repository(), place(&store, "A", "X", "3").await?);
    application::cancel(&orders, id, &Expected::Any).await?;
    assert!(matches!(application::show(&orders, id).await, Err(Error::NotFound(_))));
    assert_eq!(store.events::<OrderEvent>().last().map(|event| &**event), Some(&OrderEvent::Cancelled));
    Ok(())
}

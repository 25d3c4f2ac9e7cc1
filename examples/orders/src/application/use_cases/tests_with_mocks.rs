//! A mock shows which calls a use case makes. It fails the test on any that is not expected.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::testing::{MockRepository, loaded_at, recorded};
use holdfast::{CursorPage, Error, Version};

use crate::application::{self, Expected};
use crate::domain::{Label, Order, OrderEvent};

/// A repository that finds an order of 10 at each of these versions in turn.
fn finding(versions: &[u64]) -> Result<(MockRepository<Order>, Id<Order>)> {
    let order = Order::place("A".parse()?, "X".parse()?, "10".parse()?);
    let (mut orders, id) = (MockRepository::new(), order.id());
    for &version in versions {
        let found = loaded_at(order.clone(), Version::new(version));
        orders.expect_get().once().withf(move |asked| *asked == id).return_once(|_| Ok(found));
    }
    Ok((orders, id))
}

fn version(number: u64) -> Expected {
    Expected::OneOf(vec![Version::new(number)])
}

#[tokio::test]
async fn a_new_quantity_is_saved_with_its_event() -> Result<()> {
    let (mut orders, id) = finding(&[3])?;
    orders.expect_save().once().returning(|order| Ok(order.snapshot()));
    let (from, to) = ("10".parse()?, "4".parse()?);
    let saved = application::change_quantity(&orders, id, &version(3), to).await?;
    assert_eq!(saved.quantity(), to);
    assert_eq!(recorded::<OrderEvent>(&*saved), [OrderEvent::QuantityChanged { from, to }]);
    Ok(())
}

#[tokio::test]
async fn a_stale_request_writes_nothing() -> Result<()> {
    let (orders, id) = finding(&[3, 3, 3])?;
    let (stale, one) = (version(2), "1".parse()?);
    assert!(matches!(application::change_quantity(&orders, id, &stale, one).await, Err(Error::Stale(_))));
    assert!(matches!(application::ship(&orders, id, &stale, one).await, Err(Error::Stale(_))));
    assert!(matches!(application::cancel(&orders, id, &stale).await, Err(Error::Stale(_))));
    Ok(())
}

#[tokio::test]
async fn a_lost_race_starts_again_from_the_stored_order() -> Result<()> {
    let (mut orders, id) = finding(&[1, 2])?;
    orders.expect_save().once().returning(move |_| Err(Error::conflict(id)));
    orders.expect_save().once().returning(|order| Ok(order.snapshot()));
    let saved = application::ship(&orders, id, &Expected::Any, "1".parse()?).await?;
    assert_eq!((saved.version(), saved.shipments().len()), (Some(Version::new(2)), 1));
    Ok(())
}

#[tokio::test]
async fn a_lost_race_makes_an_expected_version_stale() -> Result<()> {
    let (mut orders, id) = finding(&[1, 2])?;
    orders.expect_save().once().returning(move |_| Err(Error::conflict(id)));
    assert!(matches!(application::ship(&orders, id, &version(1), "1".parse()?).await, Err(Error::Stale(_))));
    Ok(())
}

#[tokio::test]
async fn an_order_is_cancelled_before_it_is_removed() -> Result<()> {
    let (mut orders, id) = finding(&[1])?;
    let is_cancelled = |order: &Tracked<Order>| recorded::<OrderEvent>(&**order) == [OrderEvent::Cancelled];
    orders.expect_remove().once().withf(is_cancelled).returning(|_| Ok(()));
    Ok(application::cancel(&orders, id, &Expected::Any).await?)
}

#[tokio::test]
async fn a_missing_order_is_asked_for_only_once() {
    let (mut orders, id) = (MockRepository::<Order>::new(), Id::new());
    orders.expect_get().once().returning(|id| Err(Error::not_found(id)));
    let outcome = application::cancel(&orders, id, &Expected::Any).await;
    assert!(matches!(outcome, Err(Error::NotFound(missing)) if missing == id.into()));
}

#[tokio::test]
async fn a_list_asks_for_one_page_of_the_label() -> Result<()> {
    let label: Label = "X".parse()?;
    let labelled = Order::query(|order| order.label.eq(label.clone()));
    let mut orders = MockRepository::new();
    orders
        .expect_page_after()
        .once()
        .withf(move |query, cursor, size| *query == labelled && cursor.is_none() && *size == 20)
        .returning(|_, _, _| Ok(CursorPage::new(Vec::new(), None)));
    assert!(application::list(&orders, Some(label), None, 20).await?.items().is_empty());
    Ok(())
}

use anyhow::Result;
use holdfast::Error;
use holdfast::prelude::*;
use holdfast::testing::MemoryStore;

use crate::domain::{Name, Order};

/// Stores orders given as (name, label, quantity), and returns a unit of work that holds them.
async fn stored(orders: &[(&str, &str, &str)]) -> Result<(MemoryStore, UnitOfWork)> {
    let store = MemoryStore::with_rules(crate::application::rules());
    let mut work = store.unit_of_work();
    for (name, label, quantity) in orders {
        work.add(Order::place(name.parse()?, label.parse()?, quantity.parse()?))?;
    }
    work.save_changes().await?;
    Ok((store, work))
}

async fn named<'a>(work: &'a mut UnitOfWork, name: &str) -> Result<&'a mut Tracked<Order>> {
    let wanted: Name = name.parse()?;
    Ok(work.first(Order::spec(|order| order.name.eq(wanted))).await?.expect(name))
}

async fn quantities(store: &Store) -> Result<String> {
    let all = store.repository::<Order>().all().await?;
    Ok(Vec::from_iter(all.iter().map(|order| order.quantity().to_string())).join(" "))
}

/// The quantities after one save that sets these.
async fn after(orders: &[(&str, &str, &str)], edits: &[(&str, &str)]) -> Result<String> {
    let (store, mut work) = stored(orders).await?;
    for (name, quantity) in edits {
        named(&mut work, name).await?.set_quantity(quantity.parse()?);
    }
    work.save_changes().await?;
    quantities(&store).await
}

const ORDERS: [(&str, &str, &str); 4] = [("A", "X", "3"), ("B", "X", "4"), ("C", "Y", "5"), ("D", "X", "1")];

#[tokio::test]
async fn the_other_orders_of_the_label_scale() -> Result<()> {
    assert_eq!(after(&ORDERS, &[("A", "6")]).await?, "6 8 5 2");
    assert_eq!(after(&ORDERS, &[("A", "6"), ("B", "8")]).await?, "6 8 5 2");
    assert_eq!(after(&ORDERS, &[("A", "0")]).await?, "0 0 5 0");
    Ok(())
}

#[tokio::test]
async fn a_product_is_rounded_to_six_places() -> Result<()> {
    assert_eq!(after(&ORDERS, &[("A", "2")]).await?, "2 2.666667 5 0.666667");
    Ok(())
}

#[tokio::test]
async fn nothing_scales_by_different_factors_from_zero_or_without_a_label() -> Result<()> {
    assert_eq!(after(&ORDERS, &[("A", "6"), ("B", "12")]).await?, "6 12 5 1");
    assert_eq!(after(&[("A", "X", "0"), ("B", "X", "4")], &[("A", "6")]).await?, "6 4");
    assert_eq!(after(&[("A", "", "3"), ("B", "", "4")], &[("A", "6")]).await?, "6 4");
    Ok(())
}

#[tokio::test]
async fn orders_that_the_same_save_adds_or_edits_do_not_scale() -> Result<()> {
    let (store, mut work) = stored(&ORDERS).await?;
    named(&mut work, "A").await?.set_quantity("6".parse()?);
    named(&mut work, "B").await?.ship("1".parse()?);
    work.add(Order::place("E".parse()?, "X".parse()?, "7".parse()?))?;
    work.save_changes().await?;
    assert_eq!(quantities(&store).await?, "6 4 5 2 7");
    Ok(())
}

#[tokio::test]
async fn a_second_try_scales_once() -> Result<()> {
    let (store, mut work) = stored(&ORDERS).await?;
    named(&mut work, "A").await?.set_quantity("6".parse()?);
    store.conflict_on_next_save();
    assert!(matches!(work.save_changes().await, Err(Error::Conflict(_))));
    assert_eq!(named(&mut work, "B").await?.quantity(), "4".parse()?);
    work.save_changes().await?;
    assert_eq!(quantities(&store).await?, "6 8 5 2");
    Ok(())
}

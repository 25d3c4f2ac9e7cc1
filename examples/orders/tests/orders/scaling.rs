//! The rule that scales orders by label, on real databases.

use std::sync::Arc;

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::{Error, Retryable};
use holdfast_tests::{Db, expect_error, on_every_engine};
use orders::domain::Order;
use orders::infrastructure;
use tokio::sync::Barrier;

async fn place<const N: usize>(
    store: &Store,
    orders: [(&str, &str, &str); N],
) -> Result<[Tracked<Order>; N]> {
    let mut placed = Vec::new();
    for (name, label, quantity) in orders {
        placed.push(
            store.repository().add(Order::place(name.parse()?, label.parse()?, quantity.parse()?)).await?,
        );
    }
    Ok(placed.try_into().unwrap())
}

/// Each order as `name|quantity|version`.
async fn stored(db: &Db) -> Result<Vec<String>> {
    let whole = db.engine().pick("integer", "integer", "signed");
    db.rows(&format!("SELECT name, CAST(quantity AS {whole}), version FROM orders ORDER BY name")).await
}

async fn only_the_exact_label_scales_and_its_versions_move(db: Db) -> Result<()> {
    let store = db.store(infrastructure::store()).await?;
    let [mut a, ..] =
        place(&store, [("A", "X", "3"), ("B", "X", "4"), ("C", "Y", "5"), ("D", "x", "1"), ("E", "X ", "1")])
            .await?;
    a.set_quantity("6".parse()?);
    store.repository().save(&mut a).await?;
    assert_eq!(stored(&db).await?, ["A|6|2", "B|8|2", "C|5|1", "D|1|1", "E|1|1"]);
    let announced = "SELECT payload FROM holdfast_outbox WHERE aggregate_version = 2 ORDER BY seq";
    let changed = |from, to| format!(r#"{{"kind":"quantity_changed","from":"{from}","to":"{to}"}}"#);
    assert_eq!(db.rows(announced).await?, [changed(3, 6), changed(4, 8)]);
    Ok(())
}

async fn a_scaled_order_is_validated_and_the_next_try_scales_once(db: Db) -> Result<()> {
    let store = db.store(infrastructure::store()).await?;
    let orders = store.repository();
    let [mut a, mut b] = place(&store, [("A", "X", "4"), ("B", "X", "8")]).await?;
    b.ship("5".parse()?);
    orders.save(&mut b).await?;

    a.set_quantity("2".parse()?);
    let violations = expect_error!(orders.save(&mut a).await, Invalid);
    assert_eq!((violations[0].aggregate(), violations[0].path()), (Some(&b.id().into()), "shipments"));
    assert_eq!(stored(&db).await?, ["A|4|1", "B|8|2"]);

    db.sql("DELETE FROM shipments").await?;
    orders.save(&mut a).await?;
    assert_eq!(stored(&db).await?, ["A|2|2", "B|4|3"]);
    Ok(())
}

async fn a_scaled_order_has_its_version_checked(db: Db) -> Result<()> {
    let store = db.store(infrastructure::store()).await?;
    let [a, mut b] = place(&store, [("A", "X", "3"), ("B", "X", "4")]).await?;
    let mut work = store.unit_of_work();
    work.get(b.id()).await?;
    b.ship("1".parse()?);
    store.repository().save(&mut b).await?;

    work.attach(a)?.set_quantity("6".parse()?);
    assert_eq!(expect_error!(work.save_changes().await, Conflict).aggregates(), [b.id().into()]);
    assert_eq!(stored(&db).await?, ["A|3|1", "B|4|2"]);
    Ok(())
}

async fn a_thousand_orders_take_as_many_statements_as_two(db: Db) -> Result<()> {
    let store = db.store(infrastructure::store()).await?;
    let mut outlines = Vec::new();
    for (label, others) in [("few", 2), ("many", 1_000)] {
        let mut work = store.unit_of_work();
        for number in 0..others {
            work.add(Order::place(format!("{label} {number}").parse()?, label.parse()?, "4".parse()?))?;
        }
        work.save_changes().await?;
        let [mut first] = place(&store, [(label, label, "3")]).await?;
        db.sent();
        first.set_quantity("6".parse()?);
        store.repository().save(&mut first).await?;
        outlines.push(db.outline());
    }
    assert_eq!(outlines[0], outlines[1]);
    assert_eq!(db.rows("SELECT count(*) FROM orders WHERE quantity = 8").await?, ["1002"]);
    Ok(())
}

async fn two_saves_in_one_label_never_both_apply_to_one_state(db: Db) -> Result<()> {
    let store = db.store(infrastructure::store()).await?;
    for round in 0..20 {
        let label = format!("L{round}");
        let names = ["A", "B", "C"].map(|name| format!("{label}{name}"));
        let [a, b, _] =
            place(&store, [(&names[0], &label, "3"), (&names[1], &label, "4"), (&names[2], &label, "1")])
                .await?;
        let start = Arc::new(Barrier::new(2));
        let saves = [(a, "6"), (b, "12")].map(|(mut order, quantity)| {
            let (orders, start) = (store.repository(), Arc::clone(&start));
            order.set_quantity(quantity.parse().unwrap());
            tokio::spawn(async move {
                start.wait().await;
                orders.save(&mut order).await
            })
        });
        let outcomes = futures_util::future::try_join_all(saves).await?;
        let expected = match &outcomes[..] {
            [Ok(_), Err(lost @ Error::Conflict(_))] if lost.is_retryable() => ["6", "8", "2"],
            [Err(Error::Conflict(_)), Ok(_)] => ["9", "12", "3"],
            other => panic!("{other:?}"),
        };
        let rows =
            stored(&db).await?.into_iter().filter(|row| names.iter().any(|name| row.starts_with(name)));
        assert!(rows.eq(names.iter().zip(expected).map(|(name, quantity)| format!("{name}|{quantity}|2"))));
    }
    Ok(())
}

on_every_engine!(
    only_the_exact_label_scales_and_its_versions_move,
    a_scaled_order_is_validated_and_the_next_try_scales_once,
    a_scaled_order_has_its_version_checked,
    a_thousand_orders_take_as_many_statements_as_two,
    two_saves_in_one_label_never_both_apply_to_one_state,
);

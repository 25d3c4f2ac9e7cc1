use holdfast::testing::MemoryStore;
use holdfast_tests::expect_error;

include!(concat!(env!("OUT_DIR"), "/modelling.rs"));

#[tokio::test]
async fn the_examples_reconcile_total_and_validate() -> anyhow::Result<()> {
    let orders = MemoryStore::new().with(Clerk("ada".into())).repository();
    let mut order =
        Order { id: Id::new(), customer: Id::from_key(7), total: 0, repriced_by: None, lines: [].into() };
    order.set_lines(vec![(None, 1), (None, 2)])?;
    let mut order = orders.add(order).await?;
    assert_eq!((order.total(), order.repriced_by()), (3, None));

    let (before, kept) = (order.snapshot(), order.lines().iter().next().unwrap().id());
    assert!(order.set_lines(vec![(Some(Id::new()), 9)]).is_err() && !order.has_changes());
    order.set_lines(vec![(None, 10), (Some(kept), 20)])?;
    let saved = orders.save(&mut order).await?;
    assert_eq!(Vec::from_iter(saved.lines().iter().map(Line::price)), [10, 20]);
    assert_eq!((before.total(), saved.total(), saved.repriced_by()), (3, 30, Some("ada")));

    order.reprice(kept, -1)?;
    assert_eq!(
        expect_error!(orders.save(&mut order).await, Invalid)[0].path(),
        format!("lines[{kept}].price")
    );
    Ok(())
}

#[tokio::test]
async fn the_example_of_value_objects_reports_its_path() {
    let parcels = vec![Weight::Exactly(Grams(5)), Weight::Between(Range { from: Grams(2), to: Grams(1) })];
    let added = MemoryStore::new().repository().add(Shipment { id: Id::new(), parcels }).await;
    assert_eq!(Vec::from_iter(expect_error!(added, Invalid).iter().map(Violation::path)), ["parcels[1].to"]);
}

use holdfast_tests::{Db, on_every_engine};

include!(concat!(env!("OUT_DIR"), "/tables.rs"));

async fn the_order_lies_in_the_tables_that_the_page_lists(db: Db) -> anyhow::Result<()> {
    let store = db.store(SqlStore::builder().map(OrderMapping)).await?;
    let order = Order {
        id: Id::new(),
        number: "A-1".into(),
        state: State::Paid,
        ship_to: Address { street: "Main".into(), city: "Oslo".into() },
        notes: vec!["ring".into()],
        lines: [Line { id: Id::new(), product: "TEA".into(), units: 2 }].into(),
    };
    store.repository().add(order).await?;
    let columns = "number, state, ship_to_street, ship_to_city, version, row_id, position, value, sku, units";
    let tables =
        "orders JOIN orders_notes n ON n.order_id = orders.id JOIN order_lines l ON l.order_id = orders.id";
    assert_eq!(
        db.rows(&format!("SELECT {columns} FROM {tables}")).await?,
        ["A-1|Paid|Main|Oslo|1|1|0|ring|TEA|2"]
    );

    let [(order, lines)] = &bound_for(&store, "Oslo").await?[..] else { panic!("there is one order") };
    assert_eq!((order.number.as_str(), lines[0].units), ("A-1", 2));
    assert_eq!(bound_for(&store, "Bergen").await?, []);
    Ok(())
}

on_every_engine!(the_order_lies_in_the_tables_that_the_page_lists);

use chrono::{DateTime, Utc};
use holdfast::prelude::*;
use holdfast::{CursorPage, Grouping};
use holdfast_tests::{Db, model, on_every_engine};
use sea_orm::DerivePartialModel;
use sea_orm::Order::Desc;
use uuid::Uuid;

include!(concat!(env!("OUT_DIR"), "/querying.rs"));

model!(customer in "customer" { #[sea_orm(primary_key)] pub id: Uuid, pub country: String });
model!(line in "line" { #[sea_orm(primary_key)] pub id: Uuid, pub order_id: Uuid, pub product: String, pub quantity: i32 });
model!(order in "order" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub tenant: String,
    pub customer: Uuid,
    pub note: Option<String>,
    pub deleted_at: Option<DateTimeUtc>,
});

impl sea_orm::Related<line::Entity> for order::Entity {
    fn to() -> sea_orm::RelationDef {
        <Self as sea_orm::EntityTrait>::belongs_to(line::Entity)
            .from(order::Column::Id)
            .to(line::Column::OrderId)
            .into()
    }
}

mapping! {
    struct OrderMapping;
    Order => order::Model { id, tenant, customer, note, deleted_at, lines: children(Line by order_id) }
    Line => line::Model { id, product, quantity }
}

mapping! {
    struct CustomerMapping;
    Customer => customer::Model { id, country }
}

async fn the_examples_find_the_exports(db: Db) -> anyhow::Result<()> {
    let store = db.store(SqlStore::builder().map(OrderMapping).map(CustomerMapping).rules(rules())).await?;
    for (tenant, country) in [("a", "SE"), ("a", "NO"), ("b", "DK")] {
        let customer =
            store.repository().add(Customer { id: Id::new(), country: country.into() }).await?.id();
        let lines = [("tea", 1), ("salt", 100), ("oil", 3), ("rye", 2)];
        let lines =
            lines.map(|(product, quantity)| Line { id: Id::new(), product: product.into(), quantity }).into();
        let order = Order {
            id: Id::new(),
            tenant: tenant.into(),
            customer,
            note: Some(country.into()),
            deleted_at: None,
            lines,
        };
        orders_of(&store, tenant).add(order).await?;
    }
    let page = exports(&orders_of(&store, "a"), None).await?;
    assert_eq!(page.items().iter().map(|order| order.note()).collect::<Vec<_>>(), [Some("SE")]);

    let [(note, lines)] = &overview(&store.with(Tenant("b".into()))).await?[..] else {
        panic!("not one order")
    };
    assert_eq!(note.as_deref(), Some("DK"));
    assert_eq!(lines.iter().map(|line| &line.product).collect::<Vec<_>>(), ["salt", "oil", "rye"]);
    Ok(())
}

on_every_engine!(the_examples_find_the_exports);

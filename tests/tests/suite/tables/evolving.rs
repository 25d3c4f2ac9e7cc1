//! A domain in another crate gains fields, and its mapping stays as it is.

use std::path::Path;

use anyhow::Result;
use holdfast::migrations::{Migrations, Runner};
use holdfast::prelude::*;
use holdfast_tests::{Db, on_every_engine};

use super::{findings, layout};

macro_rules! release {
    ($name:ident of $order:path) => {
        mod $name {
            pub use $order as Order;

            holdfast::mapping! {
                pub struct OrderMapping;
                Order => table "orders" { unique(customer), version(version) }
            }
        }
    };
}

release!(first of shop_domain::orders::Order);

mod second {
    holdfast::mapping! {
        pub struct OrderMapping;
        shop_domain::orders::next::Order => table "orders" { unique(customer), version(version) }
    }
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Courier {
    id: Id<Courier>,
    name: String,
}

holdfast_tests::model!(courier in "courier" { #[sea_orm(primary_key)] pub id: Uuid, pub name: String });

mapping! { struct CourierMapping; Courier => courier::Model { id, name } }

/// Generates a migration into the folder and applies it, with no edit. Says whether there was one.
async fn migrate(store: &SqlStore, name: &str, folder: &Path) -> Result<bool> {
    let runner = || {
        let file = |entry: std::io::Result<std::fs::DirEntry>| {
            let entry = entry?;
            anyhow::Ok((entry.file_name().into_string().unwrap(), std::fs::read(entry.path())?))
        };
        let files = std::fs::read_dir(folder)?.map(file).collect::<Result<_>>()?;
        anyhow::Ok(Runner::new(store, Migrations::new().sql(files)))
    };
    let generated = runner()?.generate(name, folder).await?;
    assert_eq!(generated.stops(), [""; 0]);
    runner()?.up().await?;
    assert_eq!(findings(store).await?, [""; 0]);
    Ok(!generated.files().is_empty())
}

async fn a_new_field_takes_only_generate(db: Db) -> Result<()> {
    let (folder, builder) = (tempfile::tempdir()?, || SqlStore::builder().map(CourierMapping));
    let old = builder().map(first::OrderMapping).connect(db.url()).await?;
    assert!(migrate(&old, "a", folder.path()).await?);
    assert_eq!(layout(&db, first::orders::Entity).await?, "orders: id customer status version");
    assert_eq!(
        layout(&db, first::orders::lines::Entity).await?,
        "orders_lines: id order_id price_cents price_currency"
    );
    let mut work = old.unit_of_work();
    let order = first::Order::new("Ada", shop_domain::Money::euros(250));
    let id = Id::from_key(*order.id().key());
    work.add(order)?;
    work.add(Courier { id: Id::new(), name: "Post".into() })?;
    work.save_changes().await?;

    let new = builder().map(second::OrderMapping).connect(db.url()).await?;
    assert!(findings(&new).await?.contains(&"orders.priority: the column is missing".to_owned()));
    assert!(migrate(&new, "b", folder.path()).await?);
    assert!(!migrate(&new, "c", folder.path()).await?);

    let orders = new.repository::<shop_domain::orders::next::Order>();
    let mut order = orders.get(id).await?;
    assert_eq!((order.customer(), order.priority(), order.delivery()), ("Ada", 0, None));
    order.send_as_gift("Main", "Oslo");
    orders.save(&mut order).await?;
    assert_eq!(
        db.rows(
            "SELECT priority, delivery_city, version, price_cents, is_gift, value, name \
             FROM orders, orders_lines, orders_notes, courier"
        )
        .await?,
        ["2|Oslo|2|250|1|no invoice|Post"]
    );
    Ok(())
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
enum Reach {
    Local,
    Abroad,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Carrier {
    id: Id<Carrier>,
    name: String,
    code: Option<String>,
    reach: Reach,
}

mapping! {
    struct CarrierMapping;
    Carrier => table "courier" as carrier { reach default "Local", unique(code), index(name, reach) }
}

async fn a_table_takes_over_from_a_model_and_gains_defaults_and_indexes(db: Db) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let old = SqlStore::builder().map(CourierMapping).connect(db.url()).await?;
    migrate(&old, "a", folder.path()).await?;
    let id = *old.repository().add(Courier { id: Id::new(), name: "Post".into() }).await?.id().key();

    let new = SqlStore::builder().map(CarrierMapping).connect(db.url()).await?;
    migrate(&new, "b", folder.path()).await?;
    let carriers = new.repository::<Carrier>();
    assert_eq!(carriers.get(Id::from_key(id)).await?.reach(), &Reach::Local);
    let coded = |code: &str| Carrier {
        id: Id::new(),
        name: "Air".into(),
        code: Some(code.into()),
        reach: Reach::Abroad,
    };
    carriers.add(coded("x")).await?;
    carriers.add(coded("X")).await?;
    holdfast_tests::expect_error!(carriers.add(coded("x")).await, UniqueViolation);
    Ok(())
}

on_every_engine!(
    a_new_field_takes_only_generate,
    a_table_takes_over_from_a_model_and_gains_defaults_and_indexes
);

//! Maps, with a row for each entry.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;
use holdfast::mapping::Json;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine, on_every_store};

use super::{add, found, save};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Product {
    id: Id<Product>,
    names: HashMap<String, Option<String>>,
    prices: BTreeMap<Market, Price>,
    related: BTreeMap<Id<Product>, i32>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, ValueObject)]
struct Market {
    country: String,
    region: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
enum Price {
    OnRequest,
    Fixed { cents: i64 },
}

model!(product in "product" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32 });
model!(name in "product_name" {
    #[sea_orm(primary_key, auto_increment = false)] pub product_id: i32,
    #[sea_orm(primary_key, auto_increment = false)] pub locale: String,
    pub name: Option<String>,
});
model!(price in "price" {
    #[sea_orm(primary_key)] pub id: i32,
    pub product_id: i32,
    pub country: String,
    pub region: Option<String>,
    pub kind: String,
    pub cents: Option<i64>,
});
model!(related in "related" { #[sea_orm(primary_key)] pub id: i32, pub product_id: i32, pub other_id: i32, pub score: i32 });

mapping! {
    struct ProductMapping;
    Product => product::Model {
        id,
        names: rows(name::Model by product_id => (locale, name)),
        prices: rows(
            price::Model by product_id => (Market { country, region }, match kind { Price::OnRequest, Price::Fixed { cents } }),
            ignore(id)
        ),
        related: rows(related::Model by product_id => (other_id, score), ignore(id)),
    }
}

fn market(country: &str, region: Option<&str>) -> Market {
    Market { country: country.into(), region: region.map(Into::into) }
}

fn product(id: i32) -> Product {
    Product {
        id: Id::from_key(id),
        names: [("en".into(), Some("Rope".into())), ("nb".into(), None)].into(),
        prices: [
            (market("NO", None), Price::Fixed { cents: 900 }),
            (market("US", Some("CA")), Price::OnRequest),
        ]
        .into(),
        related: BTreeMap::new(),
    }
}

async fn a_changed_value_updates_its_row(db: Db) -> Result<()> {
    let sql = db.store(SqlStore::builder().map(ProductMapping)).await?;
    let store = sql.clone().into();
    let mut rope = add(&store, product(1)).await?;
    let prices = "SELECT id, country, region, kind, cents FROM price ORDER BY id";
    assert_eq!(db.rows(prices).await?, ["1|NO|NULL|Fixed|900", "2|US|CA|OnRequest|NULL"]);
    db.audit("price", "country").await?;
    db.audit("product_name", "locale").await?;
    sql.reload_schema().await?;

    rope.names = rope.names.clone().into_iter().collect();
    db.sent();
    store.repository().save(&mut rope).await?;
    assert_eq!(db.sent(), [""; 0]);

    rope.names.insert("nb".into(), Some("Tau".into()));
    rope.prices.insert(market("NO", None), Price::OnRequest);
    rope.prices.insert(market("US", Some("CA")), Price::Fixed { cents: 900 });
    save(&store, &mut rope).await?;
    assert_eq!(db.written().await?, ["UPDATE price NO", "UPDATE price US", "UPDATE product_name nb"]);
    assert_eq!(db.rows(prices).await?, ["1|NO|NULL|OnRequest|NULL", "2|US|CA|Fixed|900"]);

    rope.names.remove("en");
    rope.names.insert("de".into(), Some("Rope".into()));
    rope.prices.remove(&market("NO", None));
    save(&store, &mut rope).await?;
    assert_eq!(db.written().await?, ["DELETE price NO", "DELETE product_name en", "INSERT product_name de"]);
    assert_eq!(
        db.rows("SELECT locale, name FROM product_name ORDER BY locale").await?,
        ["de|Rope", "nb|Tau"]
    );
    Ok(())
}

async fn two_values_that_are_unique_can_change_places(db: Db) -> Result<()> {
    let sql = db.store(SqlStore::builder().map(ProductMapping)).await?;
    db.sql("CREATE UNIQUE INDEX one_score ON related (product_id, score)").await?;
    sql.reload_schema().await?;
    let (store, [a, b]) = (sql.into(), [7, 8].map(Id::from_key));
    let mut rope = add(&store, Product { related: [(a, 1), (b, 2)].into(), ..product(1) }).await?;
    rope.related = [(a, 2), (b, 1)].into();
    save(&store, &mut rope).await?;
    assert_eq!(db.rows("SELECT other_id, score FROM related ORDER BY other_id").await?, ["7|2", "8|1"]);
    Ok(())
}

async fn two_rows_with_one_key_fail_the_load(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(ProductMapping)).await?.into();
    let rope = add(&store, product(1)).await?;
    db.sql("INSERT INTO price (product_id, country, kind) VALUES (1, 'NO', 'OnRequest')").await?;
    let row = expect_error!(store.repository().get(rope.id).await, Undecodable);
    assert_eq!((row.table(), row.column()), ("price", "country, region"));
    Ok(())
}

async fn specifications_ask_about_keys_and_values(db: Db) -> Result<()> {
    let store = db.any_store(SqlStore::builder().map(ProductMapping), Rules::new()).await?;
    let [mut rope, mut tent, mut bare] = [1, 2, 3].map(product);
    rope.related = [(tent.id, 5), (bare.id, 1)].into();
    tent.related = [(bare.id, 9)].into();
    tent.names = [("EN".into(), Some("Tent".into()))].into();
    tent.prices = [(market("NO", Some("Oslo")), Price::Fixed { cents: 900 })].into();
    (bare.names, bare.prices) = Default::default();
    for product in [rope, tent, bare] {
        add(&store, product).await?;
    }
    let (it, third) = (Product::fields(), Id::<Product>::from_key(3));
    for (spec, expected) in [
        (it.names.is_empty(), &[3][..]),
        (it.names.contains_key("en"), &[1]),
        (!it.names.contains_key("nb"), &[2, 3]),
        (it.names.keys().eq_ignoring_case("en"), &[1, 2]),
        (it.names.values().eq(None), &[1]),
        (it.names.get("EN").eq(Some("Tent".to_owned())), &[2]),
        (it.prices.contains_key(market("NO", None)), &[1]),
        (it.prices.keys().at(|market| market.country).eq("NO"), &[1, 2]),
        (it.prices.values().eq(Price::OnRequest), &[1]),
        (it.prices.get(market("NO", None)).eq(Price::OnRequest), &[]),
        (it.related.get(third).lt(5), &[1]),
        (it.related.values().within(4..6), &[1]),
        (it.related.keys().refers_to(|other| !other.names.is_empty()), &[1]),
        (it.id.referenced_by(it.related.keys(), Product::spec(|other| other.id.eq(Id::from_key(2)))), &[3]),
    ] {
        assert_eq!(found(&store, spec.clone()).await?, expected, "{spec:?}");
    }
    assert_eq!(
        found(&store, Query::<Product>::all().sort_by(|it| it.related.get(third).desc())).await?,
        [2, 1, 3]
    );
    Ok(())
}

#[tokio::test]
async fn an_entry_is_mapped_as_a_key_and_a_value() {
    #[derive(Clone, Debug, PartialEq, Aggregate)]
    #[holdfast(key = i32)]
    struct Label {
        id: Id<Label>,
        texts: BTreeMap<String, String>,
    }
    mapping! {
        struct LabelMapping;
        Label => product::Model { id, texts: rows(name::Model by product_id => locale via Json, ignore(name)) }
    }
    assert_eq!(
        expect_error!(SqlStore::builder().map(LabelMapping).connect("not a URL").await, Mapping).to_string(),
        "the mapping of Label is wrong: `texts` is a map, so its rows must be mapped as `(key, value)`"
    );
}

on_every_store!(specifications_ask_about_keys_and_values);
on_every_engine!(
    a_changed_value_updates_its_row,
    two_values_that_are_unique_can_change_places,
    two_rows_with_one_key_fail_the_load,
);

use holdfast::prelude::*;
use holdfast_tests::model;

include!(concat!(env!("OUT_DIR"), "/observability.rs"));

model!(stock in "stock" { #[sea_orm(primary_key)] pub id: String, pub units: i32, pub version: i64 });

mapping! {
    struct StockMapping;
    Stock => stock::Model { id, units, version(version) }
}

#[tokio::test]
async fn the_preview_reads_as_the_page_shows_it() -> holdfast::Result<()> {
    let store = builder().connect("sqlite::memory:").await?;
    store.create_tables().await?;
    store.repository().add(Stock { id: Id::from_key("salt"), units: 7 }).await?;
    let page = include_str!("../../../../docs/observability.md");
    let shown = page.split("```text").nth(1).and_then(|block| block.split("```").next()).unwrap();
    assert_eq!(Vec::from_iter(what_if(&store).await?.lines()), Vec::from_iter(shown.trim().lines()));
    Ok(())
}

use holdfast_tests::{Db, on_every_engine};

include!(concat!(env!("OUT_DIR"), "/caching.rs"));

async fn the_example_shares_what_has_not_changed(db: Db) -> anyhow::Result<()> {
    let store = connect(db.url()).await?;
    store.create_tables().await?;
    let articles = [Article { id: Id::new(), cents: 5 }].into();
    let id = store.repository().add(Catalogue { id: Id::new(), articles }).await?.id();
    let [one, other] = [store.repository().get(id).await?, store.repository().get(id).await?];
    assert!(std::ptr::eq(&*one, &*other) && one.articles().len() == 1);
    Ok(())
}

on_every_engine!(the_example_shares_what_has_not_changed);

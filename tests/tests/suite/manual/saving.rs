use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine};
use sea_orm::ConnectionTrait;

include!(concat!(env!("OUT_DIR"), "/saving.rs"));

model!(account in "account" { #[sea_orm(primary_key)] pub id: Uuid, pub balance: i64, pub changed_by: Option<String> });

mapping! {
    struct AccountMapping;
    Account => account::Model { id, balance, changed_by }
}

async fn the_examples_transfer_and_close(db: Db) -> anyhow::Result<()> {
    db.sql("CREATE TABLE statistics (closed int); INSERT INTO statistics VALUES (0)").await?;
    let store = db.store(SqlStore::builder().map(AccountMapping)).await?;
    let [from, to] = [Id::new(), Id::new()];
    for id in [from, to] {
        store.repository().add(Account { id, balance: 15, changed_by: None }).await?;
    }
    transfer(&store, from, to).await?;
    expect_error!(transfer(&store, from, to).await, Invalid);
    close(&store, from).await?;
    assert_eq!(db.rows("SELECT balance, changed_by, closed FROM account, statistics").await?, ["25|ada|1"]);
    Ok(())
}

on_every_engine!(the_examples_transfer_and_close);

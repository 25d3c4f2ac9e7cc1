use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine};
use sea_orm::ConnectionTrait;

include!(concat!(env!("OUT_DIR"), "/saving.rs"));

model!(account in "account" { #[sea_orm(primary_key)] pub id: Uuid, pub balance: i64 });

mapping! {
    struct AccountMapping;
    Account => account::Model { id, balance }
}

async fn the_examples_open_transfer_and_close(db: Db) -> anyhow::Result<()> {
    db.sql("CREATE TABLE statistics (closed int); INSERT INTO statistics VALUES (0)").await?;
    let store = db.store(SqlStore::builder().map(AccountMapping).idempotency_keys()).await?;
    let (from, to) = (open(&store, "ada", "k", 15).await?, open(&store, "grace", "k", 15).await?);
    assert_eq!(open(&store, "ada", "k", 15).await?, from);
    expect_error!(open(&store, "ada", "k", 16).await, KeyReused);
    transfer(&store, from, to).await?;
    close(&store, from).await?;
    assert_eq!(db.rows("SELECT balance, closed FROM account, statistics").await?, ["25|1"]);

    deposit(&store, from).await?;
    deposit(&store, from).await?;
    let mut work = store.unit_of_work();
    top_up_the_poorest(&mut work).await?;
    top_up_the_poorest(&mut work).await?;
    work.save_changes().await?;
    assert_eq!(db.rows("SELECT balance FROM account ORDER BY 1").await?, ["102", "125"]);

    db.sql("UPDATE account SET balance = -5 WHERE balance = 125").await?;
    pay_in(&store.repository(), from).await?;
    assert_eq!(forgive_debts(&store).await?, 1);
    assert_eq!(db.rows("SELECT balance FROM account ORDER BY 1").await?, ["0", "103"]);
    Ok(())
}

on_every_engine!(the_examples_open_transfer_and_close);

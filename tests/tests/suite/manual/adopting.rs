use holdfast_tests::{Db, expect_error, model, on_every_engine};

include!(concat!(env!("OUT_DIR"), "/adopting.rs"));

model!(invoice in "invoice" { #[sea_orm(primary_key)] pub id: i32, pub is_paid: bool, pub fax: Option<String> });
model!(receipt in "receipt" { #[sea_orm(primary_key)] pub id: i32, pub invoice_id: i32 });

async fn the_examples_share_a_connection_and_a_transaction(db: Db) -> anyhow::Result<()> {
    expect_error!(open(db.connection()).await, Schema);
    db.sql(
        "CREATE TABLE invoice (id {serial}, is_paid boolean NOT NULL, fax text); \
         CREATE TABLE receipt (id {serial}, invoice_id int NOT NULL); \
         INSERT INTO invoice (is_paid, fax) VALUES (false, '555')",
    )
    .await?;
    let store = open(db.connection()).await?;
    pay(&store, 1).await?;
    // There is no such invoice, so its receipt is rolled back.
    assert!(matches!(pay(&store, 2).await.unwrap_err().downcast_ref(), Some(holdfast::Error::NotFound(_))));
    assert_eq!(db.rows("SELECT is_paid, fax, invoice_id FROM invoice, receipt").await?, ["1|555|1"]);
    Ok(())
}

on_every_engine!(the_examples_share_a_connection_and_a_transaction);

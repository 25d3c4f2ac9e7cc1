use holdfast_tests::{Db, expect_error, model, on_every_engine};

include!(concat!(env!("OUT_DIR"), "/rules.rs"));

model!(booking in "booking" { #[sea_orm(primary_key)] pub id: Uuid, pub room: String, pub created_by: Option<String> });

mapping! {
    struct BookingMapping;
    Booking => booking::Model { id, room, created_by }
}

async fn the_examples_limit_count_and_stamp(db: Db) -> anyhow::Result<()> {
    db.sql("CREATE TABLE statistics (bookings int); INSERT INTO statistics VALUES (0)").await?;
    let rules = stamps().before_commit("recount", recount).and(rules());
    let store = db.store(SqlStore::builder().map(BookingMapping).rules(rules)).await?;
    book(&store, "ada", "1").await?;
    book(&store, "grace", "1").await?;
    assert_eq!(expect_error!(book(&store, "linus", "1").await, Invalid).to_string(), "room: is full");
    assert_eq!(
        db.rows("SELECT created_by, bookings FROM booking, statistics ORDER BY 1").await?,
        ["ada|2", "grace|2"]
    );
    Ok(())
}

on_every_engine!(the_examples_limit_count_and_stamp);

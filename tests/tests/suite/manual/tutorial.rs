use holdfast_tests::{Db, on_every_engine};

#[test]
fn the_program_succeeds() {
    assert!(main().is_ok());
}

async fn one_of_two_guests_gets_the_seats(db: Db) -> anyhow::Result<()> {
    run(db.url()).await?;
    assert_eq!(db.rows("SELECT seats_left, version, seats FROM shows, reservations").await?, ["1|2|3"]);
    Ok(())
}

on_every_engine!(one_of_two_guests_gets_the_seats);

// Last, since the page ends in its module of tests.
include!(concat!(env!("OUT_DIR"), "/tutorial.rs"));

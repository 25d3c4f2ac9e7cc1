use holdfast_tests::{Db, on_every_store};

include!(concat!(env!("OUT_DIR"), "/history.rs"));

async fn the_example_tells_who_changed_what_and_goes_back(db: Db) -> anyhow::Result<()> {
    let store = db.any_store(SqlStore::builder().map(ContractMapping), rules()).await?;
    let id = store.repository().add(Contract { id: Id::new(), fee: 100, pin: "1234".into() }).await?.id();
    raise(&store, id, "ann").await?;
    assert_eq!(last_change(&store, id).await?, ["ann: fee: 100 -> 110"]);
    assert_eq!([first_fee(&store, id).await?], [Some(100)]);
    let reverted = store.history().revert(id, Version::FIRST).await?;
    assert_eq!((reverted.fee(), reverted.pin()), (100, "1234"));
    Ok(())
}

on_every_store!(the_example_tells_who_changed_what_and_goes_back);

use holdfast_tests::{Db, model, on_every_engine};

include!(concat!(env!("OUT_DIR"), "/events.rs"));

model!(parcel in "parcel" { #[sea_orm(primary_key)] pub id: Uuid, pub sent: bool });

mapping! {
    struct ParcelMapping;
    Parcel => parcel::Model { id, sent }
}

async fn the_example_relays_an_event(db: Db) -> anyhow::Result<()> {
    let store = db.store(SqlStore::builder().map(ParcelMapping).rules(rules()).outbox()).await?;
    let mut parcel = Parcel { id: Id::new(), sent: false, events: Events::new() };
    parcel.send("post");
    store.repository().add(parcel).await?;
    let delivered = async {
        while store.outbox().backlog().await.unwrap().waiting() > 0 {
            tokio::task::yield_now().await;
        }
    };
    relay(store.clone(), delivered).await;
    assert_eq!(db.rows("SELECT event_type, state FROM holdfast_outbox").await?, ["parcel.sent|2"]);
    Ok(())
}

on_every_engine!(the_example_relays_an_event);

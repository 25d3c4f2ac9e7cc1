use holdfast::prelude::*;
use holdfast_tests::{expect_error, model};

include!(concat!(env!("OUT_DIR"), "/production.rs"));

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Note {
    id: Id<Note>,
}

model!(note in "note" { #[sea_orm(primary_key)] pub id: Uuid, pub version: i64 });

mapping! {
    struct NoteMapping;
    Note => note::Model { id, version(version) }
}

#[tokio::test]
async fn a_client_reads_its_own_write() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let [primary, replica] =
        ["one", "two"].map(|name| format!("sqlite://{}", folder.path().join(name).display()));
    SqlStore::builder().map(NoteMapping).connect(&replica).await?.create_tables().await?;
    let store = open(&primary, &replica).await?;
    store.create_tables().await?;
    let note = store.repository().add(Note { id: Id::new() }).await?;
    assert!(list(&store, None).await?.is_empty());
    assert_eq!(list(&store, Some(note.id()).zip(note.version())).await?.len(), 1);
    expect_error!(list(&for_request(&store, "acme"), None).await, Configuration);
    Ok(())
}

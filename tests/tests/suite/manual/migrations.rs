use holdfast_tests::{Db, on_every_engine};

include!(concat!(env!("OUT_DIR"), "/migrations.rs"));

async fn the_examples_migrate_and_report(db: Db) -> anyhow::Result<()> {
    start(&SqlStore::builder().outbox().connect(db.url()).await?).await?;
    assert_eq!(db.rows("SELECT count(*) FROM seaql_migrations").await?, ["2"]);
    assert_eq!(
        migrate(Cli::from_args(["app", "check", "-u", db.url()]), SqlStore::builder().outbox()).await,
        ExitCode::SUCCESS
    );
    Ok(())
}

on_every_engine!(the_examples_migrate_and_report);

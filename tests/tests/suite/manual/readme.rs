use holdfast_tests::{Db, on_every_engine};

include!(concat!(env!("OUT_DIR"), "/README.rs"));

#[test]
fn the_program_passes_its_own_assertion() -> holdfast::Result<()> {
    main()
}

#[test]
fn the_program_has_at_most_45_lines() {
    assert!(include_str!(concat!(env!("OUT_DIR"), "/README.rs")).trim().lines().count() <= 45);
}

async fn the_example_hires(db: Db) -> anyhow::Result<()> {
    let teams = db.store(SqlStore::builder().map(TeamMapping)).await?.repository();
    let id = teams.add(Team { id: Id::new(), payroll: 0, members: Children::new() }).await?.id();
    db.sent();
    assert_eq!(hire(&teams, id).await?.payroll(), 5_000);
    assert_eq!(db.outline(), ["SELECT", "BEGIN", "UPDATE team", "INSERT member", "COMMIT"]);
    Ok(())
}

on_every_engine!(the_example_hires);

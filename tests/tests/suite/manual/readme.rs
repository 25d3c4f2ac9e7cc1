use holdfast_tests::{Db, model, on_every_engine};

include!(concat!(env!("OUT_DIR"), "/README.rs"));

model!(team in "team" { #[sea_orm(primary_key)] pub id: Uuid, pub payroll: i64, pub version: i32 });
model!(member in "member" { #[sea_orm(primary_key)] pub id: Uuid, pub team_id: Uuid, pub salary_cents: i64 });

async fn the_example_hires(db: Db) -> anyhow::Result<()> {
    let teams = db.store(SqlStore::builder().map(TeamMapping)).await?.repository();
    let id = teams.add(Team { id: Id::new(), payroll: 0, members: Children::new() }).await?.id();
    assert_eq!(run(db.url(), id).await?.payroll(), 5_000);
    db.sent();
    hire(&teams, id).await?;
    assert_eq!(db.outline(), ["SELECT", "BEGIN", "UPDATE team", "INSERT member", "COMMIT"]);
    Ok(())
}

on_every_engine!(the_example_hires);

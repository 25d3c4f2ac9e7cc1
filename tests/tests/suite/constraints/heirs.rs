//! A new entity takes the key and the children of one that is removed.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_engines, on_every_engine};

use super::save_and_compare;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Depot {
    id: Id<Depot>,
    racks: Children<Rack>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = Generated<i32>)]
struct Rack {
    id: Id<Rack>,
    code: String,
    bins: Children<Bin>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Bin {
    id: Id<Bin>,
}

/// A depot whose racks have ids of the user's choice.
#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Yard {
    id: Id<Yard>,
    bays: Children<Bay>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Bay {
    id: Id<Bay>,
    code: String,
    bins: Children<Bin>,
}

model!(depot in "depot" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub version: i32 });
model!(rack in "rack" { #[sea_orm(primary_key)] pub id: i32, pub depot_id: i32, pub code: String });
model!(bin_by_id in "bin" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub rack_id: i32 });
model!(bin_by_code in "bin" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub code: String });

mapping! {
    struct DepotMapping;
    Depot => depot::Model { id, version(version), racks: children(Rack by depot_id) }
    Rack => rack::Model { id, code, bins: children(Bin by rack_id) }
    Bin => bin_by_id::Model { id }
}

mapping! {
    struct YardMapping;
    Yard => depot::Model { id, version(version), bays: children(Bay by depot_id) }
    Bay => rack::Model { id, code, bins: children(Bin by code to code) }
    Bin => bin_by_code::Model { id }
}

const RACKS: &str =
    "CREATE TABLE depot (id int PRIMARY KEY, version int NOT NULL); INSERT INTO depot VALUES (1, 1);
    CREATE TABLE rack (id {serial}, depot_id int NOT NULL, code varchar(20) NOT NULL UNIQUE);
    INSERT INTO rack (depot_id, code) VALUES (1, 'A')";

/// Bin 7 refers to rack A, and has a column that no mapping knows.
async fn create_bins(db: &Db, actions: &str) -> Result<()> {
    db.sql(&format!(
        "{RACKS}; CREATE TABLE bin (id int PRIMARY KEY, code varchar(20) NOT NULL, note varchar(9),
             UNIQUE (code, id), FOREIGN KEY (code) REFERENCES rack (code) {actions});
         INSERT INTO bin VALUES (7, 'A', 'kept')"
    ))
    .await
}

async fn replace_the_bay(db: &Db) -> Result<holdfast::Result<()>> {
    let yards = db.store(SqlStore::builder().map(YardMapping)).await?.repository::<Yard>();
    let mut yard = yards.get(Id::from_key(1)).await?;
    yard.bays =
        [Bay { id: Id::from_key(2), code: "A".into(), bins: [Bin { id: Id::from_key(7) }].into() }].into();
    Ok(save_and_compare(&yards, &mut yard).await)
}

const BINS: &str = "SELECT r.id, b.id, b.note FROM rack r LEFT JOIN bin b ON b.code = r.code";

async fn children_wait_for_the_heir_under_a_deferred_key(db: Db) -> Result<()> {
    create_bins(&db, "ON DELETE CASCADE DEFERRABLE INITIALLY DEFERRED").await?;
    replace_the_bay(&db).await??;
    assert_eq!(db.rows(BINS).await?, ["2|7|kept"]);
    Ok(())
}

async fn no_stand_in_reaches_a_row_that_refers_to_a_child(db: Db) -> Result<()> {
    create_bins(&db, "ON UPDATE CASCADE").await?;
    db.sql(
        "CREATE TABLE label (code varchar(20), bin int, FOREIGN KEY (code, bin) REFERENCES bin (code, id) ON UPDATE SET NULL);
         INSERT INTO label VALUES ('A', 7)",
    )
    .await?;
    replace_the_bay(&db).await??;
    assert_eq!(db.rows(BINS).await?, ["2|7|kept"]);
    assert_eq!(db.rows("SELECT code, bin FROM label").await?, ["A|7"]);
    Ok(())
}

async fn the_heir_never_gets_what_should_go_with_the_removed_row(db: Db) -> Result<()> {
    create_bins(&db, "").await?;
    db.sql(
        "CREATE TABLE label (rack int, FOREIGN KEY (rack) REFERENCES rack (id) ON DELETE CASCADE ON UPDATE CASCADE);
         INSERT INTO label VALUES (1)",
    )
    .await?;
    expect_error!(replace_the_bay(&db).await?, Unorderable);
    assert_eq!(db.rows(BINS).await?, ["1|7|kept"]);

    db.sql("DELETE FROM label").await?;
    replace_the_bay(&db).await??;
    assert_eq!(db.rows(BINS).await?, ["2|7|kept"]);
    Ok(())
}

async fn a_child_moves_to_an_heir_that_may_get_the_same_generated_id(db: Db) -> Result<()> {
    db.sql(&format!(
        "{RACKS}; CREATE TABLE bin (id int PRIMARY KEY, rack_id int NOT NULL); INSERT INTO bin VALUES (7, 1)"
    ))
    .await?;
    let depots = db.store(SqlStore::builder().map(DepotMapping)).await?.repository::<Depot>();
    let mut depot = depots.get(Id::from_key(1)).await?;
    depot.racks =
        [Rack { id: Id::new(), code: "A".into(), bins: [Bin { id: Id::from_key(7) }].into() }].into();
    save_and_compare(&depots, &mut depot).await?;
    assert_eq!(db.rows("SELECT id, rack_id FROM bin").await?, [db.engine().pick("7|1", "7|2", "7|2")]);
    Ok(())
}

on_every_engine!(
    no_stand_in_reaches_a_row_that_refers_to_a_child,
    the_heir_never_gets_what_should_go_with_the_removed_row,
    a_child_moves_to_an_heir_that_may_get_the_same_generated_id,
);
on_engines!(children_wait_for_the_heir_under_a_deferred_key: [sqlite, postgres]);

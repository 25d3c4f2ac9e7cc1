//! Types whose children could change under one version.

use anyhow::Result;
use holdfast::SqlStoreBuilder;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_engines, on_every_engine};

use super::{Menu, caching, hall, is_held, menu, raise};
use crate::ledger::{self, Account};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Fair {
    id: Id<Fair>,
    booths: Children<Booth>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Booth {
    id: Id<Booth>,
    hall: i32,
    name: String,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct LoneBooth {
    id: Id<LoneBooth>,
    name: String,
}

model!(fair in "fair" { #[sea_orm(primary_key)] pub id: i32, pub version: i64 });
model!(booth in "booth" { #[sea_orm(primary_key)] pub id: i32, pub fair_id: i32, pub hall_id: i32, pub name: String });

model!(nameless in "booth" { #[sea_orm(primary_key)] pub id: i32, pub fair_id: i32, pub hall_id: i32 });
model!(lone in "booth" { #[sea_orm(primary_key)] pub id: i32, pub name: String });

macro_rules! fair_mapping {
    ($mapping:ident, $model:ident, $($name:tt)*) => {
        mapping! {
            struct $mapping;
            Fair => fair::Model { id, version(version from random), booths: children(Booth by fair_id) }
            Booth => $model::Model { id, hall: hall_id, $($name)* }
        }
    };
}

fair_mapping!(Written, booth, name);
fair_mapping!(Joined, nameless, name: joined(hall::Model by hall_id => name));
fair_mapping!(Filled, booth, name: read_only(name));
mapping! { struct Lone; LoneBooth => lone::Model { id, name } }

async fn refusal(db: &Db, builder: SqlStoreBuilder) -> String {
    expect_error!(builder.connect(db.url()).await, Configuration).to_string()
}

async fn each_is_refused_with_its_cause(db: Db) -> Result<()> {
    for builder in [ledger::builder(), SqlStore::builder().map(ledger::UnversionedAccountMapping)] {
        assert!(refusal(&db, builder.cache::<Account>(9)).await.contains("from random"));
    }
    expect_error!(SqlStore::builder().cache::<Menu>(9).connect(db.url()).await, Unmapped);
    let fairs = || SqlStore::builder().cache::<Fair>(9);
    assert!(refusal(&db, fairs().map(Joined)).await.contains("its children in `booth` join `name`"));
    assert!(
        refusal(&db, fairs().map(Written).map(Lone))
            .await
            .contains("another LoneBooth could change its rows")
    );

    let create = |reaction| {
        format!(
            "DROP TABLE IF EXISTS booth; CREATE TABLE booth (id int PRIMARY KEY, fair_id int NOT NULL, hall_id int NOT NULL,
                 name varchar(20) NOT NULL DEFAULT '', FOREIGN KEY (fair_id) REFERENCES fair (id) ON DELETE CASCADE,
                 FOREIGN KEY (hall_id) REFERENCES hall (id) ON {reaction} CASCADE)"
        )
    };
    db.sql("CREATE TABLE fair (id int PRIMARY KEY, version bigint NOT NULL); CREATE TABLE hall (id int PRIMARY KEY)").await?;
    db.sql(&create("UPDATE")).await?;
    fairs().map(Written).connect(db.url()).await?;
    assert!(refusal(&db, fairs().map(Filled)).await.contains("others write `name` of `booth`"));
    db.sql(&create("DELETE")).await?;
    assert!(refusal(&db, fairs().map(Written)).await.contains("a change in `hall` cascades"));
    Ok(())
}

async fn row_security_is_refused_and_turns_a_running_cache_off(db: Db) -> Result<()> {
    let store = db.store(caching()).await?;
    store.repository().add(menu("a", &[1])).await?;
    db.sql("ALTER TABLE dish ENABLE ROW LEVEL SECURITY").await?;
    assert!(refusal(&db, caching()).await.contains("`dish` has row security"));
    store.reload_schema().await?;
    raise(&store, "a").await?;
    assert!(!is_held(&db, &store, "a").await?);
    Ok(())
}

on_every_engine!(each_is_refused_with_its_cause);
on_engines!(row_security_is_refused_and_turns_a_running_cache_off: [postgres]);

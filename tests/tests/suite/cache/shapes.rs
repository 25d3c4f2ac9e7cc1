//! Aggregates and schemas that are not plain.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, model, on_every_engine};

use super::{caching, is_held, menu, prices};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = (String, uuid::Uuid))]
struct Outline {
    id: Id<Outline>,
    weight: f64,
    points: Children<Point>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = Generated<i32>)]
struct Point {
    id: Id<Point>,
    points: Children<Point>,
    text: String,
}

model!(outline in "outline" {
    #[sea_orm(primary_key)] pub tenant: String, #[sea_orm(primary_key)] pub id: Uuid, pub weight: f64, pub version: Option<i32>
});
model!(point in "point" {
    #[sea_orm(primary_key)] pub id: i32,
    pub tenant: Option<String>, pub outline_id: Option<Uuid>, pub parent_id: Option<i32>, pub text: String,
});

mapping! {
    struct OutlineMapping;
    Outline => outline::Model {
        id: id((tenant, id)), weight, version(version from random), points: children(Point by (tenant, outline_id))
    }
    Point => point::Model { id, text, points: children(Point by parent_id) }
}

fn points(depth: usize) -> Children<Point> {
    let point =
        |number| Point { id: Id::new(), points: points(depth - 1), text: format!("{depth}.{number}") };
    (0..depth).map(point).collect()
}

async fn trees_with_generated_keys_under_composite_ids_are_held(db: Db) -> Result<()> {
    let builder = || SqlStore::builder().map(OutlineMapping).watch_schema(None);
    let (other, store) = (db.store(builder()).await?, db.store(builder().cache::<Outline>(100)).await?);
    let key = uuid::Uuid::now_v7();
    let (outlines, ids) =
        (store.repository(), ["a", "b", "c"].map(|tenant| Id::from_key((tenant.to_owned(), key))));
    for id in &ids {
        outlines.add(Outline { id: id.clone(), weight: 0.1, points: points(3) }).await?;
    }
    // A row from before the column was there has no version yet.
    db.sql("UPDATE outline SET version = NULL WHERE tenant = 'c'").await?;
    let before = outlines.get_many(&ids).await?;
    let mut edited = other.repository().get(ids[1].clone()).await?;
    edited.points.iter_mut().for_each(|point| point.points = points(1));
    other.repository().save(&mut edited).await?;

    let (after, expected) = (outlines.get_many(&ids).await?, other.repository().get_many(&ids).await?);
    assert!(after.iter().map(Tracked::snapshot).eq(expected.iter().map(Tracked::snapshot)));
    assert_eq!(
        Vec::from_iter(before.iter().zip(&after).map(|(a, b)| std::ptr::eq(&**a, &**b))),
        [true, false, true]
    );
    let one = outlines.get(ids[2].clone()).await?;
    assert!(std::ptr::eq(&*one, &*after[2]));
    Ok(())
}

async fn children_that_a_trigger_adds_in_a_save_are_not_missed(db: Db) -> Result<()> {
    let store = db.store(caching()).await?;
    let add = "INSERT INTO dish (menu_id, id, price, is_dropped) VALUES (NEW.id, 99, 7, false);";
    let trigger = "CREATE TRIGGER bread AFTER INSERT ON menu FOR EACH ROW";
    db.sql(&match db.engine() {
        Engine::Postgres => format!(
            "CREATE FUNCTION bread() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN {add} RETURN NULL; END';
             {trigger} EXECUTE FUNCTION bread()"
        ),
        _ => format!("{trigger} BEGIN {add} END"),
    })
    .await?;
    store.reload_schema().await?;
    store.repository().add(menu("a", &[1])).await?;
    assert_eq!(prices(&store, "a").await?, [1, 7]);
    assert!(is_held(&db, &store, "a").await?);
    Ok(())
}

on_every_engine!(
    trees_with_generated_keys_under_composite_ids_are_held,
    children_that_a_trigger_adds_in_a_save_are_not_missed
);

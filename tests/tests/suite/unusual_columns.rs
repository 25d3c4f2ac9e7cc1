//! Aggregates too wide for one select, and PostgreSQL's own types.

use anyhow::Result;
use holdfast::mapping::{Layout, Mapping, Memento};
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, expect_error, model, needs_postgres, on_every_engine, run};

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Post {
    id: Id<Post>,
    labels: Option<Vec<String>>,
    host: String,
}

model!(post in "post" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub labels: Option<Vec<String>>,
    #[sea_orm(column_type = "custom(\"inet\")", select_as = "text", save_as = "inet")] pub host: String,
});

mapping! {
    struct PostMapping;
    Post => post::Model { id, labels, host }
}

async fn arrays_and_casts_round_trip(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(PostMapping)).await?;
    for count in [1, 3] {
        let mut work = store.unit_of_work();
        for labels in [None, Some(vec![]), Some(vec!["a,\"b".to_owned()])].into_iter().take(count) {
            work.add(Post { id: Id::new(), labels, host: "127.0.0.1/32".into() })?;
        }
        work.save_changes().await?;
        for post in work.all::<Post>().await? {
            post.labels = post.labels.take().xor(Some(vec!["new".into()]));
            post.host = "127.0.0.2/32".into();
        }
        work.save_changes().await?;
        for post in work.all::<Post>().await? {
            assert_eq!(store.repository().get(post.id).await?.snapshot(), post.snapshot());
        }
    }
    expect_error!(
        store.repository().list(Query::<Post>::all().sort_by(|post| post.labels.asc())).await,
        Query
    );
    assert_eq!(db.rows("SELECT count(labels), max(host(host)) FROM post").await?, ["1|127.0.0.2"]);
    Ok(())
}

needs_postgres! { [] fn postgres_arrays_and_casts_round_trip() { run(Engine::Postgres, arrays_and_casts_round_trip) } }

/// Each level holds two collections of the next, so every level doubles the branches of a load.
macro_rules! levels {
    ($($level:ident $child:ident),*) => {$(
        #[derive(Clone, Debug, PartialEq, Entity)]
        struct $level {
            id: Id<$level>,
            left: Child<$child>,
            right: Child<$child>,
        }

        impl Level for $level {
            fn chain() -> Self {
                Self { id: Id::new(), left: Child::none(), right: Child::some($child::chain()) }
            }

            fn describe(layout: &Layout) -> holdfast::mapping::Table<'_, node::Model, Self> {
                let (table, below) = (layout.entity::<Self, node::Model>(), $child::describe(layout));
                let id = table.field("id", table.column(node::Column::Id, |model| &model.id).value());
                let [left, right] = ["left", "right"].map(|side| table.children(side, link(below, side)));
                table.restore(move |row| Ok(Memento::<Self> { id: id.read(row)?, left: left.read(row)?, right: right.read(row)? }));
                table
            }
        }
    )*};
}

trait Level: Entity {
    fn chain() -> Self;
    fn describe(layout: &Layout) -> holdfast::mapping::Table<'_, node::Model, Self>;
}

levels!(L1 L2, L2 L3, L3 L4, L4 L5, L5 L6, L6 L7, L7 L8, L8 L9, L9 Leaf);

#[derive(Clone, Debug, PartialEq, Entity)]
struct Leaf {
    id: Id<Leaf>,
}

impl Level for Leaf {
    fn chain() -> Self {
        Self { id: Id::new() }
    }

    fn describe(layout: &Layout) -> holdfast::mapping::Table<'_, node::Model, Self> {
        let table = layout.entity::<Self, node::Model>();
        let id = table.field("id", table.column(node::Column::Id, |model| &model.id).value());
        table.restore(move |row| Ok(Memento::<Self> { id: id.read(row)? }));
        table
    }
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Wide {
    id: Id<Wide>,
    top: Child<L1>,
}

model!(wide in "wide" { #[sea_orm(primary_key)] pub id: Uuid });
model!(node in "node" { #[sea_orm(primary_key)] pub id: Uuid, pub parent: Uuid, pub side: String });

fn link<P: sea_orm::ModelTrait, T>(
    table: holdfast::mapping::Table<'_, node::Model, T>,
    side: &str,
) -> holdfast::mapping::Link<P, node::Model, T> {
    let tag = table.column(node::Column::Side, |model| &model.side).tag(side);
    table.link().by(table.column(node::Column::Parent, |model| &model.parent)).tagged(tag)
}

struct WideMapping;

impl Mapping for WideMapping {
    type Aggregate = Wide;

    fn describe(&self, layout: &Layout) {
        let table = layout.entity::<Wide, wide::Model>();
        let id = table.field("id", table.column(wide::Column::Id, |model| &model.id).value());
        let top = table.children("top", link(L1::describe(layout), "top"));
        table.restore(move |row| Ok(Memento::<Wide> { id: id.read(row)?, top: top.read(row)? }));
    }
}

async fn an_aggregate_too_wide_for_one_select_loads_from_one_snapshot(db: Db) -> Result<()> {
    let aggregates = db.store(SqlStore::builder().map(WideMapping)).await?.repository();
    let added = aggregates.add(Wide { id: Id::new(), top: Child::some(L1::chain()) }).await?;
    assert_eq!(db.rows("SELECT count(*) FROM node").await?, ["10"]);
    db.sent();
    assert_eq!(aggregates.get(added.id).await?.snapshot(), added.snapshot());
    let mut outline = db.outline();
    outline.dedup();
    assert_eq!(outline, ["BEGIN", "SELECT", "COMMIT"]);
    Ok(())
}

on_every_engine!(an_aggregate_too_wide_for_one_select_loads_from_one_snapshot);

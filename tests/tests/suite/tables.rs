//! Mappings that name a table, and have their models written.

mod defaults;
mod entities;
mod evolving;
mod names;
mod stated;

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::sea_orm::{EntityTrait, IdenStatic, Iterable};
use holdfast_tests::Db;

/// The entity's table and columns, once plain SQL has found them all.
async fn layout<E: EntityTrait>(db: &Db, entity: E) -> Result<String> {
    let columns = Vec::from_iter(E::Column::iter().map(|column| column.as_str()));
    let table = entity.table_name();
    db.rows(&format!("SELECT t.\"{}\" FROM \"{table}\" t WHERE 1 = 0", columns.join("\", t.\""))).await?;
    Ok(format!("{table}: {}", columns.join(" ")))
}

async fn findings(store: &SqlStore) -> Result<Vec<String>> {
    Ok(store.check_schema().await?.findings().iter().map(ToString::to_string).collect())
}

/// Adds the aggregate and then changes it. Each time, the next load must equal what was saved.
async fn round_trip<A: Aggregate + PartialEq + std::fmt::Debug>(
    store: &SqlStore,
    aggregate: A,
    change: impl FnOnce(&mut A),
) -> Result<Id<A>> {
    let repository = store.repository::<A>();
    let added = repository.add(aggregate).await?;
    let id = added.identity().clone();
    let mut loaded = repository.get(id.clone()).await?;
    assert_eq!(*loaded, *added);
    change(&mut loaded);
    repository.save(&mut loaded).await?;
    assert_eq!(*repository.get(id.clone()).await?, *loaded);
    Ok(id)
}

//! Values that lie in more than plain columns: collections inside value objects, maps, foreign types, and shapes
//! that several mappings share.

mod derived;
mod foreign;
mod maps;
mod nested;
mod nested_tables;
mod shared;

use std::fmt::Debug;

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::expect_error;

/// Saves, and checks that the next load gives the same.
async fn save<A: Aggregate + PartialEq + Debug>(store: &Store, aggregate: &mut Tracked<A>) -> Result<()> {
    let saved = store.repository().save(aggregate).await?;
    assert_eq!(store.repository().get(aggregate.identity().clone()).await?.snapshot(), saved);
    Ok(())
}

/// Adds, checks that a load gives the same, and returns what was loaded.
async fn add<A: Aggregate + PartialEq + Debug>(store: &Store, aggregate: A) -> Result<Tracked<A>> {
    let added = store.repository().add(aggregate).await?;
    let loaded = store.repository().get(added.identity().clone()).await?;
    assert_eq!(loaded.snapshot(), added.snapshot());
    Ok(loaded)
}

/// Each violation of a refused save, as its path and its message.
fn refused<T>(outcome: holdfast::Result<T>) -> Vec<String> {
    expect_error!(outcome, Invalid).iter().map(|it| format!("{}: {}", it.path(), it.message())).collect()
}

/// The keys of what a query finds, in its order.
async fn found<A: Aggregate<Key = i32>>(store: &Store, query: impl Into<Query<A>>) -> Result<Vec<i32>> {
    Ok(store.repository().list(query.into()).await?.iter().map(|it| *it.identity().key()).collect())
}

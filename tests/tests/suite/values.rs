//! What is saved is what loads, and queries agree with memory.

mod changes;
mod conversions;
mod defaults;
mod floats;
mod models;
mod orders;
mod read_back;
mod rounding;
mod sessions;
mod shared_columns;
mod times;
mod triggers;
mod zero_dates;

use anyhow::Result;
use futures_util::{StreamExt, TryStreamExt};
use holdfast::prelude::*;
use holdfast::{Error, StoreRepository};

/// The paths at which a save was refused.
#[track_caller]
fn refused<T>(outcome: holdfast::Result<T>) -> Vec<String> {
    match outcome.map(drop) {
        Err(Error::Invalid(violations)) => violations.iter().map(|it| it.path().to_owned()).collect(),
        other => panic!("expected Error::Invalid, got {other:?}"),
    }
}

/// The keys that a stream gives with one aggregate a page. It is cut off, so that a stuck cursor fails the test.
async fn keys<A: Aggregate<Key = i32>>(
    all: &StoreRepository<A>,
    query: impl Into<Query<A>>,
) -> Result<Vec<i32>> {
    Ok(all.stream(query.into(), 1).take(20).map_ok(|found| *found.identity().key()).try_collect().await?)
}

//! The order of a column is tried also where the conversion panics, has a fallback, or takes no whole number.

use std::cmp::Reverse;

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine};
use rust_decimal::Decimal;

use super::keys;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Job {
    id: Id<Job>,
    priority: Priority,
    stage: Stage,
    rank: Rank,
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Priority {
    Low,
    High,
}

impl From<Priority> for i32 {
    fn from(priority: Priority) -> Self {
        if priority == Priority::Low { 30 } else { 10 }
    }
}

impl From<i32> for Priority {
    fn from(number: i32) -> Self {
        [Self::Low, Self::High].into_iter().find(|it| i32::from(*it) == number).expect("a known priority")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Stage {
    Live,
    Unknown,
}

impl From<Stage> for String {
    fn from(stage: Stage) -> Self {
        format!("{stage:?}")
    }
}

impl From<String> for Stage {
    fn from(text: String) -> Self {
        if text == "Live" { Self::Live } else { Self::Unknown }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
struct Rank(Reverse<Decimal>);

impl From<Rank> for Decimal {
    fn from(rank: Rank) -> Self {
        rank.0.0
    }
}

impl From<Decimal> for Rank {
    fn from(number: Decimal) -> Self {
        Self(Reverse(number))
    }
}

model!(job in "job" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub priority: i32, pub stage: String, pub score: Decimal,
});
mapping! {
    struct JobMapping;
    Job => job::Model { id, priority, stage, rank: score }
}

async fn a_column_in_another_order_is_refused_every_time(db: Db) -> Result<()> {
    let (jobs, field) =
        (db.store(SqlStore::builder().map(JobMapping)).await?.repository::<Job>(), Job::fields());
    db.sql("INSERT INTO job VALUES (1, 30, 'Live', 1), (2, 10, 'Unknown', 2)").await?;
    assert_eq!(keys(&jobs, field.stage.gt(Stage::Live)).await?, [2]);
    db.sql("INSERT INTO job VALUES (3, 10, 'Archived', 3)").await?;
    for _ in 0..2 {
        for query in [
            field.priority.gt(Priority::Low).into(),
            Query::all().sort_by(|_| field.priority.asc()),
            field.stage.gt(Stage::Live).into(),
            field.rank.gt(Rank::from(Decimal::TWO)).into(),
        ] {
            assert!(expect_error!(jobs.first(query).await, Query).to_string().contains("in another order"));
        }
    }
    Ok(())
}

on_every_engine!(a_column_in_another_order_is_refused_every_time);

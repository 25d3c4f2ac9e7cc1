//! Numbers that no save writes, and that other programs leave in the column of a float.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, model, on_engines, on_every_engine};

use super::keys;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Gauge {
    id: Id<Gauge>,
    level: f64,
}

model!(gauge in "gauge" { #[sea_orm(primary_key)] pub id: i32, pub level: f64 });
mapping! {
    struct GaugeMapping;
    Gauge => gauge::Model { id, level }
}

async fn decimals_that_load_as_one_float_are_equal_and_none_is_skipped(db: Db) -> Result<()> {
    db.sql(
        "CREATE TABLE gauge (id int PRIMARY KEY, level decimal(30, 25) NOT NULL);
         INSERT INTO gauge VALUES (1, 0.1000000000000000000002), (2, 0.1000000000000000000001), (3, 0.1), (4, -2)",
    )
    .await?;
    let gauges = db.store(SqlStore::builder().map(GaugeMapping)).await?.repository();
    let level = Gauge::fields().level;
    assert_eq!(keys(&gauges, Query::all().sort_by(|_| level.asc())).await?, [4, 1, 2, 3]);
    assert_eq!(keys(&gauges, Query::all().sort_by(|_| level.desc())).await?, [3, 2, 1, 4]);
    for spec in [level.eq(0.1), level.is_in([0.1; 20]), level.within(0.1..=0.1)] {
        assert_eq!(keys(&gauges, spec).await?, [1, 2, 3]);
    }
    Ok(())
}

async fn a_stored_nan_passes_no_comparison_and_sorts_as_the_greatest(db: Db) -> Result<()> {
    for ty in ["double precision", "real", "numeric", "numeric(5, 2)", "text"] {
        db.sql(&format!(
            "DROP TABLE IF EXISTS gauge; CREATE TABLE gauge (id int PRIMARY KEY, level {ty} NOT NULL);
             INSERT INTO gauge VALUES (1, 'NaN'), (2, '7'), (3, 'NaN'), (4, '-1')"
        ))
        .await?;
        let gauges = db.store(SqlStore::builder().map(GaugeMapping)).await?.repository();
        let level = Gauge::fields().level;
        assert_eq!(keys(&gauges, level.ge(0.0)).await?, [2], "{ty}");
        assert_eq!(keys(&gauges, !level.gt(0.0)).await?, [1, 3, 4], "{ty}");
        assert_eq!(keys(&gauges, level.lt(f64::INFINITY)).await?, [2, 4], "{ty}");
        assert_eq!(keys(&gauges, Query::all().sort_by(|_| level.asc())).await?, [4, 2, 1, 3], "{ty}");
        assert_eq!(keys(&gauges, Query::all().sort_by(|_| level.desc())).await?, [3, 1, 2, 4], "{ty}");
    }
    Ok(())
}

on_every_engine!(decimals_that_load_as_one_float_are_equal_and_none_is_skipped);
on_engines!(a_stored_nan_passes_no_comparison_and_sorts_as_the_greatest: [postgres]);

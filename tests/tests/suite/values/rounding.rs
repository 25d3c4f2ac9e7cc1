//! What `rounded` and `UnixMicros` leave is what the column takes.

use anyhow::Result;
use chrono::{DateTime, Utc};
use holdfast::mapping::UnixMicros;
use holdfast::prelude::*;
use holdfast_tests::{Db, model, on_every_engine};
use rust_decimal::Decimal;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Bill {
    id: Id<Bill>,
    exact: Decimal,
    rough: f64,
    state: State,
}

#[derive(Clone, Debug, PartialEq)]
enum State {
    Open,
    Paid { at: DateTime<Utc> },
}

model!(bill in "bill" {
    #[sea_orm(primary_key)] pub id: i32, pub exact: Decimal, pub rough: f64, pub state: String, pub at: Option<i64>,
});
mapping! {
    struct BillMapping;
    Bill => bill::Model {
        id, exact: rounded(exact), rough: rounded(rough),
        state: match state { State::Open, State::Paid { at via UnixMicros } },
    }
}

async fn odd_columns_are_rounded_to_and_a_time_in_a_variant_is_cut(db: Db) -> Result<()> {
    let cents = Decimal::new(3_333, 2);
    let columns = db.engine().pick(
        vec![("decimal(8, 2)", cents, "decimal(8, 2)", 33.33)],
        vec![("numeric(5, -1)", 30.into(), "numeric(5, -1)", 30.0), ("money", cents, "money", 33.33)],
        vec![("decimal(8, 2)", cents, "float(8, 2)", 33.33_f32.into())],
    );
    for (for_exact, exact, for_rough, rough) in columns {
        db.sql(&format!(
            "DROP TABLE IF EXISTS bill;
             CREATE TABLE bill (id int PRIMARY KEY, exact {for_exact}, rough {for_rough}, state text, at bigint)"
        ))
        .await?;
        let bills = db.store(SqlStore::builder().map(BillMapping)).await?.repository();
        let (id, state) = (Id::from_key(1), State::Paid { at: "2031-04-05T06:07:08.123456789Z".parse()? });
        let saved = bills
            .add(Bill { id, exact: Decimal::ONE_HUNDRED / Decimal::from(3), rough: 100.0 / 3.0, state })
            .await?;
        let kept =
            Bill { id, exact, rough, state: State::Paid { at: "2031-04-05T06:07:08.123456Z".parse()? } };
        assert_eq!((&*saved, &*bills.get(id).await?), (&kept, &kept));
    }
    Ok(())
}

on_every_engine!(odd_columns_are_rounded_to_and_a_time_in_a_variant_is_cut);

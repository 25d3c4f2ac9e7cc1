//! Columns that several fields or variants use.

use anyhow::Result;
use holdfast::StoreRepository;
use holdfast::prelude::*;
use holdfast_tests::{Db, model, on_every_engine};

use super::{keys, refused};

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Money {
    cents: i64,
    currency: String,
}

#[derive(Clone, Debug, PartialEq)]
enum Method {
    Cash,
    Card { holder: Option<String> },
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Bill {
    id: Id<Bill>,
    price: Money,
    rebate: Option<Money>,
    note: Option<String>,
    memo: Option<String>,
    method: Option<Method>,
}

model!(bill in "bill" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub price: i64,
    pub rebate: Option<i64>,
    pub currency: String,
    pub note: Option<String>,
    pub kind: Option<String>,
    pub holder: Option<String>,
});

mapping! {
    struct BillMapping;
    Bill => bill::Model {
        id, note, memo: note,
        price: Money { cents: price, currency },
        rebate: optional(Money { cents: rebate, currency }),
        method: optional(match kind { Method::Cash, Method::Card { holder } }),
    }
}

fn money(currency: &str) -> Money {
    Money { cents: 5, currency: currency.into() }
}

fn bill(id: i32, currency: &str) -> Bill {
    Bill { id: Id::from_key(id), price: money(currency), rebate: None, note: None, memo: None, method: None }
}

async fn bills(db: &Db) -> Result<StoreRepository<Bill>> {
    Ok(db.store(SqlStore::builder().map(BillMapping)).await?.repository())
}

async fn an_optional_value_is_absent_though_another_field_fills_one_of_its_columns(db: Db) -> Result<()> {
    let bills = bills(&db).await?;
    for bill in [Bill { rebate: Some(money("EUR")), ..bill(1, "EUR") }, bill(2, "NOK"), bill(3, "CHF")] {
        bills.add(bill.clone()).await?;
        assert_eq!(*bills.get(bill.id).await?, bill);
    }
    let rebate = Bill::fields().rebate;
    assert_eq!(keys(&bills, rebate.is_none()).await?, [2, 3]);
    assert_eq!(keys(&bills, rebate.at(|it| it.currency).eq("NOK")).await?, [0; 0]);
    assert_eq!(keys(&bills, Query::all().sort_by(|_| rebate.at(|it| it.currency).asc())).await?, [2, 3, 1]);
    Ok(())
}

async fn fields_that_disagree_on_a_column_are_refused(db: Db) -> Result<()> {
    let bills = bills(&db).await?;
    assert_eq!(refused(bills.add(Bill { note: Some("x".into()), ..bill(1, "EUR") }).await), ["memo"]);
    assert_eq!(refused(bills.add(Bill { rebate: Some(money("NOK")), ..bill(1, "EUR") }).await), ["rebate"]);
    let mut both =
        bills.add(Bill { note: Some("x".into()), memo: Some("x".into()), ..bill(1, "EUR") }).await?;
    both.note = None;
    assert_eq!(refused(bills.save(&mut both).await), ["note"]);
    Ok(())
}

async fn what_another_variant_left_in_a_column_stays_out_of_sight(db: Db) -> Result<()> {
    let bills = bills(&db).await?;
    for (id, method) in [(1, Some(Method::Card { holder: None })), (2, None)] {
        db.sql(&format!("INSERT INTO bill VALUES ({id}, 5, NULL, 'EUR', NULL, 'Cash', 'someone else')"))
            .await?;
        assert_eq!(keys(&bills, Bill::spec(|bill| bill.method.eq(Method::Cash))).await?, [id]);
        let mut bill = bills.get(Id::from_key(id)).await?;
        bill.method = method;
        bills.save(&mut bill).await?;
        assert_eq!(*bills.get(bill.id).await?, *bill);
    }
    Ok(())
}

on_every_engine!(
    an_optional_value_is_absent_though_another_field_fills_one_of_its_columns,
    fields_that_disagree_on_a_column_are_refused,
    what_another_variant_left_in_a_column_stays_out_of_sight,
);

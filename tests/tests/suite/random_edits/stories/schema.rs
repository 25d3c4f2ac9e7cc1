//! The tables, and the two stores with the same unique fields.

use anyhow::Result;
use holdfast::mapping::UnixSeconds;
use holdfast::prelude::*;
use holdfast::testing::MemoryStore;
use holdfast_tests::{Db, model};

use super::domain::{Item, Ledger, Order, Parcel, Size};
use super::journal::Journal;
use super::rules::Setup;

model!(order in "orders" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub version: i32, pub tenant: String, pub code: String, pub held: bool,
    pub created_at: i64, pub created_by: String, pub updated_at: i64, pub updated_by: String,
    pub deleted_at: Option<i64>,
});
model!(parcel in "parcel" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub order_id: i32, pub place: i32,
    pub label: Option<String>, pub width: Option<i32>, pub height: Option<i32>, pub weight: i32, pub held: bool,
    pub created_at: i64, pub created_by: String, pub updated_at: i64, pub updated_by: String,
    pub deleted_at: Option<i64>,
});
model!(item in "item" {
    #[sea_orm(primary_key, auto_increment = false)] pub parcel_id: i32,
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub quantity: i32, pub held: bool,
    pub created_at: i64, pub created_by: String, pub updated_at: i64, pub updated_by: String,
    pub deleted_at: Option<i64>,
});
model!(ledger in "ledger" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: String,
    pub version: i32, pub balance: i32,
});

mapping! {
    struct OrderMapping;
    Order => order::Model {
        id, version(version), tenant, code, held,
        created_at via UnixSeconds, created_by, updated_at via UnixSeconds, updated_by,
        deleted_at: optional(deleted_at via UnixSeconds),
        parcels: children(Parcel by order_id ordered by place),
    }
    Parcel => parcel::Model {
        id, label, size: optional(Size { width, height }), weight, held,
        created_at via UnixSeconds, created_by, updated_at via UnixSeconds, updated_by,
        deleted_at: optional(deleted_at via UnixSeconds),
        items: children(Item by parcel_id),
    }
    Item => item::Model {
        id, quantity, held,
        created_at via UnixSeconds, created_by, updated_at via UnixSeconds, updated_by,
        deleted_at: optional(deleted_at via UnixSeconds),
    }
}

mapping! {
    struct LedgerMapping;
    Ledger => ledger::Model { id, version(version), balance }
}

pub async fn create(db: &Db) -> Result<()> {
    let shared = "held boolean NOT NULL, created_at bigint NOT NULL, created_by varchar(9) NOT NULL,
        updated_at bigint NOT NULL, updated_by varchar(9) NOT NULL, deleted_at bigint";
    db.sql(&format!(
        "CREATE TABLE orders (id int PRIMARY KEY, version int NOT NULL, tenant varchar(9) NOT NULL,
             code varchar(40) NOT NULL, {shared}, UNIQUE (tenant, code));
         CREATE TABLE parcel (id int PRIMARY KEY, order_id int NOT NULL, place int NOT NULL, label varchar(40) UNIQUE,
             width int, height int, weight int NOT NULL, {shared}, UNIQUE (order_id, place),
             FOREIGN KEY (order_id) REFERENCES orders (id));
         CREATE TABLE item (parcel_id int NOT NULL, id int NOT NULL, quantity int NOT NULL, {shared},
             PRIMARY KEY (parcel_id, id), FOREIGN KEY (parcel_id) REFERENCES parcel (id));
         CREATE TABLE ledger (id varchar(9) PRIMARY KEY, version int NOT NULL, balance int NOT NULL)"
    ))
    .await
}

pub async fn empty(db: &Db) -> Result<()> {
    db.sql("DELETE FROM item; DELETE FROM parcel; DELETE FROM orders; DELETE FROM ledger; DELETE FROM holdfast_history").await
}

pub async fn on_sql(db: &Db, setup: Setup) -> Result<(Store, Journal)> {
    let journal = Journal::default();
    let builder = SqlStore::builder().map(OrderMapping).map(LedgerMapping).rules(setup.rules(&journal));
    Ok((db.store(builder).await?.into(), journal))
}

pub fn in_memory(setup: Setup) -> (Store, Journal) {
    let journal = Journal::default();
    let store = MemoryStore::with_rules(setup.rules(&journal))
        .unique((Order::fields().tenant, Order::fields().code))
        .unique(Parcel::fields().id)
        .unique(Parcel::fields().label);
    (store.into(), journal)
}

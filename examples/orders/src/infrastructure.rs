//! How orders are stored, and where their events go.

mod housekeeping;
mod publisher;
mod tables;

use holdfast::SqlStoreBuilder;
use holdfast::migrations::{self, Migrations, sql_files};
use holdfast::prelude::*;
pub use housekeeping::keep_house;
pub use publisher::LogPublisher;
use tables::{order, shipment};

use crate::application;
use crate::domain::{Order, Shipment};

mapping! {
    struct OrderMapping;
    Order => order::Model { id, name, label, quantity, version(version), shipments: children(Shipment by order_id) }
    Shipment => shipment::Model { id, quantity }
}

/// The store, before it is connected.
pub fn store() -> SqlStoreBuilder {
    SqlStore::builder().map(OrderMapping).rules(application::rules()).outbox().idempotency_keys()
}

/// The files in `migrations/`, and the migrations of Holdfast's own tables.
pub fn migrations() -> Migrations {
    Migrations::new()
        .sql(sql_files!("migrations"))
        .and(migrations::outbox())
        .and(migrations::outbox_index())
        .and(migrations::idempotency_keys())
        .and(migrations::history())
}

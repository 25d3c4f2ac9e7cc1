//! The page's code is its own tests.

use holdfast_tests::model;

include!(concat!(env!("OUT_DIR"), "/testing.rs"));

model!(account in "account" { #[sea_orm(primary_key)] pub id: Uuid, pub balance: i64 });

mapping! {
    struct AccountMapping;
    Account => account::Model { id, balance }
}

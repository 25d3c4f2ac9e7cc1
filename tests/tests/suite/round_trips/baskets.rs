//! One small aggregate, with keys of its own, with generated ones, and with no version.

use holdfast::SqlStoreBuilder;
use holdfast::prelude::*;

#[derive(Clone, Debug, PartialEq, serde::Serialize, DomainEvent)]
pub struct Edited;

macro_rules! basket {
    ($module:ident in $root:literal, $child:literal by $key:ty, { $($stated:tt)* }) => {
        pub mod $module {
            use holdfast::prelude::*;

            #[derive(Clone, Debug, PartialEq, Aggregate)]
            #[holdfast(key = $key)]
            pub struct Basket { id: Id<Basket>, name: String, items: Children<Item>, events: Events }

            #[derive(Clone, Debug, PartialEq, Entity)]
            #[holdfast(key = $key)]
            pub struct Item { id: Id<Item>, units: i32 }

            mapping! {
                pub struct Mapping;
                Basket => table $root { $($stated)* }
                Item => table $child {}
            }

            pub fn new(items: i32) -> Basket {
                let items = (0..items).map(|units| Item { id: Id::new(), units }).collect();
                Basket { id: Id::new(), name: "b".into(), items, events: Events::new() }
            }

            #[allow(dead_code, reason = "each kind of basket needs a part")]
            impl Basket {
                pub fn edit(&mut self) {
                    self.items.iter_mut().take(1).for_each(|item| item.units += 10);
                }

                pub fn put(&mut self, units: i32) {
                    self.items.insert(Item { id: Id::new(), units });
                }

                pub fn rename(&mut self) {
                    self.name.push('!');
                }

                pub fn announce(&mut self) {
                    self.events.record(super::Edited);
                }
            }
        }
    };
}

basket!(plain in "plain", "plain_item" by uuid::Uuid, { version(version) });
basket!(serial in "serial", "serial_item" by Generated<i64>, { version(version) });
basket!(bare in "bare", "bare_item" by uuid::Uuid, {});

pub fn builder() -> SqlStoreBuilder {
    SqlStore::builder()
        .map(plain::Mapping)
        .map(serial::Mapping)
        .map(bare::Mapping)
        .outbox()
        .idempotency_keys()
}

//! Tests of a map's keys and values.
//!
//! A store sees each entry as a row with the parts `key` and `value`. Memory has no such pair to lend, so there the
//! step to an entry already leads to the part, and the step to the part stays where it is.

use std::any::Any;
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash};

use crate::reflect::Value;
use crate::spec::expr::{Follow, Operand, Segment, SegmentKind};
use crate::spec::{Field, Spec};

impl<T, M> Field<T, M> {
    fn entry_part<P>(&self, entry: SegmentKind, part: &'static str, follow: Follow) -> Field<T, P> {
        self.then([Segment::new(entry, follow), Segment::new(SegmentKind::Field(part), |part, _| vec![part])])
    }
}

macro_rules! maps {
    ($([$($generics:tt)*] $map:ty $(, #[$example:meta])?;)*) => {$(
        $(#[$example])?
        impl<T, V: 'static, $($generics)*> Field<T, $map> {
            /// There are no entries.
            pub fn is_empty(&self) -> Spec<T> {
                !self.keys().exists()
            }

            /// There is an entry with this key.
            pub fn contains_key(&self, key: impl Into<K>) -> Spec<T> {
                self.get(key).exists()
            }

            /// The keys, one by one.
            pub fn keys(&self) -> Field<T, K> {
                self.entry_part(SegmentKind::Each, "key", |map, _| {
                    map.downcast_ref::<$map>().into_iter().flatten().map(|(key, _)| key as &dyn Any).collect()
                })
            }

            /// The values, one by one.
            pub fn values(&self) -> Field<T, V> {
                self.entry_part(SegmentKind::Each, "value", |map, _| {
                    map.downcast_ref::<$map>().into_iter().flatten().map(|(_, value)| value as &dyn Any).collect()
                })
            }

            /// The value under this key. Unlike [`values`](Self::values), it can be sorted by.
            pub fn get(&self, key: impl Into<K>) -> Field<T, V> {
                self.entry_part(SegmentKind::Member(Operand::new(key.into())), "value", |map, key| {
                    let found = || map.downcast_ref::<$map>()?.get(key?.downcast_ref::<K>()?);
                    found().into_iter().map(|value| value as &dyn Any).collect()
                })
            }
        }
    )*};
}

maps! {
    [K: Value + Ord] BTreeMap<K, V>, #[doc = r#"
```
use holdfast::prelude::*;
use std::collections::BTreeMap;

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Product { id: Id<Product>, prices: BTreeMap<String, i64> }

let product = Product { id: Id::new(), prices: [("EUR".into(), 90), ("USD".into(), 110)].into() };
assert!(Product::spec(|it| it.prices.get("EUR").lt(100) & it.prices.values().gt(100)).matches(&product)?);
assert!(!Product::spec(|it| it.prices.contains_key("NOK")).matches(&product)?);
# Ok::<(), holdfast::spec::SpecError>(())
```"#];
    [K: Value + Eq + Hash, S: BuildHasher + 'static] HashMap<K, V, S>;
}

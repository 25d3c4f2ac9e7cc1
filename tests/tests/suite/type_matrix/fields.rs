//! The field types, each with an aggregate, its models and its mapping.

use std::cmp::Ordering;
use std::collections::HashMap;

use futures_util::{StreamExt, TryStreamExt};
use holdfast::prelude::*;
use holdfast::{SqlStoreBuilder, StoreRepository, async_trait};
use holdfast_tests::model;

use super::subject::{ChildState, Question, State, Subject};

/// Keeps the first expression for a type that has an order, and the second for one that has none.
macro_rules! if_ordered {
    (ordered, $then:expr, $otherwise:expr) => {
        $then
    };
    (unordered, $then:expr, $otherwise:expr) => {
        $otherwise
    };
}

macro_rules! aggregate {
    ($name:ident, $type:ty, $order:ident, $root:literal, $child:literal) => {
        #[derive(Clone, Debug, PartialEq, Aggregate)]
        #[holdfast(key = i32)]
        pub struct Root {
            id: Id<Root>,
            value: Option<$type>,
            children: Children<Part>,
        }

        #[derive(Clone, Debug, PartialEq, Entity)]
        #[holdfast(key = i32)]
        pub struct Part {
            id: Id<Part>,
            value: Option<$type>,
            other: i32,
        }

        model!(root in $root {
            #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
            pub version: i32,
            pub held: Option<$type>,
        });
        model!(part in $child {
            #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
            pub root_id: i32,
            pub held: Option<$type>,
            pub other: i32,
        });

        mapping! {
            pub struct RootMapping;
            Root => root::Model { id, version(version), value: held, children: children(Part by root_id) }
            Part => part::Model { id, value: held, other }
        }

        fn typed(value: &Value) -> $type {
            let Value::$name(value) = value.clone() else { panic!("{value:?} is of another field type") };
            value
        }

        fn state(root: &Root) -> State {
            let child = |part: &Part| ChildState {
                id: *part.id.key(),
                value: part.value.clone().map(Value::$name),
                other: part.other,
            };
            let children = root.children.iter().map(child).collect();
            State { id: *root.id.key(), value: root.value.clone().map(Value::$name), children }
        }

        fn root(state: &State) -> Root {
            let part = |child: &ChildState| Part {
                id: Id::from_key(child.id),
                value: child.value.as_ref().map(typed),
                other: child.other,
            };
            let children = state.children.iter().map(part).collect();
            Root { id: Id::from_key(state.id), value: state.value.as_ref().map(typed), children }
        }

        fn query(question: &Question) -> Query<Root> {
            let field = Root::fields().value;
            match question {
                Question::Eq(value) => field.eq(typed(value)).into(),
                Question::IsIn(values) => field.is_in(values.iter().map(typed)).into(),
                Question::IsNone => field.is_none().into(),
                _ => if_ordered!(
                    $order,
                    match question {
                        Question::Lt(value) => field.lt(typed(value)).into(),
                        Question::Ge(value) => field.ge(typed(value)).into(),
                        Question::Ascending => Query::all().sort_by(|_| field.asc()),
                        _ => Query::all().sort_by(|_| field.desc()),
                    },
                    panic!("{question:?} needs a type with an order")
                ),
            }
        }

        pub struct Roots {
            pub repository: StoreRepository<Root>,
            pub loaded: HashMap<i32, Tracked<Root>>,
        }

        #[async_trait]
        impl Subject for Roots {
            async fn load(&mut self, id: i32) -> holdfast::Result<Option<State>> {
                let found = self.repository.find(Id::from_key(id)).await?;
                self.loaded.extend(found.clone().map(|tracked| (id, tracked)));
                Ok(found.as_deref().map(state))
            }

            async fn save(&mut self, wanted: &State) -> holdfast::Result<State> {
                let mut tracked = self.loaded.remove(&wanted.id).unwrap_or_else(|| Tracked::new(root(wanted)));
                *tracked = root(wanted);
                self.repository.save(&mut tracked).await?;
                Ok(state(&tracked))
            }

            async fn ask(&self, question: &Question, page: usize, most: usize) -> holdfast::Result<Vec<i32>> {
                let roots = self.repository.stream(query(question), page).take(most);
                roots.map_ok(|root| *root.id.key()).try_collect().await
            }
        }
    };
}

macro_rules! fields {
    ($($name:ident($type:ty), $order:ident, $module:ident in $root:literal $child:literal;)*) => {
        $(mod $module {
            use super::*;

            aggregate!($name, $type, $order, $root, $child);
        })*

        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Field {
            $($name),*
        }

        #[derive(Clone, Debug, PartialEq)]
        pub enum Value {
            $($name($type)),*
        }

        impl Field {
            pub const ALL: [Self; [$($root),*].len()] = [$(Self::$name),*];

            /// The root's and the children's.
            pub fn tables(self) -> [&'static str; 2] {
                match self {
                    $(Self::$name => [$root, $child]),*
                }
            }

            pub fn builder(self) -> SqlStoreBuilder {
                match self {
                    $(Self::$name => SqlStore::builder().map($module::RootMapping)),*
                }
            }

            pub fn subject(self, store: &SqlStore) -> Box<dyn Subject> {
                match self {
                    $(Self::$name => {
                        Box::new($module::Roots { repository: store.repository(), loaded: HashMap::new() })
                    })*
                }
            }
        }

        impl Value {
            pub fn field(&self) -> Field {
                match self {
                    $(Self::$name(_) => Field::$name),*
                }
            }

            pub fn is_ordered(&self) -> bool {
                match self {
                    $(Self::$name(_) => if_ordered!($order, true, false)),*
                }
            }
        }

        impl PartialOrd for Value {
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                match (self, other) {
                    $((Self::$name(a), Self::$name(b)) => {
                        if_ordered!($order, a.partial_cmp(b), (a == b).then_some(Ordering::Equal))
                    })*
                    _ => None,
                }
            }
        }
    };
}

// Those with the most columns come first, since they take the longest.
fields! {
    String(String), ordered, string in "string_root" "string_part";
    Decimal(rust_decimal::Decimal), ordered, decimal in "decimal_root" "decimal_part";
    F64(f64), ordered, double in "f64_root" "f64_part";
    F32(f32), ordered, single in "f32_root" "f32_part";
    I64(i64), ordered, signed64 in "i64_root" "i64_part";
    I32(i32), ordered, signed32 in "i32_root" "i32_part";
    I16(i16), ordered, signed16 in "i16_root" "i16_part";
    U64(u64), ordered, unsigned64 in "u64_root" "u64_part";
    U32(u32), ordered, unsigned32 in "u32_root" "u32_part";
    U8(u8), ordered, unsigned8 in "u8_root" "u8_part";
    Bool(bool), ordered, flag in "bool_root" "bool_part";
    Bytes(Vec<u8>), ordered, bytes in "bytes_root" "bytes_part";
    Uuid(uuid::Uuid), ordered, identifier in "uuid_root" "uuid_part";
    Date(chrono::NaiveDate), ordered, date in "date_root" "date_part";
    Time(chrono::NaiveTime), ordered, clock in "time_root" "time_part";
    Local(chrono::NaiveDateTime), ordered, local in "local_root" "local_part";
    Instant(chrono::DateTime<chrono::Utc>), ordered, instant in "instant_root" "instant_part";
    Json(serde_json::Value), unordered, json in "json_root" "json_part";
    I32s(Vec<i32>), ordered, integers in "i32s_root" "i32s_part";
    Strings(Vec<String>), ordered, strings in "strings_root" "strings_part";
    Decimals(Vec<rust_decimal::Decimal>), ordered, decimals in "decimals_root" "decimals_part";
    F64s(Vec<f64>), ordered, doubles in "f64s_root" "f64s_part";
    Instants(Vec<chrono::DateTime<chrono::Utc>>), ordered, instants in "instants_root" "instants_part";
}

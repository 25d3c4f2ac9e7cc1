//! Newtypes, enums and generic types as value objects.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use chrono::{DateTime, Utc};
use holdfast::mapping::{Json, Memento, Restore};
use holdfast::prelude::*;
use holdfast::testing::MemoryStore;
use holdfast_tests::{Db, expect_error, model, on_every_store};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, ValueObject, Serialize, Deserialize)]
struct Grams(i32);

impl Validate for Grams {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.0 > 0, "", "must be positive");
    }
}

#[derive(Clone, Debug, PartialEq, ValueObject, Serialize, Deserialize)]
struct Range<T> {
    from: T,
    to: T,
}

impl<T: PartialOrd> Validate for Range<T> {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.from <= self.to, "to", "must not be before the start");
    }
}

#[derive(Clone, Debug, PartialEq, ValueObject, Serialize, Deserialize)]
enum Limit<T> {
    None,
    AtMost(T),
    Between { range: Range<T> },
    AnyOf(Vec<Limit<T>>),
}

impl Validate for Limit<i32> {
    fn validate(&self, violations: &mut Violations) {
        violations.require(*self != Self::AtMost(0), "", "allows nothing");
    }
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Padded<T: Default, const N: usize>(Option<T>, [T; N], #[holdfast(transient)] u8)
where
    T: Copy;

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Parcel {
    id: Id<Parcel>,
    weights: Range<Grams>,
    weight_limit: Limit<Grams>,
    count_limit: Limit<i32>,
}

model!(parcel in "parcel" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub weights: Json,
    pub weight_limit: Json,
    pub count_limit: Json,
});

mapping! {
    struct ParcelMapping;
    Parcel => parcel::Model { id, weights via Json, weight_limit via Json, count_limit via Json }
}

fn grams(from: i32, to: i32) -> Range<Grams> {
    Range { from: Grams(from), to: Grams(to) }
}

fn parcel() -> Parcel {
    Parcel { id: Id::new(), weights: grams(1, 2), weight_limit: Limit::None, count_limit: Limit::AtMost(1) }
}

async fn generic_values_are_validated_with_what_they_hold(db: Db) -> Result<()> {
    let parcels = db.any_store(SqlStore::builder().map(ParcelMapping), Rules::new()).await?.repository();
    let mut parcel = parcels.add(parcel()).await?;
    parcel.weights = grams(1, -1);
    parcel.weight_limit = Limit::AnyOf(vec![Limit::AtMost(Grams(0)), Limit::Between { range: grams(3, 2) }]);
    parcel.count_limit = Limit::AnyOf(vec![Limit::None, Limit::AtMost(0)]);
    let violations = expect_error!(parcels.save(&mut parcel).await, Invalid);
    assert_eq!(
        Vec::from_iter(violations.iter().map(|it| (it.path(), it.message()))),
        [
            ("weights.to", "must not be before the start"),
            ("weights.to", "must be positive"),
            ("weight_limit[0]", "must be positive"),
            ("weight_limit[1].range.to", "must not be before the start"),
            ("count_limit[1]", "allows nothing"),
        ]
    );
    Ok(())
}

on_every_store!(generic_values_are_validated_with_what_they_hold);

#[test]
fn a_memento_of_a_tuple_struct_counts_its_fields() {
    assert_eq!(Grams::restore(Memento::<Grams> { 0: 5 }), Grams(5));
    let padded = Padded(Some(1), [2, 3], 9).memento();
    assert_eq!(Padded::restore(padded), Padded(Some(1), [2, 3], 0));
}

#[test]
fn a_specification_reaches_into_newtypes_and_generic_structs() {
    let starts_at = |n| Parcel::spec(|it| it.weights.at(|range| range.from).at(|grams| grams.0).eq(n));
    assert_eq!([1, 2].map(|n| starts_at(n).matches(&parcel()).unwrap()), [true, false]);
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i64>)]
struct Trip {
    id: Id<Trip>,
    when: Arc<Limit<DateTime<Utc>>>,
    follows: Limit<Id<Trip>>,
    notes: BTreeMap<DateTime<Utc>, u8>,
}

#[tokio::test]
async fn times_are_cut_and_keys_assigned_inside_them() -> Result<()> {
    let (id, at) = (Id::new(), DateTime::from_timestamp_nanos);
    let between = |from, to| Arc::new(Limit::Between { range: Range { from: at(from), to: at(to) } });
    let notes = [(at(1_000), 1), (at(1_001), 2), (at(2_002), 3)].into();
    let trip = Trip { id, when: between(1_001, 2_002), follows: Limit::AtMost(id), notes };
    let saved = MemoryStore::new().repository().add(trip).await?;
    assert_ne!(saved.id, id);
    assert_eq!((&saved.when, &saved.follows), (&between(1_000, 2_000), &Limit::AtMost(saved.id)));
    assert_eq!(saved.notes, [(at(1_000), 1), (at(1_001), 2), (at(2_000), 3)].into());
    Ok(())
}

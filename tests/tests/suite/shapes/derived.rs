//! Value objects that are newtypes, tuple structs, enums or generic.

use anyhow::Result;
use chrono::NaiveDate;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine, on_every_store};

use super::{add, found};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Offer {
    id: Id<Offer>,
    code: Code,
    rank: Rank,
    size: Option<Size>,
    valid: Range<NaiveDate>,
    seats: Range<i32>,
    limit: Limit<i32>,
    discount: Discount,
    notes: Notes,
}

#[derive(Clone, Debug, PartialEq, PartialOrd, ValueObject)]
struct Code(String);

impl AsRef<str> for Code {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl Validate for Code {
    fn validate(&self, violations: &mut Violations) {
        violations.require(!self.0.is_empty(), "", "must not be empty");
    }
}

/// The first is the greatest.
#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Rank(i32);

impl PartialOrd for Rank {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        other.0.partial_cmp(&self.0)
    }
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Size(i32, i32);

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Notes(Vec<String>);

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Range<T: PartialOrd> {
    from: T,
    to: T,
}

impl<T: PartialOrd> Validate for Range<T> {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.from <= self.to, "to", "must not be before `from`");
    }
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
enum Limit<T: PartialOrd + Default> {
    Open,
    AtMost(T),
}

impl<T: PartialOrd + Default> Validate for Limit<T> {
    fn validate(&self, violations: &mut Violations) {
        violations.require(
            !matches!(self, Self::AtMost(most) if *most < T::default()),
            "",
            "must not be negative",
        );
    }
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
enum Discount {
    Nothing,
    Percent { rate: i32 },
}

impl Validate for Discount {
    fn validate(&self, violations: &mut Violations) {
        violations.require(!matches!(self, Self::Percent { rate: 101.. }), "rate", "must be at most 100");
    }
}

model!(offer in "offer" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub code: String,
    pub standing: i32,
    pub size_x: Option<i32>,
    pub size_y: Option<i32>,
    pub valid_from: Date,
    pub valid_to: Date,
    pub seats_from: i32,
    pub seats_to: i32,
    pub bound: String,
    pub most: Option<i32>,
    pub discount: String,
    pub rate: Option<i32>,
});
model!(note in "note" { #[sea_orm(primary_key)] pub id: i32, pub offer_id: i32, pub place: i32, pub body: String });

mapping! { struct Between<T: PartialOrd> = Range<T> { from, to }; }

mapping! {
    struct OfferMapping;
    Offer => offer::Model {
        id,
        code: Code(code),
        rank: Rank { 0: standing },
        size: optional(Size prefixed size_ (x, y)),
        valid: Range<NaiveDate> prefixed valid_ { from, to },
        seats: use Between<i32> prefixed seats_,
        limit: match bound { Limit::Open, Limit::AtMost(most) },
        discount: match discount { Discount::Nothing, Discount::Percent { rate } },
        notes: Notes(rows(note::Model by offer_id ordered by place => body, ignore(id))),
    }
}

fn offer(id: i32, code: &str) -> Offer {
    let date = |day| NaiveDate::from_ymd_opt(2030, 1, day).unwrap();
    Offer {
        id: Id::from_key(id),
        code: Code(code.into()),
        rank: Rank(id),
        size: Some(Size(id, 20)),
        valid: Range { from: date(1), to: date(9) },
        seats: Range { from: 1, to: 4 * id },
        limit: Limit::AtMost(3),
        discount: Discount::Percent { rate: 10 * id },
        notes: Notes(vec![code.to_lowercase()]),
    }
}

async fn offers(db: &Db) -> Result<Store> {
    db.any_store(SqlStore::builder().map(OfferMapping), Rules::new()).await
}

async fn each_kind_lies_in_columns_and_is_validated_on_load(db: Db) -> Result<()> {
    let store = offers(&db).await?;
    let stored = "SELECT code, standing, size_x, size_y, concat(valid_to, ''), seats_to, bound, most, discount, rate FROM offer";
    for (damage, columns) in [
        ("code = ''", "code"),
        ("valid_to = '2029-12-31'", "valid_from, valid_to"),
        ("seats_from = 5", "seats_from, seats_to"),
        ("most = -1", "bound, most"),
        ("rate = 101", "discount, rate"),
    ] {
        let offer = add(&store, offer(1, "SPRING")).await?;
        assert_eq!(db.rows(stored).await?, ["SPRING|1|1|20|2030-01-09|4|AtMost|3|Percent|10"]);
        assert_eq!(db.rows("SELECT body FROM note").await?, ["spring"]);
        db.sql(&format!("UPDATE offer SET {damage}")).await?;
        assert_eq!(expect_error!(store.repository().get(offer.id).await, Undecodable).column(), columns);
        db.sql("DELETE FROM note; DELETE FROM offer").await?;
    }
    Ok(())
}

async fn specifications_compare_them_and_look_inside(db: Db) -> Result<()> {
    let store = offers(&db).await?;
    add(&store, offer(1, "SPRING")).await?;
    add(&store, Offer { limit: Limit::Open, discount: Discount::Nothing, ..offer(2, "AUTUMN") }).await?;
    let it = Offer::fields();
    for (spec, expected) in [
        (it.code.eq(Code("AUTUMN".into())), [2]),
        (it.code.starts_with("SP"), [1]),
        (it.code.lt(Code("B".into())), [2]),
        (it.rank.at(|rank| rank.0).gt(1), [2]),
        (it.size.at(|size| size.0).eq(1), [1]),
        (it.seats.at(|range| range.to).ge(8), [2]),
        (it.limit.eq(Limit::AtMost(3)), [1]),
        (it.discount.eq(Discount::Nothing), [2]),
        (it.notes.at(|notes| notes.0).each().eq("spring"), [1]),
    ] {
        assert_eq!(found(&store, spec.clone()).await?, expected, "{spec:?}");
    }
    assert_eq!(found(&store, Query::all().sort_by(|_| it.code.asc())).await?, [2, 1]);
    Ok(())
}

async fn a_newtype_with_an_order_of_its_own_is_not_ordered_by_its_column(db: Db) -> Result<()> {
    let found = offers(&db).await?.repository().list(Offer::query(|it| it.rank.gt(Rank(2)))).await;
    assert_eq!(
        expect_error!(found, Query).to_string(),
        "in SQL, `Offer.rank` cannot be ordered, since its column is in another order than its values"
    );
    Ok(())
}

on_every_store!(specifications_compare_them_and_look_inside);
on_every_engine!(
    each_kind_lies_in_columns_and_is_validated_on_load,
    a_newtype_with_an_order_of_its_own_is_not_ordered_by_its_column,
);

//! Random specifications and orders on random aggregates give the same ids in memory and in a store.
//!
//! `HOLDFAST_TEST_SEED` picks other ones, and `HOLDFAST_TEST_ROUNDS` more of them.

mod converted;
mod draw;

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::fmt::Debug;

use anyhow::{Context, Result};
use chrono::{DateTime, NaiveDate, Utc};
use converted::{Records, from_floor, to_floor};
use draw::Draw;
use fastrand::Rng;
use futures_util::TryStreamExt;
use holdfast::mapping::{Json, Text, UnixMillis};
use holdfast::prelude::*;
use holdfast::spec::{Field, Related, Sort};
use holdfast_tests::{Db, model, on_every_store};
use rust_decimal::Decimal;

use crate::random_edits::setting;

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Shop {
    id: Id<Shop>,
    name: String,
    motto: Option<String>,
    rank: Option<i32>,
    rating: f64,
    rent: Option<Decimal>,
    opened: Option<DateTime<Utc>>,
    audited: NaiveDate,
    open: bool,
    kind: Kind,
    discount: Discount,
    depot: Option<Depot>,
    rival: Option<Id<Shop>>,
    partners: BTreeSet<Id<Shop>>,
    tags: Vec<String>,
    note: Option<String>,
    records: Records,
    manager: Child<Item>,
    shelves: Children<Shelf>,
}

#[derive(Clone, Debug, PartialEq)]
enum Kind {
    Kiosk,
    Mall { floors: i32 },
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Discount {
    percent: Option<i32>,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Depot {
    city: String,
    gate: Option<i32>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Shelf {
    id: Id<Shelf>,
    load: i32,
    items: Children<Item>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Item {
    id: Id<Item>,
    label: Option<String>,
}

model!(shop in "shop" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub name: String,
    pub motto: Option<String>,
    pub rank: Option<i32>,
    pub rating: f64,
    #[sea_orm(column_type = "Decimal(Some((8, 2)))")] pub rent: Option<Decimal>,
    pub opened: Option<DateTimeUtc>,
    pub audited: Date,
    pub open: bool,
    pub kind: String,
    pub floors: Option<i32>,
    pub percent: Option<i32>,
    pub depot_city: Option<String>,
    pub depot_gate: Option<i32>,
    pub rival: Option<Uuid>,
    pub seen: Option<i64>,
    pub host: String,
    pub sizes: String,
    pub floor: i32,
    pub budget: String,
    pub stars: Option<i64>,
});
model!(partner in "partner" { #[sea_orm(primary_key)] pub id: i32, pub shop_id: Uuid, pub partner_id: Uuid });
model!(tag in "tag" { #[sea_orm(primary_key)] pub id: i32, pub shop_id: Uuid, pub place: i32, pub text: String });
model!(note in "note" { #[sea_orm(primary_key)] pub shop_id: Uuid, pub text: String });
model!(manager in "manager" { #[sea_orm(primary_key)] pub id: Uuid, pub shop_id: Uuid, pub label: Option<String> });
model!(shelf in "shelf" {
    #[sea_orm(primary_key, auto_increment = false)] pub shop_id: Uuid,
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub load: i32,
});
model!(item in "item" { #[sea_orm(primary_key)] pub id: Uuid, pub shop_id: Uuid, pub shelf_id: i32, pub label: Option<String> });

mapping! {
    struct ShopMapping;
    Shop => shop::Model {
        id, name, motto, rank, rating, rent, opened, audited, open, rival,
        kind: match kind { Kind::Kiosk, Kind::Mall { floors } },
        discount: Discount { percent },
        depot: optional(Depot prefixed depot_ { city, gate }),
        records: Records {
            seen: optional(seen via UnixMillis), host via Text, sizes via Json, floor via (to_floor, from_floor),
            budget via Text, stars,
        },
        partners: rows(partner::Model by shop_id => partner_id, ignore(id)),
        tags: rows(tag::Model by shop_id ordered by place => text, ignore(id)),
        note: rows(note::Model by shop_id => text),
        manager: children(Manager by shop_id),
        shelves: children(Shelf by shop_id),
    }
    Item as Manager => manager::Model { id, label }
    Shelf => shelf::Model { id, load, items: children(Item by (shop_id, shelf_id)) }
    Item => item::Model { id, label }
}

type Order = Box<dyn Fn(&Shop, &Shop) -> Ordering + Send>;

/// How one field is sorted by.
#[derive(Clone, Copy)]
struct Way {
    ascending: bool,
    /// `None` leaves it to the direction.
    absent_first: Option<bool>,
}

impl Way {
    fn sort<V: Clone + Debug + PartialOrd + Send + Sync + 'static>(
        self,
        field: &Field<Shop, V>,
    ) -> Sort<Shop> {
        let sort = if self.ascending { field.asc() } else { field.desc() };
        match self.absent_first {
            Some(true) => sort.absent_first(),
            Some(false) => sort.absent_last(),
            None => sort,
        }
    }

    fn order<V: PartialOrd>(self, a: Option<V>, b: Option<V>) -> Ordering {
        let rises = if a.is_some() && b.is_some() { None } else { self.absent_first };
        if rises.unwrap_or(self.ascending) { a.partial_cmp(&b) } else { b.partial_cmp(&a) }.unwrap()
    }
}

/// Each field to sort by, with what that must mean.
fn sorted(query: Query<Shop>, field: u8, way: Way) -> (Query<Shop>, Order) {
    macro_rules! by {
        ($handle:expr, $value:expr) => {{
            let order = move |a: &Shop, b: &Shop| {
                let [a, b] = [a, b].map($value);
                way.order(a, b)
            };
            (query.sort_by(|_| way.sort(&$handle)), Box::new(order))
        }};
    }
    let shop = Shop::fields();
    match field {
        0 => by!(shop.name, |shop| Some(&shop.name)),
        1 => by!(shop.motto, |shop| shop.motto.as_ref()),
        2 => by!(shop.rank, |shop| shop.rank),
        3 => by!(shop.rating, |shop| Some(shop.rating)),
        4 => by!(shop.rent, |shop| shop.rent),
        5 => by!(shop.opened, |shop| shop.opened),
        6 => by!(shop.audited, |shop| Some(shop.audited)),
        7 => by!(shop.open, |shop| Some(shop.open)),
        8 => by!(shop.rival, |shop| shop.rival),
        9 => by!(shop.note, |shop| shop.note.as_ref()),
        10 => by!(shop.id, |shop| Some(shop.id)),
        11 => by!(shop.depot.at(|depot| depot.city), |shop| shop.depot().map(Depot::city)),
        12 => by!(shop.depot.at(|depot| depot.gate), |shop| shop.depot.as_ref()?.gate),
        13 => by!(shop.records.at(|records| records.seen), |shop| shop.records.seen()),
        14 => by!(shop.records.at(|records| records.stars), |shop| shop.records.stars()),
        15 => by!(shop.manager.get().at(|item| item.label), |shop| shop.manager.get()?.label()),
        _ => by!(shop.shelves.get(Id::from_key(1)).at(|shelf| shelf.load), |shop| shop
            .shelves
            .get(Id::from_key(1))
            .map(Shelf::load)),
    }
}

async fn a_store_finds_and_sorts_what_memory_does(db: Db) -> Result<()> {
    let seed = setting("HOLDFAST_TEST_SEED", 1);
    let mut rng = Rng::with_seed(seed);
    // Two of the ids belong to no shop, so that some references dangle.
    let ids: Vec<_> = (0..32)
        .map(|_| Id::from_key(uuid::Builder::from_random_bytes(rng.u128(..).to_be_bytes()).into_uuid()))
        .collect();
    let mut draw = Draw { rng, ids: ids.clone(), operands: false, may_be_refused: false };
    let shops: Vec<_> = ids[2..].iter().map(|&id| draw.shop(id)).collect();
    let store = db.any_store(SqlStore::builder().map(ShopMapping), Rules::new()).await?;
    let mut work = store.unit_of_work();
    shops.iter().try_for_each(|shop| work.add(shop.clone()).map(drop))?;
    work.save_changes().await?;

    draw.operands = true;
    let (repository, related, mut telling) = (store.repository(), Related::new().with(&shops), 0);
    let rounds = setting("HOLDFAST_TEST_ROUNDS", 300);
    for round in 0..rounds {
        draw.may_be_refused = false;
        let spec = draw.logic(3, Draw::of_shop);
        if draw.may_be_refused
            && matches!(repository.count(spec.clone()).await, Err(holdfast::Error::Query(_)))
        {
            continue;
        }
        let mut expected: Vec<_> =
            shops.iter().filter(|shop| spec.matches_among(shop, &related).unwrap()).collect();
        telling += u64::from((1..shops.len()).contains(&expected.len()));

        let (mut query, mut orders) = (Query::from(spec.clone()), Vec::new());
        let mut way = Way { ascending: true, absent_first: None };
        for _ in 0..draw.rng.u8(..4) {
            let order;
            way = Way { ascending: draw.rng.bool(), absent_first: draw.maybe(|draw| draw.rng.bool()) };
            (query, order) = sorted(query, draw.rng.u8(..17), way);
            orders.push(order);
        }
        expected.sort_by(|a, b| way.order(Some(a.id), Some(b.id)));
        for order in orders.into_iter().rev() {
            expected.sort_by(|a, b| order(a, b));
        }

        let case = format!("seed {seed}, round {round}: {query:?}");
        let found: Vec<_> =
            repository.stream(query, draw.rng.usize(4..20)).try_collect().await.context(case.clone())?;
        assert_eq!(
            found.iter().map(|shop| shop.id).collect::<Vec<_>>(),
            expected.iter().map(|shop| shop.id).collect::<Vec<_>>(),
            "{case}"
        );
        assert!(found.iter().map(|shop| &**shop).eq(expected.iter().copied()), "{case}");
        assert_eq!(repository.count(spec).await?, expected.len() as u64, "{case}");
    }
    assert!(telling > rounds / 3, "too few specifications told shops apart: {telling}");
    Ok(())
}

on_every_store!(a_store_finds_and_sorts_what_memory_does);

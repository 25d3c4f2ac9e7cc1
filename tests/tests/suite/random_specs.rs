//! Random specifications and orders on random aggregates give the same ids in memory and in a store.
//!
//! `HOLDFAST_TEST_SEED` picks other ones, and `HOLDFAST_TEST_ROUNDS` more of them.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::fmt::Debug;

use anyhow::{Context, Result};
use chrono::{DateTime, NaiveDate, TimeDelta, Utc};
use fastrand::Rng;
use futures_util::TryStreamExt;
use holdfast::prelude::*;
use holdfast::spec::{Field, Related};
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
    depot: Option<Depot>,
    rival: Option<Id<Shop>>,
    partners: BTreeSet<Id<Shop>>,
    tags: Vec<String>,
    note: Option<String>,
    manager: Child<Item>,
    shelves: Children<Shelf>,
}

#[derive(Clone, Debug, PartialEq)]
enum Kind {
    Kiosk,
    Mall { floors: i32 },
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
    pub depot_city: Option<String>,
    pub depot_gate: Option<i32>,
    pub rival: Option<Uuid>,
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
        depot: optional(Depot prefixed depot_ { city, gate }),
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

/// Draws stored values from small sets, so that they collide, and operands from slightly larger ones.
struct Draw {
    rng: Rng,
    ids: Vec<Id<Shop>>,
    operands: bool,
}

impl Draw {
    fn among<V: Clone>(&mut self, stored: &[V], beyond: &[V]) -> V {
        let pool = if self.operands && !beyond.is_empty() && self.rng.u8(..4) == 0 { beyond } else { stored };
        pool[self.rng.usize(..pool.len())].clone()
    }

    fn maybe<V>(&mut self, draw: fn(&mut Self) -> V) -> Option<V> {
        (self.rng.u8(..3) > 0).then(|| draw(self))
    }

    fn several<V, C: FromIterator<V>>(&mut self, most: usize, draw: impl Fn(&mut Self) -> V) -> C {
        (0..self.rng.usize(..=most)).map(|_| draw(self)).collect()
    }

    fn text(&mut self) -> String {
        self.several(2, |draw| {
            draw.among(
                &["a", "A", "b", "é", "É", "e", " ", "%", "_", "\\", "ß", "ς", "Σ", "😀", "'"],
                &["\0", "σ"],
            )
        })
    }

    fn number(&mut self) -> i32 {
        self.among(&[-1, 0, 1, 2, 10], &[i32::MIN, i32::MAX])
    }

    fn float(&mut self) -> f64 {
        self.among(&[-0.5, 0.0, 0.1 + 0.2, 0.3, 1e300], &[f64::NAN, f64::INFINITY, f64::NEG_INFINITY, -0.0])
    }

    fn decimal(&mut self) -> Decimal {
        self.among(&["-1.5", "0", "0.1", "9", "10.01"], &["10.009", "1000000000000", "0.10"]).parse().unwrap()
    }

    fn moment(&mut self) -> DateTime<Utc> {
        let after = |nanoseconds| DateTime::UNIX_EPOCH + TimeDelta::nanoseconds(nanoseconds);
        let stored = [-1_000, 0, 1_000, 500_000_000, 999_999_000, 86_400_000_000_000].map(after);
        self.among(
            &stored,
            &[after(1), after(-1), after(999), DateTime::<Utc>::MIN_UTC, DateTime::<Utc>::MAX_UTC],
        )
    }

    fn date(&mut self) -> NaiveDate {
        self.among(
            &[0, 1, 400].map(|days| NaiveDate::default() + TimeDelta::days(days)),
            &[NaiveDate::MIN, NaiveDate::MAX],
        )
    }

    fn id(&mut self) -> Id<Shop> {
        let ids = self.ids.clone();
        self.among(&ids, &[])
    }

    fn kind(&mut self) -> Kind {
        self.maybe(Self::number).map_or(Kind::Kiosk, |floors| Kind::Mall { floors })
    }

    fn depot(&mut self) -> Depot {
        Depot { city: self.among(&["a", "A", "a "], &[]).into(), gate: self.maybe(Self::number) }
    }

    fn item(&mut self) -> Item {
        Item { id: Id::new(), label: self.maybe(Self::text) }
    }

    fn shop(&mut self, id: Id<Shop>) -> Shop {
        let shelf = |draw: &mut Self| Shelf {
            id: Id::from_key(draw.rng.i32(..3).rem_euclid(3)),
            load: draw.number(),
            items: draw.several(2, Self::item),
        };
        Shop {
            id,
            name: self.text(),
            motto: self.maybe(Self::text),
            rank: self.maybe(Self::number),
            rating: self.float(),
            rent: self.maybe(Self::decimal),
            opened: self.maybe(Self::moment),
            audited: self.date(),
            open: self.rng.bool(),
            kind: self.kind(),
            depot: self.maybe(Self::depot),
            rival: self.maybe(Self::id),
            partners: self.several(2, Self::id),
            tags: self.several(2, Self::text),
            note: self.maybe(Self::text),
            manager: self.maybe(Self::item).into(),
            shelves: self.several(3, shelf),
        }
    }

    fn equality<T, V: Clone + Debug + PartialEq + Send + Sync + 'static>(
        &mut self,
        field: &Field<T, V>,
        value: fn(&mut Self) -> V,
    ) -> Spec<T> {
        match self.rng.u8(..4) {
            0 => field.eq(value(self)),
            1 => field.ne(value(self)),
            2 => field.is_in(self.several::<_, Vec<_>>(2, value)),
            // Enough to travel packed, and few enough distinct ones to leave something out.
            _ => field.is_in(self.several::<_, Vec<_>>(3, value).into_iter().cycle().take(40)),
        }
    }

    fn ordered<T, V: Clone + Debug + PartialOrd + Send + Sync + 'static>(
        &mut self,
        field: &Field<T, V>,
        value: fn(&mut Self) -> V,
    ) -> Spec<T> {
        match self.rng.u8(..9) {
            0 => field.lt(value(self)),
            1 => field.le(value(self)),
            2 => field.ge(value(self)),
            3 => field.gt(value(self)),
            4 => field.within(value(self)..value(self)),
            _ => self.equality(field, value),
        }
    }

    fn textual<T>(&mut self, field: &Field<T, String>) -> Spec<T> {
        let tests = [
            Field::contains,
            Field::starts_with,
            Field::ends_with,
            Field::eq_ignoring_case,
            Field::contains_ignoring_case,
            Field::starts_with_ignoring_case,
            Field::ends_with_ignoring_case,
        ];
        match tests.get(self.rng.usize(..12)) {
            Some(test) => test(field, &self.text()),
            None => self.ordered(field, Self::text),
        }
    }

    fn logic<T>(&mut self, depth: u8, leaf: fn(&mut Self, u8) -> Spec<T>) -> Spec<T> {
        match if depth == 0 { 0 } else { self.rng.u8(..6) } {
            0 | 1 => leaf(self, depth.saturating_sub(1)),
            2 | 3 => !self.logic(depth - 1, leaf),
            4 => Spec::all_of(self.several::<_, Vec<_>>(3, |draw| draw.logic(depth - 1, leaf))),
            _ => Spec::any_of(self.several::<_, Vec<_>>(3, |draw| draw.logic(depth - 1, leaf))),
        }
    }

    fn quantified<T, C: holdfast::Entity>(
        &mut self,
        children: &Field<T, Children<C>>,
        spec: Spec<C>,
    ) -> Spec<T> {
        match self.rng.u8(..7) {
            0 | 1 => children.any(|_| spec),
            2 | 3 => children.all(|_| spec),
            4 | 5 => children.none(|_| spec),
            _ => children.is_empty(),
        }
    }

    fn of_item(&mut self, _: u8) -> Spec<Item> {
        Item::spec(
            |item| if self.rng.u8(..4) == 0 { item.label.is_none() } else { self.textual(&item.label) },
        )
    }

    fn of_shelf(&mut self, depth: u8) -> Spec<Shelf> {
        let (shelf, of_item) = (Shelf::fields(), self.logic(depth, Self::of_item));
        if self.rng.bool() {
            self.ordered(&shelf.load, Self::number)
        } else {
            self.quantified(&shelf.items, of_item)
        }
    }

    fn of_shop(&mut self, depth: u8) -> Spec<Shop> {
        let shop = Shop::fields();
        match self.rng.u8(..if depth == 0 { 19 } else { 22 }) {
            0 => self.textual(&shop.name),
            1 => self.textual(&shop.motto),
            2 => self.ordered(&shop.rank, Self::number),
            3 => self.ordered(&shop.rating, Self::float),
            4 => self.ordered(&shop.rent, Self::decimal),
            5 => self.ordered(&shop.opened, Self::moment),
            6 => self.ordered(&shop.audited, Self::date),
            7 => self.equality(&shop.open, |draw| draw.rng.bool()),
            8 => self.equality(&shop.kind, Self::kind),
            9 => self.equality(&shop.depot, Self::depot),
            10 => self.ordered(&shop.depot.at(|depot| depot.gate), Self::number),
            11 => self.ordered(&shop.rival, Self::id),
            12 => self.equality(&shop.partners.each(), Self::id),
            13 => self.textual(&shop.tags.each()),
            14 => self.textual(&shop.note),
            15 => self.among(
                &[
                    shop.motto.is_none(),
                    shop.depot.is_some(),
                    shop.note.is_none(),
                    shop.manager.is_none(),
                    shop.tags.is_empty(),
                ],
                &[],
            ),
            16 => shop.manager.any(|_| self.logic(depth, Self::of_item)),
            17 | 18 => {
                let of_shelf = self.logic(depth, Self::of_shelf);
                self.quantified(&shop.shelves, of_shelf)
            }
            19 => shop.rival.refers_to(|_| self.logic(depth, Self::of_shop)),
            20 => shop.partners.each().refers_to(|_| self.logic(depth, Self::of_shop)),
            _ => shop.id.referenced_by(shop.partners, self.logic(depth, Self::of_shop)),
        }
    }
}

type Order = fn(&Shop, &Shop) -> Option<Ordering>;

/// Each field to sort by, with what that must mean.
fn sorted(query: Query<Shop>, field: u8, ascending: bool) -> (Query<Shop>, Order) {
    macro_rules! by {
        ($handle:expr, $value:expr) => {{
            let query = query.sort_by(|_| if ascending { $handle.asc() } else { $handle.desc() });
            (query, |a, b| PartialOrd::partial_cmp(&[a].map($value), &[b].map($value)))
        }};
    }
    let shop = Shop::fields();
    match field {
        0 => by!(shop.name, |shop| &shop.name),
        1 => by!(shop.motto, |shop| &shop.motto),
        2 => by!(shop.rank, |shop| shop.rank),
        3 => by!(shop.rating, |shop| shop.rating),
        4 => by!(shop.rent, |shop| shop.rent),
        5 => by!(shop.opened, |shop| shop.opened),
        6 => by!(shop.audited, |shop| shop.audited),
        7 => by!(shop.open, |shop| shop.open),
        8 => by!(shop.rival, |shop| shop.rival),
        9 => by!(shop.note, |shop| &shop.note),
        10 => by!(shop.id, |shop| shop.id),
        11 => by!(shop.depot.at(|depot| depot.city), |shop| shop.depot().map(Depot::city)),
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
    let mut draw = Draw { rng, ids: ids.clone(), operands: false };
    let shops: Vec<_> = ids[2..].iter().map(|&id| draw.shop(id)).collect();
    let store = db.any_store(SqlStore::builder().map(ShopMapping), Rules::new()).await?;
    let mut work = store.unit_of_work();
    shops.iter().try_for_each(|shop| work.add(shop.clone()).map(drop))?;
    work.save_changes().await?;

    draw.operands = true;
    let (repository, related, mut telling) = (store.repository(), Related::new().with(&shops), 0);
    let rounds = setting("HOLDFAST_TEST_ROUNDS", 300);
    for round in 0..rounds {
        let spec = draw.logic(3, Draw::of_shop);
        let mut expected: Vec<_> =
            shops.iter().filter(|shop| spec.matches_among(shop, &related).unwrap()).collect();
        telling += u64::from((1..shops.len()).contains(&expected.len()));

        let (mut query, mut orders) = (Query::from(spec.clone()), Vec::new());
        for _ in 0..draw.rng.u8(..4) {
            let (order, ascending);
            ascending = draw.rng.bool();
            (query, order) = sorted(query, draw.rng.u8(..13), ascending);
            orders.push((order, ascending));
        }
        orders.push((|a, b| a.id.partial_cmp(&b.id), orders.last().is_none_or(|(_, ascending)| *ascending)));
        for (order, ascending) in orders.into_iter().rev() {
            expected.sort_by(|a, b| if ascending { order(a, b) } else { order(b, a) }.unwrap());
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

//! Random shops, and random specifications of them.

use std::fmt::Debug;

use chrono::{DateTime, NaiveDate, TimeDelta, Utc};
use fastrand::Rng;
use holdfast::prelude::*;
use holdfast::spec::Field;
use rust_decimal::Decimal;

use super::{Depot, Discount, Item, Kind, Records, Shelf, Shop};

/// Draws stored values from small sets, so that they collide, and operands from slightly larger ones.
pub struct Draw {
    pub rng: Rng,
    pub ids: Vec<Id<Shop>>,
    pub operands: bool,
    /// A test was drawn that SQL cannot answer.
    pub may_be_refused: bool,
}

impl Draw {
    pub fn among<V: Clone>(&mut self, stored: &[V], beyond: &[V]) -> V {
        let pool = if self.operands && !beyond.is_empty() && self.rng.u8(..4) == 0 { beyond } else { stored };
        pool[self.rng.usize(..pool.len())].clone()
    }

    pub fn maybe<V>(&mut self, draw: fn(&mut Self) -> V) -> Option<V> {
        (self.rng.u8(..3) > 0).then(|| draw(self))
    }

    pub fn several<V, C: FromIterator<V>>(&mut self, most: usize, draw: impl Fn(&mut Self) -> V) -> C {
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

    pub fn number(&mut self) -> i32 {
        self.among(&[-1, 0, 1, 2, 10], &[i32::MIN, i32::MAX])
    }

    fn float(&mut self) -> f64 {
        self.among(&[-0.5, 0.0, 0.1 + 0.2, 0.3, 1e300], &[f64::NAN, f64::INFINITY, f64::NEG_INFINITY, -0.0])
    }

    pub fn decimal(&mut self) -> Decimal {
        self.among(&["-1.5", "0", "0.1", "9", "10.01"], &["10.009", "1000000000000", "0.10"]).parse().unwrap()
    }

    pub fn moment(&mut self) -> DateTime<Utc> {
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

    fn discount(&mut self) -> Discount {
        Discount { percent: self.maybe(Self::number) }
    }

    fn depot(&mut self) -> Depot {
        Depot { city: self.among(&["a", "A", "a "], &[]).into(), gate: self.maybe(Self::number) }
    }

    fn item(&mut self) -> Item {
        Item { id: Id::new(), label: self.maybe(Self::text) }
    }

    pub(super) fn shop(&mut self, id: Id<Shop>) -> Shop {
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
            discount: self.discount(),
            depot: self.maybe(Self::depot),
            rival: self.maybe(Self::id),
            partners: self.several(2, Self::id),
            tags: self.several(2, Self::text),
            note: self.maybe(Self::text),
            records: Records::draw(self),
            manager: self.maybe(Self::item).into(),
            shelves: self.several(3, shelf),
        }
    }

    pub fn equality<T, V: Clone + Debug + PartialEq + Send + Sync + 'static>(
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

    pub fn ordered<T, V: Clone + Debug + PartialOrd + Send + Sync + 'static>(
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

    pub fn logic<T>(&mut self, depth: u8, leaf: fn(&mut Self, u8) -> Spec<T>) -> Spec<T> {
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

    pub(super) fn of_shop(&mut self, depth: u8) -> Spec<Shop> {
        let shop = Shop::fields();
        match self.rng.u8(..if depth == 0 { 23 } else { 26 }) {
            0 => self.textual(&shop.name),
            1 => self.textual(&shop.motto),
            2 => self.ordered(&shop.rank, Self::number),
            3 => self.ordered(&shop.rating, Self::float),
            4 => self.ordered(&shop.rent, Self::decimal),
            5 => self.ordered(&shop.opened, Self::moment),
            6 => self.ordered(&shop.audited, Self::date),
            7 => self.equality(&shop.open, |draw| draw.rng.bool()),
            8 if self.rng.bool() => self.equality(&shop.discount, Self::discount),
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
            19..23 => shop.records.satisfies(self.logic(depth, Records::random_spec)),
            23 => shop.rival.refers_to(|_| self.logic(depth, Self::of_shop)),
            24 => shop.partners.each().refers_to(|_| self.logic(depth, Self::of_shop)),
            _ => shop.id.referenced_by(shop.partners, self.logic(depth, Self::of_shop)),
        }
    }
}

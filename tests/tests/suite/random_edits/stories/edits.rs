//! What a story does to the orders that it holds.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use holdfast::prelude::*;

use super::domain::{Cancelled, Charged, INVALID, Item, Noted, Order, Parcel, Size, UNWELCOME, URGENT};
use super::journal::{Journal, Place};
use super::rows::{Key, Rows};

/// What the story has meant by its edits since the last successful save.
#[derive(Clone, Debug, Default)]
pub struct Intent {
    pub trail: Trail,
    pub purged: BTreeSet<i32>,
    pub purged_children: BTreeSet<i32>,
    pub restored_parcels: BTreeSet<i32>,
    pub events: Vec<u32>,
    /// An order was added and removed again, which takes its events along.
    pub drops_events: bool,
}

/// Where each item that was put somewhere is stored. `None` for one that was built anew.
#[derive(Clone, Debug, Default)]
pub struct Trail(BTreeMap<Place, Option<Place>>);

impl Trail {
    pub fn origin(&self, place: Place) -> Option<Place> {
        self.0.get(&place).copied().unwrap_or(Some(place))
    }

    pub fn follow(&mut self, from: Place, to: Place) {
        self.0.insert(to, self.origin(from));
    }
}

pub struct Editor<'a> {
    pub rng: &'a mut Rng,
    pub journal: &'a Journal,
    pub intent: &'a mut Intent,
    pub rows: &'a Rows,
}

/// Items have so few numbers that they often share one.
const NUMBERS: std::ops::RangeInclusive<i32> = 1..=5;

fn place(parcel: Id<Parcel>, item: Id<Item>) -> Place {
    (*parcel.key(), *item.key())
}

/// Takes back what most often fails a save.
pub fn mend(order: &mut Order, tenant: &str) {
    (order.tenant, order.held) = (tenant.into(), false);
    for parcel in &mut order.parcels {
        (parcel.label, parcel.held) = (None, false);
        parcel.size.take_if(|size| size.height == 0);
        for item in parcel.items.iter_mut().filter(|item| item.quantity >= INVALID) {
            item.quantity = URGENT;
        }
    }
}

impl Editor<'_> {
    pub fn new_order(&mut self, id: Id<Order>, tenant: &str) -> Order {
        let mut order = Order::new(id, tenant, format!("c{}", self.rng.u8(..20)));
        for _ in 0..self.rng.u8(1..=3) {
            order.parcels.insert(self.new_parcel());
        }
        order
    }

    fn new_parcel(&mut self) -> Parcel {
        let mut parcel = Parcel::new(self.journal.serial().cast_signed());
        for _ in 0..self.rng.u8(1..=3) {
            let item = Item::new(self.rng.i32(NUMBERS), self.rng.i32(1..=4));
            self.put_new(&mut parcel, item);
        }
        parcel
    }

    fn put_new(&mut self, parcel: &mut Parcel, item: Item) {
        self.intent.trail.0.insert(place(parcel.id, item.id), None);
        parcel.items.insert(item);
    }

    fn parcel(&mut self, order: &Order) -> Option<Id<Parcel>> {
        self.rng.choice(Vec::from_iter(order.parcels.iter().map(Parcel::id)))
    }

    fn item(&mut self, parcel: &Parcel) -> Option<Id<Item>> {
        self.rng.choice(Vec::from_iter(parcel.items.iter().map(Item::id)))
    }

    fn event(&mut self) -> u32 {
        let number = self.journal.serial();
        self.intent.events.push(number);
        number
    }

    /// Makes a few edits. An edit that finds no material does nothing.
    pub fn edit(&mut self, order: &mut Tracked<Order>, mut other: Option<&mut Tracked<Order>>) {
        for _ in 0..self.rng.u8(2..=4) {
            let deed = match (self.rng.u8(..20), other.as_deref_mut()) {
                (0..=3, Some(other)) => self.move_item(order, Some(other)),
                (4..=6, Some(other)) => self.move_parcel(order, other),
                (0 | 1 | 7, _) => self.move_item(order, None),
                (8..=10, _) => self.restore(order),
                (2 | 3 | 11..=14, _) => self.edit_order(order),
                _ => self.edit_parcel(order),
            };
            if let Some(deed) = deed {
                self.journal.did(format!("  order {}: {deed}", order.id));
            }
        }
    }

    fn edit_order(&mut self, order: &mut Order) -> Option<String> {
        Some(match self.rng.u8(..30) {
            0..=6 => {
                let parcel = self.new_parcel();
                let deed = format!("add parcel {}", parcel.id);
                order.parcels.insert(parcel);
                deed
            }
            7..=12 => format!("remove parcel {}", order.parcels.remove(self.parcel(order)?).ok()?.id),
            13..=16 => {
                let (id, index) = (self.parcel(order)?, self.rng.usize(..3));
                order.parcels.move_to(id, index).ok()?;
                format!("put parcel {id} at {index}")
            }
            17..=18 => {
                order.code = format!("c{}", self.rng.u8(..20));
                format!("code = {}", order.code)
            }
            19 => {
                order.held = !order.held;
                format!("held = {}", order.held)
            }
            20 => {
                order.tenant = if order.tenant == "north" { "south" } else { "north" }.into();
                format!("tenant = {}", order.tenant)
            }
            21..=22 => {
                let id = Id::from_key(self.rows.any_order(self.rng, &order.tenant));
                order.events.record(Cancelled(self.event(), id));
                format!("record that order {id} is cancelled")
            }
            _ => {
                let amount = self.rng.i32(0..4);
                order.events.record(Charged(self.event(), amount));
                order.events.record(Noted(self.event()));
                format!("record a charge of {amount}, and a note")
            }
        })
    }

    fn edit_parcel(&mut self, order: &mut Order) -> Option<String> {
        let id = self.parcel(order)?;
        let parcel = order.parcels.get_mut(id)?;
        let item = self.item(parcel);
        let deed = match self.rng.u8(..30) {
            0..=3 => {
                let number =
                    Some(self.rng.i32(NUMBERS)).filter(|it| !parcel.items.contains(Id::from_key(*it)))?;
                self.put_new(parcel, Item::new(number, 1));
                format!("add item {number}")
            }
            4..=10 => format!("remove item {}", parcel.items.remove(item?).ok()?.id),
            11..=16 => {
                let quantity =
                    self.rng.choice([1, 3, 5, URGENT, URGENT, URGENT, URGENT, INVALID, UNWELCOME])?;
                parcel.items.get_mut(item?)?.quantity = quantity;
                format!("item {} has quantity {quantity}", item?)
            }
            17 => {
                let old = parcel.items.get(item?)?.clone();
                parcel.items.insert(Item { id: Id::from_key(*old.id.key()), quantity: 5, ..old });
                format!("replace item {} where it stands", item?)
            }
            18 => {
                parcel.items.get_mut(item?)?.held ^= true;
                format!("hold or release item {}", item?)
            }
            19 => {
                parcel.held = !parcel.held;
                format!("held = {}", parcel.held)
            }
            20..=23 => {
                parcel.label = self.rng.choice(["a", "b", "c"]).map(String::from);
                format!("label = {:?}", parcel.label)
            }
            24..=26 => {
                parcel.size = Some(Size { width: 2, height: self.rng.i32(0..2) });
                format!("size = {:?}", parcel.size)
            }
            _ => {
                parcel.events.record(Noted(self.event()));
                "record a note".into()
            }
        };
        Some(format!("parcel {id}: {deed}"))
    }

    fn move_parcel(&mut self, order: &mut Order, other: &mut Order) -> Option<String> {
        let id = self.parcel(order).filter(|id| !other.parcels.contains(id))?;
        let (parcel, how) = match self.rng.u8(..4) {
            0..=1 => (order.parcels.remove(id).ok()?, "itself"),
            2 => {
                let clone = order.parcels.get(id)?.clone();
                order.parcels.retain(|parcel| parcel.id != id);
                (clone, "a clone")
            }
            _ => {
                let old = order.parcels.remove(id).ok()?;
                let mut parcel = Parcel { label: old.label, held: old.held, ..Parcel::new(*id.key()) };
                for item in &old.items {
                    self.put_new(&mut parcel, Item::new(*item.id.key(), item.quantity));
                }
                (parcel, "one built anew")
            }
        };
        other.parcels.insert(parcel);
        Some(format!("move parcel {id} to order {}, as {how}", other.id))
    }

    fn move_item(
        &mut self,
        order: &mut Tracked<Order>,
        other: Option<&mut Tracked<Order>>,
    ) -> Option<String> {
        let from = self.parcel(order)?;
        let id = self.item(order.parcels.get(from)?)?;
        let target = other.as_deref().unwrap_or(order);
        let has_room = |parcel: &&Parcel| parcel.id != from && !parcel.items.contains(id);
        let to = self.rng.choice(Vec::from_iter(target.parcels.iter().filter(has_room).map(Parcel::id)))?;
        let (items, how) = (&mut order.parcels.get_mut(from)?.items, self.rng.u8(..6));
        let (item, deed) = match how {
            0..=1 => (items.remove(id).ok()?, "move"),
            2 => {
                let clone = Item { quantity: 5, ..items.get(id)?.clone() };
                items.retain(|item| item.id != id);
                (clone, "move a changed clone of")
            }
            3 => (items.get(id)?.clone(), "copy"),
            _ => (Item::new(*id.key(), items.remove(id).ok()?.quantity), "remove and imitate"),
        };
        let is_refilled = !items.contains(id) && self.rng.u8(..5) == 0;
        let parcel = other.unwrap_or(&mut *order).parcels.get_mut(to)?;
        if how > 3 {
            self.put_new(parcel, item);
        } else {
            self.intent.trail.follow(place(from, id), place(to, id));
            parcel.items.insert(item);
        }
        if is_refilled {
            self.put_new(order.parcels.get_mut(from)?, Item::new(*id.key(), 2));
        }
        let more = if is_refilled { ", and give its number to a new one" } else { "" };
        Some(format!("{deed} item {id} from parcel {from} to parcel {to}{more}"))
    }

    fn restore(&mut self, order: &mut Tracked<Order>) -> Option<String> {
        if self.rng.bool() {
            let parcel = self.rng.choice(Tracked::deleted::<Parcel>(order))?.clone();
            let id = Some(parcel.id).filter(|id| self.intent.restored_parcels.insert(*id.key()))?;
            order.parcels.insert(Parcel { deleted_at: None, ..parcel });
            return Some(format!("restore parcel {id}"));
        }
        let item = self.rng.choice(Tracked::deleted::<Item>(order))?.clone();
        // Only the rows say which parcel it was in.
        let had_it = |parcel: &Id<Parcel>| {
            self.rows.get(Key::Item(place(*parcel, item.id))).is_some_and(|row| row.deleted_at.is_some())
        };
        let stored = order.original()?;
        let [home] = Vec::from_iter(stored.parcels.iter().map(Parcel::id).filter(had_it))[..] else {
            return None;
        };
        let parcel = order.parcels.get_mut(home).filter(|parcel| !parcel.items.contains(item.id))?;
        let deed = format!("restore item {} of parcel {home}", item.id);
        self.intent.trail.0.remove(&place(home, item.id));
        parcel.items.insert(Item { deleted_at: None, ..item });
        Some(deed)
    }
}

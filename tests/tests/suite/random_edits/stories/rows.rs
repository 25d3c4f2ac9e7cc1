//! The tables, read with plain SQL.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::Result;
use fastrand::Rng;
use holdfast_tests::Db;

use super::journal::Place;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    Order(i32),
    Parcel(i32),
    Item(Place),
}

impl Key {
    pub fn type_and_id(self) -> (&'static str, i32) {
        match self {
            Self::Order(id) => ("Order", id),
            Self::Parcel(id) => ("Parcel", id),
            Self::Item((_, id)) => ("Item", id),
        }
    }
}

/// When, and by whom.
pub type Stamp = (i64, String);

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub parent: Option<Key>,
    pub created: Stamp,
    pub updated: Stamp,
    pub deleted_at: Option<i64>,
    /// An order's version, or a parcel's position.
    pub count: i32,
    /// An order's start with its tenant and its code, and an item's with its quantity.
    pub fields: Vec<String>,
}

#[derive(Default)]
pub struct Rows {
    pub all: BTreeMap<Key, Row>,
    /// An id that returned could make a stale copy pass for a current one, so new orders get higher ones.
    pub highest_order_ever: i32,
}

impl Rows {
    pub async fn read_again(&self, db: &Db) -> Result<Self> {
        let mut rows = Self { all: BTreeMap::new(), highest_order_ever: self.highest_order_ever };
        for (table, parent, own) in [
            ("orders", "0", "version, tenant, code"),
            ("parcel", "order_id", "place, label, width, height, weight"),
            ("item", "parcel_id", "0 AS nothing_counted, quantity"),
        ] {
            let shared = "created_at, created_by, updated_at, updated_by, deleted_at";
            for line in
                db.rows(&format!("SELECT id, {parent} AS parent, {shared}, {own}, held FROM {table}")).await?
            {
                let cells = Vec::from_iter(line.split('|').map(String::from));
                let (id, parent) = (cells[0].parse()?, cells[1].parse()?);
                let (key, parent) = match table {
                    "orders" => (Key::Order(id), None),
                    "parcel" => (Key::Parcel(id), Some(Key::Order(parent))),
                    _ => (Key::Item((parent, id)), Some(Key::Parcel(parent))),
                };
                let row = Row {
                    parent,
                    created: (cells[2].parse()?, cells[3].clone()),
                    updated: (cells[4].parse()?, cells[5].clone()),
                    deleted_at: cells[6].parse().ok(),
                    count: cells[7].parse()?,
                    fields: cells[8..].to_vec(),
                };
                rows.all.insert(key, row);
            }
        }
        rows.highest_order_ever = rows.orders().map(|(id, _)| id).fold(self.highest_order_ever, i32::max);
        Ok(rows)
    }

    pub fn get(&self, key: Key) -> Option<&Row> {
        self.all.get(&key)
    }

    pub fn orders(&self) -> impl Iterator<Item = (i32, &Row)> {
        self.all
            .iter()
            .filter_map(|(key, row)| if let Key::Order(id) = key { Some((*id, row)) } else { None })
    }

    /// Those that are not soft-deleted themselves.
    pub fn children(&self, parent: Key) -> impl Iterator<Item = (Key, &Row)> {
        let children = self.all.iter().filter(move |(_, row)| row.parent == Some(parent));
        children.filter(|(_, row)| row.deleted_at.is_none()).map(|(key, row)| (*key, row))
    }

    pub fn root(&self, key: Key) -> Key {
        self.all[&key].parent.map_or(key, |parent| self.root(parent))
    }

    pub fn tenant(&self, key: Key) -> &str {
        &self.all[&self.root(key)].fields[0]
    }

    /// Whether a load of its order has it.
    pub fn shows(&self, key: Key) -> bool {
        self.get(key)
            .is_some_and(|row| row.parent.is_none_or(|up| row.deleted_at.is_none() && self.shows(up)))
    }

    /// As in `Order 1 parcels[2].items[3]`.
    pub fn path(&self, key: Key) -> String {
        let above = self.all[&key].parent.map(|parent| self.path(parent)).unwrap_or_default();
        match key {
            Key::Order(id) => format!("Order {id}"),
            Key::Parcel(id) => format!("{above} parcels[{id}]"),
            Key::Item((_, id)) => format!("{above}.items[{id}]"),
        }
    }

    /// Mostly a live order of this tenant. Otherwise any, or one that is not there.
    pub fn any_order(&self, rng: &mut Rng, tenant: &str) -> i32 {
        let is_choosy = rng.u8(..12) > 0;
        let fits = |row: &Row| !is_choosy || (row.fields[0] == tenant && row.deleted_at.is_none());
        let ids = Vec::from_iter(self.orders().filter(|(_, row)| fits(row)).map(|(id, _)| id));
        rng.choice(ids).unwrap_or(self.highest_order_ever + 1)
    }

    /// A soft-deleted order if there is one, of any tenant.
    pub fn deleted_order(&self, rng: &mut Rng) -> Option<i32> {
        rng.choice(Vec::from_iter(
            self.orders().filter(|(_, row)| row.deleted_at.is_some()).map(|(id, _)| id),
        ))
    }

    /// The rows that are only here, and those that are only in `later`.
    pub fn changes(&self, later: &Self) -> String {
        let only = |sign, one: &Self, other: &Self| -> String {
            let keys = one.all.keys().filter(|key| one.get(**key) != other.get(**key));
            keys.map(|key| format!("{sign} {}\n", one.line(*key))).collect()
        };
        only('-', self, later) + &only('+', later, self)
    }

    fn line(&self, key: Key) -> String {
        let (path, Row { created, updated, deleted_at, count, fields, .. }) =
            (self.path(key), &self.all[&key]);
        format!(
            "{path} #{count} {fields:?}, created {created:?}, updated {updated:?}, deleted {deleted_at:?}"
        )
    }
}

impl fmt::Display for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.all.keys().try_for_each(|key| writeln!(f, "  {}", self.line(*key)))
    }
}

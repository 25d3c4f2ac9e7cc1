//! Orders of parcels of items. A parcel's id is unique, and an item's counts within its parcel.

use chrono::{DateTime, Utc};
use holdfast::prelude::*;

use super::journal::{Journal, Note};

pub const HELD: &str = "is held";
pub const REFUSED: &str = "is refused by its hook";
pub const TOO_MUCH: &str = "is too much";
pub const FLAT: &str = "must not be flat";

/// Quantities that set something off.
pub const URGENT: i32 = 7;
pub const INVALID: i32 = 8;
pub const UNWELCOME: i32 = 9;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
pub struct Order {
    pub(super) id: Id<Order>,
    pub(super) tenant: String,
    pub(super) code: String,
    pub(super) held: bool,
    pub(super) created_at: DateTime<Utc>,
    pub(super) created_by: String,
    pub(super) updated_at: DateTime<Utc>,
    pub(super) updated_by: String,
    pub(super) deleted_at: Option<DateTime<Utc>>,
    pub(super) parcels: OrderedChildren<Parcel>,
    pub(super) events: Events,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
pub struct Parcel {
    pub(super) id: Id<Parcel>,
    pub(super) label: Option<String>,
    pub(super) size: Option<Size>,
    pub(super) weight: i32,
    pub(super) held: bool,
    pub(super) created_at: DateTime<Utc>,
    pub(super) created_by: String,
    pub(super) updated_at: DateTime<Utc>,
    pub(super) updated_by: String,
    pub(super) deleted_at: Option<DateTime<Utc>>,
    pub(super) items: Children<Item>,
    pub(super) events: Events,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
pub struct Item {
    pub(super) id: Id<Item>,
    pub(super) quantity: i32,
    pub(super) held: bool,
    pub(super) created_at: DateTime<Utc>,
    pub(super) created_by: String,
    pub(super) updated_at: DateTime<Utc>,
    pub(super) updated_by: String,
    pub(super) deleted_at: Option<DateTime<Utc>>,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
pub struct Size {
    pub(super) width: i32,
    pub(super) height: i32,
}

/// A tenant's one ledger has the tenant's name as its id.
#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = String)]
pub struct Ledger {
    pub(super) id: Id<Ledger>,
    pub(super) balance: i32,
    pub(super) events: Events,
}

// Each event starts with a number that says when it was recorded.

#[derive(DomainEvent)]
#[holdfast(local)]
pub struct Noted(pub u32);

#[derive(DomainEvent)]
#[holdfast(local)]
pub struct Charged(pub u32, pub i32);

#[derive(DomainEvent)]
#[holdfast(local)]
pub struct Cancelled(pub u32, pub Id<Order>);

const NEVER: DateTime<Utc> = DateTime::UNIX_EPOCH;

impl Order {
    pub fn new(id: Id<Self>, tenant: &str, code: String) -> Self {
        Self {
            id,
            tenant: tenant.into(),
            code,
            held: false,
            created_at: NEVER,
            created_by: String::new(),
            updated_at: NEVER,
            updated_by: String::new(),
            deleted_at: None,
            parcels: OrderedChildren::new(),
            events: Events::new(),
        }
    }
}

impl Parcel {
    pub fn new(id: i32) -> Self {
        Self {
            id: Id::from_key(id),
            label: None,
            size: None,
            weight: 0,
            held: false,
            created_at: NEVER,
            created_by: String::new(),
            updated_at: NEVER,
            updated_by: String::new(),
            deleted_at: None,
            items: Children::new(),
            events: Events::new(),
        }
    }
}

impl Item {
    pub fn new(number: i32, quantity: i32) -> Self {
        Self {
            id: Id::from_key(number),
            quantity,
            held: false,
            created_at: NEVER,
            created_by: String::new(),
            updated_at: NEVER,
            updated_by: String::new(),
            deleted_at: None,
        }
    }
}

impl Ledger {
    pub fn new(id: Id<Self>) -> Self {
        Self { id, balance: 0, events: Events::new() }
    }
}

fn journal<'a, T>(context: &'a SaveContext<T>) -> &'a Journal {
    context.attached().expect("every store has its journal attached")
}

fn note_hook<T: std::fmt::Debug>(entity: &T, context: &SaveContext<T>) {
    let (original, previous) = (context.original(), context.previous());
    journal(context).saw(format!("hook of {entity:?}, stored as {original:?}, last seen as {previous:?}"));
}

fn veto(journal: &Journal, note: Note, held: bool) -> Result<(), Violation> {
    journal.note(note);
    if held { Err(Violation::new(HELD).at("held")) } else { Ok(()) }
}

impl PrepareForSave for Order {
    /// Moves urgent items to the first parcel, where their number is free there.
    fn prepare_for_save(&mut self, context: &SaveContext<Self>) -> Result<(), Violation> {
        note_hook(self, context);
        let mut parcels = self.parcels.iter_mut();
        if let Some(first) = parcels.next() {
            for parcel in parcels {
                let goes = |item: &&Item| item.quantity == URGENT && !first.items.contains(item.id);
                for id in Vec::from_iter(parcel.items.iter().filter(goes).map(Item::id)) {
                    first.items.insert(parcel.items.remove(id)?);
                    let [from, to] = [parcel.id, first.id].map(|parcel| (*parcel.key(), *id.key()));
                    journal(context).note(Note::MovedByHook(from, to));
                }
            }
        }
        if context.previous().is_some_and(|previous| previous.parcels.len() != self.parcels.len()) {
            self.events.record(Noted(journal(context).serial()));
        }
        Ok(())
    }

    fn before_removal(&self, context: &SaveContext<Self>) -> Result<(), Violation> {
        let created = context.original().map_or(0, |stored| stored.created_at.timestamp());
        veto(journal(context), Note::Veto("Order", *self.id.key(), created), self.held)
    }
}

impl PrepareForSave for Parcel {
    fn prepare_for_save(&mut self, context: &SaveContext<Self>) -> Result<(), Violation> {
        note_hook(self, context);
        self.weight = self.items.iter().map(|item| item.quantity).sum();
        Ok(())
    }

    fn before_removal(&self, context: &SaveContext<Self>) -> Result<(), Violation> {
        let created = context.original().map_or(0, |stored| stored.created_at.timestamp());
        veto(journal(context), Note::Veto("Parcel", *self.id.key(), created), self.held)
    }
}

impl PrepareForSave for Item {
    fn prepare_for_save(&mut self, context: &SaveContext<Self>) -> Result<(), Violation> {
        note_hook(self, context);
        if self.quantity == UNWELCOME { Err(Violation::new(REFUSED).at("quantity")) } else { Ok(()) }
    }

    fn before_removal(&self, context: &SaveContext<Self>) -> Result<(), Violation> {
        let created = context.original().map_or(0, |stored| stored.created_at.timestamp());
        veto(journal(context), Note::Veto("Item", *self.id.key(), created), self.held)
    }
}

impl Validate for Item {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.quantity != INVALID, "quantity", TOO_MUCH);
    }
}

impl Validate for Size {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.height > 0, "height", FLAT);
    }
}

/// All that a caller can read from an order.
pub fn portrait(order: &Tracked<Order>) -> String {
    let (parcels, items) = (Tracked::deleted::<Parcel>(order), Tracked::deleted::<Item>(order));
    format!("{order:?}, changed: {}, deleted: {parcels:?} {items:?}", order.has_changes())
}

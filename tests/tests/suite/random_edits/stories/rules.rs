//! The scopes, stamps, rules and handlers of a story. Each notes what it is shown.

use anyhow::{Context, Result, ensure};
use holdfast::history::Recording;
use holdfast::prelude::*;
use holdfast::{AnyChange, ChangeSet};

use super::domain::{Cancelled, Charged, Item, Ledger, Noted, Order, Parcel};
use super::journal::{Journal, Note};

pub const CROWDED: &str = "has no room for another parcel";
pub const TOO_MANY: &str = "too many orders";

const MOST_PARCELS: usize = 3;
const MOST_ORDERS: u64 = 3;

pub struct Tenant(pub &'static str);

#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub soft_orders: bool,
    pub soft_parcels: bool,
    pub soft_items: bool,
    /// Without any, a save has no transaction to share, and reports a hook's refusal with the other violations.
    pub has_store_rules: bool,
    pub has_history: bool,
}

impl Setup {
    pub const ALL: [Self; 5] = [
        Self {
            soft_orders: true,
            soft_parcels: true,
            soft_items: true,
            has_store_rules: true,
            has_history: true,
        },
        Self {
            soft_orders: false,
            soft_parcels: false,
            soft_items: false,
            has_store_rules: true,
            has_history: true,
        },
        Self {
            soft_orders: true,
            soft_parcels: true,
            soft_items: true,
            has_store_rules: false,
            has_history: false,
        },
        Self {
            soft_orders: true,
            soft_parcels: false,
            soft_items: true,
            has_store_rules: true,
            has_history: true,
        },
        Self {
            soft_orders: false,
            soft_parcels: true,
            soft_items: false,
            has_store_rules: true,
            has_history: false,
        },
    ];

    pub fn rules(self, journal: &Journal) -> Rules {
        macro_rules! stamps {
            ($entity:ty) => {
                Rules::new()
                    .created_at(<$entity>::fields().created_at)
                    .created_by(<$entity>::fields().created_by)
                    .updated_at(<$entity>::fields().updated_at)
                    .updated_by(<$entity>::fields().updated_by)
            };
        }
        let clock = journal.clone();
        let mut rules = (stamps!(Order).and(stamps!(Parcel)).and(stamps!(Item)))
            .clock(move || clock.now())
            .scope(|tenant: &Tenant| Order::spec(|order| order.tenant.eq(tenant.0)))
            .scope(|tenant: &Tenant| Ledger::spec(|ledger| ledger.id.eq(Id::<Ledger>::from_key(tenant.0))))
            .and(announce(journal, |event: &Noted| event.0))
            .and(announce(journal, |event: &Charged| event.0))
            .and(announce(journal, |event: &Cancelled| event.0));
        if self.soft_orders {
            rules = rules.soft_delete::<Order>(|order| order.deleted_at);
        }
        if self.soft_parcels {
            rules = rules.soft_delete_child::<Parcel>(|parcel| parcel.deleted_at);
        }
        if self.soft_items {
            rules = rules.soft_delete_child::<Item>(|item| item.deleted_at);
        }
        if self.has_history {
            rules = rules.history(Recording::<Order>::new());
        }
        if self.has_store_rules {
            rules = rules
                .on_event("note", note)
                .rule("overflow", overflow)
                .on_event("charge", charge)
                .rule("witness", witness)
                .on_event("cancel", cancel)
                .before_commit("limit", limit);
        }
        rules
    }
}

fn journal(save: &Save) -> Result<Journal> {
    save.attached().cloned().context("no journal")
}

pub fn describe(change: &AnyChange) -> String {
    let moves = Vec::from_iter(change.moves().into_iter().map(|moved| (moved.differences(), moved)));
    format!("{change:?}: {:?}, moves {moves:?}", change.differences())
}

fn envelope<E: DomainEvent>(event: &Recorded<E>) -> String {
    format!("an event of {} at {:?}, {}", event.aggregate(), event.aggregate_version(), event.occurred_at())
}

fn meet<E: DomainEvent>(number: u32, event: &Recorded<E>, save: &Save) -> Result<Journal> {
    let journal = journal(save)?;
    journal.note(Note::Handled(number));
    journal.saw(envelope(event));
    Ok(journal)
}

async fn note(event: Recorded<Noted>, save: &mut Save) -> Result<()> {
    meet(event.0, &event, save).map(drop)
}

async fn charge(event: Recorded<Charged>, save: &mut Save) -> Result<()> {
    let journal = meet(event.0, &event, save)?;
    ensure!(event.1 > 0, "a charge of nothing");
    let tenant = save.attached::<Tenant>().context("no tenant")?.0;
    save.lock([tenant]).await?;
    let ledger = save.find_or_add(Id::from_key(tenant), Ledger::new).await?;
    ledger.balance += event.1;
    ledger.events.record(Noted(journal.serial()));
    Ok(())
}

async fn cancel(event: Recorded<Cancelled>, save: &mut Save) -> Result<()> {
    let journal = meet(event.0, &event, save)?;
    if save.query(Order::spec(|order| order.id.eq(event.1))).any().await? {
        save.remove(event.1).await?;
        journal.reached("a removal by a rule");
    }
    Ok(())
}

/// Passes the last parcel of a crowded order on to one that has room.
async fn overflow(changes: Changes<Order>, save: &mut Save) -> Result<()> {
    let journal = journal(save)?;
    let is_crowded = |order: &&Order| order.parcels.len() > MOST_PARCELS;
    let crowded =
        Vec::from_iter(changes.iter().filter_map(|it| it.current().filter(is_crowded).map(Order::id)));
    for id in crowded {
        let Some(order) = save.find(id).await? else { continue };
        let Some(parcel) = order.parcels.iter().skip(MOST_PARCELS).map(Parcel::id).next_back() else {
            continue;
        };
        let has_room = |other: &&mut Tracked<Order>| other.parcels.len() < MOST_PARCELS;
        let Some(other) =
            save.query(Query::<Order>::all()).list().await?.into_iter().find(has_room).map(|it| it.id)
        else {
            return Err(Violation::new(CROWDED).at("parcels").of(id).into());
        };
        let (order, other) = save.get_together((id, other)).await?;
        other.parcels.insert(order.parcels.remove(parcel)?);
        journal.reached("a move by a rule");
    }
    Ok(())
}

async fn witness(changes: ChangeSet, save: &mut Save) -> Result<()> {
    let journal = journal(save)?;
    for change in changes.iter() {
        journal.saw(describe(change));
    }
    for change in changes.of::<Order>().iter() {
        journal.saw(format!(
            "{:?} to {:?} or {:?}",
            change.original(),
            change.current(),
            change.soft_deleted()
        ));
    }
    Ok(())
}

async fn limit(changes: ChangeSet, save: &mut Save) -> Result<()> {
    let journal = journal(save)?;
    for change in changes.iter() {
        journal.saw(format!("written: {}", describe(change)));
        for moved in change.moves() {
            let [from, to] = [moved.from(), moved.to()].map(|(order, path)| format!("{order} {path}"));
            journal.note(Note::Moved(from, to));
        }
    }
    if save.count(Spec::<Order>::always()).await? > MOST_ORDERS {
        return Err(Violation::new(TOO_MANY).into());
    }
    Ok(())
}

fn announce<E: DomainEvent>(journal: &Journal, number: fn(&E) -> u32) -> Rules {
    let journal = journal.clone();
    Rules::new().after_commit("announce", move |event: Recorded<E>, _: Store| async move {
        journal.note(Note::Announced(number(&event)));
        journal.saw(envelope(&event));
        ensure!(!number(&event).is_multiple_of(5), "nobody listens");
        Ok(())
    })
}

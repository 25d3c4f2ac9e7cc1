//! Plays a story on one store. Two desks take turns, so that each makes the other's copies stale.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use fastrand::Rng;
use holdfast::ActingUser;
use holdfast::prelude::*;

use super::domain::{Ledger, Order, portrait};
use super::edits::{Editor, Intent, mend};
use super::journal::Journal;
use super::questions;
use super::rows::{Key, Rows};
use super::rules::{Setup, Tenant, describe};
use super::saving::Attempt;

pub struct Player {
    pub setup: Setup,
    pub journal: Journal,
    store: Store,
    desks: [Option<(Desk, Work)>; 2],
    turn: usize,
}

/// One user of one tenant, for the length of a use case.
pub struct Desk {
    pub store: Store,
    pub journal: Journal,
    pub tenant: &'static str,
    pub user: &'static str,
    pub intent: Intent,
    /// How many saves in a row have failed.
    pub failures: u8,
}

enum Work {
    One(Tracked<Order>),
    Many(Held),
}

/// A unit of work, with the ids of the orders that it has loaded or was given.
pub struct Held {
    pub work: UnitOfWork,
    pub ids: BTreeSet<Id<Order>>,
}

impl Player {
    pub fn new(setup: Setup, store: Store, journal: Journal) -> Self {
        journal.start_over();
        Self { setup, store: store.with(journal.clone()), journal, desks: [None, None], turn: 0 }
    }

    /// Its store, with nothing hidden.
    pub fn everything(&self) -> Store {
        self.store.unscoped().including_deleted()
    }

    /// One step, with at most one save. `rows` only help to choose it, and to check what it reads.
    pub async fn act(&mut self, mut rng: Rng, rows: &Rows) -> Result<Option<Attempt>> {
        let rng = &mut rng;
        self.journal.tick();
        if rng.u8(..6) == 0 {
            self.turn = 1 - self.turn;
            self.journal.did(format!("over to desk {}", self.turn));
        }
        let Some((mut desk, mut work)) = self.desks[self.turn].take() else {
            return self.start(rng, rows).await;
        };
        // A failed save is mostly tried again at once.
        let kind = if desk.failures > 0 && rng.u8(..4) > 0 { 0 } else { rng.u8(..20) };
        let (attempt, can_go_on) = match (&mut work, kind) {
            (Work::One(order), 9..) => {
                desk.editor(rng, rows).edit(order, None);
                (None, true)
            }
            (Work::One(order), 8) => (Some(desk.remove(order).await?), false),
            (Work::One(order), _) => {
                let attempt = desk.save(order).await?;
                // A rule may have removed it.
                (Some(attempt), desk.store.repository().exists(order.id).await?)
            }
            (Work::Many(held), 0..=5) => (Some(desk.save_changes(held).await?), true),
            (Work::Many(held), 6..=7) => {
                questions::ask_unit_of_work(held, desk.tenant, rng, rows, &desk.journal).await?;
                (None, true)
            }
            (Work::Many(held), _) => {
                desk.work_on(held, rng, rows).await?;
                (None, true)
            }
        };
        let is_done = attempt.is_some() && (rng.bool() || desk.failures > 1);
        if attempt.is_some() && desk.failures > 0 && can_go_on && !is_done {
            self.journal.did("mend the orders");
            match &mut work {
                Work::One(order) => mend(order, desk.tenant),
                Work::Many(Held { work, ids }) => {
                    for id in ids.iter() {
                        if let Some(order) = work.find(*id).await?.filter(|order| order.has_changes()) {
                            mend(order, desk.tenant);
                        }
                    }
                }
            }
        }
        if can_go_on && !is_done {
            self.desks[self.turn] = Some((desk, work));
        }
        Ok(attempt)
    }

    async fn start(&mut self, rng: &mut Rng, rows: &Rows) -> Result<Option<Attempt>> {
        let tenant = if rng.u8(..5) == 0 { "south" } else { "north" };
        let user = ["ada", "bob", "cy"][rng.usize(..3)];
        let store = self.store.with(Tenant(tenant)).with(ActingUser::new(user.to_owned()));
        let journal = self.journal.clone();
        let mut desk = Desk { store, journal, tenant, user, intent: Intent::default(), failures: 0 };
        let orders = desk.store.repository::<Order>();
        let live =
            rows.orders().filter(|(_, row)| row.fields[0] == tenant && row.deleted_at.is_none()).count();
        let (some, new) =
            (Id::from_key(rows.any_order(rng, tenant)), Id::from_key(rows.highest_order_ever + 1));
        let work = match if live < 2 && rng.u8(..8) > 0 { 0 } else { rng.u8(..20) } {
            0 => {
                desk.journal.did(format!("{user} of {tenant} adds order {new}"));
                let order = desk.editor(rng, rows).new_order(new, tenant);
                return desk.settle(orders.add(order).await).await.map(Some);
            }
            1 => {
                let id = if rng.bool() { some } else { new };
                desk.journal.did(format!("{user} of {tenant} finds or adds order {id}"));
                let order = desk.editor(rng, rows).new_order(id, tenant);
                return desk.settle(orders.find_or_add(order).await).await.map(Some);
            }
            2 => {
                let id = rows.deleted_order(rng).map_or(some, Id::from_key);
                desk.journal.did(format!("{user} of {tenant} restores order {id}"));
                return desk.settle(orders.restore(id).await).await.map(Some);
            }
            3..=5 => {
                questions::ask_repository(&desk.store, tenant, rng, rows, &desk.journal).await?;
                return Ok(None);
            }
            6..=9 => {
                desk.journal.did(format!("{user} of {tenant} gets order {some}"));
                let order = desk.outcome(orders.get(some).await)?;
                let row = rows.get(Key::Order(*some.key()));
                let is_theirs = row.is_some_and(|row| row.fields[0] == tenant && row.deleted_at.is_none());
                ensure!(order.is_some() == is_theirs, "got {order:?} for {row:?}");
                let Some(order) = order else { return Ok(None) };
                Work::One(order)
            }
            _ => {
                desk.journal.did(format!("{user} of {tenant} begins a unit of work"));
                let mut held = Held { work: desk.store.unit_of_work(), ids: BTreeSet::new() };
                desk.work_on(&mut held, rng, rows).await?;
                Work::Many(held)
            }
        };
        self.desks[self.turn] = Some((desk, work));
        Ok(None)
    }
}

impl Desk {
    fn editor<'a>(&'a mut self, rng: &'a mut Rng, rows: &'a Rows) -> Editor<'a> {
        Editor { rng, journal: &self.journal, intent: &mut self.intent, rows }
    }

    async fn work_on(&mut self, Held { work, ids }: &mut Held, rng: &mut Rng, rows: &Rows) -> Result<()> {
        let (tenant, journal) = (self.tenant, self.journal.clone());
        let mut known = Vec::from_iter(ids.iter().copied());
        known.extend([(); 3].map(|()| Id::from_key(rows.any_order(rng, tenant))));
        let mut removed = Vec::new();
        for id in ids.iter() {
            removed.extend(work.find(*id).await?.is_none().then_some(*id));
        }
        if rng.u8(..6) > 0 && known.iter().any(|id| !removed.contains(id)) {
            known.retain(|id| !removed.contains(id));
        }
        let id = known[rng.usize(..known.len())];
        let other = rng.choice(Vec::from_iter(known.into_iter().filter(|other| *other != id))).unwrap_or(id);
        match rng.u8(..40) {
            0..=20 => {
                journal.did(format!("get orders {id} and {other} together"));
                if let Some((one, another)) = self.outcome(work.get_together((id, other)).await)? {
                    self.editor(rng, rows).edit(one, Some(another));
                    ids.extend([id, other]);
                }
            }
            21..=23 => {
                journal.did(format!("get order {id}"));
                if let Some(order) = self.outcome(work.get(id).await)? {
                    self.editor(rng, rows).edit(order, None);
                    ids.insert(id);
                }
            }
            24..=28 => {
                let id = if rng.u8(..4) == 0 { id } else { Id::from_key(rows.highest_order_ever + 1) };
                journal.did(format!("find or add order {id}"));
                let make = |id| self.editor(rng, rows).new_order(id, tenant);
                let found = work.find_or_add(id, make).await.map(drop);
                ids.extend(self.outcome(found)?.map(|()| id));
            }
            29..=30 => {
                journal.did(format!("remove order {id}"));
                self.intent.drops_events |= work.find(id).await?.is_some_and(|it| it.original().is_none());
                ids.extend(self.outcome(work.remove(id).await)?.map(|()| id));
            }
            31..=32 => {
                let id = rows.deleted_order(rng).filter(|_| rng.u8(..4) > 0).map_or(id, Id::from_key);
                journal.did(format!("purge order {id}"));
                self.intent.drops_events |= work.find(id).await?.is_some_and(|it| it.original().is_none());
                if self.outcome(work.purge(id).await)?.is_some() {
                    self.intent.purged.insert(*id.key());
                    ids.insert(id);
                }
            }
            33 => {
                let id = rows.deleted_order(rng).filter(|_| rng.bool()).map_or(id, Id::from_key);
                journal.did(format!("restore order {id}"));
                ids.extend(self.outcome(work.restore(id).await)?.map(|_| id));
            }
            34..=36 => {
                journal.did(format!("purge the deleted children of order {id}"));
                if self.outcome(work.purge_deleted_children(id).await)?.is_some() {
                    self.intent.purged_children.insert(*id.key());
                    ids.insert(id);
                }
            }
            37 => {
                let id = Id::from_key(rows.any_order(rng, "south"));
                journal.did(format!("attach order {id}, loaded with no scope"));
                let Some(order) = self.store.unscoped().repository::<Order>().find(id).await? else {
                    return Ok(());
                };
                if let Some(order) = self.outcome(work.attach(order))? {
                    order.tenant = tenant.into();
                    ids.insert(id);
                }
            }
            38 => {
                journal.did(format!("get order {id} and the ledger together"));
                let ledger = work.find_or_add(Id::from_key(tenant), Ledger::new).await?.id.clone();
                if let Some((order, ledger)) = self.outcome(work.get_together((id, ledger)).await)? {
                    ledger.balance -= 1;
                    journal.saw(portrait(order));
                    ids.insert(id);
                }
            }
            _ => {
                journal.did("preview");
                if let Some(preview) = self.outcome(work.preview().await)? {
                    let changes = Vec::from_iter(preview.changes().iter().map(describe));
                    journal.saw(format!("{changes:?} {:?}", preview.events()));
                }
            }
        }
        Ok(())
    }
}

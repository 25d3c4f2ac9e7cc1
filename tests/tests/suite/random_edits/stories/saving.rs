//! Saves, and checks what each leaves in memory.

use anyhow::{Result, bail, ensure};
use holdfast::prelude::*;
use holdfast::{Error, SaveReport};

use super::domain::{FLAT, HELD, Ledger, Order, REFUSED, TOO_MUCH, portrait};
use super::edits::Intent;
use super::player::{Desk, Held};
use super::rules::{CROWDED, TOO_MANY};

/// A save as its caller knows it.
pub struct Attempt {
    pub is_saved: bool,
    pub tenant: &'static str,
    pub user: &'static str,
    pub second: i64,
    pub intent: Intent,
}

impl Desk {
    /// Notes an error that a story may meet, and fails for any other.
    pub fn outcome<T>(&self, outcome: holdfast::Result<T>) -> Result<Option<T>> {
        let error = match outcome {
            Ok(value) => return Ok(Some(value)),
            Err(error) => error,
        };
        let detail = match &error {
            Error::Invalid(violations) => {
                for violation in violations.iter() {
                    let is_ours =
                        [CROWDED, FLAT, HELD, REFUSED, TOO_MANY, TOO_MUCH].contains(&violation.message());
                    ensure!(is_ours, "no rule of the story says: {violation}");
                    self.journal.reached(violation.message());
                }
                Vec::from_iter(violations.iter().map(Violation::to_string)).join("; ")
            }
            // One store names tables and the other types, and of several it may find another first.
            Error::UniqueViolation(constraint) if constraint.is_race() => {
                self.journal.reached("a lost race");
                "a race".into()
            }
            Error::UniqueViolation(_) | Error::Conflict(_) => String::new(),
            Error::NotFound(_) | Error::OutOfScope(_) | Error::Rule(_) | Error::Usage(_) => error.to_string(),
            _ => bail!(error),
        };
        self.journal.reached(error.name());
        self.journal.did(format!("  -> {} {detail}", error.name()));
        Ok(None)
    }

    /// For a call that returns the order as it is stored.
    pub async fn settle(&mut self, outcome: holdfast::Result<Tracked<Order>>) -> Result<Attempt> {
        let order = self.outcome(outcome)?;
        if let Some(order) = &order {
            self.require_as_loaded(order).await?;
        }
        self.conclude(order.is_some()).await
    }

    pub async fn save(&mut self, order: &mut Tracked<Order>) -> Result<Attempt> {
        self.journal.did(format!("save order {}", order.id));
        let (before, version) = (portrait(order), order.version());
        let saved = self.outcome(self.store.repository().save(order).await)?;
        self.journal.saw(portrait(order));
        match &saved {
            None => ensure!(
                portrait(order) == before,
                "the failed save changed\n{before} to\n{}",
                portrait(order)
            ),
            Some(snapshot) => {
                ensure!(*snapshot == order.snapshot(), "it returned {snapshot:?} for {order:?}")
            }
        }
        if order.version() != version {
            self.require_as_loaded(order).await?;
        }
        self.conclude(saved.is_some()).await
    }

    pub async fn remove(&mut self, order: &Tracked<Order>) -> Result<Attempt> {
        self.journal.did(format!("remove order {} through its repository", order.id));
        let removed = self.outcome(self.store.repository().remove(order).await)?;
        self.conclude(removed.is_some()).await
    }

    pub async fn save_changes(&mut self, held: &mut Held) -> Result<Attempt> {
        self.journal.did("save changes");
        let before = held.portraits().await?;
        let Some(report) = self.outcome(held.work.save_changes().await)? else {
            let after = held.portraits().await?;
            ensure!(after == before, "the failed save changed\n{before:#?} to\n{after:#?}");
            return self.conclude(false).await;
        };
        self.note_report(&report);
        for id in std::mem::take(&mut held.ids) {
            let Some(order) = held.work.find(id).await? else { continue };
            self.journal.saw(portrait(order));
            ensure!(!order.has_changes(), "it is left with changes: {order:?}");
            if report.written().contains(&id) {
                self.require_as_loaded(order).await?;
            }
            held.ids.insert(id);
        }
        self.conclude(true).await
    }

    fn note_report(&self, report: &SaveReport) {
        let (orders, ledgers) = (report.written::<Order>(), report.written::<Ledger>());
        self.journal
            .saw(format!("wrote {orders:?} {ledgers:?}; {} handlers failed", report.failed_handlers().len()));
        if !report.failed_handlers().is_empty() {
            self.journal.reached("a failed after-commit handler");
        }
    }

    async fn require_as_loaded(&self, order: &Tracked<Order>) -> Result<()> {
        let loaded = self.store.including_deleted().repository().get(order.id).await?;
        let (held, loaded) = (portrait(order), portrait(&loaded));
        ensure!(held == loaded, "memory has\n{held}\nand the next load\n{loaded}");
        Ok(())
    }

    /// After a success it notes all that the store holds.
    async fn conclude(&mut self, is_saved: bool) -> Result<Attempt> {
        if is_saved {
            let everything = self.store.unscoped().including_deleted();
            for order in everything.repository().all().await? {
                self.journal.saw(portrait(&order));
            }
            self.journal.saw(format!("{:?}", everything.repository::<Ledger>().all().await?));
            self.journal.reached(if self.failures > 0 { "a save after a failed one" } else { "saved" });
        }
        self.failures = if is_saved { 0 } else { self.failures + 1 };
        let intent = if is_saved { std::mem::take(&mut self.intent) } else { self.intent.clone() };
        let second = self.journal.now().timestamp();
        Ok(Attempt { is_saved, tenant: self.tenant, user: self.user, second, intent })
    }
}

impl Held {
    async fn portraits(&mut self) -> Result<Vec<Option<String>>> {
        let mut portraits = Vec::new();
        for id in &self.ids {
            portraits.push(self.work.find(*id).await?.map(|order| portrait(order)));
        }
        Ok(portraits)
    }
}

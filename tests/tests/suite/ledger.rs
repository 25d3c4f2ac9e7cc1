//! Accounts that record events, for the tests of rules, events and the outbox.

use std::sync::{Arc, Mutex};

use holdfast::SqlStoreBuilder;
use holdfast::prelude::*;
use holdfast_tests::{Db, model};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = String)]
pub struct Account {
    id: Id<Account>,
    balance: i64,
    cards: Children<Card>,
    events: Events,
    /// Makes its `prepare_for_save` refuse, or if true panic.
    #[holdfast(transient)]
    trap: Option<bool>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
pub struct Card {
    id: Id<Card>,
    spent: i64,
    events: Events,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, DomainEvent)]
#[holdfast(name = "account.deposited")]
pub struct Deposited {
    pub amount: i64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, DomainEvent)]
pub struct Noted(pub String);

/// Attach one to learn whose `prepare_for_save` ran, or capture one in a rule.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    pub fn push(&self, entry: impl Into<String>) {
        self.0.lock().unwrap().push(entry.into());
    }

    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

pub fn id(name: &str) -> Id<Account> {
    Id::from_key(name)
}

impl Account {
    pub fn new(name: &str, balance: i64) -> Self {
        Self { id: id(name), balance, cards: Children::new(), events: Events::new(), trap: None }
    }

    pub fn adjust(&mut self, amount: i64) {
        self.balance += amount;
    }

    pub fn deposit(&mut self, amount: i64) {
        self.adjust(amount);
        self.events.record(Deposited { amount });
    }

    pub fn record(&mut self, event: impl DomainEvent) {
        self.events.record(event);
    }

    pub fn note(&mut self, text: &str) {
        self.record(Noted(text.into()));
    }

    pub fn issue_card(&mut self) -> Id<Card> {
        let id = Id::new();
        self.cards.insert(Card { id, spent: 0, events: Events::new() });
        id
    }

    /// Moves an amount from the balance to a card, which leaves their sum as it is.
    pub fn spend(&mut self, card: Id<Card>, amount: i64) {
        self.balance -= amount;
        self.cards.require_mut(card).unwrap().spent += amount;
    }

    pub fn spend_on_every_card(&mut self) {
        for card in self.cards.iter_mut() {
            card.spent += 1;
            self.balance -= 1;
        }
    }

    pub fn set_trap(&mut self, panics: bool) {
        self.trap = Some(panics);
        self.balance += 1;
    }

    pub fn note_on_card(&mut self, card: Id<Card>, text: &str) {
        self.cards.require_mut(card).unwrap().events.record(Noted(text.into()));
    }

    pub fn cards_mut(&mut self) -> &mut Children<Card> {
        &mut self.cards
    }
}

impl PrepareForSave for Account {
    fn prepare_for_save(&mut self, context: &SaveContext<Self>) -> Result<(), Violation> {
        context.attached::<Log>().into_iter().for_each(|log| log.push(format!("prepare {}", self.id)));
        if let Some(panics) = self.trap {
            assert!(!panics, "a bug in a hook");
            return Err(Violation::new("the hook refuses"));
        }
        if self.balance == 777 && context.previous().is_some_and(|previous| previous.balance != 777) {
            self.note("lucky");
        }
        Ok(())
    }
}

impl Validate for Account {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.balance >= 0, "balance", "must not be negative");
    }
}

model!(account in "account" { #[sea_orm(primary_key)] pub id: String, pub balance: i64, pub version: i64 });
model!(card in "card" { #[sea_orm(primary_key)] pub id: Uuid, pub account_id: String, pub spent: i64 });

mapping! {
    pub struct AccountMapping;
    Account => account::Model { id, balance, version(version), cards: children(Card by account_id) }
    Card => card::Model { id, spent }
}

model!(unversioned_account in "account" { #[sea_orm(primary_key)] pub id: String, pub balance: i64 });

mapping! {
    pub struct UnversionedAccountMapping;
    Account => unversioned_account::Model { id, balance, cards: children(Card by account_id) }
    Card => card::Model { id, spent }
}

pub fn builder() -> SqlStoreBuilder {
    SqlStore::builder().map(AccountMapping)
}

mapping! {
    pub struct RandomAccountMapping;
    Account => account::Model { id, balance, version(version from random), cards: children(Card by account_id) }
    Card => card::Model { id, spent }
}

pub fn caching() -> SqlStoreBuilder {
    SqlStore::builder().map(RandomAccountMapping).cache::<Account>(1_000)
}

pub fn history() -> Rules {
    Rules::new().history(holdfast::history::Recording::<Account>::new())
}

/// Adds accounts with a balance of 100 each.
pub async fn open(store: &Store, names: &[&str]) -> anyhow::Result<()> {
    open_with(store, names, 100).await
}

pub async fn open_empty(store: &Store, names: &[&str]) -> anyhow::Result<()> {
    open_with(store, names, 0).await
}

async fn open_with(store: &Store, names: &[&str], balance: i64) -> anyhow::Result<()> {
    let mut work = store.unit_of_work();
    for name in names {
        work.add(Account::new(name, balance))?;
    }
    Ok(work.save_changes().await.map(drop)?)
}

/// Each stored account as `name|balance`, by plain SQL.
pub async fn amounts(db: &Db) -> anyhow::Result<Vec<String>> {
    db.rows("SELECT id, balance FROM account ORDER BY id").await
}

/// Each stored account as `name|balance|version`, by plain SQL where there is a database.
pub async fn balances(db: &Db) -> anyhow::Result<Vec<String>> {
    let Some(memory) = db.memory() else {
        return db.rows("SELECT id, balance, version FROM account ORDER BY id").await;
    };
    let row = |account: &Tracked<Account>| {
        format!("{}|{}|{}", account.id, account.balance, account.version().unwrap())
    };
    Ok(memory.repository().all().await?.iter().map(row).collect())
}

/// Loads an account, changes it and saves it.
pub async fn edit(
    store: &Store,
    name: &str,
    change: impl FnOnce(&mut Account),
) -> holdfast::Result<Tracked<Account>> {
    let mut account = store.repository().get(id(name)).await?;
    change(&mut account);
    store.repository().save(&mut account).await.map(|_| account)
}

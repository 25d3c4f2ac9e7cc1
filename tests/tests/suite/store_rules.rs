//! Rules across aggregates.

mod event_order;
mod locks;
mod moves;
mod soft_removal;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use holdfast::prelude::*;
use holdfast::{ChangeKind, ChangeSet, Error};
use holdfast_tests::{Db, expect_error, on_every_store};
use tokio::sync::Barrier;

use crate::company::{Company, CompanyMapping};
use crate::ledger::{self, Account, Log, balances, edit, id, open};

/// Takes a fee of 1 into `bank` for each balance that the caller changed.
async fn charge(changes: Changes<Account>, save: &mut Save) -> Result<()> {
    let count = changes.by_caller().filter(|change| change.field(Account::balance).is_some()).count();
    if count > 0 {
        save.get(id("bank")).await?.adjust(count.try_into()?);
    }
    Ok(())
}

async fn a_rule_sees_what_was_added_changed_and_removed(db: Db) -> Result<()> {
    let log = Log::default();
    let rule = async |changes: Changes<Account>, save: &mut Save| {
        for change in changes.iter() {
            let states = [change.original(), change.current()].map(|state| state.map(Account::balance));
            let entry = format!(
                "{:?} {} {states:?} {:?}",
                change.kind(),
                change.id(),
                Vec::from_iter(change.differences().iter().map(|it| it.path().to_owned()))
            );
            save.attached::<Log>().into_iter().for_each(|log| log.push(&entry));
        }
        Ok(())
    };
    let store = db.any_store(ledger::builder(), Rules::new().rule("watch", rule)).await?;
    open(&store, &["a", "b", "c"]).await?;
    let mut cards = Vec::new();
    edit(&store, "a", |account| cards.push(account.issue_card())).await?;

    let mut work = store.with(log.clone()).unit_of_work();
    let account = work.get(id("a")).await?;
    account.spend(cards[0], 5);
    cards.push(account.issue_card());
    work.remove(id("b")).await?;
    work.get(id("c")).await?.adjust(0);
    work.add(Account::new("d", 7))?;
    work.save_changes().await?;
    let fields = format!(
        r#"["balance", "cards[{0}].spent", "cards[{1}].id", "cards[{1}].spent"]"#,
        cards[0], cards[1]
    );
    let changed = format!("Changed a [Some(100), Some(95)] {fields}");
    assert_eq!(
        log.take(),
        [
            "prepare a",
            "prepare d",
            &changed,
            r#"Removed b [Some(100), None] ["id", "balance"]"#,
            r#"Added d [None, Some(7)] ["id", "balance"]"#
        ]
    );
    Ok(())
}

async fn a_rule_for_all_types_is_told_who_made_each_change(db: Db) -> Result<()> {
    let log = Log::default();
    let seen = log.clone();
    let audit = async move |changes: ChangeSet, _: &mut Save| {
        let describe = |change: &holdfast::AnyChange| {
            format!("{} {:?}", change.aggregate().type_name(), change.origin())
        };
        seen.push(Vec::from_iter(changes.iter().map(describe)).join(", "));
        Ok(())
    };
    let rules = Rules::new().rule("audit", audit).rule("charge", charge);
    let store = db.any_store(ledger::builder().map(CompanyMapping), rules).await?;
    open(&store, &["a", "bank"]).await?;
    log.take();

    let mut work = store.with(log.clone()).unit_of_work();
    work.get(id("a")).await?.adjust(5);
    work.add(Company::acme())?;
    work.save_changes().await?;
    assert_eq!(
        log.take(),
        ["prepare a", "Account Caller, Company Caller", "prepare bank", r#"Account Rule("charge")"#]
    );
    assert_eq!(balances(&db).await?, ["a|105|2", "bank|101|2"]);
    Ok(())
}

async fn a_rule_is_shown_each_change_once_and_never_its_own(db: Db) -> Result<()> {
    // It would never end if it saw its own work, and count twice if it saw a change again.
    let mirror = async |changes: Changes<Account>, save: &mut Save| {
        for balance in changes.iter().filter_map(|change| change.field(Account::balance)) {
            save.get(id("total")).await?.adjust(balance.after() - balance.before());
        }
        Ok(())
    };
    let bonus = async |changes: Changes<Account>, save: &mut Save| {
        for change in changes.by_caller().filter(|change| change.kind() == ChangeKind::Changed) {
            save.get(change.id().clone()).await?.adjust(1);
        }
        Ok(())
    };
    let store =
        db.any_store(ledger::builder(), Rules::new().rule("mirror", mirror).rule("bonus", bonus)).await?;
    open(&store, &["a", "total"]).await?;
    let log = Log::default();
    assert_eq!(edit(&store.with(log.clone()), "a", |account| account.adjust(10)).await?.balance(), 111);
    assert_eq!(balances(&db).await?, ["a|111|2", "total|111|2"]);
    assert_eq!(log.take(), ["prepare a", "prepare total", "prepare a", "prepare total"]);
    Ok(())
}

async fn a_rule_adds_and_removes_aggregates(db: Db) -> Result<()> {
    let twins = async |changes: Changes<Account>, save: &mut Save| {
        for change in changes.iter() {
            let twin = format!("{}2", change.id());
            match change.kind() {
                ChangeKind::Added => _ = save.add(Account::new(&twin, 0))?,
                _ => save.remove(id(&twin)).await?,
            }
        }
        Ok(())
    };
    let store = db.any_store(ledger::builder(), Rules::new().rule("twins", twins)).await?;
    open(&store, &["a", "b"]).await?;
    store.repository().remove(&store.repository().get(id("a")).await?).await?;
    assert_eq!(balances(&db).await?, ["b|100|1", "b2|0|1"]);
    Ok(())
}

async fn what_only_a_rule_loaded_does_not_go_stale_in_the_unit_of_work(db: Db) -> Result<()> {
    let store = db.any_store(ledger::builder(), Rules::new().rule("charge", charge)).await?;
    open(&store, &["a", "b", "bank"]).await?;
    let mut work = store.unit_of_work();
    for _ in 0..2 {
        work.get(id("a")).await?.adjust(1);
        work.save_changes().await?;
        edit(&store, "b", |account| account.adjust(1)).await?;
    }
    assert_eq!(balances(&db).await?, ["a|102|3", "b|102|3", "bank|104|5"]);
    Ok(())
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("the account is frozen")]
struct Frozen;

async fn a_refusal_leaves_the_database_and_memory_as_they_were(db: Db) -> Result<()> {
    let refuse = async |changes: Changes<Account>, save: &mut Save| {
        match changes[0].current().map(Account::balance) {
            Some(1) => return Err(Frozen.into()),
            Some(2) => return Err(Violation::new("is too low").at("balance").into()),
            Some(3) => _ = save.get(id("missing")).await?,
            Some(4) => save.get(id("bank")).await?.adjust(-1_000),
            _ => {}
        }
        Ok(())
    };
    let store =
        db.any_store(ledger::builder(), Rules::new().rule("charge", charge).rule("refuse", refuse)).await?;
    open(&store, &["a", "bank"]).await?;
    let mut work = store.unit_of_work();
    work.get(id("a")).await?.adjust(-99);
    work.get(id("bank")).await?;
    let failure = expect_error!(work.save_changes().await, Rule);
    assert_eq!((failure.rule(), failure.error().downcast_ref()), ("refuse", Some(&Frozen)));
    work.get(id("a")).await?.adjust(1);
    assert_eq!(expect_error!(work.save_changes().await, Invalid).to_string(), "balance: is too low");
    work.get(id("a")).await?.adjust(1);
    assert_eq!(expect_error!(work.save_changes().await, NotFound), id("missing").into());
    work.get(id("a")).await?.adjust(1);
    let violations = expect_error!(work.save_changes().await, Invalid);
    assert_eq!(violations.to_string(), r#"Account "bank", balance: must not be negative"#);

    assert!(!work.get(id("bank")).await?.has_changes());
    assert_eq!(balances(&db).await?, ["a|100|1", "bank|100|1"]);
    Ok(())
}

async fn a_cycle_names_its_rules_and_aggregates(db: Db) -> Result<()> {
    let pass_on = |from: &'static str, to: &'static str| {
        async move |changes: Changes<Account>, save: &mut Save| {
            if changes.includes(id(from)) && changes[0].original().is_some() {
                save.get(id(to)).await?.adjust(1);
            }
            Ok(())
        }
    };
    let rules =
        Rules::new().rule("charge", charge).rule("ping", pass_on("a", "b")).rule("pong", pass_on("b", "a"));
    let store = db.any_store(ledger::builder(), rules).await?;
    open(&store, &["a", "b", "bank"]).await?;
    let fault = expect_error!(edit(&store, "a", |account| account.adjust(1)).await, Unsettled).to_string();
    let expected =
        r#"the rules `ping`, `pong` still set each other off after 16 rounds, on Account "b", Account "a";"#;
    assert!(fault.starts_with(expected), "{fault}");
    assert_eq!(balances(&db).await?, ["a|100|1", "b|100|1", "bank|100|1"]);
    Ok(())
}

async fn a_before_commit_rule_reads_the_written_rows_and_may_refuse(db: Db) -> Result<()> {
    let limit = async |changes: Changes<Account>, save: &mut Save| {
        ensure!(save.count(Account::spec(|account| account.balance.gt(100))).await? <= 1, Frozen);
        if changes[0].current().is_some_and(|account| account.balance() == 1) {
            save.get(id("b")).await?.adjust(1);
        }
        Ok(())
    };
    let store = db.any_store(ledger::builder(), Rules::new().before_commit("limit", limit)).await?;
    open(&store, &["a", "b"]).await?;
    edit(&store, "a", |account| account.adjust(1)).await?;
    assert_eq!(expect_error!(edit(&store, "b", |account| account.adjust(1)).await, Rule).rule(), "limit");
    let fault = expect_error!(edit(&store, "a", |account| account.adjust(-100)).await, Usage);
    assert!(
        fault.to_string().starts_with(r#"the before-commit rule `limit` changed Account "b""#),
        "{fault}"
    );
    assert_eq!(balances(&db).await?, ["a|101|2", "b|100|1"]);
    Ok(())
}

async fn a_lock_keeps_a_rule_true_of_aggregates_that_do_not_exist_yet(db: Db) -> Result<()> {
    let at_most_three = async |_: Changes<Account>, save: &mut Save| {
        save.lock(["accounts"]).await?;
        let count = save.count(Spec::<Account>::always()).await?;
        // Without the lock, every writer has counted by the time this ends.
        tokio::time::sleep(Duration::from_millis(20)).await;
        ensure!(count < 3, Frozen);
        Ok(())
    };
    let store = db.any_store(ledger::builder(), Rules::new().rule("three", at_most_three)).await?;
    let start = Arc::new(Barrier::new(8));
    let writers = (0..8).map(|number| {
        let (accounts, start) = (store.repository(), Arc::clone(&start));
        tokio::spawn(async move {
            start.wait().await;
            accounts.add(Account::new(&number.to_string(), 0)).await
        })
    });
    let outcomes = futures_util::future::try_join_all(writers).await?;
    assert_eq!(outcomes.iter().filter(|outcome| matches!(outcome, Err(Error::Rule(_)))).count(), 5);
    assert_eq!(balances(&db).await?.len(), 3);
    Ok(())
}

async fn what_a_rule_reads_under_a_lock_is_current_or_a_conflict(db: Db) -> Result<()> {
    let solvent = async |changes: Changes<Account>, save: &mut Save| {
        save.lock(["bank"]).await?;
        ensure!(!changes.includes(id("a")) || save.get(id("bank")).await?.balance() > 0, Frozen);
        Ok(())
    };
    let store = db.any_store(ledger::builder(), Rules::new().rule("solvent", solvent)).await?;
    open(&store, &["a", "bank", "other"]).await?;
    let mut work = store.unit_of_work();
    work.get_many(&[id("a"), id("bank"), id("other")]).await?[0].adjust(1);
    edit(&store, "other", |other| other.adjust(1)).await?;
    work.save_changes().await?;
    edit(&store, "bank", |bank| bank.adjust(-100)).await?;
    work.get(id("a")).await?.adjust(1);
    assert_eq!(expect_error!(work.save_changes().await, Conflict).aggregates(), [id("bank").into()]);
    assert_eq!(balances(&db).await?, ["a|101|2", "bank|0|2", "other|101|2"]);
    Ok(())
}

async fn a_rule_cannot_drop_what_the_caller_adds_in_silence(db: Db) -> Result<()> {
    let discard = async |_: Changes<Account>, save: &mut Save| Ok(save.remove(id("a")).await?);
    let store = db.any_store(ledger::builder(), Rules::new().rule("discard", discard)).await?;
    let fault = expect_error!(store.repository().add(Account::new("a", 0)).await, Usage).to_string();
    assert!(fault.starts_with(r#"the rule `discard` removed Account "a", which this save adds"#), "{fault}");
    Ok(())
}

on_every_store!(
    what_a_rule_reads_under_a_lock_is_current_or_a_conflict,
    a_rule_cannot_drop_what_the_caller_adds_in_silence,
    a_rule_sees_what_was_added_changed_and_removed,
    a_rule_for_all_types_is_told_who_made_each_change,
    a_rule_is_shown_each_change_once_and_never_its_own,
    a_rule_adds_and_removes_aggregates,
    what_only_a_rule_loaded_does_not_go_stale_in_the_unit_of_work,
    a_refusal_leaves_the_database_and_memory_as_they_were,
    a_cycle_names_its_rules_and_aggregates,
    a_before_commit_rule_reads_the_written_rows_and_may_refuse,
    a_lock_keeps_a_rule_true_of_aggregates_that_do_not_exist_yet,
);

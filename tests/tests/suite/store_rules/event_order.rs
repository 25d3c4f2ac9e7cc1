//! In-save handlers meet events in the order they were recorded.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, on_every_store};

use crate::ledger::{self, Account, Deposited, Log, Noted, id, open};

fn note(save: &Save, entry: String) -> Result<()> {
    if let Some(log) = save.attached::<Log>() {
        log.push(entry);
    }
    Ok(())
}

async fn on_deposit(event: Recorded<Deposited>, save: &mut Save) -> Result<()> {
    if event.amount == 1 {
        save.get(id("a")).await?.note("thanks");
    }
    note(save, format!("deposit {}", event.amount))
}

async fn on_note(event: Recorded<Noted>, save: &mut Save) -> Result<()> {
    note(save, format!("note {}", event.0))
}

fn handled(log: &Log) -> Vec<String> {
    log.take().into_iter().filter(|entry| !entry.starts_with("prepare")).collect()
}

async fn no_event_overtakes_one_of_another_type_aggregate_or_entity(db: Db) -> Result<()> {
    let rules = Rules::new().on_event("deposits", on_deposit).on_event("notes", on_note);
    let (store, log) = (db.any_store(ledger::builder(), rules).await?, Log::default());
    open(&store, &["a", "b"]).await?;
    let mut work = store.with(log.clone()).unit_of_work();
    let (a, b) = work.get_together((id("a"), id("b"))).await?;
    let card = a.issue_card();
    b.note("first");
    b.deposit(1);
    a.note_on_card(card, "third");
    a.deposit(4);
    b.deposit(5);
    work.save_changes().await?;
    assert_eq!(
        handled(&log),
        ["note first", "deposit 1", "note third", "deposit 4", "deposit 5", "note thanks"]
    );
    Ok(())
}

async fn a_rule_keeps_its_turn_between_two_handlers(db: Db) -> Result<()> {
    let rules = Rules::new()
        .on_event("early", on_note)
        .rule("between", async |_: Changes<Account>, save: &mut Save| note(save, "rule".into()))
        .on_event("late", async |event: Recorded<Noted>, save: &mut Save| {
            note(save, format!("late {}", event.0))
        });
    let (store, log) = (db.any_store(ledger::builder(), rules).await?, Log::default());
    let mut account = Account::new("a", 0);
    account.note("x");
    store.with(log.clone()).repository().add(account).await?;
    assert_eq!(handled(&log), ["note x", "rule", "late x"]);
    Ok(())
}

on_every_store!(
    no_event_overtakes_one_of_another_type_aggregate_or_entity,
    a_rule_keeps_its_turn_between_two_handlers,
);

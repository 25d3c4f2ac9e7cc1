//! Domain events and their handlers.

use anyhow::{Result, bail};
use holdfast::Version;
use holdfast::prelude::*;
use holdfast::testing::{MemoryStore, loaded, recorded};
use holdfast_tests::{Db, expect_error, on_every_engine, on_every_store};

use crate::ledger::{self, Account, Deposited, Log, Noted, balances, edit, id, open};

/// Logs each note after its commit, as `account version text`.
fn notes_to(log: &Log) -> Rules {
    let log = log.clone();
    Rules::new().after_commit("log", async move |event: Recorded<Noted>, _| {
        let account = event.aggregate().id::<Account>().unwrap();
        log.push(format!("{account} {} {}", event.aggregate_version().unwrap(), event.0));
        Ok(())
    })
}

async fn events_of_roots_children_and_hooks_arrive_once_in_order(db: Db) -> Result<()> {
    let log = Log::default();
    let store = db.any_store(ledger::builder(), notes_to(&log)).await?;
    let mut account = Account::new("a", 100);
    let card = account.issue_card();
    account.note_on_card(card, "first");
    account.note("second");
    let mut account = store.repository().add(account).await?;
    account.note("third");
    account.note_on_card(card, "fourth");
    account.adjust(677);
    store.repository().save(&mut account).await?;
    assert_eq!(log.take(), ["a 1 first", "a 1 second", "a 2 third", "a 2 fourth", "a 2 lucky"]);

    account.spend(card, 1);
    store.repository().save(&mut account).await?;
    assert_eq!((log.take(), recorded::<Noted>(&*account)), (vec![], vec![]));
    Ok(())
}

async fn events_outlive_the_child_or_root_that_is_removed(db: Db) -> Result<()> {
    let log = Log::default();
    let store = db.any_store(ledger::builder(), notes_to(&log)).await?;
    open(&store, &["a", "b"]).await?;
    let mut cards = Vec::new();
    edit(&store, "a", |account| cards.extend([(); 3].map(|()| account.issue_card()))).await?;

    let mut work = store.unit_of_work();
    let account = work.get(id("a")).await?;
    cards
        .iter()
        .zip(["moved", "dropped", "cleared"])
        .for_each(|(card, text)| account.note_on_card(*card, text));
    let moved = account.cards_mut().remove(cards[0])?;
    account.cards_mut().retain(|card| card.id() != cards[1]);
    account.cards_mut().clear();
    work.get(id("b")).await?.cards_mut().insert(moved);
    work.add(Account::new("c", 0))?.note("never was");
    work.remove(id("c")).await?;
    work.save_changes().await?;
    work.get(id("a")).await?.note("closed");
    work.remove(id("a")).await?;
    work.save_changes().await?;
    assert_eq!(log.take(), ["a 3 moved", "a 3 dropped", "a 3 cleared", "a 4 closed"]);
    Ok(())
}

async fn an_event_alone_moves_the_version_so_it_is_saved_once(db: Db) -> Result<()> {
    let log = Log::default();
    let store = db.any_store(ledger::builder(), notes_to(&log)).await?;
    open(&store, &["a"]).await?;
    let accounts = store.with(log.clone()).repository();
    let mut account = accounts.get(id("a")).await?;
    account.note("seen");
    let mut copy = account.clone();
    assert_eq!(accounts.save(&mut account).await?.version(), Some(Version::new(2)));
    expect_error!(accounts.save(&mut copy).await, Conflict);
    assert_eq!(log.take(), ["a 2 seen"]);
    Ok(())
}

async fn a_hook_that_runs_again_can_tell_and_a_replaced_root_keeps_its_events(db: Db) -> Result<()> {
    let log = Log::default();
    let issue = async |_: Changes<Account>, save: &mut Save| {
        save.get(id("a")).await?.issue_card();
        Ok(())
    };
    let store = db.any_store(ledger::builder(), notes_to(&log).rule("issue", issue)).await?;
    open(&store, &["a"]).await?;
    let mut work = store.with(log.clone()).unit_of_work();
    work.get(id("a")).await?.note("closed");
    work.remove(id("a")).await?;
    work.add(Account::new("a", 777))?;
    work.save_changes().await?;
    assert_eq!(log.take(), ["prepare a", "prepare a", "a 2 closed", "a 2 lucky"]);
    Ok(())
}

async fn an_in_save_handler_changes_other_aggregates_and_a_failed_save_keeps_the_events(
    db: Db,
) -> Result<()> {
    let log = Log::default();
    let pay_from_bank = async |event: Recorded<Deposited>, save: &mut Save| {
        let bank = save.get(id("bank")).await?;
        bank.adjust(-event.amount);
        bank.note(&format!("paid {}", event.aggregate()));
        Ok(())
    };
    let store = db.any_store(ledger::builder(), notes_to(&log).on_event("pay", pay_from_bank)).await?;
    open(&store, &["a", "bank"]).await?;
    let mut account = store.repository().get(id("a")).await?;
    account.deposit(150);
    expect_error!(store.repository().save(&mut account).await, Invalid);
    assert_eq!((log.take(), recorded(&*account)), (vec![], vec![Deposited { amount: 150 }]));

    edit(&store, "bank", |bank| bank.adjust(100)).await?;
    store.repository().save(&mut account).await?;
    assert_eq!(balances(&db).await?, ["a|250|2", "bank|50|3"]);
    assert_eq!(log.take(), [r#"bank 3 paid Account "a""#]);
    Ok(())
}

async fn a_handler_that_feeds_itself_is_named(db: Db) -> Result<()> {
    let echo = async |_: Recorded<Noted>, save: &mut Save| {
        save.get(id("a")).await?.note("again");
        Ok(())
    };
    let store = db.any_store(ledger::builder(), Rules::new().on_event("echo", echo)).await?;
    open(&store, &["a"]).await?;
    let fault = expect_error!(edit(&store, "a", |account| account.note("once")).await, Unsettled).to_string();
    assert!(fault.contains("`echo`") && fault.contains(r#"Account "a""#), "{fault}");
    Ok(())
}

async fn a_failing_after_commit_handler_leaves_the_save_successful(db: Db) -> Result<()> {
    let rules = Rules::new()
        .after_commit("fails", async |_: Recorded<Deposited>, _| bail!("the mail server is down"))
        .after_commit("panics", async |_: Recorded<Deposited>, _| panic!("a bug"))
        .after_commit("saves", async |event: Recorded<Deposited>, store: Store| {
            Ok(edit(&store, "b", |other| other.adjust(event.amount)).await.map(drop)?)
        });
    let store = db.any_store(ledger::builder().max_connections(1), rules).await?;
    open(&store, &["a", "b"]).await?;
    let account = edit(&store, "a", |account| account.deposit(5)).await?;
    let failures = account.last_save().unwrap().failed_handlers().iter();
    let failures = Vec::from_iter(failures.map(|failure| format!("{}: {}", failure.rule(), failure.error())));
    assert_eq!(failures, ["fails: the mail server is down", "panics: the handler panicked"]);
    assert_eq!(balances(&db).await?, ["a|105|2", "b|105|2"]);
    Ok(())
}

on_every_store!(
    a_hook_that_runs_again_can_tell_and_a_replaced_root_keeps_its_events,
    events_of_roots_children_and_hooks_arrive_once_in_order,
    events_outlive_the_child_or_root_that_is_removed,
    an_event_alone_moves_the_version_so_it_is_saved_once,
    an_in_save_handler_changes_other_aggregates_and_a_failed_save_keeps_the_events,
    a_handler_that_feeds_itself_is_named,
    a_failing_after_commit_handler_leaves_the_save_successful,
);

async fn in_your_transaction_handlers_wait_for_its_commit(db: Db) -> Result<()> {
    let log = Log::default();
    let reads =
        async |_: Recorded<Noted>, store: Store| Ok(store.repository().get(id("a")).await.map(drop)?);
    let store = db.store(ledger::builder().rules(notes_to(&log).after_commit("reads", reads))).await?;
    open(&store, &["a"]).await?;
    let transaction = store.begin().await?;
    edit(&transaction, "a", |account| account.note("undone")).await?;
    transaction.rollback().await?;
    let transaction = store.begin().await?;
    let account = edit(&transaction, "a", |account| account.note("kept")).await?;
    assert_eq!(log.take(), [""; 0]);
    transaction.commit().await?;
    assert_eq!(log.take(), ["a 2 kept"]);
    assert!(account.last_save().unwrap().failed_handlers().is_empty());
    Ok(())
}

on_every_engine!(in_your_transaction_handlers_wait_for_its_commit);

#[tokio::test]
async fn tests_see_events_without_a_database() -> Result<()> {
    let mut account = Account::new("a", 0);
    account.deposit(1);
    let mut pretended = loaded(account.clone());
    pretended.deposit(2);
    assert_eq!(recorded::<Deposited>(&*pretended), [Deposited { amount: 2 }]);

    let store = MemoryStore::new();
    store.repository().add(account).await?;
    let [event] = &store.events::<Deposited>()[..] else { panic!() };
    assert_eq!((event.amount, event.aggregate()), (1, &id("a").into()));
    Ok(())
}

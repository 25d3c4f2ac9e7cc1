//! A lock protects what was read before it, in every kind of rule.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use holdfast::ChangeSet;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_store, on_servers};

use crate::ledger::{self, Account, Noted, UnversionedAccountMapping, balances, edit, id, open};

/// Attached to the saves that are under test. It empties the bank once, through a store of its own.
#[derive(Clone)]
struct Rival(Store, Arc<AtomicBool>);

async fn read_the_bank<T>(_: T, save: &mut Save) -> Result<()> {
    let Some(Rival(store, has_acted)) = save.attached().cloned() else { return Ok(()) };
    save.get(id("bank")).await?;
    if !has_acted.swap(true, Ordering::Relaxed) {
        edit(&store, "bank", |bank| bank.adjust(-1)).await?;
    }
    Ok(())
}

async fn lock<T>(_: T, save: &mut Save) -> Result<()> {
    if save.attached::<Rival>().is_some() {
        save.lock(["bank"]).await?;
    }
    Ok(())
}

async fn read_and_lock<T: Send>(input: T, save: &mut Save) -> Result<()> {
    read_the_bank((), save).await?;
    lock(input, save).await
}

async fn a_read_that_is_stale_by_the_time_of_a_lock_is_a_conflict(db: Db) -> Result<()> {
    for builder in [ledger::builder, || SqlStore::builder().map(UnversionedAccountMapping)] {
        for rules in [
            Rules::new().rule("both", read_and_lock::<ChangeSet>),
            Rules::new().on_event("both", read_and_lock::<Recorded<Noted>>),
            Rules::new().before_commit("both", read_and_lock::<ChangeSet>),
            Rules::new().rule("read", read_the_bank::<ChangeSet>).before_commit("lock", lock::<ChangeSet>),
        ] {
            let store = db.any_store(builder(), rules).await?;
            open(&store, &["a", "bank"]).await?;
            let watched = store.with(Rival(store.clone(), Arc::default()));
            let change = |account: &mut Account| {
                account.adjust(1);
                account.note("seen");
            };
            let conflict = expect_error!(edit(&watched, "a", change).await, Conflict);
            assert_eq!(conflict.aggregates(), [id("bank").into()]);
            edit(&watched, "a", change).await?;
            assert_eq!(db.rows("SELECT balance FROM account ORDER BY id").await?, ["101", "99"]);
            db.sql("DELETE FROM account").await?;
        }
        db.sql("DROP TABLE card; DROP TABLE account").await?;
    }
    Ok(())
}

/// On SQLite and in memory no one else can write while a rule reads, but the caller's copy may be old.
async fn a_copy_that_a_rule_read_before_any_lock_is_checked_by_a_later_one(db: Db) -> Result<()> {
    let read = async |_: ChangeSet, save: &mut Save| Ok(save.find(id("bank")).await.map(drop)?);
    let lock = async |_: ChangeSet, save: &mut Save| Ok(save.lock(["bank"]).await?);
    let store =
        db.any_store(ledger::builder(), Rules::new().rule("read", read).before_commit("lock", lock)).await?;
    open(&store, &["a", "bank"]).await?;
    let mut work = store.unit_of_work();
    work.get_many(&[id("a"), id("bank")]).await?[0].adjust(1);
    edit(&store, "bank", |bank| bank.adjust(-1)).await?;
    assert_eq!(expect_error!(work.save_changes().await, Conflict).aggregates(), [id("bank").into()]);
    assert_eq!(balances(&db).await?, ["a|100|1", "bank|99|2"]);
    Ok(())
}

on_servers!(a_read_that_is_stale_by_the_time_of_a_lock_is_a_conflict);
on_every_store!(a_copy_that_a_rule_read_before_any_lock_is_checked_by_a_later_one);

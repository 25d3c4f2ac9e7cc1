//! Rules that run the user's own SQL in the save's transaction.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::testing::MemoryStore;
use holdfast_tests::{Db, Engine, expect_error, on_every_engine};
use sea_orm::{ConnectionTrait, TransactionTrait};

use crate::ledger::{self, Account, balances, edit, id, open};

/// The statement that the rule runs.
struct Legacy(&'static str);

async fn legacy(_: Changes<Account>, save: &mut Save) -> Result<()> {
    if let Some(Legacy(statement)) = save.attached() {
        save.sql().await?.execute_unprepared(statement).await?;
    }
    Ok(())
}

async fn careless(changes: Changes<Account>, save: &mut Save) -> Result<()> {
    let _ = legacy(changes, save).await;
    Ok(())
}

const COUNT: Legacy = Legacy("UPDATE counter SET n = n + 1");

async fn store(db: &Db, rules: Rules) -> Result<SqlStore> {
    db.sql("CREATE TABLE counter (n int); INSERT INTO counter VALUES (0)").await?;
    let store = db.store(ledger::builder().rules(rules).max_connections(1)).await?;
    open(&store, &["a"]).await?;
    db.sent();
    Ok(store)
}

async fn state(db: &Db) -> Result<String> {
    Ok(db.rows("SELECT balance, n FROM account, counter").await?.concat())
}

async fn a_stored_procedure_is_committed_and_rolled_back_with_the_save(db: Db) -> Result<()> {
    let store = store(&db, Rules::new().rule("legacy", legacy)).await?;
    db.sql(db.engine().pick(
        "SELECT 1",
        "CREATE PROCEDURE bump() LANGUAGE sql AS 'UPDATE counter SET n = n + 1'",
        "CREATE PROCEDURE bump() UPDATE counter SET n = n + 1",
    ))
    .await?;
    let store = store.with(db.engine().pick(COUNT, Legacy("CALL bump()"), Legacy("CALL bump()")));
    let mut stale = store.repository().get(id("a")).await?;
    edit(&store, "a", |account| account.adjust(1)).await?;
    assert_eq!(state(&db).await?, "101|1");

    stale.adjust(5);
    expect_error!(store.repository().save(&mut stale).await, Conflict);
    expect_error!(edit(&store, "a", |account| account.adjust(-500)).await, Invalid);
    assert_eq!(state(&db).await?, "101|1");
    Ok(())
}

async fn a_before_commit_statement_sees_the_rows(db: Db) -> Result<()> {
    let store = store(&db, Rules::new().before_commit("legacy", legacy)).await?;
    let store = store.with(Legacy("UPDATE counter SET n = (SELECT sum(balance) FROM account)"));
    edit(&store, "a", |account| account.adjust(1)).await?;
    assert_eq!(state(&db).await?, "101|101");
    Ok(())
}

async fn a_rule_that_reads_nothing_costs_no_statement(db: Db) -> Result<()> {
    let store = store(&db, Rules::new().rule("legacy", legacy)).await?;
    expect_error!(edit(&store, "a", |account| account.adjust(-500)).await, Invalid);
    assert_eq!(db.outline(), ["SELECT"]);
    Ok(())
}

async fn a_swallowed_database_error_still_fails_the_save(db: Db) -> Result<()> {
    let last = async |_: Changes<Account>, save: &mut Save| {
        if save.attached::<bool>().is_some() {
            let _ = save.sql().await?.execute_unprepared("UPDATE missing SET n = 1").await;
        }
        Ok(())
    };
    let store = store(&db, Rules::new().rule("careless", careless).before_commit("last", last)).await?;
    for failing in [store.with(Legacy("UPDATE missing SET n = 1")), store.with(COUNT).with(true)] {
        let fault = expect_error!(edit(&failing, "a", |account| account.adjust(1)).await, Database);
        assert_eq!(fault.to_string(), "a rule's statement failed and the rule went on, so nothing was saved");
        assert_eq!(state(&db).await?, "100|0");
    }
    edit(&store.with(COUNT), "a", |account| account.adjust(1)).await?;
    assert_eq!(state(&db).await?, "101|1");
    Ok(())
}

async fn in_your_transaction_a_failed_save_takes_back_only_its_own_sql(db: Db) -> Result<()> {
    let transaction = store(&db, Rules::new().rule("legacy", legacy)).await?.with(COUNT).begin().await?;
    edit(&transaction, "a", |account| account.adjust(1)).await?;
    expect_error!(edit(&transaction, "a", |account| account.adjust(-500)).await, Invalid);
    let broken = transaction.with(Legacy("UPDATE missing SET n = 1"));
    assert_eq!(expect_error!(edit(&broken, "a", |account| account.adjust(1)).await, Rule).rule(), "legacy");
    edit(&transaction, "a", |account| account.adjust(1)).await?;
    assert_eq!(state(&db).await?, "100|0");
    transaction.commit().await?;
    assert_eq!(state(&db).await?, "102|2");
    Ok(())
}

async fn a_lock_ends_with_its_transaction_however_that_ends(db: Db) -> Result<()> {
    let rules = || {
        Rules::new()
            .rule("lock", async |_: Changes<Account>, save: &mut Save| Ok(save.lock(["x", "y"]).await?))
    };
    let store = store(&db, rules()).await?;
    let other = db.store(ledger::builder().rules(rules())).await?;
    for ending in ["commit", "rollback", "drop"] {
        let transaction = store.begin().await?;
        edit(&transaction, "a", |account| account.adjust(10)).await?;
        match ending {
            "commit" => transaction.commit().await?,
            "rollback" => transaction.rollback().await?,
            _ => drop(transaction),
        }
        edit(&other, "a", |account| account.adjust(1)).await?;
    }
    assert_eq!(balances(&db).await?, ["a|113|5"]);

    let joined = store.join(store.connection().begin().await?);
    let outcome = edit(&joined, "a", |account| account.adjust(1)).await;
    if db.engine() == Engine::MySql {
        assert!(expect_error!(outcome, Usage).to_string().ends_with("open it with `store.begin()`"));
    } else {
        assert_eq!(outcome?.balance(), 114);
    }
    Ok(())
}

on_every_engine!(
    a_stored_procedure_is_committed_and_rolled_back_with_the_save,
    a_before_commit_statement_sees_the_rows,
    a_rule_that_reads_nothing_costs_no_statement,
    a_swallowed_database_error_still_fails_the_save,
    in_your_transaction_a_failed_save_takes_back_only_its_own_sql,
    a_lock_ends_with_its_transaction_however_that_ends,
);

#[tokio::test]
async fn the_in_memory_store_says_that_it_runs_no_sql() {
    let store = MemoryStore::with_rules(Rules::new().rule("legacy", legacy)).with(COUNT);
    let fault = expect_error!(store.repository().add(Account::new("a", 1)).await, Usage);
    assert_eq!(fault.to_string(), "this rule runs SQL, and the store has no database");
}

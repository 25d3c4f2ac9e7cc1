//! Saves inside the caller's transaction, and saves that are dropped halfway.

use std::task::Poll;

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::{Error, Retryable};
use holdfast_tests::{Db, Engine, expect_error, on_every_engine};
use sea_orm::{ConnectionTrait, IsolationLevel, TransactionTrait};

use crate::company::Guarded::{ByComparison, ByVersion};
use crate::company::{ACME_STAFF, Company, CompanyMapping, Money, sql_store, staff, with_acme_in_sql};
use crate::tree::{TreeMapping, chain};

async fn a_save_commits_with_the_callers_own_sql(db: Db) -> Result<()> {
    db.sql("CREATE TABLE note (text varchar(20))").await?;
    sql_store(&db, ByVersion).await?;
    // The application's own connection, with a pool of one: nothing may leave the transaction.
    let store = SqlStore::builder().map(CompanyMapping).build(db.connection().clone()).await?;
    let transaction = store.join(db.connection().begin().await?);
    transaction.execute_unprepared("INSERT INTO note VALUES ('kept')").await?;
    let companies = transaction.repository();
    let mut company = companies.get(companies.add(Company::acme()).await?.id()).await?;
    company.pay("Ada", 101);
    companies.save(&mut company).await?;
    transaction.commit().await?;

    assert_eq!(db.rows("SELECT text, version FROM note, company").await?, ["kept|2"]);
    expect_error!(companies.exists(company.id()).await, Usage);
    company.pay("Ada", 102);
    store.repository().save(&mut company).await?;
    assert_eq!(staff(&db).await?[0], "Acme|Research|Ada|102");
    Ok(())
}

async fn after_a_rollback_memory_looks_saved_and_cannot_overwrite(db: Db) -> Result<()> {
    let (store, mut company) = with_acme_in_sql(&db, ByVersion).await?;
    let mut other = company.clone();
    let transaction = store.begin().await?;
    company.pay("Ada", 101);
    transaction.repository().save(&mut company).await?;
    transaction.rollback().await?;
    assert_eq!(staff(&db).await?, ACME_STAFF);
    assert_eq!((company.employee("Ada").salary(), company.has_changes()), (Money(101), false));

    company.pay("Grace", 201);
    expect_error!(store.repository().save(&mut company).await, Conflict);
    other.pay("Linus", 301);
    assert_eq!(store.repository().save(&mut other).await?.version(), company.version());
    expect_error!(store.repository().save(&mut company).await, Conflict);
    Ok(())
}

async fn what_a_joined_transaction_wrote_before_is_not_trusted_after_a_rollback(db: Db) -> Result<()> {
    let (store, mut other) = with_acme_in_sql(&db, ByVersion).await?;
    let own = store.connection().begin().await?;
    own.execute_unprepared("UPDATE company SET name = 'Undone', version = 2").await?;
    let transaction = store.join(own);
    let mut company = transaction.repository().get(other.id()).await?;
    transaction.rollback().await?;

    other.pay("Linus", 301);
    assert_eq!(store.repository().save(&mut other).await?.version(), company.version());
    company.pay("Linus", 1);
    expect_error!(store.repository().save(&mut company).await, Conflict);
    Ok(())
}

async fn a_missing_table_fails_only_its_own_save(db: Db) -> Result<()> {
    db.sql("CREATE TABLE note (text varchar(20))").await?;
    let transaction = SqlStore::builder().map(CompanyMapping).connect(db.url()).await?.begin().await?;
    transaction.execute_unprepared("INSERT INTO note VALUES ('kept')").await?;
    expect_error!(transaction.repository().add(Company::acme()).await, Schema);
    transaction.commit().await?;
    assert_eq!(db.rows("SELECT text FROM note").await?, ["kept"]);
    Ok(())
}

async fn dropping_a_transaction_rolls_it_back(db: Db) -> Result<()> {
    let store = sql_store(&db, ByVersion).await?;
    let transaction = store.begin().await?;
    let outliving = transaction.repository();
    outliving.add(Company::new("Lost")).await?;
    drop(transaction);
    store.repository().add(Company::new("Kept")).await?;
    assert_eq!(db.rows("SELECT name FROM company").await?, ["Kept"]);
    Ok(())
}

async fn a_failed_save_is_undone_alone(db: Db) -> Result<()> {
    let (store, acme) = with_acme_in_sql(&db, ByVersion).await?;
    let mut thief = Company::new("Thief");
    thief.open("Labs");
    thief.admit("Labs", acme.employee("Ada").clone());

    let transaction = store.begin().await?;
    transaction.repository().add(Company::new("Before")).await?;
    expect_error!(transaction.repository().add(thief).await, UniqueViolation);
    transaction.repository().add(Company::new("Later")).await?;
    transaction.commit().await?;
    assert_eq!(db.rows("SELECT name FROM company ORDER BY name").await?, ["Acme", "Before", "Later"]);
    Ok(())
}

async fn a_swallowed_error_cannot_be_committed(db: Db) -> Result<()> {
    let store = sql_store(&db, ByVersion).await?;
    let transaction = store.begin().await?;
    transaction.repository().add(Company::acme()).await?;
    assert!(transaction.execute_unprepared("DELETE FROM nowhere").await.is_err());
    expect_error!(transaction.commit().await, Usage);
    assert_eq!(db.rows("SELECT count(*) FROM company").await?, ["0"]);
    Ok(())
}

async fn an_old_snapshot_never_hides_another_writer(db: Db) -> Result<()> {
    let (store, mut other) = with_acme_in_sql(&db, ByComparison).await?;
    let isolation = db.engine().pick(None, Some(IsolationLevel::RepeatableRead), None);
    let transaction = store.join(store.connection().begin_with_config(isolation, None).await?);
    let mut company = transaction.repository().get(other.id()).await?;
    other.hire("Sales", "Unpaid", 0);
    store.repository().save(&mut other).await?;

    company.pay("Ada", 1);
    let error = transaction.repository().save(&mut company).await.unwrap_err();
    match db.engine() {
        Engine::Sqlite => assert!(matches!(error, Error::Contention(_)) && error.is_retryable(), "{error:?}"),
        Engine::Postgres => assert!(matches!(error, Error::Usage(_)), "{error:?}"),
        Engine::MySql => assert!(matches!(error, Error::Conflict(_)), "{error:?}"),
    }
    Ok(())
}

async fn an_old_snapshot_never_hides_a_change_deep_in_a_tree(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(TreeMapping)).await?;
    let id = store.repository().add(chain(2, false)).await?.id();
    let transaction = store.join(store.connection().begin().await?);
    transaction.repository().get(id).await?;
    db.sql("INSERT INTO twig (id, parent_id, grows) VALUES (3, 2, FALSE)").await?;
    let mut tree = store.repository().get(id).await?;
    db.sql("INSERT INTO twig (id, parent_id, grows) VALUES (4, 3, FALSE)").await?;

    tree.sprout(5);
    expect_error!(transaction.repository().save(&mut tree).await, Conflict);
    Ok(())
}

/// More than a save of three tables waits. How often it does varies, since an answer may already be there.
const WAITS: usize = 24;

/// A server that is scheduled ahead of the test can answer a whole save without a wait. A test then goes on
/// until it has dropped one, for this many rounds at the most.
pub const MOST_ROUNDS: usize = 200;

/// The output of `future`, or `None` if it was dropped on waiting for the `patience`-th time.
pub async fn dropped_after<F: Future>(patience: usize, future: F) -> Option<F::Output> {
    // With its budget used up, tokio would make the future wait before it has begun.
    tokio::task::yield_now().await;
    let (mut future, mut waits) = (std::pin::pin!(future), 0);
    std::future::poll_fn(|context| match future.as_mut().poll(context) {
        Poll::Ready(output) => Poll::Ready(Some(output)),
        Poll::Pending if waits == patience => Poll::Ready(None),
        Poll::Pending => {
            waits += 1;
            Poll::Pending
        }
    })
    .await
}

async fn a_dropped_save_is_all_or_nothing_and_leaves_the_pool_clean(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(CompanyMapping).max_connections(1)).await?;
    let companies = store.repository();
    let id = companies.add(Company::acme()).await?.id();
    let mut drops = 0;
    for (turn, patience) in (0..WAITS).cycle().take(MOST_ROUNDS * WAITS).enumerate() {
        if turn >= 2 * WAITS && drops > 0 {
            break;
        }
        let mut company = companies.get(id).await?;
        company.raise_everyone(1);
        let before = company.snapshot();
        if let Some(outcome) = dropped_after(patience, companies.save(&mut company)).await {
            outcome?;
            continue;
        }
        drops += 1;
        assert_eq!(company.snapshot(), before);

        // A statement outside any transaction, on the same connection, which another must then see.
        store
            .connection()
            .execute_unprepared(&format!("UPDATE company SET name = 'after {patience}'"))
            .await?;
        let raises = "SELECT c.name, sum(e.salary_cents) - 3 * (c.version - 1), (SELECT sum(payroll_cents) FROM department) \
                      - 3 * (c.version - 1) FROM company c, employee e GROUP BY c.name, c.version";
        assert_eq!(db.rows(raises).await?, [format!("after {patience}|600|600")]);
    }
    assert!(drops > 0);
    Ok(())
}

async fn half_of_a_dropped_save_cannot_be_committed(db: Db) -> Result<()> {
    let (store, mut company) = with_acme_in_sql(&db, ByVersion).await?;
    company.raise_everyone(1);
    let mut drops = 0;
    for (turn, patience) in (0..WAITS).cycle().take(MOST_ROUNDS * WAITS).enumerate() {
        if turn >= 2 * WAITS && drops > 0 {
            break;
        }
        let transaction = store.begin().await?;
        if let Some(outcome) =
            dropped_after(patience, transaction.repository().save(&mut company.clone())).await
        {
            outcome?;
            transaction.rollback().await?;
            continue;
        }
        drops += 1;
        expect_error!(transaction.commit().await, Usage);
        assert_eq!(staff(&db).await?, ACME_STAFF);
    }
    assert!(drops > 0);
    Ok(())
}

on_every_engine!(
    a_save_commits_with_the_callers_own_sql,
    after_a_rollback_memory_looks_saved_and_cannot_overwrite,
    what_a_joined_transaction_wrote_before_is_not_trusted_after_a_rollback,
    a_missing_table_fails_only_its_own_save,
    dropping_a_transaction_rolls_it_back,
    a_failed_save_is_undone_alone,
    a_swallowed_error_cannot_be_committed,
    an_old_snapshot_never_hides_another_writer,
    an_old_snapshot_never_hides_a_change_deep_in_a_tree,
    a_dropped_save_is_all_or_nothing_and_leaves_the_pool_clean,
    half_of_a_dropped_save_cannot_be_committed,
);

//! Saves that carry a key.

use std::time::Duration;

use anyhow::Result;
use holdfast::IdempotencyKey;
use holdfast::migrations::Runner;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine, on_every_store};

use crate::ledger::{self, Account, Deposited, Log, balances, id, open};

async fn deposit(store: &Store, key: &IdempotencyKey, amount: i64) -> holdfast::Result<holdfast::SaveReport> {
    let mut work = store.unit_of_work();
    work.get(id("a")).await?.deposit(amount);
    work.save_changes_once(key).await
}

async fn a_repeat_applies_once_and_learns_what_the_first_wrote(db: Db) -> Result<()> {
    let (log, key) = (Log::default(), IdempotencyKey::new("k").fingerprint("5"));
    let seen = log.clone();
    let handler = async move |_: Recorded<Deposited>, _| {
        seen.push("handled");
        Ok(())
    };
    let store =
        db.any_store(ledger::builder().idempotency_keys(), Rules::new().after_commit("log", handler)).await?;
    open(&store, &["a"]).await?;
    assert!(store.find_save(&key).await?.is_none());
    assert!(!deposit(&store, &key, 5).await?.is_repeat());

    let mut work = store.unit_of_work();
    work.get(id("a")).await?.deposit(5);
    let repeat = work.save_changes_once(&key).await?;
    assert_eq!((repeat.is_repeat(), repeat.written(), repeat.rows_written()), (true, vec![id("a")], 0));
    assert_eq!((work.save_changes().await?.rows_written(), work.get(id("a")).await?.balance()), (0, 105));
    assert_eq!(store.find_save(&key).await?.unwrap().written(), [id("a")]);

    let other_request = IdempotencyKey::new("k").fingerprint("6");
    expect_error!(deposit(&store, &other_request, 6).await, KeyReused);
    expect_error!(store.find_save(&other_request).await, KeyReused);
    assert_eq!((balances(&db).await?, log.take()), (vec!["a|105|2".into()], vec!["handled".into()]));
    Ok(())
}

async fn adding_once_returns_the_first_aggregate_as_it_is_now(db: Db) -> Result<()> {
    let store = db.any_store(ledger::builder().idempotency_keys(), Rules::new()).await?;
    let (accounts, key) = (store.repository(), IdempotencyKey::new("k"));
    let mut first = accounts.add_once(Account::new("a", 1), &key).await?;
    let seen = Vec::from_iter(first.version());
    first.require_version(&seen)?;
    first.deposit(1);
    accounts.save(&mut first).await?;

    let again = accounts.add_once(Account::new("b", 1), &key).await?;
    assert_eq!((again.id(), balances(&db).await?), (id("a"), vec!["a|2|2".into()]));
    assert_eq!(expect_error!(again.require_version(&seen), Stale), id("a").into());
    expect_error!(Tracked::new(Account::new("c", 1)).require_version(&seen), Usage);
    accounts.remove(&again).await?;
    expect_error!(accounts.add_once(Account::new("b", 1), &key).await, NotFound);
    Ok(())
}

async fn a_failed_save_leaves_its_key_free_and_an_empty_one_takes_it(db: Db) -> Result<()> {
    let store = db.any_store(ledger::builder().idempotency_keys(), Rules::new()).await?;
    open(&store, &["a"]).await?;
    let key = IdempotencyKey::new("k");
    expect_error!(deposit(&store, &key, -500).await, Invalid);
    assert!(!store.unit_of_work().save_changes_once(&key).await?.is_repeat());
    assert!(deposit(&store, &key, 1).await?.is_repeat());
    for other in [IdempotencyKey::new("K"), IdempotencyKey::new("k "), key.within("tenant")] {
        assert!(!deposit(&store, &other, 1).await?.is_repeat());
    }
    assert_eq!(balances(&db).await?, ["a|103|4"]);
    Ok(())
}

async fn concurrent_repeats_apply_once(db: Db) -> Result<()> {
    let store = db.any_store(ledger::builder().idempotency_keys(), Rules::new()).await?;
    for round in 0..super::size(5, 200) {
        let attempts = (0..8).map(|attempt| {
            let mut work = store.unit_of_work();
            work.add(Account::new(&format!("{round}.{attempt}"), 0)).unwrap();
            tokio::spawn(async move { work.save_changes_once(&IdempotencyKey::new(round.to_string())).await })
        });
        let reports =
            futures_util::future::try_join_all(attempts).await?.into_iter().collect::<Result<Vec<_>, _>>()?;
        assert_eq!(reports.iter().filter(|report| !report.is_repeat()).count(), 1);
        assert!(reports.iter().all(|report| report.written::<Account>() == reports[0].written()));
        assert_eq!(balances(&db).await?.len(), round + 1);
    }
    Ok(())
}

on_every_store!(
    adding_once_returns_the_first_aggregate_as_it_is_now,
    a_repeat_applies_once_and_learns_what_the_first_wrote,
    a_failed_save_leaves_its_key_free_and_an_empty_one_takes_it,
    concurrent_repeats_apply_once,
);

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
struct Counted {
    id: Id<Counted>,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = (uuid::Uuid, chrono::NaiveDate, String))]
struct Composite {
    id: Id<Composite>,
}

model!(counted in "counted" { #[sea_orm(primary_key)] pub id: i32 });
model!(composite in "composite" { #[sea_orm(primary_key)] pub a: Uuid, #[sea_orm(primary_key)] pub b: Date, #[sea_orm(primary_key)] pub c: String });

mapping! {
    struct CountedMapping;
    Counted => counted::Model { id }
}

mapping! {
    struct CompositeMapping;
    Composite => composite::Model { id: id((a, b, c)) }
}

async fn generated_and_composite_ids_come_back_until_the_key_is_purged(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(CountedMapping).map(CompositeMapping)).await?;
    let key = IdempotencyKey::new("k");
    expect_error!(store.unit_of_work().save_changes_once(&key).await, Schema);
    Runner::new(&store, holdfast::migrations::idempotency_keys()).up().await?;

    let composite = Id::from_key((uuid::Uuid::now_v7(), "2026-01-31".parse()?, "\"é\", [1]".to_owned()));
    let mut work = store.unit_of_work();
    work.add(Counted { id: Id::new() })?;
    work.add(Composite { id: composite.clone() })?;
    work.save_changes_once(&key).await?;
    assert_eq!(store.purge_idempotency_keys(Duration::from_secs(3_600)).await?, 0);
    let repeat = store.find_save(&key).await?.unwrap();
    assert_eq!((repeat.written::<Counted>(), repeat.written()), (vec![Id::from_key(1)], vec![composite]));
    assert_eq!(store.purge_idempotency_keys(Duration::ZERO).await?, 1);
    assert!(store.find_save(&key).await?.is_none());
    Ok(())
}

async fn in_your_transaction_a_key_shares_its_fate(db: Db) -> Result<()> {
    let (store, key) =
        (db.store(ledger::builder().idempotency_keys().max_connections(1)).await?, IdempotencyKey::new("k"));
    open(&store, &["a"]).await?;
    for commits in [false, true] {
        let transaction = store.begin().await?;
        assert!(!deposit(&transaction, &key, 1).await?.is_repeat());
        assert!(deposit(&transaction, &key, 1).await?.is_repeat());
        if commits { transaction.commit().await? } else { transaction.rollback().await? }
    }
    assert_eq!(balances(&db).await?, ["a|101|2"]);
    Ok(())
}

mod in_sql {
    use super::*;

    on_every_engine!(
        generated_and_composite_ids_come_back_until_the_key_is_purged,
        in_your_transaction_a_key_shares_its_fate
    );
}

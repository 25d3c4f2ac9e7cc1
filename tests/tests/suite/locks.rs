//! Loads that lock their root.

mod claims;

use std::time::Duration;

use anyhow::Result;
use futures_util::future::try_join_all;
use holdfast::prelude::*;
use holdfast::testing::{MockRepository, loaded};
use holdfast::{IdempotencyKey, Locked};
use holdfast_tests::{Db, Engine, expect_error, model, on_every_engine, on_every_store, on_servers};
use sea_orm::TransactionTrait;

use crate::ledger::{self, Account, Deposited, UnversionedAccountMapping, edit, id, open_empty};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
pub struct Job {
    id: Id<Job>,
    priority: i32,
    runs: i32,
}

model!(job in "job" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub priority: i32, pub runs: i32, pub version: i32 });
mapping! {
    pub struct JobMapping;
    Job => job::Model { id, priority, runs, version(version) }
}

pub fn job(id: i32, priority: i32) -> Job {
    Job { id: Id::from_key(id), priority, runs: 0 }
}

/// Whether two aggregates can be locked apart.
fn locks_rows(db: &Db) -> bool {
    db.memory().is_some() || db.engine() != Engine::Sqlite
}

async fn accounts(db: &Db, rules: Rules) -> Result<Store> {
    let store = db.any_store(ledger::builder().map(JobMapping).idempotency_keys(), rules).await?;
    open_empty(&store, &["a", "b"]).await?;
    Ok(store)
}

async fn is_locked(store: &Store, name: &str) -> Result<bool> {
    Ok(store.repository().try_lock(id(name)).await?.is_none())
}

/// It fails at the lock's timeout if the lock was left behind.
async fn require_free(store: &Store, name: &str) -> Result<()> {
    let mut account = store.repository().lock(id(name)).await?;
    Ok(store.repository().save(&mut account).await.map(drop)?)
}

async fn sell(store: Store) -> Result<()> {
    let (accounts, jobs) = (store.repository(), store.repository::<Job>());
    for _ in 0..3 {
        let mut account = accounts.lock(id("a")).await?;
        assert_eq!(account.balance(), account.cards().len() as i64, "the children are older than the root");
        account.adjust(1);
        account.issue_card();
        accounts.save(&mut account).await?;

        let mut job = jobs.lock(Id::from_key(1)).await?;
        job.runs += 1;
        jobs.save(&mut job).await?;
    }
    Ok(())
}

async fn writers_take_turns_and_none_meets_a_conflict(db: Db) -> Result<()> {
    let mut stores = vec![accounts(&db, Rules::new()).await?];
    stores.push(db.any_store(ledger::builder().map(JobMapping), Rules::new()).await?);
    stores[0].repository().add(job(1, 0)).await?;
    let writers = (0..32).map(|writer| tokio::spawn(sell(stores[writer % 2].clone())));
    try_join_all(writers).await?.into_iter().collect::<Result<()>>()?;
    assert_eq!(stores[0].repository().get(id("a")).await?.balance(), 96);
    assert_eq!(stores[0].repository::<Job>().get(Id::from_key(1)).await?.runs, 96);
    Ok(())
}

async fn it_lasts_until_any_save_or_the_drop(db: Db) -> Result<()> {
    let store = accounts(&db, Rules::new()).await?;
    let accounts = store.repository();
    let endings: [fn(&mut Account); 3] =
        [|_| {}, |account| account.adjust(1), |account| account.set_trap(false)];
    for (change, is_saved) in endings.into_iter().zip([true, true, false]) {
        let mut account = accounts.lock(id("a")).await?;
        assert!(is_locked(&store, "a").await?);
        assert_eq!(is_locked(&store, "b").await?, !locks_rows(&db));
        change(&mut account);
        assert_eq!(accounts.save(&mut account).await.is_ok(), is_saved);
        require_free(&store, "a").await?;
    }

    let account = accounts.lock(id("a")).await?;
    let mut copy = Tracked::clone(&account);
    drop(account);
    require_free(&store, "a").await?;
    copy.adjust(1);
    accounts.save(&mut copy).await?;

    let mut released = Locked::release(accounts.lock(id("a")).await?);
    edit(&store, "a", |account| account.adjust(1)).await?;
    released.adjust(1);
    expect_error!(accounts.save(&mut released).await, Conflict);

    accounts.remove(&*accounts.lock(id("a")).await?).await?;
    expect_error!(accounts.lock(id("a")).await, NotFound);
    expect_error!(accounts.try_lock(id("a")).await, NotFound);
    Ok(())
}

async fn a_plain_save_waits_for_it_and_a_load_does_not(db: Db) -> Result<()> {
    let store = accounts(&db, Rules::new()).await?;
    let mut locked = store.repository().lock(id("a")).await?;
    let (mut plain, accounts) = (store.repository().get(id("a")).await?, store.repository());
    plain.adjust(10);
    let mut saving = tokio::spawn(async move { accounts.save(&mut plain).await });
    assert!(tokio::time::timeout(Duration::from_millis(100), &mut saving).await.is_err());
    locked.adjust(1);
    store.repository().save(&mut locked).await?;
    expect_error!(saving.await?, Conflict);
    Ok(())
}

async fn cancelling_at_any_wait_releases_it(db: Db) -> Result<()> {
    let store = accounts(&db, Rules::new()).await?;
    let accounts = store.repository();
    let holder = accounts.lock(id("a")).await?;
    for _ in 0..3 {
        assert!(tokio::time::timeout(Duration::from_millis(30), accounts.lock(id("a"))).await.is_err());
    }
    drop(holder);
    require_free(&store, "a").await?;

    for waits in 0.. {
        let mut use_case = Box::pin(async {
            let mut account = accounts.lock(id("a")).await?;
            account.adjust(1);
            accounts.save(&mut account).await
        });
        let mut left = 0..waits;
        let is_done = std::future::poll_fn(|context| match use_case.as_mut().poll(context) {
            std::task::Poll::Pending if left.next().is_some() => std::task::Poll::Pending,
            outcome => std::task::Poll::Ready(outcome.is_ready()),
        });
        let is_done = is_done.await;
        drop(use_case);
        require_free(&store, "a").await?;
        if is_done {
            break;
        }
    }
    Ok(())
}

async fn a_unit_of_work_holds_several_through_rules_a_preview_and_a_key(db: Db) -> Result<()> {
    async fn fee(_: Recorded<Deposited>, save: &mut Save) -> Result<()> {
        save.lock(["fees"]).await?;
        save.find_or_add(id("fees"), |_| Account::new("fees", 0)).await?.adjust(1);
        Ok(())
    }
    let store = accounts(&db, Rules::new().on_event("fee", fee)).await?;
    for is_repeat in [false, true] {
        let mut work = store.unit_of_work();
        work.get(id("a")).await?;
        edit(&store, "a", |account| account.adjust(10)).await?;
        work.lock(id("a")).await?.deposit(1);
        work.try_lock(id("b")).await?.unwrap().adjust(2);
        expect_error!(work.lock(id("absent")).await, NotFound);
        assert_eq!(work.preview().await?.changes().len(), 3);
        assert!(is_locked(&store, "a").await? && is_locked(&store, "b").await?);
        assert_eq!(work.save_changes_once(&IdempotencyKey::new("once")).await?.is_repeat(), is_repeat);
        require_free(&store, "b").await?;
    }
    let all = store.repository::<Account>().all().await?;
    assert_eq!(Vec::from_iter(all.iter().map(|account| account.balance())), [21, 2, 1]);

    let mut work = store.unit_of_work();
    work.get(id("a")).await?.adjust(1);
    edit(&store, "a", |account| account.adjust(1)).await?;
    expect_error!(work.lock(id("a")).await, Conflict);
    Ok(())
}

async fn it_keeps_to_scopes_and_to_its_own_store(db: Db) -> Result<()> {
    let rules = Rules::new().scope(|most: &i64| Account::spec(|account| account.balance.le(*most)));
    let store = db.any_store(ledger::builder(), rules).await?.with(9_i64);
    open_empty(&store, &["a", "b"]).await?;
    expect_error!(store.with(-1_i64).repository().lock(id("a")).await, NotFound);

    let mut locked = store.repository().lock(id("a")).await?;
    locked.adjust(1);
    expect_error!(holdfast::testing::MemoryStore::new().repository().save(&mut locked).await, Usage);
    let mut work = store.unit_of_work();
    work.attach(Tracked::clone(&locked))?;
    if locks_rows(&db) {
        let mut apart = store.unit_of_work();
        apart.attach(Tracked::clone(&locked))?;
        apart.lock(id("b")).await?;
        expect_error!(apart.save_changes().await, Usage);
    }
    assert_eq!(work.save_changes().await?.updated(), 1);
    Ok(())
}

async fn in_a_transaction_it_lasts_as_long_as_that(db: Db) -> Result<()> {
    let store = db.store(SqlStore::builder().map(UnversionedAccountMapping)).await?;
    open_empty(&store, &["a"]).await?;
    for is_joined in [false, true] {
        let transaction =
            if is_joined { store.join(store.connection().begin().await?) } else { store.begin().await? };
        let mut account = transaction.repository().lock(id("a")).await?;
        account.adjust(1);
        transaction.repository().save(&mut account).await?;
        drop(account);
        assert!(is_locked(&store, "a").await?);
        transaction.commit().await?;
        assert!(!is_locked(&store, "a").await?);
        require_free(&store, "a").await?;
    }
    assert_eq!(ledger::amounts(&db).await?, ["a|2"]);
    Ok(())
}

async fn a_rule_that_sees_the_written_rows_can_still_take_them_back(db: Db) -> Result<()> {
    let rule = async |changes: Changes<Account>, _: &mut Save| {
        anyhow::ensure!(changes.iter().all(|it| it.current().is_none_or(|it| it.balance() < 9)), "too rich");
        Ok(())
    };
    let store = accounts(&db, Rules::new().before_commit("modesty", rule)).await?;
    let mut account = store.repository().lock(id("a")).await?;
    account.adjust(9);
    assert!(store.repository().save(&mut account).await.is_err());
    assert_eq!(store.repository().get(id("a")).await?.balance(), 0);
    require_free(&store, "a").await
}

async fn a_wait_ends_and_those_who_wait_leave_the_pool_to_others(db: Db) -> Result<()> {
    let store = db.store(ledger::builder().max_connections(3).lock_timeout(Duration::from_secs(1))).await?;
    open_empty(&store, &["a", "b"]).await?;
    let accounts = store.repository();
    let _holder = accounts.lock(id("a")).await?;
    let waiters = futures_util::future::join_all((0..8).map(|_| accounts.lock(id("a"))));
    let mut waiters = std::pin::pin!(waiters);
    tokio::select! {
        biased;
        _ = &mut waiters => panic!("the other aggregate had to wait"),
        other = edit(&store, "b", |account| account.adjust(1)) => drop(other?),
    }
    for outcome in waiters.await {
        expect_error!(outcome, Contention);
    }
    Ok(())
}

#[tokio::test]
async fn a_mock_can_lock() -> Result<()> {
    let mut jobs = MockRepository::<Job>::new();
    jobs.expect_lock().returning(|id| Ok(loaded(job(*id.key(), 3)).into()));
    assert_eq!(jobs.lock(Id::from_key(1)).await?.priority(), 3);
    Ok(())
}

on_every_store!(
    writers_take_turns_and_none_meets_a_conflict,
    it_lasts_until_any_save_or_the_drop,
    a_plain_save_waits_for_it_and_a_load_does_not,
    cancelling_at_any_wait_releases_it,
    a_unit_of_work_holds_several_through_rules_a_preview_and_a_key,
    it_keeps_to_scopes_and_to_its_own_store,
    a_rule_that_sees_the_written_rows_can_still_take_them_back,
);
on_every_engine!(in_a_transaction_it_lasts_as_long_as_that);
on_servers!(a_wait_ends_and_those_who_wait_leave_the_pool_to_others);

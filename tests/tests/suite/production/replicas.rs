//! Which reads go to a replica. Here it is a database that never catches up, so each answer tells where it is from.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::{IdempotencyKey, SqlStoreBuilder, Version};
use holdfast_tests::{Db, Engine, Proxy, expect_error, on_every_engine, on_every_store, on_servers};

use crate::ledger::{self, Account, Deposited, Log, account, amounts, edit, id, open_empty};

/// Runs a test with a second database, in which the account `a` has a balance of 50 at version 1.
async fn with_replica<F: Future<Output = Result<()>>>(db: &Db, test: impl FnOnce(String) -> F) -> Result<()> {
    let url = db.url().replace("holdfast_test_", "holdfast_copy_").replace("test.db", "copy.db");
    let name = url.find("holdfast_copy_").map(|start| url[start..start + 30].to_owned());
    if let Some(name) = &name {
        db.sql(&format!("CREATE SCHEMA {name}")).await?;
    }
    let replica = ledger::builder().connect(&url).await?;
    replica.create_tables().await?;
    replica.repository().add(Account::new("a", 50)).await?;
    let outcome = test(url).await;
    if let Some(name) = name {
        db.sql(&format!("DROP SCHEMA {name}{}", db.engine().pick("", " CASCADE", ""))).await?;
    }
    outcome
}

/// In it, `a` has a balance of 1 at version 2.
async fn primary(db: &Db, builder: SqlStoreBuilder) -> Result<SqlStore> {
    let store = db.store(builder).await?;
    open_empty(&store, &["a"]).await?;
    edit(&store, "a", |account| account.adjust(1)).await?;
    Ok(store)
}

#[derive(sea_orm::DerivePartialModel)]
#[sea_orm(entity = "account::Entity")]
struct Line {
    balance: i64,
}

/// The balance by each way of reading it.
async fn seen(store: &SqlStore) -> Result<[i64; 5]> {
    let accounts = store.repository::<Account>();
    let lines: Vec<Line> =
        store.read(store.select(account::Entity, Spec::<Account>::always()).await?).await?;
    Ok([
        accounts.get(id("a")).await?.balance(),
        accounts.all().await?[0].balance(),
        if accounts.any(Account::spec(|account| account.balance.eq(1))).await? { 1 } else { 50 },
        store.unit_of_work().get(id("a")).await?.balance(),
        lines[0].balance,
    ])
}

async fn it_serves_those_who_ask_and_have_seen_nothing_newer(db: Db) -> Result<()> {
    with_replica(&db, |url| async {
        let store = primary(&db, ledger::builder().replica(url)).await?;
        assert_eq!(seen(&store).await?, [1; 5]);
        assert_eq!(seen(&store.on_replica()).await?, [50; 5]);
        let first = store.on_replica_with(id("a"), Version::FIRST);
        assert_eq!(seen(&first).await?, [50; 5]);
        assert_eq!(seen(&store.on_replica_with(id("a"), Version::new(2)).on_replica()).await?, [1; 5]);
        assert_eq!(seen(&first.on_replica_with(id("absent"), Version::FIRST)).await?, [1; 5]);

        db.sent();
        first.repository().get(id("a")).await?;
        assert_eq!(db.outline(), ["SELECT"]);
        Ok(())
    })
    .await
}

async fn saves_rules_locks_and_retries_use_the_primary(db: Db) -> Result<()> {
    async fn rule(_: Recorded<Deposited>, save: &mut Save) -> Result<()> {
        let balance = save.get(id("a")).await?.balance();
        save.attached::<Log>().unwrap().push(format!("rule {balance}"));
        Ok(())
    }
    with_replica(&db, |url| async {
        let log = Log::default();
        let later = log.clone();
        let rules = Rules::new().on_event("rule", rule).after_commit(
            "after",
            move |_: Recorded<Deposited>, store: Store| {
                let log = later.clone();
                async move {
                    Ok(store
                        .repository()
                        .get(id("a"))
                        .await
                        .map(|a| log.push(format!("after {}", a.balance())))?)
                }
            },
        );
        let builder = ledger::builder().replica(url).rules(rules).idempotency_keys();
        let store = primary(&db, builder).await?.on_replica().with(log.clone());
        let accounts = store.repository();

        let mut work = store.unit_of_work();
        work.add(Account::new("b", 0))?.deposit(2);
        work.save_changes().await?;
        assert_eq!(log.take(), ["prepare b", "rule 1", "after 1"]);
        assert_eq!(work.get(id("a")).await?.balance(), 1);

        assert_eq!(accounts.lock(id("a")).await?.balance(), 1);
        assert_eq!(store.begin().await?.repository().get(id("a")).await?.balance(), 1);
        assert_eq!(accounts.find_or_add(Account::new("b", 0)).await?.balance(), 2);
        for _ in 0..2 {
            accounts.add_once(Account::new("c", 3), &IdempotencyKey::new("c")).await?;
        }
        expect_error!(edit(&store, "a", |account| account.adjust(1)).await, Conflict);
        retry(|| edit(&store, "a", |account| account.adjust(1))).await?;
        assert_eq!(amounts(&db).await?, ["a|2", "b|2", "c|3"]);
        Ok(())
    })
    .await
}

async fn one_that_is_down_or_silent_is_passed_over(db: Db) -> Result<()> {
    with_replica(&db, |url| async {
        let url = url;
        let (proxy, mut closed) = (Proxy::start(&url).await?, url::Url::parse(&url)?);
        closed.set_port(Some(std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())).unwrap();
        let store = primary(&db, ledger::builder().replica(closed).replica(proxy.url())).await?.on_replica();
        assert_eq!(seen(&store).await?, [50; 5]);
        proxy.fall_silent();
        assert_eq!(seen(&store).await?, [1; 5]);
        Ok(())
    })
    .await
}

async fn one_that_could_never_serve_is_refused(db: Db) -> Result<()> {
    let other = if db.engine() == Engine::Sqlite { "http://localhost" } else { "sqlite::memory:" };
    expect_error!(ledger::builder().replica(other).connect(db.url()).await, Configuration);
    Ok(())
}

async fn a_store_with_none_serves_the_reads_itself(db: Db) -> Result<()> {
    let store = db.any_store(ledger::builder(), Rules::new()).await?;
    open_empty(&store, &["a"]).await?;
    assert_eq!(store.on_replica_with(id("a"), Version::new(9)).repository::<Account>().all().await?.len(), 1);
    Ok(())
}

on_every_engine!(
    it_serves_those_who_ask_and_have_seen_nothing_newer,
    saves_rules_locks_and_retries_use_the_primary,
    one_that_could_never_serve_is_refused,
);
on_servers!(one_that_is_down_or_silent_is_passed_over);
on_every_store!(a_store_with_none_serves_the_reads_itself);

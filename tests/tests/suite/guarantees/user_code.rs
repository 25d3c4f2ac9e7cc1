//! Hooks, rules and handlers that fail or panic, on a pool of one connection.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use anyhow::{Result, ensure};
use futures_util::FutureExt;
use holdfast::prelude::*;
use holdfast::{ChangeSet, Error};
use holdfast_tests::{Db, expect_error, on_every_engine};
use sea_orm::ConnectionTrait;

use super::Way;
use crate::ledger::{Account, Noted, account, id};

/// Where the save is to go wrong, and whether by a panic.
struct Trouble(&'static str, bool);

async fn troubled(place: &str, save: &mut Save) -> Result<()> {
    save.sql().await?.execute_unprepared("UPDATE card SET spent = spent").await?;
    let Some(Trouble(_, panics)) = save.attached::<Trouble>().filter(|trouble| trouble.0 == place) else {
        return Ok(());
    };
    save.sql().await?.execute_unprepared("UPDATE card SET spent = 99").await?;
    assert!(!panics, "a bug in {place}");
    ensure!(*panics, "{place} refuses");
    Ok(())
}

fn rules() -> Rules {
    let overdraw = async |_: Changes<Account>, save: &mut Save| {
        match save.attached::<Trouble>() {
            Some(Trouble("hook", panics)) => {
                let panics = *panics;
                save.get(id("b")).await?.set_trap(panics);
            }
            Some(&Trouble("validator", panics)) => {
                save.get(id("b")).await?.adjust(if panics { 1 << 40 } else { -(1 << 40) })
            }
            _ => {}
        }
        Ok(())
    };
    Rules::new()
        .rule("rule", async |_: ChangeSet, save: &mut Save| troubled("rule", save).await)
        .on_event("handler", async |_: Recorded<Noted>, save: &mut Save| troubled("handler", save).await)
        .rule("overdraw", overdraw)
        .validator(|account: &Account, _| assert!(account.balance() < 1 << 40, "a bug in a validator"))
        .before_commit("last", async |_: ChangeSet, save: &mut Save| troubled("before commit", save).await)
}

async fn an_error_or_a_panic_leaves_the_database_memory_and_pool_clean(db: Db) -> Result<()> {
    let way = Way::WithKey;
    way.set_up(&db).await?;
    let store = db.store(way.builder().rules(rules()).max_connections(1)).await?;
    let other = db.store(way.builder()).await?;
    for place in ["hook", "validator", "rule", "handler", "before commit"] {
        for panics in [false, true] {
            let (before, mut work) =
                (way.stored_saves(&db).await?, way.prepare(&store.with(Trouble(place, panics))).await?);
            let unsaved = work.get(id("b")).await?.snapshot();
            match AssertUnwindSafe(way.save(&mut work)).catch_unwind().await {
                Err(_) => assert!(panics),
                Ok(outcome) => assert!(
                    !panics && matches!(outcome, Err(Error::Rule(_) | Error::Invalid(_))),
                    "{place}: {outcome:?}"
                ),
            }
            assert_eq!(work.get(id("b")).await?.snapshot(), unsaved);
            for store in [&other, &store] {
                way.save(&mut way.prepare(store).await?).await?;
            }
            assert_eq!(way.stored_saves(&db).await?, before + 2);
        }
    }

    let transaction = store.with(Trouble("before commit", true)).begin().await?;
    assert!(AssertUnwindSafe(way.save(&mut way.prepare(&transaction).await?)).catch_unwind().await.is_err());
    expect_error!(transaction.commit().await, Usage);
    assert_eq!(way.stored_saves(&db).await?, 20);
    Ok(())
}

async fn one_connection_serves_every_feature(db: Db) -> Result<()> {
    use futures_util::TryStreamExt;
    use sea_orm::TransactionTrait;

    let way = Way::WithKey;
    way.set_up(&db).await?;
    let store = way
        .builder()
        .rules(rules())
        .max_connections(1)
        .acquire_timeout(Duration::from_secs(10))
        .connect(db.url())
        .await?;
    holdfast::migrations::Runner::new(&store, holdfast::migrations::outbox()).up().await?;
    store.check_schema().await?.into_result()?;
    store.create_tables().await?;

    let accounts = store.repository::<Account>();
    let mut stream = accounts.stream(Query::all(), 1);
    while stream.try_next().await?.is_some() {
        way.save(&mut way.prepare(&store).await?).await?;
    }
    assert_eq!(accounts.page(Query::all(), 1, 1).await?.total(), 2);
    let transaction = store.begin().await?;
    way.save(&mut way.prepare(&transaction).await?).await?;
    transaction.commit().await?;
    let joined = store.join(store.connection().begin().await?);
    assert_eq!(joined.repository::<Account>().count(Spec::always()).await?, 2);
    joined.commit().await?;
    assert!(!way.prepare(&store).await?.preview().await?.statements().is_empty());
    let select = store.select(account::Entity, Spec::<Account>::always()).await?;
    assert_eq!(store.read::<account::Model, _>(select.clone()).await?.len(), 2);
    let by_balance = holdfast::Grouping::by(account::Column::Balance);
    assert_eq!(store.read_grouped::<i64, account::Model, _>(select, by_balance).await?.len(), 1);

    let reading = store.clone();
    let handlers = holdfast::outbox::InProcess::new()
        .on(async move |_: Noted, _| Ok(reading.repository().get(id("a")).await.map(drop)?));
    assert_eq!(store.outbox().relay(handlers).drain().await?.delivered(), 6);
    assert_eq!(
        (store.outbox().purge(Duration::ZERO).await?, store.purge_idempotency_keys(Duration::ZERO).await?),
        (6, 3)
    );
    Ok(())
}

async fn a_wait_for_a_lock_ends_with_a_typed_error(db: Db) -> Result<()> {
    for way in Way::ALL {
        way.set_up(&db).await?;
        let impatient = || way.builder().lock_timeout(Duration::from_millis(200));
        let mut stores = vec![db.store(impatient()).await?];
        // Only PostgreSQL has no limit of its own.
        if db.engine() == holdfast_tests::Engine::Postgres {
            stores.push(impatient().build(sea_orm::Database::connect(db.url()).await?).await?);
        }
        let holder = stores[0].begin().await?;
        way.save(&mut way.prepare(&holder).await?).await?;
        if db.engine() == holdfast_tests::Engine::Sqlite {
            stores.push(impatient().connect(db.url()).await?);
        }
        for store in &stores {
            let mut work = way.prepare(store).await?;
            expect_error!(
                tokio::time::timeout(Duration::from_secs(9), way.save(&mut work)).await?,
                Contention
            );
        }
        holder.rollback().await?;
        way.save(&mut way.prepare(&stores[0]).await?).await?;
        assert_eq!(way.stored_saves(&db).await?, 1);
    }
    Ok(())
}

on_every_engine!(
    an_error_or_a_panic_leaves_the_database_memory_and_pool_clean,
    one_connection_serves_every_feature,
    a_wait_for_a_lock_ends_with_a_typed_error
);

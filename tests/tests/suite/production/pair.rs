//! A PostgreSQL primary and a standby that streams from it, both the test's own.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use anyhow::Result;
use futures_util::future::try_join_all;
use holdfast::prelude::*;
use holdfast::{Error, IdempotencyKey, Version};
use holdfast_tests::{Db, Engine, Proxy, Server};

use super::eventually;
use crate::ledger::{self, Account, edit, id, open_empty};

struct Pair {
    servers: [Server; 2],
    primary: Db,
    standby: Db,
}

impl Pair {
    /// With the account `a`. A commit waits until the standby has it.
    async fn start() -> Result<Self> {
        let first = Server::create(Engine::Postgres).await?;
        let primary = Db::open(Engine::Postgres, first.url()).await?;
        open_empty(&primary.store(ledger::builder().idempotency_keys()).await?.into(), &["a"]).await?;
        let second = first.standby().await?;
        primary.sql("ALTER SYSTEM SET synchronous_standby_names = '*'").await?;
        primary.sql("SELECT pg_reload_conf()").await?;
        eventually("the standby was synchronous", || async {
            Ok(primary.rows("SELECT sync_state FROM pg_stat_replication").await? == ["sync"])
        })
        .await?;
        Ok(Self {
            primary,
            standby: Db::open(Engine::Postgres, second.url()).await?,
            servers: [first, second],
        })
    }

    async fn promote(&self) -> Result<()> {
        self.standby.sql("SELECT pg_promote()").await
    }
}

fn both(first: u16, second: u16) -> String {
    format!("postgres://root@127.0.0.1:{first},127.0.0.1:{second}/postgres")
}

async fn balance(store: &Store) -> Result<i64> {
    Ok(store.repository().get(id("a")).await?.balance())
}

/// Adds accounts until it is told to stop, and returns those that were acknowledged and those that were refused.
async fn add_accounts(
    store: SqlStore,
    writer: usize,
    saves: Arc<AtomicUsize>,
    is_over: Arc<AtomicBool>,
) -> [Vec<String>; 2] {
    let [mut acknowledged, mut refused] = [Vec::new(), Vec::new()];
    for number in (0..100_000).take_while(|_| !is_over.load(Ordering::Relaxed)) {
        let name = format!("{writer}.{number}");
        let (accounts, mut account) = (store.repository(), Account::new(&name, 1));
        account.issue_card();
        let outcome = match writer % 2 {
            0 => accounts.add(account).await,
            _ => accounts.add_once(account, &IdempotencyKey::new(&name)).await,
        };
        match outcome {
            Ok(_) => {
                saves.fetch_add(1, Ordering::Relaxed);
                acknowledged.push(name);
            }
            Err(Error::OutcomeUnknown(_)) => {}
            // With a key, the load of the result can fail after the commit.
            Err(Error::Connection(_)) if writer % 2 == 1 => {}
            Err(Error::Connection(_) | Error::ReadOnly(_) | Error::PoolTimeout(_)) => refused.push(name),
            Err(error) => panic!("{error:?}"),
        }
    }
    [acknowledged, refused]
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(
    not(all(postgres_server, postgres_programs)),
    ignore = "needs HOLDFAST_TEST_POSTGRES_URL and PostgreSQL's programs"
)]
async fn a_promotion_under_load_loses_no_acknowledged_save() -> Result<()> {
    let mut pair = Pair::start().await?;
    let url = both(pair.servers[1].port(), pair.servers[0].port());
    let strict = ledger::builder().connect(format!("{url}?target_session_attrs=read-write")).await?;
    let stores = [strict, ledger::builder().connect(&url).await?];
    let on_standby = ledger::builder().connect(format!("{url}?target_session_attrs=standby")).await?;
    assert_eq!(edit(&on_standby, "a", |account| account.adjust(1)).await.unwrap_err().name(), "ReadOnly");

    let (saves, is_over) =
        ([(); 2].map(|()| Arc::new(AtomicUsize::new(0))), Arc::new(AtomicBool::new(false)));
    let write = |writer: usize| {
        tokio::spawn(add_accounts(
            stores[writer / 2].clone(),
            writer,
            Arc::clone(&saves[writer / 2]),
            Arc::clone(&is_over),
        ))
    };
    let writers = try_join_all((0..4).map(write));
    let more_saves = || {
        let (saves, before) = (&saves, saves.each_ref().map(|saves| saves.load(Ordering::Relaxed)));
        let has_more = move |store: usize| saves[store].load(Ordering::Relaxed) > before[store] + 20;
        eventually("both stores went on", move || async move { Ok(has_more(0) && has_more(1)) })
    };
    more_saves().await?;
    pair.servers[0].kill();
    pair.promote().await?;
    more_saves().await?;
    is_over.store(true, Ordering::Relaxed);

    let writers = writers.await?;
    let stored =
        pair.standby.rows("SELECT account.id FROM account JOIN card ON account_id = account.id").await?;
    for [acknowledged, refused] in writers {
        assert!(!acknowledged.is_empty() && acknowledged.iter().all(|name| stored.contains(name)));
        assert!(!refused.iter().any(|name| stored.contains(name)));
    }
    assert_eq!(pair.standby.rows("SELECT count(*) - 1 FROM account").await?, [stored.len().to_string()]);
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(
    not(all(postgres_server, postgres_programs)),
    ignore = "needs HOLDFAST_TEST_POSTGRES_URL and PostgreSQL's programs"
)]
async fn a_primary_that_falls_silent_is_left_with_the_statements_that_wait_for_it() -> Result<()> {
    let pair = Pair::start().await?;
    let proxy = Proxy::start(&pair.servers[0].url()).await?;
    let url = both(url::Url::parse(proxy.url())?.port().unwrap(), pair.servers[1].port());
    let store = ledger::builder()
        .max_connections(1)
        .connect(format!("{url}?connect_timeout=1&target_session_attrs=primary"))
        .await?;
    let transaction = store.begin().await?;
    edit(&transaction, "a", |account| account.adjust(5)).await?;

    proxy.fall_silent();
    let (committed, promoted) = tokio::join!(transaction.commit(), pair.promote());
    assert_eq!(promoted.map(|()| committed.unwrap_err().name())?, "OutcomeUnknown");
    edit(&store, "a", |account| account.adjust(1)).await?;
    assert_eq!(pair.standby.rows("SELECT balance FROM account").await?, ["1"]);
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(
    not(all(postgres_server, postgres_programs)),
    ignore = "needs HOLDFAST_TEST_POSTGRES_URL and PostgreSQL's programs"
)]
async fn a_standby_serves_reads_unless_it_lags_or_is_down() -> Result<()> {
    let mut pair = Pair::start().await?;
    let store = ledger::builder().replica(pair.servers[1].url()).connect(pair.servers[0].url()).await?;
    let pause = async |standby: &Db| {
        standby.sql("SELECT pg_wal_replay_pause()").await?;
        eventually("replay paused", || async {
            Ok(standby.rows("SELECT pg_get_wal_replay_pause_state()").await? == ["paused"])
        })
        .await
    };
    pause(&pair.standby).await?;
    edit(&store.on_replica(), "a", |account| account.adjust(1)).await?;
    let (lagging, current) = (store.on_replica(), store.on_replica_with(id("a"), Version::new(2)));
    assert_eq!([balance(&store).await?, balance(&lagging).await?, balance(&current).await?], [1, 0, 1]);

    pair.servers[1].kill();
    eventually("the primary took over", || async { Ok(balance(&lagging).await? == 1) }).await?;
    pair.servers[1].start().await?;
    pair.standby = Db::open(Engine::Postgres, pair.servers[1].url()).await?;
    eventually("it caught up", || async {
        Ok(pair.standby.rows("SELECT balance FROM account").await? == ["1"])
    })
    .await?;
    pause(&pair.standby).await?;
    edit(&store, "a", |account| account.adjust(1)).await?;
    assert_eq!(pair.primary.rows("SELECT balance FROM account").await?, ["2"]);
    eventually("it served again", || async { Ok(balance(&current).await? == 1) }).await
}

#[tokio::test(flavor = "multi_thread")]
#[cfg_attr(
    not(all(postgres_server, postgres_programs)),
    ignore = "needs HOLDFAST_TEST_POSTGRES_URL and PostgreSQL's programs"
)]
async fn a_cache_does_not_take_a_version_of_the_new_primary_for_one_that_was_lost() -> Result<()> {
    let mut pair = Pair::start().await?;
    let url = both(pair.servers[0].port(), pair.servers[1].port());
    let builder = ledger::caching().replica(pair.servers[1].url());
    let store = builder.connect(format!("{url}?target_session_attrs=read-write")).await?;
    let cards = async |store: &Store| anyhow::Ok(store.repository().get(id("a")).await?.cards().len());
    pair.promote().await?;
    pair.primary.sql("ALTER SYSTEM RESET synchronous_standby_names").await?;
    pair.primary.sql("SELECT pg_reload_conf()").await?;

    // Each server makes a second version of its own, with the same row for the root.
    let lost = edit(&store, "a", |account| _ = account.issue_card()).await?;
    let successor = ledger::builder().connect(pair.servers[1].url()).await?;
    let kept = edit(&successor, "a", |account| _ = [account.issue_card(), account.issue_card()]).await?;
    assert_eq!(lost.version(), kept.version());
    assert_eq!([cards(&store).await?, cards(&store.on_replica()).await?, cards(&store).await?], [1, 2, 1]);

    pair.servers[0].kill();
    eventually("the store went on", || async { Ok(cards(&store).await.is_ok()) }).await?;
    assert_eq!(cards(&store).await?, 2);
    // Nor does a save of the lost copy bring it back.
    let mut lost = lost;
    lost.adjust(1);
    store.repository().save(&mut lost).await?;
    assert_eq!(cards(&store).await?, 2);
    Ok(())
}

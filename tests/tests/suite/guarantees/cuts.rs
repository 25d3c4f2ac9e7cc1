//! Connections that break, and servers that die.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::{Error, Retryable};
use holdfast_tests::{Cut, Db, Proxy, on_servers};

use super::{Way, require_every_version, size};
use crate::ledger::id;

/// Waits until the server has noticed that the cut connection is gone, and has freed its locks.
async fn settled_saves(db: &Db, way: Way) -> Result<i64> {
    db.sql("UPDATE account SET balance = balance").await?;
    way.stored_saves(db).await
}

async fn an_error_says_truly_whether_anything_may_be_saved(db: Db) -> Result<()> {
    let proxy = Proxy::start(db.url()).await?;
    for way in [Way::Plain, Way::Unversioned, Way::WithRules, Way::Cached, Way::WithHistory] {
        way.set_up(&db).await?;
        let store = way.builder().max_connections(1).connect(proxy.url()).await?;
        let mut unknown = Vec::new();
        for cut in [Cut::Before, Cut::After] {
            for message in 0.. {
                let (before, mut work) = (settled_saves(&db, way).await?, way.prepare(&store).await?);
                proxy.cut_at(message, cut);
                let outcome = way.save(&mut work).await;
                let (has_cut, stored) = (proxy.has_cut(), settled_saves(&db, way).await? - before);
                assert_eq!(work.get(id("a")).await?.has_changes(), outcome.is_err());
                match outcome {
                    Ok(_) => assert_eq!(stored, 1),
                    Err(Error::Connection(fault)) => {
                        assert!(stored == 0 && fault.to_string().contains("nothing was saved"))
                    }
                    Err(error @ Error::OutcomeUnknown(_)) if !error.is_retryable() => unknown.push(stored),
                    Err(other) => panic!("{way:?}, {cut:?} message {message}: {other:?}"),
                }
                if !has_cut {
                    break;
                }
            }
        }
        assert!(unknown.contains(&0) && unknown.contains(&1), "{way:?}: {unknown:?}");
    }
    require_every_version(&db).await
}

async fn the_retry_helper_never_applies_a_save_twice(db: Db) -> Result<()> {
    let (proxy, way) = (Proxy::start(db.url()).await?, Way::Plain);
    way.set_up(&db).await?;
    let store = way.builder().max_connections(1).connect(proxy.url()).await?;
    for message in 0.. {
        let before = settled_saves(&db, way).await?;
        proxy.cut_at(message, Cut::After);
        let _ = retry(|| async { way.save(&mut way.prepare(&store).await?).await }).await;
        assert!(settled_saves(&db, way).await? <= before + 1);
        if !proxy.has_cut() {
            break;
        }
        way.prepare(&store).await?;
    }
    Ok(())
}

async fn with_a_key_no_outcome_stays_unknown(db: Db) -> Result<()> {
    require_known_outcomes(&db, Way::WithKey).await?;
    require_every_version(&db).await
}

async fn with_a_key_that_travels_with_the_rows_no_outcome_stays_unknown(db: Db) -> Result<()> {
    require_known_outcomes(&db, Way::CachedWithKey).await
}

async fn require_known_outcomes(db: &Db, way: Way) -> Result<()> {
    let proxy = Proxy::start(db.url()).await?;
    way.set_up(db).await?;
    let store = way.builder().max_connections(1).connect(proxy.url()).await?;

    for cut in [Cut::Before, Cut::After, Cut::AfterADelay] {
        let mut resolved = 0;
        for message in 0.. {
            let (before, mut work) = (settled_saves(db, way).await?, way.prepare(&store).await?);
            proxy.cut_at(message, cut);
            let outcome = way.save(&mut work).await;
            let (has_cut, stored) = (proxy.has_cut(), settled_saves(db, way).await? - before);
            match outcome {
                Ok(report) => {
                    assert!(stored == 1 && !report.is_repeat() && !work.get(id("a")).await?.has_changes())
                }
                Err(Error::Connection(_)) => assert_eq!(stored, 0),
                Err(other) => panic!("{cut:?} message {message}: {other:?}"),
            }
            if !has_cut {
                break;
            }
            resolved += usize::from(stored == 1);
        }
        assert!(resolved > 0, "{cut:?}");
    }
    // Whatever was delayed has arrived by then, and must not have been applied too.
    let saves = settled_saves(db, way).await?;
    tokio::time::sleep(std::time::Duration::from_millis(500)).await;
    assert_eq!(settled_saves(db, way).await?, saves);
    Ok(())
}

on_servers!(
    an_error_says_truly_whether_anything_may_be_saved,
    the_retry_helper_never_applies_a_save_twice,
    with_a_key_no_outcome_stays_unknown,
    with_a_key_that_travels_with_the_rows_no_outcome_stays_unknown
);

#[cfg(unix)]
mod a_store_outlives_its_server {
    use std::time::Duration;

    use holdfast_tests::{Engine, Server};

    use super::*;

    async fn kill_and_restart(engine: Engine) -> Result<()> {
        let (mut server, way) = (Server::create(engine).await?, Way::WithHistory);
        way.set_up(&Db::open(engine, server.url()).await?).await?;
        let store = way.builder().acquire_timeout(Duration::from_secs(2)).connect(server.url()).await?;
        let save = async |store: &SqlStore| way.save(&mut way.prepare(store).await?).await;
        let mut stored = 0;
        for _ in 0..size(1, 5) {
            let (running, writing) = (tokio::sync::Notify::new(), store.clone());
            let writer = async {
                for acknowledged in 0.. {
                    if let Err(error) = save(&writing).await {
                        return (acknowledged, error);
                    }
                    if acknowledged == 10 {
                        running.notify_one();
                    }
                }
                unreachable!()
            };
            let killer = async {
                running.notified().await;
                server.kill();
            };
            let ((acknowledged, error), ()) = tokio::join!(writer, killer);
            let in_doubt = match error {
                Error::OutcomeUnknown(_) => 1,
                Error::Connection(_) | Error::PoolTimeout(_) => 0,
                other => panic!("{other:?}"),
            };

            server.start().await?;
            let now = way.stored_saves(&Db::open(engine, server.url()).await?).await?;
            assert!(
                (acknowledged..=acknowledged + in_doubt).contains(&(now - stored)),
                "{acknowledged} acknowledged, {} stored",
                now - stored
            );
            // A connection that was in use within the last second is tried without a ping.
            tokio::time::sleep(Duration::from_secs(1)).await;
            save(&store).await?;
            stored = now + 1;
        }
        require_every_version(&Db::open(engine, server.url()).await?).await
    }

    #[tokio::test]
    #[cfg_attr(
        not(all(postgres_server, postgres_programs)),
        ignore = "needs HOLDFAST_TEST_POSTGRES_URL, initdb and postgres"
    )]
    async fn postgres() -> Result<()> {
        kill_and_restart(Engine::Postgres).await
    }

    #[tokio::test]
    #[cfg_attr(
        not(all(mysql_server, mysql_programs)),
        ignore = "needs HOLDFAST_TEST_MYSQL_URL, mariadb-install-db and mariadbd"
    )]
    async fn mysql() -> Result<()> {
        kill_and_restart(Engine::MySql).await
    }
}

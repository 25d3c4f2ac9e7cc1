//! The manual's table of trips, counted between a store and its server.

use anyhow::Result;
use holdfast::IdempotencyKey;
use holdfast::prelude::*;
use holdfast_tests::{Db, Proxy, on_servers};

use super::baskets::{self, bare, plain, serial};

struct Counter {
    proxy: Proxy,
    store: SqlStore,
}

impl Counter {
    /// The least of a few runs, since the first prepares its statements. The pool's ping is no part of the call.
    async fn trips<T, R>(
        &self,
        set_up: impl Fn() -> BoxFuture<T>,
        job: impl Fn(Store, T) -> BoxFuture<R>,
    ) -> Result<usize> {
        let mut least = usize::MAX;
        for _ in 0..4 {
            let given = set_up().await?;
            let before = self.proxy.messages_at_rest(&self.store).await;
            job(self.store.clone().into(), given).await?;
            least = least.min(self.proxy.messages_at_rest(&self.store).await - before - 1);
        }
        Ok(least)
    }
}

type BoxFuture<T> = futures_util::future::BoxFuture<'static, holdfast::Result<T>>;

async fn each_kind_of_save_takes_the_trips_that_the_manual_states(db: Db) -> Result<()> {
    let proxy = Proxy::start(db.url()).await?;
    let store = baskets::builder().max_connections(1).watch_schema(None).connect(proxy.url()).await?;
    store.create_tables().await?;
    let (counter, mut counted) = (Counter { proxy, store: store.clone() }, Vec::new());
    macro_rules! count {
        ([$($new:expr),*], |$store:ident, $given:pat_param| $job:expr) => {
            let set_up = || -> BoxFuture<_> {
                let _store = store.clone();
                Box::pin(async move { Ok(($(_store.repository().add($new).await?,)*)) })
            };
            counted.push(counter.trips(set_up, |$store, $given| Box::pin(async move { $job })).await?);
        };
    }
    count!([plain::new(5)], |store, (it,)| store.repository().get(it.id()).await);
    count!([], |store, ()| store.repository().add(plain::new(5)).await);
    count!([plain::new(5)], |store, (mut it,)| {
        it.rename();
        store.repository().save(&mut it).await
    });
    count!([plain::new(5)], |store, (mut it,)| {
        it.edit();
        store.repository().save(&mut it).await
    });
    count!([plain::new(5)], |store, (mut it,)| {
        it.edit();
        it.announce();
        store.repository().save(&mut it).await
    });
    count!([], |store, ()| {
        let mut it = plain::new(5);
        it.announce();
        store.repository().add_once(it, &IdempotencyKey::new(uuid::Uuid::now_v7())).await
    });
    count!([plain::new(5)], |store, (it,)| store.repository().remove(&it).await);
    count!([], |store, ()| store.repository().add(serial::new(5)).await);
    count!([plain::new(5), plain::new(5)], |store, (one, other)| {
        let mut work = store.unit_of_work();
        for mut it in [one, other] {
            it.edit();
            work.attach(it)?;
        }
        work.save_changes().await
    });
    count!([bare::new(5)], |store, (mut it,)| {
        it.edit();
        store.repository().save(&mut it).await
    });
    count!([plain::new(5)], |store, (it,)| {
        let mut locked = store.repository().lock(it.id()).await?;
        locked.edit();
        store.repository().save(&mut locked).await
    });

    let server = if db.is_mysql().await? { 4 } else { db.engine().pick(0, 2, 3) };
    let page =
        include_str!("../../../../docs/engines.md").lines().skip_while(|line| !line.starts_with("| Trips"));
    let rows = page.skip(2).take_while(|line| line.starts_with('|'));
    let stated = rows.map(|row| row.split('|').nth(server).unwrap().trim().parse());
    assert_eq!(counted, stated.collect::<Result<Vec<usize>, _>>()?);
    Ok(())
}

on_servers!(each_kind_of_save_takes_the_trips_that_the_manual_states);

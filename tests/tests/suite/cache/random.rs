//! Two stores with small caches do random things, and a third with none says what each load should return.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, on_every_engine};

use super::*;
use crate::random_edits::setting;

const NAMES: [&str; 4] = ["a", "b", "c", "d"];

async fn change(store: &Store, rng: &mut fastrand::Rng) -> Result<()> {
    let mut work = store.including_deleted().unit_of_work();
    for name in rng.choose_multiple(NAMES, 2) {
        let Some(stored) = work.find(id(name)).await? else {
            work.add(menu(name, &[rng.i32(1..99)]))?;
            continue;
        };
        match rng.u8(..6) {
            0 => work.remove(id(name)).await?,
            1 => stored.tags.insert(0, rng.u8(..).to_string()),
            2 => stored
                .dishes
                .iter_mut()
                .for_each(|dish| (dish.price, dish.is_marked) = (rng.i32(1..99), true)),
            3 => _ = stored.dishes.remove(Id::from_key(rng.i32(1..4))),
            _ => _ = stored.dishes.insert(dish(rng.i32(1..6), rng.i32(1..99))),
        }
    }
    Ok(work.save_changes().await.map(drop)?)
}

async fn every_load_equals_one_without_a_cache(db: Db) -> Result<()> {
    let builder = || plain().rules(Rules::new().soft_delete_child_flag(Dish::fields().is_dropped));
    let (oracle, mut rng) =
        (db.store(builder()).await?, fastrand::Rng::with_seed(setting("HOLDFAST_TEST_SEED", 1)));
    let stores = [db.store(builder().cache::<Menu>(10)).await?, db.store(builder().cache::<Menu>(99)).await?];
    for step in 0..120 {
        let store = &stores[rng.usize(..2)];
        if rng.u8(..4) == 0 {
            let transaction = store.begin().await?;
            change(&transaction, &mut rng).await?;
            if rng.bool() { transaction.commit().await? } else { transaction.rollback().await? }
        } else {
            change(store, &mut rng).await?;
        }
        let (name, store) = (NAMES[rng.usize(..4)], &stores[rng.usize(..2)]);
        let state =
            |it: Tracked<Menu>| (it.snapshot(), it.version(), format!("{:?}", Tracked::deleted::<Dish>(&it)));
        let expected = oracle.repository().find(id(name)).await?.map(state);
        assert_eq!(store.repository().find(id(name)).await?.map(state), expected, "step {step}");
    }
    Ok(())
}

on_every_engine!(every_load_equals_one_without_a_cache);

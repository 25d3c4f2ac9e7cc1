//! An entry takes no trip of its own, and its size follows its change.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, on_every_engine, on_servers};

use super::*;

fn large(number: i32) -> Plan {
    let tasks = |phase: i32| (0..50).map(move |it| task((number * 10_000 + phase * 100 + it) as u128, 1));
    let notes = Vec::from_iter((0..500).map(|note| note.to_string()));
    Plan { notes, phases: (0..10).map(|it| phase(it, tasks(it))).collect(), ..plan(number, "a") }
}

async fn a_small_change_is_a_small_entry_however_the_aggregate_was_loaded(db: Db) -> Result<()> {
    let (store, _) = open(&db, Rules::new()).await?;
    let (plans, all) = (store.repository::<Plan>(), Query::<Plan>::all);
    let touch = async |plan: &mut Tracked<Plan>| {
        plan.phase(3).tasks.iter_mut().take(1).for_each(|task| task.hours += 1);
        plan.notes.push("more".into());
        plans.save(plan).await
    };
    touch(&mut plans.add(large(1)).await?).await?;
    plans.add(plan(2, "b")).await?;
    touch(&mut plans.get(id(1)).await?).await?;
    touch(&mut plans.get_many(&[id(1), id(2)]).await?.remove(0)).await?;
    touch(&mut plans.all().await?.remove(0)).await?;
    touch(&mut plans.page(all().sort_by(|plan| plan.title.asc()), 0, 1).await?.into_items().remove(0))
        .await?;
    touch(&mut plans.page_after(all(), None, 1).await?.into_items().remove(0)).await?;
    touch(&mut *plans.lock(id(1)).await?).await?;
    let last = touch(&mut plans.claim(all()).await?.unwrap()).await?;
    assert_eq!(known(&store, 1, v(9)).await?, last);
    remove(&store, 1).await?;
    let sizes =
        "SELECT count(*), count(base), max(length(patch)) < 200 FROM holdfast_history WHERE kind <> 'added'";
    assert_eq!(db.rows(sizes).await?, ["9|0|1"]);
    Ok(())
}

async fn whole_states_take_no_more_than_the_patches_between_them(db: Db) -> Result<()> {
    let (store, _) = open(&db, Rules::new()).await?;
    let mut plan = store.repository().add(large(1)).await?;
    for round in 0..12 {
        plan.phase(round % 10).tasks.iter_mut().for_each(|task| task.memo = Some(format!("{round:400}")));
        store.repository().save(&mut plan).await?;
    }
    let sizes = "SELECT count(base) > 0, sum(length(base)) < 2 * sum(length(patch)), max(depth) < 9 FROM holdfast_history";
    assert_eq!(db.rows(sizes).await?, ["1|1|1"]);
    Ok(())
}

on_every_engine!(
    a_small_change_is_a_small_entry_however_the_aggregate_was_loaded,
    whole_states_take_no_more_than_the_patches_between_them,
);

/// MySQL cannot send two statements in one trip, so there each entry takes one, and an edit of one row a transaction too.
async fn an_entry_travels_with_its_save(db: Db) -> Result<()> {
    open(&db, Rules::new()).await?;
    let life = async |store: SqlStore| {
        store.repository().add(Plan { phases: [phase(1, [task(1, 2)])].into(), ..plan(1, "a") }).await?;
        retitle(&store, "b").await?;
        remove(&store, 1).await
    };
    assert_eq!(added_trips(&db, builder, recorded(), life).await?, if db.is_mysql().await? { 5 } else { 0 });
    Ok(())
}

on_servers!(an_entry_travels_with_its_save);

//! A history shows no more than a load would have.

use anyhow::Result;
use holdfast::history::Recording;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_store};

use super::*;

struct Owner(&'static str);

fn scoped() -> Rules {
    Rules::new().scope(|owner: &Owner| Plan::spec(|plan| plan.owner.eq(owner.0)))
}

async fn require_hidden(store: &Store) -> Result<()> {
    let history = store.history::<Plan>();
    expect_error!(history.entries(id(1), None, 9).await, NotFound);
    expect_error!(history.get(id(1), v(1)).await, NotFound);
    expect_error!(history.get(id(1), second(-1)).await, NotFound);
    expect_error!(history.differences(id(1), v(1), v(1)).await, NotFound);
    expect_error!(history.revert(id(1), v(1)).await, NotFound);
    expect_error!(history.erase(id(1)).await, NotFound);
    Ok(())
}

async fn anothers_history_is_not_found_before_or_after_its_removal(db: Db) -> Result<()> {
    let (store, _) = open(&db, scoped()).await?;
    let [ann, bo] = ["ann", "bo"].map(|owner| store.with(Owner(owner)));
    ann.repository().add(plan(1, "a")).await?;
    require_hidden(&bo).await?;
    remove(&ann, 1).await?;
    require_hidden(&bo).await?;
    assert_eq!(titles(&ann, [v(1), v(2)]).await?, ["a", "Removed"]);
    expect_error!(store.history().get(id(1), v(1)).await, OutOfScope);
    expect_error!(ann.history::<Plan>().purge(std::time::Duration::ZERO).await, OutOfScope);
    assert_eq!(outline(&store.unscoped(), 1).await?, ["2 Removed", "1 Added"]);
    Ok(())
}

async fn one_that_changes_hands_does_not_show_its_earlier_states(db: Db) -> Result<()> {
    let (store, _) = open(&db, scoped()).await?;
    let [ann, bo] = ["ann", "bo"].map(|owner| store.with(Owner(owner)));
    ann.repository().add(plan(1, "private")).await?;
    edit(&store.unscoped(), 1, |plan| (plan.owner, plan.title) = ("bo".into(), "b".into())).await?;
    require_hidden(&ann).await?;
    expect_error!(bo.history().get(id(1), v(1)).await, NotFound);
    expect_error!(bo.history().differences(id(1), v(1), v(2)).await, NotFound);
    assert_eq!(outline(&bo, 1).await?, ["2 Changed"]);
    assert!(last_change(&bo, 1).await?.iter().all(|line| line.contains(": (none) -> ")));
    Ok(())
}

async fn the_next_owner_of_an_id_neither_reads_nor_erases_the_earlier_life(db: Db) -> Result<()> {
    let (store, clock) = open(&db, scoped()).await?;
    let [ann, bo] = ["ann", "bo"].map(|owner| store.with(Owner(owner)));
    ann.repository().add(plan(1, "private")).await?;
    clock.set(10);
    remove(&ann, 1).await?;
    let mut own = bo.repository().add(Plan { owner: "bo".into(), ..plan(1, "b") }).await?;
    assert_eq!(outline(&bo, 1).await?, ["1 Added"]);
    expect_error!(bo.history().get(id(1), second(5)).await, NotFound);
    assert_eq!([bo.history().erase(id(1)).await?, bo.history().erase(id(1)).await?], [1, 0]);
    own.title = "c".into();
    bo.repository().save(&mut own).await?;
    assert_eq!(titles(&bo, [v(1), v(2)]).await?, ["b", "c"]);
    assert_eq!(outline(&store.unscoped(), 1).await?, ["2 Changed after a gap", "2 Removed", "1 Added"]);
    Ok(())
}

async fn a_stand_in_lets_no_one_into_a_scope(db: Db) -> Result<()> {
    let recording = Recording::<Plan>::new().without(Plan::fields().owner, "bo".into());
    let (store, _) = open(&db, scoped().history(recording)).await?;
    let [ann, bo] = ["ann", "bo"].map(|owner| store.with(Owner(owner)));
    ann.repository().add(plan(1, "a")).await?;
    assert_eq!(titles(&ann, [v(1)]).await?, ["a"]);
    require_hidden(&bo).await?;
    remove(&ann, 1).await?;
    require_hidden(&bo).await
}

on_every_store!(
    anothers_history_is_not_found_before_or_after_its_removal,
    one_that_changes_hands_does_not_show_its_earlier_states,
    the_next_owner_of_an_id_neither_reads_nor_erases_the_earlier_life,
    a_stand_in_lets_no_one_into_a_scope,
);

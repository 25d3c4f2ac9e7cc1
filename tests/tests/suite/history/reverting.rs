//! Going back to a past state, as a new save.

use anyhow::Result;
use holdfast::ActingUser;
use holdfast::history::Recording;
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, expect_error, model, on_every_engine, on_every_store};

use super::*;

fn two_phases() -> Plan {
    Plan { phases: [phase(1, [task(1, 2), task(2, 3)]), phase(2, [])].into(), ..plan(1, "a") }
}

async fn a_revert_is_a_new_save_through_every_rule(db: Db) -> Result<()> {
    let rules = Rules::new().updated_by(Plan::fields().owner).validator(|plan: &Plan, violations| {
        violations.require(plan.title != "b" || plan.owner != "cy", "title", "is not for cy");
    });
    let (store, _) = open(&db, rules).await?;
    let [ann, cy] = ["ann", "cy"].map(|user| store.with(ActingUser::new(user.to_owned())));
    let first = ann.repository().add(two_phases()).await?.snapshot();
    edit(&ann, 1, |plan| {
        let moved = plan.phase(1).tasks.remove(task(1, 0).id).unwrap();
        plan.phase(2).tasks.insert(moved);
        plan.phases.swap(Id::from_key(1), Id::from_key(2)).unwrap();
        plan.phases.insert(phase(3, [task(3, 1)]));
        plan.title = "b".into();
    })
    .await?;

    let reverted = cy.history().revert(id(1), v(1)).await?;
    assert_eq!(
        (&*reverted, reverted.version()),
        (&Plan { owner: "cy".into(), ..Plan::clone(&first) }, Some(v(3)))
    );
    assert_eq!(store.repository().get(id(1)).await?.snapshot(), reverted.snapshot());
    expect_error!(cy.history().revert(id(1), v(2)).await, Invalid);
    expect_error!(cy.history().revert(id(1), v(9)).await, Invalid);
    assert_eq!(outline(&store, 1).await?, ["3 Changed", "2 Changed", "1 Added"]);
    Ok(())
}

async fn a_revert_brings_back_what_was_removed(db: Db) -> Result<()> {
    let rules = Rules::new().soft_delete::<Plan>(|plan| plan.deleted_at);
    let (store, _) = open(&db, rules.soft_delete_child_flag(Task::fields().is_dropped)).await?;
    let first = store.repository().add(two_phases()).await?.snapshot();
    edit(&store, 1, |plan| plan.phase(1).tasks.clear()).await?;
    remove(&store, 1).await?;
    assert_eq!(*store.history().revert(id(1), v(1)).await?, *first);
    assert_eq!(*store.repository().get(id(1)).await?, *first);

    let mut work = store.unit_of_work();
    work.purge(id(1)).await?;
    work.save_changes().await?;
    expect_error!(store.history().revert(id(1), v(5)).await, Invalid);
    assert_eq!(store.history().revert(id(1), v(4)).await?.snapshot(), first);
    assert_eq!(outline(&store, 1).await?[..3], ["1 Added", "5 Removed", "4 Restored"]);
    Ok(())
}

async fn no_stand_in_is_ever_saved_for_what_is_kept_out(db: Db) -> Result<()> {
    let recording = Recording::<Plan>::new().without(Plan::fields().secret, "?".into());
    let (store, _) = open(&db, Rules::new().history(recording.without(Task::fields().memo, None))).await?;
    store.repository().add(Plan { secret: "old".into(), ..two_phases() }).await?;
    edit(&store, 1, |plan| {
        let moved = plan.phase(1).tasks.remove(task(1, 0).id).unwrap();
        plan.phase(2).tasks.insert(Task { memo: Some("keep".into()), ..moved });
        (plan.title, plan.secret) = ("b".into(), "new".into());
    })
    .await?;
    let mut reverted = store.history().revert(id(1), v(1)).await?;
    assert_eq!((reverted.title(), reverted.secret()), ("a", "new"));
    assert_eq!(reverted.phase(1).tasks.get(task(1, 0).id).unwrap().memo(), Some("keep"));

    edit(&store, 1, |plan| plan.phase(1).tasks.clear()).await?;
    let violations = expect_error!(store.history().revert(id(1), v(1)).await, Invalid);
    assert!(
        violations.iter().all(|it| it.path().starts_with("phases[1].tasks[") && it.path().ends_with(".memo"))
    );
    Ok(())
}

async fn a_rewind_waits_for_the_callers_save(db: Db) -> Result<()> {
    let (store, _) = open(&db, Rules::new()).await?;
    store.repository().add(plan(1, "a")).await?;
    retitle(&store, "b").await?;
    let (mut stale, mut work) = (store.repository().get(id(1)).await?, store.unit_of_work());
    store.history().rewind(work.get(id(1)).await?, v(1)).await?;
    work.get(id(1)).await?.notes.push("undone".into());
    assert_eq!(store.repository().get(id(1)).await?.title(), "b");
    work.save_changes().await?;
    assert_eq!(last_change(&store, 1).await?, [r#"title: "b" -> "a""#, r#"notes: [] -> ["undone"]"#]);
    store.history().rewind(&mut stale, v(1)).await?;
    expect_error!(store.repository().save(&mut stale).await, Conflict);
    Ok(())
}

on_every_store!(
    a_revert_is_a_new_save_through_every_rule,
    a_revert_brings_back_what_was_removed,
    no_stand_in_is_ever_saved_for_what_is_kept_out,
    a_rewind_waits_for_the_callers_save,
);

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = Generated<i32>)]
struct Crate {
    id: Id<Crate>,
    side: i32,
    area: i32,
    bottles: Children<Bottle>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = Generated<i32>)]
struct Bottle {
    id: Id<Bottle>,
    year: i32,
}

model!(crates in "crates" { #[sea_orm(primary_key)] pub id: i32, pub side: i32, pub area: i32, pub version: i64 });
model!(bottle in "bottle" { #[sea_orm(primary_key)] pub id: i32, pub crate_id: i32, pub year: i32 });

mapping! {
    struct CrateMapping;
    Crate => crates::Model { id, side, area: read_only(area), version(version from random), bottles: children(Bottle by crate_id) }
    Bottle => bottle::Model { id, year }
}

async fn what_the_database_fills_in_is_recorded_and_not_written_back(db: Db) -> Result<()> {
    db.sql(
        "CREATE TABLE crates (id {counter}, side int NOT NULL, area int GENERATED ALWAYS AS (side * side) STORED,
             version bigint NOT NULL);
         CREATE TABLE bottle (id {counter}, crate_id int NOT NULL, year int NOT NULL)",
    )
    .await?;
    let rules = || Rules::new().history(Recording::<Crate>::new());
    let store = db.store(SqlStore::builder().map(CrateMapping).rules(rules())).await?;
    let (crates, bottle) = (store.repository(), |year| Bottle { id: Id::new(), year });
    let mut one =
        crates.add(Crate { id: Id::new(), side: 2, area: 0, bottles: [bottle(1990)].into() }).await?;
    let first = one.snapshot();
    (one.side, one.bottles) = (3, [bottle(2000)].into());
    let second = crates.save(&mut one).await?;
    for saved in [&first, &second] {
        assert_eq!(
            store.history().get(one.id(), saved.version().unwrap()).await?,
            Past::Known(saved.clone())
        );
    }
    assert_eq!((first.area, second.area), (4, 9));
    assert_eq!(*store.history().revert(one.id(), first.version().unwrap()).await?, *first);
    assert_eq!(db.rows("SELECT count(base) FROM holdfast_history").await?, ["0"]);

    // Only MariaDB can send a statement with values together with the commit.
    if db.engine() != Engine::Sqlite {
        let add = async |store: SqlStore| {
            let new = Crate { id: Id::new(), side: 2, area: 0, bottles: Children::new() };
            Ok(store.repository().add(new).await.map(drop)?)
        };
        let added = added_trips(&db, || SqlStore::builder().map(CrateMapping), rules(), add).await?;
        assert_eq!(added, usize::from(!db.is_mariadb().await?));
    }
    Ok(())
}

on_every_engine!(what_the_database_fills_in_is_recorded_and_not_written_back);

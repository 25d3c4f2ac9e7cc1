//! Entries, and the states between them.

use anyhow::Result;
use holdfast::history::{Past, Recording};
use holdfast::prelude::*;
use holdfast::{ActingUser, EventHeaders, IdempotencyKey};
use holdfast_tests::{Db, expect_error, on_every_engine, on_every_store};

use super::*;
use crate::ledger::{self, Account};

async fn an_entry_says_who_changed_what_and_when(db: Db) -> Result<()> {
    let (store, clock) = open(&db, Rules::new()).await?;
    store.repository().add(Plan { phases: [phase(1, [task(1, 2)])].into(), ..plan(1, "a") }).await?;
    clock.set(7);
    let headers = EventHeaders::new().with("request", "r\0é");
    let acting = store.with(ActingUser::new("bo 🦀".to_owned())).with(headers.clone());
    edit(&acting, 1, |plan| plan.phase(1).tasks.iter_mut().for_each(|task| task.hours = 5)).await?;

    let entries = store.history().entries(id(1), None, 9).await?;
    let [changed, added] = entries.items() else { panic!("{entries:?}") };
    assert_eq!((changed.version(), changed.time(), changed.user()), (v(2), second(7), Some("bo 🦀")));
    assert_eq!((changed.headers(), added.headers(), added.user()), (&headers, &EventHeaders::new(), None));
    let expected =
        ["phases[1].hours: 2 -> 5", "phases[1].tasks[00000000-0000-0000-0000-000000000001].hours: 2 -> 5"];
    assert_eq!(lines(changed.differences().unwrap()), expected);
    assert!(lines(added.differences().unwrap()).contains(&r#"title: (none) -> "a""#.into()));
    assert!(!format!("{entries:?}").contains("bo"));

    retitle(&store, "b").await?;
    let differences = store.history().differences(id(1), v(3), added).await?.unwrap();
    assert_eq!(Vec::from_iter(differences.iter().map(|it| it.after().unwrap())), ["\"a\"", "2", "2"]);
    assert_eq!(store.history().differences(id(1), v(1), v(4)).await?, None);
    Ok(())
}

async fn a_save_that_fails_or_changes_nothing_adds_no_entry(db: Db) -> Result<()> {
    let refuse = async |changes: Changes<Plan>, _: &mut Save| {
        anyhow::ensure!(
            changes.iter().all(|it| it.current().is_none_or(|plan| plan.title != "no")),
            "refused"
        );
        Ok(())
    };
    let (store, _) = open(&db, Rules::new().before_commit("refuse", refuse)).await?;
    let mut stale = store.repository().add(plan(1, "a")).await?;
    retitle(&store, "a").await?;
    assert!(retitle(&store, "no").await.is_err());
    retitle(&store, "b").await?;
    stale.title = "c".into();
    expect_error!(store.repository().save(&mut stale).await, Conflict);
    let mut work = store.unit_of_work();
    work.get(id(1)).await?.title = "d".into();
    work.preview().await?;
    assert_eq!(outline(&store, 1).await?, ["2 Changed", "1 Added"]);
    Ok(())
}

async fn pages_go_back_without_a_skip_or_a_repeat(db: Db) -> Result<()> {
    let (store, _) = open(&db, Rules::new()).await?;
    store.repository().add(plan(1, "1")).await?;
    for number in 2..=40 {
        retitle(&store, &number.to_string()).await?;
    }
    let (history, mut cursor, mut seen) = (store.history::<Plan>(), None, Vec::new());
    loop {
        let page = history.entries(id(1), cursor, 7).await?;
        seen.extend(page.items().iter().map(|it| (it.version().get(), it.differences().unwrap().to_vec())));
        retitle(&store, &format!("later {}", seen.len())).await?;
        let Some(next) = page.next() else { break };
        cursor = Some(next.to_string().parse()?);
    }
    assert_eq!(Vec::from_iter(seen.iter().map(|it| it.0)), Vec::from_iter((1..=40).rev()));
    for (version, differences) in &seen[..39] {
        assert_eq!(lines(differences), [format!(r#"title: "{}" -> "{version}""#, version - 1)]);
    }
    expect_error!(history.entries(id(1), None, 0).await, Query);
    expect_error!(history.entries(id(2), None, 1).await, NotFound);
    store.repository().add(plan(2, "")).await?;
    let foreign = store.repository::<Plan>().page_after(Query::all(), None, 1).await?.next().cloned();
    expect_error!(history.entries(id(1), foreign, 1).await, Cursor);
    Ok(())
}

async fn it_reads_as_of_any_time_also_after_its_removal(db: Db) -> Result<()> {
    let (store, clock) = open(&db, Rules::new()).await?;
    clock.set(10);
    let first = store.repository().add(plan(1, "a")).await?.snapshot();
    clock.set(20);
    retitle(&store, "b").await?;
    retitle(&store, "c").await?;
    clock.set(30);
    remove(&store, 1).await?;
    let times = [9, 10, 19, 20, 29, 30, 99].map(second);
    assert_eq!(titles(&store, times).await?, ["NotYetAdded", "a", "a", "c", "c", "Removed", "Removed"]);
    assert_eq!(titles(&store, (0..6).map(v)).await?, ["Unknown", "a", "b", "c", "Removed", "Unknown"]);
    assert_eq!(
        titles(&store, [DateTime::<Utc>::MIN_UTC, DateTime::<Utc>::MAX_UTC]).await?,
        ["NotYetAdded", "Removed"]
    );
    assert_eq!(titles(&store, [v(u64::MAX)]).await?, ["Unknown"]);
    assert_eq!(known(&store, 1, v(1)).await?, first);
    assert!(last_change(&store, 1).await?.contains(&r#"title: "c" -> (none)"#.into()));
    Ok(())
}

async fn a_clock_that_goes_back_does_not_bring_back_an_old_state(db: Db) -> Result<()> {
    let (store, clock) = open(&db, Rules::new()).await?;
    clock.set(10);
    store.repository().add(plan(1, "a")).await?;
    for (time, title) in [(20, "b"), (15, "c"), (16, "d")] {
        clock.set(time);
        retitle(&store, title).await?;
    }
    assert_eq!(titles(&store, [14, 15, 25].map(second)).await?, ["a", "c", "d"]);
    Ok(())
}

async fn an_id_that_is_used_again_keeps_its_lives_apart(db: Db) -> Result<()> {
    let (store, clock) = open(&db, Rules::new()).await?;
    store.repository().add(Plan { notes: vec!["old".into()], ..plan(1, "a") }).await?;
    retitle(&store, "b").await?;
    clock.set(10);
    remove(&store, 1).await?;
    clock.set(20);
    let reborn = store.repository().add(plan(1, "x")).await?.snapshot();
    assert_eq!(known(&store, 1, v(1)).await?, reborn);
    assert_eq!(titles(&store, [v(2), v(3)]).await?, ["Unknown", "Unknown"]);
    assert_eq!(titles(&store, [5, 15, 25].map(second)).await?, ["b", "Removed", "x"]);
    assert_eq!(outline(&store, 1).await?, ["1 Added", "3 Removed", "2 Changed", "1 Added"]);
    let entries = store.history().entries(id(1), None, 9).await?.into_items();
    assert_eq!(titles(&store, &entries).await?, ["x", "Removed", "b", "a"]);
    assert_eq!(Vec::from_iter(entries.iter().map(|it| it.is_of_last_life())), [true, false, false, false]);
    Ok(())
}

async fn soft_removals_and_restores_are_entries(db: Db) -> Result<()> {
    let rules = Rules::new().soft_delete::<Plan>(|plan| plan.deleted_at);
    let (store, _) = open(&db, rules.soft_delete_child_flag(Task::fields().is_dropped)).await?;
    store.repository().add(Plan { phases: [phase(1, [task(1, 2)])].into(), ..plan(1, "a") }).await?;
    let emptied = edit(&store, 1, |plan| plan.phase(1).tasks.clear()).await?;
    assert!(last_change(&store, 1).await?.iter().any(|line| line.ends_with("].hours: 2 -> (none)")));
    remove(&store, 1).await?;
    assert_eq!(known(&store, 1, v(2)).await?, emptied);
    assert_eq!(store.history().get(id(1), v(3)).await?, Past::Removed);
    assert_eq!(known(&store.including_deleted(), 1, v(3)).await?.deleted_at, Some(second(0)));
    store.repository().restore(id(1)).await?;
    let mut work = store.unit_of_work();
    work.purge(id(1)).await?;
    work.save_changes().await?;
    assert_eq!(
        outline(&store, 1).await?,
        ["5 Removed", "4 Restored", "3 SoftDeleted", "2 Changed", "1 Added"]
    );
    Ok(())
}

async fn what_a_rule_moves_is_recorded_in_both_aggregates(db: Db) -> Result<()> {
    let hand_over = async |changes: Changes<Plan>, save: &mut Save| {
        if changes.by_caller().any(|change| change.field(Plan::title).is_some()) {
            let (from, to) = save.get_together((id(1), id(2))).await?;
            to.phase(1).tasks.insert(from.phase(1).tasks.remove(task(1, 0).id)?);
        }
        anyhow::Ok(())
    };
    let (store, _) = open(&db, Rules::new().rule("hand over", hand_over)).await?;
    store.repository().add(Plan { phases: [phase(1, [task(1, 2)])].into(), ..plan(1, "a") }).await?;
    store.repository().add(Plan { phases: [phase(1, [])].into(), ..plan(2, "b") }).await?;
    retitle(&store.with(ActingUser::new(7_i64)), "done").await?;
    for (number, hours) in [(1, [2, 0]), (2, [0, 2])] {
        for (version, hours) in [v(1), v(2)].into_iter().zip(hours) {
            let mut plan = Plan::clone(&*known(&store, number, version).await?);
            assert_eq!((plan.phase(1).hours, plan.phase(1).tasks.len()), (hours, usize::from(hours > 0)));
        }
        assert_eq!(store.history().entries(id(number), None, 1).await?.items()[0].user(), Some("7"));
    }
    Ok(())
}

async fn a_user_that_cannot_be_named_is_refused_and_not_passed_over(db: Db) -> Result<()> {
    let (store, _) = open(&db, Rules::new().history(Recording::<Plan>::new().by::<Id<Phase>>())).await?;
    let fault =
        expect_error!(store.with(ActingUser::new(1.5)).repository().add(plan(1, "a")).await, Configuration);
    assert!(fault.to_string().contains("Recording::by"), "{fault}");
    expect_error!(store.with(ActingUser::new("a\0")).repository().add(plan(1, "a")).await, Usage);
    assert!(!store.repository().exists(id(1)).await?);
    store.with(ActingUser::new(Id::<Phase>::from_key(3))).repository().add(plan(1, "a")).await?;
    assert_eq!(store.history().entries(id(1), None, 1).await?.items()[0].user(), Some("3"));
    Ok(())
}

async fn a_field_that_is_kept_out_is_in_no_answer_and_no_row(db: Db) -> Result<()> {
    let recording = Recording::<Plan>::new()
        .without(Plan::fields().secret, "?".into())
        .without(Plan::fields().notes, vec!["?".into()])
        .without(Task::fields().memo, None);
    let (store, _) = open(&db, Rules::new().history(recording)).await?;
    let phases = [phase(1, [Task { memo: Some("hush".into()), ..task(1, 1) }])].into();
    store
        .repository()
        .add(Plan { secret: "hush".into(), notes: vec!["hush".into()], phases, ..plan(1, "a") })
        .await?;
    edit(&store, 1, |plan| plan.secret = "hush hush".into()).await?;

    let Past::Partly(past, unknown) = store.history().get(id(1), v(2)).await? else { panic!() };
    assert_eq!(unknown, ["Plan.secret", "Plan.notes", "Task.memo"]);
    assert_eq!(
        (past.secret(), past.notes(), format!("{past:?}").contains("hush")),
        ("?", &["?".to_owned()][..], false)
    );
    assert_eq!(last_change(&store, 1).await?, [""; 0]);
    let entries = store.history().entries(id(1), None, 2).await?;
    assert!(entries.items()[1].differences().unwrap().iter().all(|it| !it.path().ends_with("secret")));
    if db.memory().is_none() {
        assert!(!db.rows("SELECT base, patch FROM holdfast_history").await?.concat().contains("hush"));
    }
    Ok(())
}

async fn a_type_without_history_says_so(db: Db) -> Result<()> {
    let store = db.any_store(builder(), Rules::new()).await?;
    store.repository().add(plan(1, "a")).await?;
    let fault = expect_error!(store.history().get(id(1), v(1)).await, Configuration);
    assert!(fault.to_string().contains("Rules::history"), "{fault}");
    if db.memory().is_none() {
        store.repository().get(id(1)).await?;
        assert!(!db.sent().concat().contains("holdfast_history"));
    }
    Ok(())
}

on_every_store!(
    an_entry_says_who_changed_what_and_when,
    a_save_that_fails_or_changes_nothing_adds_no_entry,
    pages_go_back_without_a_skip_or_a_repeat,
    it_reads_as_of_any_time_also_after_its_removal,
    a_clock_that_goes_back_does_not_bring_back_an_old_state,
    an_id_that_is_used_again_keeps_its_lives_apart,
    soft_removals_and_restores_are_entries,
    what_a_rule_moves_is_recorded_in_both_aggregates,
    a_user_that_cannot_be_named_is_refused_and_not_passed_over,
    a_field_that_is_kept_out_is_in_no_answer_and_no_row,
    a_type_without_history_says_so,
);

async fn entries_stand_and_fall_with_their_transaction(db: Db) -> Result<()> {
    let store = db.store(builder().rules(recorded()).idempotency_keys()).await?;
    let key = IdempotencyKey::new("once");
    for _ in 0..2 {
        store.repository().add_once(plan(1, "a"), &key).await?;
    }
    let transaction = store.begin().await?;
    retitle(&transaction, "undone").await?;
    assert_eq!(titles(&transaction, [v(2)]).await?, ["undone"]);
    transaction.rollback().await?;
    retitle(&store, "b").await?;
    assert_eq!(titles(&store, [v(1), v(2)]).await?, ["a", "b"]);
    assert_eq!(outline(&store, 1).await?, ["2 Changed", "1 Added"]);
    Ok(())
}

async fn mistakes_show_when_the_store_is_built(db: Db) -> Result<()> {
    let (new, field) = (Recording::<Plan>::new, Plan::fields);
    let twin = Rules::new().history(Recording::<Account>::new().named("Plan"));
    let mistakes = [
        (new().without(field().id, id(0)), "needs the id of Plan"),
        (new().without(field().venue.at(|venue| venue.city), String::new()), "whole fields"),
        (new().without(field().phases, OrderedChildren::new()), "children in `Plan.phases`"),
        (new().without(Account::fields().balance, 0), "`Account.balance`, which is no part"),
        (new().named("it's"), "needs a name"),
    ];
    let builders =
        mistakes.map(|(recording, words)| (builder().rules(Rules::new().history(recording)), words));
    let unversioned = SqlStore::builder().map(ledger::UnversionedAccountMapping);
    let others = [
        (unversioned.rules(Rules::new().history(Recording::<Account>::new())), "needs a version"),
        (ledger::builder().map(PlanMapping).rules(recorded().and(twin)), "name of another type's"),
    ];
    for (builder, words) in builders.into_iter().chain(others) {
        let fault = expect_error!(builder.connect(db.url()).await, Configuration);
        assert!(fault.to_string().contains(words), "{fault}");
    }
    Ok(())
}

on_every_engine!(entries_stand_and_fall_with_their_transaction, mistakes_show_when_the_store_is_built);

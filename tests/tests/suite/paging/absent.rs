//! Where absent values sort.

use anyhow::Result;
use futures_util::TryStreamExt;
use holdfast::mapping::Convert;
use holdfast::prelude::*;
use holdfast::spec::{Field, Sort};
use holdfast::{BoxError, StoreRepository};
use holdfast_tests::{Db, expect_error, model, on_every_engine, on_every_store};

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Task {
    id: Id<Task>,
    team: Option<i32>,
    due: Option<i32>,
    effort: Option<i32>,
    slot: Option<Slot>,
    review: Child<Review>,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Slot {
    day: i32,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Review {
    id: Id<Review>,
    score: i32,
}

/// Stores `None` as a number in the midst of the others.
struct ZeroForNone;

impl Convert<Option<i32>, i32> for ZeroForNone {
    fn to_column(&self, field: &Option<i32>) -> Result<i32, BoxError> {
        Ok(field.unwrap_or(0))
    }

    fn to_field(&self, column: i32) -> Result<Option<i32>, BoxError> {
        Ok((column != 0).then_some(column))
    }

    fn keeps_order(&self) -> bool {
        true
    }
}

// The page's statement has aliases with the names of two of these columns.
model!(task in "task" {
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32,
    pub n0: Option<i32>,
    pub s0: Option<i32>,
    pub effort: i32,
    pub day: Option<i32>,
});
model!(review in "review" { #[sea_orm(primary_key)] pub id: Uuid, pub task_id: i32, pub score: i32 });

mapping! {
    struct TaskMapping;
    Task => task::Model {
        id, team: n0, due: s0, effort via ZeroForNone,
        slot: optional(Slot { day }),
        review: children(Review by task_id),
    }
    Review => review::Model { id, score }
}

async fn tasks(db: &Db) -> Result<StoreRepository<Task>> {
    let tasks = db.any_store(SqlStore::builder().map(TaskMapping), Rules::new()).await?.repository();
    let values = [(None, Some(5)), (Some(1), None), (Some(1), Some(-3)), (None, None), (Some(2), Some(5))];
    for (key, (team, value)) in (1..).zip(values) {
        let (slot, review) =
            (value.map(|day| Slot { day }), value.map(|score| Review { id: Id::new(), score }));
        tasks
            .add(Task { id: Id::from_key(key), team, due: value, effort: value, slot, review: review.into() })
            .await?;
    }
    Ok(tasks)
}

fn keys(tasks: &[Tracked<Task>]) -> String {
    tasks.iter().map(|task| task.id.to_string()).collect()
}

fn by(sort: Sort<Task>) -> Query<Task> {
    Query::all().sort_by(|_| sort)
}

async fn is_read_as(tasks: &StoreRepository<Task>, query: Query<Task>, expected: &str) -> Result<()> {
    assert_eq!(keys(&tasks.list(query.clone()).await?), expected, "{query:?}");
    assert_eq!(keys(tasks.first(query.clone()).await?.as_slice()), expected[..1], "{query:?}");
    assert_eq!(keys(tasks.page(query.clone(), 2, 2).await?.items()), expected[2..4], "{query:?}");
    for size in [1, 2] {
        let streamed: Vec<_> = tasks.stream(query.clone(), size).try_collect().await?;
        assert_eq!(keys(&streamed), expected, "{query:?}");
    }
    Ok(())
}

async fn they_go_to_the_end_that_is_asked_for_however_they_are_stored(db: Db) -> Result<()> {
    let (tasks, task) = (tasks(&db).await?, Task::fields());
    let fields: [Field<Task, i32>; 4] = [
        task.due.into(),
        task.effort.into(),
        task.slot.at(|slot| slot.day),
        task.review.get().at(|review| review.score),
    ];
    for field in fields {
        for (sort, expected) in [
            (field.asc(), "24315"),
            (field.asc().absent_first(), "24315"),
            (field.asc().absent_last(), "31524"),
            (field.desc(), "51342"),
            (field.desc().absent_last(), "51342"),
            (field.desc().absent_first(), "42513"),
        ] {
            is_read_as(&tasks, by(sort), expected).await?;
        }
    }
    is_read_as(&tasks, by(task.id.desc().absent_first()), "54321").await
}

async fn each_sort_field_has_its_own_choice(db: Db) -> Result<()> {
    let (tasks, task) = (tasks(&db).await?, Task::fields());
    for (team, due, expected) in [
        (task.team.asc().absent_last(), task.due.asc(), "23541"),
        (task.team.asc().absent_last(), task.due.asc().absent_last(), "32514"),
        (task.team.asc(), task.due.desc().absent_first(), "41235"),
        (task.team.desc().absent_first(), task.due.desc(), "14532"),
    ] {
        is_read_as(&tasks, by(team).sort_by(|_| due), expected).await?;
    }
    Ok(())
}

async fn a_cursor_serves_only_its_own_choice(db: Db) -> Result<()> {
    let (tasks, task) = (tasks(&db).await?, Task::fields());
    let orders = [
        by(task.team.asc()).sort_by(|_| task.due.asc()),
        by(task.team.asc().absent_last()).sort_by(|_| task.due.asc()),
        by(task.team.asc()).sort_by(|_| task.due.asc().absent_last()),
    ];
    for own in &orders {
        let cursor = tasks.page_after(own.clone(), None, 2).await?.next().cloned();
        for other in orders.iter().filter(|other| *other != own) {
            expect_error!(tasks.page_after(other.clone(), cursor.clone(), 2).await, Cursor);
        }
    }
    let cursor = tasks.page_after(by(task.due.asc()), None, 2).await?.next().cloned();
    assert_eq!(keys(tasks.page_after(by(task.due.asc().absent_first()), cursor, 9).await?.items()), "315");
    Ok(())
}

/// Two releases that run side by side read each other's cursors.
async fn a_sort_that_makes_no_choice_keeps_its_cursors(db: Db) -> Result<()> {
    let page = tasks(&db).await?.page_after(by(Task::fields().due.asc()), None, 3).await?;
    assert_eq!(page.next().unwrap().to_string(), "AeCSPP5bWyJpIiwiLTMiXSxbImkiLCIzIl1d6sW2AQ");
    Ok(())
}

on_every_store!(
    they_go_to_the_end_that_is_asked_for_however_they_are_stored,
    each_sort_field_has_its_own_choice,
    a_cursor_serves_only_its_own_choice,
);
on_every_engine!(a_sort_that_makes_no_choice_keeps_its_cursors);

//! Scopes and rules go by joined fields as the database has them.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine};

use crate::ledger::Log;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Task {
    id: Id<Task>,
    project: i32,
    tenant: String,
    steps: Children<Step>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Step {
    id: Id<Step>,
    helper: Option<i32>,
    helping_tenant: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Project {
    id: Id<Project>,
    tenant: String,
}

model!(project in "project" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub tenant: String });
model!(task in "task" { #[sea_orm(primary_key, auto_increment = false)] pub id: i32, pub project_id: i32, pub version: i32 });
model!(step in "step" { #[sea_orm(primary_key)] pub id: Uuid, pub task_id: i32, pub helper_id: Option<i32> });

mapping! {
    struct ProjectMapping;
    Project => project::Model { id, tenant }
}

mapping! {
    struct TaskMapping;
    Task => task::Model {
        id, version(version), project: project_id, steps: children(Step by task_id),
        tenant: joined(project::Model by project_id => tenant),
    }
    Step => step::Model { id, helper: helper_id, helping_tenant: joined(project::Model by helper_id => optional(tenant)) }
}

struct Tenant(&'static str);

fn task(number: i32, project: i32, tenant: &str) -> Task {
    Task { id: Id::from_key(number), project, tenant: tenant.into(), steps: Children::new() }
}

async fn store(db: &Db, rules: Rules) -> Result<SqlStore> {
    let store = db.store(SqlStore::builder().map(ProjectMapping).map(TaskMapping).rules(rules)).await?;
    db.sql("INSERT INTO project VALUES (1, 'north'), (2, 'south'), (3, 'north'); INSERT INTO task VALUES (1, 1, 1)").await?;
    Ok(store)
}

fn by_tenant() -> Rules {
    Rules::new().scope(|tenant: &Tenant| Task::spec(|task| task.tenant.eq(tenant.0)))
}

async fn a_save_cannot_join_its_way_out_of_a_scope(db: Db) -> Result<()> {
    let tasks = store(&db, by_tenant()).await?.with(Tenant("north")).repository::<Task>();
    let mut moved = tasks.get(Id::from_key(1)).await?;
    moved.project = 2;
    expect_error!(tasks.save(&mut moved).await, OutOfScope);
    expect_error!(tasks.add(task(2, 2, "north")).await, OutOfScope);
    assert_eq!(tasks.add(task(3, 3, "")).await?.tenant, "north");
    assert_eq!(db.rows("SELECT id, project_id, version FROM task ORDER BY id").await?, ["1|1|1", "3|3|1"]);
    Ok(())
}

async fn an_old_copy_gives_no_hold_on_what_has_left_the_scope(db: Db) -> Result<()> {
    let tasks = store(&db, by_tenant()).await?.with(Tenant("north")).repository::<Task>();
    let mut copy = tasks.get(Id::from_key(1)).await?;
    db.sql("UPDATE project SET tenant = 'south' WHERE id = 1").await?;
    expect_error!(tasks.remove(&copy).await, OutOfScope);
    copy.project = 3;
    expect_error!(tasks.save(&mut copy).await, OutOfScope);
    assert_eq!(db.rows("SELECT id, project_id, version FROM task").await?, ["1|1|1"]);
    Ok(())
}

async fn rules_see_joined_fields_as_they_will_load(db: Db) -> Result<()> {
    let report = async |changes: Changes<Task>, save: &mut Save| {
        for task in changes.iter().filter_map(|change| change.current()) {
            let helpers = Vec::from_iter(task.steps.iter().map(|step| step.helping_tenant().unwrap_or("-")));
            save.attached::<Log>().expect("a log").push(format!("{} {}", task.tenant, helpers.join(",")));
        }
        Ok(())
    };
    let log = Log::default();
    let store = store(&db, Rules::new().rule("report", report)).await?.with(log.clone());
    let mut work = store.unit_of_work();
    let stored = work.get(Id::<Task>::from_key(1)).await?;
    stored.project = 2;
    let step = |helper| Step { id: Id::new(), helper, helping_tenant: Some("forged".into()) };
    stored.steps.extend([Some(1), None, Some(2), Some(9)].map(step));
    work.add(task(2, 3, "forged"))?;
    db.sent();
    work.save_changes().await?;
    assert_eq!(log.take(), ["south north,-,south,-", "north "]);
    assert_eq!(db.sent().iter().filter(|sql| sql.contains("holdfast_row")).count(), 2);

    work.get(Id::<Task>::from_key(2)).await?.tenant = "forged".into();
    let refused = expect_error!(work.save_changes().await, Invalid).to_string();
    assert!(
        refused.starts_with("Task 2, tenant: column `tenant` of `task` is filled by the database"),
        "{refused}"
    );
    Ok(())
}

async fn validation_holds_for_a_joined_row_that_the_same_save_writes(db: Db) -> Result<()> {
    let rules = Rules::new().validator(|task: &Task, violations| {
        violations.require(task.tenant != "closed", "tenant", "takes no more tasks");
    });
    let store = store(&db, rules).await?;
    let mut work = store.unit_of_work();
    work.add(Project { id: Id::from_key(4), tenant: "closed".into() })?;
    work.add(task(2, 4, ""))?;
    assert_eq!(
        expect_error!(work.save_changes().await, Invalid).to_string(),
        "Task 2, tenant: takes no more tasks"
    );
    assert_eq!(db.rows("SELECT count(*) FROM project").await?, ["3"]);
    Ok(())
}

on_every_engine!(
    a_save_cannot_join_its_way_out_of_a_scope,
    an_old_copy_gives_no_hold_on_what_has_left_the_scope,
    rules_see_joined_fields_as_they_will_load,
    validation_holds_for_a_joined_row_that_the_same_save_writes,
);

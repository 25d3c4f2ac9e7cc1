//! The history of aggregates, on every store.

mod columns;
mod evolving;
mod gaps;
mod generated;
mod keys;
mod random;
mod reading;
mod reverting;
mod scopes;
mod size;
mod trimming;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use anyhow::{Result, bail};
use chrono::{DateTime, Utc};
use holdfast::history::{AsOf, Past, Recording};
use holdfast::prelude::*;
use holdfast::{Difference, SqlStoreBuilder, Version};
use holdfast_tests::{Db, Proxy};
use rust_decimal::Decimal;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
pub struct Plan {
    id: Id<Plan>,
    owner: String,
    title: String,
    secret: String,
    budget: Option<Decimal>,
    stage: Stage,
    venue: Option<Venue>,
    notes: Vec<String>,
    tags: BTreeSet<String>,
    votes: BTreeMap<String, i32>,
    deleted_at: Option<DateTime<Utc>>,
    phases: OrderedChildren<Phase>,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
enum Stage {
    Draft,
    Due { at: DateTime<Utc>, share: f64 },
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
struct Venue {
    city: String,
    floor: Option<i32>,
    rooms: Vec<i32>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Phase {
    id: Id<Phase>,
    hours: i32,
    sketch: Vec<u8>,
    tasks: Children<Task>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Task {
    id: Id<Task>,
    hours: i32,
    memo: Option<String>,
    is_dropped: bool,
}

impl PrepareForSave for Phase {
    fn prepare_for_save(&mut self, _: &SaveContext<Self>) -> Result<(), Violation> {
        self.hours = self.tasks.iter().map(Task::hours).sum();
        Ok(())
    }
}

mapping! {
    struct PlanMapping;
    Plan => table "plan" { version(version) }
    Phase => table "phase"
    Task => table "task"
}

fn id(number: i32) -> Id<Plan> {
    Id::from_key(number)
}

fn task(number: u128, hours: i32) -> Task {
    Task { id: Id::from_key(uuid::Uuid::from_u128(number)), hours, memo: None, is_dropped: false }
}

fn phase(number: i32, tasks: impl IntoIterator<Item = Task>) -> Phase {
    Phase { id: Id::from_key(number), hours: 0, sketch: Vec::new(), tasks: tasks.into_iter().collect() }
}

fn plan(number: i32, title: &str) -> Plan {
    Plan {
        id: id(number),
        owner: "ann".into(),
        title: title.into(),
        secret: String::new(),
        budget: None,
        stage: Stage::Draft,
        venue: None,
        notes: Vec::new(),
        tags: BTreeSet::new(),
        votes: BTreeMap::new(),
        deleted_at: None,
        phases: OrderedChildren::new(),
    }
}

impl Plan {
    fn phase(&mut self, number: i32) -> &mut Phase {
        self.phases.get_mut(Id::from_key(number)).unwrap()
    }
}

fn builder() -> SqlStoreBuilder {
    SqlStore::builder().map(PlanMapping)
}

fn recorded() -> Rules {
    Rules::new().history(Recording::<Plan>::new())
}

fn v(number: u64) -> Version {
    Version::new(number)
}

fn second(number: i64) -> DateTime<Utc> {
    DateTime::from_timestamp(number, 0).unwrap()
}

/// A clock that a test sets.
#[derive(Clone, Default)]
struct Seconds(Arc<AtomicI64>);

impl Seconds {
    fn set(&self, second: i64) {
        self.0.store(second, Ordering::Relaxed);
    }

    fn rules(&self) -> Rules {
        let clock = self.clone();
        Rules::new().clock(move || second(clock.0.load(Ordering::Relaxed)))
    }
}

/// A store with history and these rules, and its clock.
async fn open(db: &Db, rules: Rules) -> Result<(Store, Seconds)> {
    let clock = Seconds::default();
    Ok((db.any_store(builder(), recorded().and(clock.rules()).and(rules)).await?, clock))
}

async fn edit(store: &Store, number: i32, change: impl FnOnce(&mut Plan)) -> Result<Snapshot<Plan>> {
    let mut plan = store.repository().get(id(number)).await?;
    change(&mut plan);
    Ok(store.repository().save(&mut plan).await?)
}

async fn retitle(store: &Store, title: &str) -> Result<Snapshot<Plan>> {
    edit(store, 1, |plan| plan.title = title.into()).await
}

async fn remove(store: &Store, number: i32) -> Result<()> {
    Ok(store.repository().remove(&store.repository().get(id(number)).await?).await?)
}

/// The title of the first plan at each point, or why it has none.
async fn titles<P: Into<AsOf>>(store: &Store, points: impl IntoIterator<Item = P>) -> Result<Vec<String>> {
    let mut titles = Vec::new();
    for point in points {
        let past = store.history().get(id(1), point).await?;
        titles.push(past.snapshot().map_or_else(|| format!("{past:?}"), |plan| plan.title.clone()));
    }
    Ok(titles)
}

async fn known(store: &Store, number: i32, point: impl Into<AsOf>) -> Result<Snapshot<Plan>> {
    match store.history().get(id(number), point).await? {
        Past::Known(plan) => Ok(plan),
        other => bail!("it is {other:?}"),
    }
}

fn lines(differences: &[Difference]) -> Vec<String> {
    differences.iter().map(ToString::to_string).collect()
}

/// A plan's entries, newest first, as in `2 Changed`.
async fn outline(store: &Store, number: i32) -> Result<Vec<String>> {
    let entries = store.history().entries(id(number), None, 100).await?;
    let gap = |follows_gap| if follows_gap { " after a gap" } else { "" };
    Ok(entries
        .items()
        .iter()
        .map(|it| format!("{} {:?}{}", it.version(), it.kind(), gap(it.follows_gap())))
        .collect())
}

/// What the last save of a plan changed.
async fn last_change(store: &Store, number: i32) -> Result<Vec<String>> {
    Ok(lines(store.history().entries(id(number), None, 1).await?.items()[0].differences().unwrap()))
}

/// How many more trips `work` takes in a store with these rules than in one with none.
async fn added_trips<F: Future<Output = Result<()>>>(
    db: &Db,
    builder: fn() -> SqlStoreBuilder,
    rules: Rules,
    work: impl Fn(SqlStore) -> F,
) -> Result<usize> {
    let (proxy, mut counts) = (Proxy::start(db.url()).await?, Vec::new());
    for rules in [Rules::new(), rules] {
        let store = builder().rules(rules).max_connections(1).watch_schema(None).connect(proxy.url()).await?;
        // The first time, the statements are prepared.
        work(store.clone()).await?;
        let before = proxy.messages_at_rest(&store).await;
        work(store.clone()).await?;
        counts.push(proxy.messages_at_rest(&store).await - before);
    }
    Ok(counts[1] - counts[0])
}

//! What history adds to a save, and what it takes to read any of 10,000 versions. `docs/performance.md` has the method.

mod common;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use common::acme::{Company, CompanyMapping, Raise};
use common::{Place, analyze, median, on_each_engine};
use holdfast::history::{AsOf, Recording};
use holdfast::prelude::*;

const VERSIONS: usize = 10_000;
const ROUNDS: usize = 1_000;

/// Of the versions, how many are read, and how often each.
const SAMPLE: (usize, usize) = (300, 5);

async fn edit_one(store: &Store, id: Id<Company>) -> Result<Snapshot<Company>> {
    let mut company = store.repository().get(id).await?;
    company.raise(Raise::One);
    Ok(store.repository().save(&mut company).await?)
}

async fn timed<T>(work: impl Future<Output = T>) -> (T, Duration) {
    let started = Instant::now();
    (work.await, started.elapsed())
}

/// The median and the mean, without history and with it. The mean includes the entries that hold a whole state.
async fn saving(stores: [&Store; 2]) -> Result<[[Duration; 2]; 2]> {
    let mut contestants = Vec::new();
    for store in stores {
        contestants.push((
            store,
            store.repository().add(Company::new("edited", 10, 10)).await?.id(),
            Vec::new(),
        ));
    }
    for round in 0..ROUNDS + ROUNDS / 5 {
        let first = fastrand::usize(..2);
        for index in [first, 1 - first] {
            let (store, id, times) = &mut contestants[index];
            let (saved, time) = timed(edit_one(store, *id)).await;
            saved?;
            times.extend((round >= ROUNDS / 5).then_some(time));
        }
    }
    let summary =
        |times: &Vec<Duration>| [median(times.clone()), times.iter().sum::<Duration>() / ROUNDS as u32];
    Ok([summary(&contestants[0].2), summary(&contestants[1].2)])
}

/// The median of plain loads, and then by version and by time the median and the slowest of the sampled versions.
async fn reading(plain: &Store, store: &SqlStore) -> Result<(Duration, [[Duration; 2]; 2])> {
    let (companies, history) = (store.repository(), store.history());
    let mut company = companies.add(Company::new("old", 10, 10)).await?;
    let (id, mut saved) = (company.id(), vec![(company.snapshot(), holdfast::chrono::Utc::now())]);
    while saved.len() < VERSIONS {
        company.raise(Raise::One);
        saved.push((companies.save(&mut company).await?, holdfast::chrono::Utc::now()));
    }
    analyze(store.connection(), "holdfast_history").await?;
    let random = (2..SAMPLE.0).map(|_| fastrand::usize(..VERSIONS));
    let mut sample =
        Vec::from_iter([0, VERSIONS - 1].into_iter().chain(random).map(|it| (it, [vec![], vec![]])));
    let mut loads = Vec::new();
    // A version's repeats lie apart, so that a busy moment of the machine does not pass for a slow version.
    for _ in 0..SAMPLE.1 {
        for (index, times) in &mut sample {
            let (snapshot, time) = &saved[*index];
            let points = [AsOf::from(snapshot.version().context("it has no version")?), AsOf::from(*time)];
            for (point, times) in points.into_iter().zip(times) {
                let (loaded, time) = timed(plain.repository().get(id)).await;
                loads.push(loaded.map(|_| time)?);
                let (past, time) = timed(history.get(id, point)).await;
                ensure!(past?.snapshot() == Some(snapshot), "a version does not read as it was saved");
                times.push(time);
            }
        }
    }
    let summary = |way: usize| {
        let reads = Vec::from_iter(sample.iter().map(|(_, times)| median(times[way].clone())));
        [median(reads.clone()), reads.into_iter().max().unwrap_or_default()]
    };
    Ok((median(loads), [summary(0), summary(1)]))
}

async fn measure(place: &Place) -> Result<()> {
    let builder = || SqlStore::builder().map(CompanyMapping);
    let plain = builder().connect(&place.url).await?;
    let store =
        builder().rules(Rules::new().history(Recording::<Company>::new())).connect(&place.url).await?;
    store.create_tables().await?;
    for _ in 0..10 {
        let mut work = store.unit_of_work();
        (0..50).try_for_each(|_| work.add(Company::new("background", 10, 10)).map(drop))?;
        work.save_changes().await?;
    }
    analyze(store.connection(), "company, department, employee, holdfast_history").await?;
    // As a task, like a request in a server.
    let both = async move { anyhow::Ok((saving([&plain, &store]).await?, reading(&plain, &store).await?)) };
    let ([without, with], (load, reads)) = tokio::spawn(both).await??;
    let ratios = |ours: [Duration; 2], [one, other]: [Duration; 2]| {
        format!("{:.2} ({:.2})", ours[0].div_duration_f64(one), ours[1].div_duration_f64(other))
    };
    let [by_version, by_time] = reads.map(|read| ratios(read, [load; 2]));
    let (edit, load, cost) = (without[0].as_micros(), load.as_micros(), ratios(with, without));
    println!("| {} | {edit} | {cost} | {load} | {by_version} | {by_time} |", place.server);
    Ok(())
}

#[tokio::main]
async fn main() -> Result<()> {
    println!(
        "| Database | `edit_one`, µs | With history (means) | Load, µs | By version (slowest) | By time (slowest) |"
    );
    println!("|---|--:|--:|--:|--:|--:|");
    on_each_engine(measure).await
}

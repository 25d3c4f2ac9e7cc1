//! How the cost of a save and a load grows with their size, and what it is with no database.

#[path = "common/mod.rs"]
mod common;

use std::hint::black_box;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use common::acme::{Company, CompanyMapping, Raise};
use common::{median, on_each_engine, peak_memory};
use holdfast::prelude::*;

/// Companies in the unit of work, and employees in each, at the smaller size and at ten times that.
const SHAPES: [(&str, [(usize, usize); 2]); 2] = [
    ("10,000 to 100,000 children", [(1, 10_000), (1, 100_000)]),
    ("1,000 to 10,000 aggregates", [(1_000, 2), (10_000, 2)]),
];

#[tokio::main]
async fn main() -> Result<()> {
    if let [_, flag, url, companies, employees] = &Vec::from_iter(std::env::args())[..]
        && flag == "--one"
    {
        return one(url, companies.parse()?, employees.parse()?).await;
    }
    without_a_database().await?;
    println!("\n| Database | From | Insert | Load | Edit all | Peak memory |\n|---|---|--:|--:|--:|--:|");
    on_each_engine(async |place| {
        for (shape, sizes) in SHAPES {
            let [small, large] = sizes.map(|size| in_own_process(&place.url, size));
            let (small, large) = (small?, large?);
            let cell = |index: usize, unit| {
                format!(
                    "{:.0} to {:.0} {unit} ({:.1}×)",
                    small[index],
                    large[index],
                    large[index] / small[index]
                )
            };
            println!(
                "| {} | {shape} | {} | {} | {} | {} |",
                place.server,
                cell(0, "ms"),
                cell(1, "ms"),
                cell(2, "ms"),
                cell(3, "MB")
            );
        }
        Ok(())
    })
    .await
}

/// The medians of three runs, each in a process of its own so that its peak memory is its own.
fn in_own_process(url: &str, (companies, employees): (usize, usize)) -> Result<[f64; 4]> {
    let mut runs = [const { Vec::new() }; 4];
    for _ in 0..3 {
        let output = Command::new(std::env::current_exe()?)
            .args(["--one", url, &companies.to_string(), &employees.to_string()])
            .output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        for (figures, figure) in runs.iter_mut().zip(String::from_utf8(output.stdout)?.split_whitespace()) {
            figures.push(figure.parse::<f64>()?);
            figures.sort_by(f64::total_cmp);
        }
    }
    Ok(runs.map(|figures| figures[1]))
}

async fn one(url: &str, companies: usize, employees: usize) -> Result<()> {
    use holdfast::sea_orm::ConnectionTrait;

    let store = SqlStore::builder().map(CompanyMapping).connect(url).await?;
    for table in ["employee", "department", "company"] {
        store.connection().execute_unprepared(&format!("DROP TABLE IF EXISTS {table}")).await?;
    }
    store.create_tables().await?;
    let (baseline, mut work, started) = (peak_memory(), store.unit_of_work(), Instant::now());
    let ids = (0..companies)
        .map(|_| Ok(work.add(Company::new("large", 1, employees))?.id()))
        .collect::<Result<Vec<_>>>()?;
    work.save_changes().await?;
    let insert = started.elapsed();
    common::analyze(store.connection(), "company, department, employee").await?;

    work = store.unit_of_work();
    let started = Instant::now();
    let loaded = work.get_many(&ids).await?;
    let (load, started) = (started.elapsed(), Instant::now());
    loaded.into_iter().for_each(|company| company.raise(Raise::All));
    ensure!(work.save_changes().await?.updated() == companies * (2 + employees));
    let [insert, load, edit] = [insert, load, started.elapsed()].map(|time| time.as_secs_f64() * 1e3);
    println!("{insert} {load} {edit} {}", (peak_memory().unwrap_or(0) - baseline.unwrap_or(0)) as f64 / 1e6);
    Ok(())
}

/// A preview is a save up to its statements: detection, rules, validation and the plan.
async fn without_a_database() -> Result<()> {
    let store = SqlStore::builder().map(CompanyMapping).connect("sqlite::memory:").await?;
    store.create_tables().await?;
    println!(
        "| Entities | Snapshot | Plan one changed leaf | Plan all changed | Share |\n|--:|--:|--:|--:|--:|"
    );
    for (departments, employees) in [(2, 2), (100, 99), (1, 9_999)] {
        let company = store.repository().add(Company::new("planned", departments, employees)).await?;
        let started = Instant::now();
        (0..1_000_000).for_each(|_| drop(black_box(company.snapshot())));
        let snapshot = started.elapsed() / 1_000_000;
        let mut medians = Vec::<Duration>::new();
        for raise in [Raise::One, Raise::All] {
            let (mut work, mut times) = (store.unit_of_work(), Vec::new());
            work.attach(company.clone())?.raise(raise);
            for _ in 0..51 {
                let started = Instant::now();
                let preview = work.preview().await?;
                times.push(started.elapsed());
                preview.statements().first().context("the change was not detected")?;
            }
            medians.push(median(times));
        }
        let (entities, share) =
            (1 + departments * (1 + employees), 100.0 * medians[0].div_duration_f64(medians[1]));
        println!(
            "| {entities} ({departments} × {employees}) | {snapshot:.0?} | {:.1?} | {:.1?} | {share:.1}% |",
            medians[0], medians[1]
        );
    }
    Ok(())
}

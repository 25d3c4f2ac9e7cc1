//! Holdfast against sea-orm's nested save, careful hand-written sea-orm and raw sqlx.
//! `docs/performance.md` has the method. `-- --json` prints a line for each case.

mod chart;
#[path = "../common/mod.rs"]
mod common;
mod hand;
mod library;
mod nested;
mod raw;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use async_trait::async_trait;
use common::acme::{Company, CompanyMapping, Raise};
use common::{Place, analyze, median, on_each_engine};
use holdfast::prelude::*;
use sea_orm::{ConnectionTrait, DatabaseConnection, Statement};
use uuid::Uuid;

const NAMES: [&str; 4] = ["holdfast", "nested", "hand", "raw"];
const TASKS: usize = 16;

/// Departments, employees in each, and timed rounds.
const SIZES: [(usize, usize, usize); 3] = [(2, 2, 301), (10, 10, 101), (10, 110, 9)];

#[async_trait]
trait Contestant: Send + Sync {
    async fn insert(&self, name: &str, departments: usize, employees: usize) -> Result<Uuid>;

    /// Returns how many entities it built.
    async fn load(&self, id: Uuid) -> Result<usize>;

    /// Loads, raises, keeps the payrolls right and saves.
    async fn edit(&self, id: Uuid, raise: Raise) -> Result<()>;
}

#[derive(Clone, Copy, PartialEq)]
enum Job {
    Insert,
    Load,
    Edit(Raise),
}

const JOBS: [(&str, Job); 4] = [
    ("insert", Job::Insert),
    ("load", Job::Load),
    ("edit_one", Job::Edit(Raise::One)),
    ("edit_all", Job::Edit(Raise::All)),
];

struct Case {
    database: &'static str,
    job: &'static str,
    entities: usize,
    /// Median microseconds, in the order of `NAMES`.
    times: [f64; 4],
    /// Of `holdfast`, with those that begin and commit.
    statements: usize,
}

struct Arena {
    contestants: [Arc<dyn Contestant>; 4],
    connection: DatabaseConnection,
    /// The same as the first contestant, with an observer that the timed one is spared.
    observed: library::Library,
    statements: Arc<AtomicUsize>,
}

#[tokio::main]
async fn main() -> Result<()> {
    let has = |flag| std::env::args().any(|argument| argument == flag);
    let (json, mut cases, mut rates) = (has("--json"), Vec::new(), Vec::new());
    if !json {
        println!(
            "| Database | Job | Entities | `holdfast` | `nested` | `hand` | `raw` | `nested` / it | `hand` / it | It / `raw` | Statements |"
        );
        println!("|---|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|");
    }
    on_each_engine(async |place| {
        let (arena, database) = (Arc::new(Arena::open(place).await?), place.engine);
        for size in SIZES {
            let arena = Arc::clone(&arena);
            // As a task, like a request in a server.
            for case in tokio::spawn(async move { arena.compete(database, size).await }).await?? {
                case.print(json);
                cases.push(case);
            }
        }
        rates.push((database, arena.throughput().await?));
        Ok(arena.connection.close_by_ref().await?)
    })
    .await?;
    if !json {
        println!("\n| Database | `holdfast`, saves a second | `hand` | Ratio |\n|---|--:|--:|--:|");
        rates.iter().for_each(|(database, [ours, hand])| {
            println!("| {database} | {ours:.0} | {hand:.0} | {:.2} |", ours / hand)
        });
    }
    if has("--chart") {
        std::fs::write(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/performance.svg"), chart::draw(&cases))?;
    }
    Ok(())
}

impl Arena {
    /// All share one pool and one set of tables, so their settings and their data cannot differ.
    async fn open(place: &Place) -> Result<Self> {
        let statements = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&statements);
        let builder = SqlStore::builder()
            .map(CompanyMapping)
            .max_connections(TASKS as u32)
            .lock_timeout(Duration::from_secs(60));
        let store = builder.connect(&place.url).await?;
        store.create_tables().await?;
        for _ in 0..10 {
            let mut work = store.unit_of_work();
            (0..50).try_for_each(|_| work.add(Company::new("background", 10, 10)).map(drop))?;
            work.save_changes().await?;
        }
        let connection = store.connection().clone();
        analyze(&connection, "company, department, employee").await?;
        let contestants: [Arc<dyn Contestant>; 4] = [
            Arc::new(library::Library(store.repository())),
            Arc::new(nested::Nested(connection.clone())),
            Arc::new(hand::Hand(connection.clone())),
            raw::on(&connection).await?,
        ];
        let observed = SqlStore::builder()
            .map(CompanyMapping)
            .on_statement(move |_| _ = counter.fetch_add(1, Ordering::Relaxed));
        let observed = library::Library(observed.build(connection.clone()).await?.repository());
        Ok(Self { contestants, connection, observed, statements })
    }

    async fn count_statements(&self, job: Job, departments: usize, employees: usize) -> Result<usize> {
        let id = self.contestants[0].insert("counted", departments, employees).await?;
        self.statements.store(0, Ordering::Relaxed);
        match job {
            Job::Insert => _ = self.observed.insert("counted", departments, employees).await?,
            Job::Load => _ = self.observed.load(id).await?,
            Job::Edit(raise) => self.observed.edit(id, raise).await?,
        }
        Ok(self.statements.load(Ordering::Relaxed))
    }

    /// Each round has a company of its own for each contestant, which goes through all four jobs.
    async fn compete(
        &self,
        database: &'static str,
        (departments, employees, rounds): (usize, usize, usize),
    ) -> Result<Vec<Case>> {
        // Rounds for the caches to fill, and for PostgreSQL to settle on its plans.
        let (entities, warm_up) = (1 + departments * (1 + employees), rounds / 5);
        let (mut ids, mut cases) = (vec![[Uuid::nil(); 4]; warm_up + rounds], Vec::new());
        for (name, job) in JOBS {
            let mut times = [const { Vec::new() }; 4];
            for (round, ids) in ids.iter_mut().enumerate() {
                let mut order = [0, 1, 2, 3];
                fastrand::shuffle(&mut order);
                for index in order {
                    let (contestant, label) =
                        (&self.contestants[index], format!("{} {entities}", NAMES[index]));
                    let started = Instant::now();
                    match job {
                        Job::Insert => ids[index] = contestant.insert(&label, departments, employees).await?,
                        Job::Load => ensure!(contestant.load(ids[index]).await? == entities),
                        Job::Edit(raise) => contestant.edit(ids[index], raise).await?,
                    }
                    times[index].extend((round >= warm_up).then(|| started.elapsed()));
                }
            }
            let times = times.map(|times| median(times).as_secs_f64() * 1e6);
            cases.push(Case {
                database,
                job: name,
                entities,
                times,
                statements: self.count_statements(job, departments, employees).await?,
            });
        }
        self.require_same_rows(entities, ids.len(), departments * employees).await?;
        Ok(cases)
    }

    async fn require_same_rows(&self, entities: usize, companies: usize, employees: usize) -> Result<()> {
        let mut stored = Vec::new();
        for name in NAMES {
            let sql = format!(
                "SELECT c.version, d.name AS d, d.payroll, e.name AS e, e.salary, count(*) AS n FROM company c JOIN department d ON d.company_id = c.id \
                 JOIN employee e ON e.department_id = d.id WHERE c.name = '{name} {entities}' GROUP BY 1, 2, 3, 4, 5 ORDER BY 2, 4"
            );
            let rows = self
                .connection
                .query_all_raw(Statement::from_string(self.connection.get_database_backend(), sql))
                .await?;
            let rows: Vec<(i64, String, i64, String, i64, i64)> =
                rows.iter().map(|row| row.try_get_many_by_index()).collect::<Result<_, _>>()?;
            ensure!(
                rows.len() == employees && rows.iter().all(|row| (row.0, row.5) == (3, companies as i64)),
                "{name} lost a row or an edit"
            );
            stored.push(rows);
        }
        ensure!(stored.iter().all(|rows| *rows == stored[0]), "the contestants stored different rows");
        Ok(())
    }

    /// The median rate of `edit_one` at 111 entities, for `holdfast` and `hand`, with a company for each task.
    async fn throughput(&self) -> Result<[f64; 2]> {
        const SAVES: usize = 40;
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..7 {
            for (index, times) in [0, 2].into_iter().zip(&mut times) {
                let (contestant, mut ids) = (&self.contestants[index], Vec::new());
                for _ in 0..TASKS {
                    ids.push(contestant.insert("busy", 10, 10).await?);
                }
                let started = Instant::now();
                let task = |id| {
                    let contestant = Arc::clone(contestant);
                    tokio::spawn(async move {
                        for _ in 0..SAVES {
                            contestant.edit(id, Raise::One).await?;
                        }
                        anyhow::Ok(())
                    })
                };
                for task in Vec::from_iter(ids.into_iter().map(task)) {
                    task.await??;
                }
                times.push(started.elapsed());
            }
        }
        Ok(times.map(|times| (TASKS * SAVES) as f64 / median(times).as_secs_f64()))
    }
}

impl Case {
    fn print(&self, json: bool) {
        let Self { database, job, entities, times: [ours, nested, hand, raw], statements } = self;
        if json {
            println!(
                r#"{{"database":"{database}","job":"{job}","entities":{entities},"holdfast":{ours:.1},"nested":{nested:.1},"hand":{hand:.1},"raw":{raw:.1}}}"#
            );
        } else {
            let ratios = format!("{:.1} | {:.2} | {:.2}", nested / ours, hand / ours, ours / raw);
            println!(
                "| {database} | `{job}` | {entities} | {ours:.0} | {nested:.0} | {hand:.0} | {raw:.0} | {ratios} | {statements} |"
            );
        }
    }
}

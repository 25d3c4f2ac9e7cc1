//! The contestants on one database, and the jobs in which they take turns.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use holdfast::SqlStoreBuilder;
use holdfast::prelude::*;
use sea_orm::{ConnectionTrait, DatabaseConnection, Statement};
use uuid::Uuid;

use crate::common::acme::{CachedCompanyMapping, Company, CompanyMapping, Raise};
use crate::common::{Place, analyze, median};
use crate::library::Library;
use crate::{Case, Contestant, hand, nested, raw};

const NAMES: [&str; 5] = ["holdfast", "nested", "hand", "raw", "cached"];
const TASKS: usize = 16;

#[derive(Clone, Copy, PartialEq)]
enum Job {
    Insert,
    Load,
    Edit(Raise),
}

/// Each with its name, and the one under which the time of `cached` is reported.
const JOBS: [(&str, Option<&str>, Job); 4] = [
    ("insert", None, Job::Insert),
    ("load", Some("load_cached"), Job::Load),
    ("edit_one", Some("edit_one_cached"), Job::Edit(Raise::One)),
    ("edit_all", None, Job::Edit(Raise::All)),
];

pub struct Arena {
    /// In the order of `NAMES`.
    contestants: [Arc<dyn Contestant>; 5],
    connection: DatabaseConnection,
    cached: SqlStore,
    /// The same as `holdfast` and `cached`, with an observer that the timed ones are spared.
    observed: [SqlStore; 2],
    statements: Arc<AtomicUsize>,
}

impl Arena {
    /// All share one set of tables, and but for `cached` one pool, so their settings and their data cannot differ.
    pub async fn open(place: &Place) -> Result<Self> {
        let statements = Arc::new(AtomicUsize::new(0));
        let plain = || SqlStore::builder().map(CompanyMapping);
        let caching = || SqlStore::builder().map(CachedCompanyMapping).cache::<Company>(100_000);
        let connect = |builder: SqlStoreBuilder| {
            builder.max_connections(TASKS as u32).lock_timeout(Duration::from_secs(60)).connect(&place.url)
        };
        let store = connect(plain()).await?;
        store.create_tables().await?;
        for _ in 0..10 {
            let mut work = store.unit_of_work();
            (0..50).try_for_each(|_| work.add(Company::new("background", 10, 10)).map(drop))?;
            work.save_changes().await?;
        }
        let connection = store.connection().clone();
        analyze(&connection, "company, department, employee").await?;
        let cached = connect(caching()).await?;
        let contestants: [Arc<dyn Contestant>; 5] = [
            Arc::new(Library(store.repository())),
            Arc::new(nested::Nested(connection.clone())),
            Arc::new(hand::Hand(connection.clone())),
            raw::on(&connection).await?,
            Arc::new(Library(cached.repository())),
        ];
        let observe = async |builder: SqlStoreBuilder| {
            let counter = Arc::clone(&statements);
            connect(builder.on_statement(move |_| _ = counter.fetch_add(1, Ordering::Relaxed))).await
        };
        let observed = [observe(plain()).await?, observe(caching()).await?];
        Ok(Self { contestants, connection, cached, observed, statements })
    }

    pub async fn close(&self) -> Result<()> {
        for store in self.observed.iter().chain([&self.cached]) {
            store.connection().close_by_ref().await?;
        }
        Ok(self.connection.close_by_ref().await?)
    }

    async fn count_statements(
        &self,
        store: &SqlStore,
        job: Job,
        departments: usize,
        employees: usize,
    ) -> Result<usize> {
        let library = Library(store.repository());
        let id = library.insert("counted", departments, employees).await?;
        self.statements.store(0, Ordering::Relaxed);
        match job {
            Job::Insert => _ = library.insert("counted", departments, employees).await?,
            Job::Load => _ = library.load(id).await?,
            Job::Edit(raise) => library.edit(id, raise).await?,
        }
        Ok(self.statements.load(Ordering::Relaxed))
    }

    /// Each round has a company of its own for each contestant, which goes through all four jobs.
    pub async fn compete(
        &self,
        (departments, employees, rounds): (usize, usize, usize),
    ) -> Result<Vec<Case>> {
        // Rounds for the caches to fill, and for PostgreSQL to settle on its plans.
        let (entities, warm_up) = (1 + departments * (1 + employees), rounds / 5);
        let (mut ids, mut cases) = (vec![[Uuid::nil(); 5]; warm_up + rounds], Vec::new());
        for (name, with_cache, job) in JOBS {
            let mut times = [const { Vec::new() }; 5];
            for (round, ids) in ids.iter_mut().enumerate() {
                let mut order = [0, 1, 2, 3, 4];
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
            let [plain, nested, hand, raw, cached] = times.map(|times| median(times).as_secs_f64() * 1e6);
            let ours = [(Some(name), plain), (with_cache, cached)].into_iter().zip(&self.observed);
            for ((name, holdfast), store) in ours {
                let Some(name) = name else { continue };
                let statements = self.count_statements(store, job, departments, employees).await?;
                cases.push(Case {
                    job: name,
                    entities,
                    holdfast,
                    hand,
                    nested: Some(nested),
                    raw: Some(raw),
                    statements,
                });
            }
        }
        self.require_same_rows(entities, ids.len(), departments * employees).await?;
        Ok(cases)
    }

    async fn require_same_rows(&self, entities: usize, companies: usize, employees: usize) -> Result<()> {
        let mut stored = Vec::new();
        for name in NAMES {
            // Its versions start at random.
            let version = if name == "cached" { "c.version * 0 + 3" } else { "c.version" };
            let sql = format!(
                "SELECT {version}, d.name AS d, d.payroll, e.name AS e, e.salary, count(*) AS n FROM company c JOIN department d ON d.company_id = c.id \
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
    pub async fn throughput(&self) -> Result<[f64; 2]> {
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

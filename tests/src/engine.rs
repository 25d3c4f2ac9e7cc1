//! Gives each test a database of its own, and removes it afterwards.

use futures_util::future::{BoxFuture, LocalBoxFuture};
use sea_orm::{ConnectionTrait, Database};
use url::Url;

use crate::Db;

/// The engine that a test runs on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    /// A file in a temporary folder.
    Sqlite,
    /// A schema on the server at `HOLDFAST_TEST_POSTGRES_URL`.
    Postgres,
    /// A database on the server at `HOLDFAST_TEST_MYSQL_URL`.
    MySql,
}

impl Engine {
    /// This engine's one of three.
    pub fn pick<T>(self, sqlite: T, postgres: T, mysql: T) -> T {
        match self {
            Self::Sqlite => sqlite,
            Self::Postgres => postgres,
            Self::MySql => mysql,
        }
    }
}

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap()
}

/// Runs one test with no database.
pub fn run_in_memory<F: Future<Output = anyhow::Result<()>>>(test: fn(Db) -> F) {
    let test: LocalBoxFuture<'_, _> = Box::pin(test(Db::in_memory()));
    runtime().block_on(test).unwrap();
}

/// Runs one test.
pub fn run<F: Future<Output = anyhow::Result<()>> + Send + 'static>(engine: Engine, test: fn(Db) -> F) {
    run_boxed(engine, Box::new(move |db| Box::pin(test(db))));
}

/// Were this generic, each test would compile a copy of it, and of tokio's scheduler and tasks.
fn run_boxed(engine: Engine, test: Box<dyn FnOnce(Db) -> BoxFuture<'static, anyhow::Result<()>> + Send>) {
    let runtime = runtime();
    let name = format!("holdfast_test_{:016x}", fastrand::u64(..));
    let folder = tempfile::tempdir().unwrap();
    let variable = engine.pick(None, Some("HOLDFAST_TEST_POSTGRES_URL"), Some("HOLDFAST_TEST_MYSQL_URL"));
    let server = variable.map(|variable| std::env::var(variable).expect(variable));
    let url = match &server {
        None => format!("sqlite://{}", folder.path().join("test.db").display()),
        Some(server) => {
            let mut url = Url::parse(server).unwrap();
            if engine == Engine::Postgres {
                url.query_pairs_mut().append_pair("options", &format!("--search_path={name}"));
            } else {
                url.set_path(&name);
            }
            url.into()
        }
    };

    let administer = |sql: String| {
        let Some(server) = &server else { return };
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
            let connection = Database::connect(server).await.expect("the test server is not reachable");
            connection.execute_unprepared(&sql).await.unwrap();
            connection.close().await.unwrap();
        });
    };
    administer(format!("CREATE SCHEMA {name}"));
    let outcome = runtime.block_on(runtime.spawn(async move { test(Db::open(engine, url).await?).await }));
    // Closes the test's connections, which may hold locks.
    drop(runtime);
    administer(format!("DROP SCHEMA {name}{}", engine.pick("", " CASCADE", "")));

    match outcome {
        Ok(finished) => finished.unwrap(),
        Err(panicked) => std::panic::resume_unwind(panicked.into_panic()),
    }
}

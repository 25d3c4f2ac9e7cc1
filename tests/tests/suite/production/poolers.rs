//! Behind PgBouncer, with more clients than server connections.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;
use futures_util::future::try_join_all;
use holdfast::migrations::{Migrations, Runner, State};
use holdfast::outbox::InProcess;
use holdfast::prelude::*;
use holdfast::{IdempotencyKey, RequestSettings};
use holdfast_tests::{Db, Pooler, expect_error};
use sea_orm::{ConnectionTrait, Database, Statement, TransactionTrait};

use super::with_options;
use crate::ledger::{self, Account, Deposited, amounts, edit, id, open_empty};
use crate::locks::{Job, JobMapping, job};

const CLIENTS: i32 = 8;
const ROUNDS: i32 = 6;
const LENIENT: &str = "ignore_startup_parameters = extra_float_digits,options";

macro_rules! behind_a_pooler {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[test]
            #[cfg_attr(not(all(postgres_server, pooler_programs)), ignore = "needs HOLDFAST_TEST_POSTGRES_URL and pgbouncer")]
            fn postgres() {
                holdfast_tests::run(holdfast_tests::Engine::Postgres, super::$test);
            }
        }
    )*};
}

/// A stranger at the pooler, whose driver would be refused with the test's options.
async fn stranger(pooler: &Pooler) -> Result<sea_orm::DatabaseConnection> {
    let mut options = sea_orm::ConnectOptions::new(format!(
        "{}?statement-cache-capacity=0",
        pooler.url().split('?').next().unwrap()
    ));
    options.max_connections(2).map_sqlx_postgres_opts(|options| options.extra_float_digits(None));
    Ok(Database::connect(options).await?)
}

/// What is left in the pooler's two sessions: settings, prepared statements and locks.
async fn leftovers(pooler: &Pooler) -> Result<Vec<String>> {
    let query = "SELECT name FROM pg_settings WHERE source = 'session' \
                     AND name NOT IN ('application_name', 'client_encoding', 'DateStyle', 'TimeZone', 'standard_conforming_strings') \
                     AND name NOT LIKE 'transaction%' \
                 UNION ALL SELECT 'app.client' WHERE current_setting('app.client', true) <> '' \
                 UNION ALL SELECT statement FROM pg_prepared_statements \
                 UNION ALL SELECT 'a lock' FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()";
    let (stranger, mut found) = (stranger(pooler).await?, Vec::new());
    for session in [stranger.begin().await?, stranger.begin().await?] {
        for row in session.query_all_raw(Statement::from_string(sea_orm::DbBackend::Postgres, query)).await? {
            found.push(row.try_get_by_index(0)?);
        }
    }
    Ok(found)
}

/// It reads and then writes what no version guards, so only its lock keeps the count right.
async fn count_deposits(_: Recorded<Deposited>, save: &mut Save) -> Result<()> {
    save.lock(["tally"]).await?;
    let sql = save.sql().await?;
    let count =
        sql.query_one_raw(Statement::from_string(sql.get_database_backend(), "SELECT n FROM tally")).await?;
    sql.execute_unprepared(&format!(
        "UPDATE tally SET n = {}",
        count.unwrap().try_get_by_index::<i32>(0)? + 1
    ))
    .await?;
    Ok(())
}

async fn serve(store: SqlStore, client: i32) -> Result<()> {
    let store =
        if client % 2 == 0 { store } else { store.with(RequestSettings::new().set("app.client", client)) };
    let (name, jobs) = (format!("client {client}"), store.repository::<Job>());
    open_empty(&store, &[&name]).await?;
    for round in 0..ROUNDS {
        let number = client * 100 + round;
        jobs.add(job(number, round)).await?;
        assert_eq!(*jobs.get(Id::from_key(number)).await?, job(number, round));
        for _ in 0..2 {
            let mut work = store.unit_of_work();
            let account = work.get(id(&name)).await?;
            account.deposit(1);
            account.issue_card();
            work.save_changes_once(&IdempotencyKey::new(number.to_string())).await?;
        }
        let mut shared = store.repository().lock(id("shared")).await?;
        shared.adjust(1);
        store.repository().save(&mut shared).await?;
    }
    assert_eq!(store.repository().get(id(&name)).await?.cards().len(), ROUNDS as usize);
    Ok(())
}

async fn every_feature_is_right_and_leaves_nothing_in_a_session(db: Db) -> Result<()> {
    for settings in ["", "server_round_robin = 1", LENIENT] {
        db.sql("DROP TABLE IF EXISTS card, account, job, tally, holdfast_outbox, holdfast_idempotency")
            .await?;
        db.sql("CREATE TABLE tally AS SELECT 0 AS n").await?;
        let (pooler, rules) =
            (Pooler::start(db.url(), settings).await?, Rules::new().on_event("count", count_deposits));
        let builder = ledger::builder().map(JobMapping).outbox().idempotency_keys().rules(rules);
        let store = builder.connect(pooler.url()).await?;
        store.create_tables().await?;
        store.check_schema().await?.into_result()?;
        open_empty(&store, &["shared"]).await?;

        let delivered = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&delivered);
        let relay = store.outbox().relay(InProcess::new().on(move |_: Deposited, _| {
            counter.fetch_add(1, Ordering::Relaxed);
            async { Ok(()) }
        }));
        let clients = try_join_all((0..CLIENTS).map(|client| tokio::spawn(serve(store.clone(), client))));
        let (clients, early) = tokio::join!(clients, relay.drain());
        clients?.into_iter().collect::<Result<()>>()?;
        early.and(relay.drain().await)?;

        let all = CLIENTS * ROUNDS;
        let own = (0..CLIENTS).map(|client| format!("client {client}|{ROUNDS}"));
        assert_eq!(amounts(&db).await?, Vec::from_iter(own.chain([format!("shared|{all}")])), "{settings}");
        assert_eq!(
            db.rows("SELECT n, (SELECT count(*) FROM job) FROM tally").await?,
            [format!("{all}|{all}")]
        );
        assert_eq!(delivered.load(Ordering::Relaxed), all as usize);
        assert_eq!(leftovers(&pooler).await?, [""; 0], "{settings}");
    }
    Ok(())
}

async fn what_a_stranger_leaves_in_a_session_changes_nothing(db: Db) -> Result<()> {
    let pooler = Pooler::start(db.url(), "default_pool_size = 1").await?;
    let store = ledger::builder().connect(pooler.url()).await?;
    store.create_tables().await?;
    let stranger = stranger(&pooler).await?;
    stranger.execute_unprepared("SET search_path = ''; SET bytea_output = escape").await?;
    open_empty(&store, &["a"]).await?;
    let joined = store.join(stranger.begin().await?);
    edit(&joined, "a", |account| account.adjust(5)).await?;
    joined.commit().await?;
    assert_eq!(amounts(&db).await?, ["a|5"]);

    // With no path of its own, a store could not tell that one from the operator's.
    let no_path = ledger::builder().connect(pooler.url().split('?').next().unwrap()).await;
    assert!(expect_error!(no_path, Configuration).to_string().contains("`search_path`"));
    Ok(())
}

async fn what_cannot_be_safe_is_refused_by_name(db: Db) -> Result<()> {
    let pooler = Pooler::start(db.url(), LENIENT).await?;
    let cached = SqlStore::builder().connect(with_options(pooler.url(), "statement-cache-capacity=50")).await;
    assert!(expect_error!(cached, Configuration).to_string().contains("`statement-cache-capacity`"));
    let theirs = SqlStore::builder().build(Database::connect(pooler.url()).await?).await;
    assert!(expect_error!(theirs, Configuration).to_string().contains("`statement-cache-capacity=0`"));

    let theirs = Database::connect(with_options(pooler.url(), "statement-cache-capacity=0")).await?;
    let store = ledger::builder().build(theirs).await?;
    store.create_tables().await?;
    open_empty(&store, &["a"]).await?;
    assert_eq!((amounts(&db).await?, leftovers(&pooler).await?), (vec!["a|0".into()], vec![]));

    let by_statement = Pooler::start(db.url(), "pool_mode = statement").await?;
    assert!(
        expect_error!(SqlStore::builder().connect(by_statement.url()).await, Configuration)
            .to_string()
            .contains("`pool_mode`")
    );
    Ok(())
}

fn runner(store: &SqlStore, count: usize) -> Runner {
    let files =
        (0..count).map(|n| (format!("m{n}.up.sql"), format!("CREATE TABLE t{n} (id integer)").into_bytes()));
    Runner::new(store, Migrations::new().sql(files.collect()))
}

async fn the_runner_reads_but_refuses_to_migrate(db: Db) -> Result<()> {
    let pooler = Pooler::start(db.url(), "").await?;
    let (pooled, direct) =
        (SqlStore::builder().connect(pooler.url()).await?, db.store(SqlStore::builder()).await?);
    assert!(expect_error!(runner(&pooled, 1).up().await, Configuration).to_string().contains("`pool_mode`"));
    assert_eq!(leftovers(&pooler).await?, [""; 0]);
    assert_eq!(runner(&direct, 1).up().await?.steps().len(), 1);

    assert!(runner(&pooled, 1).up().await?.steps().is_empty());
    let states = Vec::from_iter(runner(&pooled, 2).status().await?.iter().map(|status| status.state()));
    assert_eq!(states, [State::Applied, State::Pending]);
    Ok(())
}

async fn session_mode_costs_no_statement_and_takes_migrations(db: Db) -> Result<()> {
    let pooler = Pooler::start(db.url(), "pool_mode = session\ndefault_pool_size = 20").await?;
    let sent = ledger::Log::default();
    let log = sent.clone();
    let store = ledger::builder().on_statement(move |sql| log.push(sql.sql())).connect(pooler.url()).await?;
    store.create_tables().await?;
    assert_eq!(runner(&store, 2).up().await?.steps().len(), 2);
    assert_eq!(db.rows("SELECT count(*) FROM t1").await?, ["0"]);
    sent.take();
    store.repository().add(Account::new("a", 1)).await?;
    assert_eq!((sent.take().len(), amounts(&db).await?), (1, vec!["a|1".into()]));
    Ok(())
}

/// The driver asks about a type that is new to its connection, and so loses the statement that it has prepared.
async fn a_statement_with_a_type_of_the_schemas_own_runs(db: Db) -> Result<()> {
    #[derive(sea_orm::DerivePartialModel)]
    #[sea_orm(entity = "crate::locks::job::Entity")]
    struct Felt {
        #[sea_orm(
            from_expr = "sea_orm::sea_query::Expr::cust(\"1 AS one, CAST('calm' AS mood) AS mood, id\")"
        )]
        id: i32,
    }
    db.sql("CREATE TYPE mood AS ENUM ('calm')").await?;
    let pooler = Pooler::start(db.url(), "").await?;
    let store = SqlStore::builder().map(JobMapping).connect(pooler.url()).await?;
    store.create_tables().await?;
    store.repository().add(job(7, 0)).await?;
    let felt: Vec<Felt> =
        store.read(store.select(crate::locks::job::Entity, Spec::<Job>::always()).await?).await?;
    assert_eq!(felt[0].id, 7);
    Ok(())
}

behind_a_pooler!(
    every_feature_is_right_and_leaves_nothing_in_a_session,
    what_a_stranger_leaves_in_a_session_changes_nothing,
    what_cannot_be_safe_is_refused_by_name,
    the_runner_reads_but_refuses_to_migrate,
    session_mode_costs_no_statement_and_takes_migrations,
    a_statement_with_a_type_of_the_schemas_own_runs,
);

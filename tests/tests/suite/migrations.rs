//! The migration runner.

mod adopt;
mod check;
mod command_line;
mod failures;
mod files;
mod generate;
mod layouts;
mod lint;
mod random_changes;
mod targets;
mod twice;

use anyhow::Result;
use holdfast::migrations::sea_orm_migration::migrator::MigratorTraitSelf;
use holdfast::migrations::sea_orm_migration::{
    DbErr, MigrationName, MigrationTrait, SchemaManager, async_trait,
};
use holdfast::migrations::{Extent, Migrations, Run, Runner, State};
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_engine};
use sea_orm::ConnectionTrait;
use sea_orm::sea_query::{ColumnDef, Query as SqlQuery, Table};

use crate::ledger::{self, Account};

/// A migration in Rust that creates the table of its name.
struct Create(&'static str);

impl MigrationName for Create {
    fn name(&self) -> &str {
        self.0
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Create {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        if self.0.ends_with("asks") && !manager.has_table("m1").await? {
            return Ok(());
        }
        manager.create_table(Table::create().table(self.0).col(ColumnDef::new("n").integer()).take()).await?;
        if self.0.ends_with("reads") {
            manager.get_connection().query_all(SqlQuery::select().column("n").from(self.0)).await?;
            manager.drop_table(Table::drop().table(self.0).take()).await?;
        }
        Ok(())
    }

    async fn down(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        manager.drop_table(Table::drop().table(self.0).take()).await
    }
}

fn rust(names: &[&'static str]) -> Migrations {
    Migrations::new().rust(names.iter().map(|name| Box::new(Create(name)) as _).collect())
}

fn sql(files: &[(&str, &str)]) -> Migrations {
    Migrations::new().sql(files.iter().map(|(name, text)| (*name, text.as_bytes().to_vec())).collect())
}

/// Files that each add their name to the table `ran`, and take it out on their way down.
fn logging(names: &[&str]) -> Migrations {
    let files = names.iter().flat_map(|name| {
        [
            (format!("{name}.up.sql"), format!("INSERT INTO ran VALUES ('{name}')").into_bytes()),
            (format!("{name}.down.sql"), format!("DELETE FROM ran WHERE name = '{name}'").into_bytes()),
        ]
    });
    Migrations::new().sql(files.collect())
}

const RAN: &str = "CREATE TABLE ran (name varchar(99))";

/// The rows of `ran`, sorted, with spaces between.
async fn ran(db: &Db) -> Result<String> {
    let mut names = db.rows("SELECT name FROM ran").await?;
    names.sort();
    Ok(names.join(" "))
}

fn steps(run: &Run) -> Vec<&str> {
    run.steps().iter().map(|step| step.name()).collect()
}

#[track_caller]
fn assert_refused<T>(outcome: holdfast::Result<T>, expected: &str) {
    let refusal = expect_error!(outcome, Migration).to_string();
    assert!(refusal.contains(expected), "{refusal}");
}

async fn runner(db: &Db, migrations: Migrations) -> Result<Runner> {
    Ok(Runner::new(&SqlStore::builder().max_connections(1).connect(db.url()).await?, migrations))
}

async fn states(runner: &Runner) -> Result<Vec<State>> {
    Ok(runner.status().await?.iter().map(|status| status.state()).collect())
}

/// The tables and views, with spaces between.
async fn tables(db: &Db) -> Result<String> {
    let mut names = db
        .rows(db.engine().pick(
            "SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite%'",
            "SELECT table_name::text FROM information_schema.tables WHERE table_schema = current_schema()",
            "SELECT CAST(table_name AS CHAR) FROM information_schema.tables WHERE table_schema = DATABASE()",
        ))
        .await?;
    names.sort();
    Ok(names.join(" ").replace("holdfast_migrations ", "").replace("seaql_migrations", "history"))
}

async fn history(db: &Db) -> Result<String> {
    Ok(db.rows("SELECT version FROM seaql_migrations ORDER BY 1").await?.join(" "))
}

struct SeaOrm(Migrations);

impl MigratorTraitSelf for SeaOrm {
    fn migrations(&self) -> Vec<Box<dyn MigrationTrait>> {
        self.0.to_sea_orm().unwrap()
    }
}

fn mixed() -> Migrations {
    rust(&["m1", "m3"])
        .and(sql(&[("m2.up.sql", "CREATE TABLE m2 (n int)"), ("m2.down.sql", "DROP TABLE m2")]))
}

async fn a_team_can_come_from_sea_orms_runner(db: Db) -> Result<()> {
    SeaOrm(mixed()).up(db.connection(), Some(2)).await?;
    let runner = runner(&db, mixed()).await?;
    assert_eq!(states(&runner).await?, [State::Applied, State::Applied, State::Pending]);
    assert_eq!(runner.up().await?.steps().len(), 1);
    assert_eq!(db.rows("SELECT version, length(checksum) FROM holdfast_migrations").await?, ["m2|64"]);
    runner.down_by(2).await?;
    assert_eq!((tables(&db).await?, history(&db).await?), ("m1 history".into(), "m1".into()));
    Ok(())
}

async fn a_team_can_go_back_to_sea_orms_runner(db: Db) -> Result<()> {
    let runner = runner(&db, mixed()).await?;
    runner.up_by(2).await?;
    let sea_orm = SeaOrm(mixed());
    assert_eq!(sea_orm.get_pending_migrations(db.connection()).await?.len(), 1);
    sea_orm.up(db.connection(), None).await?;
    assert_eq!(tables(&db).await?, "m1 m2 m3 history");
    sea_orm.down(db.connection(), Some(2)).await?;
    assert_eq!(states(&runner).await?, [State::Applied, State::Pending, State::Pending]);
    Ok(())
}

async fn refresh_reset_and_fresh_start_over(db: Db) -> Result<()> {
    let runner = runner(&db, mixed()).await?;
    runner.up().await?;
    db.sql("INSERT INTO m1 VALUES (1)").await?;
    let run = runner.refresh().await?;
    let steps =
        Vec::from_iter(run.steps().iter().map(|step| format!("{} {}", step.direction(), step.name())));
    assert_eq!(steps.join(", "), "down m3, down m2, down m1, up m1, up m2, up m3");
    assert_eq!(db.rows("SELECT count(*) FROM m1").await?, ["0"]);
    runner.reset().await?;
    assert_eq!(tables(&db).await?, "");

    let strays = format!(
        "CREATE TABLE a (id {{serial}}); CREATE TABLE b (a int, FOREIGN KEY (a) REFERENCES a (id)); \
         INSERT INTO a VALUES (1); INSERT INTO b VALUES (1); CREATE VIEW c AS SELECT * FROM b; {}",
        db.engine().pick(
            "CREATE VIRTUAL TABLE d USING fts5(x)",
            "CREATE TYPE d AS ENUM ('x'); CREATE TYPE e AS (n int); CREATE DOMAIN g AS int; CREATE SEQUENCE h; \
             CREATE FUNCTION f(d) RETURNS int LANGUAGE sql AS 'SELECT 1'; CREATE TABLE i (n int GENERATED ALWAYS AS IDENTITY)",
            "CREATE PROCEDURE d() DO 1",
        ),
    );
    for _ in 0..2 {
        db.sql(&strays).await?;
        runner.fresh().await?;
        assert_eq!(tables(&db).await?, "m1 m2 m3 history");
    }
    Ok(())
}

async fn an_older_binary_starts_beside_a_newer_one_but_reverts_nothing(db: Db) -> Result<()> {
    runner(&db, rust(&["m1", "m3"])).await?.up().await?;
    for (known, applies) in [(&["m1"][..], 0), (&["m1", "m2"], 1)] {
        let older = runner(&db, rust(known)).await?;
        let run = older.up().await?;
        assert_eq!((run.steps().len(), run.unknown()), (applies, &["m3".to_owned()][..]));
        assert_eq!(states(&older).await?.last(), Some(&State::Unknown));
        assert!(
            expect_error!(older.down().await, Migration).to_string().starts_with("the database has `m3`")
        );
    }
    assert_eq!(history(&db).await?, "m1 m2 m3");
    Ok(())
}

async fn sources_merge_by_name_and_keep_their_own_order(db: Db) -> Result<()> {
    let numbered = || sql(&[("10_j.sql", ""), ("2_i.sql", "")]);
    for merged in [
        rust(&["b", "e", "c"]).and(rust(&["a", "d"])).and(numbered()),
        numbered().and(rust(&["a", "d"])).and(rust(&["b", "e", "c"])),
    ] {
        let statuses = runner(&db, merged).await?.status().await?;
        assert_eq!(
            Vec::from_iter(statuses.iter().map(|status| status.name())),
            ["2_i", "10_j", "a", "b", "d", "e", "c"]
        );
    }
    let twice = runner(&db, rust(&["m1"]).and(sql(&[("M1.sql", "")]))).await?;
    assert_eq!(
        expect_error!(twice.up().await, Migration).to_string(),
        "two migrations are called `M1`; rename one"
    );
    assert_eq!(tables(&db).await?, "");

    runner(&db, rust(&["m1"]).history_table("log")).await?.up().await?;
    assert_eq!(db.rows("SELECT version FROM log").await?, ["m1"]);
    Ok(())
}

async fn down_reverts_what_was_applied_last(db: Db) -> Result<()> {
    runner(&db, rust(&["m1", "m3"])).await?.up().await?;
    db.sql("UPDATE seaql_migrations SET applied_at = applied_at - 60").await?;
    let merged = runner(&db, rust(&["m1", "m2", "m3"])).await?;
    merged.up().await?;
    merged.down().await?;
    assert_eq!(history(&db).await?, "m1 m3");
    Ok(())
}

async fn a_dry_run_shows_the_sql_and_what_it_cannot(db: Db) -> Result<()> {
    db.sql("CREATE TABLE m1 (n int)").await?;
    let migrations =
        rust(&["m2", "m3_asks", "m4_reads"]).and(sql(&[("m5.sql", "DROP TABLE m1; SELECT '?'")]));
    let previews = runner(&db, migrations).await?.dry_run().await?;
    let start = |sql: &String| Vec::from_iter(sql.replace(['"', '`'], "").split(' ').take(3)).join(" ");
    let shown = Vec::from_iter(previews.iter().map(|preview| {
        (Vec::from_iter(preview.statements().iter().map(start)).join("; "), preview.extent())
    }));
    assert_eq!(
        shown,
        [
            ("CREATE TABLE m2".into(), Extent::Whole),
            ("CREATE TABLE m3_asks".into(), Extent::Conditional),
            ("CREATE TABLE m4_reads; SELECT n FROM".into(), Extent::UpToRead),
            ("DROP TABLE m1; SELECT '?'".into(), Extent::Whole),
        ]
    );
    assert_eq!(tables(&db).await?, "m1");
    Ok(())
}

async fn the_store_knows_the_new_schema_after_a_run(db: Db) -> Result<()> {
    let store = db.store(ledger::builder().max_connections(1)).await?;
    let recreate = "DROP TABLE card; DROP TABLE account; CREATE TABLE card (id varchar(36) PRIMARY KEY, account_id varchar(3), spent bigint); \
                    CREATE TABLE account (id varchar(3) PRIMARY KEY, balance bigint, version bigint)";
    Runner::new(&store, sql(&[("m1.sql", recreate)])).up().await?;
    let violations = expect_error!(store.repository().add(Account::new("four", 0)).await, Invalid);
    assert!(violations[0].message().contains("at most 3 characters"));
    Ok(())
}

on_every_engine!(
    down_reverts_what_was_applied_last,
    a_team_can_come_from_sea_orms_runner,
    a_team_can_go_back_to_sea_orms_runner,
    refresh_reset_and_fresh_start_over,
    an_older_binary_starts_beside_a_newer_one_but_reverts_nothing,
    sources_merge_by_name_and_keep_their_own_order,
    a_dry_run_shows_the_sql_and_what_it_cannot,
    the_store_knows_the_new_schema_after_a_run,
);

#[tokio::test]
async fn an_in_memory_database_is_migrated() -> Result<()> {
    let store = SqlStore::builder().connect("sqlite::memory:").await?;
    Runner::new(&store, rust(&["m1"])).up().await?;
    assert_eq!(store.connection().execute_unprepared("INSERT INTO m1 VALUES (1)").await?.rows_affected(), 1);
    Ok(())
}

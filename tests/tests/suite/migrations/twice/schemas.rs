//! PostgreSQL's search path, and what `fresh` finds outside its schema.

use anyhow::Result;
use holdfast::SqlStore;
use holdfast::migrations::{Migrations, Runner};
use holdfast_tests::{Db, Engine, on_engines};
use url::Url;

use crate::migrations::{assert_refused, runner, sql, steps};
use holdfast_tests::histories::{Tool, record};

/// These tests change what a whole database shares.
async fn in_a_database<F: Future<Output = Result<()>> + Send + 'static>(
    db: Db,
    test: fn(Db) -> F,
) -> Result<()> {
    let name = db.rows("SELECT current_schema()::text").await?.concat();
    let mut url = Url::parse(&std::env::var("HOLDFAST_TEST_POSTGRES_URL")?)?;
    url.set_path(&name);
    db.sql(&format!("CREATE DATABASE {name}")).await?;
    let outcome =
        tokio::spawn(async move { test(Db::open(Engine::Postgres, url.into()).await?).await }).await;
    db.sql(&format!("DROP DATABASE {name} WITH (FORCE)")).await?;
    outcome?
}

fn setting_path(path: &str) -> String {
    format!(
        "DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET search_path = {path}', current_database()); END $$"
    )
}

async fn with_path(db: &Db, path: &str, migrations: Migrations) -> Result<Runner> {
    Ok(Runner::new(
        &SqlStore::builder().max_connections(1).search_path(path).connect(db.url()).await?,
        migrations,
    ))
}

async fn schemas_with(db: &Db, table: &str) -> Result<Vec<String>> {
    db.rows(&format!("SELECT schemaname::text FROM pg_tables WHERE tablename = '{table}' ORDER BY 1")).await
}

async fn the_history_is_found_after_the_search_path_has_changed(db: Db) -> Result<()> {
    in_a_database(db, |db| async move {
        let moving = format!("CREATE SCHEMA IF NOT EXISTS app; {}", setting_path("app, public"));
        let files = [
            ("1_item.sql", "CREATE TABLE item (n int)"),
            ("2_path.sql", &moving),
            ("3_new.sql", "CREATE TABLE new (n int)"),
        ];
        runner(&db, sql(&files[..2])).await?.up().await?;
        let restarted = runner(&db, sql(&files)).await?;
        assert_eq!(steps(&restarted.up().await?), ["3_new"]);
        assert_eq!(schemas_with(&db, "new").await?, ["app"]);
        assert_eq!(restarted.fresh().await?.steps().len(), 3);
        for table in ["item", "new", "seaql_migrations", "holdfast_migrations"] {
            assert_eq!(schemas_with(&db, table).await?, ["public"], "{table}");
        }

        let elsewhere = "the history of these migrations is in the schema `public`";
        assert_refused(with_path(&db, "app, public", sql(&files)).await?.up().await, elsewhere);
        db.sql(&setting_path("app")).await?;
        assert_refused(runner(&db, sql(&files)).await?.up().await, elsewhere);

        // A tenant, and another application, each have a history of their own.
        db.sql("CREATE SCHEMA tenant").await?;
        with_path(&db, "tenant", sql(&files[..1])).await?.up_by(0).await?;
        with_path(&db, "tenant, public", sql(&files[..1])).await?.up().await?;
        db.sql(&setting_path("app, public")).await?;
        runner(&db, sql(&[("1_item.sql", "CREATE TABLE item (m int)")])).await?.up().await?;
        assert_eq!(schemas_with(&db, "item").await?, ["app", "public", "tenant"]);
        Ok(())
    })
    .await
}

async fn another_tools_history_is_found_further_along_the_path(db: Db) -> Result<()> {
    in_a_database(db, |db| async move {
        record(&db, Tool::Sqlx, &["1_item"]).await?;
        db.sql(&format!("CREATE SCHEMA app; {}", setting_path("app, public"))).await?;
        let runner = runner(&db, sql(&[("1_item.sql", "CREATE TABLE item (n int)")])).await?;
        assert_refused(runner.up().await, "run `adopt`");
        assert_eq!(steps(&runner.fresh().await?), ["1_item"]);
        Ok(())
    })
    .await
}

const OUTSIDE: &str = r#"
    CREATE EXTENSION pg_trgm;
    CREATE EXTENSION IF NOT EXISTS citext;
    CREATE SCHEMA "Au""dit"; CREATE TABLE "Au""dit".log (n int);
    CREATE COLLATION plain FROM "C";
    CREATE TEXT SEARCH CONFIGURATION words (COPY = simple);
    CREATE TEXT SEARCH DICTIONARY plain (TEMPLATE = simple);
    CREATE OPERATOR === (LEFTARG = int, RIGHTARG = int, FUNCTION = int4eq);
    CREATE OPERATOR CLASS ints FOR TYPE int USING hash AS OPERATOR 1 =, FUNCTION 1 hashint4(int);
    CREATE CAST (text AS point) WITH INOUT;
    CREATE PUBLICATION everything;
    CREATE FOREIGN DATA WRAPPER nothing; CREATE SERVER nowhere FOREIGN DATA WRAPPER nothing;
    CREATE TABLE item (a int, b int, name text); CREATE STATISTICS pairs ON a, b FROM item;
    CREATE INDEX ON item USING gin (name gin_trgm_ops);
    -- CREATE SCHEMA strangers;
    CREATE SCHEMA IF NOT EXISTS shared;
    CREATE TABLE shared.draft (n int); ALTER TABLE shared.draft RENAME TO final;
    CREATE TABLE moved (n int); ALTER TABLE moved SET SCHEMA shared;
    CREATE FUNCTION shared.twice(n int, by numeric(3, 1) DEFAULT 2) RETURNS int LANGUAGE sql AS 'SELECT 1; SELECT 2';
    CREATE UNIQUE INDEX ours ON shared.theirs (n); CREATE POLICY ours ON shared.theirs USING (true);
    SET search_path TO shared; CREATE TYPE mood AS ENUM ('calm');
"#;

async fn fresh_makes_again_what_is_outside_its_schema_and_spares_the_rest(db: Db) -> Result<()> {
    in_a_database(db, |db| async move {
        db.sql(
            "CREATE SCHEMA strangers; CREATE SCHEMA shared; CREATE EXTENSION citext; \
             CREATE TABLE shared.theirs (n int, name citext); INSERT INTO shared.theirs VALUES (1, 'a')",
        )
        .await?;
        let all = runner(&db, sql(&[("1_all.sql", OUTSIDE)])).await?;
        all.up().await?;
        db.sql("INSERT INTO shared.final VALUES (1)").await?;
        assert_eq!(steps(&all.fresh().await?), ["1_all"]);
        assert_eq!(db.rows("SELECT n, name::text FROM shared.theirs").await?, ["1|a"]);
        assert_eq!(db.rows("SELECT count(*) FROM shared.final").await?, ["0"]);

        // Where it would have to drop what is another's, it drops nothing.
        db.sql("INSERT INTO item VALUES (1); CREATE TABLE strangers.t (name text); CREATE INDEX i ON strangers.t USING gin (name gin_trgm_ops)")
            .await?;
        let error = format!("{:#}", anyhow::Error::from(all.fresh().await.unwrap_err()));
        assert!(error.contains("DETAIL: index strangers.i depends on"), "{error}");
        for (text, refusal) in [
            ("CREATE SCHEMA strangers", "the schema `strangers`, which is there already"),
            ("CREATE SCHEMA public", "has to be there for the history"),
        ] {
            assert_refused(runner(&db, sql(&[("2_more.sql", text)])).await?.fresh().await, refusal);
        }
        assert_eq!(db.rows("SELECT a FROM item").await?, ["1"]);
        Ok(())
    })
    .await
}

async fn fresh_makes_a_role_again(db: Db) -> Result<()> {
    let own = db.rows("SELECT current_schema()::text").await?.concat();
    let creating = format!("CREATE ROLE {own}; GRANT USAGE ON SCHEMA {own} TO {own}");
    let all = runner(&db, sql(&[("1_all.sql", &creating)])).await?;
    all.up().await?;
    let outcome = all.fresh().await;
    db.sql(&format!("DROP OWNED BY {own}; DROP ROLE {own}")).await?;
    assert_eq!(steps(&outcome?), ["1_all"]);
    Ok(())
}

async fn fresh_drops_nothing_while_another_database_is_in_the_way(db: Db) -> Result<()> {
    let other = db.rows("SELECT DATABASE()").await?.concat() + "_B";
    for (creating, obstacle) in [
        (format!("CREATE DATABASE {other}"), format!("the schema `{other}`")),
        (
            format!("CREATE DATABASE IF NOT EXISTS {other}; USE `{other}`; CREATE TABLE log (n int)"),
            format!("the table `{other}.log`"),
        ),
    ] {
        let all = runner(&db, sql(&[("1_all.sql", &creating)])).await?;
        all.fresh().await?;
        let outcome = all.fresh().await;
        db.sql(&format!("DROP DATABASE {other}")).await?;
        assert_refused(outcome, &obstacle);
        assert_eq!(db.rows("SELECT version FROM seaql_migrations").await?, ["1_all"]);
    }
    Ok(())
}

on_engines!(
    fresh_makes_a_role_again: [postgres],
    fresh_drops_nothing_while_another_database_is_in_the_way: [mysql],
    the_history_is_found_after_the_search_path_has_changed: [postgres],
    another_tools_history_is_found_further_along_the_path: [postgres],
    fresh_makes_again_what_is_outside_its_schema_and_spares_the_rest: [postgres],
);

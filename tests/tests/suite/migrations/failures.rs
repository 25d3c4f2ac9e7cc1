//! Migrations that fail.

use anyhow::Result;
use holdfast::migrations::{Resolution, State};
use holdfast_tests::{Db, Engine, expect_error, on_engines, on_every_engine};

use super::{history, runner, rust, sql, states, tables};

const BROKEN: &str = "CREATE TABLE a (n int);\nCREATE TABLE a (n int);";

fn explained<T>(outcome: holdfast::Result<T>) -> String {
    format!("{:#}", anyhow::Error::from(outcome.map(drop).unwrap_err()))
}

async fn a_failure_leaves_nothing_or_is_recorded_until_it_is_resolved(db: Db) -> Result<()> {
    let first = ("m1.sql", "CREATE TABLE z (n int)");
    let broken = runner(&db, sql(&[first, ("m2.sql", BROKEN)])).await?;
    let error = explained(broken.up().await);
    assert!(
        error.starts_with("`m2` failed on its way up") && error.contains("`m2.sql`, from line 2"),
        "{error}"
    );
    let repaired = runner(&db, sql(&[first, ("m2.sql", "CREATE TABLE a (n int)")])).await?;
    if db.engine() == Engine::MySql {
        assert_eq!(states(&repaired).await?, [State::Applied, State::HalfApplied]);
        let refusal = expect_error!(repaired.up().await, Migration).to_string();
        assert!(
            refusal.starts_with("`m2` is half-applied") && refusal.contains("resolve m2 --pending"),
            "{refusal}"
        );
        runner(&db, sql(&[first])).await?.up().await?;
        db.sql("DROP TABLE a").await?;
        repaired.resolve("m2", Resolution::Pending).await?;
    }
    assert_eq!((tables(&db).await?, history(&db).await?), ("history z".into(), "m1".into()));
    repaired.up().await?;
    assert_eq!(history(&db).await?, "m1 m2");
    let refusal = expect_error!(repaired.resolve("m2", Resolution::Pending).await, Migration);
    assert_eq!(refusal.to_string(), "`m2` is applied, so there is nothing to resolve");
    Ok(())
}

async fn one_that_opts_out_of_its_transaction_is_recorded_both_ways(db: Db) -> Result<()> {
    let outside = db.engine().pick("VACUUM", "CREATE INDEX CONCURRENTLY i ON a (n)", "DO 1");
    let up =
        format!("-- holdfast: no-transaction\nCREATE TABLE a (n int); {outside}; CREATE TABLE a (n int)");
    let down = "--Holdfast:no-transaction\nDROP TABLE a; DROP TABLE a";
    let runner = runner(&db, sql(&[("m1.up.sql", &up), ("m1.down.sql", down)])).await?;
    assert!(explained(runner.up().await).contains("already exists"));
    assert_eq!((states(&runner).await?, tables(&db).await?), (vec![State::HalfApplied], "a history".into()));
    runner.resolve("m1", Resolution::Applied).await?;
    assert_eq!(states(&runner).await?, [State::Applied]);
    expect_error!(runner.down().await, Migration);
    assert_eq!(states(&runner).await?, [State::HalfReverted]);
    runner.resolve("m1", Resolution::Pending).await?;
    assert_eq!(states(&runner).await?, [State::Pending]);
    Ok(())
}

async fn nothing_is_reverted_or_dropped_if_a_file_is_missing(db: Db) -> Result<()> {
    let files = [
        ("m1.sql", "CREATE TABLE a (n int)"),
        ("m2.up.sql", "CREATE TABLE b (n int)"),
        ("m2.down.sql", "DROP TABLE b"),
    ];
    let one_way = runner(&db, sql(&files)).await?;
    one_way.up().await?;
    assert!(explained(one_way.reset().await).starts_with("`m1` cannot go down here; add m1.down.sql"));
    let unfinished = runner(&db, sql(&[("m1.sql", "SELECT 'a")])).await?;
    assert_eq!(explained(unfinished.fresh().await), "`m1.sql`, line 1: the quoted text or name never ends");
    assert_eq!(tables(&db).await?, "a b history");
    Ok(())
}

async fn what_a_migration_sets_on_its_connection_does_not_outlast_it(db: Db) -> Result<()> {
    let wander = db.engine().pick(
        "SELECT 1",
        "SET search_path = ''; SET client_encoding = 'LATIN1'",
        "USE information_schema; SET NAMES latin1",
    );
    runner(
        &db,
        sql(&[("m1.sql", wander), ("m2.sql", "CREATE TABLE a (n text); INSERT INTO a VALUES ('é')")]),
    )
    .await?
    .up()
    .await?;
    assert_eq!(db.rows("SELECT n FROM a").await?, ["é"]);
    assert_eq!((tables(&db).await?, history(&db).await?), ("a history".into(), "m1 m2".into()));
    Ok(())
}

on_every_engine!(
    a_failure_leaves_nothing_or_is_recorded_until_it_is_resolved,
    one_that_opts_out_of_its_transaction_is_recorded_both_ways,
    nothing_is_reverted_or_dropped_if_a_file_is_missing,
    what_a_migration_sets_on_its_connection_does_not_outlast_it,
);

#[test]
fn rebuilding_a_sqlite_table_keeps_its_childrens_rows() {
    holdfast_tests::run(Engine::Sqlite, |db| async move {
        db.sql(
            "CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE child (parent int REFERENCES parent ON DELETE CASCADE); \
             INSERT INTO parent VALUES (1), (2); INSERT INTO child VALUES (1), (2)",
        )
        .await?;
        let rebuild = |rows: &str| {
            format!(
                "CREATE TABLE successor (id int PRIMARY KEY, name text); INSERT INTO successor (id) SELECT id FROM parent {rows}; \
                 DROP TABLE parent; ALTER TABLE successor RENAME TO parent"
            )
        };
        let renames_first =
            "ALTER TABLE parent RENAME TO old; CREATE TABLE parent (id int PRIMARY KEY); DROP TABLE old";
        for lossy in [&rebuild("WHERE id = 1"), renames_first] {
            let error = explained(runner(&db, sql(&[("m1.sql", lossy)])).await?.up().await);
            assert!(
                error.contains("was rolled back") && error.contains("breaks the foreign key from `child`"),
                "{error}"
            );
        }
        runner(&db, sql(&[("m1.sql", &rebuild(""))])).await?.up().await?;
        assert_eq!(
            db.rows("SELECT id, name FROM child JOIN parent ON id = parent").await?,
            ["1|NULL", "2|NULL"]
        );
        Ok(())
    });
}

async fn a_key_may_lead_nowhere_until_a_later_file_mends_it(db: Db) -> Result<()> {
    let book = (
        "1_book.sql",
        "CREATE TABLE book (shelf int REFERENCES shelf (id), author text REFERENCES author (name))",
    );
    let unrelated = ("2_other.sql", "CREATE TABLE bookshelf (n int)");
    let error = explained(runner(&db, sql(&[book, unrelated])).await?.up().await);
    assert!(error.contains("breaks the foreign key from `book` to the missing table"), "{error}");

    let files = [
        book,
        ("2_parents.up.sql", "CREATE TABLE shelf (id int PRIMARY KEY); CREATE TABLE author (name text)"),
        ("2_parents.down.sql", "DROP TABLE shelf; DROP TABLE author"),
        ("3_unique.up.sql", "CREATE UNIQUE INDEX i ON author (name)"),
        ("3_unique.down.sql", "DROP INDEX i"),
    ];
    let mended = runner(&db, sql(&files)).await?;
    mended.up_by(1).await?;
    mended.up().await?;
    mended.down_to("1").await?;
    mended.up().await?;

    // A row that has lost its parent is never let through.
    db.sql("INSERT INTO shelf VALUES (1); INSERT INTO book VALUES (1, NULL)").await?;
    let lossy =
        [("4_drop.sql", "DROP TABLE shelf"), ("5_again.sql", "CREATE TABLE shelf (id int PRIMARY KEY)")];
    let error = explained(runner(&db, sql(&[&files[..], &lossy].concat())).await?.up().await);
    assert!(error.contains("`4_drop` failed") && error.contains("from `book` to `shelf`"), "{error}");
    Ok(())
}

async fn the_cause_has_the_servers_detail_and_hint_and_the_message_does_not(db: Db) -> Result<()> {
    db.sql(
        "CREATE TABLE a (name text, n int UNIQUE DEFERRABLE INITIALLY DEFERRED); INSERT INTO a VALUES ('secret', 1), ('secret', 2)",
    )
    .await?;
    for (text, advice) in [
        ("CREATE UNIQUE INDEX ON a (name)", "\nDETAIL: Key (name)=(secret) is duplicated."),
        ("ALTER TABLE a ALTER name TYPE int", "\nHINT: You might need to specify"),
        ("UPDATE a SET n = 7", "\nDETAIL: Key (n)=(7) already exists."),
    ] {
        let outcome = runner(&db, sql(&[("m1.sql", text)])).await?.up().await;
        assert_eq!(
            outcome.as_ref().unwrap_err().to_string(),
            "`m1` failed on its way up, and was rolled back"
        );
        let error = explained(outcome);
        assert!(error.contains(advice), "{error}");
    }
    let in_rust = runner(&db, rust(&["m1"])).await?;
    in_rust.up().await?;
    db.sql("CREATE VIEW v AS SELECT * FROM m1").await?;
    let error = explained(in_rust.down().await);
    assert!(error.contains("\nDETAIL: view v depends on table m1\nHINT: Use DROP"), "{error}");
    Ok(())
}

on_engines!(
    a_key_may_lead_nowhere_until_a_later_file_mends_it: [sqlite],
    the_cause_has_the_servers_detail_and_hint_and_the_message_does_not: [postgres],
);

//! The lint of pending migrations.

mod accepting;
mod blocking;
mod reading;

use anyhow::Result;
use holdfast::migrations::{Finding, Harm, LintReport, Rule, Runner, State};
use holdfast::prelude::*;
use holdfast_tests::{Db, on_engines, on_every_engine};

use super::{runner, sql, states, tables};

/// `item` and `owner` have a row each, and `spare` has none.
async fn shop(db: &Db) -> Result<SqlStore> {
    db.sql(
        "CREATE TABLE owner (id int PRIMARY KEY); INSERT INTO owner VALUES (1); \
         CREATE TABLE item (id int PRIMARY KEY, name varchar(20), price decimal(8, 2), stock int NOT NULL DEFAULT 0, owner int); \
         INSERT INTO item VALUES (1, 'pen', 2, 3, 1); CREATE INDEX by_stock ON item (stock); \
         CREATE TABLE spare (id int PRIMARY KEY, name varchar(20)); CREATE VIEW owners AS SELECT id FROM owner",
    )
    .await?;
    Ok(SqlStore::builder().max_connections(1).connect(db.url()).await?)
}

/// Lints a text that has `=====` between its migrations.
async fn lint(store: &SqlStore, text: &str) -> Result<LintReport> {
    let files = text.split("=====").enumerate().map(|(index, text)| (format!("m{index}.sql"), text));
    let files: Vec<_> = files.collect();
    let files: Vec<_> = files.iter().map(|(name, text)| (name.as_str(), *text)).collect();
    Ok(Runner::new(store, sql(&files)).lint().await?)
}

fn each(report: &LintReport, show: impl Fn(&Finding) -> String) -> String {
    Vec::from_iter(report.findings().iter().map(show)).join(", ")
}

fn rules(report: &LintReport) -> String {
    each(report, |finding| finding.rule().to_string())
}

fn lines(report: &LintReport) -> String {
    each(report, |finding| format!("{} {}", finding.line().unwrap(), finding.rule()))
}

/// Each case is a text and its findings.
async fn expect_shown(
    store: &SqlStore,
    show: fn(&LintReport) -> String,
    cases: &[(&str, &str)],
) -> Result<()> {
    let mut wrong = Vec::new();
    for (text, expected) in cases {
        let found = show(&lint(store, text).await?);
        if found != *expected {
            wrong.push(format!("{text}\n    gave [{found}], not [{expected}]"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    Ok(())
}

async fn expect(store: &SqlStore, cases: &[(&str, &str)]) -> Result<()> {
    expect_shown(store, rules, cases).await
}

async fn a_finding_says_where_what_and_what_to_do_and_nothing_is_written(db: Db) -> Result<()> {
    shop(&db).await?;
    let files = [
        ("m1.sql", "CREATE TABLE a (n int)"),
        ("m2.sql", "-- Tidy up.\n\nALTER TABLE item DROP COLUMN name;"),
    ];
    let runner = runner(&db, sql(&files)).await?;
    let report = tokio::spawn({
        let runner = runner.clone();
        async move { runner.lint().await }
    })
    .await??;
    let [finding] = report.findings() else { panic!("{report:?}") };
    assert_eq!((finding.migration(), finding.file(), finding.line()), ("m2", Some("m2.sql"), Some(3)));
    assert_eq!((finding.rule(), finding.harm()), (Rule::DropColumn, Harm::LosesData));
    assert_eq!(
        finding.to_string(),
        format!(
            "m2.sql:3: drop-column (loses-data): drops `item.name` with its values\n  safer: {}\n  \
             to accept it: above it, write `-- holdfast: accept drop-column`",
            finding.safer()
        )
    );
    assert_eq!(report.migrations(), ["m1", "m2"]);
    assert!(!report.is_clean());
    assert_eq!(tables(&db).await?, "item owner owners spare");
    assert_eq!(states(&runner).await?, [State::Pending; 2]);

    runner.up().await?;
    let report = runner.lint().await?;
    assert!(report.is_clean() && report.migrations().is_empty());
    Ok(())
}

async fn the_harm_depends_on_the_rows(db: Db) -> Result<()> {
    let harms =
        |report: &LintReport| each(report, |finding| format!("{} {}", finding.rule(), finding.harm()));
    let cases = [
        ("DROP TABLE item", "drop-table loses-data"),
        ("DROP TABLE spare", "drop-table breaks-instances"),
        ("ALTER TABLE spare DROP COLUMN name", "drop-column breaks-instances"),
        ("DELETE FROM item", "delete-rows loses-data"),
        ("DELETE FROM item WHERE (1 = 1)", "delete-rows loses-data"),
        ("DELETE FROM item WHERE stock = 0", ""),
        ("DELETE FROM spare", ""),
        ("UPDATE item SET stock = (SELECT 1 FROM owner WHERE id = 1)", "blocking-update blocks-writes"),
        ("UPDATE item SET stock = 1 WHERE id = 1", ""),
        ("UPDATE spare SET name = 'a'; CREATE INDEX i ON spare (name)", ""),
        ("INSERT INTO spare SELECT id, name FROM item ===== DROP TABLE spare", "drop-table loses-data"),
    ];
    expect_shown(&shop(&db).await?, harms, &cases).await
}

async fn what_running_instances_use_must_stay(db: Db) -> Result<()> {
    let cases = [
        ("ALTER TABLE item RENAME TO thing", "rename-table"),
        ("ALTER TABLE item RENAME TO thing; CREATE VIEW item AS SELECT * FROM thing", ""),
        (
            "ALTER TABLE item RENAME TO thing ===== ALTER TABLE thing DROP COLUMN name",
            "rename-table, drop-column",
        ),
        ("ALTER TABLE spare RENAME COLUMN name TO title", "rename-column"),
        ("ALTER TABLE spare ADD COLUMN n int NOT NULL", "required-column"),
        ("ALTER TABLE item ADD COLUMN n int NOT NULL DEFAULT 0", ""),
        ("ALTER TABLE item DROP COLUMN NAME; ALTER TABLE item ADD COLUMN name int", "drop-column"),
        ("DROP VIEW owners", "drop-object"),
        ("DROP VIEW owners; CREATE VIEW owners AS SELECT 1 AS id", ""),
        ("DROP VIEW owners; CREATE VIEW owners AS SELECT 1 AS id ===== DROP VIEW owners", "drop-object"),
    ];
    expect(&shop(&db).await?, &cases).await
}

async fn what_the_pending_migrations_create_is_neither_filled_nor_in_use(db: Db) -> Result<()> {
    let cases = [
        (
            "CREATE TABLE a (n int, m int); INSERT INTO a VALUES (1, 1) ===== CREATE INDEX i ON a (n); UPDATE a SET n = 2; \
             ALTER TABLE a DROP COLUMN m; ALTER TABLE a ADD COLUMN k int NOT NULL; ALTER TABLE a RENAME TO b; DROP TABLE b",
            "",
        ),
        (
            "ALTER TABLE item ADD COLUMN n int ===== ALTER TABLE item RENAME COLUMN n TO m; ALTER TABLE item DROP COLUMN m",
            "",
        ),
        ("DROP TABLE IF EXISTS missing; DROP VIEW IF EXISTS absent", ""),
        ("CREATE INDEX IF NOT EXISTS by_stock ON item (stock)", ""),
        ("CREATE TABLE IF NOT EXISTS item (id int); ALTER TABLE item DROP COLUMN name", "drop-column"),
        ("DROP TABLE item; CREATE TABLE item (id int); CREATE INDEX i ON item (id)", "drop-table"),
    ];
    expect(&shop(&db).await?, &cases).await
}

async fn a_rebuilt_table_is_judged_by_its_differences(db: Db) -> Result<()> {
    let rebuild = |columns: &str, copy: &str| {
        format!(
            "CREATE TABLE next (id int PRIMARY KEY, price decimal(8, 2), stock int NOT NULL DEFAULT 0, owner int{columns}); \
             INSERT INTO next {copy}; DROP TABLE item; ALTER TABLE next RENAME TO item"
        )
    };
    let (name, without_name) =
        (", name varchar(20)", "(id, price, stock, owner) SELECT id, price, stock, owner FROM item");
    let all = "SELECT id, price, stock, owner, name FROM item";
    let cases = [
        (&*rebuild(name, all), "rewrite-table"),
        (&rebuild("", without_name), "drop-column, rewrite-table"),
        (&rebuild(name, without_name), "drop-column, rewrite-table"),
        (&rebuild(", title varchar(20)", all), "rename-column, rewrite-table"),
        (&rebuild(", name varchar(20) NOT NULL", all), "required-column, rewrite-table"),
        (&rebuild(name, &format!("{all} WHERE stock > 0")), "drop-table"),
        (&(rebuild(name, all) + " ===== DROP TABLE item"), "rewrite-table, drop-table"),
        (
            "ALTER TABLE item RENAME TO old; CREATE TABLE item AS SELECT * FROM old; DROP TABLE old",
            "rewrite-table",
        ),
        ("DROP TABLE spare; CREATE TABLE spare (id int PRIMARY KEY, name varchar(20), n int)", ""),
    ];
    expect(&shop(&db).await?, &cases).await
}

async fn a_narrower_type_loses_data_and_another_kind_breaks_instances(db: Db) -> Result<()> {
    let store = shop(&db).await?;
    for (column, ty, expected) in [
        ("name", "varchar(30)", None),
        ("name", "text", None),
        ("name", "varchar(19)", Some(Rule::NarrowType)),
        ("name", "int", Some(Rule::ChangeType)),
        ("owner", "bigint", None),
        ("owner", "smallint", Some(Rule::NarrowType)),
        ("owner", "decimal(9)", Some(Rule::NarrowType)),
        ("owner", "decimal(10)", Some(Rule::ChangeType)),
        ("price", "decimal(9, 3)", None),
        ("price", "decimal(8, 3)", Some(Rule::NarrowType)),
        ("price", "decimal(12, 1)", Some(Rule::NarrowType)),
        ("price", "bigint", Some(Rule::NarrowType)),
    ] {
        let clause =
            db.engine().pick(String::new(), format!("ALTER {column} TYPE"), format!("MODIFY {column}"));
        let report = lint(&store, &format!("ALTER TABLE item {clause} {ty}")).await?;
        let found = report.findings().iter().filter(|finding| finding.harm() != Harm::BlocksWrites);
        assert_eq!(Vec::from_iter(found.map(Finding::rule)), Vec::from_iter(expected), "{column} {ty}");
    }
    Ok(())
}

async fn a_table_is_found_by_any_spelling_of_its_name(db: Db) -> Result<()> {
    let store = shop(&db).await?;
    let schema = &db
        .rows(db.engine().pick("SELECT 'main'", "SELECT current_schema()::text", "SELECT DATABASE()"))
        .await?[0];
    let odd = db.engine().pick("[Odd 'é]", "\"Odd 'é\"", "`Odd 'é`");
    db.sql(&format!("CREATE TABLE {odd} (n int); INSERT INTO {odd} VALUES (1)")).await?;
    let cases = [
        (&*format!("DELETE FROM {odd}"), "delete-rows"),
        (&format!("DELETE FROM {schema}.item"), "delete-rows"),
        (&format!("ALTER TABLE {schema}.item ADD COLUMN n int; ALTER TABLE item DROP COLUMN n"), ""),
        (
            db.engine().pick("DELETE FROM \"ITEM\"", "DELETE FROM ONLY ITEM", "DELETE i FROM item i"),
            "delete-rows",
        ),
        (
            db.engine().pick(
                "DELETE FROM temp.item",
                "SET search_path TO elsewhere; DELETE FROM item",
                "USE elsewhere; DELETE FROM item",
            ),
            "",
        ),
    ];
    expect(&store, &cases).await
}

on_every_engine!(
    a_finding_says_where_what_and_what_to_do_and_nothing_is_written,
    the_harm_depends_on_the_rows,
    what_running_instances_use_must_stay,
    what_the_pending_migrations_create_is_neither_filled_nor_in_use,
    a_rebuilt_table_is_judged_by_its_differences,
    a_table_is_found_by_any_spelling_of_its_name,
);

on_engines!(a_narrower_type_loses_data_and_another_kind_breaks_instances: [postgres, mysql]);

//! The settings of a connection.

use anyhow::Result;
use holdfast::Error;
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, expect_error, model, on_engines, on_every_engine};

use super::refused;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Shelf {
    id: Id<Shelf>,
    path: String,
    hall: i32,
}

model!(shelf in "shelf" {
    #[sea_orm(primary_key)] pub id: i32,
    #[sea_orm(default_value = "C:\\in")] pub path: String,
    pub hall: i32,
    pub version: i32,
});
mapping! {
    struct ShelfMapping;
    Shelf => shelf::Model { id, path, hall, version(version) }
}

fn shelf(id: i32, path: &str) -> Shelf {
    Shelf { id: Id::from_key(id), path: path.into(), hall: 1 }
}

async fn a_pool_from_elsewhere_is_refused_for_each_harmful_setting_by_name(db: Db) -> Result<()> {
    let settings: &[(&str, &str)] = db.engine().pick(
        &[
            ("PRAGMA foreign_keys = OFF", "foreign_keys"),
            ("PRAGMA journal_mode = OFF", "journal_mode"),
            ("PRAGMA read_uncommitted = ON", "read_uncommitted"),
            ("PRAGMA ignore_check_constraints = ON", "ignore_check_constraints"),
        ],
        &[
            ("SET TimeZone = 'Europe/London'", "TimeZone"),
            ("SET DateStyle = 'German'", "DateStyle"),
            ("SET extra_float_digits = 0", "extra_float_digits"),
            ("SET client_encoding = 'LATIN1'", "client_encoding"),
            ("SET standard_conforming_strings = off", "standard_conforming_strings"),
            ("SET session_replication_role = replica", "session_replication_role"),
        ],
        &[
            ("SET autocommit = 0", "autocommit"),
            ("SET completion_type = 'CHAIN'", "completion_type"),
            ("SET time_zone = '+02:00'", "time_zone"),
            ("SET NAMES latin1", "character_set_client"),
            ("SET character_set_results = NULL", "character_set_results"),
            ("SET sql_mode = 'NO_BACKSLASH_ESCAPES'", "NO_BACKSLASH_ESCAPES"),
            ("SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED", "transaction_isolation"),
            ("SET sql_auto_is_null = 1", "sql_auto_is_null"),
            ("SET sql_select_limit = 1", "sql_select_limit"),
            ("SET foreign_key_checks = 0", "foreign_key_checks"),
            ("SET unique_checks = 0", "unique_checks"),
        ],
    );
    SqlStore::builder().build(db.connection().clone()).await?;
    let mariadb =
        db.is_mariadb().await?.then_some(&("SET check_constraint_checks = 0", "check_constraint_checks"));
    for (statement, name) in settings.iter().chain(mariadb) {
        let theirs = Db::open(db.engine(), db.url().into()).await?;
        theirs.sql(statement).await?;
        let refusal =
            expect_error!(SqlStore::builder().build(theirs.connection().clone()).await, Configuration);
        assert!(
            refusal.to_string().contains(name) && !refusal.to_string().contains(", and "),
            "{statement}: {refusal}"
        );
    }
    Ok(())
}

async fn a_lax_mode_loses_nothing(db: Db) -> Result<()> {
    db.sql("SET sql_mode = ''; CREATE TABLE shelf (id int PRIMARY KEY, path set('a', 'b'), hall tinyint, version int)")
        .await?;
    let shelves = SqlStore::builder().map(ShelfMapping).build(db.connection().clone()).await?.repository();
    assert_eq!(refused(shelves.add(shelf(1, "a,c")).await), ["path"]);
    assert_eq!(refused(shelves.add(Shelf { hall: 200, ..shelf(1, "a") }).await), ["hall"]);
    assert_eq!(db.rows("SELECT count(*) FROM shelf").await?, ["0"]);
    Ok(())
}

async fn a_urls_options_change_nothing_or_are_refused_by_name(db: Db) -> Result<()> {
    let joint = if db.url().contains('?') { '&' } else { '?' };
    let connect =
        |options| SqlStore::builder().map(ShelfMapping).connect(format!("{}{joint}{options}", db.url()));
    let harmless = db.engine().pick(
        "",
        "options=-c%20TimeZone%3DEtc/GMT%20-c%20bytea_output%3Descape%20-c%20extra_float_digits%3D3",
        "charset=utf8&collation=utf8_bin",
    );
    let store = connect(harmless).await?;
    store.create_tables().await?;
    store.repository().add(shelf(1, "😀")).await?;
    db.sql("INSERT INTO shelf (id, hall, version) VALUES (2, 1, 1)").await?;
    assert_eq!(db.rows("SELECT path FROM shelf ORDER BY id").await?, ["😀", "C:\\in"]);
    let harmful: &[_] = db.engine().pick(
        &[],
        &[
            ("options=-c%20TimeZone%3DAsia/Tokyo", "`TimeZone`"),
            ("options=-c%20standard_conforming_strings%3Doff", "`standard_conforming_strings`"),
            ("options=-c%20extra_float_digits%3D0", "`extra_float_digits`"),
        ],
        &[("timezone=%2B02:00", "`timezone`"), ("charset=latin1", "`charset`")],
    );
    for (options, name) in harmful {
        assert!(expect_error!(connect(options).await, Configuration).to_string().contains(name));
    }
    Ok(())
}

async fn a_violation_has_the_name_of_its_constraint(db: Db) -> Result<()> {
    db.sql(
        "CREATE TABLE hall (id int PRIMARY KEY); INSERT INTO hall VALUES (1);
         CREATE TABLE shelf (id int PRIMARY KEY, path text, hall int, version int,
             CONSTRAINT some_path CHECK (path <> ''), CONSTRAINT known_hall FOREIGN KEY (hall) REFERENCES hall (id))",
    )
    .await?;
    let shelves = db.store(SqlStore::builder().map(ShelfMapping)).await?.repository();
    assert_eq!(expect_error!(shelves.add(shelf(1, "")).await, CheckViolation).name(), Some("some_path"));
    let Err(Error::ForeignKeyViolation(key)) = shelves.add(Shelf { hall: 2, ..shelf(1, "a") }).await else {
        panic!("it was not refused");
    };
    // SQLite does not say which key it was.
    assert_eq!(key.name(), db.engine().pick(None, Some("known_hall"), Some("known_hall")));
    Ok(())
}

on_every_engine!(
    a_pool_from_elsewhere_is_refused_for_each_harmful_setting_by_name,
    a_violation_has_the_name_of_its_constraint,
);
on_engines!(a_lax_mode_loses_nothing: [mysql], a_urls_options_change_nothing_or_are_refused_by_name: [postgres, mysql]);

#[cfg(unix)]
#[tokio::test]
#[cfg_attr(
    not(all(mysql_server, mysql_programs)),
    ignore = "needs HOLDFAST_TEST_MYSQL_URL, mariadb-install-db and mariadbd"
)]
async fn a_pool_that_connect_opens_ignores_the_defaults_of_a_mysql_server() -> Result<()> {
    let server = holdfast_tests::Server::create(Engine::MySql).await?;
    let db = Db::open(Engine::MySql, server.url()).await?;
    db.sql(
        "SET GLOBAL autocommit = 0, GLOBAL completion_type = 'CHAIN', GLOBAL time_zone = '+05:00',
             GLOBAL sql_mode = 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES,EMPTY_STRING_IS_NULL', GLOBAL sql_select_limit = 1,
             GLOBAL tx_isolation = 'READ-UNCOMMITTED', GLOBAL sql_safe_updates = 1, GLOBAL foreign_key_checks = 0",
    )
    .await?;
    let store = db.store(SqlStore::builder().map(ShelfMapping).max_connections(1)).await?;
    let shelves = store.repository();
    let id = shelves.add(shelf(1, "")).await?.id;
    assert_eq!(shelves.get(id).await?.path, "");

    db.sql("UPDATE shelf SET path = DEFAULT; BEGIN; UPDATE shelf SET hall = 9").await?;
    assert_eq!(*shelves.get(id).await?, shelf(1, "C:\\in"));
    db.sql("ROLLBACK").await?;
    Ok(store.begin().await?.commit().await?)
}

//! SQL files, as people save them.

use anyhow::Result;
use holdfast::migrations::{Migrations, Resolution, State, sql_files};
use holdfast_tests::{Db, Engine, expect_error, on_every_engine};

use super::{runner, sql, states, tables};

const SHELVES: &str = include_str!("../../../migrations/m20260101_000000_shelves.up.sql");

fn shelves(bytes: impl Into<Vec<u8>>) -> Migrations {
    Migrations::new().sql([("m20260101_000000_shelves.sql", bytes.into())].into_iter().collect())
}

async fn an_edit_is_reported_and_an_encoding_or_line_ending_is_not(db: Db) -> Result<()> {
    runner(&db, Migrations::new().sql(sql_files!("migrations"))).await?.up().await?;
    assert_eq!(db.rows("SELECT name FROM shelf").await?, ["café; it's"]);
    let windows = format!("\u{feff}{}", SHELVES.replace('\n', "\r\n"));
    let utf16 = |unit: fn(u16) -> [u8; 2]| Vec::from_iter(windows.encode_utf16().flat_map(unit));
    for same in [
        shelves(&*windows),
        shelves(SHELVES.trim_end()),
        shelves(SHELVES.replace('\n', "\r")),
        shelves(utf16(u16::to_le_bytes)),
        shelves(utf16(u16::to_be_bytes)),
    ] {
        assert_eq!(states(&runner(&db, same).await?).await?, [State::Applied]);
    }

    let edited = runner(&db, shelves(SHELVES.replace("50", "60"))).await?;
    assert_eq!(states(&edited).await?, [State::Edited]);
    assert!(
        expect_error!(edited.up().await, Migration).to_string().contains("was edited after it was applied")
    );
    edited.resolve("m20260101_000000_shelves", Resolution::Applied).await?;
    assert_eq!(states(&edited).await?, [State::Applied]);
    Ok(())
}

async fn each_engine_runs_its_own_variant_with_its_bodies(db: Db) -> Result<()> {
    let files = [
        (
            "m1.sql",
            "BEGIN;\r\nCREATE TABLE a (n int); /* ; */ CREATE TABLE b (entry varchar(20));\r\nCOMMIT;\r\n-- the end",
        ),
        ("m2.up.sql", "not SQL"),
        (
            "m2.up.sqlite.sql",
            "CREATE TRIGGER t AFTER INSERT ON a BEGIN INSERT INTO b VALUES ('x;'); INSERT INTO b VALUES ('sqlite'); END; INSERT INTO a VALUES (1)",
        ),
        (
            "m2.postgres.sql",
            "CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO b VALUES ('x;'); RETURN NULL; END $$; \
             CREATE PROCEDURE p() BEGIN ATOMIC INSERT INTO b VALUES ('postgres'); END; \
             CREATE TRIGGER t AFTER INSERT ON a EXECUTE FUNCTION f(); INSERT INTO a VALUES (1); CALL p()",
        ),
        (
            "m2.up.mysql.sql",
            "CREATE TRIGGER t AFTER INSERT ON a FOR EACH ROW IF NEW.n THEN INSERT INTO b VALUES ('x;'); END IF;\nINSERT INTO a VALUES (1);\n\
             DELIMITER //\nCREATE PROCEDURE p() BEGIN INSERT INTO b VALUES ('mysql'); END//\nDELIMITER ;\nCALL p();",
        ),
        ("m3.sql", "-- nothing yet"),
    ];
    assert_eq!(runner(&db, sql(&files)).await?.up().await?.steps().len(), 3);
    assert_eq!(
        db.rows("SELECT entry FROM b ORDER BY 1").await?,
        [db.engine().pick("sqlite", "postgres", "mysql"), "x;"]
    );
    Ok(())
}

async fn a_file_that_cannot_be_read_safely_is_named_and_nothing_runs(db: Db) -> Result<()> {
    let first = ("m0.sql", "CREATE TABLE a (n int)");
    let mut cases = vec![
        (shelves(*b"SELECT 1;\nSELECT 'caf\xe9'"), "is not UTF-8 in line 2"),
        (shelves(*b"S\0E\0"), "has NUL bytes"),
        (sql(&[("m1.up.oracle.sql", "")]), "`m1.up.oracle.sql` is not a migration's file name"),
        (sql(&[("m1.sql", ""), ("m1.up.sql", "")]), "are the same step"),
        (sql(&[("m1.down.sql", "")]), "`m1` cannot go up here"),
    ];
    if db.engine() != Engine::MySql {
        cases.push((
            sql(&[("m1.sql", "SELECT 1;\nCOMMIT;\nSELECT 2")]),
            "line 2: the file runs in one transaction",
        ));
    }
    for (migrations, expected) in cases {
        let fault = expect_error!(runner(&db, migrations.and(sql(&[first]))).await?.up().await, Migration)
            .to_string();
        assert!(fault.contains(expected), "{fault}");
    }
    assert_eq!(tables(&db).await?, "");
    Ok(())
}

on_every_engine!(
    an_edit_is_reported_and_an_encoding_or_line_ending_is_not,
    each_engine_runs_its_own_variant_with_its_bodies,
    a_file_that_cannot_be_read_safely_is_named_and_nothing_runs,
);

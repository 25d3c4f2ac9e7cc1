//! The marks in a file, and the settings beside it.

use anyhow::Result;
use holdfast::migrations::{Migrations, SqlFiles, State};
use holdfast_tests::{Db, Engine, expect_error, on_every_engine};

use super::super::{runner, sql, states, tables};
use super::{assert_refused, folder};

const HEADINGS: [(&str, &str); 3] = [
    ("-- +goose Up", "-- +goose Down"),
    ("-- migrate:up", "-- migrate:down"),
    ("-- +migrate Up", "-- +migrate Down"),
];

fn bytes(name: &str, bytes: impl Into<Vec<u8>>) -> Migrations {
    Migrations::new().sql([(name, bytes.into())].into_iter().collect())
}

async fn a_down_section_runs_only_on_the_way_down_however_it_is_saved(db: Db) -> Result<()> {
    db.sql("CREATE TABLE t (n int)").await?;
    for (up, down) in HEADINGS {
        let text = format!("-- It's a note.\n{up}\nINSERT INTO t VALUES (1);\n\n{down}\nDELETE FROM t;\n");
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let files = [
            text.replace(";\n", "\n").into_bytes(),
            text.replace('\n', "\r").into_bytes(),
            text.replace('\n', " \t\n  ").into_bytes(),
            text.replace("-- ", "--").to_uppercase().replace(" T", " t").into_bytes(),
            text.replace("-- ", "--\u{a0}").into_bytes(),
            text.replacen('\n', "\r\n", 3).into_bytes(),
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            windows.into_bytes(),
        ];
        let names = Vec::from_iter((1..=files.len()).map(|number| format!("{number}_a.sql")));
        let runner = runner(&db, Migrations::new().sql(names.into_iter().zip(files).collect())).await?;
        runner.up().await?;
        assert_eq!(db.rows("SELECT n FROM t").await?, ["1"; 8], "{up}");
        runner.down_by(8).await?;
        assert_eq!(db.rows("SELECT n FROM t").await?, [""; 0], "{up}");
    }
    Ok(())
}

async fn blocks_hold_routines_and_an_error_names_the_files_line(db: Db) -> Result<()> {
    let trigger = db.engine().pick(
        "CREATE TRIGGER g AFTER INSERT ON a BEGIN\nINSERT INTO b VALUES (1);\nINSERT INTO b VALUES (2);\nEND;",
        "CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN\nINSERT INTO b VALUES (1);\n\
         INSERT INTO b VALUES (2); RETURN NULL;\nEND $$; CREATE TRIGGER g AFTER INSERT ON a EXECUTE FUNCTION f()",
        "CREATE TRIGGER g AFTER INSERT ON a FOR EACH ROW BEGIN\nINSERT INTO b VALUES (1);\nINSERT INTO b VALUES (2);\nEND;",
    );
    let text = format!(
        "-- +goose Up\nCREATE TABLE a (n int); CREATE TABLE b (n int);\n-- +goose StatementBegin\n{trigger}\n\
         -- +goose StatementEnd\nINSERT INTO a VALUES (1);\n-- +goose Down\nDROP TABLE missing;"
    );
    let runner = runner(&db, sql(&[("1_a.sql", &text)])).await?;
    runner.up().await?;
    assert_eq!(db.rows("SELECT n FROM b ORDER BY n").await?, ["1", "2"]);
    let error = format!("{:#}", anyhow::Error::from(runner.down().await.unwrap_err()));
    assert!(error.contains("`1_a.sql`, from line 11"), "{error}");
    Ok(())
}

async fn sections_may_repeat_or_be_missing_as_their_tool_allows(db: Db) -> Result<()> {
    db.sql("CREATE TABLE t (n int)").await?;
    let add = |n| format!("INSERT INTO t VALUES ({n});");
    let files = [
        ("1_a.sql", format!("-- +goose Up\n-- +goose ENVSUB ON\n{}", add(1))),
        ("2_b.sql", format!("-- +migrate Down\nDELETE FROM t WHERE n = 2;\n-- +migrate Up\n{}", add(2))),
        ("2_c.sql", "-- +migrate Up\n-- +migrate Down\n-- Nothing to undo.".into()),
        ("3_d.sql", format!("-- migrate:up\n{}\n-- migrate:down\n-- migrate:up\n{}", add(3), add(4))),
    ];
    let files = Vec::from_iter(files.iter().map(|(name, text)| (*name, &**text)));
    let runner = runner(&db, sql(&files)).await?;
    runner.up().await?;
    runner.down_by(3).await?;
    assert_eq!(db.rows("SELECT n FROM t ORDER BY n").await?, ["1", "3", "4"]);
    assert_eq!(
        expect_error!(runner.down().await, Migration).to_string(),
        "`1_a` cannot go down here; add 1_a.down.sql, or a section `-- +goose Down` to its file"
    );
    Ok(())
}

async fn what_only_looks_like_a_mark_is_none(db: Db) -> Result<()> {
    let text = "-- migrate: up to ten rows\n-- Down\n-- DROP TABLE t;\n/*\n-- +goose Down\n*/\n\
                CREATE TABLE t (body varchar(50));\nINSERT INTO t VALUES ('${a}\n-- migrate:down\n-- Down\n');";
    runner(&db, sql(&[("1_a.sql", text)])).await?.up().await?;
    assert_eq!(db.rows("SELECT body FROM t").await?, ["${a}\n-- migrate:down\n-- Down\n"]);
    Ok(())
}

async fn unclear_marks_and_settings_are_refused_before_anything_runs(db: Db) -> Result<()> {
    let flyway = ("V1__a.sql", "SELECT 1");
    assert_refused(
        &db,
        &[
            (&[("1_a.sql", "SELECT 1;\n-- +goose Down\nSELECT 2;")], "line 1: this SQL is in no section"),
            (&[("1_a.sql", "-- migrate:down\nSELECT 2;")], "the file has no `-- migrate:up`"),
            (
                &[("1_a.sql", "-- +goose Up\n-- +goose Dwon\nSELECT 2;")],
                "line 2: `-- +goose Dwon` is not a mark",
            ),
            (&[("1_a.sql", "-- migrate:up\n-- migrate:dwon\nSELECT 2;")], "`-- migrate:dwon` is not a mark"),
            (&[("1_a.sql", "-- migrate:up transaction:no")], "is not a mark"),
            (&[("1_a.sql", "-- +goose Up\n-- +migrate Down")], "is the mark of another tool"),
            (
                &[("1_a.sql", "-- +goose Up\n-- +goose Down\n-- +goose Up")],
                "line 3: `-- +goose Up` comes a second",
            ),
            (&[("1_a.sql", "-- +goose Up\n-- +goose StatementBegin")], "has no `StatementEnd`"),
            (&[("1_a.sql", "-- +migrate Up\n-- +migrate StatementEnd")], "has no `StatementBegin`"),
            (&[("1_a.sql", "-- +goose Up\nSELECT 1; -- +goose Down\nSELECT 2;")], "line 2: a mark"),
            (
                &[("1_a.sql", "-- +goose Up\n-- +goose ENVSUB ON\nSELECT '${A}';")],
                "line 3: under `ENVSUB ON`",
            ),
            (&[("1_a.sql", "-- +goose Up\n-- +goose Down\nSELECT 1;"), ("1_a.down.sql", "")], "one too many"),
            (&[("1_a.sql", "-- Up\nSELECT 1;\n-- Down\nSELECT 2;")], "line 3: `-- Down` seems to head SQL"),
            (
                &[("1_a.sql", "SELECT 1;\n---- create above / drop below ----\nSELECT 2;")],
                "seems to head SQL",
            ),
            (&[("1_a.sql", "-- // a\n-- //@UNDO\nSELECT 2;")], "seems to head SQL"),
            (&[("V1__a.sql", "SELECT 1;\nSELECT\n'${user}'")], "line 3: `${user}` is a placeholder"),
            (&[flyway, ("V1__a.sql.conf", "shouldExecute=${a}==b")], "has a condition in line 1"),
            (&[flyway, ("V1__a.sql.conf", "# a\nexecuteInTransaction=no")], "is not understood in line 2"),
            (
                &[flyway, ("V1__b.sql.conf", "")],
                "`V1__b.sql.conf` has the settings of a migration that is not",
            ),
            (&[("1_a/up.sql", ""), ("1_a/metadata.toml", "run_in_transaction = 0")], "may only set"),
            (&[("1_a/up.sql", ""), ("1_a/metadata.toml", "[")], "`1_a/metadata.toml` is not TOML"),
        ],
    )
    .await
}

async fn flyways_settings_give_the_encoding_and_turn_placeholders_off(db: Db) -> Result<()> {
    let folder = folder(&[("V1__a.sql.conf", "placeholderReplacement = false\r\nencoding=ISO_8859_1")])?;
    let text = b"CREATE TABLE t (body varchar(20)); INSERT INTO t VALUES ('caf\xe9 ${a}')";
    std::fs::write(folder.path().join("V1__a.sql"), text)?;
    runner(&db, Migrations::new().sql(SqlFiles::read(&folder)?)).await?.up().await?;
    assert_eq!(db.rows("SELECT body FROM t").await?, ["café ${a}"]);
    Ok(())
}

async fn the_checksum_is_of_the_whole_file_with_line_feeds(db: Db) -> Result<()> {
    let text = "-- +goose Up\nSELECT 'a\r\nb';\n-- +goose Down\n";
    let runner = runner(&db, sql(&[("1_a.sql", text)])).await?;
    runner.up().await?;
    assert_eq!(
        db.rows("SELECT checksum FROM holdfast_migrations").await?,
        ["7fd167dfb913321bb4ff600b20f3d2ceb7670eed93e9ece5a29cba0214060cae"]
    );
    assert_eq!(states(&runner).await?, [State::Applied]);
    Ok(())
}

async fn a_return_in_text_is_data_where_lines_end_in_line_feeds(db: Db) -> Result<()> {
    db.sql("CREATE TABLE t (body varchar(20))").await?;
    for (number, (text, stored)) in [
        ("INSERT INTO t VALUES ('a\r\nb\rc');\n", "a\r\nb\rc"),
        ("--it's\r\nSELECT 1;\nINSERT INTO t VALUES ('a\r\nb')", "a\r\nb"),
        ("-- migrate:up\nINSERT INTO t VALUES ('a\rb');\n-- migrate:down\n", "a\rb"),
        ("INSERT INTO t VALUES ('a\r\nb');\r\n", "a\nb"),
        ("-- it's\nINSERT INTO t VALUES ('a\r\nb');\r\n", "a\nb"),
        ("-- it's\rINSERT INTO t VALUES ('a\rb');\r", "a\nb"),
    ]
    .into_iter()
    .enumerate()
    {
        runner(&db, bytes(&format!("{number}_a.sql"), text)).await?.up().await?;
        assert_eq!(db.rows("SELECT body FROM t").await?, [stored], "{text:?}");
        db.sql("DELETE FROM t; DELETE FROM seaql_migrations").await?;
    }
    Ok(())
}

async fn a_file_leaves_its_transaction_as_its_tool_says(db: Db) -> Result<()> {
    if db.engine() == Engine::MySql {
        return Ok(());
    }
    db.sql("CREATE TABLE t (n int)").await?;
    let alone = db.engine().pick("VACUUM;", "CREATE INDEX CONCURRENTLY ON t (n);", "");
    let mixed = format!("SELECT 1;\n{alone}");
    let marked = |mark: &str| format!("{mark}\n{mixed}");
    let files = [
        ("1_sqlx.sql", marked("-- no-transaction")),
        ("2_goose.sql", marked("-- +goose Up\n-- +goose NO TRANSACTION")),
        ("3_dbmate.sql", marked("-- migrate:up transaction:false")),
        ("4_migrate.sql", marked("-- +migrate Up notransaction")),
        ("5_diesel/up.sql", mixed.clone()),
        ("5_diesel/metadata.toml", "run_in_transaction = false # for the index".into()),
        ("V6__flyway.sql", mixed.clone()),
        ("V6__flyway.sql.conf", "executeInTransaction=false".into()),
        ("7_unmarked.up.sql", alone.into()),
        (
            "8_prisma/migration.sql",
            "BEGIN; INSERT INTO t VALUES (1); COMMIT; BEGIN; SELECT 1; COMMIT;".into(),
        ),
    ];
    let files = Vec::from_iter(files.iter().map(|(name, text)| (*name, &**text)));
    assert_eq!(runner(&db, sql(&files)).await?.up().await?.steps().len(), 8);
    assert_eq!(db.rows("SELECT n FROM t").await?, ["1"]);

    let only_down =
        format!("-- migrate:up\nCREATE TABLE a (n int);\n{alone}\n-- migrate:down transaction:false");
    let error = runner(&db, sql(&[("9_mixed.sql", &only_down)])).await?.up().await.unwrap_err();
    let error = format!("{:#}", anyhow::Error::from(error));
    assert!(error.contains("was rolled back") && error.contains("`-- holdfast: no-transaction`"), "{error}");
    assert_eq!(tables(&db).await?, "history t");
    Ok(())
}

on_every_engine!(
    a_down_section_runs_only_on_the_way_down_however_it_is_saved,
    blocks_hold_routines_and_an_error_names_the_files_line,
    sections_may_repeat_or_be_missing_as_their_tool_allows,
    what_only_looks_like_a_mark_is_none,
    unclear_marks_and_settings_are_refused_before_anything_runs,
    flyways_settings_give_the_encoding_and_turn_placeholders_off,
    the_checksum_is_of_the_whole_file_with_line_feeds,
    a_return_in_text_is_data_where_lines_end_in_line_feeds,
    a_file_leaves_its_transaction_as_its_tool_says,
);

//! The files of a new migration.

use std::path::Path;

use anyhow::Result;
use holdfast::migrations::{Migrations, SqlFiles};
use holdfast_tests::{Db, expect_error, on_every_engine};

use super::super::runner;
use super::folder;

/// The paths in the folder, with spaces between.
fn create(folder: &Path, name: &str) -> holdfast::Result<String> {
    let paths = SqlFiles::create(folder, name, "2026-03-04T05:06:07".parse().unwrap())?;
    let paths =
        paths.iter().map(|path| path.strip_prefix(folder).unwrap().to_str().unwrap().replace('\\', "/"));
    Ok(Vec::from_iter(paths).join(" "))
}

#[test]
fn a_new_migration_follows_the_folders_layout_and_numbering() -> Result<()> {
    for (present, expected) in [
        ("README.md", "m20260304_050607_x.up.sql m20260304_050607_x.down.sql"),
        ("m20270101_235959_a.up.sqlite.sql", "m20270102_000000_x.up.sql m20270102_000000_x.down.sql"),
        ("20240101120000_a.sql", "20260304050607_x.sql"),
        ("20260304050607_a.sql", "20260304050608_x.sql"),
        ("20240101-a.sql", "20260304-x.sql"),
        ("20260304_a.sql", "20260305_x.sql"),
        ("1700000000_a.up.sql", "1772600767_x.up.sql 1772600767_x.down.sql"),
        ("000009_a.up.sql 000002_b.up.sql", "000010_x.up.sql 000010_x.down.sql"),
        ("99_2024_cleanup.sql", "100_x.sql"),
        ("1_a_up.sql 1_a_down.sql", "2_x_up.sql 2_x_down.sql"),
        ("2024-01-01-120000-0000_a/up.sql", "2026-03-04-050607_x/up.sql 2026-03-04-050607_x/down.sql"),
        ("00000000000000_setup/up.sql", "2026-03-04-050607_x/up.sql 2026-03-04-050607_x/down.sql"),
        ("0_init/migration.sql", "20260304050607_x/migration.sql"),
        ("migration_lock.toml", "20260304050607_x/migration.sql"),
        ("V1.9__a.sql R__b.sql", "V1.10__x.sql"),
        ("two/V002__a.sql two/U002__a.sql", "two/V003__x.sql two/U003__x.sql"),
        ("V2024.01.15.1__a.sql", "V2026.03.04__x.sql"),
        ("V20260304.1__a.sql", "V20260304.2__x.sql"),
        ("R__b.sql", "V1__x.sql"),
    ] {
        let folder = folder(&Vec::from_iter(present.split(' ').map(|name| (name, ""))))?;
        assert_eq!(create(folder.path(), "x")?, expected);
    }
    let missing = folder(&[])?;
    assert_eq!(
        create(&missing.path().join("db/migrations"), " add  users ")?,
        "m20260304_050607_add_users.up.sql m20260304_050607_add_users.down.sql"
    );
    Ok(())
}

#[test]
fn nothing_is_written_for_a_bad_name_or_where_it_would_not_come_last() -> Result<()> {
    let folder = folder(&[("seed.sql", "SELECT 1")])?;
    for name in ["", "../x", "a.down", &"x".repeat(201)] {
        assert!(expect_error!(create(folder.path(), name), Migration).to_string().contains("cannot name"));
    }
    assert!(
        expect_error!(create(folder.path(), "x"), Migration).to_string().contains("would run before `seed`")
    );
    assert_eq!(std::fs::read_dir(&folder)?.count(), 1);
    Ok(())
}

async fn new_marked_files_have_their_headings_and_run(db: Db) -> Result<()> {
    for (up, down) in [
        ("-- +goose Up", "-- +goose Down"),
        ("-- migrate:up", "-- migrate:down"),
        ("-- +migrate Up", "-- +migrate Down"),
    ] {
        let folder = folder(&[("01_a.sql", &format!("{up}\nSELECT 1;\n{down}"))])?;
        assert_eq!([create(folder.path(), "x")?, create(folder.path(), "x")?], ["02_x.sql", "03_x.sql"]);
        assert_eq!(std::fs::read_to_string(folder.path().join("02_x.sql"))?, format!("{up}\n\n{down}\n"));
        let runner = runner(&db, Migrations::new().sql(SqlFiles::read(&folder)?)).await?;
        assert_eq!((runner.up().await?.steps().len(), runner.reset().await?.steps().len()), (3, 3));
    }
    Ok(())
}

on_every_engine!(new_marked_files_have_their_headings_and_run);

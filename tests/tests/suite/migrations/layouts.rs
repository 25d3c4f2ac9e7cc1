//! The folders of other tools, as they are.

mod creating;
mod names;
mod sections;

use std::path::{Path, PathBuf};

use anyhow::Result;
use holdfast::migrations::{Migrations, SqlFiles, State, sql_files};
use holdfast_tests::{Db, expect_error, on_every_engine};

use super::{runner, sql, states, tables};

fn sample(tool: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("layouts").join(tool)
}

fn samples() -> [(&'static str, SqlFiles, &'static str); 8] {
    const TIMES: &str = "20240101120000_authors 20240102120000_books 20240103120000_cents";
    [
        ("sqlx", sql_files!("layouts/sqlx"), TIMES),
        ("golang-migrate", sql_files!("layouts/golang-migrate"), "000001_authors 000002_books 000003_cents"),
        (
            "diesel",
            sql_files!("layouts/diesel"),
            "2024-01-01-120000_authors 2024-01-02-120000_books 2024-01-03-120000_cents",
        ),
        ("prisma", sql_files!("layouts/prisma"), TIMES),
        ("goose", sql_files!("layouts/goose"), "00001_authors 00002_books 00003_cents"),
        ("dbmate", sql_files!("layouts/dbmate"), TIMES),
        ("sql-migrate", sql_files!("layouts/sql-migrate"), "1_authors 2_books 10_cents"),
        ("flyway", sql_files!("layouts/flyway"), "V1__authors V1.2__books V1.10__cents R__author_names"),
    ]
}

/// The names in their order, with spaces between.
fn order(migrations: &Migrations) -> Result<String> {
    Ok(Vec::from_iter(migrations.to_sea_orm()?.iter().map(|migration| migration.name())).join(" "))
}

/// A folder on the disk with these files.
fn folder(files: &[(&str, &str)]) -> Result<tempfile::TempDir> {
    let folder = tempfile::tempdir()?;
    for (name, text) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap())?;
        std::fs::write(path, text)?;
    }
    Ok(folder)
}

/// Asserts that `up` refuses each list with these words, and does not even run a sound file before it.
async fn assert_refused(db: &Db, cases: &[(&[(&str, &str)], &str)]) -> Result<()> {
    for (files, expected) in cases {
        let read = SqlFiles::read(folder(files)?)?;
        let migrations = sql(&[("0_first.sql", "CREATE TABLE sound (n int)")]).sql(read);
        let fault = expect_error!(runner(db, migrations).await?.up().await, Migration).to_string();
        assert!(fault.contains(expected), "{files:?}: {fault}");
    }
    assert_eq!(tables(db).await?, "");
    Ok(())
}

async fn each_tools_folder_is_applied_and_reverted(db: Db) -> Result<()> {
    for (tool, embedded, names) in samples() {
        let embedded = Migrations::new().sql(embedded);
        assert_eq!(order(&embedded)?, names);
        let whole = runner(&db, embedded).await?;
        whole.up_by(3).await?;
        assert_eq!(db.rows("SELECT name, price FROM author, book").await?, ["Woolf; Virginia|500"], "{tool}");

        let read = runner(&db, Migrations::new().sql(SqlFiles::read(sample(tool))?)).await?;
        assert_eq!(states(&read).await?[..3], [State::Applied; 3], "{tool}");
        if tool == "prisma" {
            let fault = expect_error!(read.down().await, Migration).to_string();
            assert!(fault.ends_with("add 20240103120000_cents/down.sql"), "{fault}");
            db.sql("DROP TABLE author; DROP TABLE book; DELETE FROM seaql_migrations").await?;
            continue;
        }
        read.down().await?;
        assert_eq!(db.rows("SELECT price FROM book").await?, ["5"], "{tool}");
        read.reset().await?;
        assert_eq!(tables(&db).await?, "", "{tool}");
    }
    runner(&db, Migrations::new().sql(SqlFiles::read(sample("flyway"))?)).await?.up().await?;
    assert_eq!(db.rows("SELECT name FROM author_names").await?, ["Woolf; Virginia"]);
    Ok(())
}

on_every_engine!(each_tools_folder_is_applied_and_reverted);

#[test]
fn the_macro_and_the_reader_see_the_same_files_and_marks() -> Result<()> {
    assert_eq!(format!("{:?}", sql_files!("layouts")), format!("{:?}", SqlFiles::read(sample(""))?));
    for (tool, embedded, _) in samples() {
        let is_marked = !["prisma", "golang-migrate"].contains(&tool);
        for files in [embedded, SqlFiles::read(sample(tool))?] {
            let migrations = Migrations::new().sql(files).to_sea_orm()?;
            let wishes = Vec::from_iter(migrations.iter().take(3).map(|it| it.use_transaction()));
            assert_eq!(wishes, [None, None, is_marked.then_some(false)], "{tool}");
        }
    }
    Ok(())
}

#[test]
fn a_folder_that_cannot_be_read_is_named() -> Result<()> {
    let fault = expect_error!(SqlFiles::read(sample("missing")), Migration).to_string();
    assert!(fault.starts_with("reading the folder ") && fault.ends_with("missing failed"), "{fault}");
    #[cfg(unix)]
    {
        let looped = folder(&[])?;
        std::os::unix::fs::symlink(".", looped.path().join("again"))?;
        assert!(expect_error!(SqlFiles::read(&looped), Migration).to_string().ends_with("folders deep"));
        let dangling = folder(&[])?;
        std::os::unix::fs::symlink("gone", dangling.path().join("1_a.sql"))?;
        assert!(expect_error!(SqlFiles::read(&dangling), Migration).to_string().ends_with("1_a.sql failed"));
    }
    Ok(())
}

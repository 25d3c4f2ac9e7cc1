//! The commands and their flags.

use anyhow::Result;
use holdfast_tests::{Db, Engine, needs_postgres, on_every_engine};

use crate::Project;

const FILES: [(&str, &str); 6] = [
    ("1_a.up.sql", "CREATE TABLE a (n int, note text)"),
    ("1_a.down.sql", "DROP TABLE a"),
    ("3_b.up.sql", "INSERT INTO a VALUES (3, 'b')"),
    ("3_b.down.sql", "DELETE FROM a WHERE n = 3"),
    ("10_c.up.sql", "INSERT INTO a VALUES (10, 'c')"),
    ("10_c.down.sql", "DELETE FROM a WHERE n = 10"),
];

async fn it_goes_up_and_down_to_a_name_and_can_show_that_first(db: Db) -> Result<()> {
    let project = Project::new(db.url(), &FILES)?;
    assert_eq!(
        project.migrate(0, "up --to 1 --dry-run")?.report,
        "-- 1_a\nCREATE TABLE a (n int, note text);\n\n"
    );
    assert!(project.migrate(1, "up --to 2")?.remarks.contains("`2`"));
    project.migrate(0, "up --to 3_b")?;
    assert_eq!(project.status("state")?, ["applied", "applied", "pending"]);
    project.migrate(1, "status --check")?;
    project.migrate(0, "")?;
    project.migrate(0, "status --check")?;

    assert_eq!(project.migrate(0, "down --dry-run")?.report, "-- 10_c\nDELETE FROM a WHERE n = 10;\n\n");
    assert_eq!(project.json(0, "down --to 1 --dry-run")?["migrations"][1]["name"], "3_b");
    assert!(project.migrate(1, "down --to 1")?.remarks.contains("this reverts the last 2 migrations"));
    assert_eq!(project.migrate(0, "down --to 10")?.report, "nothing to do\n");
    assert_eq!(db.rows("SELECT n FROM a ORDER BY n").await?, ["3", "10"]);
    assert_eq!(project.migrate(0, "down --to 1 --yes")?.report, "reverted 2 migrations\n");
    assert_eq!(db.rows("SELECT count(*) FROM a").await?, ["0"]);
    Ok(())
}

async fn a_late_file_is_applied_with_a_warning_and_a_renamed_one_is_not_run(db: Db) -> Result<()> {
    let project = Project::new(db.url(), &FILES)?;
    project.migrate(0, "up")?;
    project.write("2_late.sql", "INSERT INTO a VALUES (2, 'late')")?;
    assert!(
        project.migrate(0, "up")?.remarks.contains("warning: `2_late` is applied out of order, after `10_c`")
    );
    let sql = project.folder.path().join("sql");
    std::fs::rename(sql.join("2_late.sql"), sql.join("2_tardy.sql"))?;
    assert_eq!(project.migrate(0, "up")?.report, "nothing to do\n");
    assert_eq!(db.rows("SELECT n FROM a ORDER BY n").await?, ["2", "3", "10"]);
    Ok(())
}

async fn lint_fails_until_a_comment_accepts_the_finding(db: Db) -> Result<()> {
    let project = Project::new(db.url(), &FILES)?;
    project.migrate(0, "up")?;
    project.write("11_d.sql", "\nALTER TABLE a DROP COLUMN note")?;
    let report = project.migrate(1, "lint")?.report;
    assert!(
        report.starts_with("11_d.sql:2: drop-column (loses-data): ") && report.contains("\n  safer: "),
        "{report}"
    );
    assert_eq!(project.json(1, "lint")?["findings"][0]["rule"], "drop-column");
    project.write("11_d.sql", "-- holdfast: accept drop-column\nALTER TABLE a DROP COLUMN note")?;
    assert_eq!(project.migrate(0, "lint")?.report, "0 findings in 1 pending migration, and 1 accepted\n");
    assert_eq!(db.rows("SELECT note FROM a ORDER BY n").await?, ["b", "c"]);
    Ok(())
}

on_every_engine!(
    it_goes_up_and_down_to_a_name_and_can_show_that_first,
    a_late_file_is_applied_with_a_warning_and_a_renamed_one_is_not_run,
    lint_fails_until_a_comment_accepts_the_finding,
);

needs_postgres! {
    [] fn postgres_errors_carry_their_detail_and_hint() {
        holdfast_tests::run(Engine::Postgres, |db| async move {
            let sql = "CREATE TABLE a (n int); CREATE VIEW v AS SELECT n FROM a; DROP TABLE a";
            let error = Project::new(db.url(), &[("1_a.sql", sql)])?.migrate(1, "up")?.remarks;
            assert!(error.contains("view v depends on table a") && error.contains("Use DROP ... CASCADE"), "{error}");
            Ok(())
        });
    }
}

#[test]
fn new_needs_no_database_and_flags_go_on_either_side_of_the_command() -> Result<()> {
    let project = Project::new("", &[])?;
    for (arguments, start) in [
        (["migrate", "new", "first", "-d", "one"].as_slice(), "wrote one/m2"),
        (&["migrate", "-d", "two", "new", "first"], "wrote two/m2"),
        (&["migrate", "new", "first"], "wrote migrations/m2"),
    ] {
        assert!(project.holdfast(0, arguments)?.report.starts_with(start), "{arguments:?}");
    }
    std::fs::write(project.folder.path().join(".env"), "DATABASE_URL=sqlite://app.db\nMIGRATION_DIR=two\n")?;
    assert_eq!(project.holdfast(0, &["migrate", "up"])?.report, "applied 1 migration\n");
    project.holdfast(0, &["migrate", "-d", "two", "status", "--check"])?;
    Ok(())
}

#[test]
fn a_wrong_folder_is_named_and_looking_creates_no_database() -> Result<()> {
    let project = Project::new("sqlite://app.db", &[])?;
    assert!(project.migrate(1, "fresh -y")?.remarks.starts_with("error: there is no folder sql; "));
    project.write("README.md", "")?;
    for command in ["status", "lint", "up --dry-run", "down --dry-run"] {
        assert!(project.migrate(0, command)?.remarks.starts_with("warning: sql has no migrations\n"));
    }
    assert!(!project.folder.path().join("app.db").exists());
    Ok(())
}

#[test]
fn it_has_a_version_and_completions_and_no_command_that_needs_mappings() -> Result<()> {
    let project = Project::new("", &[])?;
    assert_eq!(
        project.holdfast(0, &["--version"])?.report,
        concat!("holdfast ", env!("CARGO_PKG_VERSION"), "\n")
    );
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = project.holdfast(0, &["completions", shell])?.report;
        assert!(script.contains("adopt") && script.contains("migration-dir"), "{shell}");
    }
    for command in ["check", "generate", "diagram"] {
        project.holdfast(2, &["migrate", command])?;
    }
    Ok(())
}

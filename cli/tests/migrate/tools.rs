//! Taking over from each tool.

use std::path::Path;

use anyhow::Result;
use holdfast_tests::histories::{Tool, record};
use holdfast_tests::{Db, on_every_engine};
use serde_json::json;

use crate::Project;

fn sample(db: &Db, tool: Tool) -> Result<Project> {
    let folder = match tool {
        Tool::Sqlx => "sqlx",
        Tool::GolangMigrate => "golang-migrate",
        Tool::Diesel => "diesel",
        Tool::Prisma => "prisma",
        Tool::Goose => "goose",
        Tool::Dbmate => "dbmate",
        Tool::SqlMigrate => "sql-migrate",
        Tool::Flyway => "flyway",
    };
    Project::copying(db.url(), &Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/layouts").join(folder))
}

async fn each_tools_folder_is_applied_adopted_and_reverted(db: Db) -> Result<()> {
    let prices = async || db.rows("SELECT price FROM book").await;
    for tool in Tool::ALL {
        let project = sample(&db, tool)?;
        let names = project.status("name")?;
        // What the tool leaves after two migrations.
        project.migrate(0, &format!("up --to {}", names[1]))?;
        db.sql("DROP TABLE seaql_migrations; DROP TABLE holdfast_migrations").await?;
        record(&db, tool, &[&names[0], &names[1]]).await?;

        let refused = project.migrate(1, "up")?.remarks;
        assert!(refused.contains("`adopt`") && refused.contains(tool.table()), "{tool:?}: {refused}");
        assert!(project.migrate(1, "status --check")?.remarks.contains("`adopt`"), "{tool:?}");
        let adoption = project.json(0, "adopt")?;
        assert_eq!((&adoption["adopted"], &adoption["tables"]), (&json!(names[..2]), &json!([tool.table()])));
        assert_eq!(prices().await?, ["5"], "{tool:?}");

        assert_eq!(project.json(0, "up")?["steps"][0]["name"], names[2]);
        project.migrate(0, "status --check")?;
        assert_eq!(prices().await?, ["500"], "{tool:?}");

        if tool == Tool::Prisma {
            assert!(project.migrate(1, "down -y")?.remarks.contains("/down.sql"));
            db.sql("DROP TABLE book; DROP TABLE author").await?;
        } else {
            project.migrate(0, &format!("down --to {} -y", names[1]))?;
            assert_eq!(prices().await?, ["5"], "{tool:?}");
            project.migrate(0, "reset -y")?;
            assert!(db.rows("SELECT name FROM author").await.is_err(), "{tool:?}");
        }
        for table in [tool.table(), "seaql_migrations", "holdfast_migrations"] {
            db.sql(&format!("DROP TABLE IF EXISTS {table}")).await?;
        }
    }
    Ok(())
}

async fn a_new_file_follows_the_tools_layout_and_runs_last(db: Db) -> Result<()> {
    for tool in Tool::ALL {
        let project = sample(&db, tool)?;
        let written = project.json(0, "new shelves")?;
        assert!(project.folder.path().join(written["files"][0].as_str().unwrap()).is_file(), "{tool:?}");
        assert!(project.status("name")?[3].ends_with("_shelves"), "{tool:?}");
    }
    Ok(())
}

async fn a_database_with_no_history_is_adopted_up_to_a_name(db: Db) -> Result<()> {
    let files = [("1_a.sql", "CREATE TABLE a (n int)"), ("2_b.sql", "INSERT INTO a VALUES (2)")];
    let project = Project::new(db.url(), &files)?;
    db.sql(files[0].1).await?;
    assert!(project.migrate(1, "adopt")?.remarks.contains("adopt --to NAME"));
    assert_eq!(project.migrate(0, "adopt --to 1")?.report, "1_a is now applied\nadopted 1 migration\n");
    assert_eq!(project.migrate(0, "up")?.report, "applied 1 migration\n");
    assert_eq!(db.rows("SELECT n FROM a").await?, ["2"]);
    Ok(())
}

async fn neither_of_two_files_with_one_version_is_adopted(db: Db) -> Result<()> {
    let files = [("1_a.up.sql", "SELECT 1"), ("1_b.up.sql", "SELECT 2"), ("2_c.up.sql", "SELECT 3")];
    let project = Project::new(db.url(), &files)?;
    record(&db, Tool::GolangMigrate, &["2_c"]).await?;
    for command in ["adopt", "adopt --to 2"] {
        let refused = project.migrate(1, command)?.remarks;
        assert!(refused.contains("1_a") && refused.contains("1_b"), "{refused}");
    }
    assert_eq!(project.status("state")?, ["pending"; 3]);
    Ok(())
}

on_every_engine!(
    each_tools_folder_is_applied_adopted_and_reverted,
    a_new_file_follows_the_tools_layout_and_runs_last,
    a_database_with_no_history_is_adopted_up_to_a_name,
    neither_of_two_files_with_one_version_is_adopted,
);

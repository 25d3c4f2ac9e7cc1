//! What the command does to files and to the database, and how it fails.

use std::fs;

use anyhow::Result;
use holdfast_tests::{Db, on_engines, on_every_engine};

use crate::project::Project;

on_every_engine!(a_root_that_cannot_hold_writes_nothing, an_empty_database_is_an_error);
on_engines!(
    no_file_is_overwritten_without_force: [sqlite],
    the_file_of_the_database_stays_as_it_is: [sqlite],
    a_session_that_cannot_write_will_do: [postgres],
    a_table_that_cannot_be_read_is_mapped_by_its_definition: [postgres],
    a_schema_that_the_url_lacks_is_named_in_the_models: [postgres],
);

const NOTES: &str =
    "CREATE TABLE note (id int PRIMARY KEY); CREATE TABLE tag (id int PRIMARY KEY); CREATE TABLE log (a int)";

fn refusal(project: &Project, arguments: &str) -> Result<String> {
    let printed = project.holdfast(["scaffold"].into_iter().chain(arguments.split(' ')))?;
    assert!(!printed.succeeded, "{printed:?}");
    Ok(printed.stderr.lines().find(|line| line.starts_with("error: ")).unwrap_or_default().replace('\\', "/"))
}

async fn a_root_that_cannot_hold_writes_nothing(db: Db) -> Result<()> {
    db.sql(NOTES).await?;
    let project = Project::new(db.url())?;
    for (root, error) in [
        (
            "notes",
            "--root names `notes`, and there is no such table; the database has `log`, `note` and `tag`",
        ),
        ("note:tag", "`note` cannot own `tag`: it has no foreign key to `note`"),
        ("note --root NOTE", "--root names `note` twice; a table belongs to one aggregate"),
        ("log", "--root names `log`, which cannot be mapped: it has no primary key"),
        (
            "note,tag",
            "invalid value 'note,tag' for '--root <ROOT[:TABLE,...]>': write ROOT or ROOT:TABLE,TABLE",
        ),
    ] {
        let refusal = refusal(&project, &format!("-o out --root {root}"))?;
        assert!(refusal.starts_with(&format!("error: {error}")), "{refusal}");
    }
    assert_eq!(project.list(""), [""; 0]);
    Ok(())
}

async fn an_empty_database_is_an_error(db: Db) -> Result<()> {
    let project = Project::new(db.url())?;
    assert!(refusal(&project, "-o out")?.starts_with("error: the database has no tables"));
    db.sql("CREATE TABLE log (a int)").await?;
    assert_eq!(refusal(&project, "-o out")?, "error: no table can be mapped, so nothing was written");
    assert_eq!(project.list(""), [""; 0]);
    Ok(())
}

async fn no_file_is_overwritten_without_force(db: Db) -> Result<()> {
    db.sql(NOTES).await?;
    let project = Project::new(db.url())?;
    fs::create_dir_all(project.path("out/models"))?;
    fs::write(project.path("out/models/tag.rs"), "mine")?;
    fs::write(project.path("out/other.rs"), "mine")?;
    assert_eq!(
        refusal(&project, "-o out")?,
        "error: out/models/tag.rs exists, so nothing was written; pass --force to overwrite it"
    );
    assert_eq!([project.list("out"), project.list("out/models")].concat(), ["models", "other.rs", "tag.rs"]);
    assert_eq!(project.read("out/models/tag.rs"), "mine");
    assert_eq!(
        refusal(&project, "-o out/other.rs --force")?,
        "error: out/other.rs is not a folder, so nothing was written"
    );

    assert!(project.holdfast(["scaffold", "-o", "out", "--force"])?.succeeded);
    assert!(project.read("out/models/tag.rs").contains("table_name = \"tag\""));
    assert_eq!(project.read("out/other.rs"), "mine");
    Ok(())
}

async fn the_file_of_the_database_stays_as_it_is(db: Db) -> Result<()> {
    db.sql(NOTES).await?;
    let project = Project::new("sqlite://notes.db?mode=rwc")?;
    assert!(refusal(&project, "-o out")?.contains("its file does not exist"));
    assert_eq!(project.list(""), [""; 0]);

    let before = fs::read(db.url().trim_start_matches("sqlite://"))?;
    fs::write(project.path("notes.db"), &before)?;
    project.scaffold("db", &[])?;
    assert_eq!(project.list(""), ["notes.db", "storage"]);
    assert!(fs::read(project.path("notes.db"))? == before);
    Ok(())
}

async fn a_session_that_cannot_write_will_do(db: Db) -> Result<()> {
    db.sql(NOTES).await?;
    let project = Project::new(&format!("{}%20--default_transaction_read_only%3Don", db.url()))?;
    assert_eq!(project.scaffold("db", &["--root", "note"])?.stderr, "");
    Ok(())
}

async fn a_table_that_cannot_be_read_is_mapped_by_its_definition(db: Db) -> Result<()> {
    // This role is on every server, and may read no table.
    db.sql("CREATE TABLE note (id int PRIMARY KEY, day date)").await?;
    let schema = db.rows("SELECT current_schema()::text").await?.concat();
    db.sql(&format!("GRANT USAGE ON SCHEMA {schema} TO pg_monitor")).await?;
    let project = Project::new(&format!("{}%20--role%3Dpg_monitor", db.url()))?;
    let warning = project.scaffold("db", &[])?.stderr;
    assert!(
        warning.starts_with("warning: the rows of `note` cannot be read, and may not load: "),
        "{warning}"
    );
    assert!(project.read("storage/db/domain/note.rs").contains("day: Option<NaiveDate>,"));
    Ok(())
}

async fn a_schema_that_the_url_lacks_is_named_in_the_models(db: Db) -> Result<()> {
    db.sql("CREATE TYPE mood AS ENUM ('a'); CREATE TABLE note (id int PRIMARY KEY, mood mood)").await?;
    let schema = db.rows("SELECT current_schema()::text").await?.concat();
    let project = Project::new(&std::env::var("HOLDFAST_TEST_POSTGRES_URL")?)?;
    project.scaffold("db", &["-s", &schema])?;
    let model = project.read("storage/db/models/note.rs");
    assert!(model.contains(&format!("schema_name = \"{schema}\"")), "{model}");
    assert!(model.contains(&format!("save_as = \"{schema}.mood\"")), "{model}");
    assert!(project.read("storage/db/domain/enums.rs").contains("pub enum Mood {"));
    Ok(())
}

//! Migrations written from the difference between mappings and schema.

mod enums;
mod stops;

use std::path::Path;

use anyhow::Result;
use holdfast::migrations::{GeneratedMigration, Migrations, Runner};
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, expect_error, on_every_engine};

use super::check::{BillMapping, SCHEMA};
use super::tables;

pub(super) fn runner(store: &SqlStore, folder: &Path) -> Result<Runner> {
    let file = |entry: std::io::Result<std::fs::DirEntry>| {
        let entry = entry?;
        anyhow::Ok((entry.file_name().into_string().unwrap(), std::fs::read(entry.path())?))
    };
    Ok(Runner::new(
        store,
        Migrations::new().sql(std::fs::read_dir(folder)?.map(file).collect::<Result<_>>()?),
    ))
}

/// Generates a migration, applies it, and returns it with a runner that has it.
async fn migrate(store: &SqlStore) -> Result<(GeneratedMigration, String, Runner)> {
    let folder = tempfile::tempdir()?;
    let generated = runner(store, folder.path())?.generate("catch up", &folder).await?;
    let (up, runner) = (std::fs::read_to_string(&generated.files()[0])?, runner(store, folder.path())?);
    runner.up().await.map_err(|error| anyhow::Error::from(error).context(up.clone()))?;
    Ok((generated, up, runner))
}

/// Edits the up file as its reader would: each mark gives way to what `answer` says for its place.
pub(super) fn finish(
    generated: &GeneratedMigration,
    mut answer: impl FnMut(&str) -> String,
) -> Result<String> {
    let path = &generated.files()[0];
    let edit = |line: &str| match line.strip_prefix("HOLDFAST_TODO ") {
        Some(rest) if rest.starts_with("delete this line") => String::new(),
        Some(place) => answer(place.trim_end_matches(';')),
        None => line.to_owned(),
    };
    let text = Vec::from_iter(std::fs::read_to_string(path)?.lines().map(edit)).join("\n");
    std::fs::write(path, &text)?;
    Ok(text)
}

/// Generates a migration that must stop at just these places, puts each one's SQL there, and applies it.
async fn answer(store: &SqlStore, answers: &[(&str, &str)]) -> Result<(GeneratedMigration, Runner)> {
    let folder = tempfile::tempdir()?;
    let generated = runner(store, folder.path())?.generate("next", &folder).await?;
    let places = Vec::from_iter(generated.stops().iter().map(|stop| stop.split(':').next().unwrap()));
    assert_eq!(places, Vec::from_iter(answers.iter().map(|(place, _)| *place)), "{generated:#?}");
    let mut answers = answers.iter();
    let up = finish(&generated, |_| answers.next().unwrap().1.to_owned())?;
    let runner = runner(store, folder.path())?;
    runner.up().await.map_err(|error| anyhow::Error::from(error).context(up.clone()))?;
    assert_eq!(findings(store).await?, [""; 0], "{up}");
    Ok((generated, runner))
}

async fn findings(store: &SqlStore) -> Result<Vec<String>> {
    Ok(store.check_schema().await?.findings().iter().map(ToString::to_string).collect())
}

async fn new_tables_come_with_their_keys_and_indexes_and_go_again(db: Db) -> Result<()> {
    let store =
        SqlStore::builder().map(BillMapping).map(crate::company::CompanyMapping).connect(db.url()).await?;
    let (_, up, runner) = migrate(&store).await?;
    assert_eq!(findings(&store).await?, [""; 0]);
    assert!(up.replace('`', "\"").contains("CREATE TABLE \"item\" (\n    \"id\" "), "{up}");
    assert!(db.sql("INSERT INTO item VALUES (1, 99, 1, NULL)").await.is_err(), "there is no bill 99");
    store.repository().add(crate::company::Company::acme()).await?;
    runner.down().await?;
    assert_eq!(tables(&db).await?, "history");
    Ok(())
}

async fn tables_with_rows_gain_and_loosen_columns_and_lose_nothing(db: Db) -> Result<()> {
    db.sql(
        "CREATE TABLE bill (id {counter}, payer varchar(255) NOT NULL DEFAULT 'me', caption varchar(9) NOT NULL); \
         CREATE TABLE item (id int PRIMARY KEY, count int NOT NULL); CREATE TABLE legacy (n int); \
         INSERT INTO bill (caption) VALUES ('kept')",
    )
    .await?;
    let store = SqlStore::builder().map(BillMapping).connect(db.url()).await?;
    let before = findings(&store).await?;
    let (generated, up, runner) = migrate(&store).await?;
    assert_eq!(findings(&store).await?, [""; 0], "{up}");
    let noted = Vec::from_iter(generated.notes().iter().map(|note| note.split(':').next().unwrap()));
    assert_eq!(noted, ["bill.title", "bill.total", "bill.version", "bill.caption", "item.bill_id", "legacy"]);
    assert!(generated.notes().iter().all(|note| up.contains(note)));
    assert!(
        db.sql("INSERT INTO item (id, count, bill_id) VALUES (1, 1, 99)").await.is_err(),
        "there is no bill 99"
    );
    db.sql("INSERT INTO bill (caption) VALUES ('old code')").await?;
    assert_eq!(
        db.rows("SELECT payer, caption, title, version FROM bill ORDER BY id").await?,
        ["me|kept||1", "me|old code||1"]
    );

    runner.down().await?;
    assert_eq!(findings(&store).await?, before);
    Ok(())
}

async fn what_would_narrow_or_convert_is_only_listed(db: Db) -> Result<()> {
    db.sql(
        &SCHEMA.replace("varchar(80) NOT NULL", "varchar(200)").replace("count bigint", "count varchar(9)"),
    )
    .await?;
    let (store, folder) =
        (SqlStore::builder().map(BillMapping).connect(db.url()).await?, tempfile::tempdir()?);
    let generated = runner(&store, folder.path())?.generate("narrow", &folder).await?;
    assert!(generated.files().is_empty());
    let [title, count, key] = generated.notes() else { panic!("{generated:?}") };
    assert_eq!(title, "bill.title: it allows NULL, and the model's field is no `Option`");
    assert!(
        count.starts_with("item.count: the model has a whole number")
            && key.starts_with("item.bill_id: it has no foreign key")
    );
    expect_error!(runner(&store, folder.path())?.generate("../up", &folder).await, Migration);
    Ok(())
}

async fn a_required_reference_is_never_made_up_for_existing_rows(db: Db) -> Result<()> {
    db.sql(SCHEMA.replace("bill_id int NOT NULL,", "").split("; CREATE INDEX").next().unwrap()).await?;
    db.sql("INSERT INTO item (id, count) VALUES (1, 1)").await?;
    let error = migrate(&SqlStore::builder().map(BillMapping).connect(db.url()).await?).await.unwrap_err();
    assert!(format!("{error:#}").contains("failed on its way up"), "{error:#}");
    Ok(())
}

async fn another_engines_variant_joins_the_same_migration(db: Db) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let other = if db.engine() == Engine::Sqlite { "mysql" } else { "sqlite" };
    std::fs::write(folder.path().join(format!("m20260101_000000_bills.up.{other}.sql")), "")?;
    let store = SqlStore::builder().map(BillMapping).connect(db.url()).await?;
    let generated = runner(&store, folder.path())?.generate("bills", &folder).await?;
    assert!(generated.files()[1].ends_with(format!(
        "m20260101_000000_bills.down.{}.sql",
        db.engine().pick("sqlite", "postgres", "mysql")
    )));
    Ok(())
}

async fn a_new_child_fits_its_parents_collation_and_runs_after_older_names(db: Db) -> Result<()> {
    let (folder, collation) =
        (tempfile::tempdir()?, db.engine().pick("", "", "COLLATE utf8mb4_unicode_520_ci"));
    let parent = format!(
        "CREATE TABLE account (id varchar(255) {collation} PRIMARY KEY, balance bigint NOT NULL, version bigint NOT NULL)"
    );
    std::fs::write(folder.path().join("20240101120000_init.sql"), parent)?;
    let store = crate::ledger::builder().connect(db.url()).await?;
    runner(&store, folder.path())?.up().await?;
    runner(&store, folder.path())?.generate("cards", &folder).await?;
    assert_eq!(runner(&store, folder.path())?.fresh().await?.steps()[0].name(), "20240101120000_init");
    assert_eq!(findings(&store).await?, [""; 0]);
    Ok(())
}

async fn it_reads_another_tools_folder_as_the_runner_does(db: Db) -> Result<()> {
    let (store, folder) =
        (SqlStore::builder().map(BillMapping).connect(db.url()).await?, tempfile::tempdir()?);
    for name in ["1_a_up.sql", "1_a_down.sql", "R__views.sql"] {
        std::fs::write(folder.path().join(name), "SELECT 1")?;
    }
    let embedded = runner(&store, folder.path())?;
    embedded.up().await?;
    let later = folder.path().join("2_b");
    std::fs::create_dir(&later)?;
    std::fs::write(later.join("up.sql"), "SELECT 2")?;
    let fault = expect_error!(embedded.generate("bills", &folder).await, Migration).to_string();
    assert!(fault.starts_with("`2_b` is not applied"), "{fault}");

    std::fs::remove_dir_all(later)?;
    embedded.generate("bills", &folder).await?;
    runner(&store, folder.path())?.up().await?;
    assert_eq!(store.check_schema().await?.errors().count(), 0);
    Ok(())
}

on_every_engine!(
    it_reads_another_tools_folder_as_the_runner_does,
    a_new_child_fits_its_parents_collation_and_runs_after_older_names,
    new_tables_come_with_their_keys_and_indexes_and_go_again,
    tables_with_rows_gain_and_loosen_columns_and_lose_nothing,
    what_would_narrow_or_convert_is_only_listed,
    a_required_reference_is_never_made_up_for_existing_rows,
    another_engines_variant_joins_the_same_migration,
);

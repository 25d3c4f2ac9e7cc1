//! Random changes of a mapping over filled tables. After each generated migration, with a user's SQL at its marks and
//! nowhere else, the check must pass and every row must load with the values that it should have kept.
//!
//! `HOLDFAST_TEST_SEED` picks other changes, and `HOLDFAST_TEST_FULL=1` makes 1,600 migrations on each engine.

mod design;
mod mapping;

use anyhow::{Context, Result, ensure};
use design::{Design, Field, Origin, ROWS, Words};
use fastrand::Rng;
use holdfast::migrations::GeneratedMigration;
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, expect_error, on_every_engine};
use mapping::Thing;

use super::generate::{finish, runner};

const RELEASES: usize = 8;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect(name))
}

async fn old_rows_load_after_every_generated_migration(db: Db) -> Result<()> {
    let first = setting("HOLDFAST_TEST_SEED", 1) * 1_000;
    for seed in first..first + if setting("HOLDFAST_TEST_FULL", 0) == 0 { 5 } else { 200 } {
        db.sql("CREATE TABLE thing (id int PRIMARY KEY); INSERT INTO thing VALUES (0), (1), (2)").await?;
        let (mut random, mut design) = (Rng::with_seed(seed), Design::default());
        for _ in 0..RELEASES {
            let had_words = design.words != Words::None;
            let changes = design.change(&mut random);
            let outcome = release(&db, &mut design, had_words).await;
            outcome.with_context(|| format!("seed {seed}: {changes:#?}"))?;
            live_on(&db, &mut design, had_words, &mut random).await?;
        }
        db.sql("DROP TABLE IF EXISTS word; DROP TABLE thing").await?;
    }
    Ok(())
}

async fn release(db: &Db, design: &mut Design, had_words: bool) -> Result<()> {
    let store = SqlStore::builder().map(design.clone()).connect(db.url()).await?;
    let folder = tempfile::tempdir()?;
    let generated = runner(&store, folder.path())?.generate("next", &folder).await?;
    let mut up = String::new();
    if !generated.stops().is_empty() {
        let refusal = expect_error!(runner(&store, folder.path())?.up().await, Migration);
        ensure!(refusal.to_string().contains("is unfinished"), "{refusal}");
    }
    if !generated.files().is_empty() {
        up = edit(&generated, design, db.engine())?;
        runner(&store, folder.path())?.up().await.with_context(|| up.clone())?;
        db.sql("DELETE FROM seaql_migrations; DELETE FROM holdfast_migrations").await?;
    }
    for field in design.fields.iter_mut().flatten() {
        if std::mem::replace(&mut field.origin, Origin::Kept) == Origin::Added && !field.is_optional {
            for value in field.values.iter_mut().filter(|value| value.is_none()) {
                *value =
                    Some(field.sort.zero().with_context(|| format!("a value was made up in {up}"))?.into());
            }
        }
    }

    store.check_schema().await?.into_result().with_context(|| up.clone())?;
    for row in 0..ROWS {
        let loaded =
            store.repository::<Thing>().get(Id::from_key(row as i32)).await.with_context(|| up.clone())?;
        let words = match design.words {
            Words::None => None,
            _ if !had_words || row == 0 => Some(String::new()),
            Words::Set => Some("abc".into()),
            Words::List => Some("bca".into()),
        };
        let values = design.fields.iter().map(|field| field.as_ref()?.values[row].clone());
        let expected = Vec::from_iter(values.chain([words]));
        ensure!(loaded.shown()[..] == expected, "{:?} is not {expected:?} after {up}", loaded.shown());
    }
    let again = tempfile::tempdir()?;
    let again = runner(&store, again.path())?.generate("again", &again).await?;
    ensure!(again.files().is_empty(), "{again:?} is left after {up}");
    Ok(store.connection().close_by_ref().await?)
}

/// Does what a careful user would at each mark, and returns the file.
fn edit(generated: &GeneratedMigration, design: &mut Design, engine: Engine) -> Result<String> {
    let (path, quote) = (&generated.files()[0], engine.pick('"', '"', '`'));
    let mut text = std::fs::read_to_string(path)?;
    let mut copies = Vec::new();
    for field in design.fields.iter().flatten() {
        let mark = format!("HOLDFAST_TODO thing.{};\n", field.column);
        let copy = format!("UPDATE {quote}thing{quote} SET {quote}{}{quote} = {quote}", field.column);
        let guess = text.split_once(&mark).and_then(|(_, rest)| rest.trim_start().lines().next());
        let guess = guess.filter(|line| line.starts_with(&copy)).map(str::to_owned);
        let is_right = |old| guess.as_ref().is_some_and(|it| it.starts_with(&format!("{copy}{old}{quote}")));
        match field.origin {
            Origin::Renamed(old) if is_right(old) => continue,
            Origin::Renamed(old) => copies.push((field.column, old)),
            Origin::Added | Origin::Kept => {}
        }
        if let Some(wrong) = guess {
            text = text.replace(&wrong, "");
        }
    }
    std::fs::write(path, text)?;
    finish(generated, |place| {
        let mut fields = design.fields.iter_mut().flatten();
        let field = fields.find(|field| place == format!("thing.{}", field.column)).expect(place);
        let copy = copies.iter().find(|(new, _)| *new == field.column);
        let copy = copy.map(|(new, old)| format!("UPDATE thing SET {new} = {old};\n"));
        copy.unwrap_or_default() + &mend(field, engine)
    })
}

/// Gives a value to just the rows whose own the field does not take.
fn mend(field: &mut Field, engine: Engine) -> String {
    let mut updates = String::new();
    for row in 0..ROWS {
        if !field.takes(field.values[row].as_deref()) {
            field.values[row] = Some(field.sort.samples()[0].into());
            updates += &update(field, row, engine);
        }
    }
    updates
}

fn update(field: &Field, row: usize, engine: Engine) -> String {
    let value = field.sort.literal(field.values[row].as_deref(), engine);
    format!("UPDATE thing SET {} = {value} WHERE id = {row};\n", field.column)
}

/// Between releases the rows change, and old columns are sometimes dropped.
async fn live_on(db: &Db, design: &mut Design, had_words: bool, random: &mut Rng) -> Result<()> {
    let mut statements = String::new();
    for field in design.fields.iter_mut().flatten() {
        for row in 0..ROWS {
            field.values[row] = field.draw_value(random);
            statements += &update(field, row, db.engine());
        }
    }
    if design.words == Words::Set && !had_words {
        statements += "INSERT INTO word (id, thing_id, word) VALUES \
            (1, 1, 'b'), (2, 2, 'b'), (3, 1, 'c'), (4, 2, 'c'), (5, 2, 'a'), (6, 1, 'a');";
    }
    if random.usize(..3) > 0 {
        statements
            .extend(design.spare.drain(..).map(|column| format!("ALTER TABLE thing DROP COLUMN {column};")));
    }
    if !statements.is_empty() {
        sea_orm::ConnectionTrait::execute_unprepared(db.connection(), &statements)
            .await
            .context(statements)?;
    }
    Ok(())
}

on_every_engine!(old_rows_load_after_every_generated_migration);

//! A save takes as few trips as its engine allows, and starts again step by step if that goes wrong.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, expect_error, on_every_engine};

use crate::company::Guarded::ByVersion;
use crate::company::{staff, with_acme, with_acme_in_sql};

async fn on_postgres_a_save_is_one_statement_unless_a_trigger_could_see_the_order(db: Db) -> Result<()> {
    let (store, mut company) = with_acme_in_sql(&db, ByVersion).await?;
    company.raise_everyone(1);
    store.repository().save(&mut company).await?;
    let (in_one, transaction) = (db.sent_as_they_were(), db.engine().pick("BEGIN", "WITH", "BEGIN"));
    assert!(in_one[0].starts_with(transaction) && (in_one.len() == 1) == (db.engine() == Engine::Postgres));

    db.audit("employee", "name").await?;
    store.reload_schema().await?;
    db.sent();
    company.raise_everyone(1);
    store.repository().save(&mut company).await?;
    assert_eq!(db.sent_as_they_were()[0], "BEGIN");
    assert_eq!(db.written().await?.len(), company.staff().count());
    Ok(())
}

async fn a_shortcut_that_misses_one_row_of_many_writes_nothing(db: Db) -> Result<()> {
    let (store, mut company) = with_acme(&db, ByVersion).await?;
    db.sql("DELETE FROM employee WHERE name = 'Ada'").await?;
    let before = staff(&db).await?;
    company.raise_everyone(1);
    expect_error!(store.repository().save(&mut company).await, Conflict);
    assert_eq!(db.outline().iter().filter(|verb| *verb == "BEGIN").count(), 2);
    assert_eq!(
        (staff(&db).await?, db.rows("SELECT version FROM company").await?),
        (before, vec!["1".into()])
    );
    Ok(())
}

on_every_engine!(
    on_postgres_a_save_is_one_statement_unless_a_trigger_could_see_the_order,
    a_shortcut_that_misses_one_row_of_many_writes_nothing
);

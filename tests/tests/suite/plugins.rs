//! An application registers any subset of crates that know only the core.

use anyhow::Result;
use holdfast::migrations::Runner;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_engine};
use plugin_badges::Badge;
use plugin_loans::Loan;
use plugin_people::Person;

async fn plugins_bring_their_aggregates_rules_and_migrations(db: Db) -> Result<()> {
    let core = || plugin_people::register(SqlStore::builder());
    let store = plugin_loans::register(core()).connect(db.url()).await?;
    Runner::new(&store, plugin_loans::migrations().and(plugin_people::migrations())).up().await?;
    let person = store.repository().add(Person::new("Augusta Ada King")).await?.id();
    store.repository().add(Loan::new(person)).await?;
    assert_eq!(expect_error!(store.repository().add(Badge::new(person)).await, Unmapped), "Badge");

    let store = plugin_badges::register(plugin_loans::register(core())).connect(db.url()).await?;
    let migrations =
        plugin_people::migrations().and(plugin_badges::migrations()).and(plugin_loans::migrations());
    Runner::new(&store, migrations).up().await?;
    let violations = expect_error!(store.repository().add(Person::new("Rumpelstiltskin")).await, Invalid);
    let messages: Vec<_> = violations.iter().map(Violation::message).collect();
    assert_eq!(messages, ["a borrower needs a surname", "does not fit on a badge"]);

    let mut work = store.unit_of_work();
    let grace = Person::new("Grace Hopper");
    work.add(Badge::new(grace.id()))?;
    work.add(Loan::new(grace.id()))?;
    work.add(grace)?;
    work.save_changes().await?;
    let both =
        "SELECT name FROM person p JOIN badge b ON b.person_id = p.id JOIN loan l ON l.person_id = p.id";
    assert_eq!(db.rows(both).await?, ["Grace Hopper"]);
    Ok(())
}

on_every_engine!(plugins_bring_their_aggregates_rules_and_migrations);

//! Very large and very deep aggregates.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_engine};

use super::size;
use crate::company::{Company, CompanyMapping};
use crate::ledger::{self, Account, id};
use crate::tree::{TreeMapping, chain};

async fn a_huge_aggregate_and_a_huge_unit_of_work_save_and_load(db: Db) -> Result<()> {
    let store = db.store(ledger::builder().map(CompanyMapping)).await?;
    let (employees, accounts) = (size(20_000, 100_000), size(2_000, 10_000));
    let mut company = store.repository().add(Company::sized("Huge", 1, employees)).await?;
    company.raise_everyone(1);
    let saved = store.repository().save(&mut company).await?;
    assert!(store.repository().get(company.id()).await?.snapshot() == saved);
    assert_eq!(
        db.rows("SELECT count(*) FROM employee WHERE salary_cents = 2").await?,
        [employees.to_string()]
    );
    store.repository().remove(&company).await?;

    let ids = Vec::from_iter((0..accounts).map(|number| id(&number.to_string())));
    super::open(&store, &Vec::from_iter(ids.iter().map(|id| id.key().as_str())), 1).await?;
    let mut work = store.unit_of_work();
    work.get_many(&ids).await?.into_iter().for_each(|account| account.spend_on_every_card());
    assert_eq!(work.save_changes().await?.updated(), 2 * accounts);
    assert_eq!(
        db.rows("SELECT count(*), (SELECT count(*) FROM employee) FROM card WHERE spent = 1").await?,
        [format!("{accounts}|0")]
    );
    Ok(())
}

async fn a_load_past_the_row_limit_stops_there(db: Db) -> Result<()> {
    let store = db.store(ledger::builder().rules(Rules::new().max_load_rows(10))).await?;
    super::open(&store, &["a", "b"], 9).await?;
    let accounts = store.repository::<Account>();
    assert_eq!(accounts.get(id("a")).await?.cards().len(), 9);
    db.sent();
    let fault = expect_error!(accounts.all().await, TooLarge).to_string();
    assert_eq!(
        fault,
        "this load of Account has more than 10 rows; load fewer at a time, or raise `Rules::max_load_rows`"
    );
    assert!(db.sent().concat().ends_with(" LIMIT 11"), "the database must stop, not the client");

    let transaction = store.begin().await?;
    expect_error!(transaction.repository::<Account>().all().await, TooLarge);
    ledger::edit(&transaction, "a", |account| account.adjust(1)).await?;
    transaction.commit().await?;
    Ok(())
}

async fn depth_has_a_limit_and_never_overflows_the_stack(db: Db) -> Result<()> {
    let deepest = db
        .store(SqlStore::builder().map(TreeMapping).rules(Rules::new().max_depth(usize::MAX)))
        .await?
        .repository();
    for too_deep in [chain(251, false), chain(200_000, false), chain(2, true)] {
        assert_eq!(
            expect_error!(deepest.add(too_deep).await, Invalid)[0].message(),
            "an aggregate has at most 250 levels"
        );
    }
    let tree = deepest.add(chain(250, false)).await?;
    assert!(deepest.get(tree.id()).await?.snapshot() == tree.snapshot());

    let usual = db.store(SqlStore::builder().map(TreeMapping)).await?.repository();
    assert_eq!(expect_error!(usual.get(tree.id()).await, Undecodable).key(), "101");
    let below =
        Vec::from_iter((251..size(900, 20_000)).map(|level| format!("({level}, {}, FALSE)", level - 1)));
    db.sql(&format!("INSERT INTO twig (id, parent_id, grows) VALUES {}", below.join(", "))).await?;
    assert_eq!(expect_error!(deepest.get(tree.id()).await, Undecodable).key(), "251");

    // The cycle takes in the top row, which still names the tree.
    db.sql("UPDATE twig SET parent_id = 5 WHERE id = 2").await?;
    assert_eq!(expect_error!(deepest.get(tree.id()).await, Undecodable).column(), "parent_id");
    Ok(())
}

on_every_engine!(
    a_huge_aggregate_and_a_huge_unit_of_work_save_and_load,
    a_load_past_the_row_limit_stops_there,
    depth_has_a_limit_and_never_overflows_the_stack
);

#[cfg(target_os = "linux")]
mod under_a_memory_cap {
    use super::*;

    async fn a_load_past_a_limit_is_an_error(db: Db) -> Result<()> {
        let load = |most_rows: usize| {
            let mut subject = std::process::Command::new(env!("CARGO_BIN_EXE_subject"));
            // Printing one with no memory left can deadlock.
            subject.env("RUST_BACKTRACE", "0");
            let output = subject.args(["load-tree", db.url(), &most_rows.to_string()]).output()?;
            anyhow::Ok(String::from_utf8(output.stdout)?)
        };
        db.store(SqlStore::builder().map(TreeMapping)).await?.repository().add(chain(5, false)).await?;
        assert_eq!(load(1_000)?, "loaded\n");

        db.sql("UPDATE twig SET parent_id = 5 WHERE id = 2").await?;
        assert_eq!(load(usize::MAX)?, "Undecodable\n");
        db.sql("UPDATE twig SET parent_id = NULL WHERE id = 2").await?;

        // Far more rows than fit under the cap.
        for doubling in 0..17 {
            let step = 8 << doubling;
            db.sql(&format!("INSERT INTO twig (id, tree_id, grows) SELECT id + {step}, 1, grows FROM twig WHERE tree_id = 1")).await?;
        }
        assert_eq!(load(1_000)?, "TooLarge\n");
        Ok(())
    }

    on_every_engine!(a_load_past_a_limit_is_an_error);
}

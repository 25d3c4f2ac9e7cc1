//! Very large and very deep aggregates.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine};

use super::size;
use crate::company::{Company, CompanyMapping};
use crate::ledger::{self, Account, id};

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
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
struct Tree {
    id: Id<Tree>,
    twigs: Children<Twig>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
struct Twig {
    id: Id<Twig>,
    grows: bool,
    twigs: Children<Twig>,
}

impl PrepareForSave for Twig {
    fn prepare_for_save(&mut self, _: &SaveContext<Self>) -> Result<(), Violation> {
        if self.grows && self.twigs.is_empty() {
            self.twigs.insert(Self { id: Id::from_key(self.id.key() + 1), ..self.clone() });
        }
        Ok(())
    }
}

model!(tree in "tree" { #[sea_orm(primary_key)] pub id: i32 });
model!(twig in "twig" { #[sea_orm(primary_key)] pub id: i32, pub tree_id: Option<i32>, pub parent_id: Option<i32>, pub grows: bool });

mapping! {
    struct TreeMapping;
    Tree => tree::Model { id, twigs: children(Twig by tree_id) }
    Twig => twig::Model { id, grows, twigs: children(Twig by parent_id) }
}

/// A tree of this many levels, the root included.
fn chain(levels: i32, grows: bool) -> Tree {
    let twigs = (2..=levels)
        .rev()
        .fold(Children::new(), |twigs, level| [Twig { id: Id::from_key(level), grows, twigs }].into());
    Tree { id: Id::from_key(1), twigs }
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
    assert!(deepest.get(tree.id).await?.snapshot() == tree.snapshot());

    let usual = db.store(SqlStore::builder().map(TreeMapping)).await?.repository();
    assert_eq!(expect_error!(usual.get(tree.id).await, Undecodable).key(), "101");
    let below =
        Vec::from_iter((251..size(900, 20_000)).map(|level| format!("({level}, {}, FALSE)", level - 1)));
    db.sql(&format!("INSERT INTO twig (id, parent_id, grows) VALUES {}", below.join(", "))).await?;
    assert_eq!(expect_error!(deepest.get(tree.id).await, Undecodable).key(), "251");

    // The cycle takes in the top row, which still names the tree.
    db.sql("UPDATE twig SET parent_id = 5 WHERE id = 2").await?;
    assert_eq!(expect_error!(deepest.get(tree.id).await, Undecodable).column(), "parent_id");
    Ok(())
}

on_every_engine!(
    a_huge_aggregate_and_a_huge_unit_of_work_save_and_load,
    a_load_past_the_row_limit_stops_there,
    depth_has_a_limit_and_never_overflows_the_stack
);

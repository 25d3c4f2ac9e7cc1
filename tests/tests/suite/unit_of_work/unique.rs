//! The in-memory store refuses what a unique index refuses, once it is told of it.

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::testing::MemoryStore;
use holdfast_tests::{Db, expect_error, on_every_store};

use super::members::{Club, Locker, Member, club, id, member, store};

async fn a_unique_value_is_free_while_absent_and_can_change_hands(db: Db) -> Result<()> {
    let mut work = store(&db, Rules::new()).await?.unit_of_work();
    for (number, email) in [(1, Some("ann")), (2, Some("bob")), (3, None), (4, None)] {
        work.add(member(number, email))?;
    }
    work.save_changes().await?;
    let (ann, bob) = work.get_together((id::<Member>(1), id::<Member>(2))).await?;
    std::mem::swap(&mut ann.email, &mut bob.email);
    work.remove(id::<Member>(1)).await?;
    work.save_changes().await?;

    work.get(id::<Member>(3)).await?.email = Some("bob".into());
    assert_eq!(expect_error!(work.save_changes().await, UniqueViolation).columns(), ["email"]);
    work.purge(id::<Member>(1)).await?;
    assert_eq!(work.save_changes().await?.deleted(), 1);
    Ok(())
}

async fn a_value_can_be_unique_within_a_parent(db: Db) -> Result<()> {
    let clubs = store(&db, Rules::new()).await?.repository();
    let with = |number, labels: &[&str]| {
        let lockers = labels.iter().map(|&label| Locker { id: Id::new(), label: label.into() }).collect();
        Club { lockers, ..club(number, 0) }
    };
    clubs.add(with(1, &["a", "b"])).await?;
    clubs.add(with(2, &["a"])).await?;
    expect_error!(clubs.add(with(3, &["a", "a"])).await, UniqueViolation);
    assert_eq!(clubs.count(Spec::always()).await?, 2);
    Ok(())
}

#[tokio::test]
async fn a_constraint_can_span_fields_and_leave_entities_out() -> Result<()> {
    let fields = (Member::fields().email, Member::fields().visits);
    let members = MemoryStore::new()
        .unique_where(fields, Member::spec(|member| member.has_left.eq(false)))
        .repository();
    members.add(member(1, Some("ann"))).await?;
    members.add(Member { visits: 1, ..member(2, Some("ann")) }).await?;
    members.add(Member { has_left: true, ..member(3, Some("ann")) }).await?;
    let taken = expect_error!(members.add(member(4, Some("ann"))).await, UniqueViolation);
    assert_eq!(
        (taken.table(), taken.columns()),
        (Some("Member"), &["email".to_owned(), "visits".to_owned()][..])
    );
    Ok(())
}

on_every_store!(
    a_unique_value_is_free_while_absent_and_can_change_hands,
    a_value_can_be_unique_within_a_parent
);

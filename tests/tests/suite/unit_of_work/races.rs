//! Whoever loses a race to add something gets an error that `retry` repeats, and no one else does.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;
use holdfast::Retryable;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_store};
use tokio::sync::Barrier;

use super::members::{Club, Member, club, id, member, store};

/// Lets neither of two use cases go on before both have looked.
#[derive(Clone)]
struct Gate(Arc<(Barrier, AtomicUsize)>);

impl Gate {
    async fn pass(&self) {
        let (barrier, arrivals) = &*self.0;
        if arrivals.fetch_add(1, Ordering::Relaxed) < 2 {
            barrier.wait().await;
        }
    }
}

/// Runs a use case twice at once, and expects both visits to count.
async fn race<F: Future<Output = holdfast::Result<()>>>(
    store: &Store,
    use_case: impl Fn(i32, Gate) -> F,
) -> Result<()> {
    let gate = Gate(Arc::new((Barrier::new(2), AtomicUsize::new(0))));
    tokio::try_join!(retry(|| use_case(1, gate.clone())), retry(|| use_case(2, gate.clone())))?;
    let members = store.repository::<Member>().all().await?;
    assert_eq!(Vec::from_iter(members.iter().map(|member| member.visits)), [2]);
    Ok(())
}

fn ann() -> Spec<Member> {
    Member::spec(|member| member.email.eq("ann"))
}

async fn the_loser_of_find_or_add_is_repeated(db: Db) -> Result<()> {
    let store = &store(&db, Rules::new()).await?;
    race(store, |_, gate| async move {
        let mut work = store.unit_of_work();
        work.find_or_add(id(7), |_| member(7, None)).await?.visits += 1;
        gate.pass().await;
        work.save_changes().await.map(drop)
    })
    .await
}

async fn so_is_one_that_looked_for_a_unique_value_through_a_repository(db: Db) -> Result<()> {
    let store = &store(&db, Rules::new()).await?;
    race(store, |number, gate| async move {
        let found = store.repository().first(ann().into()).await?;
        let mut member = found.unwrap_or_else(|| Tracked::new(member(number, Some("ann"))));
        member.visits += 1;
        gate.pass().await;
        store.repository().save(&mut member).await.map(drop)
    })
    .await
}

async fn a_unit_of_work_knows_a_race_without_retry(db: Db) -> Result<()> {
    let store = store(&db, Rules::new()).await?;
    let mut work = store.unit_of_work();
    assert!(work.first(ann()).await?.is_none());
    work.add(member(1, Some("ann")))?;
    store.repository().add(member(2, Some("ann"))).await?;
    assert!(expect_error!(work.save_changes().await, UniqueViolation).is_race());

    let misuse = expect_error!(work.find_or_add(id::<Club>(1), |_| club(2, 0)).await, Usage).to_string();
    assert_eq!(misuse, "`find_or_add` looked for Club 1 and was given Club 2; use the id that it passes");
    Ok(())
}

async fn a_lone_writer_never_loses_a_race(db: Db) -> Result<()> {
    let store = store(&db, Rules::new()).await?;
    let members = store.repository::<Member>();
    members.remove(&members.add(member(1, Some("ann"))).await?).await?;
    let attempts = AtomicUsize::new(0);
    let refused = retry(|| async {
        attempts.fetch_add(1, Ordering::Relaxed);
        // The id is a soft-deleted member's, which stays hidden.
        let mut work = store.unit_of_work();
        work.find_or_add(id(1), |_| member(1, None)).await?;
        assert!(work.save_changes().await.is_err_and(|error| !error.is_retryable()));
        // What it has added itself is not someone else's.
        members.find_or_add(member(2, None)).await?;
        members.add(member(2, None)).await
    });
    assert!(!expect_error!(refused.await, UniqueViolation).is_race());
    assert_eq!(attempts.into_inner(), 1);
    Ok(())
}

async fn a_repository_finds_or_adds_the_same_aggregate_for_all(db: Db) -> Result<()> {
    let clubs = store(&db, Rules::new()).await?.repository::<Club>();
    let all =
        futures_util::future::try_join_all((0..4).map(|seats| clubs.find_or_add(club(1, seats)))).await?;
    let stored = clubs.get(id(1)).await?;
    assert_eq!(Vec::from_iter(all.iter().map(|club| club.seats)), [stored.seats; 4]);
    Ok(())
}

on_every_store!(
    the_loser_of_find_or_add_is_repeated,
    so_is_one_that_looked_for_a_unique_value_through_a_repository,
    a_unit_of_work_knows_a_race_without_retry,
    a_lone_writer_never_loses_a_race,
    a_repository_finds_or_adds_the_same_aggregate_for_all,
);

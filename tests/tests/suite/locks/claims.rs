//! Queries that claim what no one else has locked.

use anyhow::Result;
use futures_util::future::try_join_all;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_store};

use super::{Job, accounts, job, locks_rows};
use crate::ledger::{Account, open_empty};

fn due() -> Query<Job> {
    Job::query(|job| job.runs.eq(0)).sort_by(|job| job.priority.desc())
}

/// The priorities rise with the ids, which no index of theirs does.
async fn queue(db: &Db, jobs: i32) -> Result<Store> {
    let store = accounts(db, Rules::new()).await?;
    let mut work = store.unit_of_work();
    (1..=jobs).try_for_each(|number| work.add(job(number, number)).map(drop))?;
    work.save_changes().await?;
    Ok(store)
}

async fn claim(work: &mut UnitOfWork, most: usize) -> Result<Vec<i32>> {
    Ok(work.claim(due(), most).await?.iter().map(|job| job.priority).collect())
}

async fn each_takes_the_first_that_are_free(db: Db) -> Result<()> {
    let store = queue(&db, 80).await?;
    let mut first = store.unit_of_work();
    first.get(Id::<Job>::from_key(79)).await?.runs = 1;
    assert_eq!(claim(&mut first, 2).await?, [80, 78]);
    assert_eq!(claim(&mut first, 70).await?, Vec::from_iter((8..78).rev()));
    if locks_rows(&db) {
        let (mut second, jobs) = (store.unit_of_work(), store.repository());
        assert_eq!(claim(&mut second, 3).await?, [79, 7, 6]);
        let one = jobs.claim(due()).await?.unwrap();
        assert_eq!((one.priority, claim(&mut second, 9).await?), (5, vec![4, 3, 2, 1]));
        assert!(jobs.claim(due()).await?.is_none());
    }
    first.save_changes().await?;
    assert_eq!(claim(&mut first, 2).await?, [80, 78]);
    expect_error!(first.claim(due(), 0).await, Query);
    Ok(())
}

async fn work_off(store: Store, most: usize) -> Result<()> {
    loop {
        let mut work = store.unit_of_work();
        let jobs = work.claim(due(), most).await?;
        if jobs.is_empty() {
            return Ok(());
        }
        jobs.into_iter().for_each(|job| job.runs += 1);
        tokio::task::yield_now().await;
        work.save_changes().await?;
    }
}

async fn workers_run_each_job_once_and_meet_no_conflict(db: Db) -> Result<()> {
    let store = queue(&db, 60).await?;
    let workers = (0..6).map(|worker| tokio::spawn(work_off(store.clone(), 1 + worker % 3)));
    try_join_all(workers).await?.into_iter().collect::<Result<()>>()?;
    assert_eq!(store.repository().count(Job::spec(|job| job.runs.eq(1))).await?, 60);
    Ok(())
}

/// The lock is on the root, and what is tested lies below it.
async fn hand_out_cards(store: Store) -> Result<()> {
    let accounts = store.repository();
    while let Some(mut account) = accounts.claim(Account::query(|account| account.cards.is_empty())).await? {
        account.issue_card();
        accounts.save(&mut account).await?;
    }
    Ok(())
}

async fn a_condition_on_children_holds_once_the_root_is_locked(db: Db) -> Result<()> {
    let (store, names) =
        (accounts(&db, Rules::new()).await?, Vec::from_iter((0..30).map(|number| number.to_string())));
    open_empty(&store, &Vec::from_iter(names.iter().map(String::as_str))).await?;
    try_join_all((0..4).map(|_| tokio::spawn(hand_out_cards(store.clone()))))
        .await?
        .into_iter()
        .collect::<Result<()>>()?;
    let all = store.repository::<Account>().all().await?;
    assert!(all.iter().all(|account| account.cards().len() == 1) && all.len() == 32);
    Ok(())
}

on_every_store!(
    each_takes_the_first_that_are_free,
    workers_run_each_job_once_and_meet_no_conflict,
    a_condition_on_children_holds_once_the_root_is_locked,
);

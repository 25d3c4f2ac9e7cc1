//! The whole aggregate is the unit of concurrency, with a version column and without one.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use futures_util::future::try_join_all;
use holdfast::Retry;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_engine, on_every_store};

use crate::company::{ACME_STAFF, BUDGET, Company, Guarded, staff, with_acme};

/// Makes one test of each scenario for each way of guarding.
macro_rules! both_ways {
    ($($scenario:ident),* $(,)?) => {
        both_ways!(@with_a_version ByVersion on_every_store $($scenario)*);
        both_ways!(@without_a_version ByComparison on_every_engine $($scenario)*);
    };
    (@$module:ident $guarded:ident $runner:ident $($scenario:ident)*) => {
        mod $module {
            $(async fn $scenario(db: super::Db) -> anyhow::Result<()> {
                super::$scenario(db, super::Guarded::$guarded).await
            })*
            super::$runner!($($scenario),*);
        }
    };
}

async fn a_stale_save_or_removal_names_the_aggregate(db: Db, guarded: Guarded) -> Result<()> {
    let (store, mut first) = with_acme(&db, guarded).await?;
    let (companies, mut second) = (store.repository(), first.clone());
    first.rename_employee("Ada", "Ada L.");
    companies.save(&mut first).await?;

    second.pay("Linus", 1);
    let before = second.snapshot();
    let conflict = expect_error!(companies.save(&mut second).await, Conflict);
    assert_eq!(conflict.aggregate().id(), Some(&first.id()));
    assert!(conflict.to_string().starts_with(&format!("Company {} was changed or removed", first.id())));
    assert_eq!(second.snapshot(), before);
    assert_eq!(expect_error!(companies.remove(&second).await, Conflict).aggregate().id(), Some(&first.id()));
    assert_eq!(staff(&db).await?[1..], ACME_STAFF[1..]);

    companies.remove(&first).await?;
    expect_error!(companies.remove(&first).await, Conflict);
    first.rename("Ghost");
    expect_error!(companies.save(&mut first).await, Conflict);
    Ok(())
}

async fn changes_to_different_children_cannot_break_a_rule_of_the_root(
    db: Db,
    guarded: Guarded,
) -> Result<()> {
    let (store, mut first) = with_acme(&db, guarded).await?;
    let (companies, mut second) = (store.repository(), first.clone());
    first.hire("Research", "Costly", BUDGET * 2 / 3);
    second.hire("Sales", "Dear", BUDGET * 2 / 3);
    let (first, second) = tokio::join!(companies.save(&mut first), companies.save(&mut second));
    assert_ne!(first.is_ok(), second.is_ok());
    expect_error!(first.and(second), Conflict);
    assert_eq!(staff(&db).await?.len(), 4);
    Ok(())
}

async fn a_unit_of_work_names_only_the_stale_aggregate(db: Db, guarded: Guarded) -> Result<()> {
    let (store, mut stale) = with_acme(&db, guarded).await?;
    let mut work = store.unit_of_work();
    work.add(Company::new("One"))?;
    work.add(Company::new("Two"))?;
    work.save_changes().await?;
    work.all::<Company>().await?.into_iter().for_each(|company| company.rename("Renamed"));

    stale.pay("Ada", 1);
    store.repository().save(&mut stale).await?;
    assert_eq!(expect_error!(work.save_changes().await, Conflict).aggregates(), [stale.id().into()]);
    assert_eq!(store.repository().count(Company::spec(|company| company.name.eq("Renamed"))).await?, 0);
    Ok(())
}

async fn racing_writers_lose_nothing_and_readers_see_whole_states(db: Db, guarded: Guarded) -> Result<()> {
    const WRITERS: i64 = 4;
    const RAISES: i64 = 25;
    let (store, acme) = with_acme(&db, guarded).await?;
    let (companies, id) = (store.repository(), acme.id());
    let done = Arc::new(AtomicBool::new(false));

    let readers = [(); 2].map(|()| {
        let (companies, done) = (companies.clone(), Arc::clone(&done));
        tokio::spawn(async move {
            for _ in (0..20_000).take_while(|_| !done.load(Ordering::Relaxed)) {
                let company = companies.get(id).await.unwrap();
                let raises = company.employee("Ada").salary().0 - 100;
                let salaries: Vec<_> = company.staff().map(|employee| employee.salary().0 - raises).collect();
                assert_eq!((salaries, company.payroll()), (vec![100, 200, 300], 600 + 3 * raises));
                assert!(company.version().is_none_or(|version| version.get() == raises as u64 + 1));
                tokio::task::yield_now().await;
            }
        })
    });
    let writers = (0..WRITERS).map(|_| {
        let companies = companies.clone();
        tokio::spawn(async move {
            for _ in 0..RAISES {
                let raise = || async {
                    let mut company = companies.get(id).await?;
                    company.raise_everyone(1);
                    companies.save(&mut company).await
                };
                Retry::new().attempts(200).run(raise).await.unwrap();
            }
        })
    });
    let written = try_join_all(writers).await;
    done.store(true, Ordering::Relaxed);
    written?;
    try_join_all(readers).await?;
    assert_eq!(
        staff(&db).await?,
        ["Acme|Research|Ada|200", "Acme|Research|Grace|300", "Acme|Sales|Linus|400"]
    );
    Ok(())
}

async fn transfers_in_opposite_orders_keep_the_sum(db: Db, guarded: Guarded) -> Result<()> {
    let (store, one) = with_acme(&db, guarded).await?;
    let ids = [one.id(), store.repository().add(Company::acme()).await?.id()];
    let writers = [(0, 1, 1), (1, 0, 2), (0, 1, 3), (1, 0, 5)].map(|(from, to, amount)| {
        let store = store.clone();
        tokio::spawn(async move {
            for _ in 0..10 {
                let transfer = || async {
                    let mut work = store.unit_of_work();
                    for (side, change) in [(from, -amount), (to, amount)] {
                        let company = work.get(ids[side]).await?;
                        let salary = company.employee("Linus").salary().0;
                        company.pay("Linus", salary + change);
                    }
                    work.save_changes().await
                };
                Retry::new().attempts(200).run(transfer).await.unwrap();
            }
        })
    });
    try_join_all(writers).await?;
    assert_eq!(staff(&db).await?[4..], ["Acme|Sales|Linus|270", "Acme|Sales|Linus|330"]);
    Ok(())
}

async fn a_row_deleted_behind_the_stores_back_is_a_conflict(db: Db) -> Result<()> {
    for guarded in [Guarded::ByVersion, Guarded::ByComparison] {
        let (store, mut company) = with_acme(&db, guarded).await?;
        db.sql("DELETE FROM employee WHERE name = 'Ada'").await?;
        company.raise_everyone(1);
        expect_error!(store.repository().save(&mut company).await, Conflict);
        assert_eq!(staff(&db).await?, ACME_STAFF[1..]);
        db.sql("DROP TABLE employee; DROP TABLE department; DROP TABLE company").await?;
    }
    Ok(())
}

both_ways!(
    a_stale_save_or_removal_names_the_aggregate,
    changes_to_different_children_cannot_break_a_rule_of_the_root,
    a_unit_of_work_names_only_the_stale_aggregate,
    racing_writers_lose_nothing_and_readers_see_whole_states,
    transfers_in_opposite_orders_keep_the_sum,
);

on_every_engine!(a_row_deleted_behind_the_stores_back_is_a_conflict);

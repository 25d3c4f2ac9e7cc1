//! Use cases with no database: mocks, and retries.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use anyhow::Context;
use holdfast::prelude::*;
use holdfast::testing::mockall::Sequence;
use holdfast::testing::mockall::predicate::eq;
use holdfast::testing::{MemoryStore, MockRepository, loaded};
use holdfast::{Error, Fault, Retry};
use tokio::time::Instant;

use crate::company::{Company, Money};

async fn pay_ada(companies: &dyn Repository<Company>, id: Id<Company>) -> anyhow::Result<Snapshot<Company>> {
    let mut company = companies.get(id).await?;
    company.pay("Ada", 500);
    companies.save(&mut company).await.context("paying Ada")
}

#[tokio::test(start_paused = true)]
async fn a_use_case_is_rerun_against_a_mock_after_a_conflict() {
    let acme = Company::acme();
    let id = acme.id();
    let (mut companies, mut order) = (MockRepository::new(), Sequence::new());
    companies.expect_get().with(eq(id)).times(2).returning(move |_| Ok(loaded(acme.clone())));
    companies.expect_save().once().in_sequence(&mut order).returning(move |_| Err(Error::conflict(id)));
    companies
        .expect_save()
        .withf(|company| {
            company.has_changes() && company.original().unwrap().employee("Ada").salary() == Money(100)
        })
        .once()
        .in_sequence(&mut order)
        .returning(|company| Ok(company.snapshot()));

    assert_eq!(retry(|| pay_ada(&companies, id)).await.unwrap().employee("Ada").salary(), Money(500));
}

#[tokio::test]
async fn a_mock_reports_a_missing_aggregate() {
    let mut companies = MockRepository::new();
    companies.expect_get().once().returning(|id| Err(Error::not_found(id)));
    let error = retry(|| pay_ada(&companies, Id::new())).await.unwrap_err();
    assert!(
        matches!(error.downcast_ref(), Some(Error::NotFound(aggregate)) if aggregate.type_name() == "Company")
    );
}

async fn most_recent(companies: &dyn Repository<Company>, prefix: &str) -> holdfast::Result<Option<String>> {
    let query = Company::query(|company| company.name.starts_with(prefix))
        .sort_by(|company| company.updated_at.desc());
    Ok(companies.first(query).await?.map(|company| company.name().to_owned()))
}

#[tokio::test]
async fn a_mock_checks_the_specification_that_it_is_given() {
    let expected = Company::query(|it| it.name.starts_with("Ac")).sort_by(|it| it.updated_at.desc());
    assert_ne!(expected, Company::query(|it| it.name.starts_with("ac")).sort_by(|it| it.updated_at.desc()));
    assert_ne!(expected, Company::query(|it| it.name.starts_with("Ac")).sort_by(|it| it.updated_at.asc()));
    let mut companies = MockRepository::new();
    companies.expect_first().with(eq(expected)).once().returning(|_| Ok(Some(loaded(Company::acme()))));
    companies
        .expect_first()
        .withf(|query| query.spec().matches(&Company::acme()) == Ok(false))
        .once()
        .returning(|_| Ok(None));
    assert_eq!(most_recent(&companies, "Ac").await.unwrap().as_deref(), Some("Acme"));
    assert_eq!(most_recent(&companies, "Z").await.unwrap(), None);
}

#[tokio::test(start_paused = true)]
async fn the_memory_store_fails_the_next_save_when_told_to() -> anyhow::Result<()> {
    let store = MemoryStore::new();
    let companies = store.repository();
    let id = companies.add(Company::acme()).await?.id();
    store.conflict_on_next_save();
    store.conflict_on_next_save();
    assert!(matches!(pay_ada(&companies, id).await.unwrap_err().downcast_ref(), Some(Error::Conflict(_))));
    assert_eq!(companies.get(id).await?.payroll(), 600);

    let saved = retry(|| pay_ada(&companies, id)).await?;
    assert_eq!((saved.payroll(), saved.version()), (1_000, Some(holdfast::Version::new(2))));
    Ok(())
}

async fn attempts(policy: Retry, error: fn() -> Error) -> u32 {
    let attempts = AtomicU32::new(0);
    let failing = || async {
        attempts.fetch_add(1, Ordering::Relaxed);
        Err::<(), _>(error())
    };
    policy.run(failing).await.unwrap_err();
    attempts.into_inner()
}

#[tokio::test(start_paused = true)]
async fn only_conflicts_and_contention_are_retried_and_only_so_often() {
    assert_eq!(attempts(Retry::new(), || Error::conflict(Id::<Company>::new())).await, 20);
    assert_eq!(attempts(Retry::new().attempts(3), || Error::Contention(Fault::new("deadlock"))).await, 3);
    assert_eq!(attempts(Retry::new().attempts(0), || Error::Contention(Fault::new("deadlock"))).await, 1);
    assert_eq!(attempts(Retry::new(), || Violation::new("no").into()).await, 1);
    assert_eq!(attempts(Retry::new(), || Error::OutcomeUnknown(Fault::new("cut"))).await, 1);
}

#[tokio::test(start_paused = true)]
async fn pauses_are_random_and_under_their_ceilings() {
    let policy = Retry::new().attempts(5).backoff(Duration::from_secs(10), Duration::from_secs(40));
    let mut totals = Vec::new();
    for _ in 0..50 {
        let start = Instant::now();
        attempts(policy, || Error::Contention(Fault::new("busy"))).await;
        totals.push(start.elapsed().as_secs());
    }
    totals.sort_unstable();
    assert!(totals[0] < totals[49] && totals[49] > 40 && totals[49] <= 10 + 20 + 40 + 40, "{totals:?}");
}

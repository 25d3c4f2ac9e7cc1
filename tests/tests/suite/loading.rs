//! The repository's reads, and snapshots.

use std::sync::Arc;

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, Engine, expect_error, on_every_engine, on_every_store};

use crate::company::Guarded::ByVersion;
use crate::company::{Company, Money, store, with_acme};

async fn a_load_is_one_statement_for_one_aggregate_or_many(db: Db) -> Result<()> {
    let companies = store(&db, ByVersion).await?.repository();
    let mut added = Vec::new();
    for size in [3, 0, 1, 5] {
        added.push(companies.add(Company::sized("Acme", size, size)).await?.snapshot());
    }
    db.sent();
    let snapshots = |loaded: Vec<Tracked<Company>>| loaded.iter().map(Tracked::snapshot).collect::<Vec<_>>();

    assert_eq!(companies.get(added[0].id()).await?.snapshot(), added[0]);
    let asked = [3, 1, 3, 0].map(|index| added[index].id());
    assert_eq!(snapshots(companies.get_many(&asked).await?), [3, 1, 0].map(|index| added[index].clone()));
    assert_eq!(snapshots(companies.all().await?), added);
    assert!(companies.get_many(&[]).await?.is_empty());
    assert_eq!(db.outline(), ["SELECT"; 3]);
    Ok(())
}

async fn more_ids_than_a_statement_holds_load_from_one_snapshot(db: Db) -> Result<()> {
    let store = store(&db, ByVersion).await?;
    let mut work = store.unit_of_work();
    let ids = (0..12_000).map(|_| Ok(work.add(Company::new("Tiny"))?.id())).collect::<Result<Vec<_>>>()?;
    work.save_changes().await?;
    db.sent();

    let loaded = store.repository().get_many(&ids).await?;
    assert!(loaded.iter().map(|company| company.id()).eq(ids));
    let mut outline = db.outline();
    outline.dedup();
    assert_eq!(
        outline,
        if db.engine() == Engine::Postgres { &["SELECT"][..] } else { &["BEGIN", "SELECT", "COMMIT"] }
    );
    Ok(())
}

async fn a_missing_aggregate_is_named(db: Db) -> Result<()> {
    let (store, company) = with_acme(&db, ByVersion).await?;
    let (companies, missing) = (store.repository(), Id::<Company>::new());
    assert!(companies.exists(company.id()).await?);
    assert!(!companies.exists(missing).await?);
    assert!(companies.find(missing).await?.is_none());
    assert_eq!(
        companies.get(missing).await.unwrap_err().to_string(),
        format!("Company {missing} does not exist")
    );
    assert_eq!(
        expect_error!(companies.get_many(&[company.id(), missing]).await, NotFound).id(),
        Some(&missing)
    );
    Ok(())
}

async fn a_repository_is_shared_between_tasks_as_a_trait_object(db: Db) -> Result<()> {
    let companies: Arc<dyn Repository<Company>> = Arc::new(store(&db, ByVersion).await?.repository());
    let tasks = ["A", "B", "C"].map(|name| {
        let companies = Arc::clone(&companies);
        tokio::spawn(async move { companies.add(Company::new(name)).await })
    });
    for task in tasks {
        task.await??;
    }
    assert_eq!(db.rows("SELECT name FROM company ORDER BY name").await?, ["A", "B", "C"]);
    Ok(())
}

async fn a_snapshot_outlasts_changes_and_saves(db: Db) -> Result<()> {
    let (store, mut company) = with_acme(&db, ByVersion).await?;
    let before = company.snapshot();
    let elsewhere = before.clone();
    let reader =
        std::thread::spawn(move || (0..1_000).all(|_| elsewhere.employee("Ada").salary() == Money(100)));
    for salary in 0..1_000 {
        company.pay("Ada", salary);
    }
    assert!(reader.join().unwrap());

    let after = store.repository().save(&mut company).await?;
    assert_eq!((before.employee("Ada").salary(), before.payroll()), (Money(100), 600));
    assert_eq!((after.employee("Ada").salary(), after.payroll()), (Money(999), 1499));
    assert!(
        std::ptr::eq(before.department("Sales"), after.department("Sales")),
        "untouched children are shared"
    );
    assert_eq!(company.original(), Some(after));
    Ok(())
}

async fn a_snapshot_serializes_as_a_tree(db: Db) -> Result<()> {
    let (_, company) = with_acme(&db, ByVersion).await?;
    let (sales, linus) = (company.department("Sales").id(), company.employee("Linus").id());
    let json = serde_json::to_value(company.snapshot())?;
    assert_eq!(json["id"], company.id().to_string());
    assert_eq!(
        json["departments"][1],
        serde_json::json!({
            "id": sales, "name": "Sales", "payroll": 300, "employees": [{ "id": linus, "name": "Linus", "salary": 300 }],
        })
    );
    Ok(())
}

async fn a_stored_value_that_its_type_refuses_is_located(db: Db) -> Result<()> {
    let (store, company) = with_acme(&db, ByVersion).await?;
    db.sql("UPDATE employee SET salary_cents = -7777 WHERE name = 'Grace'").await?;
    let error = store.repository().get(company.id()).await.unwrap_err();
    let grace = company.employee("Grace").id().to_string();
    assert_eq!(
        error.to_string(),
        format!(
            "cannot load column `salary_cents` of row {grace} in table `employee`; correct the row or the mapping"
        )
    );
    assert_eq!(std::error::Error::source(&error).unwrap().to_string(), "money is never negative");
    let row = expect_error!(Err::<(), _>(error), Undecodable);
    assert_eq!((row.table(), row.key(), row.column()), ("employee", grace.as_str(), "salary_cents"));
    Ok(())
}

on_every_store!(
    a_missing_aggregate_is_named,
    a_snapshot_outlasts_changes_and_saves,
    a_snapshot_serializes_as_a_tree,
);

on_every_engine!(
    a_load_is_one_statement_for_one_aggregate_or_many,
    more_ids_than_a_statement_holds_load_from_one_snapshot,
    a_repository_is_shared_between_tasks_as_a_trait_object,
    a_stored_value_that_its_type_refuses_is_located,
);

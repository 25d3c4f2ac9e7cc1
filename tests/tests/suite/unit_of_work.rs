//! Several aggregates, one instance of each, one transaction.

mod members;
mod races;
mod together;
mod unique;
mod unsaved;

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine};

use crate::company::Guarded::{ByComparison, ByVersion};
use crate::company::{ACME_STAFF, Company, CompanyMapping, Employee, Money, staff, store, with_acme};

async fn an_id_gives_the_same_instance_with_no_more_sql(db: Db) -> Result<()> {
    let (store, acme) = with_acme(&db, ByVersion).await?;
    let other = store.repository().add(Company::new("Other")).await?.id();
    let mut work = store.unit_of_work();
    work.get(acme.id()).await?.pay("Ada", 111);
    db.sent();

    assert_eq!(work.get(acme.id()).await?.employee("Ada").salary(), Money(111));
    assert_eq!(db.sent(), [""; 0]);
    assert_eq!(work.all::<Company>().await?[0].employee("Ada").salary(), Money(111));
    assert_eq!(work.get_many(&[other, acme.id()]).await?[1].employee("Ada").salary(), Money(111));
    assert_eq!(db.outline(), ["SELECT"]);
    assert_eq!(staff(&db).await?, ACME_STAFF);
    Ok(())
}

async fn adding_reads_nothing(db: Db) -> Result<()> {
    for guarded in [ByVersion, ByComparison] {
        let (store, _) = with_acme(&db, guarded).await?;
        let mut work = store.unit_of_work();
        let id = work.add(Company::new("New"))?.id();
        assert_eq!(work.get(id).await?.name(), "New");
        assert_eq!(work.save_changes().await?.inserted(), 1);
        assert_eq!(db.outline(), ["BEGIN", "INSERT company", "COMMIT"]);
        db.sql("DROP TABLE employee; DROP TABLE department; DROP TABLE company").await?;
    }
    Ok(())
}

async fn it_tracks_additions_and_removals_across_saves(db: Db) -> Result<()> {
    let (store, acme) = with_acme(&db, ByVersion).await?;
    let mut work = store.unit_of_work();
    let fleeting = work.add(Company::new("Fleeting"))?.snapshot();
    expect_error!(work.add(Company::clone(&fleeting)), Usage);
    work.remove(fleeting.id()).await?;
    work.remove(acme.id()).await?;
    assert!(work.find(acme.id()).await?.is_none());
    expect_error!(work.remove(acme.id()).await, NotFound);

    let mut replacement = Company::new("Phoenix");
    replacement.take_id(acme.id());
    work.add(replacement)?;
    let report = work.save_changes().await?;
    assert_eq!((report.inserted(), report.updated(), report.deleted()), (0, 1, 5));
    assert_eq!(db.rows("SELECT name, version FROM company").await?, ["Phoenix|2"]);

    assert_eq!(work.save_changes().await?.statements(), 0);
    work.remove(acme.id()).await?;
    work.save_changes().await?;
    assert_eq!(db.rows("SELECT count(*) FROM company").await?, ["0"]);
    Ok(())
}

async fn many_aggregates_share_their_statements(db: Db) -> Result<()> {
    let store = store(&db, ByVersion).await?;
    let mut work = store.unit_of_work();
    for _ in 0..50 {
        work.add(Company::acme())?;
    }
    assert_eq!(work.save_changes().await?.statements(), db.engine().pick(3, 1, 3));
    work.all::<Company>().await?.into_iter().for_each(|company| company.pay("Ada", 1));
    db.sent();
    work.save_changes().await?;
    assert_eq!(
        db.outline(),
        ["BEGIN", "SELECT", "UPDATE company", "UPDATE department", "UPDATE employee", "COMMIT"]
    );
    assert_eq!(db.rows("SELECT min(version), sum(version) FROM company").await?, ["2|100"]);
    Ok(())
}

async fn a_child_moves_between_aggregates_as_one_update(db: Db) -> Result<()> {
    let (store, mut acme) = with_acme(&db, ByVersion).await?;
    db.audit("employee", "name").await?;
    let ada = acme.dismiss("Ada");
    let mut work = store.unit_of_work();
    work.attach(acme)?;
    let rival = work.add(Company::new("Rival"))?;
    rival.open("Labs");
    rival.admit("Labs", ada);
    work.save_changes().await?;
    assert_eq!(db.written().await?, ["UPDATE employee Ada"]);
    assert_eq!(staff(&db).await?[0], "Rival|Labs|Ada|100");
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Award {
    id: Id<Award>,
    company: Id<Company>,
    winner: Id<Employee>,
}

model!(award in "award" { #[sea_orm(primary_key)] pub id: Uuid, pub company_id: Uuid, pub winner_id: Uuid });

mapping! {
    struct AwardMapping;
    Award => award::Model { id, company: company_id, winner: winner_id }
}

async fn with_awards(db: &Db) -> Result<SqlStore> {
    store(db, ByVersion).await?;
    db.sql(
        "CREATE TABLE award (id {uuid} PRIMARY KEY, company_id {uuid} NOT NULL, winner_id {uuid} NOT NULL,
             FOREIGN KEY (company_id) REFERENCES company (id), FOREIGN KEY (winner_id) REFERENCES employee (id))",
    )
    .await?;
    db.store(SqlStore::builder().map(AwardMapping).map(CompanyMapping)).await
}

async fn foreign_keys_between_aggregate_types_hold(db: Db) -> Result<()> {
    let store = with_awards(&db).await?;
    let acme = Company::acme();
    let (company, winner) = (acme.id(), acme.employee("Ada").id());
    let mut work = store.unit_of_work();
    let award = work.add(Award { id: Id::new(), company, winner })?.id();
    work.add(acme)?;
    work.save_changes().await?;
    assert_eq!(
        db.outline(),
        ["BEGIN", "INSERT company", "INSERT department", "INSERT employee", "INSERT award", "COMMIT"]
    );

    let acme = work.get(company).await?;
    acme.dismiss("Ada");
    acme.hire("Sales", "Ken", 5);
    let ken = acme.employee("Ken").id();
    work.get(award).await?.winner = ken;
    work.save_changes().await?;
    assert_eq!(db.rows("SELECT e.name FROM award a JOIN employee e ON e.id = a.winner_id").await?, ["Ken"]);

    let constraint =
        expect_error!(store.repository().remove(work.get(company).await?).await, ForeignKeyViolation);
    assert_eq!(constraint.table(), Some("employee"));
    work.remove(company).await?;
    work.remove(award).await?;
    assert_eq!(work.save_changes().await?.deleted(), 7);
    Ok(())
}

async fn one_failure_undoes_every_aggregate(db: Db) -> Result<()> {
    let store = with_awards(&db).await?;
    let mut work = store.unit_of_work();
    let company = work.add(Company::acme())?.id();
    let award = work.add(Award { id: Id::new(), company, winner: Id::new() })?.id();
    expect_error!(work.save_changes().await, ForeignKeyViolation);
    assert_eq!(db.rows("SELECT count(*) FROM company").await?, ["0"]);
    assert_eq!(work.get(company).await?.version(), None);

    let winner = work.get(company).await?.employee("Ada").id();
    work.get(award).await?.winner = winner;
    assert_eq!(work.save_changes().await?.inserted(), 7);
    Ok(())
}

on_every_engine!(
    an_id_gives_the_same_instance_with_no_more_sql,
    adding_reads_nothing,
    it_tracks_additions_and_removals_across_saves,
    many_aggregates_share_their_statements,
    a_child_moves_between_aggregates_as_one_update,
    foreign_keys_between_aggregate_types_hold,
    one_failure_undoes_every_aggregate,
);

//! A three-level aggregate goes to the database and back, and a save writes only what changed.

use anyhow::Result;
use holdfast::Version;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_every_engine, on_every_store};

use crate::company::Guarded::ByVersion;
use crate::company::{ACME_STAFF, Company, staff, store, with_acme};

async fn an_aggregate_survives_a_round_trip(db: Db) -> Result<()> {
    let companies = store(&db, ByVersion).await?.repository();
    let added = companies.add(Company::acme()).await?;
    assert_eq!(db.outline(), ["BEGIN", "INSERT company", "INSERT department", "INSERT employee", "COMMIT"]);
    assert_eq!(staff(&db).await?, ACME_STAFF);
    assert_eq!(added.version(), Some(Version::FIRST));
    assert_eq!(companies.get(added.id()).await?.snapshot(), added.snapshot());
    Ok(())
}

async fn renaming_an_employee_writes_one_column_and_the_version(db: Db) -> Result<()> {
    let (store, mut company) = with_acme(&db, ByVersion).await?;
    for table in ["company", "department", "employee"] {
        db.audit(table, "name").await?;
    }
    company.rename_employee("Ada", "Ada L.");
    let saved = store.repository().save(&mut company).await?;

    let assignments: Vec<_> = db
        .sent()
        .iter()
        .map(|sql| sql.split(" WHERE").next().unwrap().replace("$1", "?").replace("$4", "?"))
        .collect();
    assert_eq!(
        assignments,
        ["BEGIN", "UPDATE company SET version = ?", "UPDATE employee SET name = ?", "COMMIT"]
    );
    assert_eq!(db.written().await?, ["UPDATE company Acme", "UPDATE employee Ada L."]);
    assert_eq!(db.rows("SELECT version FROM company").await?, ["2"]);
    assert_eq!(saved.version(), Some(Version::new(2)));
    let report = company.last_save().unwrap();
    assert_eq!(
        (report.inserted(), report.updated(), report.deleted(), report.statements()),
        (0, 2, 0, db.engine().pick(2, 1, 2))
    );
    Ok(())
}

async fn a_save_with_no_changes_sends_nothing(db: Db) -> Result<()> {
    let (store, mut company) = with_acme(&db, ByVersion).await?;
    company.raise_everyone(0);
    company.pay("Ada", 5);
    company.pay("Ada", 100);
    assert!(!company.has_changes());
    assert_eq!(store.repository().save(&mut company).await?.version(), Some(Version::FIRST));
    assert_eq!(db.sent(), [""; 0]);
    Ok(())
}

async fn removing_a_department_deletes_its_employees(db: Db) -> Result<()> {
    let (store, mut company) = with_acme(&db, ByVersion).await?;
    company.close("Research");
    store.repository().save(&mut company).await?;
    assert_eq!(db.outline(), ["BEGIN", "UPDATE company", "DELETE employee", "DELETE department", "COMMIT"]);
    assert_eq!(db.rows("SELECT name FROM employee").await?, ["Linus"]);
    assert_eq!(db.rows("SELECT name FROM department").await?, ["Sales"]);
    Ok(())
}

async fn cascading_foreign_keys_take_no_employee_who_moved_away(db: Db) -> Result<()> {
    db.sql(
        "CREATE TABLE company (id {uuid} PRIMARY KEY, name text NOT NULL, updated_at {moment}, version bigint NOT NULL);
         CREATE TABLE department (id {uuid} PRIMARY KEY, company_id {uuid} NOT NULL, name text NOT NULL,
             payroll_cents bigint NOT NULL, FOREIGN KEY (company_id) REFERENCES company (id) ON DELETE CASCADE);
         CREATE TABLE employee (id {uuid} PRIMARY KEY, department_id {uuid} NOT NULL, name text NOT NULL,
             salary_cents bigint NOT NULL, FOREIGN KEY (department_id) REFERENCES department (id) ON DELETE CASCADE)",
    )
    .await?;
    let (store, mut company) = with_acme(&db, ByVersion).await?;
    company.transfer("Ada", "Sales");
    company.close("Research");
    store.repository().save(&mut company).await?;
    assert_eq!(staff(&db).await?, ["Acme|Sales|Ada|100", "Acme|Sales|Linus|300"]);

    store.repository().remove(&company).await?;
    assert_eq!(db.rows("SELECT count(*) FROM employee").await?, ["0"]);
    Ok(())
}

async fn moving_an_employee_updates_the_row_and_keeps_its_id(db: Db) -> Result<()> {
    let (store, mut company) = with_acme(&db, ByVersion).await?;
    db.audit("employee", "name").await?;
    let ada = company.employee("Ada").id();
    company.transfer("Ada", "Sales");
    store.repository().save(&mut company).await?;
    assert_eq!(db.written().await?, ["UPDATE employee Ada"]);
    assert_eq!(staff(&db).await?[0], "Acme|Sales|Ada|100");
    assert!(store.repository().get(company.id()).await?.department("Sales").employees().contains(ada));
    Ok(())
}

async fn adding_changing_and_removing_mix_in_one_save(db: Db) -> Result<()> {
    let (store, mut company) = with_acme(&db, ByVersion).await?;
    company.open("Support");
    company.hire("Support", "Ken", 50);
    company.transfer("Linus", "Support");
    company.close("Sales");
    company.rename_employee("Grace", "Grace H.");
    company.pay("Ada", 150);
    company.rename("Acme Ltd");
    let saved = store.repository().save(&mut company).await?;
    assert_eq!(
        staff(&db).await?,
        [
            "Acme Ltd|Research|Ada|150",
            "Acme Ltd|Research|Grace H.|200",
            "Acme Ltd|Support|Ken|50",
            "Acme Ltd|Support|Linus|300"
        ]
    );
    assert_eq!(
        db.rows("SELECT name, payroll_cents FROM department ORDER BY name").await?,
        ["Research|350", "Support|350"]
    );
    assert_eq!(store.repository().get(company.id()).await?.snapshot(), saved);
    Ok(())
}

async fn statements_depend_on_the_tables_and_not_on_the_rows(db: Db) -> Result<()> {
    let companies = store(&db, ByVersion).await?.repository();
    for size in [2, 30] {
        let mut company = companies.add(Company::sized("Big", size, size)).await?;
        assert_eq!(
            db.outline(),
            ["BEGIN", "INSERT company", "INSERT department", "INSERT employee", "COMMIT"]
        );
        company.raise_everyone(1);
        companies.save(&mut company).await?;
        assert_eq!(
            db.outline(),
            ["BEGIN", "UPDATE company", "UPDATE department", "UPDATE employee", "COMMIT"]
        );
        assert_eq!(db.rows("SELECT sum(salary_cents) FROM employee").await?, [(2 * size * size).to_string()]);
        companies.remove(&company).await?;
        assert_eq!(
            db.outline(),
            ["BEGIN", "SELECT", "DELETE employee", "DELETE department", "DELETE company", "COMMIT"]
        );
    }
    assert_eq!(db.rows("SELECT count(*) FROM company").await?, ["0"]);
    Ok(())
}

async fn writes_past_the_engines_limits_are_chunked(db: Db) -> Result<()> {
    let companies = store(&db, ByVersion).await?.repository();
    // More parameters than any engine takes in one statement, even at two a row.
    let mut company = companies.add(Company::sized("Huge", 2, 17_000)).await?;
    company.raise_everyone(2);
    let saved = companies.save(&mut company).await?;
    assert_eq!(db.rows("SELECT count(*), sum(salary_cents) FROM employee").await?, ["34000|102000"]);
    assert!(companies.get(company.id()).await?.snapshot() == saved);
    companies.remove(&company).await?;
    assert_eq!(db.rows("SELECT count(*) FROM employee").await?, ["0"]);
    assert!(db.sent().len() < 45);
    Ok(())
}

async fn a_repeated_batch_keeps_longer_values_whole(db: Db) -> Result<()> {
    let (store, mut company) = with_acme(&db, ByVersion).await?;
    let (mut one, mut other) = ("Ada".to_owned(), "Grace".to_owned());
    for length in [1, 200] {
        let names = ("a".repeat(length), "é'?$1\\😀".repeat(length.min(30)));
        company.rename_employee(&one, &names.0);
        company.rename_employee(&other, &names.1);
        store.repository().save(&mut company).await?;
        (one, other) = names;
        let stored =
            db.rows("SELECT name FROM employee WHERE salary_cents < 300 ORDER BY salary_cents").await?;
        assert_eq!(stored, [one.as_str(), other.as_str()]);
    }
    Ok(())
}

async fn adding_an_id_that_is_taken_is_a_unique_violation(db: Db) -> Result<()> {
    let (store, company) = with_acme(&db, ByVersion).await?;
    let constraint = expect_error!(store.repository().add(Company::clone(&company)).await, UniqueViolation);
    assert!(constraint.table().unwrap().eq_ignore_ascii_case("company"));
    assert_eq!(constraint.columns(), ["id"]);
    Ok(())
}

async fn an_id_cannot_be_overwritten(db: Db) -> Result<()> {
    let (store, company) = with_acme(&db, ByVersion).await?;
    let (mut root, mut child) = (company.clone(), company);
    root.take_id(Id::new());
    child.overwrite_employee_id("Ada");
    for (mut company, message) in [
        (root, "a stored aggregate cannot change its id; remove it and add a new one"),
        (child, "a child cannot change its id; remove it and insert a new one"),
    ] {
        assert_eq!(expect_error!(store.repository().save(&mut company).await, Invalid)[0].message(), message);
    }
    assert_eq!(db.sent(), [""; 0]);
    Ok(())
}

on_every_store!(
    a_save_with_no_changes_sends_nothing,
    adding_an_id_that_is_taken_is_a_unique_violation,
    an_id_cannot_be_overwritten,
);

on_every_engine!(
    an_aggregate_survives_a_round_trip,
    renaming_an_employee_writes_one_column_and_the_version,
    removing_a_department_deletes_its_employees,
    cascading_foreign_keys_take_no_employee_who_moved_away,
    moving_an_employee_updates_the_row_and_keeps_its_id,
    adding_changing_and_removing_mix_in_one_save,
    statements_depend_on_the_tables_and_not_on_the_rows,
    writes_past_the_engines_limits_are_chunked,
    a_repeated_batch_keeps_longer_values_whole,
);

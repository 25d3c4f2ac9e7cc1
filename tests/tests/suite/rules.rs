//! Prepare-for-save rules, validation and vetoes.

use anyhow::Result;
use chrono::{DateTime, Utc};
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, model, on_every_engine, on_every_store};

use crate::company::Guarded::ByVersion;
use crate::company::{
    ACME_STAFF, BUDGET, Company, CompanyMapping, Employee, Stamped, Trace, staff, with_acme, with_acme_in_sql,
};

async fn rules_run_from_the_changed_entity_up_and_nowhere_else(db: Db) -> Result<()> {
    let (store, mut company) = with_acme(&db, ByVersion).await?;
    let trace = Trace::default();
    let companies = store.with(trace.clone()).repository();

    company.raise_everyone(0);
    company.pay("Ada", 150);
    companies.save(&mut company).await?;
    assert_eq!(trace.take(), ["Ada", "Research", "Acme"]);
    assert_eq!(db.rows("SELECT payroll_cents FROM department ORDER BY name").await?, ["350", "300"]);

    company.dismiss("Linus");
    companies.save(&mut company).await?;
    assert_eq!(trace.take(), ["Sales", "Acme"]);

    company.transfer("Grace", "Sales");
    companies.save(&mut company).await?;
    assert_eq!(trace.take(), ["Research", "Grace", "Sales", "Acme"]);

    companies.add(Company::acme()).await?;
    assert_eq!(trace.take(), ["Ada", "Grace", "Research", "Linus", "Sales", "Acme"]);
    Ok(())
}

async fn a_change_that_a_rule_undoes_writes_nothing(db: Db) -> Result<()> {
    let (store, mut company) = with_acme(&db, ByVersion).await?;
    company.rename_employee("Ada", "  Ada ");
    let saved = store.with(Stamped).repository().save(&mut company).await?;
    assert_eq!(db.sent(), [""; 0]);
    assert_eq!(Some(saved), company.original());
    Ok(())
}

async fn rules_read_the_injected_clock(db: Db) -> Result<()> {
    let noon: DateTime<Utc> = "2030-05-06T12:00:00.123456789Z".parse()?;
    let store = db.any_store(SqlStore::builder().map(CompanyMapping), Rules::new().clock(noon)).await?;
    let company = store.with(Stamped).repository().add(Company::acme()).await?;
    assert_eq!(company.updated_at(), Some("2030-05-06T12:00:00.123456Z".parse()?));
    assert_eq!(store.repository().get(company.id()).await?.updated_at(), company.updated_at());
    Ok(())
}

async fn a_refusal_lists_every_violation_and_changes_nothing(db: Db) -> Result<()> {
    let (store, mut company) = with_acme(&db, ByVersion).await?;
    let (research, ada) = (company.department("Research").id(), company.employee("Ada").id());
    // Both break a rule only once the name is tidied and the payroll derived.
    company.rename_employee("Ada", "   ");
    company.pay("Linus", BUDGET);
    let before = company.snapshot();

    let violations = expect_error!(store.with(Stamped).repository().save(&mut company).await, Invalid);
    let found: Vec<_> = violations.iter().map(|violation| (violation.path(), violation.message())).collect();
    let blank = format!("departments[{research}].employees[{ada}].name");
    assert_eq!(found, [("", "the payroll is over budget"), (blank.as_str(), "must not be blank")]);
    assert_eq!(violations[1].aggregate().unwrap().id(), Some(&company.id()));
    assert_eq!(company.snapshot(), before);
    assert_eq!(db.sent(), [""; 0]);
    Ok(())
}

async fn a_save_that_the_database_refuses_changes_nothing(db: Db) -> Result<()> {
    let (store, mut company) = with_acme_in_sql(&db, ByVersion).await?;
    db.sql("CREATE UNIQUE INDEX one_salary ON employee (salary_cents)").await?;
    store.reload_schema().await?;
    company.rename("Renamed");
    company.hire("Sales", " Twin ", 100);
    let before = company.snapshot();

    let constraint = expect_error!(store.repository().save(&mut company).await, UniqueViolation);
    assert_eq!(
        (constraint.table(), constraint.columns()),
        (Some("employee"), &["salary_cents".to_owned()][..])
    );
    assert_eq!(company.snapshot(), before);
    assert_eq!(staff(&db).await?, ACME_STAFF);

    company.pay(" Twin ", 101);
    store.repository().save(&mut company).await?;
    assert_eq!(staff(&db).await?[3], "Renamed|Sales|Twin|101");
    Ok(())
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("pays under the minimum of {0}")]
struct Underpaid(i64);

async fn validators_can_be_registered_from_outside(db: Db) -> Result<()> {
    let minimum = |employee: &Employee, violations: &mut Violations| {
        if employee.salary().0 < 150 {
            violations.push(Violation::from_error(Underpaid(150)).at("salary"));
        }
    };
    let store =
        db.any_store(SqlStore::builder().map(CompanyMapping), Rules::new().validator(minimum)).await?;
    let violations = expect_error!(store.repository().add(Company::acme()).await, Invalid);
    assert_eq!(violations.len(), 1);
    assert!(violations[0].path().ends_with("].salary"));
    assert_eq!(violations[0].cause(), Some(&Underpaid(150)));
    Ok(())
}

async fn an_entity_vetoes_its_removal_but_not_its_move(db: Db) -> Result<()> {
    let (store, mut company) = with_acme(&db, ByVersion).await?;
    let companies = store.repository();
    company.hire("Sales", "Founder", 1);
    companies.save(&mut company).await?;

    let (mut dismissed, mut closed) = (company.clone(), company.clone());
    dismissed.dismiss("Founder");
    closed.close("Sales");
    for outcome in [
        companies.save(&mut dismissed).await.map(drop),
        companies.save(&mut closed).await.map(drop),
        companies.remove(&company).await,
        companies.remove(&dismissed).await,
    ] {
        assert_eq!(expect_error!(outcome, Invalid)[0].message(), "the founder stays");
    }

    company.transfer("Founder", "Research");
    company.close("Sales");
    companies.save(&mut company).await?;
    assert_eq!(staff(&db).await?[1], "Acme|Research|Founder|1");
    Ok(())
}

/// Its rule sets its dials to its target, and a dial's rule rounds up to a multiple of `step`.
#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Panel {
    id: Id<Panel>,
    target: i32,
    total: i32,
    dials: Children<Dial>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Dial {
    id: Id<Dial>,
    value: i32,
    step: i32,
}

/// Makes the panel insist on its exact target.
struct Stubborn;

impl PrepareForSave for Panel {
    fn prepare_for_save(&mut self, context: &SaveContext<Self>) -> Result<(), Violation> {
        Trace::note(context, "panel");
        if self.target < 0 {
            return Err(Violation::new("is negative").at("target"));
        }
        for dial in self.dials.iter_mut() {
            dial.value = if context.attached::<Stubborn>().is_some() {
                self.target
            } else {
                dial.value.max(self.target)
            };
        }
        self.total = self.dials.iter().map(Dial::value).sum();
        Ok(())
    }
}

impl PrepareForSave for Dial {
    fn prepare_for_save(&mut self, context: &SaveContext<Self>) -> Result<(), Violation> {
        Trace::note(context, "dial");
        self.value = (self.value + self.step - 1) / self.step * self.step;
        Ok(())
    }
}

model!(panel in "panel" { #[sea_orm(primary_key)] pub id: Uuid, pub target: i32, pub total: i32 });
model!(dial in "dial" { #[sea_orm(primary_key)] pub id: Uuid, pub panel_id: Uuid, pub value: i32, pub step: i32 });

mapping! {
    struct PanelMapping;
    Panel => panel::Model { id, target, total, dials: children(Dial by panel_id) }
    Dial => dial::Model { id, value, step }
}

async fn rules_run_again_only_until_they_agree(db: Db) -> Result<()> {
    let trace = Trace::default();
    let store = db.store(SqlStore::builder().map(PanelMapping)).await?.with(trace.clone());
    let dials = Children::from([Dial { id: Id::new(), value: 0, step: 10 }]);
    let mut panel = store.repository().add(Panel { id: Id::new(), target: 0, total: 0, dials }).await?;
    trace.take();

    for (target, rules, stored) in
        [(10, &["panel", "dial"][..], "10|10"), (15, &["panel", "dial", "panel"], "20|20")]
    {
        panel.target = target;
        store.repository().save(&mut panel).await?;
        assert_eq!(trace.take(), rules);
        assert_eq!(db.rows("SELECT total, value FROM panel, dial").await?, [stored]);
    }

    db.sent();
    panel.target = 25;
    let fault = expect_error!(store.with(Stubborn).repository().save(&mut panel).await, Unsettled);
    assert!(
        fault
            .to_string()
            .ends_with("of Panel and its children still change each other's work after 16 passes")
    );
    panel.target = -1;
    assert_eq!(expect_error!(store.repository().save(&mut panel).await, Invalid)[0].path(), "target");
    assert_eq!(db.sent(), [""; 0]);
    Ok(())
}

/// Its rule files every open task as done.
#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Agenda {
    id: Id<Agenda>,
    closed: bool,
    open: Children<Task>,
    done: Children<Task>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Task {
    id: Id<Task>,
}

impl PrepareForSave for Agenda {
    fn prepare_for_save(&mut self, _: &SaveContext<Self>) -> Result<(), Violation> {
        if self.closed {
            self.done.extend(std::mem::take(&mut self.open).iter().cloned());
        }
        Ok(())
    }
}

impl PrepareForSave for Task {
    fn prepare_for_save(&mut self, context: &SaveContext<Self>) -> Result<(), Violation> {
        Trace::note(context, if context.original().is_some() { "stored" } else { "new" });
        Ok(())
    }
}

#[tokio::test]
async fn a_child_that_a_rule_moves_keeps_its_original() -> Result<()> {
    let trace = Trace::default();
    let agendas = holdfast::testing::MemoryStore::new().with(trace.clone()).repository();
    let agenda =
        Agenda { id: Id::new(), closed: false, open: [Task { id: Id::new() }].into(), done: [].into() };
    let mut agenda = agendas.add(agenda).await?;
    agenda.closed = true;
    assert_eq!(agendas.save(&mut agenda).await?.done.len(), 1);
    assert_eq!(trace.take(), ["new", "stored"]);
    Ok(())
}

on_every_store!(
    a_change_that_a_rule_undoes_writes_nothing,
    rules_read_the_injected_clock,
    a_refusal_lists_every_violation_and_changes_nothing,
    validators_can_be_registered_from_outside,
    an_entity_vetoes_its_removal_but_not_its_move,
);

on_every_engine!(
    rules_run_from_the_changed_entity_up_and_nowhere_else,
    a_save_that_the_database_refuses_changes_nothing,
    rules_run_again_only_until_they_agree,
);

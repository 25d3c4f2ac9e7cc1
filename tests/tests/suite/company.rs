//! The three-level aggregate that most tests use.

use std::sync::{Arc, Mutex};

use chrono::{DateTime, Utc};
use holdfast::prelude::*;
use holdfast_tests::{Db, model};
use serde::Serialize;

#[derive(Clone, Debug, PartialEq, Serialize, Aggregate)]
pub struct Company {
    id: Id<Company>,
    name: String,
    updated_at: Option<DateTime<Utc>>,
    departments: Children<Department>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Entity)]
pub struct Department {
    id: Id<Department>,
    name: String,
    #[holdfast(copy)]
    payroll: Money,
    employees: Children<Employee>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Entity)]
pub struct Employee {
    id: Id<Employee>,
    name: String,
    #[holdfast(copy)]
    salary: Money,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Money(pub i64);

impl TryFrom<i64> for Money {
    type Error = &'static str;

    fn try_from(cents: i64) -> Result<Self, Self::Error> {
        if cents < 0 { Err("money is never negative") } else { Ok(Self(cents)) }
    }
}

impl From<Money> for i64 {
    fn from(money: Money) -> Self {
        money.0
    }
}

/// Attach one to a store to learn which rules ran.
#[derive(Clone, Default)]
pub struct Trace(Arc<Mutex<Vec<String>>>);

impl Trace {
    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }

    pub fn note<T>(context: &SaveContext<T>, entry: &str) {
        if let Some(trace) = context.attached::<Self>() {
            trace.0.lock().unwrap().push(entry.to_owned());
        }
    }
}

pub const BUDGET: i64 = 1_000_000;

impl PrepareForSave for Employee {
    fn prepare_for_save(&mut self, context: &SaveContext<Self>) -> Result<(), Violation> {
        self.name = self.name.trim().to_owned();
        Trace::note(context, &self.name);
        Ok(())
    }

    fn before_removal(&self, _: &SaveContext<Self>) -> Result<(), Violation> {
        if self.name == "Founder" { Err(Violation::new("the founder stays")) } else { Ok(()) }
    }
}

impl PrepareForSave for Department {
    fn prepare_for_save(&mut self, context: &SaveContext<Self>) -> Result<(), Violation> {
        Trace::note(context, &self.name);
        self.payroll = Money(self.employees.iter().map(|employee| employee.salary.0).sum());
        Ok(())
    }
}

impl PrepareForSave for Company {
    fn prepare_for_save(&mut self, context: &SaveContext<Self>) -> Result<(), Violation> {
        Trace::note(context, &self.name);
        self.updated_at = context.attached::<Stamped>().map(|_| context.now());
        Ok(())
    }
}

/// Attach this to a store to have companies stamp their update time.
pub struct Stamped;

impl Validate for Employee {
    fn validate(&self, violations: &mut Violations) {
        violations.require(!self.name.is_empty(), "name", "must not be blank");
    }
}

impl Validate for Company {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.payroll() <= BUDGET, "", "the payroll is over budget");
    }
}

impl Company {
    pub fn new(name: &str) -> Self {
        Self { id: Id::new(), name: name.into(), updated_at: None, departments: Children::new() }
    }

    /// Research has Ada (100) and Grace (200). Sales has Linus (300).
    pub fn acme() -> Self {
        let mut company = Self::new("Acme");
        company.open("Research");
        company.hire("Research", "Ada", 100);
        company.hire("Research", "Grace", 200);
        company.open("Sales");
        company.hire("Sales", "Linus", 300);
        company
    }

    /// Departments `D0`, `D1`.. with employees `E0.0`, `E0.1`.. who earn 1 each.
    pub fn sized(name: &str, departments: usize, employees: usize) -> Self {
        let employee = |d, e| Employee { id: Id::new(), name: format!("E{d}.{e}"), salary: Money(1) };
        let department = |d| Department {
            id: Id::new(),
            name: format!("D{d}"),
            payroll: Money(0),
            employees: (0..employees).map(|e| employee(d, e)).collect(),
        };
        Self { departments: (0..departments).map(department).collect(), ..Self::new(name) }
    }

    pub fn payroll(&self) -> i64 {
        self.departments.iter().map(|department| department.payroll.0).sum()
    }

    pub fn staff(&self) -> impl Iterator<Item = &Employee> {
        self.departments.iter().flat_map(|department| &department.employees)
    }

    pub fn employee(&self, name: &str) -> &Employee {
        self.staff().find(|employee| employee.name == name).unwrap()
    }

    pub fn department(&self, name: &str) -> &Department {
        self.departments.iter().find(|department| department.name == name).unwrap()
    }

    pub fn rename(&mut self, name: &str) {
        self.name = name.into();
    }

    pub fn take_id(&mut self, id: Id<Company>) {
        self.id = id;
    }

    pub fn open(&mut self, name: &str) {
        let department =
            Department { id: Id::new(), name: name.into(), payroll: Money(0), employees: Children::new() };
        self.departments.insert(department);
    }

    pub fn close(&mut self, name: &str) {
        self.departments.remove(self.department(name).id).unwrap();
    }

    pub fn hire(&mut self, department: &str, name: &str, salary: i64) {
        self.admit(department, Employee { id: Id::new(), name: name.into(), salary: Money(salary) });
    }

    pub fn admit(&mut self, department: &str, employee: Employee) {
        self.departments.require_mut(self.department(department).id).unwrap().employees.insert(employee);
    }

    pub fn dismiss(&mut self, name: &str) -> Employee {
        let id = self.employee(name).id;
        self.employer_mut(id).employees.remove(id).unwrap()
    }

    pub fn transfer(&mut self, name: &str, department: &str) {
        let employee = self.dismiss(name);
        self.admit(department, employee);
    }

    pub fn rename_employee(&mut self, name: &str, new_name: &str) {
        self.employee_mut(name).name = new_name.into();
    }

    pub fn overwrite_employee_id(&mut self, name: &str) {
        self.employee_mut(name).id = Id::new();
    }

    pub fn pay(&mut self, name: &str, salary: i64) {
        self.employee_mut(name).salary = Money(salary);
    }

    pub fn raise_everyone(&mut self, by: i64) {
        for department in self.departments.iter_mut() {
            department.employees.iter_mut().for_each(|employee| employee.salary.0 += by);
        }
    }

    fn employee_mut(&mut self, name: &str) -> &mut Employee {
        let id = self.employee(name).id;
        self.employer_mut(id).employees.require_mut(id).unwrap()
    }

    fn employer_mut(&mut self, employee: Id<Employee>) -> &mut Department {
        let department = self.departments.iter().find(|department| department.employees.contains(employee));
        self.departments.require_mut(department.unwrap().id).unwrap()
    }
}

model!(company in "company" {
    #[sea_orm(primary_key)]
    pub id: Uuid,
    pub name: String,
    pub updated_at: Option<DateTimeUtc>,
    pub version: i64,
});

model!(unversioned_company in "company" {
    #[sea_orm(primary_key)]
    pub id: Uuid,
    pub name: String,
    pub updated_at: Option<DateTimeUtc>,
});

model!(department in "department" {
    #[sea_orm(primary_key)]
    pub id: Uuid,
    pub company_id: Uuid,
    pub name: String,
    pub payroll_cents: i64,
});

model!(employee in "employee" {
    #[sea_orm(primary_key)]
    pub id: Uuid,
    pub department_id: Uuid,
    pub name: String,
    pub salary_cents: i64,
});

mapping! {
    pub struct CompanyMapping;
    Company => company::Model { id, name, updated_at, version(version), departments: children(Department by company_id) }
    Department => department::Model { id, name, payroll: payroll_cents, employees: children(Employee by department_id) }
    Employee => employee::Model { id, name, salary: salary_cents }
}

mapping! {
    pub struct UnversionedCompanyMapping;
    Company => unversioned_company::Model { id, name, updated_at, departments: children(Department by company_id) }
    Department => department::Model { id, name, payroll: payroll_cents, employees: children(Employee by department_id) }
    Employee => employee::Model { id, name, salary: salary_cents }
}

/// The two ways of detecting a stale save.
#[derive(Clone, Copy)]
pub enum Guarded {
    ByVersion,
    ByComparison,
}

fn builder(guarded: Guarded) -> holdfast::SqlStoreBuilder {
    let builder = SqlStore::builder().max_connections(8);
    match guarded {
        Guarded::ByVersion => builder.map(CompanyMapping),
        Guarded::ByComparison => builder.map(UnversionedCompanyMapping),
    }
}

pub async fn store(db: &Db, guarded: Guarded) -> anyhow::Result<Store> {
    db.any_store(builder(guarded), Rules::new()).await
}

pub async fn sql_store(db: &Db, guarded: Guarded) -> anyhow::Result<SqlStore> {
    db.store(builder(guarded)).await
}

/// Adds [`Company::acme`], and returns it as loaded.
pub async fn acme_in(db: &Db, store: &Store) -> anyhow::Result<Tracked<Company>> {
    let id = store.repository().add(Company::acme()).await?.id();
    let company = store.repository().get(id).await?;
    db.sent();
    Ok(company)
}

pub async fn with_acme(db: &Db, guarded: Guarded) -> anyhow::Result<(Store, Tracked<Company>)> {
    let store = store(db, guarded).await?;
    Ok((store.clone(), acme_in(db, &store).await?))
}

pub async fn with_acme_in_sql(db: &Db, guarded: Guarded) -> anyhow::Result<(SqlStore, Tracked<Company>)> {
    let store = sql_store(db, guarded).await?;
    Ok((store.clone(), acme_in(db, &store).await?))
}

/// Each stored employee as `company|department|name|salary`, by plain SQL where there is a database.
pub async fn staff(db: &Db) -> anyhow::Result<Vec<String>> {
    let Some(memory) = db.memory() else {
        let query = "SELECT c.name, d.name, e.name, e.salary_cents FROM employee e \
                     JOIN department d ON d.id = e.department_id JOIN company c ON c.id = d.company_id ORDER BY 3, 4";
        return db.rows(query).await;
    };
    let mut rows = Vec::new();
    for company in memory.repository::<Company>().all().await? {
        for Department { name: department, employees, .. } in &company.departments {
            let row = |Employee { name, salary, .. }: &Employee| {
                (name.clone(), salary.0, format!("{}|{department}", company.name))
            };
            rows.extend(employees.iter().map(row));
        }
    }
    rows.sort();
    Ok(rows.into_iter().map(|(name, salary, place)| format!("{place}|{name}|{salary}")).collect())
}

pub const ACME_STAFF: [&str; 3] =
    ["Acme|Research|Ada|100", "Acme|Research|Grace|200", "Acme|Sales|Linus|300"];

//! A company with departments and employees, as an aggregate and as sea-orm models.

use holdfast::prelude::*;

#[derive(Clone, Debug, PartialEq, Aggregate)]
pub struct Company {
    id: Id<Company>,
    name: String,
    departments: Children<Department>,
    events: Events,
}

#[derive(Clone, Debug, PartialEq, Entity)]
pub struct Department {
    id: Id<Department>,
    name: String,
    payroll: i64,
    employees: Children<Employee>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
pub struct Employee {
    id: Id<Employee>,
    name: String,
    salary: i64,
}

#[derive(Clone, Debug, PartialEq, serde::Serialize, DomainEvent)]
pub struct Raised {
    pub amount: i64,
}

impl PrepareForSave for Department {
    fn prepare_for_save(&mut self, _: &SaveContext<Self>) -> Result<(), Violation> {
        self.payroll = self.employees.iter().map(Employee::salary).sum();
        Ok(())
    }
}

impl Validate for Employee {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.salary > 0, "salary", "must be positive");
    }
}

/// Who gets a raise of 1.
#[derive(Clone, Copy, PartialEq)]
pub enum Raise {
    /// The first employee of the first department.
    One,
    All,
}

pub fn department_name(department: usize) -> String {
    format!("Department {department}")
}

pub fn employee_name(department: usize, employee: usize) -> String {
    format!("Employee {department}.{employee}")
}

pub fn first_salary(employee: usize) -> i64 {
    50_000 + employee as i64
}

impl Company {
    pub fn new(name: &str, departments: usize, employees: usize) -> Self {
        let employee = |d, e| Employee { id: Id::new(), name: employee_name(d, e), salary: first_salary(e) };
        let department = |d| Department {
            id: Id::new(),
            name: department_name(d),
            payroll: 0,
            employees: (0..employees).map(|e| employee(d, e)).collect(),
        };
        let departments = (0..departments).map(department).collect();
        Self { id: Id::new(), name: name.into(), departments, events: Events::new() }
    }

    pub fn announce(&mut self, event: Raised) {
        self.events.record(event);
    }

    pub fn raise(&mut self, raise: Raise) {
        let most = if raise == Raise::One { 1 } else { usize::MAX };
        for department in self.departments.iter_mut().take(most) {
            department.employees.iter_mut().take(most).for_each(|employee| employee.salary += 1);
        }
    }
}

pub mod company {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "company")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: Uuid,
        pub name: String,
        pub version: i64,
        #[sea_orm(has_many)]
        pub departments: HasMany<super::department::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

pub mod department {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "department")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: Uuid,
        pub company_id: Uuid,
        pub name: String,
        pub payroll: i64,
        #[sea_orm(belongs_to, from = "company_id", to = "id")]
        pub company: HasOne<super::company::Entity>,
        #[sea_orm(has_many)]
        pub employees: HasMany<super::employee::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

pub mod employee {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "employee")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: Uuid,
        pub department_id: Uuid,
        pub name: String,
        pub salary: i64,
        #[sea_orm(belongs_to, from = "department_id", to = "id")]
        pub department: HasOne<super::department::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

mapping! {
    pub struct CompanyMapping;
    Company => company::Model { id, name, version(version), departments: children(Department by company_id) }
    Department => department::Model { id, name, payroll, employees: children(Employee by department_id) }
    Employee => employee::Model { id, name, salary }
}

mapping! {
    pub struct CachedCompanyMapping;
    Company => company::Model { id, name, version(version from random), departments: children(Department by company_id) }
    Department => department::Model { id, name, payroll, employees: children(Employee by department_id) }
    Employee => employee::Model { id, name, salary }
}

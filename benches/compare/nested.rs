//! `nested`: sea-orm's entity loader and nested save. It checks no version, and its load is not one state.

use anyhow::{Context, Result};
use async_trait::async_trait;
use sea_orm::ActiveValue::Set;
use sea_orm::entity::prelude::*;
use sea_orm::{EntityLoaderTrait, IntoActiveModel};

use crate::Contestant;
use crate::common::acme::{
    Raise, company, department, department_name, employee, employee_name, first_salary,
};

pub struct Nested(pub DatabaseConnection);

impl Nested {
    async fn get(&self, id: Uuid) -> Result<company::ModelEx> {
        let load = company::Entity::load().filter_by_id(id).with((department::Entity, employee::Entity));
        load.one(&self.0).await?.context("no such company")
    }
}

#[async_trait]
impl Contestant for Nested {
    async fn insert(&self, name: &str, departments: usize, employees: usize) -> Result<Uuid> {
        let mut new = company::ActiveModel::builder().set_id(Uuid::now_v7()).set_name(name).set_version(1);
        for d in 0..departments {
            let payroll: i64 = (0..employees).map(first_salary).sum();
            let mut department = department::ActiveModel::builder()
                .set_id(Uuid::now_v7())
                .set_name(department_name(d))
                .set_payroll(payroll);
            for e in 0..employees {
                let employee =
                    employee::ActiveModel::builder().set_id(Uuid::now_v7()).set_name(employee_name(d, e));
                department = department.add_employee(employee.set_salary(first_salary(e)));
            }
            new = new.add_department(department);
        }
        Ok(new.insert(&self.0).await?.id)
    }

    async fn load(&self, id: Uuid) -> Result<usize> {
        Ok(1 + self
            .get(id)
            .await?
            .departments
            .iter()
            .map(|department| 1 + department.employees.len())
            .sum::<usize>())
    }

    async fn edit(&self, id: Uuid, raise: Raise) -> Result<()> {
        let most = if raise == Raise::One { 1 } else { usize::MAX };
        let mut company = self.get(id).await?.into_active_model();
        company.version = Set(company.version.as_ref() + 1);
        for department in company.departments.as_mut_vec().iter_mut().take(most) {
            let employees = department.employees.as_mut_vec();
            employees
                .iter_mut()
                .take(most)
                .for_each(|employee| employee.salary = Set(employee.salary.as_ref() + 1));
            department.payroll = Set(employees.iter().map(|employee| employee.salary.as_ref()).sum());
        }
        Ok(company.save(&self.0).await.map(drop)?)
    }
}

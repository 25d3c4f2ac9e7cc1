//! `hand`: a careful repository on sea-orm, with the same guarantees as Holdfast's.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use async_trait::async_trait;
use sea_orm::entity::prelude::*;
use sea_orm::sea_query::{CaseStatement, ExprTrait};
use sea_orm::{
    AccessMode, DatabaseTransaction, DbBackend, IntoActiveModel, IsolationLevel, SqliteTransactionMode,
    TransactionOptions, TransactionTrait,
};

use crate::Contestant;
use crate::common::acme::{
    Raise, company, department, department_name, employee, employee_name, first_salary,
};

pub struct Hand(pub DatabaseConnection);

type Departments = Vec<(department::Model, Vec<employee::Model>)>;

impl Hand {
    pub async fn get(&self, id: Uuid) -> Result<(company::Model, Departments)> {
        // Any transaction is a snapshot on the other two, so they are spared the extra statement.
        let snapshot = if self.0.get_database_backend() == DbBackend::Postgres {
            self.0.begin_with_config(Some(IsolationLevel::RepeatableRead), Some(AccessMode::ReadOnly)).await?
        } else {
            self.0.begin().await?
        };
        let company = company::Entity::find_by_id(id).one(&snapshot).await?.context("no such company")?;
        let mut departments =
            department::Entity::find().filter(department::Column::CompanyId.eq(id)).all(&snapshot).await?;
        let of_these =
            employee::Column::DepartmentId.is_in(departments.iter().map(|department| department.id));
        let mut employees = employee::Entity::find().filter(of_these).all(&snapshot).await?;
        snapshot.commit().await?;

        departments.sort_unstable_by_key(|department| department.id);
        employees.sort_unstable_by_key(|employee| employee.id);
        let mut staff = HashMap::<_, Vec<_>>::new();
        employees
            .into_iter()
            .for_each(|employee| staff.entry(employee.department_id).or_default().push(employee));
        let with_staff = |department: department::Model| {
            let employees = staff.remove(&department.id).unwrap_or_default();
            (department, employees)
        };
        Ok((company, departments.into_iter().map(with_staff).collect()))
    }

    pub async fn begin_writing(&self) -> Result<DatabaseTransaction> {
        let options = TransactionOptions {
            sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate),
            ..Default::default()
        };
        Ok(self.0.begin_with_options(options).await?)
    }
}

/// The new amounts, by the ids of their rows.
pub struct Changes {
    payrolls: Vec<(Uuid, i64)>,
    salaries: Vec<(Uuid, i64)>,
}

impl Changes {
    pub fn of(mut departments: Departments, raise: Raise) -> Self {
        let (most, mut payrolls, mut salaries) =
            (if raise == Raise::One { 1 } else { usize::MAX }, Vec::new(), Vec::new());
        for (department, employees) in departments.iter_mut().take(most) {
            for employee in employees.iter_mut().take(most) {
                employee.salary += 1;
                salaries.push((employee.id, employee.salary));
            }
            payrolls.push((department.id, employees.iter().map(|employee| employee.salary).sum()));
        }
        Self { payrolls, salaries }
    }

    pub async fn write(self, transaction: &DatabaseTransaction, company: &company::Model) -> Result<()> {
        let Self { payrolls, salaries } = self;
        let guard = company::Entity::update_many()
            .col_expr(company::Column::Version, Expr::col(company::Column::Version).add(1));
        let guard = guard
            .filter(company::Column::Id.eq(company.id))
            .filter(company::Column::Version.eq(company.version));
        ensure!(guard.exec(transaction).await?.rows_affected == 1, "conflict");
        update::<department::Entity>(
            transaction,
            department::Column::Id,
            department::Column::Payroll,
            payrolls,
        )
        .await?;
        update::<employee::Entity>(transaction, employee::Column::Id, employee::Column::Salary, salaries)
            .await?;
        Ok(())
    }
}

/// Sets one column of many rows in one statement.
async fn update<E: EntityTrait>(
    transaction: &DatabaseTransaction,
    id: E::Column,
    column: E::Column,
    rows: Vec<(Uuid, i64)>,
) -> Result<()> {
    let update = match rows[..] {
        [(key, value)] => E::update_many().col_expr(column, Expr::val(value)).filter(id.eq(key)),
        _ => {
            let case =
                rows.iter().fold(CaseStatement::new(), |case, (key, value)| case.case(id.eq(*key), *value));
            E::update_many().col_expr(column, case.into()).filter(id.is_in(rows.iter().map(|(key, _)| *key)))
        }
    };
    ensure!(update.exec(transaction).await?.rows_affected == rows.len() as u64, "conflict");
    Ok(())
}

#[async_trait]
impl Contestant for Hand {
    async fn insert(&self, name: &str, departments: usize, employees: usize) -> Result<Uuid> {
        let (id, mut units, mut staff) = (Uuid::now_v7(), Vec::new(), Vec::new());
        for d in 0..departments {
            let (department_id, payroll) = (Uuid::now_v7(), (0..employees).map(first_salary).sum());
            units.push(
                department::Model { id: department_id, company_id: id, name: department_name(d), payroll }
                    .into_active_model(),
            );
            let employee = |e| employee::Model {
                id: Uuid::now_v7(),
                department_id,
                name: employee_name(d, e),
                salary: first_salary(e),
            };
            staff.extend((0..employees).map(|e| employee(e).into_active_model()));
        }
        let transaction = self.begin_writing().await?;
        let company = company::Model { id, name: name.into(), version: 1 }.into_active_model();
        company::Entity::insert(company).exec_without_returning(&transaction).await?;
        department::Entity::insert_many(units).exec_without_returning(&transaction).await?;
        employee::Entity::insert_many(staff).exec_without_returning(&transaction).await?;
        transaction.commit().await?;
        Ok(id)
    }

    async fn load(&self, id: Uuid) -> Result<usize> {
        Ok(1 + self.get(id).await?.1.iter().map(|(_, employees)| 1 + employees.len()).sum::<usize>())
    }

    async fn edit(&self, id: Uuid, raise: Raise) -> Result<()> {
        let (company, departments) = self.get(id).await?;
        let changes = Changes::of(departments, raise);
        let transaction = self.begin_writing().await?;
        changes.write(&transaction, &company).await?;
        Ok(transaction.commit().await?)
    }
}

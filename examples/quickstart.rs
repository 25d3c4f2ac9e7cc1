//! Saves a company, changes one employee, and shows what that took. Uses `DATABASE_URL` if it is set.

use holdfast::Error;
use holdfast::prelude::*;

// The domain: private fields, no parent ids, no database.

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Company {
    id: Id<Company>,
    name: String,
    departments: Children<Department>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Department {
    id: Id<Department>,
    payroll: i64,
    employees: Children<Employee>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
struct Employee {
    id: Id<Employee>,
    name: String,
    salary: i64,
}

impl Company {
    fn give_raise(
        &mut self,
        department: Id<Department>,
        employee: Id<Employee>,
        by: i64,
    ) -> Result<(), ChildError> {
        self.departments.require_mut(department)?.employees.require_mut(employee)?.salary += by;
        Ok(())
    }
}

impl PrepareForSave for Department {
    fn prepare_for_save(&mut self, _: &SaveContext<Self>) -> Result<(), Violation> {
        self.payroll = self.employees.iter().map(Employee::salary).sum();
        Ok(())
    }
}

// The mapping states only what differs from the defaults. Holdfast writes a sea-orm model for each table.

mapping! {
    struct CompanyMapping;
    Company => table "quickstart_company" { version(version) }
    Department => table "quickstart_department"
    Employee => table "quickstart_employee" { name: full_name }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let url = std::env::var("DATABASE_URL").unwrap_or_else(|_| "sqlite::memory:".into());
    let (log, sent) = std::sync::mpsc::channel();
    let builder =
        SqlStore::builder().map(CompanyMapping).on_statement(move |sql| _ = log.send(sql.to_string()));
    let store = builder.connect(url).await.unwrap_or_else(|error| {
        eprintln!("error: {error}");
        std::process::exit(1)
    });
    store.create_tables().await?;
    let companies = store.repository::<Company>();

    let (research, ada) = (Id::new(), Id::new());
    let employees = Children::from([
        Employee { id: ada, name: "Ada".into(), salary: 100 },
        Employee { id: Id::new(), name: "Grace".into(), salary: 120 },
    ]);
    let departments = Children::from([Department { id: research, payroll: 0, employees }]);
    let id = companies.add(Company { id: Id::new(), name: "Acme".into(), departments }).await?.id();

    let mut company = companies.get(id).await?;
    let mut stale = companies.get(id).await?;
    let before = company.snapshot();
    let payroll = |company: &Company| company.departments().iter().map(Department::payroll).sum::<i64>();
    println!("Saved {} with a payroll of {}.", before.name(), payroll(&before));

    company.give_raise(research, ada, 30)?;
    sent.try_iter().for_each(drop);
    let after = companies.save(&mut company).await?;
    println!(
        "\nAda got a raise of 30, and the department's rule made the payroll {}. The save sent:",
        payroll(&after)
    );
    sent.try_iter().for_each(|sql| println!("  {sql}"));

    println!("\nThe snapshot from before the raise still shows {}.", payroll(&before));

    stale.give_raise(research, ada, 5)?;
    match companies.save(&mut stale).await {
        Err(Error::Conflict(conflict)) => {
            println!("\nA copy loaded before the raise was refused:\n  {conflict}")
        }
        other => return Err(format!("expected a conflict, got {other:?}").into()),
    }
    Ok(())
}

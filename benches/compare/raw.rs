//! `raw`: SQL written for this one schema, on bare sqlx.

use std::sync::Arc;

use anyhow::{Result, ensure};
use async_trait::async_trait;
use sea_orm::{DatabaseConnection, DbBackend};
use sqlx::{AssertSqlSafe, MySqlPool, PgPool, Row, SqlitePool, query};
use uuid::Uuid;

use crate::Contestant;
use crate::common::acme::{Raise, department_name, employee_name, first_salary};

pub async fn on(connection: &DatabaseConnection) -> Result<Arc<dyn Contestant>> {
    Ok(match connection.get_database_backend() {
        DbBackend::Postgres => Arc::new(Raw(connection.get_postgres_connection_pool().clone())),
        DbBackend::MySql => {
            let pool = connection.get_mysql_connection_pool().clone();
            let version: String = query("SELECT VERSION()").fetch_one(&pool).await?.get_unchecked(0);
            Arc::new(Raw(MySql { pool, is_mariadb: version.contains("MariaDB") }))
        }
        _ => Arc::new(Raw(connection.get_sqlite_connection_pool().clone())),
    })
}

struct Raw<P>(P);

/// A row of any of the three tables. `amount` is the version, the payroll or the salary.
struct Line {
    id: Uuid,
    parent: Uuid,
    name: String,
    amount: i64,
}

/// The company, its departments by id, and its employees by department and id.
type Tables = [Vec<Line>; 3];

const LOAD: &str = "SELECT 0, id, id, name, version FROM company WHERE id = ? \
    UNION ALL SELECT 1, id, company_id, name, payroll FROM department WHERE company_id = ? \
    UNION ALL SELECT 2, e.id, e.department_id, e.name, e.salary FROM department d JOIN employee e ON e.department_id = d.id WHERE d.company_id = ?";

macro_rules! tables {
    ($query:expr, $pool:expr) => {{
        let mut tables = Tables::default();
        for row in $query.fetch_all($pool).await? {
            let line = Line {
                id: row.get_unchecked(1),
                parent: row.get_unchecked(2),
                name: row.get_unchecked(3),
                amount: row.get_unchecked(4),
            };
            tables[row.get_unchecked::<i32, _>(0) as usize].push(line);
        }
        tables.iter_mut().for_each(|lines| lines.sort_unstable_by_key(|line| (line.parent, line.id)));
        Ok(tables)
    }};
}

#[async_trait]
trait Engine: Send + Sync {
    async fn get(&self, id: Uuid) -> Result<Tables>;

    async fn add(&self, tables: Tables) -> Result<()>;

    /// Writes the amounts of these rows, if the company is still at its version.
    async fn put(&self, company: &Line, departments: &[Line], employees: &[Line]) -> Result<()>;
}

#[async_trait]
impl<P: Engine> Contestant for Raw<P> {
    async fn insert(&self, name: &str, departments: usize, employees: usize) -> Result<Uuid> {
        let id = Uuid::now_v7();
        let mut tables =
            [vec![Line { id, parent: id, name: name.into(), amount: 1 }], Vec::new(), Vec::new()];
        for d in 0..departments {
            let parent = Uuid::now_v7();
            tables[1].push(Line {
                id: parent,
                parent: id,
                name: department_name(d),
                amount: (0..employees).map(first_salary).sum(),
            });
            tables[2].extend((0..employees).map(|e| Line {
                id: Uuid::now_v7(),
                parent,
                name: employee_name(d, e),
                amount: first_salary(e),
            }));
        }
        self.0.add(tables).await.map(|()| id)
    }

    async fn load(&self, id: Uuid) -> Result<usize> {
        Ok(self.0.get(id).await?.iter().map(Vec::len).sum())
    }

    async fn edit(&self, id: Uuid, raise: Raise) -> Result<()> {
        let [company, mut departments, mut employees] = self.0.get(id).await?;
        let (units, staff) = if raise == Raise::One { (1, 1) } else { (departments.len(), employees.len()) };
        employees[..staff].iter_mut().for_each(|employee| employee.amount += 1);
        for (department, staff) in
            departments[..units].iter_mut().zip(employees.chunk_by(|a, b| a.parent == b.parent))
        {
            department.amount = staff.iter().map(|employee| employee.amount).sum();
        }
        self.0.put(&company[0], &departments[..units], &employees[..staff]).await
    }
}

fn column<'a, T>(lines: &'a [Line], pick: impl Fn(&'a Line) -> T) -> Vec<T> {
    lines.iter().map(pick).collect()
}

#[async_trait]
impl Engine for PgPool {
    async fn get(&self, id: Uuid) -> Result<Tables> {
        tables!(query(AssertSqlSafe(LOAD.replace('?', "$1"))).bind(id), self)
    }

    async fn add(&self, [company, departments, employees]: Tables) -> Result<()> {
        let mut insert = query(
            "WITH c AS (INSERT INTO company (id, name, version) VALUES ($1, $2, 1)), \
             d AS (INSERT INTO department (id, company_id, name, payroll) SELECT * FROM unnest($3, $4, $5, $6)) \
             INSERT INTO employee (id, department_id, name, salary) SELECT * FROM unnest($7, $8, $9, $10)",
        );
        insert = insert.bind(company[0].id).bind(&company[0].name);
        for lines in [&departments, &employees] {
            insert = insert.bind(column(lines, |line| line.id)).bind(column(lines, |line| line.parent));
            insert =
                insert.bind(column(lines, |line| line.name.as_str())).bind(column(lines, |line| line.amount));
        }
        Ok(insert.execute(self).await.map(drop)?)
    }

    async fn put(&self, company: &Line, departments: &[Line], employees: &[Line]) -> Result<()> {
        let update = if let ([department], [employee]) = (departments, employees) {
            let update = query(
                "WITH c AS (UPDATE company SET version = version + 1 WHERE id = $1 AND version = $2 RETURNING 1), \
                 d AS (UPDATE department SET payroll = $4 WHERE id = $3 AND EXISTS (SELECT FROM c)) \
                 UPDATE employee SET salary = $6 WHERE id = $5 AND EXISTS (SELECT FROM c)",
            );
            update
                .bind(company.id)
                .bind(company.amount)
                .bind(department.id)
                .bind(department.amount)
                .bind(employee.id)
                .bind(employee.amount)
        } else {
            let update = query(
                "WITH c AS (UPDATE company SET version = version + 1 WHERE id = $1 AND version = $2 RETURNING 1), \
                 d AS (UPDATE department t SET payroll = v.amount FROM unnest((SELECT $3), (SELECT $4)) v(id, amount) WHERE t.id = v.id AND EXISTS (SELECT FROM c)) \
                 UPDATE employee t SET salary = v.amount FROM unnest((SELECT $5), (SELECT $6)) v(id, amount) WHERE t.id = v.id AND EXISTS (SELECT FROM c)",
            );
            let bind = |update: sqlx::query::Query<'static, _, _>, lines| {
                update.bind(column(lines, |line| line.id)).bind(column(lines, |line| line.amount))
            };
            [departments, employees].into_iter().fold(update.bind(company.id).bind(company.amount), bind)
        };
        ensure!(update.execute(self).await?.rows_affected() == employees.len() as u64, "conflict");
        Ok(())
    }
}

const INSERTS: [&str; 2] = [
    "INSERT INTO department (id, company_id, name, payroll) VALUES ",
    "INSERT INTO employee (id, department_id, name, salary) VALUES ",
];
const AMOUNTS: [(&str, &str); 2] = [("department", "payroll"), ("employee", "salary")];
const NEW_COMPANY: &str = "INSERT INTO company (id, name, version) VALUES (?, ?, 1)";
const GUARD: &str = "UPDATE company SET version = version + 1 WHERE id = ? AND version = ?";

fn list(item: &str, separator: &str, lines: &[Line]) -> String {
    vec![item; lines.len()].join(separator)
}

struct MySql {
    pool: MySqlPool,
    is_mariadb: bool,
}

type Query<'a> = sqlx::query::Query<'a, sqlx::MySql, sqlx::mysql::MySqlArguments>;

impl MySql {
    /// One transaction, whose first statement must write a row. `bind` is given each statement's number.
    async fn run(&self, texts: [String; 3], bind: impl Fn(Query, usize) -> Query) -> Result<()> {
        if self.is_mariadb {
            let [first, second, third] = texts;
            let all = query(AssertSqlSafe(format!(
                "BEGIN NOT ATOMIC DECLARE EXIT HANDLER FOR SQLEXCEPTION BEGIN ROLLBACK; RESIGNAL; END; START TRANSACTION; \
                 {first}; IF ROW_COUNT() < 1 THEN SIGNAL SQLSTATE '45000'; END IF; {second}; {third}; COMMIT; END"
            )));
            return Ok((0..3).fold(all, bind).execute(&self.pool).await.map(drop)?);
        }
        let mut transaction = self.pool.begin().await?;
        for (number, text) in texts.into_iter().enumerate() {
            let done = bind(query(AssertSqlSafe(text)), number).execute(&mut *transaction).await?;
            ensure!(done.rows_affected() > 0, "conflict");
        }
        Ok(transaction.commit().await?)
    }
}

#[async_trait]
impl Engine for MySql {
    async fn get(&self, id: Uuid) -> Result<Tables> {
        tables!(query(LOAD).bind(id).bind(id).bind(id), &self.pool)
    }

    async fn add(&self, tables: Tables) -> Result<()> {
        let insert =
            |table: usize| format!("{}{}", INSERTS[table - 1], list("(?, ?, ?, ?)", ", ", &tables[table]));
        self.run([NEW_COMPANY.into(), insert(1), insert(2)], |insert, table| match table {
            0 => insert.bind(tables[0][0].id).bind(&tables[0][0].name),
            _ => tables[table].iter().fold(insert, |insert, line| {
                insert.bind(line.id).bind(line.parent).bind(&line.name).bind(line.amount)
            }),
        })
        .await
    }

    async fn put(&self, company: &Line, departments: &[Line], employees: &[Line]) -> Result<()> {
        if let ([department], [employee]) = (departments, employees) {
            let update = query(
                "UPDATE company c STRAIGHT_JOIN department d STRAIGHT_JOIN employee e SET c.version = c.version + 1, d.payroll = ?, e.salary = ? \
                 WHERE c.id = ? AND c.version = ? AND d.id = ? AND e.id = ?",
            );
            let update = update
                .bind(department.amount)
                .bind(employee.amount)
                .bind(company.id)
                .bind(company.amount)
                .bind(department.id)
                .bind(employee.id);
            ensure!(update.execute(&self.pool).await?.rows_affected() == 3, "conflict");
            return Ok(());
        }
        let changed = [departments, employees];
        let update = |index: usize| {
            let ((table, amount), lines) = (AMOUNTS[index], changed[index]);
            let (cases, ids) = (list("WHEN ? THEN ?", " ", lines), list("?", ", ", lines));
            format!("UPDATE {table} SET {amount} = CASE id {cases} END WHERE id IN ({ids})")
        };
        self.run([GUARD.into(), update(0), update(1)], |update, number| {
            let Some(lines) = number.checked_sub(1).map(|index| changed[index]) else {
                return update.bind(company.id).bind(company.amount);
            };
            let update = lines.iter().fold(update, |update, line| update.bind(line.id).bind(line.amount));
            lines.iter().fold(update, |update, line| update.bind(line.id))
        })
        .await
    }
}

/// The driver runs several statements from one text in one trip to its thread.
#[async_trait]
impl Engine for SqlitePool {
    async fn get(&self, id: Uuid) -> Result<Tables> {
        tables!(query(LOAD).bind(id).bind(id).bind(id), self)
    }

    async fn add(&self, [company, departments, employees]: Tables) -> Result<()> {
        let [units, staff] = [&departments, &employees].map(|lines| list("(?, ?, ?, ?)", ", ", lines));
        let insert =
            query(AssertSqlSafe(format!("{NEW_COMPANY}; {}{units}; {}{staff}", INSERTS[0], INSERTS[1])));
        let insert = insert.bind(company[0].id).bind(&company[0].name);
        let insert = departments.iter().chain(&employees).fold(insert, |insert, line| {
            insert.bind(line.id).bind(line.parent).bind(&line.name).bind(line.amount)
        });
        let mut transaction = self.begin_with("BEGIN IMMEDIATE").await?;
        insert.execute(&mut *transaction).await?;
        Ok(transaction.commit().await?)
    }

    async fn put(&self, company: &Line, departments: &[Line], employees: &[Line]) -> Result<()> {
        let mut text = GUARD.to_owned();
        for ((table, amount), lines) in AMOUNTS.iter().zip([departments, employees]) {
            text += &match lines {
                [_] => format!("; UPDATE {table} SET {amount} = ? WHERE id = ?"),
                _ => format!(
                    "; UPDATE {table} SET {amount} = v.column1 FROM (VALUES {}) v WHERE id = v.column2",
                    list("(?, ?)", ", ", lines)
                ),
            };
        }
        let update = query(AssertSqlSafe(text)).bind(company.id).bind(company.amount);
        let update = departments
            .iter()
            .chain(employees)
            .fold(update, |update, line| update.bind(line.amount).bind(line.id));
        let mut transaction = self.begin_with("BEGIN IMMEDIATE").await?;
        ensure!(
            update.execute(&mut *transaction).await?.rows_affected() as usize
                == 1 + departments.len() + employees.len(),
            "conflict"
        );
        Ok(transaction.commit().await?)
    }
}

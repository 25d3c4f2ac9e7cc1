//! Runs a migration against a connection that only takes notes. Running it for real and rolling back
//! would take locks, and on MySQL cannot be done.

use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures_util::FutureExt;
use holdfast_application::Result;
use sea_orm::{
    ConnectionTrait, DatabaseConnection, DatabaseConnectionType, DbBackend, ExecResult, MockDatabase,
    MockDatabaseConnection, MockDatabaseTrait, MockExecResult, QueryResult, Statement, Transaction,
};
use sea_orm_migration::{DbErr, SchemaManager};

use crate::set::Work;
use crate::{Direction, DryRun, Extent, failed};

/// The columns of the questions that `SchemaManager` asks about the schema.
const PROBES: [&str; 3] = ["has_table", "has_column", "has_index"];

/// Past this many questions a migration is taken to be asking in a loop.
const MOST_PROBES: usize = 200;

/// The stand-in cannot wait for the database. So a migration is stopped at each new question about the
/// schema, and started again with the answer at hand.
pub(super) async fn preview(
    name: &str,
    work: &Work,
    direction: Direction,
    live: &DatabaseConnection,
) -> Result<DryRun> {
    let mut answers = Vec::new();
    loop {
        let preview = DryRun { name: name.into(), statements: Vec::new(), extent: Extent::Whole };
        let recorder = Recorder {
            backend: live.get_database_backend(),
            notes: Arc::new(Mutex::new(Notes { preview, answers, open: None })),
        };
        let connection = MockDatabaseConnection::new(recorder.clone());
        let connection =
            DatabaseConnection::from(DatabaseConnectionType::MockDatabaseConnection(connection.into()));
        let manager = SchemaManager::new(&connection);
        let outcome = AssertUnwindSafe(work.run(direction, &manager, &|_| {})).catch_unwind().await;

        let mut notes = recorder.notes().clone();
        let Some((question, column)) = notes.open.filter(|_| notes.answers.len() < MOST_PROBES) else {
            if !matches!(outcome, Ok(Ok(()))) && notes.preview.extent != Extent::UpToRead {
                notes.preview.extent = Extent::UpToFailure;
            }
            return Ok(notes.preview);
        };
        let answer = async {
            live.query_one_raw(question.clone()).await?.map_or(Ok(false), |row| row.try_get("", column))
        };
        let answer = answer.await.map_err(failed("asking what the schema has"))?;
        answers = notes.answers;
        answers.push((question, answer));
    }
}

#[derive(Clone, Debug)]
struct Recorder {
    backend: DbBackend,
    notes: Arc<Mutex<Notes>>,
}

#[derive(Clone, Debug)]
struct Notes {
    preview: DryRun,
    answers: Vec<(Statement, bool)>,
    /// A question with no answer yet, and its column.
    open: Option<(Statement, &'static str)>,
}

impl Recorder {
    fn notes(&self) -> MutexGuard<'_, Notes> {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Fails once the migration has gone without an answer, since whatever it does next is made up.
    fn going_on(&self) -> Result<MutexGuard<'_, Notes>, DbErr> {
        Some(self.notes())
            .filter(|notes| notes.open.is_none() && notes.preview.extent != Extent::UpToRead)
            .ok_or_else(no_data)
    }
}

fn no_data() -> DbErr {
    DbErr::Custom("a dry run has no data".into())
}

impl MockDatabaseTrait for Recorder {
    fn execute(&mut self, _: usize, statement: Statement) -> Result<ExecResult, DbErr> {
        self.going_on()?.preview.statements.push(statement.to_string());
        MockDatabase::new(self.backend).append_exec_results([MockExecResult::default()]).execute(0, statement)
    }

    fn query(&mut self, _: usize, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        let (mut notes, sql) = (self.going_on()?, statement.sql.replace(['"', '`'], ""));
        let Some(column) = PROBES
            .into_iter()
            .find(|probe| sql.starts_with(&format!("SELECT COUNT(*) > 0 AS {probe} FROM ")))
        else {
            notes.preview.statements.push(statement.to_string());
            notes.preview.extent = Extent::UpToRead;
            return Err(no_data());
        };
        notes.preview.extent = Extent::Conditional;
        let Some(&(_, answer)) = notes.answers.iter().find(|(question, _)| *question == statement) else {
            notes.open = Some((statement, column));
            return Err(no_data());
        };
        let row = std::collections::BTreeMap::from([(column, sea_orm::Value::from(answer))]);
        MockDatabase::new(self.backend).append_query_results([[row]]).query(0, statement)
    }

    fn begin(&mut self) {}

    fn commit(&mut self) {}

    fn rollback(&mut self) {}

    fn drain_transaction_log(&mut self) -> Vec<Transaction> {
        Vec::new()
    }

    fn get_database_backend(&self) -> DbBackend {
        self.backend
    }

    fn ping(&self) -> Result<(), DbErr> {
        Ok(())
    }
}

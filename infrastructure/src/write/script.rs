//! Sends the statements of a save's transaction in one trip, where the engine can.
//!
//! A script cannot say which of its statements failed or found a row missing. Its transaction is then
//! rolled back, and the save starts again, a statement at a time.

use std::sync::Arc;

use holdfast_application::{Error, Result};

use super::statements;
use crate::cell::Cell;
use crate::dialect::{Dialect, Step};
use crate::plan::{Action, Guard, Plan, Write};
use crate::schema::Schema;
use crate::session::Session;

/// Each combination of statements is prepared anew, so beyond these the trips are the smaller cost.
const MOST_STEPS: usize = 16;
const MOST_BYTES: usize = 256 << 10;

/// `None` if the save has to read between its statements, or is too large.
pub(super) fn steps(dialect: &dyn Dialect, plan: &Plan, schemas: &[Arc<Schema>]) -> Option<Vec<Step>> {
    let is_supported = schemas.iter().all(|schema| dialect.runs_scripts(schema));
    if !is_supported || !(2..=MOST_STEPS).contains(&(plan.guards.len() + plan.batches.len())) {
        return None;
    }
    let mut room = MOST_BYTES;
    let mut admit = |write: &Write| {
        let cells = write.after.as_deref().unwrap_or(write.row());
        room = room.checked_sub(cells.iter().map(Cell::size).sum())?;
        // One statement that wrote too many rows could hide another that wrote too few.
        write.table.unique_identity.as_ref().map(drop)
    };
    let mut steps = Vec::with_capacity(MOST_STEPS);
    for guard in &plan.guards {
        let Guard::Update(write) = guard else { return None };
        admit(write)?;
        steps.push(Step { sql: statements::guard(dialect, write), action: Action::Update, rows: 1 });
    }
    for batch in &plan.batches {
        (batch.action != Action::Generate).then_some(())?;
        batch.writes.iter().try_for_each(&mut admit)?;
        let step = |(sql, rows)| Step { sql, action: batch.action, rows };
        steps.extend(statements::of(dialect, batch).into_iter().map(step));
    }
    let parameters: usize = steps.iter().map(|step| step.sql.parameters()).sum();
    (parameters <= dialect.max_parameters()).then_some(steps)
}

/// Whether every row was written. If not, the transaction must be rolled back.
pub(super) async fn send(session: &Session<'_>, steps: Vec<Step>) -> Result<bool> {
    match session.script(steps).await {
        Err(error @ (Error::Contention(_) | Error::Connection(_))) => Err(error),
        written => Ok(written.unwrap_or(false)),
    }
}

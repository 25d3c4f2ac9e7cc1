//! Writes several statements as the `WITH` clauses of one.
//!
//! Such clauses run in no promised order, so each is gated on the last counted one before it having found
//! all its rows, which puts the root's version check first.

use std::time::Duration;

use crate::plan::Needs;
use crate::sql::{Command, PLACE_MARK, Sql, Verb};

/// The statement returns no row if its first clause fell short and so nothing was written. If any other does it
/// fails, since only an error takes back what was written.
///
/// Otherwise it returns the rows of `reading`, as they were before the writes. With none, it returns one row with a
/// text for each clause that generates keys, which lists them.
pub(super) fn clauses(commands: &mut [Command], reading: Option<Sql>, lock_limit: Option<Duration>) -> Sql {
    let mut gate = Sql::default();
    if let Some(limit) = lock_limit {
        gate.push(&format!("(SELECT set_config('lock_timeout', '{}', true)) IS NOT NULL", limit.as_millis()));
    }
    // Clauses that nothing reads run last to first, and an id that is taken should be reported for its root.
    if let [root, _, ..] = &mut Vec::from_iter(commands.iter_mut().filter(|it| it.table.is_some()))[..] {
        root.is_counted |= root.verb == Verb::Insert;
    }
    let last_waiting = commands.iter().rposition(|command| command.needs == Needs::Locks).unwrap_or(0);
    let (mut sql, mut uncounted, reads) = (Sql::statement(["WITH "]), Sql::default(), reading.is_some());
    if let Some(reading) = reading {
        sql.push("holdfast_stored AS (").absorb(reading).push("), ");
    }
    sql.list(", ", commands.iter_mut().enumerate(), |sql, (place, command)| {
        if command.needs == Needs::Locks && !uncounted.is_empty() {
            gate.and().absorb(std::mem::take(&mut uncounted));
        }
        sql.push("w").number(place).push(" AS (").absorb(std::mem::take(&mut command.sql));
        if !gate.is_empty() {
            let is_insert = matches!(command.verb, Verb::Insert | Verb::Claim);
            sql.push(if is_insert { " WHERE " } else { " AND " }).append(&gate);
        }
        if command.is_counted {
            gate = found(place, command.rows);
        } else if place < last_waiting {
            uncounted.and().push("(SELECT count(*) FROM w").number(place).push(") >= 0");
        }
        match command.key() {
            Some(key) => sql.push_all([" RETURNING ", &key.quoted, " AS k)"]),
            None if command.verb == Verb::Lock => sql.push(")"),
            None if command.is_counted || place < last_waiting => sql.push(" RETURNING 1)"),
            None => sql.push(")"),
        };
    });
    sql.push(if reads { " SELECT * FROM holdfast_stored" } else { " SELECT true" });
    for (place, _) in commands.iter().enumerate().filter(|(_, command)| command.key().is_some()) {
        sql.push(", (SELECT string_agg(CAST(k AS text), ' ') FROM w").number(place).push(")");
    }
    sql.filter(&verdict(commands));
    sql
}

/// Empty if nothing is counted.
fn verdict(commands: &[Command]) -> Sql {
    let mut counted: Vec<_> = commands.iter().enumerate().filter(|(_, command)| command.is_counted).collect();
    let Some((last, command)) = counted.pop() else { return Sql::default() };
    let short = |place: usize| match &commands[place] {
        Command { rows: 1, .. } | Command { verb: Verb::Lock, .. } if place == 0 => "'false'".to_owned(),
        _ => format!("'a row to write is gone{PLACE_MARK}{place})'"),
    };
    let mut sql = Sql::new("CAST(CASE WHEN ");
    sql.absorb(found(last, command.rows)).push(" THEN 'true'");
    for (place, command) in counted {
        sql.push(" WHEN NOT ").absorb(found(place, command.rows)).push_all([" THEN ", &short(place)]);
    }
    sql.push_all([" ELSE ", &short(last), " END AS boolean)"]);
    sql
}

fn found(place: usize, rows: usize) -> Sql {
    let mut sql = Sql::default();
    match rows {
        1 => sql.push("EXISTS (SELECT FROM w").number(place).push(")"),
        _ => sql.push("(SELECT count(*) FROM w").number(place).push(") >= ").bind(rows as i64),
    };
    sql
}

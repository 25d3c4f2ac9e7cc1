//! Deletes entries. Each statement leaves what remains readable, so none needs a transaction around it.

use chrono::{DateTime, Utc};
use holdfast_application::Result;
use holdfast_application::backend::history::{Deed, Lives, Note, Position, Seek, Side};

use super::TABLE;
use super::replay::Replay;
use super::table::{Stream, kind_of};
use crate::driver::Session;
use crate::sql::Sql;

/// How many streams a purge looks for at a time.
const BATCH: usize = 256;

/// Says how many entries of saves there were.
pub(super) async fn erase(session: &Session<'_>, stream: &Stream, lives: Lives) -> Result<u64> {
    let first = match lives {
        Lives::Last => session.read::<(i64,)>(stream.last_life(session)).await?.pop().unwrap_or_default().0,
        Lives::All => 0,
    };
    delete(session, stream, [Position(first), Position::END]).await
}

/// Says how many entries of saves are gone.
pub(super) async fn purge(session: &Session<'_>, name: &str, time: DateTime<Utc>) -> Result<u64> {
    let (time, mut purged) = (time.timestamp_micros(), 0);
    let old = |columns: &str, after: &str, last: &str| {
        let mut sql = Sql::statement(["SELECT DISTINCT ", columns, " FROM ", TABLE, " WHERE stream >= "]);
        sql.bind(after).push(" AND stream <= ").bind(last).push(" AND saved_at <= ").bind(time);
        sql.push(" AND kind <> ").bind(kind_of(Deed::Kept));
        sql
    };
    // A semicolon comes right after a colon.
    let (mut from, end) = (format!("{name}:"), format!("{name};"));
    loop {
        let mut select = old("stream", &from, &end);
        select.push(" ORDER BY stream LIMIT ").number(BATCH);
        let mut streams = session.read::<(String,)>(select).await?;
        let (is_last, Some((last,))) = (streams.len() < BATCH, streams.pop()) else { return Ok(purged) };
        for (stream, id) in
            session.read::<(String, String)>(old("stream, aggregate_id", &from, &last)).await?
        {
            purged += purge_one(session, &Stream { stream, id }, time).await?;
        }
        if is_last {
            return Ok(purged);
        }
        from = last;
    }
}

/// A clock that was wrong takes no younger entry along.
async fn purge_one(session: &Session<'_>, stream: &Stream, time: i64) -> Result<u64> {
    let mut select = stream.select(session, "seq", "stream");
    select.push(" AND saved_at > ").bind(time).push(" ORDER BY seq LIMIT 1");
    // The last entry is looked for first, since one that is added meanwhile is young.
    let Some(last) = stream.find(session, Seek::Back(Position::END, 1)).await?.pop() else { return Ok(0) };
    let last_old = match session.read::<(i64,)>(select).await?.pop() {
        Some((young,)) => stream.find(session, Seek::Back(Position(young - 1), 1)).await?.pop(),
        None => Some(last),
    };
    let Some(note) = last_old else { return Ok(0) };
    let (kept, end) = match Replay::through(stream.chain(session, &[(&note, Side::After)]).await?)? {
        Some(state) => (keep(session, stream, &note, state).await?, Position(note.position.0 - 1)),
        None => (0, note.position),
    };
    Ok(kept + delete(session, stream, [Position::START, end]).await?)
}

/// Turns an entry into the state that it left. Says whether it was that of a save.
async fn keep(session: &Session<'_>, stream: &Stream, note: &Note, state: Replay) -> Result<u64> {
    let mut sql = Sql::statement(["UPDATE ", TABLE, " SET kind = "]);
    sql.bind(kind_of(Deed::Kept)).push(", legend = ").bind(state.legend);
    sql.push(", patch = ").bind(state.tree.into_json().to_string());
    sql.push(", base = NULL, depth = 0, previous_version = NULL, acting_user = NULL, headers = '{}'");
    stream
        .filter(&mut sql)
        .push(" AND seq = ")
        .bind(note.position.0)
        .push(" AND kind <> ")
        .bind(kind_of(Deed::Kept));
    Ok(session.execute(sql, None).await?.rows_affected())
}

/// Says how many of them were of saves.
async fn delete(session: &Session<'_>, stream: &Stream, [first, last]: [Position; 2]) -> Result<u64> {
    let between = |mut sql: Sql| {
        stream.filter(&mut sql).push(" AND seq >= ").bind(first.0).push(" AND seq <= ").bind(last.0);
        sql
    };
    let mut count = between(Sql::statement(["SELECT count(*) FROM ", TABLE]));
    count.push(" AND kind = ").bind(kind_of(Deed::Kept));
    let (kept,) = session.read::<(i64,)>(count).await?.pop().unwrap_or_default();
    let deleted = session.execute(between(Sql::statement(["DELETE FROM ", TABLE])), None).await?;
    Ok(deleted.rows_affected().saturating_sub(kept.unsigned_abs()))
}

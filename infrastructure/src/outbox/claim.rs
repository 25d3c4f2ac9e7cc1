//! The statements of one batch. No transaction is open while the relay publishes.
//!
//! A relay claims an aggregate by leasing its oldest undelivered event, the head, and may then also
//! publish those behind it. Order does not rest on the lease: an event is published only once all before
//! it are known to have been. The lease only keeps relays from repeating each other.

use std::collections::HashMap;
use std::time::Duration;

use holdfast_application::Result;

use super::access::Visit;
use super::heads::Head;
use super::table::{DELIVERED, FORMAT, PARKED, Row, TABLE, WAITING};
use super::token::Token;
use crate::driver::Session;
use crate::sql::{Sql, micros};

/// The longest error that is kept with an event, in characters.
const ERROR_LENGTH: usize = 1_000;

/// How many aggregates' events one relay publishes at a time. As many bring events behind their heads.
pub(super) const CONCURRENCY: usize = 16;

pub(super) struct Claim<'a> {
    session: &'a Session<'a>,
    heads: &'a [Head],
    token: Token,
    /// What a dead relay left on the head, which is then the only one.
    left: Option<Token>,
    /// The heads that bring events behind them, and how many each.
    leading: Vec<&'a Head>,
    reach: usize,
}

/// A try that failed.
pub(super) struct Failure<'a> {
    pub event: &'a Row,
    pub error: &'a anyhow::Error,
    pub attempts: u32,
    /// `None` parks it.
    pub pause: Option<Duration>,
}

/// What became of a batch.
#[derive(Default)]
pub(super) struct Verdicts<'a> {
    pub delivered: Vec<i64>,
    pub failed: Vec<Failure<'a>>,
    /// Heads.
    pub untried: Vec<i64>,
    /// An event that a dead relay may have been publishing, and how many behind it may have been too.
    pub suspect: Option<(i64, usize)>,
}

impl<'a> Claim<'a> {
    /// For `heads` and up to `most` events behind them, or for a dead relay's head and nothing else.
    pub fn new(session: &'a Session<'a>, heads: &'a [Head], most: usize) -> Self {
        let left = heads.first().and_then(|head| head.token);
        let leading = heads.iter().filter(|head| head.next.is_some() && left.is_none());
        let leading = Vec::from_iter(leading.take(CONCURRENCY.min(most)));
        let reach = most.checked_div(leading.len()).unwrap_or(0);
        let token = left.map_or_else(|| Token::together(reach), |left| Token::alone(left.deaths() + 1));
        Self { session, heads, token, left, leading, reach }
    }

    /// Leases the heads that no other relay took first, and returns the numbers of each one's events, in
    /// order. The lease is committed before any event is read, since reading one may be what kills a relay.
    pub async fn take(&self, lease: Duration) -> Result<Vec<Vec<i64>>> {
        let visit = Visit::begin(self.session).await?;
        let taken = self.lease(&visit, lease).await;
        visit.end(taken).await
    }

    async fn lease(&self, visit: &Visit<'_>, lease: Duration) -> Result<Vec<Vec<i64>>> {
        let (steering, now) = (visit.steering, visit.now());
        let mut heads = Vec::from_iter(self.heads.iter().map(|head| head.seq));
        let mut take = Sql::new(format!("UPDATE {} SET claim = ", steering.by_key()));
        take.bind(self.token.0).push_all([", due_at = ", now, " + "]).bind(micros(lease));
        self.as_found(steering.updating(&mut take, &heads));
        let count = visit.execute(take, None).await?.rows_affected();
        if count == 0 {
            return Ok(Vec::new());
        }
        if count < heads.len() as u64 {
            let mut claims = Sql::new("SELECT seq, claim FROM ");
            steering.selecting(&mut claims, &heads);
            let claims = visit.read::<(i64, Option<i64>)>(claims).await?.into_iter();
            heads = claims.filter(|(_, claim)| *claim == Some(self.token.0)).map(|(seq, _)| seq).collect();
        }
        heads.sort_unstable();
        let is_held = |head: &&Head| heads.binary_search(&head.seq).is_ok();

        let leading = Vec::from_iter(self.leading.iter().copied().filter(is_held));
        let mut followers = visit.followers(&leading, self.reach).await?;
        followers.sort_unstable();
        let events = |head: &Head| {
            let behind = followers.iter().filter(|(stream, _)| *stream == head.stream).map(|(_, seq)| *seq);
            [head.seq].into_iter().chain(behind).collect()
        };
        Ok(self.heads.iter().filter(is_held).map(events).collect())
    }

    /// The rows of what was taken, each stream's up to the first that is of a later format or waits no more.
    pub async fn read(&self, streams: &[Vec<i64>]) -> Result<Vec<Vec<Row>>> {
        if streams.is_empty() {
            return Ok(Vec::new());
        }
        let visit = Visit::begin(self.session).await?;
        let mut source = Sql::default();
        visit.steering.selecting(&mut source, &streams.concat());
        let rows = Row::read(&visit, source).await;
        let mut rows: HashMap<_, _> = visit.end(rows).await?.into_iter().map(|row| (row.seq, row)).collect();
        let mut row = |seq: &i64| rows.remove(seq).filter(|row| row.format_version == FORMAT);
        Ok(streams.iter().map(|events| events.iter().map_while(&mut row).collect()).collect())
    }

    /// It may be run again after an error.
    pub async fn record(&self, verdicts: &Verdicts<'_>) -> Result<()> {
        let visit = Visit::begin(self.session).await?;
        let recorded = self.write(&visit, verdicts).await;
        visit.end(recorded).await
    }

    /// The deliveries come after what is said of the events behind them, which they make heads for any
    /// relay to take.
    async fn write(&self, visit: &Visit<'_>, verdicts: &Verdicts<'_>) -> Result<()> {
        let (steering, now) = (visit.steering, visit.now());
        let update =
            |assignments: String| Sql::new(format!("UPDATE {} SET {assignments}", steering.by_key()));
        for Failure { event, error, attempts, pause } in &verdicts.failed {
            let state = if pause.is_some() { WAITING } else { PARKED };
            let error: String =
                format!("{error:#}").replace('\0', "\u{fffd}").chars().take(ERROR_LENGTH).collect();
            let mut sql = update(format!("state = {state}, claim = NULL, attempts = "));
            sql.bind(i64::from(*attempts)).push(", last_error = ");
            sql.bind(error).push_all([", due_at = ", now, " + "]).bind(micros(pause.unwrap_or_default()));
            steering.updating(&mut sql, &[event.seq]);
            sql.push(" AND (claim IS NULL OR claim = ").bind(self.token.0).push(")");
            visit.execute(sql, None).await?;
        }
        if let Some((seq, reach)) = verdicts.suspect {
            let mut sql = update("claim = ".into());
            steering.updating(sql.bind(Token::together(reach).0), &[seq]).push(" AND claim IS NULL");
            visit.execute(sql, None).await?;
        }
        if !verdicts.delivered.is_empty() {
            let mut sql = update(format!("state = {DELIVERED}, claim = NULL, due_at = {now}"));
            steering.updating(&mut sql, &verdicts.delivered);
            visit.execute(sql, None).await?;
        }
        if !verdicts.untried.is_empty() {
            let mut sql = update("due_at = 0, claim = ".into());
            match self.left {
                Some(left) => sql.bind(left.0),
                None => sql.push("NULL"),
            };
            steering.updating(&mut sql, &verdicts.untried).push(" AND claim = ").bind(self.token.0);
            visit.execute(sql, None).await?;
        }
        Ok(())
    }

    /// Parks a head that relays have died with, without reading its payload. Returns its id and its type,
    /// unless another relay was first.
    pub async fn park(&self, head: &Head) -> Result<Option<(String, String)>> {
        let visit = Visit::begin(self.session).await?;
        let parked = async {
            let (table, now, deaths) = (visit.steering.by_key(), visit.now(), head.deaths());
            let mut sql = Sql::new(format!(
                "UPDATE {table} SET state = {PARKED}, claim = NULL, due_at = {now}, attempts = attempts + "
            ));
            sql.bind(i64::from(deaths)).push(", last_error = ");
            sql.bind("the relay died while it was publishing this event and no other");
            self.as_found(visit.steering.updating(&mut sql, &[head.seq]));
            if visit.execute(sql, None).await?.rows_affected() == 0 {
                return Ok(None);
            }
            let mut names = Sql::new(format!("SELECT id, event_type FROM {TABLE} WHERE seq = "));
            names.bind(head.seq);
            Ok(visit.read(names).await?.pop())
        };
        let parked = parked.await;
        visit.end(parked).await
    }

    /// Adds the conditions that a head is still due, and that no relay has had it since it was found.
    fn as_found(&self, sql: &mut Sql) {
        sql.push(&format!(" AND due_at <= {} AND claim", self.session.now()));
        match self.left {
            Some(left) => sql.push(" = ").bind(left.0),
            None => sql.push(" IS NULL"),
        };
    }
}

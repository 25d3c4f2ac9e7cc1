//! The reads by which a relay finds work. Each reads a bounded number of rows, whatever the backlog.

use holdfast_application::Result;

use super::access::Visit;
use super::table::{DELIVERED, FORMAT, Index, PARKED, TABLE, WAITING, WaitingIndex};
use super::token::Token;
use crate::sql::Sql;

/// How many streams one statement asks about.
const STREAMS: usize = 256;

/// A waiting event that a walk has passed.
pub(super) struct Sighting {
    pub seq: i64,
    pub stream: i64,
    /// The microseconds until it is due.
    pub wait: i64,
}

/// Where a walk over the waiting events goes on.
#[derive(Clone, Copy, Debug)]
pub(super) enum Walk {
    After(i64),
    Before(i64),
    /// By stream, which needs the [`WaitingIndex`].
    FromStream(i64),
}

/// A stream that may have work.
pub(super) struct Lead {
    pub stream: i64,
    /// An event of the stream. If a parked one is before it, the stream is not looked into.
    pub seen: i64,
    /// An event of the stream that was delivered, after all before it. Starting there passes over the index
    /// entries that they left.
    pub delivered: Option<i64>,
}

/// The oldest undelivered event of a stream.
pub(super) struct Head {
    pub seq: i64,
    pub stream: i64,
    /// The microseconds until it is due.
    pub wait: i64,
    pub attempts: u32,
    /// If it is due and has a token, a relay died with it.
    pub token: Option<Token>,
    /// The waiting event behind it.
    pub next: Option<i64>,
}

impl Head {
    pub fn deaths(&self) -> u32 {
        self.token.map_or(0, Token::deaths)
    }
}

impl Visit<'_> {
    pub async fn walk(&self, walk: Walk, most: usize) -> Result<Vec<Sighting>> {
        let steering = self.steering;
        let mut sql = Sql::new(format!("SELECT seq, stream, due_at - {} FROM ", self.now()));
        match walk {
            Walk::After(seq) => {
                sql.push_all([&steering.in_state(WAITING), " AND seq > "]).bind(seq);
                sql.push(" ORDER BY state, seq");
            }
            Walk::Before(seq) => {
                sql.push_all([&steering.in_state(WAITING), " AND seq < "]).bind(seq);
                sql.push(" ORDER BY state DESC, seq DESC");
            }
            Walk::FromStream(stream) => {
                let WaitingIndex { index, condition, .. } = WaitingIndex::of(self.can().backend);
                sql.push_all([&steering.through(index), " WHERE ", condition, " AND stream >= "]);
                sql.bind(stream).push(" ORDER BY stream, seq");
            }
        }
        sql.push(" LIMIT ").number(most);
        let rows = self.read::<(i64, i64, i64)>(sql).await?;
        Ok(rows.into_iter().map(|(seq, stream, wait)| Sighting { seq, stream, wait }).collect())
    }

    /// The highest `seq`, in any state.
    pub async fn newest(&self) -> Result<i64> {
        let sql = format!("SELECT seq FROM {TABLE} ORDER BY seq DESC LIMIT 1");
        Ok(self.read::<(i64,)>(Sql::new(sql)).await?.pop().map_or(0, |(seq,)| seq))
    }

    /// A `seq` before most of the waiting events, guessed from samples at `step`, twice that and so on back
    /// from the newest. A walk from the very start would pass the index entries of all that were delivered
    /// since the last vacuum.
    pub async fn start_of_backlog(&self, step: usize) -> Result<i64> {
        let newest = self.newest().await?;
        let samples = Vec::from_iter((0..32).map(|power| newest.saturating_sub((step as i64) << power)));
        let mut waiting = Sql::new("SELECT seq FROM ");
        self.steering.selecting(&mut waiting, &samples);
        let oldest = self.read::<(i64,)>(waiting).await?.first().map_or(i64::MAX, |(seq,)| *seq);
        Ok(samples.into_iter().find(|sample| *sample < oldest).unwrap_or(-1))
    }

    pub async fn can_walk_by_stream(&self) -> Result<bool> {
        Ok(!self.query(Sql::new(WaitingIndex::of(self.can().backend).finding), None).await?.is_empty())
    }

    /// The heads of those streams that are waiting and of this release's format, oldest first.
    pub async fn heads(&self, leads: &[Lead]) -> Result<Vec<Head>> {
        let mut heads = Vec::new();
        for leads in leads.chunks(STREAMS) {
            let firsts = self.firsts(leads).await?;
            if !firsts.is_empty() {
                heads.extend(self.describe(&firsts).await?);
            }
        }
        heads.sort_unstable_by_key(|head| head.seq);
        heads.dedup_by_key(|head| head.seq);
        Ok(heads)
    }

    /// One statement reads both states, so that an event cannot slip from one to the other unseen.
    async fn firsts(&self, leads: &[Lead]) -> Result<Vec<i64>> {
        let first = |condition: String| self.steering.first_of("s.column1", &condition);
        let parked = first(format!("state = {PARKED}"));
        let waiting = if self.steering.has_dead_entries {
            // The row is looked up again, since a table that was emptied or restored may repeat its number.
            let delivered = first(format!("state = {DELIVERED} AND seq = s.column3"));
            first(format!("state = {WAITING} AND seq > coalesce({delivered}, -1)"))
        } else {
            first(format!("state = {WAITING}"))
        };

        let row = |lead: &Lead| [lead.stream, lead.seen, lead.delivered.unwrap_or(-1)];
        let mut rows = Vec::from_iter(leads.iter().map(row));
        rows.resize(rows.len().next_power_of_two(), [i64::MIN, i64::MAX, -1]);
        let mut sql = Sql::new(format!("SELECT {waiting}, {parked} FROM "));
        self.steering.relation(&mut sql, &rows);
        sql.push(&format!(" AS s WHERE coalesce({parked}, s.column2) >= s.column2"));

        let firsts = self.read::<(Option<i64>, Option<i64>)>(sql).await?.into_iter();
        Ok(firsts.filter_map(|(seq, parked)| seq.filter(|seq| is_before(*seq, parked))).collect())
    }

    async fn describe(&self, heads: &[i64]) -> Result<Vec<Head>> {
        let next = self.steering.first_of("h.of_stream", &format!("state = {WAITING} AND seq > h.head"));
        let mut sql = Sql::new(format!(
            "SELECT head, of_stream, due_at - {}, attempts, claim, {next}, format_version \
             FROM (SELECT seq AS head, stream AS of_stream, due_at, attempts, claim, format_version FROM ",
            self.now(),
        ));
        self.steering.selecting(&mut sql, heads).push(") AS h");
        let rows = self.read::<(i64, i64, i64, i64, Option<i64>, Option<i64>, i64)>(sql).await?;
        let head = |(seq, stream, wait, attempts, claim, next, format): (_, _, _, _, Option<_>, _, i64)| {
            let (attempts, token) = (u32::try_from(attempts).unwrap_or(u32::MAX), claim.map(Token));
            (format == FORMAT).then_some(Head { seq, stream, wait, attempts, token, next })
        };
        Ok(rows.into_iter().filter_map(head).collect())
    }

    /// The stream and the `seq` of up to `most` waiting events behind each head, short of any parked one.
    pub async fn followers(&self, heads: &[&Head], most: usize) -> Result<Vec<(i64, i64)>> {
        if heads.is_empty() {
            return Ok(Vec::new());
        }
        let steering = self.steering;
        let ([open, close], table) = (steering.equals, steering.through(Index::Stream));
        let parked = steering.first_of("f.of_stream", &format!("state = {PARKED}"));
        let mut sql = Sql::new(format!("SELECT of_stream, follower, {parked} FROM ("));
        sql.list(" UNION ALL ", heads.iter().enumerate(), |sql, (place, head)| {
            sql.push_all(["SELECT * FROM (SELECT stream AS of_stream, seq AS follower FROM ", &table]);
            sql.push_all([" WHERE stream", open]).bind(head.stream);
            sql.push(&format!("{close} AND state = {WAITING} AND seq > ")).bind(head.seq);
            sql.push(" ORDER BY stream, seq LIMIT ").bind(most as i64);
            sql.push(") AS f").number(place);
        });
        sql.push(") AS f");
        let rows = self.read::<(i64, i64, Option<i64>)>(sql).await?.into_iter();
        Ok(rows
            .filter(|(_, seq, parked)| is_before(*seq, *parked))
            .map(|(stream, seq, _)| (stream, seq))
            .collect())
    }
}

fn is_before(seq: i64, parked: Option<i64>) -> bool {
    parked.is_none_or(|parked| seq < parked)
}

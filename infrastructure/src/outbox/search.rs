//! Finds the heads that are due, without reading again and again what is held up.
//!
//! It has three sources of leads:
//!
//! - The front is a position that follows the new events, and so passes each about once.
//! - A stream that the relay has worked on is looked at again, at once or when its pause ends.
//! - A sweep finds the rest: what was requeued, what another relay left, and what committed far behind the
//!   front. Only this costs more when more is held up, so it gets a fixed share of the time.
//!
//! All of it is a hint. Which event of a stream is its head is always the database's answer.

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::time::Duration;

use holdfast_application::Result;
use tokio::time::Instant;

use super::access::Visit;
use super::heads::{Head, Lead, Sighting, Walk};
use crate::driver::Session;

/// How many rows one step of a sweep reads.
const SWEEP_WINDOW: usize = 512;

/// The rest after a sweep is this many times as long as its steps that found nothing.
const SWEEP_REST: u32 = 10;

/// A step that takes longer has been kept waiting, which is no reason to put off the next sweep.
const LONGEST_STEP: Duration = Duration::from_millis(250);

/// How many pauses, and how many streams' progress, it keeps in mind.
const REMEMBERED: usize = 4_096;

pub(super) enum Next {
    /// Heads to publish together, or one that a relay died with.
    Heads(Vec<Head>),
    /// None so far, and there is more to look through.
    More,
    Nothing,
}

/// When a sweep starts, apart from when the front runs into events that are held up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sweeps {
    /// Never, so that each event is passed once.
    OnlyForGaps,
    /// When nothing else is to do, and now and then regardless.
    Regularly,
}

pub(super) struct Search {
    batch_size: usize,
    lease: Duration,
    sweeps: Sweeps,
    /// `None` before the first look.
    front: Option<i64>,
    sweep: Option<Sweep>,
    last_sweep: Instant,
    next_sweep: Instant,
    /// The last look would have started a sweep, had the rest after the previous one been over.
    is_sweep_put_off: bool,
    /// Streams to look at again, and when.
    again: Vec<i64>,
    paused: HashMap<i64, Instant>,
    /// The last event of each stream that this relay delivered.
    delivered: HashMap<i64, i64>,
    ready: VecDeque<Head>,
    /// Heads that a relay died with, by how often and then by age.
    suspects: BTreeMap<(u32, i64), Head>,
    suspects_since: Instant,
}

struct Sweep {
    walk: Walk,
    /// It has asked for the index by stream, which is missing.
    is_unindexed: bool,
    wasted: Duration,
}

impl Search {
    pub fn new(batch_size: usize, lease: Duration, sweeps: Sweeps) -> Self {
        let now = Instant::now();
        Self {
            batch_size,
            lease,
            sweeps,
            front: None,
            sweep: None,
            last_sweep: now,
            next_sweep: now,
            is_sweep_put_off: false,
            again: Vec::new(),
            paused: HashMap::new(),
            delivered: HashMap::new(),
            ready: VecDeque::new(),
            suspects: BTreeMap::new(),
            suspects_since: now,
        }
    }

    /// After an error it has lost its place, and a new one has to take over.
    pub async fn next(&mut self, session: &Session<'_>) -> Result<Next> {
        // An event that has already killed a relay by itself goes after the others, but not for ever.
        let is_turn = |deaths: u32| deaths == 0 || self.suspects_since.elapsed() >= self.lease;
        if self.suspects.first_key_value().is_some_and(|((deaths, _), _)| is_turn(*deaths)) {
            return Ok(self.next_suspect());
        }
        let mut has_more = true;
        if self.ready.is_empty() {
            let visit = Visit::begin(session).await?;
            let looked = self.look(&visit).await;
            has_more = visit.end(looked).await?;
        }
        let count = self.ready.len().min(self.batch_size);
        Ok(match count {
            0 if has_more => Next::More,
            0 => self.next_suspect(),
            _ => Next::Heads(self.ready.drain(..count).collect()),
        })
    }

    /// Notes what became of a head: the last event of its stream that was delivered, if any was.
    pub fn advance(&mut self, head: &Head, delivered: Option<i64>) {
        if let Some(seq) = delivered {
            if self.delivered.len() >= REMEMBERED {
                self.delivered.clear();
            }
            self.delivered.insert(head.stream, seq);
        }
        if delivered.is_none() || head.next.is_some() {
            self.again.push(head.stream);
        }
    }

    /// How long it can rest, after finding nothing, before it knows of a reason to look again.
    pub fn rest(&self) -> Option<Duration> {
        let sweep = self.is_sweep_put_off.then_some(&self.next_sweep);
        self.paused.values().chain(sweep).min().map(|due| due.saturating_duration_since(Instant::now()))
    }

    fn next_suspect(&mut self) -> Next {
        self.suspects_since = Instant::now();
        self.suspects.pop_first().map_or(Next::Nothing, |(_, head)| Next::Heads(vec![head]))
    }

    /// Takes one step with each source, and says whether any has more.
    async fn look(&mut self, visit: &Visit<'_>) -> Result<bool> {
        let (started, window) = (Instant::now(), (2 * self.batch_size).max(128));
        let mut again = std::mem::take(&mut self.again);
        again.extend(self.paused.extract_if(|_, due| *due <= started).map(|(stream, _)| stream));
        let front = match (self.front, self.sweeps) {
            (Some(front), _) => front,
            (None, Sweeps::OnlyForGaps) => -1,
            (None, Sweeps::Regularly) => visit.start_of_backlog(window).await?,
        };
        let sightings = visit.walk(Walk::After(front), window).await?;
        let is_fruitful = self.follow(visit, &sightings, &again).await?;

        let is_behind = sightings.len() == window;
        let may_sweep =
            self.sweep.is_none() && (self.sweeps == Sweeps::OnlyForGaps || started >= self.next_sweep);
        // There is no telling how much more is held up, so the front leaves it to a sweep.
        let leaves_gap = is_behind && !is_fruitful && may_sweep;
        // At the end it stays half a window back, for the events that are about to commit.
        let margin = (window / 2) as i64;
        let front = match sightings.last() {
            Some(last) if is_behind && !leaves_gap => last.seq,
            Some(last) if !is_behind => front.max(last.seq.saturating_sub(margin)),
            _ if leaves_gap => front.max(visit.newest().await?),
            _ => visit.newest().await?.saturating_sub(margin),
        };
        self.front = Some(front);

        let is_time = self.ready.is_empty() || self.last_sweep.elapsed() >= self.lease / 6;
        let wants_sweep = leaves_gap || (self.sweeps == Sweeps::Regularly && is_time);
        self.is_sweep_put_off = wants_sweep && !may_sweep && self.sweep.is_none();
        if wants_sweep && may_sweep {
            let walk = Walk::Before(front.saturating_add(1));
            self.sweep = Some(Sweep { walk, is_unindexed: false, wasted: Duration::ZERO });
        }
        if let Some(sweep) = self.sweep.take() {
            self.sweep = self.sweep_on(visit, sweep).await?;
        }
        Ok(is_behind || self.sweep.is_some())
    }

    /// A sweep goes back from the front, since the newest events are the least likely to be held up. When
    /// that finds nothing it goes by stream, and so passes over all but the start of a long one.
    async fn sweep_on(&mut self, visit: &Visit<'_>, mut sweep: Sweep) -> Result<Option<Sweep>> {
        let started = Instant::now();
        let sightings = visit.walk(sweep.walk, SWEEP_WINDOW).await?;
        let is_fruitful = self.follow(visit, &sightings, &[]).await?;
        let next = match (sightings.get(SWEEP_WINDOW - 1), sweep.walk) {
            (None, _) => None,
            (Some(last), Walk::FromStream(_)) => last.stream.checked_add(1).map(Walk::FromStream),
            (Some(last), _) if is_fruitful || sweep.is_unindexed => Some(Walk::Before(last.seq)),
            (Some(_), _) if visit.can_walk_by_stream().await? => Some(Walk::FromStream(i64::MIN)),
            (Some(last), _) => {
                sweep.is_unindexed = true;
                Some(Walk::Before(last.seq))
            }
        };
        // The last step also counts, for the entries of delivered events that it may have passed.
        if !is_fruitful || next.is_none() {
            sweep.wasted += started.elapsed().min(LONGEST_STEP);
        }
        if next.is_none() {
            self.last_sweep = Instant::now();
            self.next_sweep = self.last_sweep + sweep.wasted * SWEEP_REST;
        }
        Ok(next.map(|walk| Sweep { walk, ..sweep }))
    }

    /// Queues the due heads of the streams that were sighted or are `known`, and says whether one of the
    /// sighted had any.
    async fn follow(&mut self, visit: &Visit<'_>, sightings: &[Sighting], known: &[i64]) -> Result<bool> {
        let mut oldest = BTreeMap::<i64, &Sighting>::new();
        for sighting in sightings {
            let first = oldest.entry(sighting.stream).or_insert(sighting);
            if sighting.seq < first.seq {
                *first = sighting;
            }
        }
        let mut seen = BTreeMap::new();
        for Sighting { seq, stream, wait } in oldest.values() {
            if *wait <= 0 {
                seen.insert(*stream, *seq);
            } else if duration(*wait) <= self.lease {
                self.pause(*stream, *wait);
            }
            // Someone has set a delivered event back to waiting.
            if self.delivered.get(stream).is_some_and(|delivered| seq <= delivered) {
                self.delivered.remove(stream);
            }
        }
        seen.extend(known.iter().map(|stream| (*stream, i64::MIN)));

        let queued: HashSet<_> = self.ready.iter().map(|head| head.stream).collect();
        let mut is_fruitful = oldest.keys().any(|stream| queued.contains(stream));
        let lead = |(stream, seen)| Lead { stream, seen, delivered: self.delivered.get(&stream).copied() };
        let leads = Vec::from_iter(seen.into_iter().filter(|(stream, _)| !queued.contains(stream)).map(lead));
        for head in visit.heads(&leads).await? {
            if head.wait > 0 {
                self.pause(head.stream, head.wait);
                continue;
            }
            is_fruitful |= oldest.contains_key(&head.stream);
            if head.token.is_none() {
                self.ready.push_back(head);
                continue;
            }
            if self.suspects.is_empty() {
                self.suspects_since = Instant::now();
            }
            self.suspects.insert((head.deaths(), head.seq), head);
        }
        Ok(is_fruitful)
    }

    /// With no room, the stream is left to a sweep.
    fn pause(&mut self, stream: i64, wait: i64) {
        let has_room = self.paused.len() < REMEMBERED || self.paused.contains_key(&stream);
        if let Some(due) = Instant::now().checked_add(duration(wait)).filter(|_| has_room) {
            self.paused.insert(stream, due);
        }
    }
}

fn duration(micros: i64) -> Duration {
    Duration::from_micros(micros.unsigned_abs())
}

//! Breaks cycles among writes, each by the gentlest remedy that fits it.

use foldhash::HashSet;
use holdfast_application::Result;

use super::diff::Extent;
use super::obstacle::{Cause, Obstacle, Wait};
use super::order::Schedule;
use super::park::{Parking, Request};
use super::rows::{Detour, Edge, Line, Role};
use crate::catalog::{Reaction, Reference, Table, TableId, Timing, UniqueKey};
use crate::value::Cell;

/// From the gentlest to the last resort.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Remedy {
    /// Leaves a constraint that can wait until the end.
    Relax,
    /// A reference is NULL for a moment.
    Unlink,
    /// A unique value gives way to a stand-in.
    Park,
    /// The same for a value that other rows refer to.
    ParkReferred,
    /// A row refers to itself for a moment, or under a deferred key to nothing.
    Misdirect,
    /// A row has no parent for a moment. Schemas often have a check or a trigger against that.
    Orphan,
    /// A row is deleted and inserted again, where that loses nothing.
    Reinsert,
    /// The row of a removed entity becomes that of the new one that wants its unique value.
    TakeOver,
    /// Rows that all go are left to the database's own cascade or check.
    Force,
}

/// A remedy that a line has had for a constraint, and will not get again.
pub(super) type Attempt = (usize, Remedy, Purpose);

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Purpose {
    /// To free a value under the key with this signature.
    Free(u64),
    /// To switch off the reference in these columns for the nth time, and change nothing else.
    LetGo(Vec<usize>, u8),
    /// To do so and go on.
    Proceed(Vec<usize>),
    Vanish,
}

pub(super) enum Untangled {
    /// Or it has a question.
    Somewhat,
    /// With every row, and knowing that these lines get reinserted.
    StartOver(Vec<usize>),
}

impl<'s> Schedule<'s> {
    /// For when every line that is not done has an obstacle.
    pub(super) fn untangle(&mut self) -> Result<Untangled> {
        self.refile_all();
        let waits =
            Vec::from_iter(self.obstacles.iter().enumerate().filter_map(|(line, it)| Some((line, (*it)?))));
        if waits.len() < self.rows.lines.iter().filter(|line| !line.is_done()).count() {
            return Ok(Untangled::Somewhat);
        }
        let mut suspected = Vec::new();
        for (line, Obstacle { cause, .. }) in waits {
            if let Cause::Suspected(key) = cause
                && !suspected.contains(&key.signature)
            {
                suspected.push(key.signature);
                self.verdicts.ask_collisions(&self.rows, self.rows.lines[line].table, key, &[]);
            }
        }
        if !suspected.is_empty() {
            return Ok(Untangled::Somewhat);
        }
        let cycles = self.cycles();
        for wait in cycles.iter().flatten() {
            self.require_target(wait)?;
        }
        use Remedy::*;
        for remedy in [Relax, Unlink, Park, ParkReferred, Misdirect, Orphan, Reinsert, TakeOver, Force] {
            if matches!(remedy, ParkReferred) && self.extent == Extent::Changed {
                return Ok(Untangled::StartOver(Vec::new()));
            }
            let helped = match remedy {
                Park => self.park_cycles(&cycles, Parking::Unreferred),
                ParkReferred => self.park_cycles(&cycles, Parking::Referred),
                _ => {
                    cycles.iter().filter(|cycle| cycle.iter().any(|&wait| self.apply(remedy, wait))).count()
                        > 0
                }
            };
            if helped || !self.verdicts.open.is_empty() {
                return Ok(Untangled::Somewhat);
            }
        }
        // Rows may have come to refer to a line before it was known that it has to go for a moment.
        let reinserted = Vec::from_iter(self.attempts.iter().filter(|it| it.1 == Reinsert).map(|it| it.0));
        if reinserted.len() > self.foreseen {
            return Ok(Untangled::StartOver(reinserted));
        }
        Err(self.refusal(cycles.first().map_or(&[], Vec::as_slice)))
    }

    pub(super) fn foresee(&mut self, reinserted: Vec<usize>) {
        self.foreseen = reinserted.len();
        for line in reinserted {
            self.attempts.insert((line, Remedy::Reinsert, Purpose::Vanish));
            self.rows.lines[line].detour = Some(Detour::Absence);
        }
    }

    /// Each line has one obstacle, so the cycles share no line. A wait for a line that is done is one too.
    fn cycles(&self) -> Vec<Vec<Wait<'s>>> {
        let (mut cycles, mut is_seen) = (Vec::new(), vec![false; self.obstacles.len()]);
        for start in 0..is_seen.len() {
            let (mut path, mut line) = (Vec::<Wait>::new(), start);
            while let Some(obstacle) = self.obstacles[line].filter(|_| !is_seen[line]) {
                is_seen[line] = true;
                path.push((line, obstacle));
                line = obstacle.line;
            }
            let is_dead_end = self.obstacles[line].is_none();
            let entry =
                if is_dead_end { path.len().checked_sub(1) } else { path.iter().position(|it| it.0 == line) };
            cycles.extend(entry.map(|entry| path.split_off(entry)));
        }
        cycles
    }

    fn park_cycles(&mut self, cycles: &[Vec<Wait<'s>>], parking: Parking) -> bool {
        let requests = |cycle: &Vec<Wait<'s>>| cycle.iter().filter_map(|wait| self.request(wait)).collect();
        self.park(cycles.iter().map(requests).collect(), parking)
    }

    /// The value that would have to be freed to end a wait.
    fn request(&self, &(line, obstacle): &Wait<'s>) -> Option<Request<'s>> {
        match obstacle.cause {
            Cause::Taken(key) => {
                let holder = &self.rows.lines[obstacle.line];
                Some(Request { line: obstacle.line, key: holder.table.key(key.signature)? })
            }
            // A row that goes can step aside for its heir, if its users follow by a cascade or can wait.
            Cause::InUse(edge, mark) => {
                let (edge @ Edge { to, theirs, .. }, leaving) =
                    (&self.rows.edges[edge], &self.rows.lines[line]);
                let has_heir = self.rows.with(Role::Wants, mark).next().is_some();
                let key = to.uniques.iter().find(|key| key.columns.iter().all(|it| theirs.contains(it)))?;
                (edge.lets_its_key_move()
                    && has_heir
                    && leaving.goal.is_none()
                    && std::ptr::eq(*to, leaving.table))
                .then_some(Request { line, key })
            }
            _ => None,
        }
    }

    fn apply(&mut self, remedy: Remedy, wait @ (line, obstacle): Wait<'s>) -> bool {
        match (remedy, obstacle.cause) {
            (Remedy::Relax, Cause::Taken(key)) => self.relax_key(self.rows.lines[line].table, key),
            (Remedy::Relax, Cause::Missing(edge)) => self.relax_edge(edge),
            (Remedy::Relax, Cause::InUse(edge, _)) => {
                let facts = &self.rows.edges[edge].reference.facts;
                let reaction =
                    if self.rows.lines[line].next().is_none() { facts.on_delete } else { facts.on_update };
                reaction == Reaction::NoAction && self.relax_edge(edge)
            }
            (Remedy::Unlink | Remedy::Misdirect | Remedy::Orphan, Cause::Missing(edge)) => {
                self.unlink(line, &self.rows.edges[edge].own.clone(), remedy)
            }
            (Remedy::Unlink | Remedy::Misdirect | Remedy::Orphan, Cause::Placeholder(column)) => {
                self.unlink(line, &[column], remedy)
            }
            (Remedy::Orphan, Cause::Taken(_)) => self.park_cycles(&[vec![wait]], Parking::Orphan),
            (Remedy::Reinsert, Cause::Taken(_)) => self.reinsert(obstacle.line),
            (Remedy::TakeOver, Cause::Taken(_)) => self.take_over(obstacle.line, line),
            (Remedy::TakeOver, Cause::InUse(_, mark)) => {
                let heir = self.rows.with(Role::Wants, mark).next();
                heir.is_some_and(|heir| self.take_over(line, heir))
            }
            (Remedy::Force, Cause::Tied) => self.verdicts.ties.remove(&line).is_some(),
            (Remedy::Force, Cause::InUse(edge, _)) => self.leave_to_cascade(edge, obstacle.line),
            (
                Remedy::Unlink | Remedy::Misdirect | Remedy::Orphan | Remedy::Reinsert,
                Cause::InUse(edge, mark),
            ) => {
                let edge = &self.rows.edges[edge];
                let (users, own) = (Vec::from_iter(self.rows.users(edge, mark)), edge.own.clone());
                let helped = users.into_iter().filter(|&user| match remedy {
                    Remedy::Reinsert => self.reinsert(user),
                    _ => self.let_go(user, &own, remedy),
                });
                let is_released = helped.count() > 0;
                self.released.extend(is_released.then_some(line));
                is_released
            }
            _ => false,
        }
    }

    pub(super) fn relax_key(&mut self, table: &'s Table, key: &UniqueKey) -> bool {
        let name = key.index.map_or("", |index| &table.facts.uniques[index].name);
        self.relax(key.signature, key.timing, (&table.facts.id, name))
    }

    pub(super) fn relax_edge(&mut self, edge: usize) -> bool {
        self.relax_reference(self.rows.edges[edge].reference)
    }

    pub(super) fn relax_reference(&mut self, reference: &'s Reference) -> bool {
        self.relax(
            reference.signature,
            reference.facts.timing,
            (&reference.facts.from, &reference.facts.name),
        )
    }

    fn relax(&mut self, signature: u64, timing: Timing, name: (&'s TableId, &'s str)) -> bool {
        let is_new = timing != Timing::Immediate && self.relaxed.insert(signature);
        self.order.deferred.extend((is_new && timing == Timing::Deferrable).then_some(name));
        self.order.is_strict |= is_new;
        is_new
    }

    fn reinsert(&mut self, index: usize) -> bool {
        let Line { table, origin, now, goal, .. } = &self.rows.lines[index];
        let (table, mut vanishing) = (*table, HashSet::default());
        if [origin, now, goal].contains(&&None)
            || !self.can_vanish(index, &mut vanishing)
            || self.can_be_absent(vanishing) != Some(true)
        {
            return false;
        }
        let is_safe = self.verdicts.has_distant_referrers(table) == Some(false);
        let is_new = is_safe && self.attempts.insert((index, Remedy::Reinsert, Purpose::Vanish));
        if is_new {
            self.rows.lines[index].detour = Some(Detour::Absence);
        }
        is_new
    }

    /// Whether nothing is lost with the row, and each row that refers to it can let go, wait or vanish too.
    fn can_vanish(&self, index: usize, seen: &mut HashSet<usize>) -> bool {
        let Line { table, now: Some(now), .. } = &self.rows.lines[index] else { return true };
        if !seen.insert(index) {
            return true;
        }
        let can_part = |edge: &Edge| {
            let facts = &edge.reference.facts;
            (facts.on_delete == Reaction::NoAction && facts.timing != Timing::Immediate)
                || edge.own.iter().any(|&column| edge.from.can_be_null_for_a_moment(column))
        };
        let holding = self.rows.edges_to(table).map(|(_, edge)| edge).filter(|edge| !can_part(edge));
        let mut users =
            holding.filter_map(|edge| Some((edge, edge.offered(now)?))).flat_map(|(edge, mark)| {
                self.rows.users(edge, mark).filter(move |&user| self.rows.lines[user].rests(&edge.own))
            });
        table.is_known_whole() && users.all(|user| self.can_vanish(user, seen))
    }

    fn take_over(&mut self, doomed: usize, heir: usize) -> bool {
        let (old, new) = (&self.rows.lines[doomed], &self.rows.lines[heir]);
        let (Some(now), None, None, Some(goal)) = (&old.now, &old.goal, &new.now, &new.goal) else {
            return false;
        };
        let (table, subject) = (old.table, new.subject);
        let is_settled = |(cell, was): (&Cell, &Cell)| cell == was || !matches!(cell, Cell::Pending(_));
        if !std::ptr::eq(table, new.table)
            || new.origin.is_some()
            || table.has_defaulted_columns()
            || !goal.iter().zip(now).all(is_settled)
            || self.can_pass_on(doomed, &goal.clone()) != Some(true)
        {
            return false;
        }
        let goal = self.rows.set_goal(heir, None);
        self.rows.set_goal(doomed, goal);
        self.rows.lines[heir].detour = None;
        let line = &mut self.rows.lines[doomed];
        (line.subject, line.detour, line.is_takeover) = (subject, None, true);
        true
    }

    /// A row that goes anyway is taken by the cascade that stands in the way.
    fn leave_to_cascade(&mut self, edge: usize, user: usize) -> bool {
        let Edge { reference, own, .. } = &self.rows.edges[edge];
        let Line { now: Some(now), goal: None, .. } = &self.rows.lines[user] else { return false };
        if reference.facts.on_delete != Reaction::Cascade || own.iter().any(|&column| now[column].is_null()) {
            return false;
        }
        let all_go =
            self.rows.lines.iter().zip(&self.obstacles).all(|(line, it)| it.is_none() || line.goal.is_none());
        all_go && self.rows.set_now(user, None).is_some()
    }
}

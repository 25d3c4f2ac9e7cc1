//! Random edits of every shape of field. Each saved snapshot is kept, and compared with its version in the end.
//!
//! `HOLDFAST_TEST_SEED` picks another sequence, and `HOLDFAST_TEST_ROUNDS` a longer one.

use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;
use holdfast::prelude::*;
use holdfast_tests::{Db, on_every_store};

use super::*;
use crate::random_edits::setting;

fn word(rng: &mut Rng) -> String {
    ["", "a", "b c", "null", "[null]", "\"}\\", "#", "notes[]", "🦀"][rng.usize(..9)].into()
}

/// Does nothing if the plan has no material for the edit that it draws.
fn change(rng: &mut Rng, plan: &mut Plan) -> Option<()> {
    let phases = Vec::from_iter(plan.phases.iter().map(|phase| *phase.id.key()));
    let (one, other) = (rng.choice(phases.clone()), rng.choice(phases));
    let some_task =
        one.and_then(|one| rng.choice(Vec::from_iter(plan.phase(one).tasks.iter().map(Task::id))));
    match rng.u8(..21) {
        0 => plan.title = word(rng),
        1 => plan.budget = rng.bool().then(|| Decimal::new(rng.i64(-999..999), rng.u32(..3))),
        2 if rng.bool() => plan.stage = Stage::Draft,
        2 => {
            plan.stage = Stage::Due {
                at: DateTime::from_timestamp_micros(rng.i64(1 << 40..1 << 50))?,
                share: rng.f64(),
            }
        }
        3 => {
            plan.venue = rng.bool().then(|| Venue {
                city: word(rng),
                floor: rng.bool().then_some(1),
                rooms: Vec::new(),
            })
        }
        4 => plan.venue.as_mut()?.rooms = (0..rng.u8(..4)).map(|_| rng.i32(..)).collect(),
        5 | 6 => plan.notes.insert(rng.usize(..=plan.notes.len()), word(rng)),
        7 => _ = plan.notes.remove(rng.choice(0..plan.notes.len())?),
        8 => {
            let tag = word(rng);
            _ = plan.tags.remove(&tag) || plan.tags.insert(tag);
        }
        9 => _ = plan.votes.insert(word(rng), rng.i32(..)),
        10 => _ = plan.votes.remove(&word(rng)),
        11 => _ = plan.phases.insert(phase(rng.i32(0..6), [])),
        12 => _ = plan.phases.remove(Id::from_key(one.filter(|_| rng.bool())?)),
        13 => plan.phases.move_to(Id::from_key(one?), rng.usize(..4)).ok()?,
        14 => plan.phase(one?).sketch = (0..rng.u8(..5)).map(|_| rng.u8(..)).collect(),
        15..=17 => _ = plan.phase(one?).tasks.insert(task(rng.u128(..), rng.i32(0..9))),
        18 => plan.phase(one?).tasks.get_mut(some_task?)?.memo = rng.bool().then(|| word(rng)),
        19 => _ = plan.phase(one?).tasks.remove(some_task?),
        _ => {
            let moved = plan.phase(one?).tasks.remove(some_task?).ok()?;
            plan.phase(other?).tasks.insert(moved);
        }
    }
    Some(())
}

async fn every_version_reads_as_it_was_saved(db: Db) -> Result<()> {
    let (store, clock) = open(&db, Rules::new()).await?;
    let (plans, history, seed) =
        (store.repository(), store.history::<Plan>(), setting("HOLDFAST_TEST_SEED", 1));
    let (mut rng, mut plan) = (Rng::with_seed(seed), plans.add(plan(1, "")).await?);
    let (mut saved, rounds) = (vec![plan.snapshot()], setting("HOLDFAST_TEST_ROUNDS", 120));
    // Each save has a second of its own, which is its place here.
    while saved.len() as u64 <= rounds {
        clock.set(saved.len() as i64);
        if rng.u8(..12) == 0 {
            let earlier = &saved[rng.usize(..saved.len())];
            plan = history.revert(id(1), earlier.version().unwrap()).await?;
            assert_eq!(*plan, **earlier, "seed {seed}");
        } else {
            (0..rng.u8(1..6)).for_each(|_| _ = change(&mut rng, &mut plan));
            plans.save(&mut plan).await?;
        }
        saved.extend((plan.version() > Some(v(saved.len() as u64))).then(|| plan.snapshot()));
        if rng.bool() {
            plan = plans.get(id(1)).await?;
        }
    }
    for first in [0, saved.len() / 2] {
        for (time, snapshot) in saved.iter().enumerate().skip(first) {
            assert_eq!(&known(&store, 1, snapshot.version().unwrap()).await?, snapshot, "seed {seed}");
            assert_eq!(&known(&store, 1, second(time as i64)).await?, snapshot, "seed {seed}");
        }
        history.purge(Duration::from_secs((saved.len() - 1 - saved.len() / 2) as u64)).await?;
    }
    if db.memory().is_none() {
        assert_eq!(
            db.rows("SELECT count(base) BETWEEN 1 AND count(*) / 4 FROM holdfast_history").await?,
            ["1"]
        );
    }
    Ok(())
}

on_every_store!(every_version_reads_as_it_was_saved);

//! Random stories, played on the in-memory store and on SQL in lockstep.
//!
//! All that a caller, a hook or a rule can observe must be the same on both. The two share the save pipeline, so
//! [`model`] also judges each save by the rows before and after it.
//!
//! `HOLDFAST_TEST_SEED` picks other stories, and `HOLDFAST_TEST_FULL=1` plays 2,000 of them on each engine.

mod album;
mod domain;
mod edits;
mod journal;
mod model;
mod player;
mod questions;
mod rows;
mod rules;
mod saving;
mod schema;

use std::collections::BTreeSet;

use album::Album;
use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use holdfast_tests::{Db, on_every_engine};
use journal::Note;
use player::Player;
use rows::Rows;
use rules::Setup;

use super::setting;

const STEPS: usize = 150;

/// The stories go on until each of these has happened.
const OUTCOMES: &[&str] = &[
    "saved",
    "Conflict",
    "NotFound",
    "OutOfScope",
    "Rule",
    "UniqueViolation",
    "Usage",
    "a lost race",
    rules::CROWDED,
    rules::TOO_MANY,
    domain::HELD,
    domain::REFUSED,
    domain::TOO_MUCH,
    domain::FLAT,
    "a save after a failed one",
    "a failed after-commit handler",
    "events of the caller and of rules in one save",
    "a move by a hook",
    "a move by a rule",
    "a removal by a rule",
    "a parcel moved",
    "an item moved within its order",
    "an item moved to another order",
    "an item copied",
    "a number that passes to another item",
    "a look-alike of a removed item",
    "a new order of parcels",
    "Order soft-deleted",
    "Order restored",
    "Order purged",
    "Order deleted",
    "Parcel soft-deleted",
    "Parcel restored",
    "Parcel purged",
    "Parcel deleted",
    "Item soft-deleted",
    "Item restored",
    "Item purged",
    "Item deleted",
    "a query that leaves some out",
    "a query that unsaved changes decide",
];

/// Adds what was done to `told`, and the kinds of outcome to `reached`.
async fn play(
    db: &Db,
    [mut memory, mut sql]: [Player; 2],
    rng: &mut Rng,
    told: &mut Vec<String>,
    reached: &mut BTreeSet<String>,
) -> Result<()> {
    schema::empty(db).await?;
    let (mut rows, mut album) = (Rows::default(), Album::default());
    for step in 1..=STEPS {
        let seed = rng.u64(..);
        let in_memory = memory.act(Rng::with_seed(seed), &rows).await;
        let on_sql = sql.act(Rng::with_seed(seed), &rows).await;
        let (expected, notes) = (memory.journal.take(), sql.journal.take());
        told.extend(notes.iter().filter_map(|note| Some(format!("{step:3}. {}", note.as_deed()?))));
        in_memory.context("in memory")?;
        let attempt = on_sql.context("on SQL")?;
        require_same(&expected, &notes)?;
        for note in &notes {
            if let Note::Reached(outcome) = note {
                reached.insert(outcome.clone());
            }
        }
        if let Some(attempt) = attempt {
            let after = rows.read_again(db).await?;
            let save = model::Save {
                setup: sql.setup,
                attempt: &attempt,
                notes: &notes,
                before: &rows,
                after: &after,
            };
            reached.extend(
                save.judge().with_context(|| format!("the rows were\n{rows}{}", rows.changes(&after)))?,
            );
            rows = after;
            if sql.setup.has_history && attempt.is_saved {
                album.add(&sql.everything(), sql.journal.now()).await?;
            }
        }
    }
    let [in_memory, on_sql] =
        [album.compare(&memory.everything()).await?, album.compare(&sql.everything()).await?];
    let [in_memory, on_sql] = [in_memory, on_sql].map(|told| Vec::from_iter(told.into_iter().map(Note::Saw)));
    require_same(&in_memory, &on_sql)?;
    Ok(())
}

fn require_same(in_memory: &[Note], on_sql: &[Note]) -> Result<()> {
    let differs = |index: &usize| in_memory.get(*index) != on_sql.get(*index);
    match (0..in_memory.len().max(on_sql.len())).find(differs) {
        None => Ok(()),
        Some(index) => bail!(
            "the stores differ\nin memory: {:?}\non SQL:    {:?}\nboth saw before: {:#?}",
            in_memory.get(index),
            on_sql.get(index),
            &on_sql[..index],
        ),
    }
}

async fn memory_and_sql_tell_the_same_story_and_skip_no_rule(db: Db) -> Result<()> {
    let seed = setting("HOLDFAST_TEST_SEED", 1);
    let least = if setting("HOLDFAST_TEST_FULL", 0) == 0 { Setup::ALL.len() } else { 2_000 };
    schema::create(&db).await?;
    let mut stores = Vec::new();
    for setup in Setup::ALL {
        stores.push((setup, schema::on_sql(&db, setup).await?));
    }
    let (mut rng, mut reached) = (Rng::with_seed(seed), BTreeSet::new());
    for (story, (setup, (store, journal))) in stores.iter().cycle().enumerate() {
        let players = [schema::in_memory(*setup), (store.clone(), journal.clone())]
            .map(|(store, journal)| Player::new(*setup, store, journal));
        let mut told = Vec::new();
        if let Err(error) = play(&db, players, &mut rng, &mut told, &mut reached).await {
            let causes = Vec::from_iter(error.chain().map(ToString::to_string)).join("\n");
            bail!("seed {seed}, story {story}, {setup:?}\n{}\n\n{causes}", told.join("\n"));
        }
        // The log of statements would only grow.
        db.sent_as_they_were();
        let missing = Vec::from_iter(OUTCOMES.iter().filter(|outcome| !reached.contains(**outcome)));
        if story + 1 >= least && missing.is_empty() {
            println!("seed {seed}: {} stories", story + 1);
            break;
        }
        ensure!(story < least + 200, "seed {seed}: no story reaches {missing:?}");
    }
    Ok(())
}

on_every_engine!(memory_and_sql_tell_the_same_story_and_skip_no_rule);

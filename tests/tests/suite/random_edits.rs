//! Random edit sequences on an aggregate with unique constraints.
//!
//! `HOLDFAST_TEST_SEED` picks another sequence, and `HOLDFAST_TEST_ROUNDS` a longer one.

mod stories;

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result};
use fastrand::Rng;
use holdfast::Repository;
use holdfast_tests::{Db, on_every_engine};

use crate::board::{Board, Card, List, boards};

/// Few enough that a freed value is soon taken again.
const WORDS: [&str; 24] = [
    "a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l", "m", "n", "o", "p", "q", "r", "s", "t", "ж",
    "я", "β", "ω",
];

pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect(name))
}

/// A word that is not taken, in either case, since MySQL's indexes ignore case.
fn free_word(rng: &mut Rng, taken: &[String]) -> Option<String> {
    let free: Vec<_> =
        WORDS.into_iter().filter(|word| taken.iter().all(|taken| taken.to_lowercase() != *word)).collect();
    rng.choice(free).map(|word| if rng.bool() { word.to_uppercase() } else { word.to_owned() })
}

/// Does nothing if the board has no room or no material for the edit that it draws.
fn edit(rng: &mut Rng, board: &mut Board) -> Option<()> {
    let names: Vec<_> = board.lists.iter().map(|list| list.name.clone()).collect();
    let codes: Vec<_> = board.cards().iter().map(|card| card.code.clone()).collect();
    let points: Vec<_> = board.cards().iter().map(|card| card.points).collect();
    let kind = rng.u8(0..15);
    if kind == 0 || names.is_empty() {
        board.lists.insert(List::new(&free_word(rng, &names).filter(|_| names.len() < 5)?, []));
        return Some(());
    }
    let (one, other) = (rng.usize(..names.len()), rng.usize(..names.len()));
    let (list, other_list) = (board.list(one).id, board.list(other).id);
    let cards: Vec<_> = board.list(one).cards.iter().map(Card::id).collect();
    let (card, other_card) = (rng.choice(&cards).copied(), rng.choice(&cards).copied());
    match kind {
        1..=4 => _ = board.list(one).cards.insert(Card::new(&free_word(rng, &codes)?)),
        5 => board.list(one).cards.get_mut(card?)?.code = free_word(rng, &codes)?,
        6 => {
            board.list(one).cards.get_mut(card?)?.points =
                Some(rng.i32(0..8)).filter(|new| !points.contains(&Some(*new)))
        }
        7 => _ = board.list(one).cards.remove(card?),
        8 => {
            let moved = board.list(one).cards.remove(card?).ok()?;
            board.list(other).cards.insert(moved);
            board.list(other).cards.move_to(card?, rng.usize(..4)).ok()?;
        }
        9 => board.list(one).cards.swap(card?, other_card?).ok()?,
        10 => {
            let (a, b) = (rng.choice(0..codes.len())?, rng.choice(0..codes.len())?);
            let mut cards = board.cards();
            (cards[a].code, cards[a].points) = (codes[b].clone(), points[b]);
            (cards[b].code, cards[b].points) = (codes[a].clone(), points[a]);
        }
        11 => (board.list(one).name, board.list(other).name) = (names[other].clone(), names[one].clone()),
        12 if rng.bool() => board.lists.swap(list, other_list).ok()?,
        12 => board.pinned = card,
        13 => {
            let old = board.lists.remove(list).ok()?;
            board.lists.insert(List { cards: old.cards, ..List::new(&old.name, []) });
        }
        _ => _ = board.lists.remove(list).ok().filter(|_| rng.bool())?,
    }
    Some(())
}

/// Each row by its table and a number that the database gave it and that never changes.
async fn stored_rows(db: &Db) -> Result<BTreeMap<String, String>> {
    let lists = db.rows("SELECT concat('list ', serial), place, name FROM list").await?;
    let cards = "SELECT concat('card ', c.serial), l.serial, c.place, code, points FROM card c JOIN list l ON l.id = list_id";
    let split = |row: String| row.split_once('|').map(|(key, rest)| (key.to_owned(), rest.to_owned()));
    Ok(lists.into_iter().chain(db.rows(cards).await?).filter_map(split).collect())
}

async fn every_save_matches_a_fresh_load_and_writes_no_untouched_row(db: Db) -> Result<()> {
    let boards = boards(&db).await?;
    for table in ["list", "card"] {
        let serial = db.engine().pick("text AS (hex(id))", "serial", "int AUTO_INCREMENT UNIQUE");
        db.sql(&format!("ALTER TABLE {table} ADD COLUMN serial {serial}")).await?;
        db.audit(table, "serial").await?;
    }
    let seed = setting("HOLDFAST_TEST_SEED", 1);
    let mut rng = Rng::with_seed(seed);
    let mut board = boards.add(Board::new([])).await?;
    let mut before = BTreeMap::new();
    for round in 0..setting("HOLDFAST_TEST_ROUNDS", 150) {
        for _ in 0..rng.u8(1..12) {
            edit(&mut rng, &mut board);
        }
        let pinned = board.pinned;
        board.pinned = pinned.filter(|id| board.lists.iter().any(|list| list.cards.contains(id)));
        let saved = boards.save(&mut board).await.with_context(|| format!("seed {seed}, round {round}"))?;
        let loaded = boards.get(board.id).await?;
        assert_eq!(loaded.snapshot(), saved, "seed {seed}, round {round}");

        let after = stored_rows(&db).await?;
        let changed: BTreeSet<_> = before
            .keys()
            .chain(after.keys())
            .filter(|row| before.get(*row) != after.get(*row))
            .cloned()
            .collect();
        let written: BTreeSet<_> =
            db.written().await?.iter().map(|entry| entry["UPDATE ".len()..].to_owned()).collect();
        assert_eq!(written, changed, "seed {seed}, round {round}");
        before = after;
        if rng.bool() {
            board = loaded;
        }
    }
    Ok(boards.remove(&board).await?)
}

on_every_engine!(every_save_matches_a_fresh_load_and_writes_no_untouched_row);

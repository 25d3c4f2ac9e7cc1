//! Nothing is lost under races, cancellation and crashes. `docs/guarantees.md` says what each test proves.
//!
//! `HOLDFAST_TEST_FULL=1` runs them at full size, and `HOLDFAST_TEST_SEED` picks other random choices.

mod cancellation;
mod crashes;
mod cuts;
mod idempotency;
mod limits;
mod lives;
mod races;
mod text;
mod user_code;

use anyhow::Result;
use holdfast::prelude::*;
use holdfast::{IdempotencyKey, SqlStoreBuilder, Version};
use holdfast_tests::Db;

use crate::ledger::{self, Account, Card, id};
use crate::random_edits::setting;

fn size(small: usize, full: usize) -> usize {
    if setting("HOLDFAST_TEST_FULL", 0) == 0 { small } else { full }
}

fn rng(stream: usize) -> fastrand::Rng {
    fastrand::Rng::with_seed(setting("HOLDFAST_TEST_SEED", 1) << 16 | stream as u64)
}

/// The paths that a save can take to the database.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Way {
    /// One aggregate with a version.
    Plain,
    Unversioned,
    /// Two aggregates, an event, and a rule that locks and reads.
    WithRules,
    /// The same with an idempotency key and a history.
    WithKey,
    /// One aggregate with a version and a history.
    WithHistory,
    /// Two aggregates and their events, from a cache.
    Cached,
    /// The same with an idempotency key, which no rule keeps from travelling with the rows.
    CachedWithKey,
}

impl Way {
    const ALL: [Self; 7] = [
        Self::Plain,
        Self::Unversioned,
        Self::WithRules,
        Self::WithKey,
        Self::WithHistory,
        Self::Cached,
        Self::CachedWithKey,
    ];

    fn is_simple(self) -> bool {
        matches!(self, Self::Plain | Self::Unversioned | Self::WithHistory)
    }

    fn has_key(self) -> bool {
        matches!(self, Self::WithKey | Self::CachedWithKey)
    }

    fn has_history(self) -> bool {
        matches!(self, Self::WithKey | Self::WithHistory)
    }

    fn builder(self) -> SqlStoreBuilder {
        let rule = async |_: Changes<Account>, save: &mut Save| {
            save.lock(["accounts"]).await?;
            Ok(save.count(Spec::<Account>::always()).await.map(drop)?)
        };
        match self {
            Self::Plain | Self::WithHistory => ledger::builder(),
            Self::Cached | Self::CachedWithKey => ledger::caching(),
            Self::Unversioned => SqlStore::builder().map(ledger::UnversionedAccountMapping),
            Self::WithRules | Self::WithKey => ledger::builder().rules(Rules::new().rule("count", rule)),
        }
        .rules(if self.has_history() { ledger::history() } else { Rules::new() })
        .outbox()
        .idempotency_keys()
    }

    /// Loads the accounts and has each spend 1, ready to be saved.
    async fn prepare(self, store: &Store) -> holdfast::Result<UnitOfWork> {
        let (mut work, is_simple) = (store.unit_of_work(), self.is_simple());
        for name in &["a", "b"][..if is_simple { 1 } else { 2 }] {
            let account = work.get(id(name)).await?;
            account.spend_on_every_card();
            if !is_simple {
                account.note("spent");
            }
        }
        Ok(work)
    }

    async fn save(self, work: &mut UnitOfWork) -> holdfast::Result<holdfast::SaveReport> {
        match self.has_key() {
            true => work.save_changes_once(&IdempotencyKey::new(uuid::Uuid::now_v7())).await,
            false => work.save_changes().await,
        }
    }

    /// How many saves the database holds, after checking that it holds no part of another.
    async fn stored_saves(self, db: &Db) -> Result<i64> {
        let state = format!(
            "SELECT (SELECT {FUNDS} - balance FROM account WHERE id = 'a'), (SELECT {FUNDS} - balance FROM account WHERE id = 'b'), \
             (SELECT min(spent) FROM card WHERE account_id = 'a'), (SELECT max(spent) FROM card), \
             (SELECT count(*) FROM holdfast_outbox), (SELECT count(*) FROM holdfast_idempotency)"
        );
        let state = db.rows(&state).await?.concat();
        let saves: i64 = state.split('|').nth(2).unwrap().parse()?;
        let second = if self.is_simple() { 0 } else { 2 * saves };
        let keys = if self.has_key() { saves } else { 0 };
        assert_eq!(state, format!("{}|{second}|{saves}|{saves}|{second}|{keys}", 2 * saves), "{self:?}");
        if self.has_history() {
            let entries =
                "SELECT (SELECT sum(version) FROM account) = (SELECT count(*) FROM holdfast_history)";
            assert_eq!(db.rows(entries).await?, ["1"], "{self:?}");
        }
        Ok(saves)
    }

    /// Makes the tables anew, with the accounts `a` and `b` and two cards each.
    async fn set_up(self, db: &Db) -> Result<()> {
        for table in ["card", "account", "holdfast_outbox", "holdfast_idempotency", "holdfast_history"] {
            db.sql(&format!("DROP TABLE IF EXISTS {table}")).await?;
        }
        let history = if self == Self::Unversioned { Rules::new() } else { ledger::history() };
        let store = db.store(self.builder().rules(history)).await?;
        open(&store, &["a", "b"], 2).await?;
        Ok(store.connection().close_by_ref().await?)
    }
}

/// Each save has had the account `a` spend 1 on each of its two cards.
async fn require_every_version(db: &Db) -> Result<()> {
    let store = Way::WithHistory.builder().connect(db.url()).await?;
    let last = store.repository().get(id("a")).await?.version().unwrap().get();
    for version in 1..=last {
        let (past, spent) = (store.history().get(id("a"), Version::new(version)).await?, version as i64 - 1);
        let amounts =
            past.snapshot().map(|it| (it.balance(), Vec::from_iter(it.cards().iter().map(Card::spent))));
        assert_eq!(amounts, Some((FUNDS - 2 * spent, vec![spent; 2])), "version {version}");
    }
    Ok(store.connection().close_by_ref().await?)
}

const FUNDS: i64 = 1_000_000;

async fn open(store: &Store, names: &[&str], cards: usize) -> Result<()> {
    let mut work = store.unit_of_work();
    for name in names {
        let account = work.add(Account::new(name, FUNDS))?;
        (0..cards).for_each(|_| _ = account.issue_card());
    }
    Ok(work.save_changes().await.map(drop)?)
}

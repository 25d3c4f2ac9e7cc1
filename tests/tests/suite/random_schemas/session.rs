//! Saves on one schema, and judges each save.
//!
//! The first line of an error names the kind of failure and holds no values, so shrinking can keep to it.

use anyhow::{Context, Result, anyhow, bail, ensure};
use holdfast::prelude::*;
use holdfast::{Error, SaveReport};
use holdfast_tests::Db;

use super::domain::{Domain, Keys};
use super::edits::Round;
use super::family::{Column, Table};
use super::refusals::Change;
use super::schema::Schema;
use super::state::{PENDING, Row, State, Value};
use super::{identity, mappings, plain_sql};

/// How a save ended, if it ended as it should.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    Saved,
    /// The state is invalid, and was refused with this error.
    Invalid(&'static str),
    HeldKey,
    FullCycle,
    ForbiddenBySticker,
    /// It takes a cascade that the server refuses even to plain SQL.
    BeyondTheServer,
    /// The state is invalid, but the server lets a plain insert of such a row pass too.
    MissedByTheServer,
}

pub struct Session<'a, D> {
    db: &'a Db,
    schema: &'a Schema,
    store: SqlStore,
    query: String,
    state: State,
    shops: Vec<Tracked<D>>,
}

impl<'a, D: Domain> Session<'a, D> {
    pub async fn open(db: &'a Db, schema: &'a Schema, state: State) -> Result<Self> {
        plain_sql::create(db, schema, &state).await?;
        let store = db.store(mappings::builder(schema.family).max_connections(1)).await?;
        let shops = if state.rows.is_empty() { Vec::new() } else { store.repository().all().await? };
        Ok(Self { db, schema, store, query: plain_sql::query(schema), state, shops })
    }

    pub async fn close(self) -> Result<()> {
        Ok(self.store.connection().close_by_ref().await?)
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    pub async fn save(&mut self, edited: &State, round: &Round) -> Result<Outcome> {
        let after = identity::settle(self.schema, &self.state, edited);
        let objection = plain_sql::objection(self.db, self.schema, &after).await?;

        let mut keys = Keys::new();
        for row in self.state.of(Table::Shop) {
            let id = keys.id(row.id());
            let shop = self.shops.iter().find(|shop| *shop.identity() == id).context("a shop is not held")?;
            shop.lend_ids(&self.state, row, &mut keys);
        }
        let offered: Vec<_> = after.of(Table::Shop).map(|row| self.edit(&after, row, &mut keys)).collect();
        let mut shops = offered.clone();
        self.db.sent_as_they_were();
        let result = self.write(&mut shops, round).await?;
        let sent = self.db.sent().join("\n");

        let verdict = match (result, objection) {
            (Ok(report), None) => self.accept(after, shops, &report, keys, round).await,
            (Ok(_), Some(objection))
                if objection.contains("REFERENCES `copy_tin`")
                    && plain_sql::misses_own_references(self.db).await? =>
            {
                self.store.connection().close_by_ref().await?;
                *self = Self::open(self.db, self.schema, self.state.clone()).await?;
                Ok(Outcome::MissedByTheServer)
            }
            (Ok(_), Some(objection)) => Err(anyhow!("an invalid state was saved\n{objection}")),
            (Err(error), objection) => self.refused(error, objection, &after, &offered, &shops).await,
        };
        verdict.map_err(|error| anyhow!("{error:#}\n-- sent\n{sent}"))
    }

    fn edit(&self, after: &State, row: &Row, keys: &mut Keys<D::Key>) -> Tracked<D> {
        let id = keys.id(row.id());
        let held = self.shops.iter().find(|shop| *shop.identity() == id);
        let mut shop = held.cloned().unwrap_or_else(|| Tracked::new(D::empty(id)));
        shop.take_on(after, row, keys);
        shop
    }

    /// Saves `shops` and removes the others. It leaves in `shops` what the save has left in memory.
    async fn write(&self, shops: &mut [Tracked<D>], round: &Round) -> Result<holdfast::Result<SaveReport>> {
        let is_gone = |old: &&Tracked<D>| shops.iter().all(|shop| shop.identity() != old.identity());
        let gone: Vec<_> = self.shops.iter().filter(is_gone).collect();
        let mut changed: Vec<_> = shops.iter_mut().filter(|shop| shop.has_changes()).collect();
        if let ([shop], [], false) = (&mut changed[..], &gone[..], round.in_unit_of_work) {
            let saved = self.store.repository::<D>().save(shop).await;
            return Ok(saved.map(|_| shop.last_save().expect("a save leaves its report").clone()));
        }
        let mut work = self.store.unit_of_work();
        for shop in gone {
            work.attach(shop.clone())?;
            work.remove(*shop.identity()).await?;
        }
        for shop in shops.iter() {
            work.attach(shop.clone())?;
        }
        let result = work.save_changes().await;
        for shop in shops {
            let id = *shop.identity();
            let id = result.as_ref().map_or(id, |report| report.stored_id(id));
            *shop = work.get(id).await?.clone();
        }
        Ok(result)
    }

    async fn accept(
        &mut self,
        mut after: State,
        mut shops: Vec<Tracked<D>>,
        report: &SaveReport,
        mut keys: Keys<D::Key>,
        round: &Round,
    ) -> Result<Outcome> {
        for row in &mut after.rows {
            for (column, table) in [(Column::Id, Some(row.table)), (Column::Pick, row.table.picks())] {
                if let (Value::Number(id @ PENDING..), Some(table)) = (row[column], table) {
                    let id = D::stored_id(report, table, id, &mut keys).context("a new entity got no key")?;
                    row[column] = Value::Number(id);
                }
            }
        }
        after.link(self.schema.family);
        after.stickers = identity::stickers(self.schema, &self.state, &after);
        self.expect_rows(&after, "a save left the wrong rows").await?;

        let loaded = self.store.repository::<D>().all().await;
        let loaded = loaded.map_err(|error| anyhow!("the load after a save failed\n{error}"))?;
        shops.sort_by_key(|shop| *shop.identity());
        let mut rows: Vec<_> = after.of(Table::Shop).collect();
        rows.sort_by_key(|row| row.id());
        ensure!(loaded.len() == rows.len(), "a load found the wrong shops\n{loaded:?}");
        for ((row, shop), loaded) in rows.into_iter().zip(&shops).zip(&loaded) {
            let mut wanted = D::empty(keys.id(row.id()));
            wanted.take_on(&after, row, &mut keys);
            ensure!(
                **shop == wanted && !shop.has_changes(),
                "a save left the wrong memory\n{shop:?}\n{wanted:?}"
            );
            let is_same = **loaded == wanted && loaded.version() == shop.version();
            ensure!(is_same, "a load differs from memory\n{loaded:?}\n{shop:?}");
        }

        let added: Vec<_> =
            after.rows.iter().filter(|row| self.state.get(row.mark).is_none()).copied().collect();
        let stickers = identity::new_stickers(self.schema, &added);
        plain_sql::mark(self.db, self.schema, &added, &stickers).await?;
        after.stickers.extend(stickers);
        (self.state, self.shops) = (after, if round.reloads { loaded } else { shops });
        Ok(Outcome::Saved)
    }

    async fn refused(
        &self,
        error: Error,
        objection: Option<String>,
        after: &State,
        offered: &[Tracked<D>],
        shops: &[Tracked<D>],
    ) -> Result<Outcome> {
        let change = Change { schema: self.schema, before: &self.state, after };
        let outcome = match (&error, &objection) {
            (
                Error::UniqueViolation(_)
                | Error::ForeignKeyViolation(_)
                | Error::CheckViolation(_)
                | Error::Invalid(_)
                | Error::Unorderable(_),
                Some(_),
            ) => Outcome::Invalid(error.name()),
            // SQLite 3.54 says this of a missing parent in the same table, if an index there has an expression.
            (Error::Database(_), Some(objection))
                if objection.contains("FOREIGN KEY")
                    && format!("{error:?}").contains("image is malformed") =>
            {
                Outcome::Invalid(error.name())
            }
            (Error::Unorderable(_), None) if change.moves_a_held_key() => Outcome::HeldKey,
            (Error::Unorderable(_), None) if change.has_a_full_cycle() || change.strands_children() => {
                Outcome::FullCycle
            }
            (Error::ForeignKeyViolation(_), None) if change.is_forbidden_by_a_sticker() => {
                Outcome::ForbiddenBySticker
            }
            (Error::ForeignKeyViolation(_), None)
                if change.cascades_into_a_referred_key() && !self.db.cascades_twice().await? =>
            {
                Outcome::BeyondTheServer
            }
            (_, None) => bail!("a valid state was refused with {}\n{:#}", error.name(), anyhow!(error)),
            (_, Some(objection)) => {
                bail!("an invalid state was refused with {}\n{objection}\n{:#}", error.name(), anyhow!(error))
            }
        };
        for (was, is) in offered.iter().zip(shops) {
            let is_same = **was == **is && was.version() == is.version() && was.original() == is.original();
            ensure!(is_same, "a refused save changed memory\n{error}\n{was:?}\n{is:?}");
        }
        self.expect_rows(&self.state, "a refused save changed rows").await?;
        Ok(outcome)
    }

    /// An item that leaves a list while another arrives may be one item that was edited, and keep its row.
    fn may_inherit(&self, after: &State, old: &Row, new: &Row) -> bool {
        old.parent == new.parent && after.get(old.mark).is_none() && self.state.get(new.mark).is_none()
    }

    /// A row that is new in `state` must have no mark yet, or it has taken over another's.
    async fn expect_rows(&self, state: &State, otherwise: &str) -> Result<()> {
        let line = |row: &Row| {
            plain_sql::line(
                self.schema,
                row,
                row.table == Table::Sticker || self.state.get(row.mark).is_some(),
            )
        };
        let stickers = state.stickers.iter().filter(|_| self.schema.bystander.is_some());
        let mut wanted: Vec<_> = state.rows.iter().chain(stickers).map(line).collect();
        wanted.sort();
        let mut stored = plain_sql::read(self.db, &self.query).await?;
        for new in state.of(Table::Step) {
            for old in self.state.of(Table::Step).filter(|old| self.may_inherit(state, old, new)) {
                let mut heir = *new;
                heir.mark = old.mark;
                let inherited = plain_sql::line(self.schema, &heir, true);
                if let Some(found) = stored.iter_mut().find(|it| **it == inherited) {
                    *found = line(new);
                }
            }
        }
        stored.sort();
        let only_in = |these: &[String], those: &[String]| -> Vec<_> {
            these.iter().filter(|line| !those.contains(line)).cloned().collect()
        };
        ensure!(
            stored == wanted,
            "{otherwise}\nmissing: {:#?}\nunwanted: {:#?}",
            only_in(&wanted, &stored),
            only_in(&stored, &wanted),
        );
        Ok(())
    }
}
